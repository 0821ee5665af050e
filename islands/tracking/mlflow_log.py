"""Writes runs to MLflow so that any step can be repeated: what a crash or an outage cut short is completed, once.

MLflow cannot change a parameter or take back a metric. A run that goes on after an ending, or with other settings, is
therefore written anew: in its place in a SQLite store, and elsewhere as a successor to the old one.
"""

import sqlite3
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from islands.storage.run_record import RunRecord, Status, read_record, read_records
from islands.tracking import entries, logged_runs
from islands.tracking.destination import Destination
from islands.tracking.entries import CAMPAIGN_KEY, GROUP_TAG, KEY_TAG, REPLACED_TAG, SEAL_TAG, Point, Summary
from islands.tracking.logged_runs import LoggedRun, group_filter, hash_of
from islands.tracking.mlflow_client import is_busy, is_refusal, mlflow, open_client, upload
from islands.tracking.mlflow_experiment import active, home_of
from islands.tracking.mlflow_sqlite import SqliteRuns
from islands.tracking.notes import NOTE_TAG, merged
from islands.tracking.overview import Overview
from islands.tracking.payloads import MLFLOW_STATUS, PayloadLoader, RunPayload, payload_of
from islands.tracking.showcase import Showcase
from islands.tracking.uri import local_path, sqlite_path

_PARENT_TAG, _NAME_TAG = "mlflow.parentRunId", "mlflow.runName"


