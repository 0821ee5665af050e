"""Normal numbers in bulk: the very ones that NumPy's SFC64 generator would give, in a third of the time.

The method is Marsaglia and Tsang's ziggurat. NumPy calls its generator through a pointer, and branches on each sign.
"""

import math

import numpy as np

from islands.support.kernels import kernel

try:
    from numba.np.random._constants import fi_double, ki_double, wi_double, ziggurat_nor_inv_r, ziggurat_nor_r

    _FEWEST: float = 400  # numbers, which pay for fetching the generator's state and putting it back
except ImportError:  # Numba does not promise to keep NumPy's tables there
    _FEWEST = math.inf

Array = np.ndarray

_NEW, _WEDGE, _TAIL_LENGTH, _TAIL_HEIGHT = range(4)  # what the next word is for


def standard_normal(rng: np.random.Generator, rows: int, columns: int) -> Array:
    if rows * columns < _FEWEST or type(bits := rng.bit_generator) is not np.random.SFC64:
        return rng.standard_normal((rows, columns))
    out, state = np.empty((rows, columns)), bits.state
    _fill(state["state"]["state"], out.ravel())
    bits.state = state
    return out


@kernel
def _fill(words: Array, out: Array) -> None:
    """Each turn of the loop takes one word of the generator. Nearly all of them give a number at once."""
    a, b, c, counter = words[0], words[1], words[2], words[3]
    filled, waits_for, layer, size, x, beyond = 0, _NEW, np.uint64(0), np.uint64(0), 0.0, 0.0
    while filled < out.size:
        bits = a + b + counter
        a, b = b ^ (b >> np.uint64(11)), c + (c << np.uint64(3))
        c, counter = ((c << np.uint64(24)) | (c >> np.uint64(40))) + bits, counter + np.uint64(1)
        if waits_for == _NEW:
            layer, size = bits & np.uint64(0xFF), (bits >> np.uint64(9)) & np.uint64(2**52 - 1)
            sign = 1 - (np.int64(bits >> np.uint64(7)) & 2)
            x = np.int64(size) * wi_double[layer] * sign
            if size >= ki_double[layer]:
                waits_for = _WEDGE if layer else _TAIL_LENGTH
                continue
        else:
            u = np.int64(bits >> np.uint64(11)) * 2.0**-53
            if waits_for == _WEDGE:
                waits_for, low = _NEW, fi_double[layer]
                if (fi_double[layer - np.uint64(1)] - low) * u + low >= math.exp(-0.5 * x * x):
                    continue
            elif waits_for == _TAIL_LENGTH:
                waits_for, beyond = _TAIL_HEIGHT, -ziggurat_nor_inv_r * math.log1p(-u)
                continue
            elif -2 * math.log1p(-u) > beyond * beyond:
                waits_for, x = _NEW, (ziggurat_nor_r + beyond) * (-1 if size & np.uint64(0x100) else 1)
            else:
                waits_for = _TAIL_LENGTH
                continue
        out[np.uint64(filled)] = x
        filled += 1
    words[0], words[1], words[2], words[3] = a, b, c, counter
