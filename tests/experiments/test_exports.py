"""Results for other tools, and reports over several folders."""

import csv
import json
import pickle
import subprocess
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest

import islands
from experiments.campaign.store import Store
from experiments.report.latex import as_latex
from experiments.spec.experiment import read_experiment
from tests.support import command, needs

AWKWARD = r"a_b & 50% #1 {x} $y$ ~^\ <ü> [k=5] 粒子"
MODEL = "bounds = [(0, 1)] * 2\nmaximize = True\ndef cost(x):\n    return x.sum()\n"


def campaign(out, problems, solvers, budget=600, runs=2):
    study = {"problems": problems, "dims": 10, "runs": runs, "budget": budget, "solvers": solvers}
    Path("study.json").write_text(json.dumps(study))
    command("run", "study.json", "--out", out, "--executor", "local", "--no-report", "--no-tracking")
    return pq.read_table(f"{out}/runs.parquet").to_pylist()


@pytest.fixture
def runs(here):
    Path("model.py").write_text(MODEL)
    solvers = {"../bfgs": {"algorithms": "bfgs"}, "BFGS": {"algorithms": "de"}}
    return campaign("out", ["cec2022:f1", "cec2017:f1", "model.py:cost"], solvers, budget=4_000)


def test_the_competitions_files(runs):
    command("export", "out", "--format", "cec", "--to", "cec")
    solved, unsolved = (np.loadtxt(f"cec/cec2022/{name}_1_10.txt") for name in ("bfgs", "BFGS-2"))
    curve = Store(Path("out")).record(Store(Path("out")).tasks()[0]).table("convergence").to_pylist()
    assert solved.shape == (17, 2) and solved[15].tolist() == [1e-8] * 2 and (np.diff(solved[10:16], axis=0) <= 0).all()
    assert solved[16, 0] <= min(point["nfev"] for point in curve if point["best"] - 300 <= 1e-8) < 4_000
    assert unsolved[15:].T.ravel() == pytest.approx([runs[6]["error"], 4_000, runs[7]["error"], 4_000])
    assert np.loadtxt("cec/cec2017/bfgs_1_10.txt").shape == (14, 2)
    (row,) = csv.DictReader(Path("cec/other/BFGS-2_D2.csv").read_text().splitlines())
    assert [float(row["worst"]), float(row["best"])] == sorted(each["fun"] for each in runs[10:])


def test_iohprofilers_files(runs):
    command("export", "out", "--format", "ioh")
    index = json.loads(Path("out/ioh/BFGS-2/IOHprofiler_f3_model-py-cost.json").read_text())
    ((scenario,), name) = index["scenarios"], index["algorithm"]["name"]
    assert (name, index["maximization"], scenario["dimension"]) == ("BFGS", True, 2)
    ends = [each.split()[-2:] for each in Path("out/ioh/BFGS-2", scenario["path"]).read_text().split("evaluations")[1:]]
    assert Path("out/ioh/BFGS-2", scenario["path"]).read_text().count("raw_y\n1 -inf\n") == 2
    assert ends == [["4000", repr(each["fun"])] for each in runs[10:]]


@pytest.mark.slow
def test_iohprofilers_own_reader_finds_every_run(runs):
    iohinspector = pytest.importorskip("iohinspector")
    command("export", "out", "--format", "ioh")
    (manager := iohinspector.DataManager()).add_folder("out/ioh")
    found = manager.select(dimensions=[2, 10]).load(monotonic=False, include_meta_data=True).to_pandas()
    ends = found[found.evaluations == 4_000].sort_values(["algorithm_name", "function_id", "run_id"])
    assert ends.function_name.tolist() == [each["problem"] for each in runs]
    expected = [each["fun"] if each["error"] is None else each["error"] for each in runs]
    assert ends.raw_y.tolist() == pytest.approx(expected)


