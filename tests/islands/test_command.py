"""External programs as objectives. They are shell scripts here, which start in a millisecond."""

import json
import math
import os
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st

import islands
from islands import Choice, Command, Integer, ObjectiveError, Permutation, Real, minimize, pareto
from islands.integrations.programs.formula import Formula
from islands.integrations.programs.outputs import Output
from tests.support import assert_same, descendants, is_alive, kill, posix, python, started, wait_for

BOUNDS = {"a": (-2, 2), "b": (-2, 2)}
BOWL = """awk 'BEGIN { printf "cost = %.12g\\nsum: %.12g\\n", ({{a}} - 1)^2 + ({{b}})^2, {{a}} + {{b}} }'\n"""
COST = {"outputs": {"cost": "cost ="}, "minimize": "cost"}


def script(text, **keywords):
    Path("model.sh").write_text(text)
    return Command("sh model.sh", templates=["model.sh"], **keywords or COST)


def process_in(path):
    return psutil.Process(int(wait_for(lambda: Path(path).exists() and Path(path).read_text().strip(), 60)))


@pytest.fixture(autouse=True)
def scratch(here, monkeypatch):
    """The folder of the calls' folders."""
    (here / "scratch").mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(here / "scratch"))
    return here / "scratch"


def test_a_program_that_every_system_has():
    Path("model.py").write_text("print('cost =', ({{a}} - 1) ** 2 + ({{b}}) ** 2)")
    command = Command([sys.executable, "-S", "model.py"], templates=["model.py"], timeout=60, **COST)
    table = minimize(command, BOUNDS, budget=6, seed=1, workers=2).evaluations.to_pydict()
    assert table["value"] == pytest.approx([(a - 1) ** 2 + b**2 for a, b in zip(table["a"], table["b"], strict=True)])


@posix
def test_requirements_and_outputs_become_columns_and_workers_change_nothing(scratch):
    outputs = {"cost": "cost =", "sum": "sum"}
    command = script(
        BOWL, outputs=outputs, maximize="-cost", requirements={"low": "-1 <= sum <= 0.5", "sum": "sum < 9"}
    )
    settings = {"budget": 1_000, "seed": 1, "parallel": 3}
    result = minimize(command, BOUNDS, **settings)
    assert result.x == pytest.approx([0.75, -0.25], abs=1e-3) and result.fun == pytest.approx(-0.125, abs=1e-6)
    names = ["a", "b", "value", "low (lower limit)", "low (upper limit)", "sum < 9", "cost", "sum"]
    assert result.evaluations.column_names[:8] == names and "limits: low (upper limit)." in str(result)
    assert_same(minimize(command, BOUNDS, workers=3, **settings), result)
    assert not os.listdir(scratch) and not Path("failed-calls").exists()


@posix
def test_local_workers_run_side_by_side_without_ray(here):
    """No call ends before all three have begun."""
    wait = f"touch {here}/began-$$; while [ $(ls {here} | grep -c began) -lt 3 ]; do sleep 0.01; done\n"
    Path("model.sh").write_text(wait + BOWL)
    code = f"""import sys, islands
command = islands.Command("sh model.sh", templates="model.sh", **{COST})
result = islands.minimize(command, {BOUNDS}, algorithms="de", budget=6, workers=3, timeout=50)
print(result.nfev, "ray" in sys.modules)"""
    assert python(code) == "6 False\n"


@posix
def test_on_ray_the_files_travel_and_the_result_is_the_same(ray):
    command = script(BOWL)
    Path("model.sh").unlink()
    settings = {"algorithms": "de", "budget": 60, "seed": 1}
    assert_same(minimize(command, BOUNDS, executor=ray, workers=2, **settings), minimize(command, BOUNDS, **settings))


