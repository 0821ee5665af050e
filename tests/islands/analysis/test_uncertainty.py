"""Standard errors, against NIST's certified ones and against those of a straight line."""

import contextlib
import json
from pathlib import Path

import numpy as np
import pytest
from numpy import cos, exp, pi, sin

import islands
from islands import Choice, Optimizer, Outcome, Real, minimize
from islands.analysis.data import TooLittleDataError
from tests.support import BOX, Recorder, assert_same, by_hand, in_pieces, sphere

NIST = json.loads(Path(__file__).with_name("nist_regressions.json").read_text("utf-8"))


def peaks(b, x):
    return b[0] * exp(-b[1] * x) + sum(b[i] * exp(-(((x - b[i + 1]) / b[i + 2]) ** 2)) for i in (2, 5))


def cycles(b, x):
    waves = [(12, b[1], b[2]), b[3:6], b[6:]]
    return b[0] + sum(u * cos(2 * pi * x / period) + v * sin(2 * pi * x / period) for period, u, v in waves)


def ratio(b, x):
    count = len(b) // 2 + 1
    return np.polyval(b[:count][::-1], x) / np.polyval([*b[count:][::-1], 1], x)


MODELS = {
    **dict.fromkeys(["Chwirut1", "Chwirut2"], lambda b, x: exp(-b[0] * x) / (b[1] + b[2] * x)),
    **dict.fromkeys(["Gauss1", "Gauss2", "Gauss3"], peaks),
    **dict.fromkeys(["Hahn1", "Kirby2"], ratio),
    **dict.fromkeys(["Lanczos1", "Lanczos2", "Lanczos3"], lambda b, x: b[::2] @ exp(-np.outer(b[1::2], x))),
    "DanWood": lambda b, x: b[0] * x ** b[1],
    "ENSO": cycles,
    "MGH17": lambda b, x: b[0] + b[1] * exp(-x * b[3]) + b[2] * exp(-x * b[4]),
    "Misra1a": lambda b, x: b[0] * (1 - exp(-b[1] * x)),
    "Misra1b": lambda b, x: b[0] * (1 - (1 + b[1] * x / 2) ** -2),
    "Misra1c": lambda b, x: b[0] * (1 - (1 + 2 * b[1] * x) ** -0.5),
    "Misra1d": lambda b, x: b[0] * b[1] * x / (1 + b[1] * x),
    "Nelson": lambda b, x1, x2: b[0] - b[1] * x1 * exp(-b[2] * x2),
    "Roszman1": lambda b, x: b[0] - b[1] * x - np.arctan(b[2] / (x - b[3])) / pi,
}

TIMES = np.linspace(0.25, 24, 15)
SCATTER = np.random.default_rng(0).normal(size=len(TIMES))
DRUG = {"F": (0.05, 1), "V": Real(1, 200, log=True), "ka": (0.5, 5), "ke": (0.01, 0.4)}
LINE = {"level": (-10, 10), "slope": (-10, 10)}


def concentration(p):
    return 100 * p["F"] / p["V"] * p["ka"] / (p["ka"] - p["ke"]) * (exp(-p["ke"] * TIMES) - exp(-p["ka"] * TIMES))


def line(p):
    return Outcome(residuals=p["level"] + p["slope"] * TIMES - (2 + 0.5 * TIMES + SCATTER))


def covariance_of_the_line():
    return np.polyfit(TIMES, 2 + 0.5 * TIMES + SCATTER, 1, cov=True)[1][::-1, ::-1]


@pytest.mark.parametrize("name", sorted(NIST.keys() - {"source"}))
def test_standard_errors_are_the_certified_ones(name):
    # The residuals of Lanczos1 are so small that double precision has only two digits of them.
    data = {key: np.array(list(map(str, each)), np.longdouble) for key, each in NIST[name].items()}
    values, errors, y = data.pop("values").astype(float), data.pop("errors").astype(float), data.pop("y")
    seen = np.log(y) if name == "Nelson" else y
    fun = Recorder(lambda b: Outcome(residuals=(MODELS[name](b.astype(np.longdouble), **data) - seen).astype(float)))
    bounds = np.sort([0.75 * values, 1.3 * values], axis=0).T
    result = minimize(fun, bounds, budget=200 * len(values), seed=1)
    found = result.uncertainty()
    assert len(fun.points) == result.nfev
    assert list(found.values.values()) == pytest.approx(values, rel=1e-3)
    assert list(found.errors.values()) == pytest.approx(errors, rel=5e-4)


