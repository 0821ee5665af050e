"""What a newcomer sees in MLflow."""

import csv
import json
import shutil
import subprocess
from contextlib import contextmanager
from pathlib import Path

import pytest
from playwright.sync_api import expect

from experiments.cli import tracking
from islands import minimize
from islands.tracking.descriptions import DESCRIPTION_TAG, decisive_migrations
from islands.tracking.tracker import Tracker
from tests.support import (
    BOX,
    ISLANDS,
    answers,
    command,
    free_port,
    mlflow_client,
    mlflow_runs,
    sphere,
    started,
    wait_for,
)

AWKWARD = "<b>it's</b> *a* | [b](c) 100%"
MODEL = "bounds = [(-1, 1)] * 3\ndef cost(x):\n    return abs(x).sum()\ndef bad(x):\n    raise KeyError('<why>')\n"
SECONDS = 60_000


@pytest.fixture
def campaign(here, empty_database):
    def campaign(out, problems, solvers, *options, status=0):
        Path("model.py").write_text(MODEL), Path(out).mkdir(exist_ok=True)
        if not Path(out, "mlflow.db").exists():
            shutil.copy(empty_database, Path(out, "mlflow.db"))
        study = {"name": out, "problems": problems, "dims": 4, "runs": 2, "budget": 1_000, "solvers": solvers}
        Path("study.json").write_text(json.dumps(study))
        assert command("run", "study.json", "--out", out, "--executor", "local", *options) == status
        return f"sqlite:///{here}/{out}/mlflow.db"

    return campaign


@contextmanager
def dashboard(out, port):
    with started(ISLANDS, "ui", out, "--port", port, stdout=subprocess.PIPE, text=True) as server:
        wait_for(lambda: answers(f"http://127.0.0.1:{port}/health"))
        server.stdout.readline()
        yield server.stdout.readline().strip()


def assert_first_sight(page, headline, solvers):
    expect(page.get_by_text(headline).first).to_be_in_viewport(timeout=SECONDS)
    for place, name in enumerate(solvers):
        row = page.locator(f'.ag-row[row-index="{place}"]').filter(has_text=name).first
        expect(row).to_be_in_viewport(timeout=SECONDS)
    chart = page.locator(".js-plotly-plot").first
    expect(chart).to_be_in_viewport(ratio=0.9, timeout=SECONDS)
    expect(chart.locator(".scatterlayer .trace").nth(len(solvers) - 1)).to_be_attached(timeout=SECONDS)


@pytest.mark.slow
def test_it_opens_on_the_results_also_after_another_campaign_on_that_port(campaign, browser):
    campaign("first", ["classic:f1", "classic:f2"], ["de", "cmaes"])
    own = {"objective": "model.py:cost", "name": AWKWARD}
    campaign("second", [own], {"gwo": {}, AWKWARD: {"algorithms": "ga"}}, "--no-report")
    page, port = browser.new_page(viewport={"width": 1440, "height": 900}), free_port()
    with dashboard("first", port) as address:
        page.goto(address)
        assert_first_sight(page, "Mean ranks: cmaes 1.0, de 2.0. 8 of 8 runs done.", ["cmaes", "de"])
        page.get_by_text("Override saved view").click()  # the browser now keeps this filter for the port
        report = page.get_by_role("link", name="The report").get_attribute("href")
        page.goto(address.partition("#")[0] + report.replace("/artifacts/report.html", ""))
        page.wait_for_function("[...document.querySelectorAll('p img')].filter(each => each.naturalWidth).length == 2")
        page.goto(address.partition("#")[0] + report)
        expect(page.frame_locator("iframe").locator("h1")).to_have_text("first", timeout=SECONDS)
    with dashboard("second", port) as address:
        page.goto("about:blank"), page.goto(address)
        assert_first_sight(page, "Mean ranks: gwo 1.0, <b>it's</b> …", ["gwo", "it's"])


def test_a_running_campaign_shows_its_standing_and_ends_on_the_reports_ranks(campaign, monkeypatch):
    shown, show = [], Tracker.show
    monkeypatch.setattr(Tracker, "show", lambda self, overview: (shown.append(overview), show(self, overview)))
    monkeypatch.setattr(tracking, "_SECONDS_BETWEEN_OVERVIEWS", 0)
    monkeypatch.setattr(tracking, "_WAIT_FACTOR", 0)
    uri = campaign("out", ["classic:f1", "classic:f9", "model.py:bad"], ["de", "pso", "bfgs"], status=1)
    assert [each.done + each.failed for each in shown] == [*range(19), 18]
    assert shown[7].progress == "6 of 18 runs done, 1 failed"
    assert "Mean ranks so far" in shown[7].markdown("1", "2", "3")
    ranking = csv.DictReader(Path("out/tables/ranking.csv").read_text().splitlines())
    assert [each[:2] for each in shown[-1].ranking] == [(row["solver"], float(row["rank"])) for row in ranking]
    (parent,) = [run.data.tags for run in mlflow_runs(uri) if "kind" in run.data.tags]
    assert parent["progress"] == "12 of 18 runs done, 6 failed"
    assert "KeyError&#58; '&#60;why&#62;'" in parent[DESCRIPTION_TAG]


def test_what_the_user_wrote_stays(campaign, monkeypatch):
    client = mlflow_client(campaign("out", ["classic:f1"], ["de"], "--no-report", "--runs", 1))
    ours = client.get_experiment_by_name("out")
    client.set_experiment_tag(ours.experiment_id, DESCRIPTION_TAG, f"Before.\n\n{ours.tags[DESCRIPTION_TAG]}\n\nAfter.")
    campaign("out", ["classic:f1"], ["de"], "--no-report")
    note = client.get_experiment_by_name("out").tags[DESCRIPTION_TAG]
    assert note.startswith("Before.") and note.endswith("After.") and "2 of 2" in note and "1 of 1" not in note
    monkeypatch.setenv("MLFLOW_EXPERIMENT_NAME", "team")
    assert command("sync", "out") == 0
    tags = client.get_experiment_by_name("team").tags
    assert DESCRIPTION_TAG not in tags and any(key.startswith("mlflow.sharedViewState.") for key in tags)


def test_the_way_to_the_best_point_by_hand():
    bests = {0: [9, 9, 4, 1], 1: [5, 4, 4, 4], 2: [7, 7, 7, 3]}
    history = [
        {"epoch": epoch, "island": island, "best": -best, "violation": 0}
        for island in bests
        for epoch, best in enumerate(bests[island])
    ]
    moves = [(1, 2, 1, 7, True), (2, 1, 0, 4.5, True), (2, 2, 0, 7, True), (3, 1, 2, 4, True), (3, 2, 0, 2, False)]
    keys = ("epoch", "source", "destination", "value", "accepted")
    migrations = [dict(zip(keys, each, strict=True)) | {"nfev": each[0], "value": -each[3]} for each in moves]
    assert decisive_migrations(history, migrations, -1) == [(2, 1, 0, -4.5, -1)]


def test_a_run_tells_what_each_island_did(database):
    result = minimize(sphere, BOX, algorithms=["de", "cmaes"], budget=2_000, seed=1, tracking=database)
    (run,) = mlflow_runs(database)
    note, accepted = run.data.tags[DESCRIPTION_TAG], result.migrations.to_pandas().groupby("source").accepted.sum()
    assert f"reached {result.fun:.8g}" in note and note.count("|50%") == 2 and f"|{accepted[1]} of " in note
