import io
import re
import sys
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest

from islands import minimize
from islands.tracking import progress
from islands.tracking.progress import progress_bar
from tests.support import BOX, sphere, wait_for


@pytest.fixture
def terminal(monkeypatch):
    """Call it in the test itself, where pytest no longer swaps standard error."""

    def terminal():
        for name, value in {"TTY_COMPATIBLE": "1", "FORCE_COLOR": "1", "TERM": "xterm", "COLUMNS": "80"}.items():
            monkeypatch.setenv(name, value)
        monkeypatch.setattr(sys, "stderr", screen := io.StringIO())
        return screen

    return terminal


def test_the_bar_shows_the_workers_that_are_busy_while_they_are(terminal):
    def costly(x):
        wait_for(lambda: re.search("[12] of 2 workers busy", screen.getvalue()), 20)
        return sphere(x)

    screen = terminal()
    with ThreadPoolExecutor(2) as executor:
        result = minimize(costly, BOX, algorithms=["mla"], budget=20, executor=executor, workers=2, disp=True)
    assert f"best {result.fun:.8g}" in screen.getvalue()


def test_a_long_title_leaves_room_for_the_times_and_the_note(terminal):
    screen = terminal()
    with progress_bar("[b]" + "long " * 20, 10) as show:
        show(4, note := "4 of 10 runs done, 2 failed", total=8)
    assert all(text in screen.getvalue() for text in ("[b]long", " 50%", "0:00:0", "remaining", note))


def test_a_log_gets_lines_that_become_rarer(capsys, monkeypatch):
    clock = [0]
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: clock[0]))
    with progress_bar("wing", 3_600, disp=True) as show:
        for clock[0] in range(1, 3_601):
            show(clock[0], "best 7")
    lines = capsys.readouterr().err.splitlines()
    assert lines[0] == "wing: 3 of 3,600, 0:00:03 spent, 0:59:57 remaining, best 7"
    assert lines[-1] == "wing: 3,600 of 3,600, 1:00:00 spent, best 7" and 40 < len(lines) < 70


def test_a_short_run_writes_to_a_log_only_if_asked(capsys):
    with progress_bar("unasked", 10) as show:
        show(10, "")
    result = minimize(sphere, BOX, algorithms=["mla"], budget=20, disp=True)
    log = capsys.readouterr().err
    assert log.startswith("sphere: 20 of 20") and log.endswith(f"best {result.fun:.8g}\n")
