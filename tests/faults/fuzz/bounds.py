"""The option `--bounds`: well-formed variables in every spelling, and any other text."""

from hypothesis import strategies as st

from experiments.spec.bounds import parse_bounds
from islands import Choice, Integer, Problem, Real
from tests.faults.fuzz.common import holds_for, refusal

PIECES = [
    *"0159:::,,=.-+e_ '\"\t−٣²", "int", "log", "inf", ".inf", "nan", "a", "no", "null", "000", "1e308", "1e999",
    "9" * 30, "9" * 5_000, ",1" * 20_000, ":log" * 20_000, " " * 50_000,
]  # fmt: skip


@st.composite
def variables(draw):
    """A variable, and one way to type it."""
    kind, log = draw(st.sampled_from([Real, Integer, Choice])), draw(st.booleans())
    if kind is Choice:
        words = st.from_regex(r"[a-z]{1,4}[0-9]|NO|0[0-9]{1,3}", fullmatch=True)
        options = draw(st.lists(words | st.integers(0, 10**6), min_size=2, max_size=5, unique=True))
        return Choice(options), ", ".join(map(str, options))
    if kind is Real:
        ends, spelling = st.floats(1e-90 if log else -1e90, 1e90), draw(st.sampled_from(["{!r}", "{:.17E}", " {:+} "]))
    else:
        ends, spelling = st.integers(1 if log else -(10**9), 10**9), draw(st.sampled_from(["{}", "{:_}", "{:,}"]))
    low, high = sorted([draw(ends), draw(ends)])
    marks = draw(st.permutations(["int"] * (kind is Integer) + ["log"] * log))
    return kind(low, high, log), ":".join([spelling.format(low), spelling.format(high), *marks])


@holds_for(st.dictionaries(st.from_regex(r"[a-zé][\w:,-]{0,5}", fullmatch=True), variables(), min_size=1, max_size=4))
def variables_are_read_as_they_were_meant(named):
    read = parse_bounds([f"{name}={text}" for name, (_, text) in named.items()], None)
    assert list(read.items()) == [(name, variable) for name, (variable, _) in named.items()]
    return "read"


TEXTS = st.lists(st.sampled_from(PIECES), max_size=8).map("".join)
ENDS = st.lists(st.sampled_from(PIECES), max_size=2).map("".join)
RANGES = st.tuples(ENDS, ENDS, st.sampled_from(["", ":int", ":log", ":int:log"])).map("{0[0]}:{0[1]}{0[2]}".format)


@holds_for(st.tuples(st.lists(TEXTS | RANGES | st.text(), min_size=1, max_size=2), st.none() | st.integers(1, 99)))
def any_text_is_read_or_refused(case):
    try:
        problem = Problem(sum, parse_bounds(*case))
    except ValueError as error:
        return refusal(error)
    assert problem.dim in (len(case[0]), case[1])
    assert (problem.bounds[:, 0] <= problem.bounds[:, 1]).all()
    return "read"


PROPERTIES = [variables_are_read_as_they_were_meant, any_text_is_read_or_refused]
