"""Experiment files: well-formed ones in every spelling, misplaced values, damaged bytes, and bombs."""

import json
from pathlib import Path

import yaml
from hypothesis import strategies as st

from experiments.spec.experiment import read_experiment
from tests.faults.fuzz.common import edited, edits, holds_for, places_in, refusal, replaced

MODEL = """
from dataclasses import dataclass
import islands
def cost(p, *args): return 0
@dataclass
class Mine(islands.Algorithm):
    F: float = 0.5
    def ask(self): ...
    def tell(self, x, fitness): ...
"""
SAMPLE = {
    "name": "study", "description": "text", "dims": [10, 30], "runs": 3, "budget": 5000, "seed": 1,
    "problems": [
        "classic:f1",
        {"objective": "fuzzed.py:cost", "name": "own", "args": [1], "constraints": ["fuzzed.py:cost"], "optimum": 0,
         "maximize": False, "x0": {"a": 1, "n": 2, "c": "x"},
         "bounds": {"a": [0, 1], "n": {"integer": [1, 9], "log": True}, "c": {"choice": ["x", "y"]}}},
        {"objective": "fuzzed.py:cost", "bounds": [[0, 1], "binary"], "integrality": [False, True], "x0": [[0, 1]]},
    ],
    "solvers": {
        "smo": {"k": [3, 5], "iterations": 5},
        "mix": {"algorithms": ["mla", {"name": "cmaes", "sigma": 0.2, "population": 9},
                               {"name": "fuzzed.py:Mine", "F": 1}],
                "topology": [[0, 1]], "interval": 500, "migrants": 2, "target": 0.5, "selection": "best",
                "noisy": False, "time_limit": 9, "workers": 2, "resources": {"CPU": 1}, "parallel": 4},
    },
}  # fmt: skip
PLACES = list(places_in(SAMPLE))
WORDS = [
    "0", "-1", "1", "2", "1e999", "1e30", "9" * 30, "9" * 5000, "0.5", "1,000", "2,100", "50 100", "100.000", "007",
    "1_", "1__0", "٣", "²", ".inf", "-.inf", ".nan", "~", "yes", "NO", "''", "'a'", "x", "smo", "portfolio", "ring",
    "binary", "classic", "cec2017:f5", "fuzzed.py:cost", "fuzzed.py:Mine", "fuzzed.py:", "fuzzed.py", '"\\0.py:a"',
    '"\\ud800"', "!!binary aGk=", "!!float 1", "!!float x", "!!python/name:os.system ''", "&a [*a]", "*a", "2001-01-01",
]  # fmt: skip
KEYS = sorted({key for place in PLACES for key in place if isinstance(key, str)} | {"<<", "real", "[a]", "~"})
VALUES = st.recursive(
    st.sampled_from(WORDS),
    lambda inner: (
        st.lists(inner, max_size=3).map(lambda items: f"[{', '.join(items)}]")
        | st.dictionaries(st.sampled_from(KEYS), inner, max_size=3).map(
            lambda pairs: "{" + ", ".join(f"{key}: {value}" for key, value in pairs.items()) + "}"
        )
    ),
    max_leaves=5,
)


def read(data):
    Path("fuzzed.py").write_text(MODEL), Path("study.yaml").write_bytes(data)
    return read_experiment(Path("study.yaml"))


def read_or_refused(text):
    try:
        experiment = read(text if isinstance(text, bytes) else text.encode())
    except ValueError as error:
        return refusal(error, "study.yaml")
    task = next(experiment.tasks())
    assert experiment.run_of(task).budget > 0
    assert json.dumps([experiment.name, task.key, experiment.settings()], ensure_ascii=False).encode()
    return "read"


@st.composite
def studies(draw):
    """A file as someone might write and save it, and what it means."""
    name = draw(st.from_regex(r"[A-Za-z0-9é]([A-Za-z0-9._ ]{0,6}[a-z0-9])?", fullmatch=True).filter(is_something))
    dims = draw(st.lists(st.integers(2, 999), min_size=1, max_size=3, unique=True))
    budget, population = draw(st.integers(1, 10**6)) * 1000, draw(st.integers(20, 999))
    algorithms = draw(st.lists(st.sampled_from(["mla", "smo", "lshade", "cmaes"]), min_size=1, unique=True))
    spelt = draw(st.sampled_from(["{}", "{:_}", "{:,}", "{:.8e}", "'{}'", "{}.0"])).format(budget)
    listed = draw(st.sampled_from([", ", ",", " "])).join(map(str, dims))
    lines = [
        f"name: {name}", "problems: classic:f1  # café", f"budget: {spelt}",
        "dims: " + draw(st.sampled_from([listed, str(dims), "".join(f"\n- {dim}" for dim in dims)])),
        "solvers:" + "".join(f"\n  {each}:\n    population: {population}" for each in algorithms),
    ]  # fmt: skip
    text = "\n".join(draw(st.permutations(lines))).replace("\n", draw(st.sampled_from(["\n", "\r\n", " \n\n"])))
    encoding = draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    return text.encode(encoding), (name, dims, {each: (each, population, budget) for each in algorithms})