def test_several_folders_are_compared_unless_they_differ(here):
    Path("model.py").write_text(MODEL)
    problems = ["classic:f1", "model.py:cost"]
    first, second = campaign("a", problems, ["de", "bfgs"]), campaign("b", problems, ["de"], runs=1)
    command("report", "a", "b", "--to", "both")
    row, _ = csv.DictReader(Path("both/tables/mean-error.csv").read_text().splitlines())
    expected = [(first[0]["error"] + first[1]["error"]) / 2, second[0]["error"]]
    assert [float(row["de (a)"]), float(row["de (b)"])] == pytest.approx(expected) and "bfgs" in row
    assert "Unfinished" not in Path("both/report.html").read_text()
    campaign("c", problems, ["pso"], budget=700), campaign("d", problems[:1], ["pso"])
    Path("other").mkdir(), Path("other/model.py").write_text(MODEL.replace("sum", "prod"))
    campaign("e", [problems[0], "other/model.py:cost"], ["pso"])
    refusals = {
        "c": "600 in .* but 700 in",
        "d": "only .*a has model.py:cost",
        "e": "the code or the data",
        "a": "twice",
    }
    for other, cause in refusals.items():
        with pytest.raises(ValueError, match=cause):
            command("report", "a", other)
    with pytest.raises(ValueError, match="holds results"):
        command("report", "a", "b", "--to", "a")
    assert not Path("results").exists()


def test_a_competitions_budget_yields_to_the_files_and_is_not_mixed_with_it(here):
    (row,) = campaign("out", ["cec2022:f1"], {"de": {"target": 1e99}}, budget=None, runs=1)
    assert row["budget"] == 200_000 and Store(Path("out")).record(Store(Path("out")).tasks()[0])
    as_a_worker_has_it = pickle.loads(pickle.dumps(read_experiment(Path("study.json"))))
    assert as_a_worker_has_it.run_of(next(as_a_worker_has_it.tasks())).budget == 200_000
    Path("study.json").write_text(Path("study.json").read_text().replace('"budget": null', '"budget_per_dim": 10000'))
    with pytest.raises(ValueError, match="budget was 200000"):
        command("run", "study.json", "--out", "out", "--executor", "local", "--no-tracking")


@pytest.mark.slow
def test_every_table_compiles_with_awkward_names(here):
    program = needs("pdflatex")
    Path("model.py").write_text(MODEL + "def bad(x):\n    raise ValueError('50% of \\\\x & more')\n")
    own = [{"objective": "model.py:cost", "name": AWKWARD}, "model.py:bad"]
    campaign(
        "out",
        ["classic:f1", "classic:f9", *own],
        {AWKWARD: {"algorithms": "de"}, "[1] *α – ≤ 😀": {"algorithms": "pso"}},
    )
    command("report", "out", "--no-tracking")
    tables = sorted(Path("out/tables").glob("*.tex"))
    body = "".join(rf"\input{{{each}}}" for each in tables)
    body += as_latex("".join(map(chr, range(0x500))))
    head = r"\documentclass{article}\usepackage{booktabs,longtable}\begin{document}"
    Path("all.tex").write_text(head + body + r"\end{document}")
    done = subprocess.run(
        [program, "-interaction=nonstopmode", "-halt-on-error", "all"], capture_output=True, timeout=100
    )
    assert done.returncode == 0 and len(tables) >= 5, done.stdout[-800:]


@pytest.mark.parametrize("solver", [{"algorithms": "lshade"}, {}, {"algorithms": ["cmaes", "lshade"]}, "mine.py:walk"])
def test_the_competitions_rows_are_exact(here, monkeypatch, solver):
    monkeypatch.setattr("experiments.campaign.work._CHECKPOINT_SECONDS", 0.02)
    walk = "def walk(fun, bounds, budget, seed):\n    for i in range(budget):\n        fun(bounds[:, 1] * 0.999**i)"
    Path("mine.py").write_text(walk)
    solver = {"function": solver} if isinstance(solver, str) else solver
    campaign("out", ["cec2022:f1"], {"s": solver | {"keep_evaluations": True}}, budget=20_000, runs=1)
    command("export", "out", "--format", "cec")
    *rows, solved_at = np.loadtxt("out/cec/cec2022/s_1_10.txt")
    table = islands.load("out").evaluations.to_pandas()
    curves = [np.minimum.accumulate(each.value.to_numpy() - 300) for _, each in table.groupby("island")]
    counts = [max(int(10 ** (k / 5 - 3) * 20_000 + 1e-6) // len(curves), 1) for k in range(16)]
    assert rows == pytest.approx([max(min(each[count - 1] for each in curves), 1e-8) for count in counts], rel=1e-8)
    firsts = [len(curves) * (np.argmax(each <= 1e-8) + 1) for each in curves if each[-1] <= 1e-8]
    assert solved_at == min(firsts, default=20_000) and (solver or solved_at < 20_000)
