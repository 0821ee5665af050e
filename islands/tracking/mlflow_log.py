"""Writes runs to MLflow so that any step can be repeated: what a crash or an outage cut short is completed, once.

MLflow cannot change a parameter or take back a metric. A run that resumes after its end, or with other settings, is
therefore written anew: in its place in a SQLite store, and elsewhere as a successor to the old one.

A successor keeps the name, notes and tags of the old run, which is tagged `islands.replaced` and deleted. What the user
has deleted is not written again, until `mlflow gc` has removed its last trace.
"""

import sqlite3
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from islands.storage.run_record import RunRecord, Status, read_record, read_records
from islands.tracking import entries, logged_runs
from islands.tracking.campaign_page import CampaignPage, Overview
from islands.tracking.descriptions import DESCRIPTION_TAG, merged
from islands.tracking.destination import Destination
from islands.tracking.entries import CAMPAIGN_KEY, CHECKSUM_TAG, GROUP_TAG, KEY_TAG, REPLACED_TAG, Point, Summary
from islands.tracking.logged_runs import LoggedRun, group_filter, hash_of
from islands.tracking.mlflow_client import is_busy, is_refusal, mlflow, open_client, upload
from islands.tracking.mlflow_experiment import active, find_experiment
from islands.tracking.mlflow_sqlite import SqliteRuns
from islands.tracking.payloads import MLFLOW_STATUS, PayloadLoader, RunPayload, payload_of
from islands.tracking.uri import local_path, sqlite_path

_PARENT_TAG = "mlflow.parentRunId"
_NAME_TAG = "mlflow.runName"