@posix
def test_several_objectives_and_a_fit():
    outputs = {"cost": "cost =", "sum": "sum"}
    command = script(BOWL, outputs=outputs, minimize="cost", maximize={"total": "sum"})
    front = pareto(command, BOUNDS, algorithms="nsga2", budget=100, seed=1)
    assert (front.objectives, front.maximize) == (("cost", "total"), (False, True))
    assert front.fun[:, 1] == pytest.approx(front.x.sum(axis=1))
    with pytest.raises(ValueError, match=r"use islands\.pareto"):
        minimize(command, BOUNDS)

    Path("seen.csv").write_text("t;y\n0;1,1\n1;2,9\n2;5,0\n")
    outputs = {"model": {"pattern": "y", "all": True}, "seen": {"column": "y", "file": "seen.csv"}}
    text = "echo y {{a}} y {{a + b}} y {{a + 2 * b}}"
    fit = minimize(script(text, files="seen.csv", outputs=outputs, residuals="model - seen"), BOUNDS, budget=40, seed=1)
    line, covariance = np.polyfit([0, 1, 2], [1.1, 2.9, 5], 1, cov=True)
    assert fit.x == pytest.approx(line[::-1]) and fit.uncertainty().errors["b"] == pytest.approx(
        covariance[0, 0] ** 0.5, 1e-3
    )


@posix
def test_values_stay_text(here):
    awkward = "a b; touch x $(touch y) `touch z` {{n}} \\1 'q' \"µ\""
    Path("in.txt").write_bytes(
        b"\xe9\r\n{{word}}|{{ n:03d }}|{{r:.2e}}|{{n / 4}}|{{order}}|{{gone}}|{{{n}}}|{{1, 2}}\r\n"
    )
    Path("run").write_text(f'#!/bin/sh\nprintf "%s\\n" "$@" "$WORD" > {here}/seen\ncat > {here}/input\necho cost = 1\n')
    Path("run").chmod(0o755)
    command = Command(
        "./run --word={{word}} {{ 2 * n }} 'two words'",
        templates={"deep/in.txt": "in.txt"},
        stdin="deep/in.txt",
        environment={"WORD": "{{word}}"},
        **COST,
    )
    bounds = {"word": Choice([awkward, "-"]), "n": Integer(0, 9), "r": (0, 1), "order": Permutation(["x", "y"])}
    islands.Problem(command, bounds | {"gone": Real(0, 1, when={"word": "-"})})
    assert command({"word": awkward, "n": 7, "r": 0.125, "order": ["y", "x"]}).value == 1
    assert Path("seen").read_text().splitlines() == [f"--word={awkward}", "14.0", "two words", awkward]
    assert (
        Path("input").read_bytes() == b"\xe9\r\n" + f"{awkward}|007|1.25e-01|1.75|y x||{{7}}|{{{{1, 2}}}}\r\n".encode()
    )


@pytest.mark.parametrize("encoding", ["utf-16", "utf-16-le", "utf-8-sig"])
@posix
def test_a_template_keeps_its_encoding(encoding):
    Path("in.txt").write_text("* µ {{a}}\n", encoding)
    Command("true", templates="in.txt", **COST).write_inputs({"a": 0.5}, "out")
    assert Path("out/in.txt").read_bytes() == "* µ 0.5\n".encode(encoding)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("echo cost = 1; echo no mesh in $PWD/a >&2; exit 3", "exited with status 3, and last said 'no mesh in a'"),
        ("kill -9 $$", "was ended by signal 9"),
        ("echo cost = none", "gave no cost in stdout.log: nothing matches 'cost ='"),
        ("echo cost = NaN", "gave outputs that make no finite value"),
        ("echo cost = 1,5", "gave no cost in stdout.log: 1 is followed by a comma"),
    ],
)
@posix
def test_a_failed_call_keeps_its_folder_and_logs(text, cause, scratch):
    command = script(text + " # {{a}} {{b}}")
    (row,) = minimize(command, BOUNDS, budget=1, on_error="penalize").evaluations.to_pylist()
    (folder,) = Path("failed-calls").iterdir()
    assert row["status"] == "failed" and row["cause"].startswith(cause) and row["cause"].endswith(f"(see {folder})")
    assert sorted(os.listdir(folder)) == ["call.json", "model.sh", "stderr.log", "stdout.log"] and not os.listdir(
        scratch
    )
    assert json.loads((folder / "call.json").read_text())["point"] == {"a": row["a"], "b": row["b"]}
    with pytest.raises(ObjectiveError, match="see failed-calls"):
        minimize(command, BOUNDS, budget=1)


@posix
def test_an_output_from_a_run_by_hand_is_never_taken_for_a_calls_own():
    Path("out.json").write_text('{"cost": 0}')
    command = Command("true out.json {{a}}", outputs={"cost": {"json": "cost", "file": "out.json"}}, minimize="cost")
    with pytest.raises(RuntimeError, match=r"wrote no file out\.json"):
        command({"a": 1})