@pytest.mark.parametrize("settings", [{}, {"algorithms": ["cmaes", "de"]}, {"parallel": 8}], ids=str)
def test_a_line_has_the_covariance_of_linear_regression(settings):
    found = minimize(line, LINE, budget=3_000, seed=1, **settings).uncertainty()
    expected = covariance_of_the_line()
    assert found.covariance == pytest.approx(expected, rel=1e-4)
    assert found.correlations[0, 1] == pytest.approx(expected[0, 1] / np.sqrt(expected.diagonal().prod()), rel=1e-4)
    assert (found.degrees_of_freedom, found.undetermined, found.notes) == (13, [], [])


def test_a_given_sigma_takes_the_place_of_the_scatter():
    result = minimize(line, LINE, budget=200, seed=1)
    own = result.uncertainty()
    assert result.uncertainty(sigma=2 * own.sigma).errors["slope"] == pytest.approx(2 * own.errors["slope"])


@pytest.mark.parametrize(("scatter", "digits"), [(0.03, 17), (0.03, 6), (0, 17), (0, 6)])
def test_redundant_and_idle_variables_are_named_and_the_others_keep_their_errors(scatter, digits):
    seen = concentration({"F": 0.6, "V": 30, "ka": 1.5, "ke": 0.12}) + scatter * SCATTER

    def misfit(p):
        return Outcome(residuals=[float(f"{each:.{digits}g}") for each in concentration(p)] - seen)

    # Rounding decides where on the flat valley a run ends, and up to one in ten has measured no slopes there.
    answered = []
    for seed in range(8):
        result = minimize(misfit, DRUG | {"idle": (0, 1)}, budget=300, seed=seed)
        with contextlib.suppress(TooLittleDataError):
            answered.append((result, result.uncertainty()))
    assert len(answered) >= 5
    assert all(found.undetermined == [("F", "V"), ("idle",)] for _, found in answered)
    assert all(found.values == result.params for result, found in answered)
    result, found = answered[0]
    assert [found.errors[name] for name in ("F", "V", "idle")] == [np.inf] * 3
    assert np.isnan(found.correlations[0]).all() and found.correlations[2, 2] == pytest.approx(1)
    assert "only F / V" in str(found) and "only F / V" in str(result)
    if scatter:
        reduced = minimize(misfit, DRUG | {"F": (0.6, 0.6)}, budget=300, seed=1).uncertainty()
        assert not reduced.undetermined and found.errors["ka"] == pytest.approx(reduced.errors["ka"], rel=0.01)


def test_a_mirror_image_of_the_fit_does_not_lend_its_errors():
    def misfit(p):
        return line({"level": p["level"], "slope": p["a"] ** 2})

    def told(points):
        optimizer = Optimizer({"level": (-9, 9), "a": (-2, 2)}, budget=100, seed=1)
        for level, a in points:
            point = {"level": level, "a": a}
            optimizer.tell(optimizer.ask()[0], misfit(point), x=point)
        return optimizer.result()

    best = minimize(misfit, {"level": (-9, 9), "a": (0, 2)}, budget=200, seed=1).x
    around = best + 1e-4 * np.random.default_rng(0).normal(size=(12, 2))
    assert told([best, *around]).uncertainty().errors["a"] < 0.1
    with pytest.raises(TooLittleDataError):
        told([best * [1, -1], *around]).uncertainty()


