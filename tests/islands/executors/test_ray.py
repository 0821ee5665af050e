"""Islands and evaluations in Ray actors, on one Ray that the module shares."""

import contextlib
import os
import threading
import time
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint

import problems
from islands import MLA, Attempt, ObjectiveError, Strategy, WorkerError, minimize
from islands.executors.hosting import HostedIslands
from tests.support import BOX, PAPER_ALGORITHMS, actors, assert_same, kill, sphere, spheres, wait_for


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"parallel": 16},
        {"algorithms": PAPER_ALGORITHMS},
        {"algorithms": ["lshade", "lsrtde", "cmaes"], "topology": "random", "selection": "tournament", "migrants": 3},
        {"algorithms": ["mla", "smo"] * 4, "topology": "torus", "x0": np.zeros(10)},
    ],
    ids=["portfolio", "parallel", "papers", "strong", "eight islands"],
)
def test_actors_give_the_result_of_this_process(ray, settings):
    problem, settings = problems.get("cec2017:f21", 10), settings | {"budget": 20_000, "seed": 4}
    assert_same(minimize(problem, executor=ray, **settings), minimize(problem, **settings))


@pytest.mark.slow
def test_64_islands_share_two_cpus(ray):
    settings = {
        "algorithms": ["mlo", "lshade"] * 32,
        "budget": 64_000,
        "interval": 16_000,
        "vectorized": True,
        "seed": 0,
    }
    assert_same(minimize(spheres, BOX, executor=ray, **settings), minimize(spheres, BOX, **settings))


@pytest.mark.slow
def test_parallel_islands_stop_at_the_same_point_in_actors_and_on_workers(ray):
    settings = {"parallel": 16, "budget": 3_200, "seed": 0, "callback": lambda so_far: so_far.nit == 5}
    here = minimize(sphere, BOX, **settings)
    for workers in (1, 2):
        assert_same(minimize(sphere, BOX, executor=ray, workers=workers, **settings), here)


@pytest.mark.slow
def test_each_island_has_a_process_of_its_own(ray, tmp_path, monkeypatch):
    monkeypatch.setattr(
        "islands.executors.ray.actor_pool._SECONDS_TO_MOVE", 200
    )  # on a busy machine, actors start late

    def signing(x):
        (tmp_path / str(os.getpid())).touch()
        return spheres(x)

    minimize(signing, BOX, vectorized=True, algorithms=PAPER_ALGORITHMS, budget=2_000, executor=ray)
    assert len({int(path.name) for path in tmp_path.iterdir()} - {os.getpid()}) == 4


@pytest.mark.slow
@pytest.mark.parametrize("workers", [1, 2])
def test_lambdas_closures_args_and_constraints_travel(ray, workers):
    centre = np.array([1.0, 2.0, 3.0])
    problem = lambda x, power: float((np.abs(x - centre) ** power).sum()), BOX, (2,)
    settings = {"constraints": [lambda x: x[0] - 0.5], "budget": 300, "seed": 1}
    assert_same(minimize(*problem, executor=ray, workers=workers, **settings), minimize(*problem, **settings))


@pytest.mark.slow
def test_workers_leave_a_vectorised_search_with_equalities_unchanged(ray):
    on_sphere = NonlinearConstraint(lambda x: (x**2).sum(axis=1), 1, 1)
    settings = {"constraints": on_sphere, "vectorized": True, "budget": 60, "seed": 1}
    assert_same(minimize(spheres, BOX, executor=ray, workers=2, **settings), minimize(spheres, BOX, **settings))


def test_a_module_travels_with_its_sibling_and_its_data(ray, tmp_path, monkeypatch):
    folder = tmp_path / "elsewhere"
    folder.mkdir()
    (folder / "centre.txt").write_text("2.5")
    (folder / "own_helper.py").write_text(
        "from pathlib import Path\nCENTRE = float(Path(__file__).with_name('centre.txt').read_text())"
    )
    (folder / "own_model.py").write_text("import own_helper\ndef cost(x):\n    return (x[0] - own_helper.CENTRE) ** 2")
    monkeypatch.syspath_prepend(folder)
    from own_model import cost

    from islands.executors.ray.bundle import Bundle

    opened = Bundle.of

    def then_gone(content):  # as on a node without the driver's disk
        bundle = opened(content)
        folder.rename(tmp_path / "gone")
        return bundle

    monkeypatch.setattr(Bundle, "of", then_gone)
    assert minimize(cost, [(0, 5)], budget=400, executor=ray).x == pytest.approx([2.5], abs=1e-3)


