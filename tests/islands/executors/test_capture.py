"""Workers see what the caller sees, on Ray and in a pool of processes, and their random draws are distinct."""

import ast
import importlib
import os
import random
import sys
import threading
import uuid
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path, PurePosixPath, PureWindowsPath

import numpy as np
import pytest

from experiments.spec import user_code
from islands import WorkerError, minimize
from islands.executors.capture import scanner
from islands.executors.capture.sources import user_sources
from islands.executors.ray.bundle import Bundle, under
from tests.support import BOX, assert_same, python

pytestmark = pytest.mark.slow

SETTINGS = """
import enum, functools, os, tempfile, threading, types
from dataclasses import dataclass
from pathlib import Path
import numpy as np

GOAL, DATA, TABLE, UNNAMED, NOISE = 0.0, np.zeros(20_000), {"a": 0}, 0, np.random.rand()
GUARDED = types.SimpleNamespace(lock=threading.Lock(), level=0)
AT_IMPORT = os.environ.get("MIRROR_EARLY")
SCRATCH = tempfile.mkdtemp(dir=Path(__file__).parent)
NOTHING = object()
_engine, _is_started = None, False

class Kind(enum.Enum):
    ONE = 1

@dataclass
class Base:
    weight = 0
    @property
    def doubled(self): return 2 * self.weight

class Model(Base): pass

def linear(): return 1
def cubic(): return 3
shape = linear

@functools.lru_cache
def scaled(by=0, marker=NOTHING): return by, marker is NOTHING

def engine():
    global _engine, _is_started
    if not _is_started:
        _engine, _is_started = threading.Lock(), True
    return _engine.locked()

def view():
    return [
        GOAL, DATA.sum(), TABLE, globals()["UN" + str("NAMED")], NOISE, GUARDED.level, AT_IMPORT, Model().doubled,
        shape(), linear(), scaled(), engine(), Kind.ONE, os.environ.get("MIRROR_LATE"), Path("here.txt").read_text(),
    ]

def cost(x, expected, scratch):
    assert repr(view()) == expected, (view(), expected)
    assert SCRATCH != scratch
    return 0.0
"""
NOISY = """
import random
import numpy as np
from scipy.stats import norm
np.random.seed(0)
random.seed(0)
RNG, OLD, PLAIN = np.random.default_rng(0), np.random.RandomState(1), random.Random(2)

def draws(given):
    return [RNG.random(), RNG.spawn(1)[0].random(), OLD.normal(), PLAIN.random(), np.random.rand(), random.random(),
            norm.rvs(), given.random()]
"""


@pytest.fixture(scope="module")
def processes():
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        yield pool


@pytest.fixture(params=["ray", "processes"])
def where(request):
    return {"executor": request.getfixturevalue(request.param), "workers": 2, "parallel": 2}


@pytest.fixture
def module_of(tmp_path, monkeypatch):
    def imported(text):
        (tmp_path / f"{(name := f'own_{uuid.uuid4().hex}')}.py").write_text(text)
        monkeypatch.syspath_prepend(tmp_path)
        return importlib.import_module(name)

    return imported


def test_what_was_set_after_the_import_reaches_the_workers(where, module_of, here, monkeypatch):
    monkeypatch.setenv("MIRROR_EARLY", "early")
    model = module_of(SETTINGS)
    (here / "here.txt").write_text("here")
    model.scaled.__wrapped__.__defaults__ = 7, model.NOTHING
    for value in (3, 0):  # the second run undoes the first, in the same workers
        model.GOAL = model.DATA[0] = model.TABLE["a"] = model.UNNAMED = model.GUARDED.level = model.Base.weight = value
        model.shape = model.cubic if value else model.linear
        monkeypatch.setenv("MIRROR_LATE", "late") if value else monkeypatch.delenv("MIRROR_LATE")
        assert minimize(model.cost, BOX, (repr(model.view()), model.SCRATCH), budget=8, **where).nfev == 8


def test_workers_run_the_code_that_was_imported_even_if_its_file_has_changed(where, module_of):
    model = module_of("GOAL = 1\ndef cost(x): return GOAL + 2")
    Path(model.__file__).write_text("GOAL = 10\ndef cost(x): return GOAL * 20")
    assert minimize(model.cost, BOX, budget=4, **where).fun == 3


def test_what_cannot_reach_the_workers_is_refused_or_named(where, module_of):
    model = module_of("LIMIT, HOOK = 0, None\ndef cost(x): return float(bool(LIMIT) + bool(HOOK))")
    model.LIMIT = threading.Lock()
    with pytest.raises(WorkerError, match=r"\.LIMIT was set to a lock, which cannot be sent.*args"):
        minimize(model.cost, BOX, budget=4, **where)
    model.LIMIT, model.HOOK = 0, threading.Lock()
    with pytest.warns(UserWarning, match=r"\.HOOK holds a lock.*workers lack it"):
        minimize(model.cost, BOX, budget=4, **where)


def test_no_draw_repeats_between_workers_or_runs(where, module_of, tmp_path):
    model, given, enclosed = module_of(NOISY), np.random.default_rng(3), random.Random(4)
    (folder := tmp_path / "draws").mkdir()

    def cost(x, given, run):
        import time

        with (folder / f"{run} {os.getpid()}").open("a") as file:
            print(*model.draws(given), enclosed.random(), file=file)
        deadline = time.monotonic() + 60
        while len(list(folder.glob(f"{run} *"))) < 2 and time.monotonic() < deadline:
            time.sleep(0.01)
        return 0.0

    for run in range(2):
        with pytest.warns(UserWarning, match="random generator that was copied to the workers"):
            minimize(cost, BOX, (given, run), budget=10, algorithms=[{"name": "mla", "population": 10}], **where)
    draws = [each for path in folder.iterdir() for each in path.read_text().split()]
    assert len(list(folder.iterdir())) == 4
    assert len(set(draws)) == len(draws) == 2 * 10 * 9


