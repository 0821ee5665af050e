"""What a newcomer sees on the dashboard: our front page, and MLflow behind it."""

import csv
import json
import re
import shutil
import socket
import subprocess
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import click
import pytest
from playwright.sync_api import expect

from experiments.cli import tracking
from experiments.cli.front_page import FrontPage
from islands import minimize, pareto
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
SOLVERS = """import time
def broken(fun, *others, **keywords):
    raise KeyError('<why>')
def slow(fun, *others, **keywords):
    time.sleep(200)
def stops(fun, *others, **keywords):
    raise KeyboardInterrupt
"""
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


def in_sight(locator):
    expect(locator).to_be_in_viewport(ratio=0.95, timeout=SECONDS)
    return locator


def ranking_on(page):
    return [row.split("\t") for row in in_sight(page.locator("#ranking tbody")).inner_text().splitlines()]


@pytest.mark.slow
def test_the_front_page_survives_a_reload_and_a_visit_to_a_run(campaign, browser):
    uri = campaign("first", ["classic:f1", "classic:f2"], ["de", "cmaes"])
    Path("experiments.py").write_text("raise SystemExit('this is the user\\'s own')")
    page = browser.new_page(viewport={"width": 1280, "height": 800})
    with dashboard("first", free_port()) as address:
        page.goto(address)
        expect(in_sight(page.locator("#state"))).to_have_text("Finished: 8 of 8 runs done.")
        assert ranking_on(page) == [["cmaes", "1.00", "2", "4", "0"], ["de", "2.00", "0", "4", "0"]]
        page.locator("select").select_option(label="classic:f2, D = 4")
        expect(page.get_by_alt_text("The curves on classic:f2")).to_be_visible(timeout=SECONDS)
        seen = page.inner_text("body"), in_sight(page.locator("#curves")).get_attribute("src")
        page.reload()
        assert (page.inner_text("body"), in_sight(page.locator("#curves")).get_attribute("src")) == seen

        link = page.locator("#runs tr", has_text="cmaes").get_by_title("run 1")
        (run,) = [each for each in mlflow_runs(uri) if each.info.run_name == "cmaes · classic:f2 · D4 · run 1"]
        assert float(link.inner_text()) == pytest.approx(run.data.metrics["error"], rel=1e-3)
        link.click()
        expect(page.get_by_text("The best value is").first).to_be_attached(timeout=SECONDS)
        assert run.info.run_id in page.url
        page.go_back()
        assert (in_sight(page.locator("#curves")).get_attribute("src"), page.inner_text("body")) == seen[::-1]

        page.get_by_text("The full report").click()
        page.get_by_role("link", name="Spread of results").click()
        in_sight(page.get_by_role("heading", name="Spread of results"))


@pytest.mark.slow
def test_mlflows_own_page_opens_on_the_results_also_after_another_campaign_on_that_port(campaign, browser):
    campaign("first", ["classic:f1", "classic:f2"], ["de", "cmaes"])
    own = {"objective": "model.py:cost", "name": AWKWARD}
    campaign("second", [own], {"gwo": {}, AWKWARD: {"algorithms": "ga"}}, "--no-report")
    page, port = browser.new_page(viewport={"width": 1440, "height": 900}), free_port()
    with dashboard("first", port) as address:
        page.goto(address), page.get_by_text("All runs in MLflow").click()
        assert_first_sight(page, "Mean ranks: cmaes 1.0, de 2.0. 8 of 8 runs done.", ["cmaes", "de"])
        page.get_by_text("Override saved view").click()  # the browser now keeps this filter for the port
        report = page.get_by_role("link", name="The report").get_attribute("href")
        page.goto(address.removesuffix("islands/") + report.replace("/artifacts/report.html", ""))
        page.wait_for_function("[...document.querySelectorAll('p img')].filter(each => each.naturalWidth).length == 2")
        page.goto(address.removesuffix("islands/") + report)
        frame = page.frame_locator("iframe")
        expect(frame.locator("h1")).to_have_text("first", timeout=SECONDS)
        frame.get_by_role("link", name="Spread of results").click()
        in_sight(frame.get_by_role("heading", name="Spread of results"))
    with dashboard("second", port) as address:
        page.goto(address)
        assert [row[0] for row in ranking_on(page)] == ["gwo", AWKWARD]
        page.get_by_text("All runs in MLflow").click()
        assert_first_sight(page, "Mean ranks: gwo 1.0, <b>it's</b> …", ["gwo", "it's"])


