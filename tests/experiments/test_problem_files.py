"""`islands solve design.yaml`, and such a file in a campaign."""

import json
import os
import re
import signal
import subprocess
from pathlib import Path

import pyarrow.parquet as pq
import pytest

import islands
from tests.support import ISLANDS, ROOT, assert_same, cli, command, needs, posix, started, wait_for

DESIGN = """
name: bowl
command: echo cost {{ (a - 1)^2 + b^2 }} kind {{metal}}
variables:
  a: [-2, 2]
  b: {integer: [-2, 2]}
  metal: {choice: [steel, brass]}
outputs:
  cost: cost
minimise: cost
requirements:
  - small: a <= 0.5
budget: 30
seed: 1
"""


def solve(text, *options):
    Path("design.yaml").write_text(text, "utf-8")
    return command("solve", "design.yaml", "--no-tracking", *options)


@posix
def test_the_same_command_goes_on_and_a_changed_problem_is_refused(here, capsys):
    assert solve(DESIGN) == 0
    first = islands.load("results/bowl")
    assert first.params["a"] == pytest.approx(0.5, abs=0.02) and (first.nfev, first.params["b"]) == (30, 0)
    assert "Constraints at their limits: small." in capsys.readouterr().out and "limits: small." in str(first)
    assert "at its limit" in Path("results/bowl/report.html").read_text("utf-8")
    assert solve(DESIGN, "--budget", 34) == 0
    assert islands.load("results/bowl").evaluations["a"][:30].equals(first.evaluations["a"])
    with pytest.raises(ValueError, match="begin again with another --out"):
        solve(DESIGN.replace("a <= 0.5", "a <= 0.7"), "--budget", 40)


@posix
def test_a_program_that_always_fails_is_given_up_early(here, capsys):
    assert solve(DESIGN.replace("echo cost", "false"), "--budget", 400, "--algorithms", "de") == 1
    printed = capsys.readouterr()
    assert "Every call failed" in printed.err
    assert re.search(r"(\d+) evaluations gave no value. Of those, \1 exited with status 1 \(see \S+\)\.", printed.out)
    assert len(os.listdir("results/bowl/failed-calls")) == islands.load("results/bowl").nfev < 100
    assert solve(DESIGN) == 0 and islands.load("results/bowl").failed == 0


@posix
def test_several_objectives_and_noise(here):
    assert solve(DESIGN + "maximize: {reach: a + b}\n", "--algorithms", "nsga2", "--out", "front") == 0
    front = islands.load("front")
    assert (front.objectives, front.maximize) == (("cost", "reach"), (False, True)) and "at the knee" in str(front)
    assert solve(DESIGN + "noisy: yes\n", "--out", "noisy") == 0
    assert islands.load("noisy").fun_error == 0


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("budget", "budgte", r"design.yaml:13: budgte: unknown key 'budgte': did you mean 'budget'"),
        ("a: [-2, 2]", "a: [2, -2]", r"design.yaml:5: variables.a: it has its lower bound 2 above"),
        ("cost: cost", "cost: {pattern: '('}", r"design.yaml:9: outputs.cost: .* no regular expression"),
        ("a <= 0.5", "a =< 0.5", r"design.yaml:11: requirements: .* is no formula"),
        ("minimise: cost", "minimise: metal", r"design.yaml:10: minimize: .* calculates with metal"),
        ("minimise: cost", "minimise: __import__('os')", "unknown function"),
        ("budget: 30", "budget: many", r"design.yaml:13: budget: "),
        ("budget: 30", "timeout: -1", r"design.yaml:13: timeout: "),
        ("command: echo", "command: no-such-program", "there is no program"),
        ("budget: 30", "stdin: [a]", "stdin must be the name of a file"),
        ("budget: 30", "files: [{{a}}]", "in quotes"),
        ("name: bowl", "problems: [classic:f1]", "use `islands run"),
    ],
)
def test_a_mistake_is_named_with_its_line_before_anything_is_written(old, new, message, here):
    with pytest.raises(ValueError, match=message):
        solve(DESIGN.replace(old, new))
    assert os.listdir() == ["design.yaml"]


@posix
def test_a_campaign_compares_solvers_on_a_problem_file_and_notices_a_change(here):
    Path("sub").mkdir()
    Path("sub/design.yaml").write_text(DESIGN)
    Path("study.yaml").write_text("problems: [sub/design.yaml]\nruns: 2\nbudget: 20\nsolvers: [de, pso]\n")
    run = ("run", "study.yaml", "--out", "out", "--executor", "local", "--no-tracking", "--no-report")
    assert command(*run) == 0
    table = pq.read_table("out/runs.parquet").to_pylist()
    assert [row["fun"] for row in table] == pytest.approx([(row["x"][0] - 1) ** 2 + row["x"][1] ** 2 for row in table])
    Path("sub/design.yaml").write_text(DESIGN.replace("budget: 30", "budget: 99"))
    assert command(*run, "--runs", 3) == 0
    Path("sub/design.yaml").write_text(DESIGN.replace("a - 1", "a - 2"))
    with pytest.raises(ValueError, match=r"sub/design\.yaml has changed"):
        command(*run, "--runs", 4)


@pytest.mark.slow
def test_the_circuit_example_survives_a_kill(here):
    needs("ngspice")
    arguments = ["solve", ROOT / "examples/filter/design.yaml", "--workers", 4, "--no-tracking"]
    cli(*arguments, "--out", "whole")
    with started(ISLANDS, *arguments, stdout=subprocess.DEVNULL) as process:
        checkpoint = Path("results/filter/checkpoint.npz")
        wait_for(lambda: checkpoint.exists() and checkpoint.read_bytes().count(b'["answer"') > 5)
        process.send_signal(signal.SIGKILL)
        assert process.wait(30) == -signal.SIGKILL
    assert "results/filter/report.html" in cli(*arguments).stdout
    result = islands.load("results/filter")
    assert_same(result, islands.load("whole"))
    assert result.fun < -36.5  # a Butterworth filter with this ripple has about -19 dB there

    again = subprocess.run(["ngspice", "-b", "filter.cir"], cwd="results/filter/best", capture_output=True, timeout=60)
    printed = {name: float(value) for name, value in re.findall(r"(?m)^(\w+) *= *(\S+)", again.stdout.decode())}
    assert printed["stopband"] == json.loads(Path("results/filter/result.json").read_text())["fun"]
    assert 0.4 < printed["highest"] - printed["lowest"] <= 0.5  # the best filter uses up its ripple
