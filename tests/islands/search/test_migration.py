import numpy as np
import pytest

import problems
from islands import minimize
from islands.evaluation.calls import Answer
from islands.search.island import Island
from islands.search.messages import Order
from islands.search.migration import Migrant, Replacement, Selection
from islands.search.topology import Shape
from tests.support import ALGORITHMS, BOX, PAPER_ALGORITHMS, run_of, spheres


def rng():
    return np.random.default_rng(0)


def run(algorithms, **settings):
    return minimize(spheres, BOX, vectorized=True, algorithms=algorithms, **{"budget": 3000, "seed": 0} | settings)


@pytest.mark.parametrize(
    ("name", "n", "from_first", "count"),
    [
        ("ring", 4, [1], 4),
        ("fully-connected", 4, [1, 2, 3], 12),
        ("star", 4, [1, 2, 3], 6),
        ("torus", 9, [1, 2, 3, 6], 36),
        ("torus", 7, [1, 6], 14),
        ("none", 4, [], 0),
    ],
)
def test_edges(name, n, from_first, count):
    edges = Shape(name).edges(n, rng())
    assert len(edges) == count and [to for source, to in edges if source == 0] == from_first


@pytest.mark.parametrize("n", [1, 2, 3, 7])
@pytest.mark.parametrize("name", [shape.value for shape in Shape])
def test_migrants_follow_the_topology(name, n):
    result = run(ALGORITHMS[:n], topology=name)
    routes = {(row["source"], row["destination"]) for row in result.migrations.to_pylist()}
    assert result.nfev == 3000
    if name == "random" and n > 2:
        assert len(routes) > n and all(source != to for source, to in routes)
    else:
        assert routes == set(Shape(name).edges(n, rng()))


def test_own_edges():
    log = run(PAPER_ALGORITHMS, topology=[(3, 0), [3, 1], (3, 0)], migrants=2).migrations.to_pylist()
    assert [(row["source"], row["destination"]) for row in log if row["epoch"] == 1] == [(3, 0), (3, 0), (3, 1), (3, 1)]


def test_the_defaults_migrate_dozens_of_times():
    result = minimize(problems.get("cec2017:f5", 10), algorithms=PAPER_ALGORITHMS, seed=0)
    assert len(set(result.migrations["epoch"].to_pylist())) == 49
    assert set(result.migrations["accepted"].to_pylist()) == {True, False}
    assert (
        len(result.history) == 200 and result.history["diversity"][0].as_py() > result.history["diversity"][-4].as_py()
    )


def test_an_interval_longer_than_the_run_warns():
    with pytest.warns(UserWarning, match="no migration can happen"):
        assert len(run(["mla", "smo"], interval=3000).migrations) == 0


def report_on(island, order):
    island.take(order)
    while call := island.ask():
        island.tell(Answer(spheres(call.rows)))
    return island.report()


def test_an_elite_that_arrives_by_two_routes_enters_once():
    result = run(["gbuo"] * 3, topology=[(0, 2), (1, 2)], x0=[1, 1, 1], replacement="worst")
    # Every island holds the warm start already, so neither copy enters.
    assert not any(result.migrations["accepted"].to_pylist())

    for name in ALGORITHMS:
        island = Island(run_of(algorithms=[name], budget=1000), 0, [])
        report_on(island, Order(0, 100, 1000, 1000))
        twins = tuple(Migrant(source, np.ones(3), 0.0) for source in (1, 2))
        report = report_on(island, Order(1, 1, 1000, 1000, number=1, migrants=twins))
        assert report.arrivals == ((1, 0.0, True), (2, 0.0, False))


def test_an_accepted_migrant_improves_the_population():
    def mean_of_mla(topology):
        problem = problems.get("classic-shifted:f1", 10)
        result = minimize(problem, algorithms=["cmaes", "mla"], topology=topology, budget=6000, seed=0)
        return result.history["mean"][-1].as_py()

    assert mean_of_mla([(0, 1)]) < mean_of_mla("none") / 10


@pytest.mark.parametrize("name", ALGORITHMS)
def test_one_island_gives_the_same_result_at_any_epoch_length(name):
    first, *others = (run([name], interval=interval, budget=2345) for interval in (7, 500, 2345))
    assert all(np.array_equal(first.x, other.x) for other in others)


def test_selection():
    fitness = np.array([3, np.inf, 1, 2, 9])
    assert Selection.BEST.emigrants(fitness, 2, np.inf, rng).tolist() == [2, 3]
    for policy in (Selection.BEST, Selection.RANDOM):
        assert sorted(policy.emigrants(fitness, 9, np.inf, rng)) == [0, 2, 3, 4]
    winners = Selection.TOURNAMENT.emigrants(fitness, 2, np.inf, rng).tolist()
    assert 2 in winners and len(winners) == 2 and not {1, 4} & set(winners)


def test_replacement():
    x, fitness = np.array([[0.0], [1], [2]]), np.array([1.0, 9, 5])
    assert Replacement.WORST.slot_for(np.array([7.0]), 6, x, fitness, rng) == 1
    assert Replacement.WORST.slot_for(np.array([7.0]), 9, x, fitness, rng) is None
    assert Replacement.WORST.slot_for(np.array([0.0]), 1, x, fitness, rng) is None
    shared = rng()
    assert {Replacement.RANDOM.slot_for(np.array([7.0]), 4, x, fitness, lambda: shared) for _ in range(30)} == {
        None,
        1,
        2,
    }


def test_history_reports_the_members():
    calls = []
    result = minimize(
        lambda x: calls.append(x.copy()) or spheres(x),
        BOX,
        vectorized=True,
        algorithms=[{"name": "smo", "population": 9}],
        budget=9,
        seed=0,
    )
    (row,), (x,) = result.history.to_pylist(), calls
    assert (row["best"], row["mean"]) == pytest.approx((spheres(x).min(), spheres(x).mean()))
    assert row["diversity"] == pytest.approx(np.abs(x - np.median(x, axis=0)).mean())