@pytest.mark.slow
def test_the_front_page_follows_a_campaign_and_tells_when_it_was_killed(campaign, browser):
    campaign("out", ["classic:f1"], ["de"], "--no-report")
    Path("slow.py").write_text(SOLVERS)
    solvers = {"de": {}, "broken": {"function": "slow.py:broken"}, "slow": {"function": "slow.py:slow"}}
    Path("study.json").write_text(json.dumps(json.loads(Path("study.json").read_text()) | {"solvers": solvers}))
    page = browser.new_page(viewport={"width": 1280, "height": 800})
    with dashboard("out", free_port()) as address:
        page.goto(address)
        state = page.locator("#state")
        expect(state).to_have_text("Finished: 2 of 2 runs done.")
        with started(ISLANDS, "run", "study.json", "--out", "out", "--executor", "local"):
            expect(state).to_have_text("Running: 2 of 6 runs done, 1 failed.", timeout=SECONDS)
            expect(page.locator(".notice")).to_contain_text("<why>")
            assert ranking_on(page)[1] == ["broken", "none", "0", "0", "1"]
            uri = f"sqlite:///{Path.cwd()}/out/mlflow.db"
            wait_for(
                lambda: "2 of 6 runs done, 1 failed" in [run.data.tags.get("progress") for run in mlflow_runs(uri)], 40
            )
        expect(state).to_contain_text("Stopped: 2 of 6 runs done", timeout=SECONDS)


@pytest.mark.slow
def test_a_single_run_opens_on_its_answer(database, browser, capsys):
    Path("model.py").write_text(MODEL + "def far(x):\n    return 3 - x[0]\n")
    assert command("solve", "model.py:cost", "--constraint", "model.py:far", "--budget", 300, "--out", ".") == 1
    assert re.search(r"It then opens at http://127.0.0.1:50\d\d/islands/", capsys.readouterr().out)
    page = browser.new_page(viewport={"width": 1280, "height": 800})
    with dashboard(".", free_port()) as address:
        page.goto(address)
        expect(in_sight(page.locator("#answer"))).to_contain_text("is not feasible")
        expect(page.locator("#answer")).to_contain_text("Constraints that are broken: constraint0 (2, for at most 0)")
        page.get_by_text("This run in MLflow").click()
        expect(page.get_by_text("There is no solution.").first).to_be_attached(timeout=SECONDS)
        expect(page.get_by_role("columnheader", name="its best value")).to_be_attached()
        page.go_back()
        in_sight(page.locator("#answer"))


def views_in(uri):
    (experiment,) = [each for each in mlflow_client(uri).search_experiments() if each.name != "Default"]
    views = [json.loads(value) for key, value in experiment.tags.items() if key.startswith("mlflow.sharedViewState.")]
    assert len({each["name"] for each in views}) == len(views)
    for each in views:  # where servers before MLflow 3.15 look
        assert json.loads(each["state"]).items() <= each.items()
        assert {"runsExpanded", "runsPinned", "runsHidden", "runsVisibilityMap"} <= each.keys()  # they have no defaults
    return experiment, {each["name"]: json.loads(each["state"]) for each in views}


