"""When the portfolio turns to its descent, its surrogate and its sprints, and what that gains."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import problems
from islands import Optimizer, minimize
from tests.support import BOX, by_hand, sphere

TIMES = np.linspace(0, 10, 40)


def decay(p):
    return np.sum((p[0] * np.exp(-p[1] * TIMES) + p[2] - 3 * np.exp(-0.7 * TIMES) - 0.5) ** 2)


def far_funnels(x):
    """Twenty basins at random places, of which the first is the deepest."""
    centres = np.random.default_rng(0).uniform(-4, 4, (20, x.shape[1]))
    return (np.linalg.norm(x[:, None] - centres, axis=2) + np.arange(20) / 50).min(axis=1)


def spent(result):
    return {row["algorithm"]: row["island_nfev"] for row in result.history.to_pylist()}


def purposes(result):
    return [row["reason"].split(",")[0] for row in result.decisions.to_pylist() if row["action"] == "start"]


@pytest.mark.parametrize(
    ("keywords", "first"),
    [
        ({"budget": 150}, "kriging"),
        ({"budget": 900}, "bfgs"),
        ({"budget": 1_300, "bounds": [(-5, 5)] * 12}, "lbfgs"),
        ({"budget": 150, "integrality": [True, False, False]}, "kriging"),
        ({"budget": 900, "grouping": False, "integrality": [True, False, False]}, "bfgs"),
        ({"budget": 900, "grouping": False, "integrality": [True, True, True]}, "lshade"),
        ({"budget": 150, "noisy": True}, "kriging"),
        ({"budget": 900, "noisy": True}, "steady"),
        ({"budget": 150, "constraints": lambda x: x[0]}, "kriging"),
        ({"budget": 900, "constraints": lambda x: x[0]}, "sqp"),
        ({"budget": 300, "bounds": [(-5, 5)] * 201}, "nes"),
    ],
)
def test_the_opening_follows_the_budget_and_the_kind_of_problem(keywords, first):
    result = minimize(sphere, **{"bounds": BOX, "seed": 0, "callback": lambda so_far: True} | keywords)
    assert list(spent(result)) == [first]


def test_a_smooth_problem_reaches_its_target_early_in_an_ample_budget():
    assert minimize(lambda x: sphere(x) + x.sum() ** 2 - 100 / 11, [(-5, 5)] * 10, target=1e-10, seed=0).nfev < 400


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("budget", "reached"), [(200, 1e-6), (3_000, 1e-12)])
def test_a_good_start_is_improved_however_wide_the_bounds(budget, reached, seed):
    assert minimize(decay, [(0, 1e4)] * 3, x0=[2, 1, 0.3], budget=budget, seed=seed).fun < reached


def test_a_start_on_the_bounds_is_left():
    result = minimize(sphere, [(0, 5), (-5, 5), (-5, 5)], x0=[0, 5, -5], budget=1_000, target=1e-12, seed=0)
    assert result.stop == "target" and list(spent(result)) == ["bfgs"]


def test_descents_give_way_to_populations_on_a_function_with_steps():
    result = minimize(lambda x: np.floor(100 * sphere(x)), BOX, budget=1_500, seed=0)
    assert result.fun == 0 and spent(result)["bfgs"] < 0.2 * result.nfev


@pytest.mark.parametrize("elsewhere", [np.nan, 99.0])
def test_a_small_budget_finds_its_way_off_a_plateau_around_the_centre(elsewhere):
    result = minimize(lambda x: sphere(x - 3) if min(x[:2]) > 2 else elsewhere, BOX, budget=300, seed=0)
    assert result.fun < 1e-3


def test_sprints_go_on_only_where_they_end_far_apart():
    settings = {"vectorized": True, "grouping": False, "budget": 60_000, "seed": 0}
    scattered = purposes(minimize(far_funnels, [(-5, 5)] * 6, **settings))
    one_funnel = purposes(minimize(problems.get("classic-shifted:f10", 6), **settings))
    assert scattered.count("sprint") > 3 and "hop" in scattered
    assert one_funnel.count("sprint") == 2 and "hop" not in one_funnel


def test_hops_are_followed_by_one_sprint_that_refines_the_best_point():
    result = minimize(far_funnels, [(-5, 5)] * 6, vectorized=True, grouping=False, budget=60_000, seed=0)
    found = purposes(result)
    assert found.count("refine") == 1 and "hop" not in found[found.index("refine") :]
    assert min(abs(result.fun - bottom) for bottom in (0, 0.02)) < 1e-6  # a third of the seeds miss the deepest basin


def test_descents_go_on_only_while_no_population_beats_them():
    result = minimize(problems.get("classic-shifted:f9", 8), budget=8_000, seed=0)
    found = purposes(result)
    assert "descent" in found[: found.index("wide")] and "descent" not in found[found.index("wide") :]


def test_the_surrogate_soon_builds_on_a_point_that_is_added_meanwhile():
    def two_basins(x):
        return min(sphere(x), 9 * sphere(x + 5) - 9)

    optimizer, known = Optimizer(BOX, budget=300, seed=0), np.full(3, -3.6)
    by_hand(optimizer, two_basins, most=12)
    optimizer.add(known, two_basins(known))
    by_hand(optimizer, two_basins, most=60)
    assert optimizer.result().fun < -8.9


def test_parallel_sets_how_many_points_the_surrogate_proposes():
    optimizer, sizes = Optimizer(BOX, budget=47, parallel=8, seed=0), []
    while trials := optimizer.ask(99):
        sizes.append(len({trial.x.tobytes() for trial in trials}))
        for trial in trials:
            optimizer.tell(trial, sphere(trial.x))
    assert sizes == [8, 8, 8, 8, 8, 7] and optimizer.result().fun < 1e-6


def test_workers_that_would_stand_idle_are_pointed_out(recwarn):
    minimize(sphere, BOX, budget=20, workers=map, parallel=4)
    assert not recwarn
    with pytest.warns(UserWarning, match="set `parallel`"):
        minimize(sphere, BOX, budget=20, workers=map)
    with pytest.warns(UserWarning, match="set `parallel`") as caught, ThreadPoolExecutor(8) as threads:
        minimize(sphere, BOX, budget=400, executor=threads)
    assert len(caught) == 1
