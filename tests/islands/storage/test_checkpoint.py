import errno
import itertools
import os
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import problems
from islands import ObjectiveError, minimize
from islands.storage import checkpoint, codec
from tests.support import ALGORITHMS, BOX, Recorder, assert_same, sphere

SETTINGS = [
    {},
    {"algorithms": ALGORITHMS, "topology": "random", "selection": "tournament", "replacement": "random", "migrants": 2},
    {"x0": [[0, 0, 0], [1, 2, 3]], "constraints": {"type": "eq", "fun": np.sum}},
]

leaves = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5)
plain = st.recursive(
    leaves,
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.tuples(inner)
        | st.dictionaries(st.integers() | st.text(max_size=5), inner, max_size=3)
    ),
)


@given(plain)
def test_plain_data_survives(value):
    assert repr(codec.loads(codec.dumps(value))) == repr(value)


@pytest.mark.parametrize("settings", SETTINGS)
def test_three_stops_and_resumes_equal_one_unbroken_run(here, settings):
    settings = settings | {"budget": 6000, "seed": 5}
    calls = Recorder()
    for after in (700, 2000, 4500):
        part = minimize(calls, BOX, checkpoint="run.ckpt", callback=lambda so_far, n=after: so_far.nfev > n, **settings)
        assert part.stop == "callback"
    assert_same(minimize(calls, BOX, checkpoint="run.ckpt", **settings), minimize(sphere, BOX, **settings))
    assert_same(minimize(calls, BOX, checkpoint="run.ckpt", **settings), minimize(sphere, BOX, **settings))
    assert len(calls.values) == 6000 + 4  # each resume checks the stored best point


@pytest.mark.parametrize("settings", SETTINGS)
def test_resuming_after_every_batch(here, settings):
    settings = settings | {"budget": 450, "interval": 150, "seed": 5}
    stops = 0
    while (result := minimize(sphere, BOX, checkpoint="run.ckpt", time_limit=1e-9, **settings)).stop == "time":
        stops += 1
    assert stops > 10
    assert_same(result, minimize(sphere, BOX, **settings))


@pytest.mark.parametrize(("fault", "raised"), [(KeyboardInterrupt, KeyboardInterrupt), (OSError, ObjectiveError)])
def test_resuming_after_an_exception_with_the_seed_that_was_drawn(here, fault, raised):
    counter = itertools.count()

    def fragile(x):
        if next(counter) in (900, 2500):
            raise fault
        return sphere(x)

    for _ in range(2):
        with pytest.raises(raised):
            minimize(fragile, BOX, budget=3000, checkpoint="deep/run.ckpt")
    result = minimize(fragile, BOX, budget=3000, checkpoint="deep/run.ckpt")
    assert_same(result, minimize(sphere, BOX, budget=3000, seed=result.seed))


def test_noise_resumes_too(here):
    settings = {"fun": problems.get("classic:f7", 3), "budget": 2000, "seed": 0}
    minimize(checkpoint="run.ckpt", callback=lambda so_far: so_far.nfev > 900, **settings)
    assert_same(minimize(checkpoint="run.ckpt", **settings), minimize(**settings))


@pytest.mark.parametrize(
    "change",
    [
        {"parallel": 4},
        {"seed": 1},
        {"bounds": [(-5, 6)] * 3},
        {"algorithms": ["smo"]},
        {"args": (2,)},
        {"maximize": True},
    ],
)
def test_changed_settings_are_refused(here, change):
    settings = {"fun": lambda x, scale: scale * sphere(x), "bounds": BOX, "args": (1,), "budget": 300, "seed": 0}
    minimize(checkpoint="run.ckpt", **settings)
    before = (here / "run.ckpt").read_bytes()
    (name,) = change
    causes = {"bounds": r"'x0' was \(-5, 5\) and is now \(-5, 6\)", "args": "the args have changed"}
    with pytest.raises(ValueError, match=causes.get(name, f"{name} was")):
        minimize(checkpoint="run.ckpt", **settings | change)
    assert (here / "run.ckpt").read_bytes() == before


def test_a_second_run_on_the_same_checkpoint_is_refused(here):
    def intrude(_):
        with pytest.raises(ValueError, match="in use by another process"):
            minimize(sphere, BOX, checkpoint="run.ckpt")
        return True

    assert minimize(sphere, BOX, checkpoint="run.ckpt", callback=intrude).stop == "callback"


@pytest.mark.parametrize("keep", [0, 0.5])
def test_a_torn_checkpoint_falls_back_on_its_spare(here, keep):
    settings = {"fun": sphere, "bounds": BOX, "budget": 3000, "seed": 0}
    minimize(checkpoint="run.ckpt", callback=lambda so_far: so_far.nfev > 900, **settings)
    os.truncate("run.ckpt", int(keep * os.path.getsize("run.ckpt")))
    assert_same(minimize(checkpoint="run.ckpt", **settings), minimize(**settings))


def test_a_full_disk_keeps_the_last_checkpoint(here, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    settings = {"fun": sphere, "bounds": BOX, "budget": 3000, "seed": 0}
    minimize(checkpoint="run.ckpt", callback=lambda so_far: so_far.nfev > 900, **settings)
    with monkeypatch.context() as patch, pytest.raises(OSError, match=r"cannot write .*run\.ckpt.*No space"):
        patch.setattr(os, "fsync", full)
        minimize(checkpoint="run.ckpt", **settings)
    assert_same(minimize(checkpoint="run.ckpt", **settings), minimize(**settings))


def test_other_files_and_later_formats_are_left_alone(here, monkeypatch):
    (here / "notes.txt").write_text("my notes")
    np.savez("data.npz", a=np.ones(3))
    for name in ("notes.txt", "data.npz"):
        with pytest.raises(ValueError, match="is not a checkpoint"):
            minimize(sphere, BOX, checkpoint=name)
    with monkeypatch.context() as patch:
        patch.setattr(checkpoint, "FORMAT", 99)
        minimize(sphere, BOX, budget=50, checkpoint="run.ckpt")
    with pytest.raises(ValueError, match=r"format 99.*upgrade"):
        minimize(sphere, BOX, budget=50, checkpoint="run.ckpt")


def test_a_checkpoint_holds_no_pickle(here):
    minimize(sphere, BOX, budget=900, algorithms=ALGORITHMS, checkpoint="run.ckpt")
    assert zipfile.is_zipfile("run.ckpt")
    assert all(array.dtype != object for array in np.load("run.ckpt", allow_pickle=False).values())
