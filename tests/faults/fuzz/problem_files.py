"""Problem files, with their formulas and templates."""

import math
from pathlib import Path

import yaml
from hypothesis import strategies as st

from experiments.spec.problem_file import read_problem_file
from islands.integrations.programs.formula import Formula
from tests.faults.fuzz import experiment_files
from tests.faults.fuzz.common import edited, edits, holds_for, places_in, refusal, replaced

TEMPLATE = b"R1 {{a}} {{n:03d}}\r\nC1 {{2 * a:.3e}} {{c}} {{order}} {{1, 2}}\n"
PROGRAM = {
    "name": "deck", "command": "echo {{a}} in.txt", "templates": {"in.txt": "deck.txt"}, "files": ["data.csv"],
    "stdin": "in.txt", "environment": {"N": "{{n}}"}, "timeout": 5,
    "variables": {
        "a": [0, 1], "n": {"integer": [1, 9], "step": 2}, "c": {"choice": ["x", "y"]}, "order": {"permutation": 3},
    },
    "outputs": {"gain": "gain =", "curve": {"column": "v", "file": "out.csv"}, "mass": {"json": "a.0", "all": False}},
    "minimize": "mass + rms(curve)", "requirements": {"loud": "1 <= gain <= 2"},
    "budget": 20, "seed": 1, "workers": 2, "noisy": False, "known": "data.csv", "on_error": "stop", "target": 0,
    "x0": {"a": 1, "n": 3, "c": "x", "order": [0, 1, 2]},
}  # fmt: skip
LABORATORY = {
    "variables": {"a": {"real": [1, 2], "log": True}, "c": {"choice": ["x", "y"]},
                  "s": {"subset": ["p", "q"], "size": 1}, "d": {"real": [0, 1], "when": {"c": "x"}}},
    "outputs": ["yield", "cost"], "maximize": ["yield", "-cost"], "requirements": ["cost <= 8 * a"],
}  # fmt: skip
SAMPLES = [PROGRAM, LABORATORY]
WORDS = [
    *experiment_files.WORDS, "gain", "a", "'{{a'", "'{{a:9}}'", "'a ** a ** a'", "'(('", "'a <'", "'(?P<'",
    "'(a)(b)'", "/", "..", "../x", "deck.txt", "stdout", '"a\\0b"', "{real: [0, 1]}", "{permutation: 99999}",
    "{subset: 3, size: 9}", "[]", "{}",
]  # fmt: skip
VALUES = st.sampled_from(WORDS) | experiment_files.VALUES


def read_or_refused(text, template=TEMPLATE):
    Path("design.yaml").write_bytes(text if isinstance(text, bytes) else text.encode())
    Path("deck.txt").write_bytes(template), Path("data.csv").write_text("a,value\n1,2\n")
    try:
        file = read_problem_file(Path("design.yaml"))
    except ValueError as error:
        return refusal(error, "design.yaml")
    space = file.problem.checked_space
    if hasattr(file.problem.fun, "write_inputs"):
        file.command.write_inputs(space.argument(space.rows((space.lower + space.upper)[None] / 2)[0]), "call")
    return "read"


@holds_for(st.tuples(st.sampled_from([(each, place) for each in SAMPLES for place in places_in(each)]), VALUES))
def any_value_may_stand_anywhere(case):
    (sample, place), value = case
    return read_or_refused(yaml.safe_dump(replaced(sample, place, "HERE"), sort_keys=False).replace("HERE", value))


@holds_for(st.tuples(st.sampled_from(SAMPLES), edits([*WORDS, *"\n\t:,-[]{}#'\"|>&*!%?()^"])))
def any_bytes_may_change(case):
    return read_or_refused(edited(yaml.safe_dump(case[0]).encode(), case[1]))


@holds_for(edits(["{{", "}}", "{{a", ":", "d", ".999f", "\0", "\n", "1/0", "sum(", "a:s", "é", "9" * 400]) | edits())
def a_template_may_change(changes):
    return read_or_refused(yaml.safe_dump(PROGRAM), edited(TEMPLATE, changes))


FORMULAS = st.recursive(
    st.sampled_from(["a", "lambda", "pi", "2", "0.5", "1e-3"]),
    lambda inner: (
        st.tuples(inner, st.sampled_from([" + ", "-", "*", " / ", "^"]), inner).map("".join)
        | st.tuples(st.sampled_from(["", "-", "abs", "sin", "sqrt"]), inner).map("{0[0]}({0[1]})".format)
        | st.tuples(inner, inner).map("max({0[0]}, {0[1]})".format)
    ),
    max_leaves=8,
)


@holds_for(FORMULAS)
def a_formula_has_the_value_that_python_gives(text):
    ours = Formula(text)({"a": 1.5, "lambda": -2.0}).item()
    try:
        source = text.replace("^", "**").replace("lambda", "b").replace("2", "2.0")
        theirs = eval(source, vars(math) | {"a": 1.5, "b": -2.0, "abs": math.fabs})
    except (ArithmeticError, ValueError, TypeError):
        return "undefined"
    assert isinstance(theirs, complex) or math.isclose(ours, theirs, rel_tol=1e-6, abs_tol=1e-9)
    return "read"


def _with(**changes):
    return yaml.safe_dump(PROGRAM | changes)


BOMBS = {
    "brackets": lambda n: (_with(minimize="(" * n + "mass" + ")" * n),),
    "signs": lambda n: (_with(minimize="-" * min(n, 990) + "mass"),),
    "powers": lambda n: (_with(command="echo {{" + "9^" * min(n, 90) + "a}}"),),
    "outputs": lambda n: (_with(outputs={f"o{i}": f"o{i} =" for i in range(n // 4)}),),
    "requirements": lambda n: (_with(requirements=[f"gain <= {i}" for i in range(n // 4)]),),
    "variables": lambda n: (f"variables: {{{', '.join(f'v{i}: [0, 1]' for i in range(n))}}}\nminimize: cost",),
    "items": lambda n: (f"variables: {{a: {{permutation: {n**2}}}}}\nminimize: cost",),
    "conditions": lambda n: (
        "minimize: cost\nvariables:\n  v0: binary\n"
        + "".join(f"  v{i + 1}: {{integer: [0, 1], when: {{v{i}: 1}}}}\n" for i in range(min(n, 9_000))),
    ),
    "pattern": lambda n: (_with(outputs=PROGRAM["outputs"] | {"gain": "(" * n + ")" * n}),),
    "words": lambda n: (_with(command="echo " + "{{a}} " * n),),
    "placeholders": lambda n: (_with(), TEMPLATE + b"".join(b"{{a + %d}}" % i for i in range(n // 4))),
    "braces": lambda n: (_with(), TEMPLATE + b"{" * 20 * n + b"{{a" * n),
}  # fmt: skip


@holds_for(st.tuples(st.sampled_from(list(BOMBS)), st.sampled_from([3, 300, 3_000, 50_000, 120_000])))
def a_bomb_is_harmless(case):
    return read_or_refused(*BOMBS[case[0]](case[1]))


PROPERTIES = [
    any_value_may_stand_anywhere, any_bytes_may_change, a_template_may_change,
    a_formula_has_the_value_that_python_gives, a_bomb_is_harmless,
]  # fmt: skip
