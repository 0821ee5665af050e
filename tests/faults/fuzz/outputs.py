"""What a program prints or writes, as a pattern, a JSON key or a CSV column reads it."""

import json
from pathlib import Path

from hypothesis import strategies as st

from islands.integrations.programs.outputs import Output
from tests.faults.fuzz.common import JSON, edited, edits, holds_for, refusal

READERS = {"pattern": {"pattern": "gain", "all": True}, "json": {"json": "runs.gain"}, "column": {"column": "gain"}}
PIECES = [*"\n\r\t,;\"'[]{}:.-+eD#\0", "gain", "nan", "1e999", "9" * 5_000, "٣", "\ufeff", "null"]


def read_or_refused(kind, data):
    Path("stdout.log").write_bytes(data)
    try:
        values = Output("gain", READERS[kind]).read(Path())
    except ValueError as error:
        return refusal(error, "stdout.log")
    assert values.dtype == float and values.ndim == 1 and len(values)
    return values.tolist()


def printed(kind, numbers, spelling="{!r}"):
    texts = [spelling.format(each).replace("E", "D" if spelling == "{:.17E}" else "E") for each in numbers]
    if kind == "json":
        return "Version [2]\n" + json.dumps({"runs": [{"gain": each} for each in numbers]}, indent=1) + "\ndone"
    if kind == "column":
        return "A title\ntime, gain\n" + "".join(f"{i}, {text}\n" for i, text in enumerate(texts))
    return "".join(f"step {i}: gain = {text} dB\n" for i, text in enumerate(texts))


@holds_for(
    st.tuples(
        st.sampled_from(list(READERS)),
        st.lists(st.floats(allow_nan=False), min_size=1, max_size=4),
        st.sampled_from(["{!r}", "{:+.17e}", "{:.17E}"]),
        st.sampled_from(["\n", "\r\n"]),
        st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    )
)
def numbers_are_read_as_they_were_printed(case):
    kind, numbers, spelling, line_end, encoding = case
    assert read_or_refused(kind, printed(kind, numbers, spelling).replace("\n", line_end).encode(encoding)) == numbers
    return "read"


def _outcome(found):
    return found if found == "refused" else "read"


@holds_for(st.tuples(st.sampled_from(list(READERS)), edits(PIECES) | edits()))
def any_bytes_may_change(case):
    return _outcome(read_or_refused(case[0], edited(printed(case[0], [1.5, -2e-7]).encode(), case[1])))


@holds_for(JSON)
def any_json_may_stand_under_the_key(value):
    return _outcome(read_or_refused("json", json.dumps({"runs": [{"gain": value}]}).encode()))


BOMBS = {
    "nested lists": lambda n: '{"runs": ' + "[" * n + "]" * n + "}",
    "open lists": lambda n: "[\n" * n,
    "keys": lambda n: json.dumps({f"gains{i}": 0 for i in range(n)}),
    "digits": lambda n: f'gain\n{{"runs": {{"gain": {"9" * n}}}}}',
    "labels": lambda n: "gain " * n,
    "spaces": lambda n: ("gain" + " " * n) * 9,
    "empty lines": lambda n: "gain\n" + "\n" * 300 * n + "1",
    "wide and long": lambda n: ",".join(["gain", *(f"c{i}" for i in range(n))]) + "\n1" * n,
    "headings": lambda n: ",".join(f"gains{i}" for i in range(n)) + "\n1",
    "long cell": lambda n: "gain\n" + "1,000" * n + '\n"' + "1" * n,
}


@holds_for(st.tuples(*map(st.sampled_from, [list(READERS), list(BOMBS), [3, 900, 20_000, 300_000]])))
def a_bomb_is_harmless(case):
    return _outcome(read_or_refused(case[0], BOMBS[case[1]](case[2]).encode()))


PROPERTIES = [
    numbers_are_read_as_they_were_printed, any_bytes_may_change, any_json_may_stand_under_the_key, a_bomb_is_harmless,
]  # fmt: skip