def test_an_object_that_holds_a_lock_is_refused_with_the_way_out(ray):
    lock = threading.Lock()
    with pytest.raises(ValueError, match=r"cannot be sent to Ray workers.*lock.*executor='local'"):
        minimize(lambda x: lock.locked(), BOX, executor=ray)


@pytest.mark.slow
@pytest.mark.parametrize("workers", [1, 2])
def test_a_failure_in_an_actor_shows_the_users_traceback(ray, workers):
    def fragile(x):
        return 1 / int(x[0] < 4)

    with pytest.raises(ObjectiveError, match=r"(?s)raised ZeroDivisionError.*in fragile") as caught:
        minimize(fragile, BOX, algorithms=["smo"] * 2, seed=0, executor=ray, workers=workers)
    assert caught.value.x[0] >= 4


class Midpoints(Strategy):
    """Reads the whole table, which a new actor must therefore be given."""

    def propose(self, view, rng):
        points = view.evaluations.points
        if len(points) and rng.random() < 0.5:
            return Attempt(points=(points[rng.integers(len(points), size=5)] + view.best_point) / 2)
        return Attempt("de", 500) if view.spent < 20_000 else None


@pytest.mark.parametrize(
    "solver",
    [
        pytest.param({"algorithms": PAPER_ALGORITHMS}, marks=pytest.mark.slow),
        {"parallel": 16},
        pytest.param({"strategies": [Midpoints(), "default"]}, marks=pytest.mark.slow),
    ],
    ids=["papers", "parallel", "own strategy"],
)
def test_killed_actors_leave_no_trace(ray, solver):
    def kill_one(so_far):
        if so_far.nit in (5, 20):
            actors()[0].kill()

    settings = solver | {"vectorized": True, "budget": 40_000, "seed": 2}
    assert_same(minimize(spheres, BOX, executor=ray, callback=kill_one, **settings), minimize(spheres, BOX, **settings))


@pytest.mark.parametrize("solver", [{"algorithms": PAPER_ALGORITHMS}, {"parallel": 16}], ids=["papers", "parallel"])
def test_a_lost_island_is_replayed_from_an_older_state(ray, solver, monkeypatch):
    reports, replayed = [], []
    tell, state_of = HostedIslands.tell, HostedIslands._state_of

    def told(self, job, answer):
        tell(self, job, answer)
        reports.append(answer)
        if answer and answer.state is None and len(reports) > 30 and not replayed:
            replayed.append(0)
            kill(actors())

    def asked(self, island):
        replayed.append(len(self._states[island].orders))
        return state_of(self, island)

    monkeypatch.setattr(HostedIslands, "tell", told), monkeypatch.setattr(HostedIslands, "_state_of", asked)
    problem, settings = problems.get("cec2014:f9", 10), solver | {"budget": 100_000, "seed": 2}
    assert_same(minimize(problem, executor=ray, **settings), minimize(problem, **settings))
    assert max(replayed) > 0 and all(each.state for each in reports[-10:])


def test_an_early_stop_gets_its_populations_by_replay(ray):
    problem, settings = problems.get("cec2014:f9", 10), {"algorithms": PAPER_ALGORITHMS, "target": 930, "seed": 2}
    there, here = minimize(problem, executor=ray, **settings), minimize(problem, **settings)
    assert there.stop == "target" and np.array_equal(there.population, here.population)


@pytest.mark.slow
def test_an_island_that_keeps_dying_is_given_up(ray):
    with pytest.raises(WorkerError, match=r"island 0 lost its worker process .* times in a row"):
        minimize(lambda x: os._exit(1), BOX, algorithms=["mla"], executor=ray)


