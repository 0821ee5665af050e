"""Runs that have ended, as a Parquet file with a row for each, and their tables nested.

See docs/reference/formats.md.

In `params`, an `Enum` option has its name, or its value if it is itself text or an integer. A file counts as damaged if
it would unpack to over 10 MB and 100 times its size.
"""

import functools
import json
import math
import platform
import zlib
from collections.abc import Sequence
from contextlib import suppress
from enum import StrEnum
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from islands.search.chart import Chart, chart_of
from islands.search.logbook import COLUMNS
from islands.search.snapshot import Snapshot
from islands.search.stops import Stop
from islands.storage.front_record import FRONT_COLUMNS, INDICATORS, chart_from, front_columns
from islands.support.describing import readable
from islands.support.files import DamagedFileError, check_version

FORMAT = 2
_VERSION = b"island-optimizer.format"
_ORIGIN = b"island-optimizer.origin"
METADATA = {_VERSION: str(FORMAT).encode()}
MOST_RUNS_A_FILE = 1_000
_VALUES_AT_ONCE = 4_096
_MAY_BE_NULL = ("error", "optimum", "params", "fun_error", "outside", "hypervolume", "igd_plus")
_MOST_EXPANSION = 100  # Snappy packs by 22 at most
_SMALL = 10_000_000  # any file may unpack to this many bytes

_TEXT = pa.string()
_WHOLE = pa.int64()
_REAL = pa.float64()
SUMMARY = pa.schema({
    "solver": _TEXT, "problem": _TEXT, "dim": _WHOLE, "run": _WHOLE, "seed": _WHOLE, "fun": _REAL, "error": _REAL,
    "nfev": _WHOLE, "x": pa.list_(_REAL), "status": _TEXT, "success": pa.bool_(), "feasible": pa.bool_(),
    "violation": _REAL, "stop": _TEXT, "message": _TEXT, "budget": _WHOLE, "optimum": _REAL, "maximize": pa.bool_(),
    "nit": _WHOLE, "ncev": _WHOLE, "nonfinite": _WHOLE, "failed": _WHOLE, "started": _REAL, "seconds": _REAL,
    "key": _TEXT, "params": _TEXT, "settings": _TEXT, "versions": _TEXT, "fun_error": _REAL, "outside": _WHOLE,
}, METADATA)  # fmt: skip
_NESTED = {name: pa.list_(pa.struct(pa.schema(columns.items()))) for name, columns in COLUMNS.items()}
_MILESTONES = pa.field("milestones", _NESTED["convergence"])  # only in the records of a competition's problems
_SCHEMA = pa.schema([*SUMMARY, *_NESTED.items()], METADATA)
FRONT_SUMMARY = pa.schema([*SUMMARY, *INDICATORS], METADATA)
_FRONT_SCHEMA = pa.schema([*_SCHEMA, *FRONT_COLUMNS], METADATA)


class Status(StrEnum):
    """How a stored run stands."""

    FINISHED = "finished"
    FAILED = "failed"
    INTERRUPTED = "interrupted"
    RUNNING = "running"


_STATUS = {Stop.ERROR: Status.FAILED, Stop.INTERRUPTED: Status.INTERRUPTED, Stop.RUNNING: Status.RUNNING}


def summarise(snapshot: Snapshot, key: str, solver: str, number: int) -> dict[str, Any]:
    """A run's row of `SUMMARY`, or with several objectives of `FRONT_SUMMARY`."""
    run = snapshot.run
    problem = run.problem
    summary = snapshot.summary()
    error = error_of(summary | {"maximize": problem.maximize}, problem.optimum)
    if problem.checked_objectives:
        chart = chart_of(snapshot)
        summary |= chart.indicators() | {"points": len(chart.fun), "fun": math.nan}
    return summary | {
        "solver": solver, "problem": problem.name, "dim": problem.dim, "run": number, "error": error,
        "x": snapshot.row.tolist(), "status": _STATUS.get(snapshot.stop, Status.FINISHED).value, "budget": run.budget,
        "optimum": problem.optimum, "maximize": problem.maximize, "started": snapshot.started, "key": key,
        "params": None if summary["params"] is None else json.dumps(readable(summary["params"])),
        "settings": json.dumps({"interval": run.interval, **run.solver.description()}), "versions": _versions(),
        "outside": snapshot.outside,
    }  # fmt: skip


def error_of(summary: dict[str, Any], optimum: float | None) -> float | None:
    """A run's distance from the optimum. It is negative for a value that is better than that."""
    if optimum is None:
        return None
    gap = optimum - summary["fun"] if summary["maximize"] else summary["fun"] - optimum
    return gap if summary["feasible"] and math.isfinite(gap) else math.inf


