"""Normal numbers in bulk: the very ones that NumPy's SFC64 generator would give, in a third of the time.

The method is Marsaglia and Tsang's ziggurat. NumPy calls its generator through a pointer, and branches on each sign.
"""

import math

import numpy as np

from islands.support.kernels import kernel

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
    bits = rng.bit_generator
    if rows * columns < _FEWEST or type(bits) is not np.random.SFC64:
        return rng.standard_normal((rows, columns))
    out = np.empty((rows, columns))
    state = bits.state
    _fill(state["state"]["state"], out.ravel())
    bits.state = state
    return out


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
        bits = a + b + counter
        a = b ^ (b >> np.uint64(11))
        b = c + (c << np.uint64(3))
        c = ((c << np.uint64(24)) | (c >> np.uint64(40))) + bits
        counter += np.uint64(1)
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
