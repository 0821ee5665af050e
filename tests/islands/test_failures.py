import itertools

import numpy as np
import pytest

from islands import ObjectiveError, minimize
from tests.support import BOX, Recorder, assert_same, sphere, spheres


def my_model():
    raise KeyError("no such valve")


def failing_at(call, misbehave):
    counter = itertools.count(1)
    return Recorder(lambda x: misbehave() if next(counter) == call else sphere(x))


FAULTS = [
    (my_model, "raised KeyError: 'no such valve'"),
    (lambda: None, "returned None"),
    (lambda: "1.5", "returned '1.5'"),
    (lambda: (1.0, 2.0), r"returned \(1.0, 2.0\)"),
    (lambda: 1j, "returned 1j"),
]


@pytest.mark.parametrize(("misbehave", "message"), FAULTS)
@pytest.mark.parametrize("algorithms", [None, ["mla", "smo", "cmaes"]], ids=str)
def test_a_failure_names_the_point_and_carries_the_best_so_far(misbehave, message, algorithms):
    with pytest.raises(ObjectiveError, match=message) as caught:
        minimize(calls := failing_at(500, misbehave), BOX, algorithms=algorithms, seed=0)
    error = caught.value
    assert np.array_equal(error.x, calls.points[-1]) and str(error.x.tolist()) in str(error)
    assert error.result.nfev == len(calls.points) == 500
    assert error.result.fun == min(calls.values[:499]) and not error.result.success
    if misbehave is my_model:
        assert "in my_model" in str(error) and isinstance(error.__cause__, KeyError)


@pytest.mark.parametrize("misbehave", [each for each, _ in FAULTS])
def test_failures_can_be_penalised(misbehave):
    result = minimize(failing_at(500, misbehave), BOX, budget=2000, on_error="penalize", seed=0)
    assert (result.success, result.nfev, result.failed) == (True, 2000, 1)


def test_a_retry_hides_a_passing_fault():
    assert_same(
        minimize(failing_at(50, my_model), BOX, budget=300, retries=1, seed=0),
        minimize(sphere, BOX, budget=300, seed=0),
    )


def test_retries_are_bounded():
    with pytest.raises(ObjectiveError):
        minimize(calls := Recorder(lambda x: my_model()), BOX, retries=3, seed=0)
    assert len(calls.points) == 4


def test_when_every_call_is_penalised_the_message_gives_the_cause():
    result = minimize(lambda x: my_model(), BOX, budget=50, on_error="penalize", seed=0)
    assert not result.success and "no such valve" in result.message


@pytest.mark.parametrize("value", [1, np.float32(1), np.array(1.0), np.array([1.0]), [1], True])
def test_any_one_real_number_will_do(value):
    assert minimize(lambda x: value, BOX, budget=20, seed=0).fun == 1


def test_a_transposed_batch_is_explained():
    with pytest.raises(ObjectiveError, match="transpose of SciPy's"):
        minimize(lambda x: (x**2).sum(axis=0), BOX, vectorized=True, seed=0)


def test_one_bad_row_does_not_cost_its_batch():
    def picky(x):
        return my_model() if (x[..., 0] < 0).any() else spheres(np.atleast_2d(x))

    settings = {"budget": 900, "on_error": "penalize", "seed": 0}
    assert_same(minimize(picky, BOX, vectorized=True, **settings), minimize(picky, BOX, **settings))


def test_a_failing_constraint_is_named():
    with pytest.raises(ObjectiveError, match="constraint 1 raised KeyError"):
        minimize(sphere, BOX, constraints=[lambda x: 0, lambda x: my_model()], seed=0)


def test_the_first_failure_of_each_kind_warns_at_once_and_the_result_keeps_the_causes():
    def cost(x):
        if x[0] > 2:
            raise ValueError(f"no convergence after {x[1]:.3f} s, see /scratch/{abs(hash(x[2])):x}")
        return my_model() if x[0] < -2 else sphere(x)

    settings = {
        "on_error": "penalize",
        "budget": 400,
        "seed": 0,
        "algorithms": ["de", "mla"],
        "keep_evaluations": False,
    }
    with pytest.warns(UserWarning) as caught:
        counts = []
        result = minimize(calls := Recorder(cost), BOX, callback=lambda _: counts.append(len(caught)), **settings)
    assert counts[0] > 0 and len(caught) == 2 and {each.filename for each in caught} == {__file__}
    assert sorted(str(each.message)[:31] for each in caught) == [
        "the objective raised KeyError: ",
        "the objective raised ValueError",
    ]
    above, below = (sum(sign * x[0] > 2 for x in calls.points) for sign in (1, -1))
    assert f"In {above} calls, the objective raised ValueError: no convergence" in result.message
    assert f"In {below} calls, the objective raised KeyError: 'no such valve'" in result.message and result.success


def test_messages_that_always_differ_do_not_hide_another_error():
    words = map("".join, itertools.product("abcdefgh", repeat=3))

    def cost(x):
        raise ValueError(word) if (word := next(words)) != "baa" else TypeError("a typo")

    with pytest.warns(UserWarning) as caught:
        result = minimize(cost, BOX, on_error="penalize", budget=200, algorithms=["de"])
    assert len(caught) == 5 and "In 1 call, the objective raised TypeError: a typo" in result.message


@pytest.mark.filterwarnings("error")
def test_no_warning_is_given_where_an_objective_need_have_no_value():
    assert minimize(lambda x: sphere(x) / int(x[0] < 0), BOX, constraints=lambda x: x[0] + 1, budget=500, seed=0).failed
