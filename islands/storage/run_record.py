"""A finished run as one Parquet file of one row, with its tables nested in it. docs/formats.md describes it."""

import functools
import json
import math
import platform
from enum import StrEnum
from importlib import metadata
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from islands.archipelago.findings import Findings
from islands.archipelago.logbook import COLUMNS
from islands.archipelago.stops import Stop
from islands.support.describing import describe
from islands.support.files import DamagedFileError, check_version

FORMAT = 2
METADATA = {b"island-optimizer.format": str(FORMAT).encode()}

_TEXT, _WHOLE, _REAL = pa.string(), pa.int64(), pa.float64()
SUMMARY = pa.schema({
    "solver": _TEXT, "problem": _TEXT, "dim": _WHOLE, "run": _WHOLE, "seed": _WHOLE, "fun": _REAL, "error": _REAL,
    "nfev": _WHOLE, "x": pa.list_(_REAL), "status": _TEXT, "success": pa.bool_(), "feasible": pa.bool_(),
    "violation": _REAL, "stop": _TEXT, "message": _TEXT, "budget": _WHOLE, "optimum": _REAL, "maximize": pa.bool_(),
    "nit": _WHOLE, "ncev": _WHOLE, "nonfinite": _WHOLE, "failed": _WHOLE, "started": _REAL, "seconds": _REAL,
    "key": _TEXT, "params": _TEXT, "settings": _TEXT, "versions": _TEXT, "fun_error": _REAL,
}, METADATA)  # fmt: skip
_NESTED = {name: pa.list_(pa.struct(pa.schema(columns.items()))) for name, columns in COLUMNS.items()}
_SCHEMA = pa.schema([*SUMMARY, *_NESTED.items()], METADATA)


class Status(StrEnum):
    """How a stored run stands."""

    FINISHED = "finished"
    FAILED = "failed"
    INTERRUPTED = "interrupted"
    RUNNING = "running"


_STATUS = {Stop.ERROR: Status.FAILED, Stop.INTERRUPTED: Status.INTERRUPTED, Stop.RUNNING: Status.RUNNING}


def summarise(findings: Findings, key: str, solver: str, number: int) -> dict[str, Any]:
    """A run's row of `SUMMARY`."""
    run, problem, summary = findings.run, findings.run.problem, findings.summary()
    error = None
    if problem.optimum is not None:
        gap = problem.optimum - summary["fun"] if problem.maximize else summary["fun"] - problem.optimum
        error = gap if summary["feasible"] and math.isfinite(gap) else math.inf
    return summary | {
        "solver": solver, "problem": problem.name, "dim": problem.dim, "run": number, "error": error,
        "x": findings.row.tolist(), "status": _STATUS.get(findings.stop, Status.FINISHED).value, "budget": run.budget,
        "optimum": problem.optimum, "maximize": problem.maximize, "started": findings.started, "key": key,
        "params": None if summary["params"] is None else json.dumps(describe(summary["params"])),
        "settings": json.dumps({"interval": run.interval, **run.solver.description()}), "versions": _versions(),
    }  # fmt: skip


def record_bytes(summary: dict[str, Any], findings: Findings) -> bytes:
    table = pa.Table.from_pylist([summary | findings.tables], _SCHEMA)
    return parquet_bytes(table, use_dictionary=False, write_statistics=False)


def parquet_bytes(table: pa.Table, **options: Any) -> bytes:
    sink = pa.BufferOutputStream()
    pq.write_table(table, sink, write_page_checksum=True, **options)
    return sink.getvalue().to_pybytes()


class RunRecord:
    """A stored run: its `summary`, and its tables by name."""

    def __init__(self, source: Path | bytes) -> None:
        data = source if isinstance(source, bytes) else source.read_bytes()
        name = "the record" if isinstance(source, bytes) else source
        try:
            file = pq.ParquetFile(pa.BufferReader(data), page_checksum_verification=True)
            version = int(file.schema_arrow.metadata[next(iter(METADATA))])
            self._table = file.read(use_threads=False)
            if version == 1:
                self._table = self._table.append_column("fun_error", pa.nulls(1, _REAL))
            if version <= FORMAT:
                (self.summary,) = self._table.select(SUMMARY.names).to_pylist()
        except (pa.ArrowException, OSError, KeyError, TypeError, ValueError) as error:
            raise DamagedFileError(f"{name} is damaged, or is no run's record ({error})") from None
        check_version(name, version, FORMAT)

    def table(self, name: str) -> pa.Table:
        return pa.Table.from_struct_array(self._table[name].chunk(0).flatten())


@functools.cache
def _versions() -> str:
    packages = {name: metadata.version(name) for name in ("island-optimizer", "numpy", "numba", "ray")}
    return json.dumps({"python": platform.python_version(), "machine": platform.machine(), **packages})
