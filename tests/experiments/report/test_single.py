import numpy as np
import pytest

from experiments.report.single import plot_convergence
from islands import Problem, minimize
from tests.support import BOX, sphere


@pytest.mark.parametrize(("optimum", "label"), [(None, "value"), (0, "error (floored at 1e-08)")])
def test_only_errors_are_floored_by_the_cec_rule(tmp_path, optimum, label):
    problem = Problem(lambda x: 1e-12 * (sphere(x) + 1e-3), BOX, optimum=optimum)
    result = minimize(problem, budget=30, seed=1)
    (axes,) = plot_convergence(problem, result, tmp_path / "plot.png").axes
    assert axes.get_ylabel() == label
    assert axes.lines[0].get_ydata()[-1] == pytest.approx(np.log10(result.fun) if optimum is None else -8)


@pytest.mark.parametrize("offset", [1_000, -5, 0])
def test_values_that_are_close_negative_or_zero_are_drawn(tmp_path, offset):
    problem = Problem(lambda x: offset + np.floor(sphere(x)), BOX)
    (axes,) = plot_convergence(
        problem, minimize(problem, algorithms=["cmaes"], budget=300, seed=1), tmp_path / "plot.png"
    ).axes
    curve = axes.lines[0].get_ydata()
    assert np.isfinite(curve).all()
    assert (curve[-1], axes.get_ylabel()) == ((offset, "value") if offset else (0, "value (floored at 1)"))