def row_of(summary: dict[str, Any], snapshot: Snapshot) -> dict[str, Any]:
    row = summary | snapshot.tables
    return row | front_columns(chart_of(snapshot)) if snapshot.run.problem.checked_objectives else row


def record_bytes(summary: dict[str, Any], snapshot: Snapshot) -> bytes:
    return file_bytes([row_of(summary, snapshot)])


def file_bytes(rows: Sequence[dict[str, Any]], origin: dict[str, Any] | None = None) -> bytes:
    """A file of run records. `origin` is what a campaign wants to know of them again."""
    text = json.dumps(origin).encode()
    schema = _FRONT_SCHEMA if "front" in rows[0] else _SCHEMA
    if _MILESTONES.name in rows[0]:
        schema = schema.append(_MILESTONES)
    if origin:
        schema = schema.with_metadata(METADATA | {_ORIGIN: b"%08x%s" % (zlib.crc32(text), text)})
    return parquet_bytes(pa.Table.from_pylist(rows, schema), use_dictionary=False, write_statistics=False)


def parquet_bytes(table: pa.Table, **options: Any) -> bytes:
    sink = pa.BufferOutputStream()
    pq.write_table(table, sink, write_page_checksum=True, **options)
    return sink.getvalue().to_pybytes()


class RunRecord:
    """A stored run: its `summary`, its `settings`, its `origin` if a campaign gave one, and its tables by name.

    With several objectives, it has a `chart` of its front.
    """

    def __init__(self, file: "_File", row: int, summary: dict[str, Any]) -> None:
        self._file = file
        self._row = row
        self.summary = summary
        self.origin = file.origin
        _check_summary(summary)
        self.chart: Chart | None = None
        if "front" in file.table.schema.names:
            self.chart = chart_from(file.table.select(FRONT_COLUMNS.names).slice(row, 1).to_pylist()[0], summary)

    @property
    def settings(self) -> dict[str, Any]:
        return json.loads(self.summary["settings"])

    @property
    def milestones(self) -> list[dict[str, Any]]:
        """The exact `best` at each `nfev` that the problem's competition records, if the run has noted those."""
        table = self._file.table
        return table[_MILESTONES.name][self._row].as_py() if _MILESTONES.name in table.schema.names else []

    def table(self, name: str) -> pa.Table:
        return pa.Table.from_struct_array(self._file.table[name].chunk(0)[self._row].values)

    def columns(self, name: str) -> dict[str, np.ndarray]:
        """The same table, read-only and many times as quickly."""
        offsets, columns = self._file.flattened(name)
        return {key: values[offsets[self._row] : offsets[self._row + 1]] for key, values in columns.items()}

    def rows(self, name: str) -> list[dict[str, Any]]:
        columns = self.columns(name)
        return [
            dict(zip(columns, row, strict=True)) for row in zip(*map(np.ndarray.tolist, columns.values()), strict=True)
        ]


class _File:
    """What the records of one file share."""

    def __init__(self, file: pq.ParquetFile, version: int, most_bytes: int) -> None:
        columns = _columns(file, most_bytes)
        labels = file.schema_arrow.metadata
        self.table = _upgraded(file.read(use_threads=False), version).combine_chunks()
        _check_lengths(self.table, columns, file.metadata.num_rows)
        self.origin = _origin(labels[_ORIGIN]) if _ORIGIN in labels else None
        self._flattened: dict[str, tuple[list[int], dict[str, np.ndarray]]] = {}

    def flattened(self, name: str) -> tuple[list[int], dict[str, np.ndarray]]:
        if name not in self._flattened:
            lists = self.table[name].chunk(0)
            columns = (each.to_numpy(zero_copy_only=False) for each in lists.values.flatten())
            self._flattened[name] = lists.offsets.to_pylist(), dict(zip(COLUMNS[name], columns, strict=True))
        return self._flattened[name]


def read_records(source: Path | bytes) -> list[RunRecord]:
    data = source if isinstance(source, bytes) else source.read_bytes()
    name = "the record" if isinstance(source, bytes) else source
    records = []
    try:
        parquet = pq.ParquetFile(pa.BufferReader(data), page_checksum_verification=True)
        version = int(parquet.schema_arrow.metadata[_VERSION])
        if version <= FORMAT:
            file = _File(parquet, version, max(_MOST_EXPANSION * len(data), _SMALL))
            summaries = file.table.select((FRONT_SUMMARY if "front" in file.table.schema.names else SUMMARY).names)
            records = [RunRecord(file, row, summary) for row, summary in enumerate(summaries.to_pylist())]
    except (pa.ArrowException, OSError, LookupError, TypeError, ValueError, RecursionError) as error:
        raise DamagedFileError(f"{name} is damaged, or is no run's record ({error!s:.200})") from None
    check_version(name, version, FORMAT)
    return records


