import csv
import json

import numpy as np
import pyarrow.parquet as pq
import pytest

from experiments.campaign.driver import Machines
from experiments.campaign.store import Store
from experiments.cli import run as command
from experiments.report.results import read_results
from experiments.spec.experiment import Cut
from tests.support import mlflow_client, mlflow_runs

ODD_NAME = "<img src=x onerror=alert(1)> $a_{"
STUDY = {
    "name": "<script>alert(1)</script>",
    "problems": ["classic-shifted:f1", "classic:f17", "engineering:spring"],
    "dims": [5],
    "runs": 5,
    "iterations": 20,
    "solvers": {
        "gbuo": {"algorithms": ["gbuo"]},
        ODD_NAME: {"algorithms": ["mla", "mlo"]},
        "portfolio": {"budget": 2_000},
    },
}


def campaign(folder, study, cut=None, reports=True):
    if isinstance(study, dict):
        (path := folder / "study.yaml").write_text(json.dumps(study))
        study = str(path)
    command.run(command.load(study, cut or Cut()), folder / "out", Machines(None), False, reports)
    return folder / "out"


def table(out, name):
    with (out / "tables" / f"{name}.csv").open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    return campaign(tmp_path_factory.mktemp("report"), STUDY)


def test_solvers_are_compared_at_equal_evaluations(out):
    records = [pq.read_table(path).to_pylist()[0] for path in Store(out).record_paths()]
    curves = [each["convergence"] for each in records if (each["solver"], each["dim"]) == ("gbuo", 5)]
    errors = [min(point["best"] for point in curve if point["nfev"] <= 2_000) for curve in curves]
    row = table(out, "errors")[0]
    assert (row["solver"], row["evaluations"], row["against portfolio"]) == ("gbuo", "2000", "loss")
    expected = [np.mean(errors), np.std(errors, ddof=1), np.median(errors), min(errors)]
    assert [float(row[name]) for name in ("mean", "std", "median", "best")] == pytest.approx(expected)
    assert float(table(out, "mean-final-error")[0]["gbuo"]) < np.mean(errors)
    assert table(out, "ranking")[0]["solver"] == "portfolio"
    assert {row["scope"] for row in table(out, "ranking-by-group")} == {"unimodal", "fixed-dimension", "engineering"}


def test_the_drawn_median_ends_at_the_median_result(out):
    for cell in read_results(Store(out))[0].rows[0].cells.values():
        assert cell.quartiles[1, -1] == pytest.approx(np.median(cell.final_scores), abs=1e-8)


def test_the_page_is_self_contained_and_keeps_names_as_text(out, browser, tmp_path):
    (alone := tmp_path / "report.html").write_bytes((out / "report.html").read_bytes())
    page, events = browser.new_page(viewport={"width": 1200, "height": 800}), []
    page.on("dialog", events.append)
    page.on("request", lambda request: request.url == alone.as_uri() or events.append(request.url))
    page.goto(alone.as_uri())
    assert page.inner_text("h1") == STUDY["name"]
    assert ODD_NAME in page.inner_text("#ranking")
    widths = page.eval_on_selector_all("img", "images => images.map(image => image.naturalWidth)")
    figures = [path for path in (out / "figures").iterdir() if not path.name.startswith("small-")]
    assert len(widths) == len(figures)
    assert min(widths) > 1_000
    assert page.evaluate("document.documentElement.scrollWidth") <= 1200
    assert not events
    kinds = {path.stem.rstrip("-0123456789") for path in figures}
    assert kinds == {"critical-difference", "targets", "convergence", "boxes", "exploration", "islands", "plane"}


def test_an_unfinished_campaign_is_reported_and_attached(here, database):
    out = campaign(
        here,
        STUDY
        | {"problems": ["classic:f1", "classic:f2"], "runs": 1, "solvers": {"a": {"budget": 99}, "b": {"budget": 99}}},
        reports=False,
    )
    paths = Store(out).record_paths()
    paths[0].unlink()
    command.report(out, None, ("pdf",), database)
    assert "Unfinished: 3 of 4 runs" in (out / "report.html").read_text()
    (parent,) = [run for run in mlflow_runs(database) if "kind" in run.data.tags]
    assert {"report.html", "tables", "figures"} <= {
        each.path for each in mlflow_client(database).list_artifacts(parent.info.run_id)
    }
    assert parent.info.status == "KILLED"

    (out / "figures/mine.png").touch()
    for path in paths[1:]:
        path.unlink()
    command.report(out, None, (), False)
    assert [path.name for path in (out / "figures").iterdir()] == ["mine.png"]


def test_a_study_stands_beside_its_paper(here):
    cut = Cut(runs=2, problems=["classic:f9"], solvers=["mla", "ga"])
    row, rival = table(campaign(here, "mla", cut), "published-mla-1-3")
    assert (row["verdict"], row["published"]) == ("reproduced", "0")
    assert rival["solver"] == "ga" and float(rival["published"]) > 1 and float(row["GSA (published)"]) > 1