class MlflowLog:
    """The runs of one destination. It finds those that were logged before by their key."""

    def __init__(self, destination: Destination) -> None:
        self.remarks: list[str] = []  # for the user
        self.deleted: set[str] = set()  # the keys of runs that were left out, because the user has deleted them
        self._destination = destination
        self._client = open_client(destination.uri)
        experiment, self._parent = home_of(self._client, destination, self.remarks.append)
        self._experiment = experiment.experiment_id
        self._doubtful: set[str] = set()  # the keys of runs whose last write failed half-way
        self._sent: dict[str, set[Point]] = {}  # the metrics of runs that this log has left open
        self._sqlite = SqliteRuns.of(destination.uri, self._experiment, experiment.artifact_location)
        self._runs = self._find()
        self._showcase = Showcase(self._client, self._experiment, destination)
        if destination.parameters is not None:
            if CAMPAIGN_KEY not in self._runs:
                self._create(CAMPAIGN_KEY, destination.name[-250:], {KEY_TAG: CAMPAIGN_KEY, "kind": "experiment"}, None)
            self._parent = self._runs[CAMPAIGN_KEY].id

    def check(self) -> None:
        """Raises unless the store answers and the experiment takes runs."""
        active(self._client.get_experiment(self._experiment))

    def begin(self) -> None:
        """Describes a campaign in tags, because it may grow and MLflow's parameters cannot change."""
        with self._writing(CAMPAIGN_KEY) as run:
            if run and not run.is_deleted:
                self._client.update_run(run.id, status="RUNNING")
                about = self._destination.parameters or {}
                self._log(run, [], {}, {key: str(value)[:5000] for key, value in about.items()})

    def show(self, overview: Overview) -> str:
        """Returns the page on which the campaign's results open."""
        with self._writing(CAMPAIGN_KEY) as run:
            if not run or run.is_deleted:
                return ""
            return self._showcase.show(overview, run.id)

    def progress(self, summary: Summary, nfev: Sequence[int], best: Sequence[float]) -> None:
        with self._writing(summary["key"]) as run:
            if not self._is_deleted(summary["key"], run) and not (run and _has_passed(run, summary)):
                self._write(summary, entries.curve(summary, nfev, best), {})

    def record(self, key: str, source: Path | bytes | RunRecord) -> None:
        """A record that is given as such comes from a file."""
        with self._writing(key) as run:
            if self._is_deleted(key, run):
                return
            record = source if isinstance(source, RunRecord) else read_record(source)
            summary = record.summary
            if run and _shows(run, summary):
                self._restore_artifacts(run, record)
            elif not (run and _is_newer(run, summary, is_from_file=not isinstance(source, bytes))):
                self._write_whole(record, payload_of(record, key))

    def add_file(self, path: Path, endings: PayloadLoader | None) -> list[RunRecord]:
        """Adds the file's new runs all at once, if the store allows that. Returns the others, each for `record`."""
        records = [] if endings else read_records(path)
        ready = endings() if endings else self._endings_of(records)
        added = self._add_if_possible([each for each in ready if self._is_new(each.key)])
        if endings and len(added) == len(ready):
            return []
        return [each for each in records or read_records(path) if each.summary["key"] not in added]

    def _is_new(self, key: str) -> bool:
        return key not in self._runs and key not in self._doubtful

    def _endings_of(self, records: list[RunRecord]) -> list[RunPayload]:
        found = []
        for record in records if self._sqlite else ():
            with suppress(Exception):  # it fails again by itself, and is then reported
                found += [payload_of(record)] if self._is_new(record.summary["key"]) else []
        return found

    def _add_if_possible(self, endings: list[RunPayload]) -> set[str]:
        """Returns the keys of the runs that were added: all or none."""
        try:
            return {each.key for each in endings} if self._add(endings) else set()
        except sqlite3.DatabaseError as error:
            if is_busy(error):
                raise
            return set()

    def attach(self, paths: Sequence[Path]) -> None:
        with self._writing(CAMPAIGN_KEY) as run:
            if run and not run.is_deleted:
                for path in paths:
                    upload(self._client, run.id, run.artifact_uri, path, path.name if path.is_dir() else None)

    def close(self, status: str) -> None:
        """Give a campaign's own run its status. Runs still open were cut off."""
        query = f"{group_filter(self._destination.group)} and attributes.status = 'RUNNING'"
        for found in list(logged_runs.search(self._client, self._experiment, query)):
            key, run = found.data.tags[KEY_TAG], LoggedRun.of(found)
            with self._writing(key) as known:
                if run.is_deleted or run.is_replaced or known is None:
                    continue
                if known.id != run.id:  # a request to create it was repeated, after its answer was lost
                    self._retire(run)
                elif key != CAMPAIGN_KEY:
                    self._client.set_terminated(run.id, "KILLED")
        with self._writing(CAMPAIGN_KEY) as campaign:
            if campaign and not campaign.is_deleted:
                self._client.set_terminated(campaign.id, MLFLOW_STATUS[status])

    @contextmanager
    def _writing(self, key: str) -> Iterator[LoggedRun | None]:
        """The run as the store has it. After a failure, only the store knows what arrived."""
        if key in self._doubtful:
            self._sent.pop(key, None)
            self._runs |= self._find(key)
            self._doubtful.remove(key)
        try:
            yield self._runs.get(key)
        except Exception:
            self._doubtful.add(key)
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

    def _add(self, endings: list[RunPayload]) -> bool:
        """Whether these new runs went straight into the database."""

        def tags(ending: RunPayload) -> dict[str, str]:
            return self._with_family(ending.tags | _final_tags(ending, None) | {SEAL_TAG: ending.seal})

        added = self._sqlite.add(endings, tags) if self._sqlite and endings else None
        for ending, place in zip(endings, added or (), strict=False):
            self._note(ending, *place)
        return bool(added)

    def _write_whole(self, record: RunRecord, ending: RunPayload) -> None:
        known = self._runs.get(ending.key)
        if not known and self._add([ending]):
            return
        note = self._client.get_run(known.id).data.tags.get(NOTE_TAG) if known and ending.story else None
        run = self._write(record.summary | {"key": ending.key}, ending.points, _final_tags(ending, note))
        self._client.set_terminated(run.id, ending.status, ending.end)
        self._upload(run, ending.artifacts)  # after the rest, which is worth having if the artifacts are refused
        self._log(run, [], {}, {SEAL_TAG: ending.seal})
        self._note(ending, run.id, run.artifact_uri)

    def _note(self, ending: RunPayload, run_id: str, artifact_uri: str) -> None:
        state = ending.status, hash_of(ending.parameters), True, ending.seal, ending.nfev, ending.end
        self._runs[ending.key] = LoggedRun(run_id, artifact_uri, *state)
        self._sent.pop(ending.key, None)

    def _write(self, summary: Summary, points: list[Point], final_tags: dict[str, str]) -> LoggedRun:
        key, (start, moment) = summary["key"], entries.times(summary)
        parameters, tags = entries.parameters(summary), entries.tags(summary) | final_tags
        run, name = self._runs.get(key), entries.run_name(summary)
        if run and not self._can_continue(key, run, parameters, points, is_final=bool(final_tags)):
            old = self._client.get_run(run.id)
            if self._sqlite and not run.is_replaced and old.info.lifecycle_stage == "active":
                self._clear(self._sqlite, old, start)
                run = self._runs[key] = LoggedRun(run.id, run.artifact_uri)
                self._sent[key] = set()
            else:
                self._retire(run)
                users = {tag: value for tag, value in old.data.tags.items() if not entries.is_our_tag(tag)}
                run, name, tags = None, users.pop(_NAME_TAG, name), users | tags
        if run is None:  # a new run takes all its tags at once, which is quicker
            run, tags = self._create(key, name, tags, start), {}
        elif run.status != "RUNNING":
            self._client.update_run(run.id, status="RUNNING")
        new = [point for point in points if point not in self._sent[key]]
        metrics = [mlflow.entities.Metric(metric, value, moment, step) for metric, value, step in new]
        self._log(run, metrics, parameters, tags and self._with_family(tags))
        run.status, run.parameters = "RUNNING", hash_of(parameters)
        self._sent[key].update(new)
        return run

    def _can_continue(
        self, key: str, run: LoggedRun, parameters: dict[str, str], points: list[Point], is_final: bool
    ) -> bool:
        """Whether adding to the run leaves nothing stale or doubled in it."""
        is_over = run.is_replaced or run.seal or (run.has_ending and not is_final)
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
        """What the user has added to the run stays."""
        if folder := local_path(run.info.artifact_uri):
            for name in entries.ARTIFACTS:
                (folder / name).unlink(missing_ok=True)
        tags, metrics = filter(entries.is_result_tag, run.data.tags), filter(entries.is_our_metric, run.data.metrics)
        sqlite.clear(run.info.run_id, start, list(tags), list(logged_runs.our_parameters(run)), list(metrics))

    def _retire(self, run: LoggedRun) -> None:
        """The tag tells our deletion from the user's. MLflow refuses it if the user has been quicker."""
        if not run.is_replaced:
            self._log(run, [], {}, {REPLACED_TAG: "true"})
        try:
            if not run.is_deleted:
                self._client.delete_run(run.id)
        except mlflow.MlflowException as error:
            if not is_refusal(error):
                raise
            self.remarks.append(
                f"MLflow refuses to delete runs that newer ones replace; they have the tag {REPLACED_TAG}."
            )

    def _create(self, key: str, name: str, tags: dict[str, str], start: int | None) -> LoggedRun:
        info = self._client.create_run(self._experiment, start, self._with_family(tags), name).info
        self._runs[key], self._sent[key] = LoggedRun(info.run_id, info.artifact_uri), set()
        return self._runs[key]

    def _with_family(self, tags: dict[str, str]) -> dict[str, str]:
        return tags | {GROUP_TAG: self._destination.group} | ({_PARENT_TAG: self._parent} if self._parent else {})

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
        """A folder may have been copied without them."""
        folder = local_path(run.artifact_uri) if sqlite_path(self._destination.uri) else None
        if folder and not all((folder / name).exists() for name in entries.artifact_names(record)):
            self._upload(run, entries.artifacts(record))

    def _upload(self, run: LoggedRun, artifacts: Mapping[str, bytes]) -> None:
        with tempfile.TemporaryDirectory() as folder:
            for name, data in artifacts.items():
                Path(folder, name).write_bytes(data)
            upload(self._client, run.id, run.artifact_uri, Path(folder), None)


def _final_tags(ending: RunPayload, note: str | None) -> dict[str, str]:
    return ending.final_tags | ({NOTE_TAG: merged(note, ending.story)} if ending.story else {})


def _shows(run: LoggedRun, summary: Summary) -> bool:
    is_whole = (
        run.seal and entries.seal(summary).startswith(run.seal) and run.status == MLFLOW_STATUS[summary["status"]]
    )
    return bool(is_whole) and not run.is_replaced and run.parameters == hash_of(entries.parameters(summary))


def _has_passed(run: LoggedRun, summary: Summary) -> bool:
    """Whether the store has the end of a run that is still on its way there, as a copy of it may be."""
    is_finished = run.status == "FINISHED" and bool(run.seal) and not run.is_replaced
    return is_finished and summary["nfev"] <= run.nfev and run.parameters == hash_of(entries.parameters(summary))


def _is_newer(run: LoggedRun, summary: Summary, is_from_file: bool) -> bool:
    """A record that was left behind, in an old copy of a folder or in another process, must not undo a finished run."""
    if summary["status"] == Status.INTERRUPTED and _has_passed(run, summary):
        return True
    return (
        is_from_file and run.status == "FINISHED" and not run.is_replaced and entries.times(summary)[1] < run.end_time
    )
