"""What people type in an experiment file or an option is read as they meant it, or refused with both readings."""

import math
import re

import pytest

from experiments.cli.entry import cli
from experiments.spec import experiment as experiment_module
from experiments.spec.bounds import parse_bounds
from experiments.spec.experiment import read_experiment
from islands import Choice, Integer, Permutation, Real, Subset
from islands.api.configuration import PORTFOLIO

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

OWN = """
from dataclasses import dataclass
import islands
problem = islands.Problem(sum, [(0, 1)])
def cost(p, *args): return 0
@dataclass
class Mine(islands.Algorithm):
    F: float = 0.5
    cross_rate: float = 0.5
    version: str = ""
    def ask(self): ...
    def tell(self, x, fitness): ...
"""


@pytest.fixture
def read(here):
    (here / "typed_model.py").write_text(OWN)

    def read(text):
        (here / "study.yaml").write_text(text if "problems" in text else f"problems: classic:f1\n{text}")
        return read_experiment(here / "study.yaml")

    return read


def algorithms(experiment):
    return {name: [each.name for each in entry.solver.algorithms] for name, entry in experiment.solvers.items()}


def own(read, settings):
    (entry,) = read(f"problems: [{{objective: typed_model.py:cost, {settings}}}]").problems.values()
    return entry


@pytest.mark.parametrize(
    "solvers",
    ["{lshade: {}, smo: {}}", "[lshade, smo]", "lshade, smo", "\n  lshade:\n  smo: {budget: 900, algorithms: }",
     "\n- lshade: {}\n- name: smo", "{lshade, smo}"],
)  # fmt: skip
def test_a_solver_runs_the_algorithm_that_it_is_named_after(read, solvers):
    assert algorithms(read(f"solvers: {solvers}")) == {"lshade": ["lshade"], "smo": ["smo"]}


def test_other_names_of_solvers(read):
    experiment = read("solvers: {L-SHADE: , mla+smo: , portfolio: , smo: {k: [3, 4]}, cmaes: {algorithms: portfolio}}")
    assert algorithms(experiment) == {
        "L-SHADE": ["lshade"], "mla+smo": ["mla", "smo"], "portfolio": list(PORTFOLIO), "smo[k=3]": ["smo"],
        "smo[k=4]": ["smo"], "cmaes": list(PORTFOLIO),
    }  # fmt: skip
    assert experiment.solvers["smo[k=4]"].solver.algorithms[0].k == 4
    for name, advice in [("lshad", r"write `algorithms: \[lshade\]`"), ("woa", "name some")]:
        with pytest.warns(UserWarning, match=f"runs the portfolio; {advice}"):
            assert algorithms(read(f"solvers: {{{name}: {{}}}}")) == {name: list(PORTFOLIO)}
    with pytest.raises(ValueError, match="did you mean 'lshade'"):
        read("solvers: [lshad]")


@pytest.mark.parametrize(
    ("typed", "dims"),
    {"10,100": [10, 100], "10 30": [10, 30], "2, 100": [2, 100], "10;30": [10, 30], "2,100,500": [2, 100, 500],
     "1,000": [1000], "[2,100]": [2, 100], "[10 30, 50]": [10, 30, 50]}.items(),
)  # fmt: skip
def test_dimensions(read, typed, dims):
    assert [dim for _, dim in read(f"dims: {typed}").problems] == dims


def test_two_dimensions_that_look_like_one_are_two(read):
    with pytest.warns(UserWarning, match=r"read as the list \[2, 100\]; for one dimension, write 2100"):
        assert [dim for _, dim in read("dims: 2,100").problems] == [2, 100]


