"""What must hold for every legal call."""

import contextlib
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest import mock

import numpy as np

import islands
from islands.evaluation.evaluator import Evaluator
from tests.faults.combinations.problem import ROUNDING, Model

MOST_IDLE = 5_000  # points that a run may come up with after its last evaluation


def check(case):
    """Returns why the run stopped."""
    with TemporaryDirectory() as folder, contextlib.chdir(folder), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        warnings.simplefilter("error", RuntimeWarning)
        model = Model(case)
        result, idle = _with_idle_points(model)
        _counts_agree(model, result)
        _points_are_valid(model)
        _nothing_is_tried_in_vain(model, result, idle)
        if not case.keywords.get("noisy"):
            _answer_is_the_best_seen(model, result)
        assert str(result)
        again = SECOND_WAYS[case.second_way](other := Model(case))
        _points_are_valid(other)
        if case.keywords.get("asynchronous"):
            assert again.nfev <= case.keywords["budget"]
        else:
            _assert_same(again, result)
        if Path("run.npz").exists():
            _assert_same(islands.load("run.npz"), again)
    return result.stop


def _solve(model, **more):
    return (islands.pareto if model.case.objective == "front" else islands.minimize)(
        model.objective(), **model.keywords() | more
    )


def _with_idle_points(model):
    """The result, and how many points were proposed after the last evaluation."""
    proposed = []
    opened = Evaluator.open

    def counting(evaluator, points, allowance):
        proposed.append((len(model.seen), len(points)))
        return opened(evaluator, points, allowance)

    with mock.patch.object(Evaluator, "open", counting):
        result = _solve(model)
    return result, sum(count for seen, count in proposed if seen == len(model.seen))


def _counts_agree(model, result):
    table = result.evaluations
    assert len(model.seen) == result.nfev == len(table) - model.case.known <= model.case.keywords["budget"]
    own = [row for row in table.to_pylist() if row["strategy"] != "added"]
    rows = [[row[name] for name in model.variables] for row in own]
    calls = [[point.get(name) for name in model.variables] for point in model.seen]
    assert sorted(map(_key, rows)) == sorted(map(_key, calls))
    if result.stop == "budget":
        assert result.nfev in (model.case.keywords["budget"], 1)


def _key(values):
    return repr([float(each) + 0 if isinstance(each, int | float) else each for each in values])


def _is_default(case):
    return "algorithms" not in case.keywords


def _points_are_valid(model):
    case = model.case
    guards = {"kept", *["linear", "linear equality", "impossible"] * _is_default(case)} & set(case.constraints)
    for point in model.seen:
        assert model.is_valid(point), point
        assert all(model.meets(point, kind, ROUNDING) for kind in guards), point


def _nothing_is_tried_in_vain(model, result, idle):
    case = model.case
    may_find_more = result.stop == "starved" and "impossible" not in case.constraints
    if _is_default(case) and not may_find_more:
        assert idle <= MOST_IDLE, f"{idle:,} points after the last evaluation; {result.stop}"
    is_discrete = not {"real", "log", "conditional"} & set(case.variables)
    if _is_default(case) and is_discrete and not case.keywords.get("noisy"):
        assert len({_key(each.values()) for each in model.seen}) == len(model.seen), "a point was paid for twice"


def _answer_is_the_best_seen(model, result):
    points = [*model.seen, *model.drawn(model.case.known, 2)]
    if result.failed == result.nfev and "limits" in model.case.extras:  # nothing has shown which are constraints
        return
    on_a_limit = [each for each in points if _is_on_a_limit(model, each)]
    feasible = np.array(
        [seen.values for each in points if (seen := model.judged(each)).is_feasible and each not in on_a_limit]
    )
    assert result.success or not len(feasible)
    if not result.success:
        return
    is_front = model.case.objective == "front"
    for answer in result if is_front else [result]:
        point = answer.params or dict(zip(model.variables, answer.x.tolist(), strict=True))
        seen = model.judged(point)
        assert point in points and (seen.is_feasible or point in on_a_limit)
        assert np.allclose(np.abs(answer.fun), np.abs(seen.values), rtol=1e-12, atol=0)
        if len(feasible):
            assert not (
                (feasible <= seen.values).all(axis=1) & (feasible < np.array(seen.values) - 1e-12).any(axis=1)
            ).any()


def _is_on_a_limit(model, point):
    """Whether the order of a sum could decide if it is feasible."""
    kinds = model.case.constraints
    return any(model.meets(point, each, ROUNDING) != model.meets(point, each, -ROUNDING) for each in kinds)


def _assert_same(one, other):
    assert (one.nfev, one.stop, one.failed) == (other.nfev, other.stop, other.failed)
    assert repr(np.asarray(one.fun).tolist()) == repr(np.asarray(other.fun).tolist())
    assert repr(one.x.tolist()) == repr(other.x.tolist())
    for name in set(one.evaluations.column_names + other.evaluations.column_names) - {"cause"}:
        is_same = repr(one.evaluations[name].to_pylist()) == repr(other.evaluations[name].to_pylist())
        assert is_same, name


# The second ways.


def _interrupted(model):
    model.interrupts = set(model.case.breaks)
    while True:
        with contextlib.suppress(KeyboardInterrupt):
            return _solve(model, checkpoint="run.npz")


def _timed_out(model):
    for _ in model.case.breaks:
        _solve(model, checkpoint="run.npz", time_limit=1e-9)
    return _solve(model, checkpoint="run.npz")


def _in_threads(model):
    with ThreadPoolExecutor(3) as threads:
        return _solve(model, executor=threads)


def _asked_and_told(model):
    """Trials are told in a shuffled order. In a short run, another `Optimizer` takes over now and then."""
    keywords = model.keywords() | ({"checkpoint": "run.npz"} if model.case.keywords["budget"] < 100 else {})
    optimizer, rng = islands.Optimizer(**keywords), np.random.default_rng(0)
    while waiting := optimizer.pending + optimizer.ask(3):
        trial = waiting[rng.integers(len(waiting))]
        optimizer.tell(trial, model.told(trial))
        if len(model.seen) in model.case.breaks and "checkpoint" in keywords:
            optimizer = islands.Optimizer(**keywords)
    assert optimizer.done
    return optimizer.result()


SECOND_WAYS = {
    "interrupted": _interrupted,
    "timed out": _timed_out,
    "threads": _in_threads,
    "asked and told": _asked_and_told,
}
