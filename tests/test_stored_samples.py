"""Files that a release stored must open in every later one. Never write these samples again: add a folder."""

import json
import shutil
import zlib

import numpy as np
import pyarrow.parquet as pq
import pytest

import problems
from experiments.campaign.driver import Machines
from experiments.campaign.store import Store
from experiments.cli import run as command
from experiments.spec.experiment import Cut
from islands import Attempt, Choice, Optimizer, Outcome, Strategy, load, minimize, pareto
from islands.api import configuration
from islands.storage.run_record import read_record
from islands.storage.store import CheckpointStore
from tests.support import ALGORITHMS, BOX, ROOT, Recorder, by_hand

VERSIONS = ["1", "2", "3"]
RASTRIGIN = problems.get("classic:f9", 3)
CHECKPOINTS = {
    "fixed.npz": {"algorithms": [{"name": name, "population": 6} for name in ALGORITHMS]},
    "asynchronous.npz": {"algorithms": [{"name": "mla", "population": 6}] * 2, "asynchronous": True},
    "portfolio.npz": {},
}
SETTINGS = {"budget": 2_000, "seed": 1, "x0": [1, 2, 3]}
SPECIALISTS = {  # from version 2, each stopped after 25 epochs
    "costly.npz": {"budget": 200},
    "middling.npz": {"budget": 900, "grouping": False},
    "hopping.npz": {"budget": 9_000, "grouping": False},
    "lanes.npz": {"budget": 1_600, "parallel": 16},
    "noisy.npz": {"budget": 2_000, "noisy": True},
    "constrained.npz": {"budget": 2_000, "constraints": lambda x: 1 - x.sum(), "integrality": [True, False, False]},
}
LABORATORY = {
    "bounds": {"heat": (20, 90), "time": (1, 9), "salt": Choice(["NaCl", "KCl"])},
    "constraints": lambda p: p["time"] - 8,
    "budget": 400,
    "seed": 1,
    "retries": 1,
}
KNOWN = {"heat": 50.0, "time": 4.0, "salt": "KCl"}
PENDING = {"2": [152, 154, 156], "3": [153, 154, 155]}


class Corners(Strategy):
    def start(self):
        self.left = [[-5, -5, -5], [5, 5, 5]]

    def propose(self, view, rng):
        return Attempt({"name": "pso", "population": 7}, 70, self.left.pop(), 0.2) if self.left else None


OWN_STRATEGY = {"strategies": [Corners(), "default"], "budget": 500, "seed": 1}
KILLED_AFTER = 75  # calls


def simulation(p):
    return Outcome((p["heat"] - 70) ** 2 + p["time"] + (p["salt"] == "NaCl"), [p["heat"] - 60, 2 - p["time"]])


FRONTS = {"front.npz": {}, "fanning.npz": {"algorithms": ["nsga2", "smo"]}}  # each stopped after 6 epochs


def waves(x):
    return np.sin(3 * x).sum() + np.sin(x[0] * x[1]) + np.abs(x).sum() / 50


@pytest.fixture
def samples(here):
    return shutil.copytree(ROOT / "tests/samples", here / "samples")


@pytest.mark.parametrize("version", VERSIONS)
@pytest.mark.parametrize("name", CHECKPOINTS)
def test_a_stored_checkpoint_resumes(samples, name, version):
    seen, problem = [], RASTRIGIN
    result = minimize(
        problem, checkpoint=samples / version / name, callback=seen.append, **SETTINGS, **CHECKPOINTS[name]
    )
    assert seen[0].nit == 11
    assert result.nfev == 2_000
    assert result.fun == problem(result.x) <= seen[0].fun


