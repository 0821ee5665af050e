"""Normal numbers in bulk: the very ones that NumPy's SFC64 generator would give, in a third of the time.

The method is Marsaglia and Tsang's ziggurat. NumPy calls its generator through a pointer, and branches on each sign.
"""

import math
from typing import Any

import numpy as np
from numba.extending import overload

from islands.support.compilable import WORDS, Kind
from islands.support.kernels import kernel, shared

try:
    from numba.np.random._constants import fi_double, ki_double, wi_double, ziggurat_nor_inv_r, ziggurat_nor_r

    _FEWEST: float = 400  # fewer numbers do not pay for fetching the generator's state and putting it back
except ImportError:  # Numba does not promise to keep NumPy's tables there
    _FEWEST = math.inf

Array = np.ndarray

# The steps of the ziggurat method, each of which uses one word of the generator.
_NEW, _WEDGE, _TAIL_LENGTH, _TAIL_HEIGHT = range(4)


def standard_normal(rng: np.random.Generator, rows: int, columns: int) -> Array:
    """A faster `rng.standard_normal((rows, columns))`, which leaves the generator in the same state."""
    if rows * columns < _FEWEST or type(bits := rng.bit_generator) is not np.random.SFC64:
        return rng.standard_normal((rows, columns))
    out = np.empty((rows, columns))
    state = bits.state
    _fill(state["state"]["state"], out.ravel())
    bits.state = state
    return out


def uniform_number(rng: np.random.Generator) -> float:
    """The same as `rng.random()`, which compiled code can call too."""
    return rng.random()


def is_compilable_generator(rng: np.random.Generator) -> bool:
    return type(rng.bit_generator) is np.random.SFC64 and math.isfinite(_FEWEST)


def _words_of(rng: np.random.Generator) -> Array:
    return rng.bit_generator.state["state"]["state"]


def _with_words(words: Array, rng: np.random.Generator) -> np.random.Generator:
    state = rng.bit_generator.state
    state["state"]["state"] = words
    rng.bit_generator.state = state
    return rng


# Compiled code sees an SFC64 generator as its four words.
GENERATOR = Kind(WORDS.numba_type, _words_of, _with_words)


@overload(standard_normal, strict=False)
def _compiled_standard_normal(rng: Any, rows: Any, columns: Any) -> Any:
    def compiled(rng: Array, rows: int, columns: int) -> Array:
        out = np.empty((rows, columns))
        _fill(rng, out.ravel())
        return out

    return compiled


@overload(uniform_number, strict=False)
def _compiled_uniform_number(rng: Any) -> Any:
    def compiled(rng: Array) -> float:
        bits, rng[0], rng[1], rng[2], rng[3] = _next_word(rng[0], rng[1], rng[2], rng[3])
        return np.int64(bits >> np.uint64(11)) * 2.0**-53

    return compiled


@shared
def _next_word(a: Any, b: Any, c: Any, counter: Any) -> tuple[Any, ...]:
    """One step of SFC64: its output, and its next state."""
    bits = a + b + counter
    turned = (c << np.uint64(24)) | (c >> np.uint64(40))
    return bits, b ^ (b >> np.uint64(11)), c + (c << np.uint64(3)), turned + bits, counter + np.uint64(1)


@kernel
def _fill(words: Array, out: Array) -> None:
    """Fill `out` with normal numbers, and advance the generator's state, `words`.

    Each turn of the loop draws one word, and nearly every word gives a number at once.
    """
    a = words[0]
    b = words[1]
    c = words[2]
    counter = words[3]
    filled = 0
    next_step = _NEW
    layer = np.uint64(0)
    size = np.uint64(0)
    x = 0.0
    beyond = 0.0
    while filled < out.size:
        bits, a, b, c, counter = _next_word(a, b, c, counter)
        if next_step == _NEW:
            layer = bits & np.uint64(0xFF)
            size = (bits >> np.uint64(9)) & np.uint64(2**52 - 1)
            sign = 1 - (np.int64(bits >> np.uint64(7)) & 2)  # branch-free, for speed
            x = np.int64(size) * wi_double[layer] * sign
            if size >= ki_double[layer]:
                next_step = _WEDGE if layer else _TAIL_LENGTH
                continue
        else:
            u = np.int64(bits >> np.uint64(11)) * 2.0**-53
            if next_step == _WEDGE:
                next_step = _NEW
                low = fi_double[layer]
                if (fi_double[layer - np.uint64(1)] - low) * u + low >= math.exp(-0.5 * x * x):
                    continue
            elif next_step == _TAIL_LENGTH:
                next_step = _TAIL_HEIGHT
                beyond = -ziggurat_nor_inv_r * math.log1p(-u)
                continue
            elif -2 * math.log1p(-u) > beyond * beyond:
                next_step = _NEW
                x = (ziggurat_nor_r + beyond) * (-1 if size & np.uint64(0x100) else 1)
            else:
                next_step = _TAIL_LENGTH
                continue
        out[np.uint64(filled)] = x
        filled += 1
    words[0] = a
    words[1] = b
    words[2] = c
    words[3] = counter
