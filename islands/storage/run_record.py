"""A finished run as one Parquet file of one row, with its tables nested in it. docs/formats.md describes it."""

import functools
import json
import math
import platform
import zlib
from enum import StrEnum
from importlib import metadata
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from islands.archipelago.findings import Findings
from islands.archipelago.fronts.chart import Chart, chart_of
from islands.archipelago.logbook import COLUMNS
from islands.archipelago.stops import Stop
from islands.storage.front_record import FRONT_COLUMNS, INDICATORS, chart_from, front_columns
from islands.support.describing import readable
from islands.support.files import DamagedFileError, check_version

FORMAT = 2
_VERSION, _ORIGIN = b"island-optimizer.format", b"island-optimizer.origin"
METADATA = {_VERSION: str(FORMAT).encode()}
_VALUES_AT_ONCE = 4_096
_MAY_BE_NULL = ("error", "optimum", "params", "fun_error", "outside", "hypervolume", "igd_plus")
_MOST_EXPANSION, _SMALL = 100, 10_000_000  # Snappy packs by 22 at most; any file may unpack to this many bytes

_TEXT, _WHOLE, _REAL = pa.string(), pa.int64(), pa.float64()
SUMMARY = pa.schema({
    "solver": _TEXT, "problem": _TEXT, "dim": _WHOLE, "run": _WHOLE, "seed": _WHOLE, "fun": _REAL, "error": _REAL,
    "nfev": _WHOLE, "x": pa.list_(_REAL), "status": _TEXT, "success": pa.bool_(), "feasible": pa.bool_(),
    "violation": _REAL, "stop": _TEXT, "message": _TEXT, "budget": _WHOLE, "optimum": _REAL, "maximize": pa.bool_(),
    "nit": _WHOLE, "ncev": _WHOLE, "nonfinite": _WHOLE, "failed": _WHOLE, "started": _REAL, "seconds": _REAL,
    "key": _TEXT, "params": _TEXT, "settings": _TEXT, "versions": _TEXT, "fun_error": _REAL, "outside": _WHOLE,
}, METADATA)  # fmt: skip
_NESTED = {name: pa.list_(pa.struct(pa.schema(columns.items()))) for name, columns in COLUMNS.items()}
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


def summarise(findings: Findings, key: str, solver: str, number: int) -> dict[str, Any]:
    """A run's row of `SUMMARY`, or with several objectives of `FRONT_SUMMARY`."""
    run, problem, summary = findings.run, findings.run.problem, findings.summary()
    error = error_of(summary | {"maximize": problem.maximize}, problem.optimum)
    if problem.checked_objectives:
        chart = chart_of(findings)
        summary |= chart.indicators() | {"points": len(chart.fun), "fun": math.nan}
    return summary | {
        "solver": solver, "problem": problem.name, "dim": problem.dim, "run": number, "error": error,
        "x": findings.row.tolist(), "status": _STATUS.get(findings.stop, Status.FINISHED).value, "budget": run.budget,
        "optimum": problem.optimum, "maximize": problem.maximize, "started": findings.started, "key": key,
        "params": None if summary["params"] is None else json.dumps(readable(summary["params"])),
        "settings": json.dumps({"interval": run.interval, **run.solver.description()}), "versions": _versions(),
        "outside": findings.outside,
    }  # fmt: skip


def error_of(summary: dict[str, Any], optimum: float | None) -> float | None:
    """Negative for a value that is better than the optimum."""
    if optimum is None:
        return None
    gap = optimum - summary["fun"] if summary["maximize"] else summary["fun"] - optimum
    return gap if summary["feasible"] and math.isfinite(gap) else math.inf


def record_bytes(summary: dict[str, Any], findings: Findings, origin: dict[str, Any] | None = None) -> bytes:
    """`origin` is what a campaign wants to know of the record again."""
    text, schema, row = json.dumps(origin).encode(), _SCHEMA, summary | findings.tables
    if findings.run.problem.checked_objectives:
        schema, row = _FRONT_SCHEMA, row | front_columns(chart_of(findings))
    if origin:
        schema = schema.with_metadata(METADATA | {_ORIGIN: b"%08x%s" % (zlib.crc32(text), text)})
    table = pa.Table.from_pylist([row], schema)
    return parquet_bytes(table, use_dictionary=False, write_statistics=False)


def parquet_bytes(table: pa.Table, **options: Any) -> bytes:
    sink = pa.BufferOutputStream()
    pq.write_table(table, sink, write_page_checksum=True, **options)
    return sink.getvalue().to_pybytes()


