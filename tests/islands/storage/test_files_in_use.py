"""Files that another program has open, which Windows refuses to replace or to write to; and files that are zeroed."""

import os
from pathlib import Path

import pytest

from islands import Optimizer, load, minimize
from islands.support import files
from tests.support import BOX, Recorder, assert_same, by_hand, command, sphere

SETTINGS = {"budget": 300, "seed": 1, "algorithms": ["de"]}


@pytest.fixture
def held(here, monkeypatch):
    """How often each file, by its name, will still be refused."""
    refusals = {}

    def guarded(action, place):
        def attempt(*arguments, **keywords):
            name = os.path.basename(arguments[place])
            if refusals.get(name) and os.path.exists(arguments[place]):
                refusals[name] -= 1
                raise PermissionError(13, "Access is denied")
            return action(*arguments, **keywords)

        return attempt

    for name, place in {"replace": 1, "open": 0, "unlink": 0}.items():
        monkeypatch.setattr(os, name, guarded(getattr(os, name), place))
    monkeypatch.setattr(files, "_PAUSES", [0] * len(files._PAUSES))
    return refusals


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["run.npz", "run.npz.previous"])
def test_a_moments_refusal_goes_unnoticed(held, name):
    held[name] = 3
    assert_same(minimize(sphere, BOX, checkpoint="run.npz", **SETTINGS), minimize(sphere, BOX, **SETTINGS))
    assert not held[name]


def test_a_checkpoint_that_stays_open_is_named_and_loses_nothing(held):
    minimize(sphere, BOX, checkpoint="run.npz", callback=lambda so_far: True, **SETTINGS)
    held["run.npz"] = 10**6
    with pytest.warns(UserWarning, match=r"run\.npz cannot be replaced.*kept in .*run\.npz\.new"):
        middle = minimize(sphere, BOX, checkpoint="run.npz", callback=lambda so_far: so_far.nfev > 150, **SETTINGS)
    assert load("run.npz").nfev == middle.nfev
    held.clear()
    assert_same(minimize(calls := Recorder(), BOX, checkpoint="run.npz", **SETTINGS), minimize(sphere, BOX, **SETTINGS))
    assert len(calls.points) == 300 - middle.nfev + 1 and not Path("run.npz.new").exists()


@pytest.mark.filterwarnings("ignore:.*cannot be replaced")
@pytest.mark.parametrize("name", ["run.npz", "run.npz.previous"])
def test_processes_that_share_it_lose_no_value(held, name):
    first, second = (Optimizer(BOX, checkpoint="run.npz", **SETTINGS) for _ in range(2))
    for turn in range(6):
        held[name] = 10**6 * (turn % 3 > 0)
        by_hand(second if turn % 2 else first, sphere, most=50)
    assert_same(first.result(), minimize(sphere, BOX, **SETTINGS))


def test_an_open_table_or_report_gets_its_successor_beside_it(held):
    solve = ("solve", "classic:f1", "--dim", 2, "--algorithms", "de", "--no-tracking", "--out", "out", "--budget")
    command(*solve, 20)
    held.update(dict.fromkeys(["evaluations.csv", "report.html"], 10**6))
    with pytest.warns(UserWarning, match=r"The new one is .*\.new\.(csv|html)") as caught:
        assert command(*solve, 30) == 0
    assert len(caught) == 2 and load("out").nfev == 30 and not list(Path("out").glob("*.partial"))
    assert [len(Path("out", each).read_text().splitlines()) for each in ("evaluations.csv", "evaluations.new.csv")] == [
        21,
        31,
    ]


def test_a_campaign_outlasts_its_open_tables(held):
    Path("e.yaml").write_text("problems: classic:f1\ndims: 2\nbudget: 50\nsolvers: {de: {algorithms: de}}")
    run = ("run", "e.yaml", "--out", "out", "--executor", "local", "--no-tracking", "--runs")
    command(*run, 2)
    table = next(Path("out/tables").glob("*.csv"))
    held.update(dict.fromkeys(["runs.parquet", table.name], 10**6))
    with pytest.warns(UserWarning, match="cannot be replaced"):
        assert command(*run, 3) == 0
    assert Path("out/runs.new.parquet").exists() and table.with_suffix(".new.csv").exists()


@pytest.mark.parametrize("damage", [bytes, lambda size: b"\xff" * size, lambda size: b"my notes"])
def test_the_spare_stands_in_for_whatever_became_of_the_file(here, damage, recwarn):
    first = minimize(sphere, BOX, checkpoint="run.npz", **SETTINGS)
    Path("run.npz").write_bytes(data := damage(Path("run.npz").stat().st_size))
    assert load("run.npz").fun == first.fun
    assert_same(minimize(calls := Recorder(), BOX, checkpoint="run.npz", **SETTINGS), first)
    assert len(calls.points) == 1
    if any(data):
        assert Path("run.npz.damaged").read_bytes() == data and "run.npz.damaged" in str(recwarn.pop().message)


def test_zeros_without_a_spare_are_called_damage(here):
    Path("run.npz").write_bytes(bytes(5_000))
    with pytest.raises(ValueError, match=r"damaged.*power cut.*delete it"):
        minimize(sphere, BOX, checkpoint="run.npz")
