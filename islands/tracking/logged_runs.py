"""Finds the runs of a group that a store already holds."""

import json
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Self

from islands.tracking.entries import CHECKSUM_TAG, GROUP_TAG, KEY_TAG, PARAMETERS_TAG, REPLACED_TAG, checksum_prefix


@dataclass(slots=True)
class LoggedRun:
    """The state of a run in MLflow: enough to compare it with a record, and small enough to keep for a campaign."""

    id: str
    artifact_uri: str
    status: str = "RUNNING"
    parameters: int | None = None  # their hash, once they are logged
    has_final_values: bool = False  # some of its final values are there
    checksum: str | None = None  # all of them are, and its artifacts too
    nfev: int = 0
    end_time: int = 0
    is_deleted: bool = False
    is_replaced: bool = False  # we deleted it, or were about to, in favour of a newer state of the run

    @classmethod
    def of(cls, run: Any) -> Self:
        info = run.info
        tags = run.data.tags
        nfev = int(run.data.metrics.get("nfev", 0))
        checksum = tags.get(CHECKSUM_TAG)
        if PARAMETERS_TAG not in tags and "stop" in tags and info.status != "RUNNING":
            checksum = checksum_prefix(tags["stop"], nfev)  # the first release had neither tag, and set the status last
        parameters = our_parameters(run)
        return cls(
            id=info.run_id,
            artifact_uri=info.artifact_uri,
            status=info.status,
            parameters=hash_of(parameters) if parameters else None,
            has_final_values="stop" in tags,
            checksum=checksum,
            nfev=nfev,
            end_time=info.end_time or 0,
            is_deleted=info.lifecycle_stage != "active",
            is_replaced=REPLACED_TAG in tags,
        )


def our_parameters(run: Any) -> dict[str, str]:
    """A run's parameters, without those that the user has added."""
    try:
        names = set(json.loads(run.data.tags[PARAMETERS_TAG]))
    except (KeyError, TypeError, ValueError):
        return run.data.params
    return {name: value for name, value in run.data.params.items() if name in names}


def hash_of(parameters: Mapping[str, str]) -> int:
    return hash(frozenset(parameters.items()))


def group_filter(group: str, key: str | None = None) -> str:
    """The MLflow filter for a group, or for one run of it.

    No user's text reaches the filter: the group is hexadecimal, and a key that is not plain is left out.
    """
    query = f"tags.`{GROUP_TAG}` = '{int(group, 16):032x}'"
    return f"{query} and tags.`{KEY_TAG}` = '{key}'" if key and re.fullmatch(r"[a-z0-9-]+", key) else query


def search(client: Any, experiment_id: str, query: str) -> Iterator[Any]:
    """Our runs that match the query. Deleted ones are included, so that they are not logged again."""
    from islands.tracking.mlflow_client import ALL  # MLflow takes seconds to import

    token = None
    while True:
        page = client.search_runs([experiment_id], query, ALL, 1000, page_token=token)
        yield from (run for run in page if KEY_TAG in run.data.tags)
        if not (token := page.token):
            return


def by_key(runs: Iterable[Any]) -> dict[str, LoggedRun]:
    """The runs by their keys. Among several with one key, the live and most complete one is taken."""
    best: dict[str, tuple[tuple[Any, ...], LoggedRun]] = {}
    for found in runs:
        key = found.data.tags[KEY_TAG]
        run = LoggedRun.of(found)
        rank = not run.is_replaced, not run.is_deleted, bool(run.checksum), run.nfev, len(found.data.tags), run.id
        if key not in best or rank > best[key][0]:
            best[key] = rank, run
    return {key: run for key, (_, run) in best.items()}
