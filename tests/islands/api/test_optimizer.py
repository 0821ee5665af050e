"""Ask and tell, in one process and without a file."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import NonlinearConstraint

import problems
from islands import Choice, Integer, ObjectiveError, Optimizer, Outcome, Real, minimize
from tests.support import ALGORITHMS, BOX, assert_same, by_hand, mlflow_runs, sphere

MIXED = {"rate": Real(1e-4, 1, log=True), "teeth": Integer(1, 30), "metal": Choice(["iron", "tin"])}


def gear(p):
    return (np.log10(p["rate"]) + 2) ** 2 + (p["teeth"] - 7) ** 2 + (p["metal"] != "tin")


def simulation(x):
    return Outcome(sphere(x), [x[0], x[1] - 0.5])


def patchy(x):
    return None if x[0] > 3 else np.nan if x[1] > 3 else sphere(x)


CASES = {
    "portfolio": (sphere, BOX, {"budget": 1_500, "parallel": 8}),
    "every algorithm": (sphere, BOX, {"algorithms": ALGORITHMS, "topology": "random", "selection": "tournament"}),
    "iterations": (sphere, BOX, {"algorithms": ["mla", "smo"], "budget": None, "iterations": 3}),
    "warm start": (sphere, BOX, {"x0": [[0, 0, 0], [4, 4, 4]], "maximize": True}),
    "target": (sphere, BOX, {"target": 0.01}),
    "mixed": (gear, MIXED, {"constraints": lambda p: 9 - p["teeth"]}),
    "equality": (sphere, BOX, {"constraints": NonlinearConstraint(lambda x: x @ x, 1, 1), "budget": 200}),
    "outcome": (simulation, BOX, {}),
    "outcome on a ring": (simulation, BOX, {"algorithms": ["lshade", "cmaes"], "constraints": lambda x: x[2]}),
    "failures": (patchy, BOX, {"on_error": "penalize", "retries": 1}),
}


@pytest.mark.parametrize("at_once", [1, 7, 1_000])
@pytest.mark.parametrize("name", CASES)
def test_answers_in_any_order_give_the_result_of_minimize(name, at_once):
    fun, bounds, keywords = CASES[name]
    keywords = {"budget": 700, "seed": 3} | keywords
    optimizer = Optimizer(bounds, **keywords)
    by_hand(optimizer, fun, at_once)
    ours, theirs = optimizer.result(), minimize(fun, bounds, **keywords)
    assert optimizer.done and not optimizer.pending and not optimizer.ask()
    assert_same(ours, theirs, ignoring=["cause"])  # a failure was told, and did not happen in a call
    for field in ("params", "success", "nit", "ncev", "nonfinite", "failed", "violation", "constraint_values"):
        assert repr(ours[field]) == repr(theirs[field]), field


def test_a_problem_may_stand_for_the_bounds():
    problem = problems.get("engineering:spring")
    optimizer = Optimizer(problem, budget=500, seed=0)
    by_hand(optimizer, problem)
    assert optimizer.result().x == pytest.approx(minimize(problem, budget=500, seed=0).x)


def test_trials_run_out_until_the_pending_ones_are_told():
    optimizer = Optimizer(BOX, algorithms=[{"name": "mla", "population": 5}] * 2, budget=100, seed=0)
    trials = optimizer.ask(3) + optimizer.ask(99)
    assert [trial.id for trial in trials] == list(range(10))
    assert (optimizer.ask(), optimizer.pending, optimizer.done) == ([], trials, False)
    for trial in trials:
        optimizer.tell(trial.id, sphere(trial.x))
    assert optimizer.ask()[0].id == 10


def test_a_trial_is_a_copy_in_the_users_terms():
    optimizer = Optimizer(MIXED, seed=0)
    (trial,) = optimizer.ask()
    params, trial.x[0], trial.params["teeth"] = dict(trial.params), -1, -1
    with pytest.warns(UserWarning, match="no possible point, so the value counts for the trial as it was handed out"):
        optimizer.tell(trial, 1.0)
    assert optimizer.result().params == params
    assert type(params["teeth"]) is int and params["metal"] in ("iron", "tin")
    assert Optimizer(BOX).ask()[0].params is None


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", ["x", "params"])
def test_an_edited_trial_is_refused_until_it_is_said_which_point_was_used(form):
    optimizer = Optimizer({"grams": (0, 10), "heat": (0, 1)}, parallel=4, seed=1, algorithms=["de"])
    first, second, third = pickle.loads(pickle.dumps(optimizer.ask(3)))
    heat = first.params["heat"]
    for trial in (first, second):
        getattr(trial, form)[0 if form == "x" else "grams"] = 3.0
    for more in ({}, {"x": {"heat": 0.5}}):
        with pytest.raises(ValueError, match=rf"trial 0 was edited.*is now 3.0.*x=trial.{form}.*tell\(trial.id"):
            optimizer.tell(first, 1.0, **more)
    optimizer.tell(first, 1.0, x=getattr(first, form))
    assert optimizer.result().params == {"grams": 3, "heat": heat}
    optimizer.tell(second.id, 0.0)
    assert optimizer.result().params["grams"] != 3
    third.params["operator"] = third.params.pop("heat")
    optimizer.tell(third, 5.0)


def test_a_run_that_waits_names_its_trials():
    optimizer = Optimizer(BOX, algorithms=["de"], seed=1)
    first, *others = optimizer.ask(13)
    assert optimizer.result().message.startswith("The run waits for trials 0, 1, 2, 3, 4, 5, 6, 7, 8, 9 and 3 more.")
    for trial in others:
        optimizer.tell(trial, 1.0)
    assert optimizer.result().message == f"The run waits for trial {first.id}. Tell its value, or withdraw it."


def test_the_result_counts_each_value_at_once():
    optimizer = Optimizer(BOX, budget=1_000, seed=0)
    assert (optimizer.result().nfev, optimizer.result().success) == (0, False)
    first, second, _ = optimizer.ask(3)
    optimizer.tell(second, 2.0), optimizer.tell(first, 5.0)
    result = optimizer.result()
    assert (result.fun, result.x.tolist(), result.nfev, result.stop) == (2, second.x.tolist(), 2, "running")


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda o: o.tell(0, 1.0, [0, 0]), "trial 0 has been told already"),
        (lambda o: o.tell(2, 1.0, [0, 0]), "unknown trial 2: those handed out are 0 to 1"),
        (lambda o: o.tell(-1, 1.0, [0, 0]), "unknown trial -1"),
        (lambda o: o.tell(np.zeros(3), 1.0), "a trial's id"),
        (lambda o: o.tell(Optimizer(BOX, seed=9).ask(2)[1], 1.0, [0, 0]), "comes from another run"),
        (lambda o: o.tell(1, [1.0, 2.0]), r"trial 1 was given \[1.0, 2.0\] instead of one real number"),
        (lambda o: o.tell(1, "1.5"), "instead of one real number"),
        (lambda o: o.tell(1, 1.0), "has 0 constraint values, but earlier points had 2"),
        (lambda o: o.tell(1, 1.0, [0, 0, 0]), "has 3 constraint values"),
        (lambda o: o.tell(1, 1.0, [True, False]), "must be numbers that hold when <= 0"),
        (lambda o: o.tell(1, Outcome(1.0, [0, 0]), [0, 0]), "constraints twice"),
        (lambda o: o.add([9, 0, 0], 1.0, [0, 0]), "outside"),
        (lambda o: o.add([0, 0], 1.0, [0, 0]), "3"),
        (lambda o: o.add(np.zeros((2, 3)), 1.0, [0, 0]), "must be one point"),
        (lambda o: o.add([0, 0, 0], -9.0), "has 0 constraint values"),
        (lambda o: o.ask(-1), "n must be"),
    ],
)
def test_a_mistake_is_named_and_changes_nothing(here, mistake, message):
    keywords = {"budget": 30, "seed": 0}
    in_memory, on_disk = Optimizer(BOX, **keywords), Optimizer(BOX, checkpoint="lab.npz", **keywords)
    for optimizer in (in_memory, on_disk):
        first, _ = optimizer.ask(2)
        optimizer.tell(first, simulation(first.x))
        stored = (here / "lab.npz").read_bytes()
        with pytest.raises(ValueError, match=message):
            mistake(optimizer)
        assert (here / "lab.npz").read_bytes() == stored
        by_hand(optimizer, simulation)
        assert_same(optimizer.result(), minimize(simulation, BOX, **keywords))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [({"workers": 4}, "it is you who evaluates"), ({"args": ()}, "has no `args`"), ({"buget": 1}, "'budget'")],
)
def test_keywords_that_do_not_apply_are_refused(keywords, message):
    with pytest.raises(TypeError, match=message):
        Optimizer(BOX, **keywords)


def test_a_failure_ranks_last_and_is_counted():
    optimizer = Optimizer(BOX, budget=600, seed=0)
    by_hand(optimizer, lambda x: None if x[0] > 0 else sphere(x))
    result = optimizer.result()
    assert result.success and result.failed > 0 and result.x[0] <= 0


def test_a_failed_trial_is_handed_out_again_while_it_has_retries():
    optimizer = Optimizer(BOX, retries=1, seed=0)
    (first,) = optimizer.ask()
    optimizer.tell(first, None)
    (again,) = optimizer.ask()
    assert again.id != first.id and np.array_equal(again.x, first.x) and optimizer.result().nfev == 0
    optimizer.tell(again, None)
    assert optimizer.result().failed == 1 and not np.array_equal(optimizer.ask()[0].x, first.x)


def test_a_failure_raises_if_asked_to_and_the_trial_stays_pending():
    optimizer = Optimizer(BOX, on_error="stop", seed=0)
    (trial,) = optimizer.ask()
    with pytest.raises(ObjectiveError, match="was told as failed") as caught:
        optimizer.tell(trial, None)
    assert np.array_equal(caught.value.x, trial.x) and optimizer.pending == [trial]


def test_a_constraint_that_raises_can_be_mended_and_asked_again():
    faults = [OSError("licence server is down")]

    def limit(x):
        if faults:
            raise faults.pop()
        return x[0]

    optimizer = Optimizer(BOX, constraints=limit, budget=100, seed=0)
    with pytest.raises(ObjectiveError, match="licence server"):
        optimizer.ask()
    by_hand(optimizer, sphere)
    assert_same(optimizer.result(), minimize(sphere, BOX, constraints=limit, budget=100, seed=0))


def needle(x):
    """The best basin is too narrow to find by chance."""
    return min(sphere(x), -1 + 10 * float(np.abs(x + 3).max()))


@pytest.mark.parametrize("algorithms", [None, ["lshade"], ["smo", "cmaes"]], ids=str)
@pytest.mark.parametrize("after", [0, 200])
def test_the_search_builds_on_an_added_point_that_costs_nothing(algorithms, after):
    optimizer, known = Optimizer(BOX, algorithms=algorithms, budget=3_000, seed=0), np.full(3, -3.05)
    told = by_hand(optimizer, needle, most=after)
    optimizer.add(known, needle(known))
    assert (optimizer.result().fun, optimizer.result().nfev) == (needle(known), told)
    assert told + by_hand(optimizer, needle) == optimizer.result().nfev == 3_000
    assert optimizer.result().fun < needle(known)


def test_an_added_point_is_ranked_by_its_constraints():
    optimizer = Optimizer(MIXED, constraints=lambda p: 9 - p["teeth"])
    optimizer.add({"rate": 0.01, "teeth": 7, "metal": "tin"}, 0.0, constraints=[-1])
    optimizer.add({"rate": 0.01, "teeth": 10, "metal": "tin"}, 1.0, constraints=[2])
    optimizer.add({"rate": 0.01, "teeth": 12, "metal": "iron"}, 26.0, constraints=[0])
    result = optimizer.result()
    assert result.params == {"rate": 0.01, "teeth": 12, "metal": "iron"}
    assert (result.fun, result.constraint_values.tolist()) == (26, [-3, 0])


def test_a_point_may_come_from_pandas():
    table = pd.DataFrame({"metal": ["iron", "tin"], "teeth": [3, 7], "rate": [0.1, 0.01]})
    optimizer = Optimizer(MIXED)
    optimizer.add(table.iloc[1], 0.0)
    assert optimizer.result().params == {"rate": 0.01, "teeth": 7, "metal": "tin"}
    assert minimize(gear, MIXED, x0=table, budget=2).params["teeth"] == 7
    assert minimize(sphere, BOX, x0=pd.Series({"a": 1, "b": 2, "c": 3}), budget=1).x.tolist() == [1, 2, 3]


def test_pickling_points_to_the_checkpoint():
    with pytest.raises(TypeError, match="give it a `checkpoint`"):
        pickle.dumps(Optimizer(BOX))


def test_an_added_point_can_reach_the_target():
    optimizer = Optimizer(BOX, target=0.5)
    optimizer.add([1, 1, 1], 0.0)
    assert (optimizer.ask(), optimizer.done, optimizer.result().stop) == ([], True, "target")


def test_the_callback_sees_each_epoch_and_can_stop_the_run():
    keywords, seen = {"budget": 2_000, "seed": 0}, []
    optimizer = Optimizer(BOX, callback=lambda so_far: seen.append(so_far.nit) or so_far.nit == 4, **keywords)
    by_hand(optimizer, sphere)
    assert seen == [1, 2, 3, 4] and optimizer.done
    assert_same(optimizer.result(), minimize(sphere, BOX, callback=lambda so_far: so_far.nit == 4, **keywords))


def test_no_trials_are_handed_out_after_the_time_limit():
    optimizer = Optimizer(BOX, time_limit=1e-9)
    assert (optimizer.ask(), optimizer.done, optimizer.result().stop) == ([], True, "time")


def test_a_finished_run_reaches_mlflow_once(database):
    keywords = {"budget": 40, "seed": 0, "tracking": database, "checkpoint": "lab.npz"}
    by_hand(Optimizer(BOX, **keywords), sphere)
    result = Optimizer(BOX, **keywords).result()
    (run,) = mlflow_runs(database)
    assert (run.info.status, run.data.metrics["fun"], run.data.metrics["nfev"]) == ("FINISHED", result.fun, 40)
