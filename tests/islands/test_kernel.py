"""The `kernel` decorator, and the disk cache of compiled kernels."""

import gc
import importlib
import os
import sys

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from islands import minimize
from islands.support import kernel_cache, kernels
from islands.support.kernels import clip, greater, kernel, lesser
from problems.cec import _basic, _math
from tests.support import python


@kernel
def selections(a, b, c):
    return lesser(a, b), greater(a, b), clip(a, b, c)


@given(st.floats(), st.floats(), st.floats())
def test_selections_equal_pythons_to_the_sign_of_zero_and_nan(a, b, c):
    assert repr(selections(a, b, c)) == repr((min(a, b), max(a, b), min(max(a, b), c)))


def test_selections_of_whole_numbers_stay_whole():
    assert repr(selections(-3, 2, 1)) == "(-3, 2, 1)"
    assert repr(selections(-3, 2.5, 7)) == "(-3.0, 2.5, 2.5)"


@pytest.mark.parametrize("collects", [True, False])
def test_compiling_leaves_the_garbage_collector_as_it_was(collects):
    @kernel
    def first(x):
        return x[0]

    if collects:
        gc.enable()
    else:
        gc.disable()
    try:
        assert first(np.ones(1)) == 1
        assert gc.isenabled() == collects
    finally:
        gc.enable()


def test_kernels_also_run_uncompiled():
    program = "import islands; print(islands.minimize(sum, [(-1, 1)] * 2, budget=200, seed=1).fun)"
    uncompiled = float(python(program, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}))
    assert uncompiled == pytest.approx(minimize(sum, [(-1, 1)] * 2, budget=200, seed=1).fun)


SOURCES = {
    "cached_options": "import numba\nfrom islands.support.kernel_cache import cached\n"
    "kernel = lambda function: cached(numba.njit(function, locals={'y': numba.float64}), __file__)",
    "cached_constants": "SHIFT, SCALE = 0.5, 1",
    "cached_helper": "import numba\nfrom cached_constants import SHIFT\nshifted = numba.njit(lambda x: x + SHIFT)",
    "cached_kernel": "import cached_constants\nfrom cached_helper import shifted\nfrom cached_options import kernel\n"
    "@kernel\ndef value(x):\n    y = shifted(x) * cached_constants.SCALE\n    return y",
}


@pytest.fixture
def fresh_kernel(tmp_path, monkeypatch):
    """Imports a kernel anew, as another process would."""

    def fresh():
        for name in SOURCES:
            sys.modules.pop(name, None)
        return importlib.import_module("cached_kernel").value

    for name, source in SOURCES.items():
        (tmp_path / f"{name}.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    assert outcome(fresh()) == (1.5, "compiled")
    return fresh


def outcome(function):
    return function(1.0), "loaded" if function.stats.cache_hits else "compiled"


@pytest.mark.parametrize(
    ("name", "old", "new", "expected"),
    [
        ("cached_helper", "x +", "x -", 0.5),
        ("cached_constants", "0.5", "2.5", 3.5),
        ("cached_constants", ", 1", ", 2", 3.0),
        ("cached_options", "float64", "int64", 1),
    ],
)
def test_the_cache_follows_every_source_of_a_kernel(fresh_kernel, tmp_path, name, old, new, expected):
    assert outcome(fresh_kernel()) == (1.5, "loaded")
    (tmp_path / f"{name}.py").write_text(SOURCES[name].replace(old, new))
    assert outcome(fresh_kernel()) == (expected, "compiled")
    assert outcome(fresh_kernel()) == (expected, "loaded")
    assert len(list(tmp_path.glob("__pycache__/*"))) == 1


def test_code_that_was_imported_before_an_edit_is_not_cached_as_the_new_code(fresh_kernel, tmp_path):
    earlier = fresh_kernel()
    (tmp_path / "cached_kernel.py").write_text(SOURCES["cached_kernel"].replace("return y", "return y + 1"))
    assert earlier(1) == 1.5
    assert fresh_kernel()(1) == 2.5


def test_a_damaged_cache_file_is_compiled_again(fresh_kernel, tmp_path):
    (path,) = tmp_path.glob("__pycache__/*")
    whole = path.read_bytes()
    for damaged in (b"", whole[:-100], whole[:2000] + bytes([whole[2000] ^ 1]) + whole[2001:]):
        path.write_bytes(damaged)
        assert outcome(fresh_kernel()) == (1.5, "compiled")
    assert outcome(fresh_kernel()) == (1.5, "loaded")
    path.unlink()
    path.mkdir()  # so that it can be neither read nor written
    assert outcome(fresh_kernel()) == (1.5, "compiled")


@pytest.mark.parametrize("name", ["numba.core.caching.CompileResultCacheImpl", "numba.core.serialize.dumps"])
def test_without_one_of_numbas_internals_a_kernel_is_compiled_each_time(fresh_kernel, tmp_path, monkeypatch, name):
    (path,) = tmp_path.glob("__pycache__/*")
    path.unlink()
    monkeypatch.delattr(name)
    assert outcome(fresh_kernel()) == (1.5, "compiled")
    assert outcome(fresh_kernel()) == (1.5, "compiled")


def test_numbas_undocumented_options_are_used_only_while_it_has_them(monkeypatch):
    assert kernels._SPEED_OPTIONS.items() <= selections.targetoptions.items()
    assert _basic.powers17.targetoptions["_nrt"] is False
    monkeypatch.setitem(kernels._SPEED_OPTIONS, "withdrawn", True)
    monkeypatch.setattr(_math, "CPUTargetOptions", None)
    assert kernel(lambda x: x + 1)(1) == 2
    assert _math.kernel(lambda x: x + 2)(1) == 3


def test_kernels_that_differ_only_in_an_enclosed_value_do_not_share_code():
    def adding(amount):
        return kernel(lambda x: x + amount)

    assert [adding(amount)(1) for amount in (1, 2)] == [2, 3]


def test_each_cpu_has_its_own_cache_file(fresh_kernel, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(type(fresh_kernel().targetctx.codegen()), "magic_tuple", lambda _: ("another", "cpu", ""))
        assert outcome(fresh_kernel()) == (1.5, "compiled")
    assert outcome(fresh_kernel()) == (1.5, "loaded")


@pytest.mark.parametrize(("function", "module"), [(selections, kernels), (_basic.powers17, _math)])
def test_both_kinds_of_kernel_depend_on_the_file_that_compiles_them(function, module):
    assert kernel_cache._file_digest(module.__file__) in function._cache._origin()
