"""Elementary functions that LLVM can vectorise, and the decorators that compile the kernels.

Calls into the C library would keep a loop scalar. Only fused multiply-add is allowed of the fast-math options, so NaN
and infinity still propagate.
"""

import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic

from islands.support.kernel_cache import cached

try:
    from numba.core.cpu import CPUTargetOptions
except ImportError:
    CPUTargetOptions = None


def _if_known(**options: bool) -> dict[str, bool]:
    """The ones among these undocumented options that Numba still has. They only save time."""
    return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}


_OPTIONS = {"fastmath": {"contract"}, "error_model": "numpy", **_if_known(no_cfunc_wrapper=True)}
inline = numba.njit(forceinline=True, **_if_known(no_cpython_wrapper=True), **_OPTIONS)


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that makes no array. Without Numba's counting of references, it compiles and runs sooner."""
    return allocating_kernel(function, **_if_known(_nrt=False))


def allocating_kernel(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    """Compile a function that may make arrays."""
    return cached(numba.njit(function, **_OPTIONS, **options), __file__)


# Taylor series, highest power first, each long enough for double precision on its reduced range.
_SINE = tuple((-1) ** k * math.pi ** (2 * k + 1) / math.factorial(2 * k + 1) for k in reversed(range(10)))
_EXP = tuple(1 / math.factorial(k) for k in reversed(range(14)))
_ATANH = tuple(2 / (2 * k + 1) for k in reversed(range(10)))
_LN2_HIGH = 0.6931471803691238  # few enough bits that its product with an exponent is exact
_LN2_LOW = 1.9082149292705877e-10
_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_SHIFTER = 1.5 * 2.0**52  # adding it leaves a small whole number in the low bits
_SHIFTER_BITS = int(np.float64(_SHIFTER).view(np.int64))


def _bit_cast(source: Any, target: Any) -> Any:
    """A function for kernels that reads the bits of one Numba type as another."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], context.get_value_type(target))

    def typed(typing_context: Any, value: Any) -> Any:
        return target(source), generate

    return intrinsic(typed)


_to_bits = _bit_cast(numba.float64, numba.int64)
_from_bits = _bit_cast(numba.int64, numba.float64)


@intrinsic
def _polynomial(typing_context: Any, coefficients: Any, x: Any) -> Any:
    """Horner's rule on even and odd powers apart, which halves the chain of dependent operations."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def multiply_add(a: Any, b: Any, c: Any) -> Any:
            return builder.fadd(builder.fmul(a, b, flags=["contract"]), c, flags=["contract"])

        terms = [builder.extract_value(args[0], k) for k in range(len(coefficients))]
        square = builder.fmul(args[1], args[1])
        odd, even = terms[:2]
        for k in range(2, len(terms), 2):
            odd = multiply_add(odd, square, terms[k])
            even = multiply_add(even, square, terms[k + 1])
        return multiply_add(odd, args[1], even)

    return numba.float64(coefficients, numba.float64), generate


@inline
def sin2pi(t: float) -> float:
    """sin²(πt), which is (1 - cos 2πt) / 2 without its cancellation."""
    r = t - np.rint(t)
    sine = r * _polynomial(_SINE, r * r)
    return sine * sine


@inline
def phase(t: float) -> float:
    """t, unless it is too large to have a fraction: then its last bits stand in for one.

    In C, the rounding of 2πt leaves such a t an arbitrary phase. An exact phase of 0 would be a false minimum.
    """
    return t if abs(t) < 2.0**44 else _from_bits((_to_bits(t) & 0xFFFFF) << 32 | 1023 << 52)


@inline
def sin(x: float) -> float:
    t = x * (1 / math.pi)
    half_turns = np.rint(t)
    r = t - half_turns
    sine = r * _polynomial(_SINE, r * r)
    return sine if half_turns == 2 * np.rint(0.5 * half_turns) else -sine


@inline
def exp(x: float) -> float:
    k = np.rint(x * (1 / math.log(2)))
    r = (x - k * _LN2_HIGH) - k * _LN2_LOW
    value = _polynomial(_EXP, r) * _from_bits((_to_bits(k + _SHIFTER) + 1023) << 52)
    value = np.inf if x > 709 else value
    return 0.0 if x < -708 else value


@inline
def log(x: float) -> float:
    """The natural logarithm, for x >= 0."""
    exponent = (_to_bits(x) - _SQRT_HALF_BITS) >> 52
    mantissa = _from_bits(_to_bits(x) - (exponent << 52))
    s = (mantissa - 1) / (mantissa + 1)
    k = _from_bits(exponent + _SHIFTER_BITS) - _SHIFTER
    value = k * _LN2_HIGH + (k * _LN2_LOW + s * _polynomial(_ATANH, s * s))
    value = value if x < np.inf else x
    return -np.inf if x == 0 else value
