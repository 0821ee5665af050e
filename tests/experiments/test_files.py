"""Reading experiment files."""

import inspect
import json

import pytest

from experiments import studies
from experiments.spec.experiment import Cut, read_experiment
from islands import minimize
from tests.support import run_of

CLEAN = """\
name: study
problems: ["cec2017:f5", classic]
dims: [10, 30]
runs: 3
budget: 100000
seed: 1
solvers:
  de: {algorithms: [lshade]}
  mix:
    algorithms: [mla, {name: smo, k: 5}]
    topology: ring
"""


@pytest.fixture
def read(here):
    def read(text, encoding="utf-8", cut=None):
        (here / "study.yaml").write_bytes(text.encode(encoding))
        return read_experiment(here / "study.yaml", cut)

    return read


def meaning(experiment):
    solvers = {name: entry.description() for name, entry in experiment.solvers.items()}
    return experiment.name, list(experiment.problems), solvers, experiment.runs, experiment.seed


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(read, encoding):
    assert meaning(read(f"# café\n{CLEAN}", encoding)) == meaning(read(CLEAN))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("\n", "\r\n"), ("\n", "\r"), ("\n", "  \n"), ("  ", "\t"), (": ", ":\u00a0"),
        ("name: study", "---\nName: study"),
        ("100000", "1e5"), ("100000", "100_000"), ("100000", "100,000"), ("100000", "1.0E+05"), ("100000", '"100000"'),
        ("cec2017:f5", "CEC2017:F5"), ("cec2017:f5", "cec2017:05"), ('"cec2017:f5"', "cec2017: f5"),
        ('"cec2017:f5"', "\u201ccec2017:f5\u201d"), ("lshade", "L-SHADE"), ("[lshade]", "lshade"), ("ring", "Ring"),
        ("ring", "ｒｉｎｇ"), ("k: 5", 'k: "5"'), ("ring", "ring\n    migrants: '1'\n    target:"),
        ("seed: 1", "seed: 1\ndescription:"), ("name: study", "```yaml\nname: study"),
        ("algorithms: [mla, {name: smo, k: 5}]", "algorithms:\n\t\t- mla\n\t\t- name: smo\n\t\t\tk: 5"),
    ],
)  # fmt: skip
def test_spellings(read, old, new):
    assert meaning(read(CLEAN.replace(old, new))) == meaning(read(CLEAN))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("budget", "budgte", r"study.yaml:5: budgte: unknown key 'budgte': did you mean 'budget'"),
        ("seed: 1", "runs: 4", r":6: runs: is given twice, first on line 4"),
        ("  mix:", "  de:", r":9: solvers.de: is given twice"),
        ("topology", "topolgy", r":11: solvers.mix.topolgy: .*did you mean 'topology'"),
        ("ring", "rign", r":11: solvers.mix.topology: .*did you mean 'ring'"),
        ("ring", "[[0, 2]]", r":11: .*missing island"),
        ("lshade", "lshad", r":8: solvers.de.algorithms\[0\]: .*did you mean 'lshade'"),
        ("k: 5", "k: 0", r":10: solvers.mix.algorithms\[1\]: k must be at least 1"),
        ("cec2017:f5", "cec2017:f31", r":2: problems\[0\]: unknown problem .*did you mean"),
        ("[10, 30]", "[10, 20]", r":2: .*cec2017:f5 has no dimension 20; it has 10, 30, 50, 100"),
        ("runs: 3", "runs: 2.5", r":4: runs: must be a whole number"),
        ("runs: 3", "runs: 999999", r":4: runs: makes .* runs in all; the limit is 1,000,000"),
        ("seed: 1", "iterations: 5", r":6: .*only one of budget and iterations"),
        ("budget: 100000", "iterations: 5", r":8: solvers.de: lshade's iterations have no fixed cost"),
        ("dims: [10, 30]", "dims: [10, 30", r":4: not valid YAML"),
        ("    topology", "\t\t\ttopology", r"not valid YAML.*not tabs"),
        ("classic]", "model.py:cost]", r":2: problems\[1\]: there is no file"),
        ("name: study", "#" * 1_000_001, r"larger than the limit"),
        ("name: study", "name: " + "[" * 5_000, r"nested past the limit"),
        (CLEAN, "", r"must hold one experiment"),
    ],
    ids=lambda text: text[:20],
)
def test_mistakes_are_named_with_their_place(read, old, new, message):
    with pytest.raises(ValueError, match=message):
        read(CLEAN.replace(old, new))


