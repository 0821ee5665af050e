"""Run records and the manifest beside them: damaged bytes, other shapes, and bombs."""

import functools
import json
import shutil
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from hypothesis import strategies as st

from experiments.campaign.store import Store
from islands.executors.placement import Placement
from islands.search.logbook import COLUMNS
from islands.search.search import Search
from islands.storage.run_record import SUMMARY, file_bytes, parquet_bytes, read_records, row_of, summarise
from tests.faults.fuzz.common import JSON, edited, edits, holds_for, places_in, refusal, replaced
from tests.support import ROOT, run_of

FOLDER = ROOT / "tests/samples/1/out"
MANIFEST = json.loads((FOLDER / "experiment.json").read_text())


@functools.cache
def samples():
    """A record of the first release, one of this, one of a front, and a file of several runs."""
    search = Search(
        run_of(lambda p: p["a"] + p["b"], {"a": (0, 1), "b": (0, 1)}, algorithms=["mla", "smo"], budget=400)
    )
    Placement().advance(search, np.inf, lambda epoch_ended: None)
    snapshot = search.snapshot()
    summary = summarise(snapshot, "key", "solver", 0) | {"started": 0.0, "seconds": 1.0}
    first, front = (min(each.glob("runs/*.parquet")).read_bytes() for each in (FOLDER, ROOT / "tests/samples/2/fronts"))
    several = min((ROOT / "tests/samples/2/batches").glob("runs/*to*.parquet")).read_bytes()
    return [first, file_bytes([row_of(summary, snapshot)], {"folder": "id"}), front, several]


@functools.lru_cache(maxsize=4)
def reading(data):
    return repr([contents(record) for record in read_records(data)])


def contents(record):
    chart = record.chart and [record.chart.csv(), record.chart.convergence(), record.chart.indicators()]
    return [record.summary, chart, [record.table(name).to_pydict() for name in COLUMNS]]


def read_or_refused(data, expected=None):
    try:
        found = reading(data)
    except ValueError as error:
        return refusal(error, "the record")
    assert expected in (None, found), "a damaged record was misread"
    return "read"


@holds_for(st.tuples(st.integers(0, 3), edits()))
def a_damaged_record_is_read_right_or_refused(case):
    whole = samples()[case[0]]
    return read_or_refused(edited(whole, case[1]), reading(whole))


def with_column(name, column, **options):
    table = pq.read_table(pa.BufferReader(samples()[1]))
    table = table.drop_columns(name)
    return parquet_bytes(table if column is None else table.append_column(name, column), **options)


@holds_for(st.tuples(st.sampled_from([*SUMMARY.names, *COLUMNS]), JSON, st.booleans()))
def any_value_may_stand_in_any_column(case):
    name, value, keeps_type = case
    kind = pq.read_schema(pa.BufferReader(samples()[1])).field(name).type if keeps_type else None
    try:
        data = with_column(name, pa.array([value], kind))
    except (pa.ArrowException, TypeError, OverflowError):
        data = with_column(name, None)
    return read_or_refused(data)


@functools.cache
def bomb(kind, n):
    def nested(values):
        return pa.ListArray.from_arrays([0, len(values)], values)

    if kind == "zeros":
        return with_column("x", nested(pa.array(np.zeros(n))), compression="zstd")
    if kind == "nulls":
        return with_column("x", nested(pa.nulls(n, pa.float64())))
    if kind == "text":
        return with_column("message", pa.array(["x" * 8 * n]), compression="zstd")
    if kind == "repeats":
        words = pa.DictionaryArray.from_arrays(np.zeros(n // 100, np.int32), ["x" * 100_000])
        return with_column("message", nested(words), store_schema=True)
    rows = pa.table({"solver": pa.nulls(n, pa.string())}, metadata=SUMMARY.metadata)
    return parquet_bytes(rows)


@holds_for(st.tuples(st.sampled_from(["zeros", "nulls", "text", "repeats", "rows"]), st.just(2_000_000)))
def a_bomb_is_refused_unopened(case):
    try:
        read_records(bomb(*case))
    except ValueError as error:
        return refusal(error, "would unpack to", "rows")
    raise AssertionError("the bomb was opened")


@holds_for(st.tuples(st.sampled_from(list(places_in(MANIFEST))), JSON) | edits([*'"[]{},:9-', "[" * 100_000]))
def any_manifest_is_read_or_refused(case):
    if not Path("out").exists():
        shutil.copytree(FOLDER, "out")
        Path("out/runs/experiment.json").unlink()
    text = json.dumps(replaced(MANIFEST, *case) if isinstance(case, tuple) else MANIFEST).encode()
    Path("out/experiment.json").write_bytes(text if isinstance(case, tuple) else edited(text, case))
    store = Store(Path("out"))
    try:
        records = [record for task in store.tasks()[:4] if (record := store.record(task))]
    except ValueError as error:
        return refusal(error, str(store.folder))
    assert all(record.summary["status"] == "finished" for record in records)
    return "read"


PROPERTIES = [
    a_damaged_record_is_read_right_or_refused,
    any_value_may_stand_in_any_column,
    a_bomb_is_refused_unopened,
    any_manifest_is_read_or_refused,
]
