"""The pages that `islands ui` adds to MLflow's server: a campaign as it stands, or the report of the newest run."""

import hashlib
import html
import os
import re
import threading
import time
from pathlib import Path
from typing import TYPE_CHECKING, Any

from experiments.campaign.store import Store
from islands.tracking import dashboard
from islands.tracking.campaign_page import run_page
from islands.tracking.dashboard import Response, StoredRun

if TYPE_CHECKING:
    from experiments.report.live_page import LivePage

_WAIT_FACTOR = 10  # a folder is read again only after so many times what that last took, to spare a running campaign
_RELOADER = """<script>
setInterval(async () => {
  if (document.hidden || document.activeElement.tagName == "SELECT") return;
  const response = await fetch("/islands/version").catch(() => null);
  if (response?.ok && await response.text() != "%s") location.reload();
}, 2000);
</script></body>"""


def create_app() -> Any:
    """MLflow's server with our pages. It finds this function through the entry point `mlflow.app`."""
    return dashboard.app_with(FrontPage(Path(os.environ[dashboard.DATABASE_VARIABLE])).respond)


class FrontPage:
    """Answers the requests under /islands/ for one MLflow database, and the results folder that it may be in."""

    def __init__(self, database: Path) -> None:
        self._database = database
        self._lock = threading.Lock()  # Matplotlib's settings are the whole process's
        self._live: tuple[str, LivePage] | None = None  # with its version
        self._due = 0.0

    def respond(self, path: str) -> Response:
        newest = dashboard.newest_run(self._database)
        store = Store(self._database.parent)
        try:
            with self._lock:
                if store.exists and (newest is None or newest.group == store.manifest()["id"]):
                    return self._of_the_campaign(path, store, newest)
                return self._of_a_single_run(path, newest)
        except (ValueError, OSError) as error:
            return _notice(f"{error}", 500)

    def _of_the_campaign(self, path: str, store: Store, own_run: StoredRun | None) -> Response:
        if path == "report" and (store.folder / "report.html").is_file():
            return _html((store.folder / "report.html").read_text("utf-8"))
        if path.startswith("run/"):
            run = dashboard.run_with_key(self._database, store.manifest()["id"], path.removeprefix("run/"))
            return (
                _moved(run_page(run.experiment, run.id)) if run else _notice("MLflow does not have this run yet.", 404)
            )
        version, live = self._current(store)
        if path == "version":
            return _html(version)
        found = re.fullmatch(r"(?:problem/(\d{1,9}))?", path)
        page = found and live.html(int(found[1]) if found[1] else None, own_run.page if own_run else "")
        return _html(page.replace("</body>", _RELOADER % version)) if page else _notice("There is no such page.", 404)

    def _current(self, store: Store) -> tuple[str, "LivePage"]:
        from experiments.report.live_page import LivePage

        is_running = store.is_locked
        files = [store.folder / name for name in ("runs", "experiment.json", "report.html")]
        version = _digest(is_running, [each.stat().st_mtime_ns for each in files if each.exists()])
        if self._live is None or (self._live[0] != version and time.monotonic() >= self._due):
            began = time.monotonic()
            self._live = version, LivePage(store, is_running)
            self._due = time.monotonic() + _WAIT_FACTOR * (time.monotonic() - began)
        return self._live

    def _of_a_single_run(self, path: str, run: StoredRun | None) -> Response:
        report = run and run.report
        version = _digest(run, report and report.stat().st_mtime_ns)
        if path == "version":
            return _html(version)
        if path:
            return _notice("There is no such page.", 404)
        if run is None or not (report or run.is_running_alone):
            return _moved(run.page if run else "#/experiments")
        link = f'<a href="/{html.escape(run.page)}">This run in MLflow</a>'
        others = f'<a href="/#/experiments/{run.experiment}/runs">All runs</a>'
        page = _notice("This run has not ended. Its report appears here once it has.", 200)[0]
        page = report.read_text("utf-8") if report else page
        page = page.replace("<body>", f'<body><nav style="float: right">{link} · {others}</nav>', 1)
        return _html(page.replace("</body>", _RELOADER % version))


def _digest(*parts: Any) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def _html(text: str, status: int = 200) -> Response:
    return text, status, {"Content-Type": "text/html; charset=utf-8", "Cache-Control": "no-cache"}


def _moved(page: str) -> Response:
    return "", 302, {"Location": f"/{page}"}


def _notice(text: str, status: int) -> Response:
    body = f'<p style="font: 15px system-ui, sans-serif">{html.escape(text)} <a href="/islands/">The front page</a></p>'
    return _html(f"<!doctype html><title>islands</title><body>{body}</body>", status)
