"""Single runs that did not reach MLflow, kept with the place that they were meant for."""

import hashlib
import json
import re
import shlex
import sys
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path

from islands.storage.run_record import read_record
from islands.support.files import write_atomically
from islands.tracking.destination import Choices, Destination, choices_for
from islands.tracking.tracker import Delivery, Tracker
from islands.tracking.uri import public_address

_FOLDER = "islands-unsent"
_FORMAT = 1


def keep(destination: Destination, record: bytes) -> None:
    path = _path(destination)
    note = {"format": _FORMAT, "store": public_address(destination.uri), **asdict(destination.choices)}
    try:
        path.parent.mkdir(exist_ok=True)
        write_atomically(path.with_suffix(".json"), json.dumps(note, indent=1).encode())
        write_atomically(path, record)
    except OSError as error:  # the result matters more than its log
        print(f"The run did not reach MLflow, and could not be kept for later: {error}", file=sys.stderr)
    else:
        print(f"Kept {path}; `islands sync {shlex.quote(str(path.parent))} --tracking URI` sends it.", file=sys.stderr)


def forget(destination: Destination) -> None:
    """For when the run, or a later state of it, has arrived."""
    path = _path(destination)
    with suppress(OSError):
        path.unlink()
        path.with_suffix(".json").unlink(missing_ok=True)
        path.parent.rmdir()


def send_single_run(path: Path, uri: str) -> Delivery:
    summary = read_record(path).summary
    key = summary["key"]  # a record that was taken out of a campaign has another kind
    group = key if re.fullmatch("[0-9a-f]{32}", key) else hashlib.sha256(key.encode()).hexdigest()[:32]
    choices = choices_for(uri)
    tracker = Tracker(Destination(uri, group=group, choices=_noted(path, uri) if choices == Choices() else choices))
    tracker.record(key, path)
    return tracker.close(summary["status"])


def _path(destination: Destination) -> Path:
    return destination.folder / _FOLDER / f"{destination.group}.parquet"


def _noted(record: Path, uri: str) -> Choices:
    """The first release wrote no note."""
    with suppress(OSError, ValueError, KeyError, TypeError, RecursionError):
        note = json.loads(record.with_suffix(".json").read_bytes())
        if note["format"] == _FORMAT:
            choices = Choices(*(note[name] and str(note[name]) for name in asdict(Choices())))
            return choices if note["store"] == public_address(uri) else replace(choices, experiment_id=None)
    return Choices()