@pytest.mark.parametrize(("typed", "dims"), [("2,100", ["2", "100"]), ("1,000", ["1000"]), ("10 30", ["10", "30"])])
def test_dimensions_as_an_option(read, capsys, typed, dims):
    read("")
    cli.main(["run", "study.yaml", "--check", "--dims", typed], standalone_mode=False)
    assert re.findall(r"D = (\d+)", capsys.readouterr().out) == dims


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("solvers:\n  mla:\n    population: 50,100", r"may mean 50100 or the list \[50, 100\]"),
        (
            "solvers:\n  a:\n    algorithms:\n    - name: mla\n      population: 50 100",
            r"50100 or the list \[50, 100\]",
        ),
        ("solvers: {a: {algorithms: [{name: mla, population: 50,100}]}}", r"50100 or the list \[50, 100\]"),
        ("budget: 100.000", ":2: budget: 100.000 may mean 100000 or 100;"),
        ("solvers: {mla: {interval: 1.000}}", "may mean 1000 or 1;"),
        ("solvers:\n  mla:\n    target: 0,5", r"may mean 0.5 or the list \[0, 5\]"),
        ("solvers: {mla: {budget: [10,000, 20,000]}}", "may mean 10000 or the two values 10 and 000"),
        ("solvers: {mla: {<<: [1, 2]}}", "merges a mapping"),
    ],
)
def test_an_ambiguous_number_is_refused_with_both_readings(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


def test_a_setting_that_is_often_large_is_one_number_with_a_warning(read):
    with pytest.warns(UserWarning, match=r"may mean 12500 or the list \[12, 500\], and is read as 12500"):
        assert read("solvers:\n  mla:\n    interval: 12,500").solvers["mla"].solver.interval == 12_500


def test_numbers_with_only_one_sense(read):
    assert list(read("solvers:\n  mla:\n    population: 20, 30").solvers) == [
        "mla[population=20]",
        "mla[population=30]",
    ]
    assert read("budget: 1.000.000").solvers["portfolio"].budget == ("budget", 1_000_000)
    assert read("solvers: {mla: {budget: 100,000}}").solvers["mla"].budget == ("budget", 100_000)


@pytest.mark.parametrize("option", ["--budget=100.000", "--target=0,5"])
def test_an_ambiguous_option_is_refused(option):
    with pytest.raises(Exception, match=r"may mean 100000 or 100|write 0\.5"):
        cli.main(["solve", "classic:f1", option], standalone_mode=False)


@pytest.mark.parametrize(
    ("typed", "options"),
    [("NO, 007, 1.10", ("NO", "007", "1.10")), ("1.1, 1.10, 1.2", (1.1, "1.10", 1.2)), ("1, 2.5, a", (1, 2.5, "a")),
     ("true, False", (True, False)), ("on, off, auto", ("on", "off", "auto")), ("'1', \"true\"", ("1", "true"))],
)  # fmt: skip
def test_the_options_of_a_choice_stay_as_typed(read, typed, options):
    (variable,) = own(read, f"bounds: {{c: {{choice: [{typed}]}}}}").own.checked_space.variables
    assert repr(variable.options) == repr(parse_bounds([f"c={typed}"], None)["c"].options) == repr(options)


def test_steps_and_conditions_are_read_alike_in_a_file_and_in_the_command(read):
    typed = """{
      c: {choice: [SE, NO, 007]}, n: {integer: [0, 100], step: 25},
      r: {real: [0, 1], Step: 5e-2, when: {c: [NO, 007], n: 50}}}"""
    wanted = [
        Choice(["SE", "NO", "007"]),
        Integer(0, 100, step=25),
        Real(0, 1, step=0.05, when={"c": ["NO", "007"], "n": 50}),
    ]
    assert own(read, f"bounds: {typed.replace(chr(10), '')}").own.checked_space.variables == wanted
    parsed = parse_bounds(["c=SE,NO,007", "n=0:100:25:int", "r=0:1:5e-2"], None, ["r if c=NO,007", "r if n = 50"])
    assert list(parsed.values())[:2] == wanted[:2] and parsed["r"].when == {"c": ["NO", "007"], "n": [50]}
    with pytest.raises(ValueError, match="write 'NAME if PARENT=A,B'"):
        parse_bounds(["c=a,b", "r=0:1"], None, ["r when c=a"])


def test_orders_and_subsets_are_read_alike_in_a_file_and_in_the_command(read):
    typed = "{a: {permutation: 30}, b: {Subset: [SE, NO, 007], size: [1, 2]}, c: {subset: 9, size: 4}}"
    wanted = [Permutation(30), Subset(["SE", "NO", "007"], (1, 2)), Subset(9, 4)]
    assert own(read, f"bounds: {typed}").own.checked_space.variables == wanted
    assert list(parse_bounds(["a=permutation:30", "b=subset:SE,NO,007:1:2", "c=subset:9:4"], None).values()) == wanted
    assert own(read, "bounds: {a: {permutation: [SE, NO]}}, x0: {a: [NO, SE]}").x0 == {"a": ["NO", "SE"]}
    with pytest.raises(ValueError, match="only a subset has a size"):
        parse_bounds(["a=permutation:30:4"], None)


def test_a_start_may_name_such_an_option(read):
    assert own(read, "bounds: {c: {choice: [SE, NO]}, n: [0, 9]}, x0: {c: NO, n: 007}").x0 == {"c": "NO", "n": 7}


def test_names_stay_as_typed_and_changed_arguments_are_pointed_out(read):
    assert (read("name: 1.10").name, read("name: no").name, own(read, "name: 007, x0: [1]").name) == (
        "1.10",
        "no",
        "007",
    )
    with pytest.warns(UserWarning, match="NO is read as false"):
        assert own(read, "x0: [1], args: [NO, '007', 2]").own.args == (False, "007", 2)


def test_the_settings_of_an_own_algorithm_keep_their_case_and_type(read):
    experiment = read("solvers: {a: {algorithms: [{name: typed_model.py:Mine, F: 0.8, Cross-Rate: 1, version: 1.10}]}}")
    (mine,) = experiment.solvers["a"].solver.algorithms
    assert (mine.F, mine.cross_rate, mine.version) == (0.8, 1, "1.10")
    with pytest.raises(ValueError, match="unknown Mine setting 'G'"):
        read("solvers: {a: {algorithms: [{name: typed_model.py:Mine, G: 0.8}]}}")


def test_infinity_and_merges_are_as_yaml_defines_them(read):
    entry = own(read, "bounds: [[-.inf, .Inf]], x0: [0], args: [.inf, -.INF, '.inf']")
    assert entry.own.args == (math.inf, -math.inf, ".inf")
    assert entry.own.bounds.tolist() == [[-math.inf, math.inf]]
    solvers = "mla: &a {migrants: 2, retries: 1}, mlo: &b {migrants: 3, interval: 70}, smo: {<<: [*a, *b], retries: 4}"
    merged = read(f"solvers: {{{solvers}}}").solvers["smo"].solver
    assert (merged.migrants, merged.interval, merged.retries) == (2, 70, 4)


def test_one_problem_under_two_names_keeps_each(read):
    experiment = read(
        "problems: [{objective: typed_model.py:problem, name: a}, {objective: typed_model.py:problem, name: b}]"
    )
    assert [experiment.run_of(task).problem.name for task in experiment.tasks()] == ["a", "b"]


@pytest.mark.parametrize(("file", "message"), [("MODEL.PY", "so rename"), ("empty.py", "defines no 'cost'")])
def test_a_file_that_holds_no_model(read, here, file, message):
    (here / file).touch()
    with pytest.raises(ValueError, match=message):
        read(f"problems: {file}:cost")


def test_thousands_of_dimensions_are_checked_by_a_few(read, monkeypatch):
    built, get = [], experiment_module.problems.get
    monkeypatch.setattr(experiment_module.problems, "get", lambda name, dim: built.append(dim) or get(name, dim))
    assert read(f"problems: [classic:f1]\ndims: {list(range(2, 10_001))}").size == 9_999
    assert len(built) < 10 and {2, 10_000} <= set(built)


@pytest.mark.parametrize(
    ("typed", "variable"),
    [("0:1,000:int", Integer(0, 1000)), ("−1 : 1e3", Real(-1, 1000)), ("1:9:INT:Log", Integer(1, 9, True)),
     ("0:", Real(0, None)), ("1,2,3", Choice([1, 2, 3]))],
)  # fmt: skip
def test_bounds_as_an_option(typed, variable):
    assert parse_bounds([typed], 2) == [variable] * 2


@pytest.mark.parametrize(
    ("typed", "message"),
    [("0,5:1,5", "write 0.5"), ("0:1.000:int", "may mean 1000 or 1"), ("n=1,000,2,000", "may mean 1000"),
     ("0,1", "ambiguous"), ("a=x,,y", "empty"), ("no:yes", "must be a number")],
)  # fmt: skip
def test_unclear_bounds_are_refused(typed, message):
    with pytest.raises(ValueError, match=f"--bounds {typed}: .*{message}"):
        parse_bounds([typed], None)
