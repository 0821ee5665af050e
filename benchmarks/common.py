"""What the benchmark scripts share."""

import os
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

os.environ.update(RAY_USAGE_STATS_ENABLED="0", MLFLOW_DISABLE_TELEMETRY="true", OPENBLAS_NUM_THREADS="1")


def pin_to_one_core() -> None:
    """Threads started later, such as pygmo's, inherit the pin."""
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    threadpool_limits(1)


def seconds(action: Callable[[], Any]) -> float:
    start = time.perf_counter()
    action()
    return time.perf_counter() - start


def seconds_per_call(actions: Sequence[Callable[[], Any]], rounds: int = 7, duration: float = 0.01) -> list[float]:
    """Each action's best round, after a warm-up. They take turns, so that a busy moment hits all alike."""

    def repeated(action: Callable[[], Any], calls: int) -> float:
        start = time.perf_counter()
        for _ in range(calls):
            action()
        return (time.perf_counter() - start) / calls

    counts = [max(1, int(duration / min(seconds(action), seconds(action)))) for action in actions]
    return np.min([list(map(repeated, actions, counts)) for _ in range(rounds)], axis=0).tolist()


def geometric_mean(values: Iterable[float]) -> float:
    return float(np.exp(np.mean(np.log(list(values)))))


def in_parallel(function: Callable[..., Any], jobs: Sequence[tuple[Any, ...]]) -> list[Any]:
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        return list(pool.map(function, *zip(*jobs, strict=True), chunksize=2))


def chance_of_lower(ours: Sequence[float], theirs: Sequence[float]) -> float:
    """The chance that one of our errors is below one of theirs. A tie counts half, and below 1e-8 is 0."""
    a, b = (np.where(np.less(errors, 1e-8), 0, np.round(errors, 6)) for errors in (ours, theirs))
    return float(np.mean(a[:, None] < b) + np.mean(a[:, None] == b) / 2)


def print_table(header: Sequence[Any], rows: Iterable[Sequence[Any]]) -> None:
    """As Markdown, to paste into the docs."""
    for row in [header, ["---"] * len(header), *rows]:
        print("| " + " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row) + " |")
    print(flush=True)
