"""Permutations, subsets and many bits, alone and together with the other features."""

import csv
import io
import itertools
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint

import islands
from islands import Binary, Choice, Integer, Outcome, Permutation, Real, Subset, minimize, pareto
from islands.api.front import chart_in
from islands.support.random_keys import RandomKeys
from tests.support import PAPER_ALGORITHMS, Recorder, assert_same, by_hand, in_pieces

CITIES = 20
ON_A_CIRCLE = np.exp(2j * np.pi * np.random.default_rng(0).permutation(CITIES) / CITIES)
SHORTEST = CITIES * 2 * np.sin(np.pi / CITIES)
TOUR = {"route": Permutation(CITIES)}
MIXED = {
    "order": Permutation(list("abcde")),
    "extras": Subset(["rack", "lamp", "bell", "lock"], size=(1, 2)),
    "speed": Real(0.1, 10, log=True),
    "paint": Choice(["red", "blue"]),
}
BEST = {"order": list("edcba"), "extras": ["bell"], "speed": pytest.approx(2, abs=1e-3), "paint": "blue"}


def length(p):
    places = ON_A_CIRCLE[p["route"]]
    return np.abs(places - np.roll(places, 1)).sum()


def mixed_cost(p):
    inversions = sum(a < b for a, b in itertools.combinations(p["order"], 2))
    return inversions + len({"bell"} ^ set(p["extras"])) + (p["speed"] - 2) ** 2 + (p["paint"] == "red")


def is_valid(p):
    is_listed = p["extras"] == [each for each in MIXED["extras"].items if each in p["extras"]]
    return sorted(p["order"]) == list("abcde") and is_listed and 1 <= len(p["extras"]) <= 2


@given(st.lists(st.floats(-1, 2), min_size=1, max_size=8), st.data())
def test_any_keys_stand_for_a_valid_value_and_their_levels_for_the_same(keys, data):
    least = data.draw(st.integers(0, len(keys)))
    sizes = least, data.draw(st.integers(least, len(keys)))
    order, subset = RandomKeys(0, len(keys), None), RandomKeys(0, len(keys), sizes)
    places, members = (each.levels(np.array([keys])).astype(float) for each in (order, subset))
    assert sorted(places[0]) == list(range(len(keys))) and sizes[0] <= members.sum() <= sizes[1]
    assert (order.levels(places) == places).all() and (subset.levels(members) == members).all()


@pytest.mark.parametrize("keywords", [{}, {"parallel": 8}, {"algorithms": ["anneal"] * 2}], ids=str)
def test_a_tour_is_solved_without_being_told_its_move(keywords):
    result = minimize(length, TOUR, budget=5_000, seed=0, **keywords)
    assert result.fun == pytest.approx(SHORTEST) and result.fun == length(result.params)


def test_an_assignment_is_solved_too():
    wanted = np.random.default_rng(1).permutation(30)
    result = minimize(lambda p: np.abs(p["seats"] - wanted).sum(), {"seats": Permutation(30)}, budget=6_000, seed=0)
    assert result.params["seats"] == wanted.tolist()


@pytest.mark.parametrize("budget", [60, 1_500])
def test_every_call_and_every_row_of_a_mixed_problem_is_valid(budget):
    result = minimize(recorder := Recorder(mixed_cost), MIXED, budget=budget, seed=0)
    assert len(recorder.points) == budget and all(map(is_valid, recorder.points))
    assert result.evaluations.select(list(MIXED)).to_pylist() == recorder.points
    assert result.fun == min(recorder.values) and (budget < 1_000 or result.params == BEST)


@pytest.mark.parametrize("name", PAPER_ALGORITHMS)
def test_the_papers_algorithms_run_on_them_as_islands(name):
    bounds = MIXED | {f"bit{i}": Binary() for i in range(5)}
    result = minimize(recorder := Recorder(mixed_cost), bounds, algorithms=[name] * 2, budget=3_000, seed=0)
    assert all(map(is_valid, recorder.points)) and result.migrations.num_rows
    assert result.fun < np.quantile(recorder.values[:100], 0.05)


def test_a_small_space_is_tried_once_and_then_the_run_ends():
    recorder = Recorder(lambda p: p["order"][0] + sum(p["two"]))
    result = minimize(recorder, {"order": Permutation(4), "two": Subset(4, size=2)}, budget=5_000, seed=0)
    assert result.stop == "exhausted" and len(set(map(str, recorder.points))) == result.nfev == 24 * 6


def best_load(values, weights, limit):
    best = np.zeros(limit + 1)
    for value, weight in zip(values, weights, strict=True):
        best[weight:] = np.maximum(best[weight:], best[:-weight] + value)
    return best[-1]


@pytest.mark.parametrize("way", ["outcome", "function", "linear"])
def test_a_knapsack_is_packed_nearly_perfectly(way):
    values, weights = np.random.default_rng(0).integers(5, 50, (2, 60))

    def excess(p):
        return weights[p["load"]].sum() - 500

    def worth(p):
        return Outcome(values[p["load"]].sum(), [excess(p)] if way == "outcome" else [])

    constraints = {"outcome": (), "function": excess, "linear": LinearConstraint(weights, 0, 500)}[way]
    result = minimize(worth, {"load": Subset(60)}, constraints=constraints, maximize=True, budget=4_000, seed=0)
    assert excess(result.params) <= 0 and result.fun >= 0.98 * best_load(values, weights, 500)


