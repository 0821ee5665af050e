"""Reads, restores and reseeds the user's random generators. Exact copies would give every worker the same draws.

The caller's own generator moves on too. A single worker draws what the caller would have drawn.
"""

import hashlib
import pickle
import random
from typing import Any

import numpy as np

KINDS = (np.random.BitGenerator, np.random.RandomState, random.Random)  # a NumPy `Generator` holds the first
GLOBAL = ("numpy", "random")


def global_generator(name: str) -> Any:
    """The generator behind the functions of `np.random`, or of `random`."""
    method: Any = np.random.normal if name == "numpy" else random.random
    return method.__self__


def state_of(generator: Any) -> Any:
    if isinstance(generator, np.random.RandomState):
        return generator.get_state(legacy=False)
    return generator.getstate() if isinstance(generator, random.Random) else generator.__getstate__()


def restore(generator: Any, state: Any) -> None:
    if isinstance(generator, np.random.RandomState):
        generator.set_state(state)
    elif isinstance(generator, random.Random):
        generator.setstate(state)
    else:
        generator.__setstate__(state)


def fingerprint(generator: Any) -> bytes:
    return hashlib.sha256(pickle.dumps(state_of(generator))).digest()


def branch(generator: Any, stream: str) -> None:
    """Move a generator to a state that depends on its present one and on `stream`."""
    seed = int.from_bytes(hashlib.sha256(fingerprint(generator) + stream.encode()).digest())
    if isinstance(generator, random.Random):
        generator.seed(seed)
    elif isinstance(generator, np.random.RandomState):
        kind = getattr(np.random, state_of(generator)["bit_generator"])
        restore(generator, state_of(np.random.RandomState(kind(seed))))
    else:
        restore(generator, state_of(type(generator)(seed)))