def test_each_problem_has_one_view_with_its_own_finished_runs(campaign):
    names = ["wing_1", "wing-1", "wing%1 ü (a) and b", AWKWARD]
    problems = [*({"objective": "model.py:cost", "name": name} for name in names), "model.py:bad"]
    uri = campaign("out", problems, ["de"], "--no-report", status=1)
    campaign("out", problems, ["de"], "--no-report", "--problems", "wing-1")
    experiment, views = views_in(uri)
    for name in [*names, "model.py:bad"]:
        runs = mlflow_client(uri).search_runs([experiment.experiment_id], views[f"{name}, D = 3"]["searchFilter"])
        assert [run.data.tags["problem"] for run in runs] == [name] * 2 * (name in names)


def test_runs_that_end_early_have_curves_on_the_same_steps(campaign):
    uri = campaign("out", ["classic:f1"], {"early": {"algorithms": "cmaes", "target": 1}, "de": {}}, "--no-report")
    runs = [run for run in mlflow_runs(uri) if "solver" in run.data.tags]
    curves = [mlflow_client(uri).get_metric_history(run.info.run_id, "best") for run in runs]
    assert min(run.data.metrics["nfev"] for run in runs) < 900
    assert len({tuple(sorted(point.step for point in curve if point.step >= 100)) for curve in curves}) == 1


def test_a_front_shows_its_knee_and_a_campaign_of_fronts_has_one_reference(campaign, database):
    front = pareto(lambda p: [p["a"] ** 2, (p["a"] - 2) ** 2], {"a": (-5, 5)}, budget=400, seed=1, tracking=database)
    (run,) = mlflow_runs(database)
    assert run.data.metrics["best.a"] == front.knee().params["a"]
    assert f"**The front has {len(front)} points.**" in run.data.tags[DESCRIPTION_TAG].partition("|")[0]

    Path("two.py").write_text("bounds = [(0, 1)] * 3\ndef both(x):\n    return [x[0], 1 - x[0] + 9 * x[1:].sum()]\n")
    solvers = {"short": {"algorithms": "nsga2"}, "portfolio": {}}
    uri = campaign("out", [{"objective": "two.py:both", "objectives": 2}], solvers, "--no-report")
    page = FrontPage(Path("out/mlflow.db")).respond("")[0]
    assert re.findall(r'<td class="text">(\w+)</td>\n<td>([\d.]+)', page) == [("portfolio", "1.00"), ("short", "2.00")]
    (view,) = views_in(uri)[1].values()
    assert [chart["metricKey"] for chart in view["compareRunCharts"]] == ["front.points"]


def test_a_stopped_campaign_and_a_solver_that_only_fails_are_named(campaign):
    Path("slow.py").write_text(SOLVERS)
    solvers = {"de": {}, "broken": {"function": "slow.py:broken"}, "stops": {"function": "slow.py:stops"}}
    with pytest.raises(click.Abort):
        campaign("out", ["classic:f1"], solvers)
    (note,) = [
        run.data.tags[DESCRIPTION_TAG] for run in mlflow_runs("sqlite:///out/mlflow.db") if "kind" in run.data.tags
    ]
    assert "Stopped with 1 of 6 runs done, 1 failed. Mean ranks by then: de 1.0." in note
    assert "|broken&emsp;|none&emsp;|0&emsp;|0&emsp;|1&emsp;|" in note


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


def test_the_dashboard_passes_over_a_port_that_is_taken(monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        ports = [taken.getsockname()[1], free_port()]
        monkeypatch.setattr("islands.tracking.dashboard._PORTS", ports)
        assert f":{ports[1]}/islands/" in tracking.where_to_look("sqlite:///mlflow.db", Path())


@pytest.mark.parametrize(
    ("system", "folder", "typed"),
    [
        ("linux", "my runs", "'my runs'"),
        ("win32", "my runs", '"my runs"'),
        ("win32", "é-1", "é-1"),
        ("win32", "a&b", '"a&b"'),
    ],
)
def test_a_printed_command_suits_the_systems_shell(monkeypatch, system, folder, typed):
    monkeypatch.setattr("islands.support.shell.sys", SimpleNamespace(platform=system))
    assert tracking.where_to_look(f"sqlite:///{Path(folder, 'mlflow.db').resolve()}", Path(folder)).startswith(
        f"islands ui {typed}\n"
    )
