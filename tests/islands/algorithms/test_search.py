"""The contract that every algorithm must keep, and whether each searches as its source does."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy.stats import ks_2samp

import islands
import problems
from islands.algorithms import FOR_FRONTS, REGISTRY
from tests.support import ALGORITHMS, BOX, RIVALS, spheres

OPTIONS = [
    islands.MLA(origin="centroid"),
    islands.MLO(origin="centroid", leaders=2),
    islands.GBUO(origin="centroid"),
    islands.SMO(flocks="ranked", dive="paper", k=3),
    islands.CMAES(diagonal=True),
]


def test_the_registry_holds_the_documented_names():
    specialists = ["bfgs", "kriging", "sprint", "sqp", "steady", "sweep", "blend", "anneal", "gauss-newton"]
    specialists += ["lbfgs", "nes"]
    assert list(REGISTRY) == [*ALGORITHMS, *specialists, *RIVALS]


@pytest.mark.parametrize("algorithm", [*REGISTRY, *FOR_FRONTS, *OPTIONS], ids=str)
def test_contract(algorithm):
    islands.check_algorithm(algorithm)


@dataclass
class Unseeded(islands.GBUO):
    def ask(self):
        return super().ask() * np.random.default_rng().random()


@dataclass
class Unsaveable(islands.GBUO):
    def start(self):
        super().start()
        self.helper = len


@dataclass
class Idle(islands.GBUO):
    def _select(self, points, fitness):
        pass


@pytest.mark.parametrize(
    ("broken", "duty"), [(Unseeded, "a seed repeats"), (Unsaveable, "plain data"), (Idle, "progress")]
)
def test_the_contract_finds_faults(broken, duty):
    with pytest.raises(AssertionError, match=duty):
        islands.check_algorithm(broken)


@pytest.mark.parametrize("population", [1, 2, 3, 4, 5, 6, 7])
@pytest.mark.parametrize("kind", REGISTRY.values())
def test_small_populations_finish_or_are_refused(kind, population):
    minimum = 4 if kind is islands.MLO else kind.minimum_population
    if population < minimum:
        with pytest.raises(ValueError, match=f"population must be at least {minimum}"):
            kind(population)
    else:
        fun = (lambda x: islands.Outcome(residuals=x)) if kind.name == "gauss-newton" else spheres
        result = islands.minimize(fun, BOX, vectorized=True, algorithms=[kind(population)] * 2, budget=999, seed=0)
        assert result.nfev == 999


@pytest.mark.parametrize(
    ("name", "exponents", "rosenbrock"),
    [("mla", {1: -259, 2: -139, 4: -98}, 27.9), ("mlo", {2: -204, 3: -221, 4: -176}, 27.2), ("gbuo", {4: -239}, 26.8)],
)
def test_the_papers_protocol_gives_the_expected_orders_of_magnitude(name, exponents, rosenbrock):
    def best(number):
        return islands.minimize(problems.get(f"classic:f{number}"), algorithms=[name], iterations=1000, seed=1).fun

    for number, exponent in exponents.items():
        assert np.log10(best(number)) == pytest.approx(exponent, abs=6)
    assert best(5) == pytest.approx(rosenbrock, abs=2)
    assert best(9) == 0


def test_smo_under_its_papers_protocol():
    def error(number):
        problem = problems.get(f"smo38:f{number}")
        return islands.minimize(problem, algorithms=["smo"], iterations=3000, seed=1).fun - problem.optimum

    assert error(6) < 1e-6
    assert 20 < error(16) < 150


def test_the_origin_pulls_gbuo_unless_it_is_the_centroid():
    def best(origin):
        moved = problems.get("classic-shifted:f1")
        return islands.minimize(moved, algorithms=[islands.GBUO(origin=origin)], iterations=1000, seed=1).fun

    assert best("zero") > 1e3
    assert best("centroid") < 1e-6


@pytest.mark.slow
def test_cmaes_needs_about_as_many_evaluations_as_the_cma_package():
    import cma

    problem = problems.get("cec2014:f1", 10)
    ours = []
    theirs = []
    for seed in range(1, 8):
        ours.append(islands.minimize(problem, algorithms=["cmaes"], target=100 + 1e-8, seed=seed).nfev)
        options = {"seed": seed, "verbose": -9, "ftarget": 100 + 1e-8, "bounds": [-100, 100]}
        peer = cma.CMAEvolutionStrategy(np.random.default_rng(seed).uniform(-100, 100, 10), 60, options)
        theirs.append(peer.optimize(problem).countevals)
    assert np.median(ours) < 1.3 * np.median(theirs)


def test_smos_dive_variates_are_inverse_gaussian_below_one():
    for mean in (0.5, 1.0):
        running = islands.SMO(dive_mean=mean, dive_shape=5).begin(np.zeros(1), np.ones(1), 9, np.random.default_rng(0))
        theirs = np.random.default_rng(1).wald(mean, 5, 40_000)
        assert ks_2samp(running._inverse_gaussian(20_000), theirs[theirs <= 1]).pvalue > 0.01


def test_cmaes_restarts_with_twice_the_population():
    history = islands.minimize(spheres, BOX, vectorized=True, algorithms=["cmaes"], budget=15_000, seed=0).history
    assert sorted(set(history["population"].to_pylist()))[:3] == [7, 14, 28]


def test_cmaes_is_diagonal_in_high_dimensions():
    weights = np.logspace(0, 4, 200)
    result = islands.minimize(
        lambda x: (x - 1) ** 2 @ weights, [(-5, 5)] * 200, vectorized=True, algorithms=["cmaes"], budget=80_000, seed=0
    )
    assert result.fun < 1e-8