@pytest.mark.parametrize("given_to", ["Command", "minimize"])
@posix
def test_a_timeout_ends_the_children_also_those_that_left(given_to, here):
    text = (
        f"sleep 200 & echo $! > {here}/one; (setsid sleep 200 & echo $! > {here}/two); sleep 200 # {{{{a}}}} {{{{b}}}}"
    )
    limit = {"timeout": 2}
    command = script(text, **COST, **limit if given_to == "Command" else {})
    result = minimize(command, BOUNDS, budget=1, on_error="penalize", **limit if given_to == "minimize" else {})
    assert result.evaluations["cause"][0].as_py().startswith("took longer than 2 s")
    for pid in (int(Path(name).read_text()) for name in ("one", "two")):
        wait_for(lambda pid=pid: not (psutil.pid_exists(pid) and is_alive(psutil.Process(pid))), 20)


@pytest.mark.parametrize(("number", "workers"), [(9, 2), (2, 2), (2, 1)])
@posix
def test_no_program_outlives_a_search_that_is_killed_or_interrupted(number, workers, here, scratch):
    Path("model.sh").write_text(f"sleep 200 & echo $! > {here}/child; wait # {{{{a}}}} {{{{b}}}}")
    command = f'islands.Command("sh model.sh", templates="model.sh", **{COST})'
    code = f"import islands; islands.minimize({command}, {BOUNDS}, algorithms='de', workers={workers})"
    with started(sys.executable, "-c", code, env=os.environ | {"TMPDIR": str(scratch)}) as search:
        child = process_in("child")
        time.sleep(0.3)  # for the other call to begin
        search.send_signal(number)
        search.wait(30)
        wait_for(lambda: not is_alive(child) and not os.listdir(scratch), 20)
    assert not Path("failed-calls").exists()


@posix
@pytest.mark.parametrize("moment", ["command.Command.write_inputs", "outputs.Output.read"])
def test_no_folder_is_left_by_a_kill_before_or_after_the_program(moment, scratch):
    code = f"""
import os, islands
from islands.integrations.programs import command, outputs
{moment} = lambda *arguments: os.kill(os.getpid(), 9)
islands.Command("echo cost = {{{{a}}}}", **{COST})({{"a": 1}})
"""
    with started(sys.executable, "-c", code, env=os.environ | {"TMPDIR": str(scratch)}) as search:
        assert search.wait(60) == -9
        wait_for(lambda: not os.listdir(scratch), 20)


@posix
def test_a_checkpoint_goes_on_only_with_a_program_that_gives_the_same_values():
    settings = {"algorithms": "de", "seed": 1, "checkpoint": "run.npz"}
    minimize(script(BOWL), BOUNDS, budget=20, **settings)
    assert minimize(script(BOWL + "# a remark", **COST, timeout=9), BOUNDS, budget=30, **settings).nfev == 30
    with pytest.raises(ValueError, match="belongs to another problem"):
        minimize(script(BOWL.replace("- 1", "- 2")), BOUNDS, budget=40, **settings)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"command": "no-such-program {{a}} {{b}}"}, "there is no program 'no-such-program'"),
        ({"command": "echo {{a}} {{b}} > out.txt"}, "no shell reads it"),
        ({"command": "echo {{a}}"}, "'b' never reaches the program"),
        ({"command": "echo {{a}} {{bb}}"}, "the command: 'bb' has an unknown name 'bb': did you mean 'b'"),
        ({"command": []}, "must be a program and its arguments"),
        ({"templates": ["missing.cir"]}, "templates: there is no file"),
        ({"files": {"../up": "."}}, "within the call's folder"),
        ({"stdin": "missing"}, "stdin: there is no file"),
        ({"outputs": {"cost": "(a)(b)"}}, "needs one group"),
        ({"outputs": {"cost": "("}}, "is no regular expression"),
        ({"outputs": {"cost": {"colum": "a"}}}, "did you mean 'column'"),
        ({"outputs": {"cost": {"json": "a", "file": "/tmp/shared"}}}, "calls would share the file"),
        ({"outputs": {"cost": "c", "a": "a"}}, "both a variable and an output"),
        ({"minimize": "cots"}, "did you mean 'cost'"),
        ({"minimize": None}, "give what to `minimize`"),
        ({"requirements": ["cost"]}, "is no requirement"),
        ({"requirements": ["cost == 1"]}, "give it some room"),
        ({"requirements": ["cost <= 0,5"]}, "is no requirement|has a comma"),
        ({"timeout": 0}, "timeout"),
    ],
)
def test_mistakes_are_refused_before_any_call(changes, message):
    with pytest.raises(ValueError, match=message):
        minimize(Command(**{"command": "echo {{a}} {{b}}", **COST, **changes}), BOUNDS, on_error="penalize")
    assert not Path("failed-calls").exists()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-2^2 + 2 * 3^2", 14),
        ("yield / lambda - 1e-1 * µ", 1.7),
        ("max(abs(v - 2)) + min(yield, v) + last(v) - first(v)", 6),
        ("rms(v) ** 2 + cos(pi)", 7.5),
        ("9 ** 9 ** 9 ** 9 + 1" + "0" * 400, math.inf),
    ],
)
def test_arithmetic(text, expected):
    assert Formula(text)({"yield": 4, "lambda": 2, "µ": 3, "v": [1, 4]}) == pytest.approx(expected)


