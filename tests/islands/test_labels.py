"""Whatever has labels is matched by them, or refused."""

from collections import namedtuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from scipy.optimize import NonlinearConstraint

from islands import ObjectiveError, Optimizer, Outcome, Problem, minimize, pareto


def structured(entries):
    return np.rec.fromarrays(list(entries.values()), names=list(entries))


ONE = {
    "series": pd.Series,
    "named tuple": lambda entries: namedtuple("Row", entries)(**entries),
    "record": lambda entries: structured({name: [each] for name, each in entries.items()})[0],
}
MANY = {
    "frame": pd.DataFrame,
    "arrow": pa.table,
    "structured": structured,
    "named tuples": lambda columns: list(pd.DataFrame(columns).itertuples(index=False)),
    "series": lambda columns: [row for _, row in pd.DataFrame(columns).iterrows()],
}
one = pytest.mark.parametrize("form", ONE.values(), ids=ONE)
many = pytest.mark.parametrize("form", MANY.values(), ids=MANY)
AIMS = {"objectives": ["cost", "output"], "maximize": "output", "budget": 30, "seed": 1, "algorithms": ["nsga2"]}
BOUNDS = {"a": (0, 1), "b": (0, 9)}


def plant(p):
    return {"output": 10 * p["t"], "cost": 100 + p["t"] ** 2}


@one
def test_objectives(form):
    front = pareto(lambda p: form(plant(p)), {"t": (0, 1)}, **AIMS)
    assert front.fun.tolist() == pareto(plant, {"t": (0, 1)}, **AIMS).fun.tolist() and (front.fun[:, 0] >= 100).all()
    problem = Problem(lambda p: form(plant(p)), {"t": (0, 1)}, objectives=["cost", "output"])
    assert problem({"t": 1}).tolist() == [101, 10]


@pytest.mark.parametrize("form", [*MANY.values(), dict, ONE["named tuple"]], ids=[*MANY, "dict", "named columns"])
def test_objectives_of_a_batch(form):
    front = pareto(lambda p: form(plant(p)), {"t": (0, 1)}, vectorized=True, **AIMS)
    assert front.fun.tolist() == pareto(plant, {"t": (0, 1)}, **AIMS).fun.tolist()


def test_case_is_forgiven_a_typo_is_refused_and_other_words_go_by_position():
    def told(value):
        optimizer = Optimizer([(0, 1)], objectives=["cost", "output"], seed=1)
        optimizer.tell(optimizer.ask()[0], value)
        return optimizer.result().fun.tolist()

    assert told(pd.Series({"Output": 2, "COST": 1})) == told(pd.Series([1, 2])) == [[1, 2]]
    with pytest.raises(ValueError, match=r"values named \['outptu', 'cost'\]"):
        told(pd.Series({"outptu": 2, "cost": 1}))
    with pytest.warns(UserWarning, match="read by position"):
        assert told(pd.Series({"f": 1, "g": 2})) == [[1, 2]]


@one
def test_an_outcomes_constraints_and_info(form):
    def simulate(x):
        limits = [("sag", 0.5 - x[0]), ("heat", -7.0)]
        return Outcome(x[0], form(dict(limits if x[0] < 0.6 else limits[::-1])), form({"mass": 3.0}))

    table = minimize(simulate, [(0, 1)], algorithms=["de"], budget=30, seed=1).evaluations.to_pandas()
    assert (table.heat == -7).all() and (table.sag == 0.5 - table.x0).all() and (table.mass == 3).all()


@one
def test_a_constraints_values_and_limits(form):
    def both(x):
        return form({"second": x[1], "first": x[0]})

    limits = NonlinearConstraint(both, pd.Series({"first": 1, "second": 3}), pd.Series({"second": 4, "first": 2}))
    assert minimize(sum, [(0, 5)] * 2, constraints=limits, budget=500, seed=1).x == pytest.approx([1, 3], abs=1e-3)
    assert Problem(sum, [(0, 5)] * 2, constraints=limits).violation([2, 4]) == 0
    limits.fun = lambda x: form({"second": x[1], "third": x[0]})
    with pytest.raises(ObjectiveError, match="other labels than its limits"):
        minimize(sum, [(0, 5)] * 2, constraints=limits, on_error="penalize")


@one
def test_a_point(form):
    point = form({"b": 7.0, "a": 0.5})
    assert minimize(lambda p: 0, BOUNDS, x0=point, budget=1).params == {"a": 0.5, "b": 7}
    assert minimize(sum, pd.DataFrame(BOUNDS, index=["low", "high"]).T, x0=point, budget=1).x.tolist() == [0.5, 7]
    optimizer = Optimizer(BOUNDS, seed=1)
    optimizer.add(point, 1.0)
    assert optimizer.result().params == {"a": 0.5, "b": 7}
    (trial,) = optimizer.ask()
    optimizer.tell(trial, 0.0, x=form({"b": 2.0}))
    assert optimizer.result().params == trial.params | {"b": 2}


@many
def test_several_points(form):
    columns = {"b": [7.0, 8.0], "a": [0.5, 0.25]}
    assert minimize(lambda p: p["a"], BOUNDS, x0=form(columns), budget=2).params == {"a": 0.25, "b": 8}
    known = form(columns | {"value": [-1.0, -2.0]})
    assert minimize(lambda p: 0, BOUNDS, known=known, budget=1).params == {"a": 0.25, "b": 8}


@one
def test_flags_weights_and_references(form):
    result = minimize(lambda p: 0, BOUNDS, integrality=form({"b": True, "a": False}), budget=1, seed=1)
    assert list(map(type, result.params.values())) == [float, int]
    front = pareto(plant, {"t": (0, 1)}, **AIMS | {"maximize": form({"output": True, "cost": False})})
    assert front.maximize == (False, True)
    assert front.pick(form({"output": 1, "cost": 0})).fun[1] == front.fun[:, 1].max()
    assert front.hypervolume(form({"output": 0, "cost": 102})) == front.hypervolume([102, 0]) > 0


def test_a_true_front():
    given = pd.DataFrame({"output": [1.0, 2], "cost": [5.0, 6]})
    problem = Problem(plant, {"t": (0, 1)}, objectives=["cost", "output"], true_front=given)
    assert problem.checked_true_front.tolist() == [[5, 1], [6, 2]]