def test_aliases_cannot_blow_up_a_small_file(read):
    levels = [f"a{i}: &a{i} [{', '.join([f'*a{i - 1}' if i else 'x'] * 10)}]" for i in range(10)]
    with pytest.raises(ValueError, match="past the limit"):
        read("\n".join(levels))


def test_json_is_an_experiment_file_too(read):
    assert read(json.dumps({"name": "é 🚀", "problems": ["classic:f1"]})).name == "é 🚀"


def test_a_western_code_page_is_read_and_others_are_refused(read):
    with pytest.warns(UserWarning, match=":1: name: the file is read as Windows-1252"):
        assert read(CLEAN.replace("study", "étude"), "cp1252").name == "étude"
    for name, encoding in [("опыт", "cp1251"), ("実験", "shift_jis"), ("Größe", "cp850")]:
        with pytest.raises(ValueError, match=r":1: name: .*save the file as UTF-8"):
            read(CLEAN.replace("study", name), encoding)


def test_a_solvers_defaults_are_those_of_minimize(read):
    described = read(CLEAN).solvers["de"].solver.description()
    assert described == run_of(algorithms=["lshade"]).solver.description()
    assert described["migrants"] == inspect.signature(minimize).parameters["migrants"].default


def test_sweeps(read):
    solvers = read(CLEAN.replace("k: 5", "k: [3, 5]").replace("ring", "[ring, [[0, 1]]]")).solvers
    assert list(solvers) == [
        "de", "mix[topology=ring, k=3]", "mix[topology=ring, k=5]", "mix[topology=0-1, k=3]", "mix[topology=0-1, k=5]",
    ]  # fmt: skip
    last = solvers["mix[topology=0-1, k=5]"].solver
    assert (last.topology.pairs, last.algorithms[1].k) == (((0, 1),), 5)


def test_options_cut_an_experiment_down_without_changing_its_seeds(read):
    whole, part = read(CLEAN), read(CLEAN, cut=Cut(1, [30], ["CEC2017"], ["mix"]))
    (task,) = part.tasks()
    assert task == ("mix", "cec2017:f5", 30, 0)
    assert part.run_of(task).description() == whole.run_of(task).description()
    assert len({whole.run_of(each).seed for each in whole.tasks()}) == whole.size / 2  # solvers share seeds


@pytest.mark.parametrize(
    ("name", "size"),
    {"demo": 180, "mla": 1_840, "mlo": 1_840, "gbuo": 1_840, "mla-sensitivity": 3_680, "smo": 6_840,
     "smo-tuning": 23_940, "smo-engineering": 300, "origin-bias": 2_160}.items(),
)  # fmt: skip
def test_bundled_studies(name, size):
    assert read_experiment(studies.path(name)).size == size


def test_an_own_problem_with_named_variables(read, here):
    (here / "design_file.py").write_text(
        "def cost(p, rate):\n    return rate * p['n']\ndef thin(p):\n    return p['t'] - 1"
    )
    experiment = read("""
problems:
  - objective: design_file.py:cost
    name: design
    args: 2
    constraints: design_file.py:thin
    bounds: {n: {integer: [1, 9]}, t: {real: [1e-3, 10], log: true}, metal: {choice: [steel, brass]}, lid: binary}
""")
    problem, point = experiment.problems["design", 4].build(), {"n": 3, "t": 1.5, "metal": "brass", "lid": 1}
    assert (problem(point), problem.violation(point)) == (6, 0.5)


@pytest.mark.parametrize("comment", ["// ten would be better", "/* or ten */"])
def test_a_comment_in_json_is_named(read, comment):
    text = '{"description": "a // b", "problems": "classic:f1",\n "runs": 3, COMMENT\n "budget": 100}'
    with pytest.raises(ValueError, match=r"study.yaml:2: JSON has no comments with /.; remove it, or begin it with #"):
        read(text.replace("COMMENT", comment))
    assert read(text.replace("COMMENT", f"# {comment}")).runs == 3
