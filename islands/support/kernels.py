"""The `kernel` decorator, which compiles the hot loops with Numba.

Kernels hold plain loops. Slice assignment, sorting and array expressions each cost about a second of compilation, so
they stay in NumPy. A kernel cannot make an array: its caller passes in any that it needs. It uses `lesser`, `greater`
and `clip`, because Numba compiles and links a function of its own for each use of `min` and `max`.
"""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import numba
from numba.extending import lower_builtin, register_jitable, type_callable

from islands.support.kernel_cache import cached

try:
    from numba.core.cpu import CPUTargetOptions
except ImportError:
    CPUTargetOptions = None

Number = TypeVar("Number", int, float)
Function = TypeVar("Function", bound=Callable[..., Any])

# Numba does not document these. They only save time, so any that it no longer has are left out.
_SPEED_OPTIONS = {
    "_nrt": False,  # no counting of references, which would slow both compilation and every call
    "no_cfunc_wrapper": True,  # nothing calls that wrapper
}


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function when it is first called, and keep the compiled code on disk."""
    return _compiled(function, _SPEED_OPTIONS)


def allocating_kernel(function: Callable[..., Any], is_inner: bool = False) -> Any:
    """The same for a function that may make arrays. Only compiled code can call an inner one."""
    return _compiled(function, _SPEED_OPTIONS | {"_nrt": True, "no_cpython_wrapper": is_inner})


def shared(function: Function) -> Function:
    """Let compiled code call a function that Python runs as it is."""
    return register_jitable(error_model="numpy")(function)


def _compiled(function: Callable[..., Any], undocumented: dict[str, bool]) -> Any:
    options = {name: value for name, value in undocumented.items() if hasattr(CPUTargetOptions, name)}
    dispatcher = cached(numba.njit(function, error_model="numpy", **options), __file__)
    if hasattr(dispatcher, "compile"):  # NUMBA_DISABLE_JIT leaves the plain function
        dispatcher.compile = _collector_paused()(dispatcher.compile)
    return dispatcher


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Pause the garbage collector, which would take a tenth of the time of compiling, since that makes many objects."""
    was_enabled = gc.isenabled()
    if was_enabled:  # otherwise another thread may be about to turn it back on
        gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def lesser(a: Number, b: Number) -> Number:
    return min(a, b)


def greater(a: Number, b: Number) -> Number:
    return max(a, b)


def clip(x: float, low: float, high: float) -> float:
    return min(max(x, low), high)


def _compile_as_selections(function: Callable[..., Any], *comparisons: str) -> None:
    """Make a function compile to branch-free selections in kernels.

    Each further argument takes the first one's place if its comparison holds.
    """

    def common_type(context: Any) -> Callable[..., Any]:
        return lambda a, b, c=None: context.unify_types(a, b, c or b)

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = signature.return_type
        compare = builder.fcmp_ordered if isinstance(kind, numba.types.Float) else builder.icmp_signed
        chosen, *others = (context.cast(builder, *each, kind) for each in zip(arguments, signature.args, strict=True))
        for comparison, other in zip(comparisons, others, strict=True):
            chosen = builder.select(compare(comparison, other, chosen), other, chosen)
        return chosen

    type_callable(function)(common_type)
    lower_builtin(function, numba.types.VarArg(numba.types.Number))(lower)


_compile_as_selections(lesser, "<")
_compile_as_selections(greater, ">")
_compile_as_selections(clip, ">", "<")