@pytest.mark.parametrize("version", VERSIONS[1:])
@pytest.mark.parametrize("name", SPECIALISTS)
def test_a_checkpoint_of_the_specialists_resumes(samples, name, version):
    seen = []
    result = minimize(
        waves, BOX, checkpoint=samples / version / name, callback=seen.append, seed=1, **SPECIALISTS[name]
    )
    assert seen[0].nit == 26 + (name == "lanes.npz") and result.nfev == SPECIALISTS[name]["budget"]
    assert result.fun == pytest.approx(waves(result.x)) and result.fun < seen[0].fun + 1e-6


STORED = [
    *((f"{version}/{name}", RASTRIGIN, SETTINGS | CHECKPOINTS[name]) for version in VERSIONS for name in CHECKPOINTS),
    *((f"{version}/{name}", waves, SPECIALISTS[name]) for version in VERSIONS[1:] for name in SPECIALISTS),
]


@pytest.mark.parametrize(("name", "fun", "keywords"), STORED, ids=[each[0] for each in STORED])
def test_a_stored_population_comes_back_whole(samples, name, fun, keywords):
    saved = CheckpointStore(samples / name).load()
    keywords = keywords | {"seed": 1}
    problem = configuration.problem_from(fun, BOX if fun is waves else None, (), keywords)
    run = configuration.run_from(problem, configuration.solver_from(keywords), keywords, saved)
    populations = saved.search_under(run).members()
    history = load(samples / name).history.to_pylist()
    sizes = {row["island"]: row["population"] for row in history}
    if not run.is_parallel:  # where an island may be ahead of the history
        assert [len(fitness) for _, fitness in populations] == [sizes[island] for island in sorted(sizes)]
    assert populations
    for points, fitness in populations:
        rows = run.space.rows(points)
        is_feasible = (problem.violation(rows) == 0) & (fitness < np.inf)
        assert fitness[is_feasible] == pytest.approx(problem(rows)[is_feasible]) and is_feasible.any()


@pytest.mark.parametrize(("name", "fun", "keywords"), STORED, ids=[each[0] for each in STORED])
def test_a_stored_checkpoint_loads_without_its_problem(samples, name, fun, keywords):
    result = load(samples / name)
    assert result.stop == "running" and result.fun == pytest.approx(fun(result.x))
    assert result.evaluations is None if name < "3" else len(result.evaluations) == result.nfev


KILLED_WITH_A_JOURNAL = {"algorithms": ["lshade", "cmaes"], "budget": 500, "seed": 1}


@pytest.mark.filterwarnings("error")
def test_a_journal_of_version_1_is_replayed(samples):
    calls = Recorder(waves)
    result = minimize(calls, BOX, checkpoint=samples / "journal-1/killed.npz", **KILLED_WITH_A_JOURNAL)
    assert len(calls.values) == 500 - KILLED_AFTER + 1  # the best point is checked
    assert result.fun == minimize(waves, BOX, **KILLED_WITH_A_JOURNAL).fun


def test_values_for_points_that_only_an_earlier_release_chose_are_not_dropped_in_silence(samples):
    entry = json.dumps([0, -1, 12345, 1.5, None, None]).encode()
    with (samples / "journal-1/killed.npz.journal").open("ab") as journal:
        journal.write(b"%s %08x\n" % (entry, zlib.crc32(entry)))
    with pytest.warns(UserWarning, match=r"earlier release.*\(1 in all\)"):
        result = minimize(waves, BOX, checkpoint=samples / "journal-1/killed.npz", **KILLED_WITH_A_JOURNAL)
    assert result.nfev == 500


def test_a_killed_run_with_a_strategy_of_ones_own_pays_for_nothing_twice(samples):
    calls = Recorder(waves)
    result = minimize(calls, BOX, checkpoint=samples / "3/killed.npz", **OWN_STRATEGY)
    assert len(calls.values) == 500 - KILLED_AFTER + 1  # the best point is checked
    assert result.evaluations["evaluation"].to_pylist() == list(range(1, 501))


