"""Solvers that are functions of the user's."""

import random
from pathlib import Path

import pyarrow.parquet as pq
import pytest

from islands.storage.run_record import read_record
from tests.support import command, mlflow_runs, results, with_pygmo

MODEL = """
import random, time, numpy as np
bounds = [(-1, 1)] * 2
def cost(x):
    with open("calls.log", "a") as file:
        print(*x, file=file)
    return float(x @ x)
def fragile(x):
    return 1 / (x[0] < 0.5).item()
def high(x):
    return x.sum()
def limit(x):
    return x[0]
"""
RIVALS = """
import random, numpy as np
def endless(fun, bounds, budget, seed, reach=1):
    while True:
        try:
            fun(reach * np.random.uniform(*bounds.T, (7, len(bounds))) * random.random())
        except Exception:
            pass
def climb(fun, bounds, budget, seed):
    best = min((np.random.uniform(*bounds.T) for _ in range(budget - 1)), key=fun)
    fun(best)
    open("chosen.log", "w").write(repr(best.tolist()))
def scipys(fun, bounds, budget, seed):
    from scipy.optimize import minimize
    minimize(fun, [0.5, 0.5], bounds=bounds)
def pygmos(fun, bounds, budget, seed):
    import pygmo
    kind = type("P", (), {"fitness": lambda _, x: [fun(x)], "get_bounds": lambda _: bounds.T})
    pygmo.algorithm(pygmo.de(10**6, ftol=0, xtol=0, seed=seed)).evolve(pygmo.population(kind(), 10, seed=seed))
def pycmas(fun, bounds, budget, seed):
    import cma
    cma.fmin2(fun, [0.5, 0.5], 0.3, {"bounds": list(bounds.T), "seed": seed, "verbose": -9})
def idle(fun, bounds, budget, seed):
    pass
def broken(fun, bounds, budget, seed):
    fun([0, 0]), fun([0, 0, 0])
def short(fun):
    pass
"""
RUN = ["run", "study.yaml", "--executor", "local", "--no-report", "--no-tracking", "--out"]


@pytest.fixture
def run(here):
    Path("model.py").write_text(MODEL), Path("rivals.py").write_text(RIVALS)

    def run(solvers, problem="model.py:cost", status=0, out="out", more=RUN):
        Path("study.yaml").write_text(f"problems: [{problem}]\nbudget: 100\nsolvers: {{{solvers}}}")
        assert command(*more, out) == status
        return pq.read_table(f"{out}/runs.parquet").to_pylist()

    return run


def test_it_is_counted_stopped_and_kept_inside_the_bounds(run, database):
    with pytest.warns(UserWarning, match="a asked for points outside the bounds"):
        solver = "a: {function: rivals.py:endless, options: {reach: 3}}"
        (row,) = run(solver, more=[*RUN[:4], "--tracking", database, "--out"])
    calls = [list(map(float, line.split())) for line in Path("calls.log").read_text().splitlines()]
    values = [x * x + y * y for x, y in calls]
    assert (len(calls), row["nfev"], row["stop"], row["fun"]) == (100, 100, "budget", pytest.approx(min(values)))
    assert row["outside"] == sum(max(map(abs, x)) == 1 for x in calls) > 0 and max(values) <= 2
    for point in read_record(next(Path("out/runs").glob("*.parquet"))).table("convergence").to_pylist():
        assert point["best"] == pytest.approx(min(values[: point["nfev"]]))
    assert "a asked for points outside" in Path("out/report.html").read_text()
    (logged,) = [each for each in mlflow_runs(database) if "solver" in each.data.tags]
    assert (logged.data.params["algorithms"], logged.data.metrics["outside"]) == ("rivals.py:endless", row["outside"])


def test_libraries_run_as_they_are_and_repeat(run, capsys):
    with_pygmo()
    solvers = ", ".join(f"{name}: {{function: rivals.py:{name}}}" for name in ("scipys", "pygmos", "pycmas", "endless"))
    state, rows = random.getstate(), run(solvers)
    assert [row["stop"] for row in rows] == ["converged", "budget", "budget", "budget"] and random.getstate() == state
    assert all(row["success"] and row["fun"] < 0.01 for row in rows)
    run(solvers, out="again"), run(solvers)
    assert results("again") == results("out") and "4 (0 new)" in capsys.readouterr().out
    with pytest.raises(ValueError, match="other settings"):
        run(solvers.replace(":endless", ":endless, options: {reach: 0.5}"))


def test_lower_is_better_and_feasible_comes_first(run):
    problem = "{objective: model.py:high, maximize: yes, constraints: model.py:limit}"
    (row,) = run("a: {function: rivals.py:climb}", problem)
    assert Path("chosen.log").read_text() == repr(row["x"]) and row["x"][0] <= 0 and row["fun"] > 0.5


def test_failures_are_told_apart(run):
    solvers = "a: {function: rivals.py:idle}, b: {function: rivals.py:broken}, c: {function: rivals.py:endless}, "
    solvers += "d: {function: rivals.py:endless, on_error: penalize}, e: {function: rivals.py:endless, target: 1}"
    idle, broken, stopped, patient, content = run(solvers, "model.py:fragile", status=1)
    assert "without calling the objective" in idle["message"] and "not (3,)" in broken["message"]
    assert "ZeroDivisionError" in stopped["message"] and (stopped["status"], stopped["failed"]) == ("failed", 1)
    assert patient["success"] and patient["failed"] > 1 and (content["stop"], content["nfev"]) == ("target", 1)


@pytest.mark.parametrize(
    ("solver", "cause"),
    [
        ("function: rivals.py:short", r"cannot be called as short\(fun, bounds, budget, seed\)"),
        ("function: rivals.py:idle, options: {k: 1}", "unexpected keyword argument 'k'"),
        ("function: rivals.py:idle, workers: 2", "unknown key 'workers'"),
        ("function: rivals.py:idle, budget: [1, 2]", "budget"),
        ("function: rivals.py:idel", "did you mean 'idle'"),
        ("function: ", "must name a file"),
        ("algorithms: [rivals.py:idle]", "use the key `function`"),
    ],
)
def test_a_mistake_is_refused_before_any_run(run, solver, cause):
    with pytest.raises(ValueError, match=cause):
        run(f"a: {{{solver}}}")
    assert not Path("out").exists()


@pytest.mark.slow
def test_it_gives_the_same_on_ray(run, ray):
    solver = "a: {function: rivals.py:endless}"
    run(solver, "classic:f7, cec2022:f1"), run(solver, "classic:f7, cec2022:f1", out="ray", more=RUN[:2] + RUN[4:])
    assert results("ray") == results("out")