class MlflowLog:
    """Writes the runs of one destination to MLflow. Those that were logged before are found by their keys."""

    def __init__(self, destination: Destination) -> None:
        self.warnings: list[str] = []  # for the user
        self.deleted: set[str] = set()  # the keys of runs that were left out, because the user has deleted them
        self._destination = destination
        self._client = open_client(destination.uri)
        experiment, self._parent = find_experiment(self._client, destination, self.warnings.append)
        self._experiment = experiment.experiment_id
        self._uncertain: set[str] = set()  # the keys of runs whose last write failed half-way
        self._sent: dict[str, set[Point]] = {}  # the metrics of runs that this log has left open
        self._sqlite = SqliteRuns.of(destination.uri, self._experiment, experiment.artifact_location)
        self._runs = self._find()
        self._campaign_page = CampaignPage(self._client, self._experiment, destination)
        if destination.parameters is not None:
            if CAMPAIGN_KEY not in self._runs:
                self._create(CAMPAIGN_KEY, destination.name[-250:], {KEY_TAG: CAMPAIGN_KEY, "kind": "experiment"}, None)
            self._parent = self._runs[CAMPAIGN_KEY].id

    def check(self) -> None:
        """Raise unless the store answers and the experiment takes runs."""
        active(self._client.get_experiment(self._experiment))

    def begin(self) -> None:
        """Mark a campaign's run as running, and describe it in tags: it may grow, and parameters cannot change."""
        with self._writing(CAMPAIGN_KEY) as run:
            if run and not run.is_deleted:
                self._client.update_run(run.id, status="RUNNING")
                about = self._destination.parameters or {}
                self._log(run, [], {}, {key: str(value)[:5000] for key, value in about.items()})

    def show(self, overview: Overview) -> str:
        """Write a campaign's overview, and return the page on which its results open."""
        with self._writing(CAMPAIGN_KEY) as run:
            if not run or run.is_deleted:
                return ""
            return self._campaign_page.write(overview, run.id)

    def progress(self, summary: Summary, nfev: Sequence[int], best: Sequence[float]) -> None:
        """Write the curve so far of a run that is still going."""
        with self._writing(summary["key"]) as run:
            if not self._is_deleted(summary["key"], run) and not (run and _has_passed(run, summary)):
                self._write(summary, entries.curve(summary, nfev, best), {})

    def record(self, key: str, source: Path | bytes | RunRecord) -> None:
        """Write a run that has ended, unless the store is up to date. A `RunRecord` was read from a file."""
        with self._writing(key) as run:
            if self._is_deleted(key, run):
                return
            record = source if isinstance(source, RunRecord) else read_record(source)
            summary = record.summary
            if run and _is_up_to_date(run, summary):
                self._restore_artifacts(run, record)
            elif not (run and _is_newer(run, summary, is_from_file=not isinstance(source, bytes))):
                self._write_whole(record, payload_of(record, key))

    def add_file(self, path: Path, load_payloads: PayloadLoader | None) -> list[RunRecord]:
        """Add a file's new runs all at once, if the store allows that. Return the others, to be given to `record`."""
        records = [] if load_payloads else read_records(path)
        ready = load_payloads() if load_payloads else self._new_payloads(records)
        added = self._add_if_possible([each for each in ready if self._is_new(each.key)])
        if load_payloads and len(added) == len(ready):
            return []
        return [each for each in records or read_records(path) if each.summary["key"] not in added]

    def _is_new(self, key: str) -> bool:
        return key not in self._runs and key not in self._uncertain

    def _new_payloads(self, records: list[RunRecord]) -> list[RunPayload]:
        """The payloads of the new runs among these, if they can go straight into the database."""
        if not self._sqlite:
            return []
        found = []
        for record in records:
            with suppress(Exception):  # it fails again in `record`, and is then reported
                if self._is_new(record.summary["key"]):
                    found.append(payload_of(record))
        return found

    def _add_if_possible(self, payloads: list[RunPayload]) -> set[str]:
        """Add all of these new runs or none, and return the keys of those that were added."""
        try:
            return {each.key for each in payloads} if self._add(payloads) else set()
        except sqlite3.DatabaseError as error:
            if is_busy(error):
                raise
            return set()

    def attach(self, paths: Sequence[Path]) -> None:
        """Add files and folders to the artifacts of a campaign's own run."""
        with self._writing(CAMPAIGN_KEY) as run:
            if run and not run.is_deleted:
                for path in paths:
                    upload(self._client, run.id, run.artifact_uri, path, path.name if path.is_dir() else None)

    def add_report(self, key: str, page: bytes) -> None:
        with self._writing(key) as run:
            if run and not run.is_deleted:
                self._upload(run, {entries.REPORT: page})

    def close(self, status: str) -> None:
        """Give a campaign's own run its status, and mark the runs that are still open as killed."""
        query = f"{group_filter(self._destination.group)} and attributes.status = 'RUNNING'"
        for found in list(logged_runs.search(self._client, self._experiment, query)):
            key = found.data.tags[KEY_TAG]
            run = LoggedRun.of(found)
            with self._writing(key) as known:
                if run.is_deleted or run.is_replaced or known is None:
                    continue
                if known.id != run.id:  # a request to create it was repeated, after its answer was lost
                    self._delete_replaced(run)
                elif key != CAMPAIGN_KEY:
                    self._client.set_terminated(run.id, "KILLED")
        with self._writing(CAMPAIGN_KEY) as campaign:
            if campaign and not campaign.is_deleted:
                self._client.set_terminated(campaign.id, MLFLOW_STATUS[status])

    @contextmanager
    def _writing(self, key: str) -> Iterator[LoggedRun | None]:
        """A block that writes to a run, and is given its state. After a failure, that is read from the store again."""
        if key in self._uncertain:
            self._sent.pop(key, None)
            self._runs |= self._find(key)
            self._uncertain.remove(key)
        try:
            yield self._runs.get(key)
        except Exception:
            self._uncertain.add(key)
            raise

    def _find(self, key: str | None = None) -> dict[str, LoggedRun]:
        if self._sqlite and key is None:
            found = self._sqlite.find(self._destination.group)
            return logged_runs.by_key(run for run in found if KEY_TAG in run.data.tags)
        query = group_filter(self._destination.group, key)
        return logged_runs.by_key(logged_runs.search(self._client, self._experiment, query))

    def _is_deleted(self, key: str, run: LoggedRun | None) -> bool:
        if run and run.is_deleted and not run.is_replaced:
            self.deleted.add(key)
        return key in self.deleted

    def _add(self, payloads: list[RunPayload]) -> bool:
        """Try to write new runs straight into the database, and say whether that was done."""

        def tags(payload: RunPayload) -> dict[str, str]:
            return self._with_group_tags(payload.tags | _final_tags(payload, None) | {CHECKSUM_TAG: payload.checksum})

        added = self._sqlite.add(payloads, tags) if self._sqlite and payloads else None
        for payload, place in zip(payloads, added or (), strict=False):
            self._remember(payload, *place)
        return bool(added)

    def _write_whole(self, record: RunRecord, payload: RunPayload) -> None:
        """Write all of a run that has ended. The checksum comes last, to say that nothing is missing."""
        known = self._runs.get(payload.key)
        if not known and self._add([payload]):
            return
        existing = None
        if known and payload.description:
            existing = self._client.get_run(known.id).data.tags.get(DESCRIPTION_TAG)
        run = self._write(record.summary | {"key": payload.key}, payload.points, _final_tags(payload, existing))
        self._client.set_terminated(run.id, payload.status, payload.end)
        self._upload(run, payload.artifacts)  # after the rest, which is worth having if the artifacts are refused
        self._log(run, [], {}, {CHECKSUM_TAG: payload.checksum})
        self._remember(payload, run.id, run.artifact_uri)

    def _remember(self, payload: RunPayload, run_id: str, artifact_uri: str) -> None:
        self._runs[payload.key] = LoggedRun(
            id=run_id,
            artifact_uri=artifact_uri,
            status=payload.status,
            parameters=hash_of(payload.parameters),
            has_final_values=True,
            checksum=payload.checksum,
            nfev=payload.nfev,
            end_time=payload.end,
        )
        self._sent.pop(payload.key, None)

    def _write(self, summary: Summary, points: list[Point], final_tags: dict[str, str]) -> LoggedRun:
        """Send the metrics that a run lacks, with its parameters and tags. It is created or begun anew if need be."""
        key = summary["key"]
        start, moment = entries.times(summary)
        parameters = entries.parameters(summary)
        tags = entries.tags(summary) | final_tags
        run = self._runs.get(key)
        name = entries.run_name(summary)
        if run and not self._can_continue(key, run, parameters, points, is_final=bool(final_tags)):
            old = self._client.get_run(run.id)
            if self._sqlite and not run.is_replaced and old.info.lifecycle_stage == "active":
                self._clear(self._sqlite, old, start)
                run = LoggedRun(run.id, run.artifact_uri)
                self._runs[key] = run
                self._sent[key] = set()
            else:
                self._delete_replaced(run)
                users_tags = {tag: value for tag, value in old.data.tags.items() if not entries.is_our_tag(tag)}
                run = None
                name = users_tags.pop(_NAME_TAG, name)
                tags = users_tags | tags
        if run is None:  # a new run takes all its tags at once, which is quicker
            run = self._create(key, name, tags, start)
            tags = {}
        elif run.status != "RUNNING":
            self._client.update_run(run.id, status="RUNNING")
        new = [point for point in points if point not in self._sent[key]]
        metrics = [mlflow.entities.Metric(metric, value, moment, step) for metric, value, step in new]
        self._log(run, metrics, parameters, tags and self._with_group_tags(tags))
        run.status = "RUNNING"
        run.parameters = hash_of(parameters)
        self._sent[key].update(new)
        return run

    def _can_continue(
        self, key: str, run: LoggedRun, parameters: dict[str, str], points: list[Point], is_final: bool
    ) -> bool:
        """Whether adding to the run leaves nothing stale or doubled in it."""
        is_over = run.is_replaced or run.checksum or (run.has_final_values and not is_final)
        if is_over or run.parameters not in (None, hash_of(parameters)):
            return False
        if key not in self._sent:
            history = self._client.get_metric_history
            names = filter(entries.is_our_metric, self._client.get_run(run.id).data.metrics)
            self._sent[key] = {(name, point.value, point.step) for name in names for point in history(run.id, name)}
        # A run that resumes from an earlier checkpoint has yet to come to the last points that were sent.
        steps = {step for _, _, step in points}
        return {point for point in self._sent[key] if is_final or point[2] in steps} <= set(points)

    def _clear(self, sqlite: SqliteRuns, run: Any, start: int) -> None:
        """Remove our results from a run in a SQLite store. What the user has added to it stays."""
        if folder := local_path(run.info.artifact_uri):
            for name in entries.ARTIFACTS:
                (folder / name).unlink(missing_ok=True)
        tags = filter(entries.is_result_tag, run.data.tags)
        metrics = filter(entries.is_our_metric, run.data.metrics)
        sqlite.clear(run.info.run_id, start, list(tags), list(logged_runs.our_parameters(run)), list(metrics))

    def _delete_replaced(self, run: LoggedRun) -> None:
        """Delete a run that a newer one replaces. A tag tells this from a deletion by the user."""
        if not run.is_replaced:
            self._log(run, [], {}, {REPLACED_TAG: "true"})
        try:
            if not run.is_deleted:
                self._client.delete_run(run.id)
        except mlflow.MlflowException as error:
            if not is_refusal(error):
                raise
            self.warnings.append(
                f"MLflow refuses to delete runs that newer ones replace; they have the tag {REPLACED_TAG}."
            )

    def _create(self, key: str, name: str, tags: dict[str, str], start: int | None) -> LoggedRun:
        info = self._client.create_run(self._experiment, start, self._with_group_tags(tags), name).info
        self._runs[key] = LoggedRun(info.run_id, info.artifact_uri)
        self._sent[key] = set()
        return self._runs[key]

    def _with_group_tags(self, tags: dict[str, str]) -> dict[str, str]:
        """The tags, with those that place a run in its group and under its parent."""
        tags = tags | {GROUP_TAG: self._destination.group}
        if self._parent:
            tags[_PARENT_TAG] = self._parent
        return tags

    def _log(self, run: LoggedRun, metrics: list[Any], parameters: dict[str, str], tags: dict[str, str]) -> None:
        # The client cuts what is too long for one batch into several.
        self._client.log_batch(
            run.id,
            metrics,
            [mlflow.entities.Param(*each) for each in parameters.items()],
            [mlflow.entities.RunTag(*each) for each in tags.items()],
            synchronous=True,
        )

    def _restore_artifacts(self, run: LoggedRun, record: RunRecord) -> None:
        """Upload a run's artifacts again if any is missing, as when a folder was copied without them."""
        folder = local_path(run.artifact_uri) if sqlite_path(self._destination.uri) else None
        if folder and not all((folder / name).exists() for name in entries.artifact_names(record)):
            self._upload(run, entries.artifacts(record))

    def _upload(self, run: LoggedRun, artifacts: Mapping[str, bytes]) -> None:
        with tempfile.TemporaryDirectory() as folder:
            for name, data in artifacts.items():
                Path(folder, name).write_bytes(data)
            upload(self._client, run.id, run.artifact_uri, Path(folder), None)