@pytest.mark.parametrize("sign", "*/+-")
def test_it_says_which_combination_is_determined(sign):
    def misfit(p):
        a, b = p["a"], p["b"]
        return line({"level": p["level"], "slope": {"*": a * b, "/": a / b, "+": a + b - 5, "-": a - b + 3}[sign]})

    result = minimize(misfit, {"level": (-9, 9), "a": (0.1, 2), "b": (3, 4)}, budget=200, seed=1)
    assert result.uncertainty().notes[0].endswith(f"but only a {sign} b.")


def test_a_fit_that_a_bound_holds_or_that_has_not_converged_says_so():
    held = minimize(line, LINE | {"slope": (0.6, 1)}, budget=200, seed=1)
    assert "held by the bound of slope" in held.uncertainty().notes[0]
    assert held.uncertainty(line).covariance == pytest.approx(held.uncertainty().covariance, rel=1e-4)
    early = minimize(line, LINE, algorithms="de", budget=40, seed=1)
    assert "has not converged" in early.uncertainty(line).notes[0]


def test_new_evaluations_are_made_only_when_asked_for():
    result = minimize(lambda p: float(np.sum(line(p).residuals ** 2)), LINE, budget=500, seed=1)
    with pytest.raises(ValueError, match=r"Outcome\(residuals="):
        result.uncertainty()
    fun = Recorder(lambda p: line(p).residuals)
    assert result.uncertainty(fun).covariance == pytest.approx(covariance_of_the_line(), rel=1e-4)
    assert len(fun.points) == 1 + 8 * 2
    with pytest.raises(ValueError, match="must return residuals"):
        minimize(sphere, BOX, budget=50, seed=1).uncertainty(sphere)


def test_it_declines_when_the_evaluations_do_not_give_the_slopes():
    with pytest.raises(ValueError, match=r"do not give the residuals' slopes.*uncertainty\(fun\)"):
        minimize(line, LINE, algorithms="de", budget=4, seed=1).uncertainty()
    exact = minimize(lambda x: Outcome(residuals=x - 1), BOX, budget=100, seed=1)
    with pytest.raises(ValueError, match="give `sigma`"):
        exact.uncertainty()
    assert list(exact.uncertainty(sigma=0.1).errors.values()) == pytest.approx([0.1] * 3)


def test_other_kinds_of_variable_keep_their_values():
    def misfit(p):
        return line(p | {"slope": p["slope"] * (p["shape"] == "rising")})

    found = minimize(misfit, LINE | {"shape": Choice(["flat", "rising"])}, budget=600, seed=1).uncertainty()
    assert found.covariance == pytest.approx(covariance_of_the_line(), rel=1e-4)


def test_the_kept_residuals_are_few_and_right_and_survive_interruptions(here):
    settings = {"fun": line, "bounds": LINE, "budget": 2_000, "seed": 1}
    result = minimize(**settings)
    kept = [row for row in result.evaluations.to_pylist() if row["residuals"] is not None]
    assert 100 < len(kept) <= 240 and min(row["value"] for row in kept) == result.fun
    assert all(row["residuals"] == line(row).residuals.tolist() for row in kept)
    assert_same(in_pieces("run.npz", **settings), result)
    assert islands.load("run.npz").uncertainty().errors == result.uncertainty().errors
    assert minimize(line, LINE, known=result, budget=5, seed=2).fun <= result.fun


def test_an_optimizer_and_islands_on_ray_have_the_same_errors(ray):
    optimizer = Optimizer(LINE, budget=200, seed=1)
    by_hand(optimizer, line)
    result = minimize(line, LINE, budget=200, seed=1, executor=ray)
    assert optimizer.result().uncertainty().errors == result.uncertainty().errors


def test_a_fit_whose_only_real_variable_is_inactive_can_be_shown(here):
    def misfit(p):
        return islands.Outcome(residuals=np.arange(1, 5) * (1 + p.get("slope", 0)))

    bounds = {"model": islands.Choice(["flat", "line"]), "slope": islands.Real(1, 2, when={"model": "line"})}
    result = islands.minimize(misfit, bounds, budget=20, seed=1)
    assert result.params == {"model": "flat"} and "flat" in str(result)
    assert "the answer has none" in result.report("report.html").read_text("utf-8")