def test_hundreds_of_bits_take_a_few_evaluations_each():
    wanted, weights = np.random.default_rng(0).integers((2, 9), size=(300, 2)).T
    result = minimize(lambda x: (weights + 1) @ (x != wanted), [Binary()] * 300, budget=4_000, seed=0)
    assert result.fun == 0


@pytest.mark.parametrize("count", [40, 250])
def test_many_integers_keep_their_sum(count):
    wanted = np.resize([0, 1, 5, 2, 2], count)
    total = LinearConstraint(np.ones(count), 2 * count, 2 * count)
    recorder = Recorder(lambda x: ((x - wanted) ** 2).sum())
    result = minimize(recorder, [Integer(0, 9)] * count, constraints=total, budget=5_000, seed=0)
    assert set(np.sum(recorder.points, axis=1)) == {2 * count} and result.fun <= count / 4


def test_noise_does_not_hide_a_good_tour():
    rng = np.random.default_rng(0)
    result = minimize(lambda p: length(p) + rng.normal(0, 0.3), TOUR, noisy=True, budget=8_000, seed=0)
    assert length(result.params) < 1.5 * SHORTEST


def test_the_front_of_a_subset_has_the_best_for_each_size():
    worth = np.random.default_rng(0).random(25)

    def goals(p):
        return len(p["some"]), -worth[p["some"]].sum()

    front = pareto(goals, {"some": Subset(25, size=range(1, 11))}, budget=3_000, seed=0)
    assert "AnnealFront" in front.evaluations["strategy"].to_pylist()
    assert np.sort(front.fun[:, 1]) == pytest.approx(-np.sort(worth)[::-1].cumsum()[:10][::-1], rel=0.02)
    assert [goals(each) for each in front.params] == list(map(tuple, front.fun))


def test_a_fronts_csv_file_has_its_lists_as_json():
    front = pareto(lambda p: (len(p["s"]), -len(p["s"])), {"s": Subset(["it's", "é"], size=(1, 2))}, budget=20, seed=0)
    rows = csv.DictReader(io.StringIO(chart_in(front).csv()))
    assert [json.loads(row["s"]) for row in rows] == [each["s"] for each in front.params]


def test_a_vectorised_function_gets_a_row_for_each_point():
    def lengths(p):
        return [length({"route": np.array(each, int)}) for each in p["route"]]

    assert_same(
        minimize(lengths, TOUR, vectorized=True, budget=2_100, seed=0), minimize(length, TOUR, budget=2_100, seed=0)
    )


def test_a_conditional_order_is_left_out_while_inactive():
    bounds = {"sorts": Binary(), "order": Permutation(3, when={"sorts": 1})}
    result = minimize(recorder := Recorder(lambda p: p.get("order", [5])[0]), bounds, budget=99, seed=0)
    assert result.nfev == 7 and {"sorts": 0} in recorder.points and result.evaluations["order"].null_count == 1


def test_x0_and_known_points_are_given_by_their_items(tmp_path):
    start = BEST | {"speed": 2.0}
    assert minimize(mixed_cost, MIXED, x0=start, budget=5, seed=0).params == BEST
    path = tmp_path / "lab.csv"
    path.write_text('order,extras,speed,paint,value\n"E, d, c, b, a","[""bell""]",2,blue,0\n')
    assert minimize(mixed_cost, MIXED, known=path, budget=5, seed=0).params == BEST
    earlier = minimize(mixed_cost, MIXED, budget=900, seed=0)
    assert minimize(mixed_cost, MIXED, known=earlier, budget=5, seed=1).fun <= earlier.fun


def test_a_run_resumes_loads_and_is_told_by_hand_unchanged(tmp_path):
    whole = minimize(mixed_cost, MIXED, budget=700, seed=0)
    assert_same(in_pieces(tmp_path / "run.npz", fun=mixed_cost, bounds=MIXED, budget=700, seed=0), whole)
    loaded = islands.load(tmp_path / "run.npz")
    assert loaded.params == whole.params and loaded.evaluations["order"] == whole.evaluations["order"]
    optimizer = islands.Optimizer(MIXED, budget=700, seed=0)
    assert by_hand(optimizer, mixed_cost) == 700 and optimizer.result().params == whole.params


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Permutation(0), "number of items must be at least 1"),
        (lambda: Permutation("abc"), "a list of items or their number"),
        (lambda: Permutation(["a", "a"]), "has the item 'a' twice"),
        (lambda: Permutation(itertools.count()), "from 1 to 10,000 items"),
        (lambda: Subset(3, size=4), "size of a Subset of 3 items"),
        (lambda: Subset(5, size=(3, 2)), "is above its most"),
        (lambda: Subset(5, size=range(0, 5, 2)), "a step of 1"),
        (lambda: minimize(length, {"a": Permutation(6_000), "b": Subset(6_000)}), "10,000"),
        (lambda: minimize(length, TOUR, x0={"route": list(range(19))}), "lacks 19"),
        (lambda: minimize(mixed_cost, MIXED, x0=BEST | {"speed": 1, "extras": []}), "0 items instead of 1 to 2"),
        (
            lambda: minimize(length, TOUR, constraints=LinearConstraint(np.ones(20), 0, 1)),
            "an order. Write it",
        ),
    ],
)
def test_bad_input_is_refused_with_its_cause(make, message):
    with pytest.raises(ValueError, match=message):
        make()
