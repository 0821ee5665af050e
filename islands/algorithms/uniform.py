"""Uniform numbers in bulk: NumPy's SFC64 generator on many SIMD lanes at once, so that the loop vectorises.

NumPy draws one number at a time, which would be the largest cost of most algorithms here.
"""

import numpy as np

from islands.support.kernels import kernel, lesser

LANES = 128


def seed_lanes(rng: np.random.Generator) -> np.ndarray:
    """A random state for `fill_uniform`: four words for each lane."""
    return rng.bit_generator.random_raw(4 * LANES)


@kernel
def fill_uniform(lanes: np.ndarray, out: np.ndarray) -> None:
    """Fill `out` with uniform numbers in [0, 1), and advance the state in `lanes`."""
    for start in range(0, out.size, LANES):
        block = out[start:]
        for k in range(lesser(LANES, block.size)):
            a = lanes[k]
            b = lanes[LANES + k]
            c = lanes[2 * LANES + k]
            counter = lanes[3 * LANES + k]
            bits = a + b + counter
            lanes[k] = b ^ (b >> np.uint64(11))
            lanes[LANES + k] = c + (c << np.uint64(3))
            lanes[2 * LANES + k] = ((c << np.uint64(24)) | (c >> np.uint64(40))) + bits
            lanes[3 * LANES + k] = counter + np.uint64(1)
            # 52 random bits under the exponent of 1.0 make a number in [1, 2).
            block[k] = np.uint64((bits >> np.uint64(12)) | np.uint64(0x3FF0000000000000)).view(np.float64) - 1.0