@pytest.mark.filterwarnings("error")
def test_a_single_worker_draws_what_the_caller_would(ray):
    def noisy(x, rng):
        return float(x @ x) + rng.normal() + np.random.normal()  # noqa: NPY002

    results = []
    for where in ({}, {"executor": ray, "timeout": 60}):
        np.random.seed(5)  # noqa: NPY002
        results.append(minimize(noisy, BOX, (np.random.default_rng(0),), budget=30, seed=0, noisy=True, **where))
    assert_same(*results)


def test_a_pool_keeps_what_its_initializer_sets_and_gets_what_the_main_guard_sets(here):
    program = """
import multiprocessing, islands
OFFSET, SCALE, STATE = 0, 0, {"level": 0}
def set_up(offset):
    global OFFSET
    OFFSET, STATE["level"] = offset, 300
def cost(x): return OFFSET + SCALE + STATE["level"] + LATE
if __name__ == "__main__":
    SCALE, LATE = 20, 4000
    with multiprocessing.get_context("spawn").Pool(1, set_up, (1,)) as pool:
        print(islands.minimize(cost, [(0, 1)], budget=2, algorithms=["mla"], workers=pool.map).fun)
"""
    (here / "program.py").write_text(program)
    assert python("import runpy; runpy.run_path('program.py', run_name='__main__')") == "4321.0\n"


def test_paths_beside_a_module_move_with_it(ray, module_of, tmp_path, monkeypatch):
    model = module_of(
        "from pathlib import Path\nSET = {'file': Path(__file__).with_name('goal.txt'), 'extra': 0}\n"
        "def cost(x): return float(SET['file'].read_text()) + SET['extra']"
    )
    (tmp_path / "goal.txt").write_text("2")
    model.SET["extra"], packed = 1, Bundle.of

    def then_stale(function):  # as on a node with an older copy of the data
        bundle = packed(function)
        (tmp_path / "goal.txt").write_text("100")
        os.utime(tmp_path / "goal.txt", (0, 0))
        return bundle

    monkeypatch.setattr(Bundle, "of", then_stale)
    assert minimize(model.cost, BOX, budget=4, executor=ray, timeout=60).fun == 3


@pytest.mark.parametrize("name", ["experiments", "problems"])
def test_a_users_package_may_have_the_name_of_ours(ray, tmp_path, monkeypatch, name):
    (tmp_path / name).mkdir()
    (tmp_path / name / "__init__.py").touch()
    (tmp_path / name / "own.py").write_text("GOAL = 5")
    (tmp_path / "model.py").write_text(f"import {name}.own\ndef cost(x): return {name}.own.GOAL")
    monkeypatch.setattr(sys, "path", list(sys.path))
    from_the_command = user_code.resolve("model.py:cost", tmp_path)[0]
    assert minimize(from_the_command, BOX, budget=4, executor=ray, timeout=60).fun == 5

    for each in [each for each in sys.modules if each.partition(".")[0] == name]:
        monkeypatch.delitem(sys.modules, each)
    monkeypatch.syspath_prepend(tmp_path)

    def importing(x):
        return importlib.import_module(f"{name}.own").GOAL

    assert minimize(importing, BOX, budget=4, executor=ray, timeout=60).fun == 5


@pytest.mark.parametrize(
    ("root", "path", "copy"),
    [
        (PureWindowsPath(r"D:\Temp\x"), r"C:\Users\me\model.py", r"D:\Temp\x\C_\Users\me\model.py"),
        (PureWindowsPath(r"D:\x"), r"\\server\share\model.py", r"D:\x\_server_share\model.py"),
        (PurePosixPath("/tmp/x"), r"C:\Users\me\model.py", "/tmp/x/C_/Users/me/model.py"),
        (PureWindowsPath(r"D:\x"), "/home/me/model.py", r"D:\x\home\me\model.py"),
    ],
)
def test_a_copy_lies_below_its_root_on_any_system(root, path, copy):
    assert str(under(root, path)) == copy


def test_a_package_brings_the_modules_that_are_named_and_no_installed_one(tmp_path, monkeypatch):
    for name in ("own/__init__.py", "own/used.py", "own/unused.py", "vendored/__init__.py", "v-1.dist-info/RECORD"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text("vendored/__init__.py,," if name.endswith("RECORD") else "import vendored")
    monkeypatch.syspath_prepend(tmp_path)
    assert set(user_sources(["own", "used", "__init__"])[0]) == {"own", "own.used"}


def test_only_what_comes_from_a_scratch_folder_is_a_workers_own():
    source = (
        "path = tempfile.mkdtemp()\nOUT = Path(path, 'out')\nDATA = os.path.join('a', 'b')\nLOG = files.OUT / 'log'"
    )
    assert scanner._per_process_names([ast.parse(source)]) - scanner._OF_ONE_PROCESS == {"path", "OUT", "LOG"}


def test_an_installed_objective_gets_the_settings_that_it_names(processes, tmp_path, monkeypatch):
    (folder := tmp_path / "site-packages").mkdir()
    (folder / "installed_model.py").write_text("GOAL = 0\ndef cost(x): return GOAL")
    monkeypatch.syspath_prepend(folder)
    model = importlib.import_module("installed_model")
    model.GOAL = 6
    assert minimize(model.cost, BOX, budget=4, executor=processes, parallel=2).fun == 6