@pytest.mark.parametrize(
    "text",
    [
        "open('x')",
        "a.real",
        "a[0]",
        "'a' * 3",
        "(lambda: 1)()",
        "a if b else c",
        "max(*a)",
        "1j",
        "a < b",
        "-" * 500 + "a",
    ],
)
def test_nothing_but_arithmetic(text):
    with pytest.raises(ValueError, match=r"arithmetic|unknown function|no formula|limit"):
        Formula(text)


@given(st.text("ab1.e+-*/^(), <=_'[max", max_size=12))
def test_any_text_is_a_formula_or_is_refused(text):
    try:
        formula = Formula(text)
    except ValueError as error:
        assert "formula" in str(error) or repr(" ".join(text.split())) in str(error)
    else:
        assert formula(dict.fromkeys(formula.names, 2.0)).dtype == float


@pytest.mark.parametrize(
    ("how", "text", "expected"),
    [
        ("drag", "drag = 9\r\ndrag:  -1.5D+02 N\r\n", [-150]),
        ({"pattern": r"^t=(\S+)$", "all": True}, "t=1\nxt=2\nt=0,5\n", [1, 0.5]),
        ("a", "a = 1.5,2.5", [1.5]),
        ({"json": "a.b[-1]"}, '[info] start\n{"a": {"b": [0]}}\n{\n "a": {"b": [1, 2]}\n}\n[3 s] done', [2]),
        ({"json": "rows.y"}, '\ufeff{"rows": [{"y": "1e3"}, {"y": true}]}', [1000, 1]),
        ({"json": "a.b"}, '{"a.b": 4}', [4]),
        ({"column": "Drag"}, "A title\ntime;drag\n0;1,5\n1;2,25\n", [1.5, 2.25]),
        ({"column": "y"}, "# y,t\n1.250,0\n,1\n", [1.25]),
    ],
)
def test_outputs_as_programs_write_them(how, text, expected, here):
    Path("stdout.log").write_text(text, "utf-8", newline="")
    assert Output("it", how).read(here).tolist() == expected


def test_a_stopped_command_does_not_start_its_program_again(monkeypatch):
    command = script(BOWL).for_one_run(None)
    command.stop()
    monkeypatch.setattr("subprocess.Popen", pytest.fail)
    monkeypatch.setattr("islands.integrations.programs.processes._Watchdog.tell", lambda self, line: None)
    with pytest.raises(ObjectiveError, match="was stopped"):
        minimize(command, BOUNDS, budget=5, retries=3, on_error="penalize")


@posix
def test_a_calls_folder_goes_even_if_the_whole_family_is_killed_at_once(scratch):
    Path("model.sh").write_text(f"echo $$ > '{Path.cwd()}/pid'; sleep 600; echo {{{{a}}}}")
    program = f"import islands; islands.Command('sh model.sh', templates=['model.sh'], **{COST})({{'a': 1}})"
    with started(sys.executable, "-c", program, env=os.environ | {"TMPDIR": str(scratch)}) as process:
        process_in("pid")
        family = [psutil.Process(process.pid), *descendants(process.pid)]
        assert list(scratch.iterdir())
        for each in family:
            each.suspend()
        kill(family)
        wait_for(lambda: not list(scratch.iterdir()), 60)