@pytest.mark.slow
def test_among_islands_that_share_messages_the_one_that_dies_is_named(ray, monkeypatch):
    monkeypatch.setattr("islands.executors.ray.actor_pool._QUICK_JOB", 1e9)

    class Dying(MLA):
        def ask(self):
            if self.spent > 100:
                os._exit(1)
            return super().ask()

    with pytest.raises(WorkerError, match=r"island 5 lost its worker process"):
        minimize(sphere, BOX, algorithms=[MLA(5)] * 5 + [Dying(5)], budget=6_000, interval=120, executor=ray)


def test_quick_islands_of_one_actor_share_messages(ray, monkeypatch):
    from islands.executors.ray.actors import ActorGroup

    sizes, send = [], ActorGroup.send
    monkeypatch.setattr("islands.executors.ray.actor_pool._QUICK_JOB", 1e9)
    monkeypatch.setattr(ActorGroup, "send", lambda self, slot, jobs: sizes.append(len(jobs)) or send(self, slot, jobs))
    settings = {"algorithms": [MLA(5)] * 16, "budget": 1_600, "interval": 160, "seed": 1}
    assert_same(minimize(sphere, BOX, executor=ray, **settings), minimize(sphere, BOX, **settings))
    assert max(sizes) > 1


@pytest.mark.slow
def test_a_call_that_hangs_once_is_retried(ray, tmp_path):
    def hangs_once(x):
        if not Path(tmp_path, "hung").exists():
            Path(tmp_path, "hung").touch()
            time.sleep(600)
        return sphere(x)

    result = minimize(hangs_once, BOX, budget=30, seed=0, executor=ray, timeout=2, retries=1)
    assert_same(result, minimize(sphere, BOX, budget=30, seed=0))


@pytest.mark.slow
def test_a_call_that_always_hangs_is_named(ray):
    with pytest.raises(ObjectiveError, match=r"did not return within 0.3 s at x = \[1.0, 2.0, 3.0\]"):
        minimize(lambda x: time.sleep(600), BOX, x0=[1, 2, 3], executor=ray, timeout=0.3)


@pytest.mark.slow
def test_a_call_that_ends_its_process_can_be_penalised(ray):
    def crashing(x):
        return os._exit(1) if x[0] == 3 else sphere(x)

    result = minimize(
        crashing, BOX, x0=[3, 0, 0], budget=50, seed=0, parallel=2, executor=ray, workers=2, on_error="penalize"
    )
    assert (result.success, result.nfev, result.failed) == (True, 50, 1)


@pytest.mark.slow
def test_asynchronous_islands_spend_one_exact_budget_and_the_fast_ones_more_of_it(ray):
    from islands import MLA

    def slow_on_batches_of_seven(x):
        time.sleep(0.2 * (len(x) == 7))
        return spheres(x)

    result = minimize(
        slow_on_batches_of_seven, BOX, vectorized=True, algorithms=[MLA(7), MLA(8), MLA(8)], budget=20_001,
        asynchronous=True, executor=ray,
    )  # fmt: skip
    spent = {row["island"]: row["island_nfev"] for row in result.history.to_pylist()}
    assert sum(spent.values()) == result.nfev == 20_001
    assert spent[0] < min(spent[1], spent[2])
    assert any(result.migrations["accepted"].to_pylist())


@pytest.mark.slow
def test_a_checkpoint_moves_between_actors_and_this_process(ray, here):
    settings = {"algorithms": PAPER_ALGORITHMS, "vectorized": True, "budget": 20_000, "seed": 2}
    minimize(spheres, BOX, executor=ray, checkpoint="run.npz", callback=lambda so_far: so_far.nit == 9, **settings)
    assert_same(minimize(spheres, BOX, checkpoint="run.npz", **settings), minimize(spheres, BOX, **settings))


@pytest.mark.slow
@pytest.mark.parametrize("fault", [None, ZeroDivisionError, KeyboardInterrupt])
def test_actors_are_released_and_a_running_ray_stays_up(ray, fault):
    from islands.executors.ray.runtime import ray as library

    def end(so_far):
        ours.extend(set(actors()) - before)
        if fault:
            raise fault
        return True

    before, ours = set(actors()), []
    with pytest.raises(fault) if fault else contextlib.nullcontext():
        minimize(sphere, BOX, algorithms=["mla"], executor="ray", callback=end)
    assert ours
    wait_for(lambda: not set(ours) & set(actors()), 30)
    assert library.is_initialized()
