"""Checkpoints and the files beside them, as `minimize` and `Optimizer` take them up: damage, other shapes and bombs."""

import functools
import io
import json
import shutil
import zipfile
from pathlib import Path

import numpy as np
from hypothesis import strategies as st

import problems
from islands import Optimizer, minimize
from islands.storage.checksum import archive_length, with_checksum
from tests.faults.fuzz.common import JSON, edited, edits, holds_for, places_in, refusal, replaced
from tests.support import BOX, ROOT, by_hand, sphere

NAME = "run.npz"
FOLDER = Path("saved")
SETTINGS = {
    "fixed": {"algorithms": [{"name": "mla", "population": 6}, "cmaes"], "budget": 90, "seed": 1},
    "portfolio": {"constraints": lambda x: 2 - x[0], "budget": 1_500, "seed": 1},
    "optimizer": {"algorithms": [{"name": "lshade", "population": 8}], "budget": 24, "seed": 1},
    "released": {"budget": 2_000, "seed": 1, "x0": [1, 2, 3]},
}


def files_in_folder():
    return {path.name: path.read_bytes() for path in sorted(FOLDER.iterdir())}


def has_journal(data):
    return archive_length(data) < len(data)


def lay_out(files):
    shutil.rmtree(FOLDER, ignore_errors=True)
    FOLDER.mkdir()
    for name, data in files.items():
        (FOLDER / name).write_bytes(data)


@functools.cache
def left_behind(kind):
    """The files of a run that was killed half-way."""
    lay_out({})
    if kind == "released":
        return {NAME: (ROOT / "tests/samples/1/portfolio.npz").read_bytes()}
    if kind == "optimizer":
        optimizer = Optimizer(BOX, checkpoint=FOLDER / NAME, **SETTINGS[kind])
        by_hand(optimizer, sphere, most=10), optimizer.ask(3)
        return files_in_folder()
    calls, files = [], {}

    def objective(x):
        calls.append(x)
        if len(calls) > SETTINGS[kind]["budget"] // 2 and not files and has_journal((FOLDER / NAME).read_bytes()):
            files.update(files_in_folder())
        return sphere(x)

    minimize(objective, BOX, checkpoint=FOLDER / NAME, **SETTINGS[kind])
    assert len(files) >= 3
    return files


def ending(kind, files):
    lay_out(files)
    keywords = SETTINGS[kind] | {"checkpoint": FOLDER / NAME}
    if kind == "optimizer":
        optimizer = Optimizer(BOX, **keywords)
        by_hand(optimizer, sphere, most=SETTINGS[kind]["budget"])
        result = optimizer.result()
    else:
        result = minimize(*([problems.get("classic:f9", 3)] if kind == "released" else [sphere, BOX]), **keywords)
    return repr(
        [result.fun, result.x.tolist(), result.nfev, result.convergence.to_pydict(), result.evaluations.to_pydict()]
    )


@functools.cache
def undisturbed(kind):
    return ending(kind, left_behind(kind))


def right_or_refused(kind, files):
    expected = undisturbed(kind)
    try:
        found = ending(kind, files)
    except ValueError as error:
        return refusal(error, NAME)
    assert found == expected, "the run went on from a state that it never had"
    return "read"


KINDS = st.sampled_from(list(SETTINGS))
SUFFIXES = st.sampled_from(["", "", ".previous", ".previous", ".journal", ".lock", ".partial"])


@holds_for(st.tuples(KINDS, st.dictionaries(SUFFIXES, edits(), min_size=1), st.booleans()))
def damaged_files_lead_to_the_same_end_or_are_refused(case):
    kind, changes, has_spare = case
    files = {name: data for name, data in left_behind(kind).items() if has_spare or not name.endswith(".previous")}
    files |= {NAME + suffix: edited(files.get(NAME + suffix, b""), each) for suffix, each in changes.items()}
    return right_or_refused(kind, files) if files[NAME] else "empty, so new"


def entries_of(data):
    with np.load(io.BytesIO(data[: archive_length(data)])) as archive:
        return dict(archive)


def archive_of(entries, save=np.savez):
    save(buffer := io.BytesIO(), **{name: each for name, each in entries.items() if each is not None})
    return buffer.getvalue()


def as_entry(text):
    return np.frombuffer(text.encode(), np.uint8)


# Nothing in a file of version 1 can show that someone has changed its contents and given it new checksums.
@holds_for(st.tuples(KINDS.filter(lambda kind: kind != "released"), st.integers(0, 99), st.integers(0, 10**6), JSON))
def a_rewritten_archive_leads_to_the_same_end_or_is_refused(case):
    kind, which, where, value = case
    entries = entries_of(left_behind(kind)[NAME])
    texts = [name for name in ("json", "json", "header") if name in entries]
    if which % 3:
        tree = json.loads(entries[name := texts[which % len(texts)]].tobytes())
        places = [(), *places_in(tree)]
        entries[name] = as_entry(json.dumps(replaced(tree, places[where % len(places)], value)))
    else:
        name = list(entries)[where % len(entries)]
        entries[name] = [None, np.zeros(where % 5), entries[name].T[::-1] if entries[name].ndim else 0][which // 3 % 3]
    return right_or_refused(kind, {NAME: archive_of(entries)})


def _claiming_to_be_huge(entries, name):
    buffer = io.BytesIO(archive_of(entries | {name: None}))
    with zipfile.ZipFile(buffer, "a") as archive, archive.open(f"{name}.npy", "w") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<f8", "fortran_order": False, "shape": (10**12,)})
    return buffer.getvalue()


def _repeated(entries, name):
    return archive_of(entries | {"big": np.ones(100_000), name: as_entry(json.dumps([{"array": "big"}] * 50_000))})


BOMBS = {
    "packed": lambda entries, name: archive_of(entries | {name: np.broadcast_to(0, 80_000_000)}, np.savez_compressed),
    "claimed": _claiming_to_be_huge,
    "repeated": _repeated,
    "nested": lambda entries, name: archive_of(entries | {name: as_entry("[" * 200_000 + "]" * 200_000)}),
    "pickled": lambda entries, name: archive_of(entries | {name: np.array([{}], object)}),
}


@holds_for(st.tuples(KINDS, st.sampled_from(list(BOMBS)), st.sampled_from(["header", "json", "a2"])))
def a_bomb_is_harmless(case):
    kind, bomb, name = case
    data = BOMBS[bomb](entries_of(left_behind(kind)[NAME]), name)
    return right_or_refused(kind, {NAME: data if kind == "released" else with_checksum(data)})


PROPERTIES = [
    damaged_files_lead_to_the_same_end_or_are_refused,
    a_rewritten_archive_leads_to_the_same_end_or_is_refused,
    a_bomb_is_harmless,
]
