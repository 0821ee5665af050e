"""The search by models, on the kinds of costly problem that people have."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import moocore
import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, milp

import problems
from islands import Choice, Integer, Optimizer, Outcome, minimize, pareto
from tests.support import BOX, Recorder, assert_same, by_hand, sphere

BEAM = problems.get("engineering:welded-beam")


def reasons(result, action):
    return [row["reason"] for row in result.decisions.to_pylist() if row["action"] == action]


def on_a_ball(x):
    return Outcome(sphere(x), [x @ x - 1])


def rounds_of(optimizer, fun, width):
    rounds = []
    while trials := optimizer.ask(width):
        rounds.append([tuple(trial.x) for trial in trials])
        for trial in trials:
            optimizer.tell(trial, fun(trial.x))
    return rounds


def test_a_constrained_design_is_solved_in_tens_of_evaluations():
    result = minimize(BEAM, budget=45, seed=1)
    assert result.feasible and result.fun == pytest.approx(BEAM.optimum, rel=1e-3)


def test_outputs_that_are_printed_with_five_digits_cost_little():
    def printed(x):
        return Outcome(float(f"{sphere(x):.4e}"), [float(f"{x @ x:.4e}") - 1])

    assert minimize(printed, BOX, budget=35, seed=1).fun == pytest.approx((3**0.5 - 1) ** 2, rel=1e-3)


def test_integers_and_choices_are_searched_together_with_the_real_variables():
    def design(p):
        cost, strength = {"steel": (1, 1), "wood": (0.5, 0.2), "carbon": (4, 9)}[p["stuff"]]
        return Outcome(cost * p["ribs"] * p["depth"], [20 - strength * p["ribs"] * p["depth"] ** 2])

    bounds = {"stuff": Choice(["steel", "wood", "carbon"]), "ribs": Integer(2, 9), "depth": (0.5, 4)}
    result = minimize(design, bounds, budget=40, seed=1)
    assert result.params == {"stuff": "steel", "ribs": 2, "depth": pytest.approx(10**0.5, rel=1e-3)}


@pytest.mark.parametrize("budget", [20, 2_000])
def test_a_constraint_that_never_binds_changes_nothing(budget):
    plain = minimize(sphere, BOX, budget=budget, seed=1)
    idle = minimize(lambda x: Outcome(sphere(x), [x[0] ** 2 - 100]), BOX, budget=budget, seed=1)
    assert plain.evaluations["value"] == idle.evaluations["value"]


@pytest.mark.parametrize("budget", [60, 600])
def test_a_constraint_that_is_first_broken_late_is_then_followed(budget):
    result = minimize(lambda x: Outcome(sphere(x), [0.01 - sphere(x)]), BOX, budget=budget, seed=1)
    assert not any(result.evaluations["violation"].to_pylist()[:5])
    assert result.feasible and result.fun == pytest.approx(0.01, rel=1e-6)


def test_a_descent_follows_a_thin_feasible_region():
    spring = problems.get("engineering:spring")
    # When a run gets there depends on the processor's rounding, so no single seed is relied on.
    results = [minimize(spring, budget=budget, seed=seed) for seed, budget in enumerate([80, 120, 80, 120])]
    assert all(each.feasible and each.fun == pytest.approx(spring.optimum, rel=1e-2) for each in results)
    assert any("a descent follows the constraints" in reasons(each, "start") for each in results)
    assert min(each.fun for each in results) == pytest.approx(spring.optimum, rel=1e-6)


def test_no_descent_is_wasted_on_outputs_without_slopes():
    def spoil(value):
        return value + 1e-4 * np.sin(1e12 * value)

    result = minimize(lambda x: Outcome(spoil(sphere(x)), [spoil(x @ x - 1)]), BOX, budget=60, seed=1)
    assert set(result.evaluations["algorithm"].to_pylist()) == {"kriging", None}  # that is the test of the slopes


def test_gross_errors_do_not_mislead_the_models():
    def spoiled(seed):
        rng = np.random.default_rng(seed)
        return lambda x: sphere(x) + np.sin(x[0]) + (rng.random() < 0.1) * rng.uniform(5, 50)

    errors = [minimize(spoiled(seed), BOX, budget=40, seed=seed).fun - 0.72442 for seed in range(2)]
    assert max(errors) < 1e-3


@pytest.mark.parametrize("failure", [np.nan, 1e20])
def test_the_search_keeps_away_from_where_the_simulator_fails(failure):
    calls = Recorder(lambda x: failure if x[0] + x[1] < 0 or x[2] > 2 else sphere(x) + np.sin(x[0]))
    result = minimize(calls, BOX, budget=45, seed=1)
    assert result.fun == pytest.approx(0.7244, abs=1e-3)
    assert np.mean(np.less(calls.values[15:], 1e20)) > 0.7


def test_constraints_lead_the_way_while_there_is_no_value():
    def simulate(x):
        return Outcome(x.sum() if sphere(x - 3) <= 0.1 else None, [sphere(x - 3) - 0.1])

    assert minimize(simulate, BOX, budget=25, seed=1).success


def test_more_constraints_than_models_are_all_met():
    normals = np.transpose([np.cos(np.arange(40)), np.sin(np.arange(40))])
    result = minimize(lambda x: Outcome(-x[0], normals @ x - 1), BOX[:2], budget=16, seed=1)
    assert result.feasible and result.fun < -0.99


def test_a_mixture_stays_on_its_equality():
    calls = Recorder(lambda x: np.sum((x - [0.6, 0.3, 0.1]) ** 2))
    result = minimize(calls, [(0, 1)] * 3, constraints=LinearConstraint([1, 1, 1], 1, 1), budget=20, seed=1)
    assert result.fun < 1e-8 and np.sum(calls.points, axis=1) == pytest.approx(1)


@pytest.mark.parametrize("budget", [30, 1_500])
def test_a_linear_equality_on_integers_is_searched_along(budget):
    sizes = np.array([7, 23, 61, 149, 311.0])
    prices = np.array([9, 25, 60, 160, 305.0])
    order = LinearConstraint(sizes, 5003, 5003)
    least = milp(prices, constraints=order, integrality=np.ones(5), bounds=Bounds(0, 200)).fun
    result = minimize(lambda x: prices @ x, [Integer(0, 200)] * 5, constraints=order, budget=budget, seed=0)
    assert (result.stop, result.feasible) == ("budget", True) and result.fun <= 1.01 * least


def test_a_nonlinear_equality_is_left_to_descents():
    result = minimize(sphere, BOX, constraints=NonlinearConstraint(lambda x: x @ x, 1, 1), budget=100, seed=1)
    assert "Surrogate: it cannot follow a nonlinear equality" in reasons(result, "skip")
    assert result.fun == pytest.approx((3**0.5 - 1) ** 2, rel=1e-3)


def test_points_that_a_constraint_holds_back_are_learnt_from():
    guard = NonlinearConstraint(lambda x: x[0] + x[1], -np.inf, 1, keep_feasible=True)
    result = minimize(sphere, BOX, constraints=guard, budget=30, seed=1)
    assert result.nfev == 30 and result.fun == pytest.approx(0.5, abs=0.01)


def test_a_front_is_found_in_tens_of_evaluations():
    problem = problems.get("zdt:f1", 4)
    assert pareto(problem, budget=35, seed=1).hypervolume([1.1, 1.1]) > 0.82


@pytest.mark.parametrize(
    ("fun", "keywords"),
    [
        (on_a_ball, {}),
        (lambda x: -x.sum(), {}),
        (lambda x: [x[0], sphere(x)], {"objectives": 2}),
        (lambda x: np.round(x).sum(), {"integrality": True}),
    ],
    ids=["a constraint", "a corner", "a front", "integers"],
)
def test_every_round_is_full_and_its_points_differ(fun, keywords):
    rounds = rounds_of(Optimizer(BOX, budget=32, parallel=8, seed=1, **keywords), fun, 8)
    assert list(map(len, rounds)) == [8] * 4 and len({x for each in rounds for x in each}) == 32


def test_a_free_worker_gets_a_new_point_at_once():
    rng = np.random.default_rng(0)
    optimizer = Optimizer(BOX, budget=40, parallel=6, asynchronous=True, seed=1)
    straggler, *running = optimizer.ask(6)
    for told in range(39):
        assert len(running) == min(5, 39 - told)
        trial = running.pop(rng.integers(len(running)))
        optimizer.tell(trial, on_a_ball(trial.x))
        running += optimizer.ask(6)
    optimizer.tell(straggler, on_a_ball(straggler.x))
    result = optimizer.result()
    assert optimizer.done and len(result.evaluations.group_by(["x0", "x1", "x2"]).aggregate([])) == 40
    assert result.fun == pytest.approx((3**0.5 - 1) ** 2, rel=0.01)


@pytest.mark.parametrize("keywords", [{"noisy": True}, {"objectives": 2}, {"noisy": True, "objectives": 2}], ids=str)
def test_no_worker_waits_under_noise_or_with_several_objectives(keywords, here):
    rng = np.random.default_rng(0)

    def measured(x):
        values = np.array([sphere(x), sphere(x + 1)]) + rng.normal(0, 0.1, 2) * keywords.get("noisy", 0)
        return values if "objectives" in keywords else values[0]

    settings = {"parallel": 4, "asynchronous": True, "seed": 1, "checkpoint": "run.npz", **keywords}
    optimizer = Optimizer(BOX, budget=40, **settings)
    running = optimizer.ask(4)[1:]  # the first is a straggler
    for _ in range(25):
        assert len(running) == 3
        trial = running.pop(0)
        optimizer.tell(trial, measured(trial.x))
        running += optimizer.ask(4)
    by_hand(optimizer, measured)
    result = optimizer.result()
    assert optimizer.done and result.nfev == 40 and min(map(sphere, np.atleast_2d(result.x))) < 0.5
    assert "noisy" not in keywords or np.isfinite(result.fun_error).all()


@pytest.mark.parametrize(
    ("bounds", "constraints", "count"),
    [
        ([Integer(0, 3)], [], 4),
        ([Integer(0, 2), Choice([1, 5, 2])], [], 9),
        ([Integer(0, 9)] * 2, [LinearConstraint([[1, 1]], ub=2)], 6),
        ([Integer(0, 9)], [NonlinearConstraint(lambda x: x[0] % 3, 0, 0.5, keep_feasible=True)], 4),
    ],
)
@pytest.mark.parametrize("seed", range(3))
def test_free_workers_repeat_no_point_of_a_small_space(bounds, constraints, count, seed):
    rng = np.random.default_rng(seed)
    optimizer = Optimizer(bounds, constraints=constraints, budget=14, parallel=5, asynchronous=True, seed=seed)
    running, seen = [], []
    while running := running + optimizer.ask(5):
        trial = running.pop(rng.integers(len(running)))
        seen.append(tuple(trial.x))
        optimizer.tell(trial, sphere(trial.x))
    assert len(seen) == len(set(seen)) == count
    assert optimizer.done and optimizer.result().stop == "exhausted"


def test_free_workers_do_not_each_prove_that_the_constraints_contradict_each_other():
    impossible = LinearConstraint([[1, 1, 1]], ub=-100)
    result = minimize(pytest.fail, BOX, constraints=impossible, budget=14, parallel=14, asynchronous=True, seed=1)
    assert result.stop == "starved" and result.ncev < 1_000


def test_an_asynchronous_run_goes_on_with_a_budget_that_is_too_large_for_models(here):
    keywords = {"parallel": 4, "asynchronous": True, "seed": 1, "checkpoint": "run.npz"}
    with ThreadPoolExecutor(4) as threads:
        assert minimize(sphere, BOX, budget=20, executor=threads, **keywords).nfev == 20
    result = minimize(sphere, BOX, budget=2_000, **keywords)
    assert result.nfev == len(result.evaluations) == 2_000 and result.fun < 1e-10


@pytest.mark.parametrize("keywords", [{"budget": 13}, {"budget": 13, "parallel": 3}, {"budget": 5_000}], ids=str)
def test_a_run_soon_ends_once_an_equality_has_left_no_new_point(keywords):
    pinned = LinearConstraint([[0, 1]], 1, 1)
    result = minimize(sphere, [Integer(0, 3), (0, 2)], constraints=pinned, seed=1, **keywords)
    assert (
        result.stop == "starved"
        and result.nfev < 50
        and result.ncev < 50_000
        and result.x.tolist() == pytest.approx([1, 1])
    )


def test_it_gives_way_once_it_gains_no_more():
    result = minimize(on_a_ball, BOX, budget=100, seed=1)
    assert any(each.startswith("the models have gained nothing") for each in reasons(result, "end"))
    assert "sqp" in result.history["algorithm"].to_pylist()
    assert result.fun == pytest.approx((3**0.5 - 1) ** 2, rel=1e-9)


def test_the_table_that_is_not_kept_still_feeds_the_models(here):
    kept = minimize(on_a_ball, BOX, budget=14, seed=1)
    lean = minimize(on_a_ball, BOX, budget=14, seed=1, keep_evaluations=False)
    assert lean.evaluations is None and lean.fun == kept.fun
    by_hand(Optimizer(BOX, budget=14, seed=1, checkpoint="run.npz"), on_a_ball, most=9)
    resumed = Optimizer(BOX, budget=14, seed=1, checkpoint="run.npz")
    by_hand(resumed, on_a_ball)
    assert_same(resumed.result(), kept)


def noisy_corner(seed):
    rng = np.random.default_rng(seed)
    return lambda x: Outcome(x.sum() + rng.normal(0, 0.05), [1 - x[0] * x[1] + rng.normal(0, 0.1)])


@pytest.mark.parametrize(("budget", "seeds"), [(70, 3), (3_000, 10)])
def test_a_noisy_constraint_is_called_met_only_on_evidence(budget, seeds):
    results = [minimize(noisy_corner(i), [(0, 4)] * 2, noisy=True, budget=budget, seed=i) for i in range(seeds)]
    feasible = [each for each in results if each.feasible]
    assert len(feasible) >= 2 * seeds / 3
    for each in feasible:
        assert each.x.prod() > 1 and each.x.sum() < 2.3
        assert abs(each.fun - each.x.sum()) < 4 * each.fun_error


def test_replicates_count_by_their_mean():
    optimizer = Optimizer([(0, 1)], noisy=True, budget=20, seed=0)
    for x, values in ((0.2, [0.0, 12.0, 12.4, 12.4]), (0.8, [2.1, 1.9, 2.2, 1.8])):
        for value in values:
            optimizer.add([x], value)
    result = optimizer.result()
    assert (result.x[0], result.fun) == (0.8, pytest.approx(2)) and result.fun_error == pytest.approx(0.0913, abs=1e-4)


@pytest.mark.parametrize(
    "keywords", [{"budget": 64, "parallel": 4}, {"budget": 2_000}, {"budget": 900, "algorithms": ["nsga2", "de"]}]
)
def test_a_noisy_front_has_means_with_their_errors(keywords):
    rng = np.random.default_rng(0)

    def distances(x):
        return np.array([x @ x, (x - 1) @ (x - 1)])

    front = pareto(lambda x: distances(x) + rng.normal(0, 0.1, 2), [(-2, 2)] * 3, noisy=True, seed=1, **keywords)
    true = np.array(list(map(distances, front.x)))
    assert front.nfev == keywords["budget"] and moocore.hypervolume(true, ref=[3.3, 3.3]) > 7.5
    assert abs((front.fun - true).mean()) < 0.05 and np.median(front.fun_error) == pytest.approx(0.05, abs=0.03)


@pytest.mark.slow
def test_scipys_own_blas_is_held_to_one_thread_too():
    code = """
import threadpoolctl, islands
class Watcher(islands.Strategy):
    def propose(self, view, rng):
        if view.spent:
            print({each["num_threads"] for each in threadpoolctl.threadpool_info() if each["user_api"] == "blas"})
islands.minimize(lambda x: x @ x, [(-1, 2)] * 2, budget=5, strategies=[Watcher(), "default"])
"""
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "2"}
    done = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True, timeout=100)
    assert done.stdout.split() == ["{1}"], done.stderr