def read_record(source: Path | bytes) -> RunRecord:
    first, *others = read_records(source)
    if others:
        raise ValueError(f"{source!s:.200} holds {len(others) + 1:,} runs of a campaign, and not a single run")
    return first


def _columns(file: pq.ParquetFile, most_bytes: int) -> list[pq.ColumnChunkMetaData]:
    """What the file says of its columns. Refuses a small file that would unpack to a great size."""
    if not 1 <= file.metadata.num_rows <= MOST_RUNS_A_FILE or file.metadata.num_row_groups != 1:
        raise ValueError(f"it has {file.metadata.num_rows:,} rows")
    group = file.metadata.row_group(0)
    columns = []
    if (unpacked := group.total_byte_size) <= most_bytes:
        # This holds one page at a time, and raises for a damaged column, for which `column` would end the process.
        file.scan_contents(batch_size=_VALUES_AT_ONCE)
        columns = [group.column(i) for i in range(file.metadata.num_columns)]
        unpacked = sum(map(_unpacked_size, columns))
    if unpacked > most_bytes:
        raise ValueError(f"it would unpack to {unpacked:,} bytes")
    return columns


def _unpacked_size(column: pq.ColumnChunkMetaData) -> int:
    count = abs(column.num_values)
    held = abs(column.total_uncompressed_size)
    may_repeat = column.physical_type == "BYTE_ARRAY" and not set(column.encodings) <= {"PLAIN", "RLE", "BIT_PACKED"}
    return count * held if may_repeat else max(held, 8 * count)


def _upgraded(table: pa.Table, version: int) -> pa.Table:
    table = table.append_column("fun_error", pa.nulls(len(table), _REAL)) if version == 1 else table
    table = table if "outside" in table.schema.names else table.append_column("outside", pa.nulls(len(table), _WHOLE))
    schema = _FRONT_SCHEMA if set(FRONT_COLUMNS.names) & set(table.schema.names) else _SCHEMA
    schema = schema.append(_MILESTONES) if _MILESTONES.name in table.schema.names else schema
    table = table.select(schema.names)
    table.validate(full=True)
    if wrong := [each.name for each in schema if table.schema.field(each.name).type != each.type]:
        raise ValueError(f"its column {wrong[0]} has another type")
    if wrong := [name for name in schema.names if table[name].null_count and name not in _MAY_BE_NULL]:
        raise ValueError(f"its column {wrong[0]} is empty")
    return table


def _check_lengths(table: pa.Table, columns: list[pq.ColumnChunkMetaData], rows: int) -> None:
    """Check each column's count of values, which a page's checksum leaves out. An empty list counts as one."""
    counts = dict.fromkeys(SUMMARY.names, len(table))
    for name in {"x", *_NESTED, _MILESTONES.name} & set(table.schema.names):
        counts[name] = np.maximum(np.diff(table[name].chunk(0).offsets.to_numpy()), 1).sum()
    for column in columns:
        name = column.path_in_schema.partition(".")[0]
        if len(table) != rows or counts.get(name, column.num_values) != column.num_values:
            raise ValueError(f"its column {name} is cut short")


def _check_summary(summary: dict[str, Any]) -> None:
    Status(summary["status"])
    for name in ("settings", "versions", "params"):
        if not _is_an_object(summary[name] or "{}"):
            raise ValueError(f"its {name} are no JSON object")


@functools.lru_cache(maxsize=4)  # the runs of a file have the same settings
def _is_an_object(text: str) -> bool:
    return isinstance(json.loads(text), dict)


def _origin(stored: bytes) -> dict[str, Any]:
    """The origin, after a check of its own, since Parquet's checksums leave the metadata out."""
    if int(stored[:8], 16) != zlib.crc32(stored[8:]):
        raise ValueError("its origin has a wrong checksum")
    return json.loads(stored[8:])


@functools.cache
def _versions() -> str:
    packages = {}
    for name in ("island-optimizer", "numpy", "numba", "ray"):
        with suppress(metadata.PackageNotFoundError):
            packages[name] = metadata.version(name)
    return json.dumps({"python": platform.python_version(), "machine": platform.machine(), **packages})