def is_something(name):
    return name.casefold() != "null"


@holds_for(studies())
def a_study_is_read_as_it_was_meant(study):
    experiment = read(study[0])
    solvers = {
        name: (entry.solver.algorithms[0].name, entry.solver.algorithms[0].population, entry.budget[1])
        for name, entry in experiment.solvers.items()
    }
    assert (experiment.name, [dim for _, dim in experiment.problems], solvers) == study[1]
    return "read"


@holds_for(st.tuples(st.sampled_from(PLACES), VALUES, st.booleans()))
def any_value_may_stand_anywhere(case):
    place, value, is_flow = case
    text = yaml.safe_dump(replaced(SAMPLE, place, "HERE"), default_flow_style=is_flow, sort_keys=False)
    return read_or_refused(text.replace("HERE", value))


@holds_for(st.tuples(st.sampled_from([False, None]), edits([*WORDS, *"\n\t:,-[]{}#'\"|>&*!%?", "---\n", "<<: "])))
def any_bytes_may_change(case):
    return read_or_refused(edited(yaml.safe_dump(SAMPLE, default_flow_style=case[0]).encode(), case[1]))


def _levels(first, next_level, n):
    return "\n".join([f"a0: &a0 {first}", *(f"a{i + 1}: &a{i + 1} {next_level(f'*a{i}')}" for i in range(min(n, 60)))])


def _numbers(n):
    return list(range(2, n + 2))


HEAD = "problems: classic:f1\n"
BOMBS = {
    "aliases": lambda n: _levels("x", lambda alias: f"[{', '.join([alias] * 9)}]", n),
    "merges": lambda n: _levels("{k: v}", lambda alias: f"{{<<: [{', '.join([alias] * 9)}]}}", n),
    "long aliases": lambda n: f"name: &a {'x' * n}\nproblems: [{'*a, ' * n}]",
    "brackets": lambda n: f"{HEAD}dims: {'[ ' * n}2{' ]' * n}",
    "mappings": lambda n: f"{HEAD}solvers: {'{a: ' * n}2{'}' * n}",
    "dashes": lambda n: f"{HEAD}dims:\n{'-  ' * n}2",
    "indents": lambda n: "".join(f"{' ' * i}a:\n" for i in range(min(n, 1_400))),
    "documents": lambda n: HEAD + "---\n" * n,
    "keys": lambda n: HEAD + "".join(f"k{i}: 1\n" for i in range(n)),
    "long key": lambda n: f"{HEAD}? {'budget' * n}\n: 1",
    "long problem": lambda n: f"problems: {'classic' * n}",
    "long reference": lambda n: f"problems: {'a.py:' * n}",
    "long algorithm": lambda n: f"{HEAD}solvers: [{'smo+' * n}smo]",
    "digits": lambda n: f"{HEAD}budget: {'9' * n}",
    "groups": lambda n: f"{HEAD}solvers: {{mla: {{budget: 1{',000' * n}}}}}",
    "spaces": lambda n: f"{HEAD}dims: 2{' ' * n}x{chr(9) * n}3",
    "dimensions": lambda n: f"problems: [classic, classic-shifted]\ndims: {_numbers(min(n, 9_999))}",
    "suites": lambda n: f"problems: [{'classic, ' * n}]\ndims: {_numbers(min(n, 999))}",
    "own problems": lambda n: "problems:\n"
    + "".join(f"- {{objective: fuzzed.py:cost, x0: [1], name: p{i}}}\n" for i in range(n)),
    "every pair": lambda n: f"solvers: {{mla: {{population: {_numbers(min(n, 999))}}}}}\nproblems:\n"
    + "".join(f"- {{objective: fuzzed.py:cost, x0: [1], name: p{i}}}\n" for i in range(min(n, 999))),
    "variables": lambda n: f"problems: [{{objective: fuzzed.py:cost, bounds: [{'[0, 1], ' * n}]}}]",
    "options": lambda n: f"problems: [{{objective: fuzzed.py:cost, bounds: [{{choice: {_numbers(n)}}}]}}]",
    "runs": lambda n: f"problems: classic\nruns: {n**2}",
    "sweeps": lambda n: f"{HEAD}solvers: {{mla: {{migrants: {_numbers(n)}, retries: {_numbers(n)}}}}}",
    "islands": lambda n: f"{HEAD}solvers: {{a: {{algorithms: [{'mla, ' * min(n, 1_024)}], migrants: 0, "
    f"topology: fully-connected, retries: {_numbers(n % 19 + 1)}}}}}",
    "populations": lambda n: f"{HEAD}dims: 10000\nsolvers: {{cmaes: {{population: {n**2}, parallel: {n}}}}}",
}  # fmt: skip


@holds_for(st.tuples(st.sampled_from(list(BOMBS)), st.sampled_from([3, 30, 300, 3_000, 15_000, 50_000, 120_000])))
def a_bomb_is_harmless(case):
    return read_or_refused(BOMBS[case[0]](case[1]))


PROPERTIES = [a_study_is_read_as_it_was_meant, any_value_may_stand_anywhere, any_bytes_may_change, a_bomb_is_harmless]