def _final_tags(payload: RunPayload, existing: str | None) -> dict[str, str]:
    if not payload.description:
        return payload.final_tags
    return payload.final_tags | {DESCRIPTION_TAG: merged(existing, payload.description)}


def _is_up_to_date(run: LoggedRun, summary: Summary) -> bool:
    """Whether the store holds all of this very result."""
    if not run.checksum or not entries.checksum(summary).startswith(run.checksum):
        return False
    if run.status != MLFLOW_STATUS[summary["status"]] or run.is_replaced:
        return False
    return run.parameters == hash_of(entries.parameters(summary))


def _has_passed(run: LoggedRun, summary: Summary) -> bool:
    """Whether the store has the end of a run that is still on its way there, as a copy of it may be."""
    is_finished = run.status == "FINISHED" and bool(run.checksum) and not run.is_replaced
    return is_finished and summary["nfev"] <= run.nfev and run.parameters == hash_of(entries.parameters(summary))


def _is_newer(run: LoggedRun, summary: Summary, is_from_file: bool) -> bool:
    """Whether the store has a later state, which a record from an old copy or another process must not undo."""
    if summary["status"] == Status.INTERRUPTED and _has_passed(run, summary):
        return True
    return (
        is_from_file and run.status == "FINISHED" and not run.is_replaced and entries.times(summary)[1] < run.end_time
    )