def test_a_run_goes_on_with_the_portfolio_that_it_began_with(samples):
    for version, has_specialists in (("1", False), ("2", True)):
        result = minimize(problems.get("classic:f9", 3), checkpoint=samples / version / "portfolio.npz", **SETTINGS)
        assert ("bfgs" in result.history["algorithm"].to_pylist()) == has_specialists


@pytest.mark.parametrize("version", VERSIONS[1:])
def test_a_stored_optimizer_has_its_trials_and_goes_on(samples, version):
    assert load(samples / version / "optimizer.npz").nfev == 153
    optimizer = Optimizer(checkpoint=samples / version / "optimizer.npz", **LABORATORY)
    assert ([trial.id for trial in optimizer.pending], optimizer.result().nfev) == (PENDING[version], 153)
    assert by_hand(optimizer, simulation) == 247
    result = optimizer.result()
    assert result.success and result.fun == simulation(result.params).value < simulation(KNOWN).value


@pytest.mark.parametrize("version", ["1", "2"])
def test_a_stored_campaign_opens_whole_and_can_grow(samples, capsys, version):
    samples /= version
    stored = pq.read_table(samples / "out/runs.parquet").to_pylist()
    record = read_record(Store(samples / "out").record_paths()[0])
    assert [len(record.table(name)) for name in ("history", "migrations")] == [6, 4]
    assert (
        command.run(
            command.load(str(samples / "study.yaml"), Cut(runs=2)), samples / "out", Machines(None), False, False
        )
        == 0
    )
    assert "8 (4 new)" in capsys.readouterr().out
    assert pq.read_table(samples / "out/runs.parquet").select(list(stored[0])).to_pylist()[::2] == stored


def test_stored_files_of_several_runs_open_whole(samples, capsys):
    out = samples / "2/batches"
    stored = pq.read_table(out / "runs.parquet")
    assert len(Store(out).record_paths()) < len(stored) == 6
    assert (
        command.run(command.load(str(samples / "2/batches.yaml"), Cut(runs=7)), out, Machines(None), False, False) == 0
    )
    assert "7 (1 new)" in capsys.readouterr().out
    assert pq.read_table(out / "runs.parquet")[:6].to_pylist() == stored.to_pylist()


@pytest.mark.parametrize("version", VERSIONS[1:])
@pytest.mark.parametrize("name", FRONTS)
def test_a_checkpoint_of_a_front_resumes(samples, name, version):
    seen, given = [], {"budget": 1_000, "seed": 1, "checkpoint": samples / version / name}
    assert load(samples / version / name).fun.shape[1] == 2
    front = pareto(problems.get("zdt:f4", 3), callback=seen.append, **given, **FRONTS[name])
    assert (seen[0].nit, front.nfev) == (7, 1_000) and front.hypervolume([9, 99]) > seen[0].hypervolume([9, 99])


def test_a_stored_campaign_of_fronts_opens_whole(samples):
    store = Store(samples / "2/fronts")
    record = store.record(store.tasks()[0])
    assert record.chart.fun == pytest.approx(problems.get("zdt:f5")(record.chart.rows))
    assert record.chart.indicators()["igd_plus"] == pytest.approx(record.summary["igd_plus"])


@pytest.mark.parametrize("version", VERSIONS)
def test_a_run_of_a_stored_campaign_loads(samples, version):
    out = samples / version / "out"
    result = load(out, solver="mix", problem="classic:f17")
    assert result.fun == pytest.approx(problems.get("classic:f17")(result.x)) and len(result.history) == 6
    assert result.evaluations is None if version < "3" else min(result.evaluations["value"].to_pylist()) == result.fun
    with pytest.raises(ValueError, match=r"several runs like that\. Choose one, as with solver='mix', problem="):
        load(out, solver="mix")


def test_a_stored_answer_of_the_command_loads(samples):
    result = load(samples / "3/answer")
    assert (result.nfev, len(result.evaluations), result.history.num_rows > 0) == (60, 60, True)
    assert result.fun == min(result.evaluations["value"].to_pylist())
