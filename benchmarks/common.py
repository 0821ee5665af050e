"""What the benchmark scripts share."""

import os
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any

import numpy as np


def pin_to_one_core() -> None:
    """Threads started later, such as pygmo's, inherit the pin."""
    from threadpoolctl import threadpool_limits

    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    threadpool_limits(1)


def seconds(action: Callable[[], Any]) -> float:
    start = time.perf_counter()
    action()
    return time.perf_counter() - start


def seconds_per_call(action: Callable[[], Any], rounds: int = 5, duration: float = 0.02) -> float:
    """The best of several timed rounds, after a warm-up."""
    action()
    calls = max(1, int(duration / seconds(action)))
    return min(seconds(lambda: [action() for _ in range(calls)]) for _ in range(rounds)) / calls


def geometric_mean(values: Iterable[float]) -> float:
    return float(np.exp(np.mean(np.log(list(values)))))


def in_parallel(function: Callable[..., Any], jobs: Sequence[tuple[Any, ...]]) -> list[Any]:
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        return list(pool.map(function, *zip(*jobs, strict=True), chunksize=4))


def chance_of_lower(ours: Sequence[float], theirs: Sequence[float]) -> float:
    """The chance that one of our errors is below one of theirs. A tie counts half, and below 1e-8 is 0."""
    a, b = (np.where(np.less(errors, 1e-8), 0, np.round(errors, 6)) for errors in (ours, theirs))
    return float(np.mean(a[:, None] < b) + np.mean(a[:, None] == b) / 2)


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """As Markdown, to paste into the docs."""
    for row in [header, ["---"] * len(header), *rows]:
        print("| " + " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row) + " |")
    print(flush=True)
