"""What a store already holds of a group of runs."""

import json
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Self

from islands.tracking.entries import GROUP_TAG, KEY_TAG, PARAMETERS_TAG, REPLACED_TAG, SEAL_TAG, seal_start


@dataclass(slots=True)
class LoggedRun:
    """Enough of a run in MLflow to tell whether it shows a record, and little enough to keep for a whole campaign."""

    id: str
    artifact_uri: str
    status: str = "RUNNING"
    parameters: int | None = None  # their hash, once they are logged
    has_ending: bool = False  # some of its final values are there
    seal: str | None = None  # all of them are, and its artifacts too
    nfev: int = 0
    end_time: int = 0
    is_deleted: bool = False
    is_replaced: bool = False  # we deleted it, or were about to, in favour of a newer state of the run

    @classmethod
    def of(cls, run: Any) -> Self:
        info, tags, nfev = run.info, run.data.tags, int(run.data.metrics.get("nfev", 0))
        seal = tags.get(SEAL_TAG)
        if PARAMETERS_TAG not in tags and "stop" in tags and info.status != "RUNNING":
            seal = seal_start(tags["stop"], nfev)  # the first release had neither tag, and set the status last
        parameters = our_parameters(run)
        return cls(
            info.run_id, info.artifact_uri, info.status, hash_of(parameters) if parameters else None, "stop" in tags,
            seal, nfev, info.end_time or 0, info.lifecycle_stage != "active", REPLACED_TAG in tags,
        )  # fmt: skip


def our_parameters(run: Any) -> dict[str, str]:
    """Without those that the user has added."""
    try:
        names = set(json.loads(run.data.tags[PARAMETERS_TAG]))
    except (KeyError, TypeError, ValueError):
        return run.data.params
    return {name: value for name, value in run.data.params.items() if name in names}


def hash_of(parameters: Mapping[str, str]) -> int:
    return hash(frozenset(parameters.items()))


def group_filter(group: str, key: str | None = None) -> str:
    """No user's text reaches the filter: the group is hexadecimal, and a key that is not plain is left out."""
    query = f"tags.`{GROUP_TAG}` = '{int(group, 16):032x}'"
    return f"{query} and tags.`{KEY_TAG}` = '{key}'" if key and re.fullmatch(r"[a-z0-9-]+", key) else query


def search(client: Any, experiment_id: str, query: str) -> Iterator[Any]:
    """Deleted runs too, so that they are not logged again."""
    from islands.tracking.mlflow_client import ALL  # MLflow takes seconds to import

    token = None
    while True:
        page = client.search_runs([experiment_id], query, ALL, 1000, page_token=token)
        yield from (run for run in page if KEY_TAG in run.data.tags)
        if not (token := page.token):
            return


def by_key(runs: Iterable[Any]) -> dict[str, LoggedRun]:
    """Of several with one key, the one that stands for the run."""
    best: dict[str, tuple[tuple[Any, ...], LoggedRun]] = {}
    for found in runs:
        key, run = found.data.tags[KEY_TAG], LoggedRun.of(found)
        rank = not run.is_replaced, not run.is_deleted, bool(run.seal), run.nfev, len(found.data.tags), run.id
        if key not in best or rank > best[key][0]:
            best[key] = rank, run
    return {key: run for key, (_, run) in best.items()}