class RunRecord:
    """A stored run: its `summary`, its `settings`, its `origin` if a campaign gave one, and its tables by name.

    With several objectives, it has a `chart` of its front.
    """

    def __init__(self, source: Path | bytes) -> None:
        data = source if isinstance(source, bytes) else source.read_bytes()
        name = "the record" if isinstance(source, bytes) else source
        try:
            file = pq.ParquetFile(pa.BufferReader(data), page_checksum_verification=True)
            labels = file.schema_arrow.metadata
            version = int(labels[_VERSION])
            if version <= FORMAT:
                columns = _columns(file, max(_MOST_EXPANSION * len(data), _SMALL))
                self._table = _upgraded(file.read(use_threads=False), version)
                _check_lengths(self._table, columns)
                has_front = "front" in self._table.schema.names
                (self.summary,) = self._table.select((FRONT_SUMMARY if has_front else SUMMARY).names).to_pylist()
                _check_summary(self.summary)
                self.chart: Chart | None = None
                if has_front:
                    self.chart = chart_from(self._table.select(FRONT_COLUMNS.names).to_pylist()[0], self.summary)
                self.settings: dict[str, Any] = json.loads(self.summary["settings"])
                self.origin = _origin(labels[_ORIGIN]) if _ORIGIN in labels else None
        except (pa.ArrowException, OSError, LookupError, TypeError, ValueError, RecursionError) as error:
            raise DamagedFileError(f"{name} is damaged, or is no run's record ({error!s:.200})") from None
        check_version(name, version, FORMAT)

    def table(self, name: str) -> pa.Table:
        return pa.Table.from_struct_array(self._table[name].chunk(0).flatten())


def _columns(file: pq.ParquetFile, most_bytes: int) -> list[pq.ColumnChunkMetaData]:
    """What the file says of its columns. Refuses a small file that would unpack to a great size."""
    if (file.metadata.num_rows, file.metadata.num_row_groups) != (1, 1):
        raise ValueError(f"it has {file.metadata.num_rows:,} rows")
    group, columns = file.metadata.row_group(0), []
    if (unpacked := group.total_byte_size) <= most_bytes:
        # This holds one page at a time, and raises for a damaged column, for which `column` would end the process.
        file.scan_contents(batch_size=_VALUES_AT_ONCE)
        columns = [group.column(i) for i in range(file.metadata.num_columns)]
        unpacked = sum(map(_unpacked_size, columns))
    if unpacked > most_bytes:
        raise ValueError(f"it would unpack to {unpacked:,} bytes")
    return columns


def _unpacked_size(column: pq.ColumnChunkMetaData) -> int:
    count, held = abs(column.num_values), abs(column.total_uncompressed_size)
    may_repeat = column.physical_type == "BYTE_ARRAY" and not set(column.encodings) <= {"PLAIN", "RLE", "BIT_PACKED"}
    return count * held if may_repeat else max(held, 8 * count)


def _upgraded(table: pa.Table, version: int) -> pa.Table:
    table = table.append_column("fun_error", pa.nulls(1, _REAL)) if version == 1 else table
    table = table if "outside" in table.schema.names else table.append_column("outside", pa.nulls(1, _WHOLE))
    schema = _FRONT_SCHEMA if set(FRONT_COLUMNS.names) & set(table.schema.names) else _SCHEMA
    table = table.select(schema.names)
    table.validate(full=True)
    if wrong := [each.name for each in schema if table.schema.field(each.name).type != each.type]:
        raise ValueError(f"its column {wrong[0]} has another type")
    if wrong := [name for name in schema.names if table[name].null_count and name not in _MAY_BE_NULL]:
        raise ValueError(f"its column {wrong[0]} is empty")
    return table


def _check_lengths(table: pa.Table, columns: list[pq.ColumnChunkMetaData]) -> None:
    """A page's checksum leaves out its count of values. An empty list counts as one."""
    for column in columns:
        name = column.path_in_schema.partition(".")[0]
        if name in ("x", *_NESTED) and max(len(table[name][0]), 1) != column.num_values:
            raise ValueError(f"its column {name} is cut short")


def _check_summary(summary: dict[str, Any]) -> None:
    Status(summary["status"])
    for name in ("settings", "versions", "params"):
        if not isinstance(json.loads(summary[name] or "{}"), dict):
            raise ValueError(f"its {name} are no JSON object")


def _origin(stored: bytes) -> dict[str, Any]:
    """Parquet's own checksums leave the metadata out."""
    if int(stored[:8], 16) != zlib.crc32(stored[8:]):
        raise ValueError("its origin has a wrong checksum")
    return json.loads(stored[8:])


@functools.cache
def _versions() -> str:
    packages = {name: metadata.version(name) for name in ("island-optimizer", "numpy", "numba", "ray")}
    return json.dumps({"python": platform.python_version(), "machine": platform.machine(), **packages})
