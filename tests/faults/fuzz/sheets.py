"""CSV files: the table that is given as `known`, and a laboratory's sheet."""

import csv
import io
from pathlib import Path

from hypothesis import strategies as st

from experiments.cli.trial_sheet import TrialSheet
from experiments.spec.problem_file import read_problem_file
from islands import Optimizer
from tests.faults.fuzz.common import edited, edits, holds_for, refusal

LABORATORY = """
variables:
  heat: [0, 9000]
  turns: {integer: [1, 9]}
  salt: {choice: [NaCl, "=é,;"]}
  order: {permutation: [a, b]}
  dose: {real: [0, 1], when: {salt: NaCl}}
minimize: value
"""
HEADER = ["trial", "heat", "turns", "salt", "order", "dose", "value", "note"]
SAMPLE = f'{",".join(HEADER)}\n0,20.5,2,NaCl,"[""a"", ""b""]",0.5,1e-3,fine\n,30,3,"=é,;",b a,,7,\n'
PIECES = [
    *"\n\r\t,;\"'[]{}(.-+e \0", "nan", "inf", "skip", "failed", "1e999", "1,000", "9" * 5_000, "[" * 500, "[[]]", "{}",
    "[None]", "٣", "value", "status", "violation", "cause", "constraint0", "residuals",
]  # fmt: skip


def read(way, data):
    """The heat, the salt and the value of each row that counts, or the refusal."""
    Path("lab.yaml").write_text(LABORATORY, "utf-8"), Path("sheet.csv").write_bytes(data)
    file = read_problem_file(Path("lab.yaml"))
    optimizer = Optimizer(file.problem, algorithms=["de"], seed=1)
    try:
        if way == "known":
            optimizer.add(Path("sheet.csv"))
            rows = optimizer.result().evaluations.to_pylist()
            return sorted((row["heat"], row["salt"], row["value"]) for row in rows)
        changes = TrialSheet(file, optimizer.ask(2), optimizer.result().evaluations).changes(Path("sheet.csv"))
    except ValueError as error:
        return refusal(error, "sheet.csv")
    return sorted((each.point["heat"], each.point["salt"], each.outcome.value or 0) for each in changes if each.outcome)


WAYS = st.sampled_from(["known", "laboratory"])
ROWS = st.lists(
    st.tuples(st.floats(0, 9_000), st.sampled_from(["NaCl", "=é,;"]), st.floats(-1e300, 1e300)), min_size=1, max_size=4
)


@holds_for(
    st.tuples(
        WAYS, ROWS, st.permutations(range(len(HEADER))), st.sampled_from([",.", ";,", "\t.", "\t,"]),
        st.sampled_from(["", "Results, May\n\n"]), st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    )
)  # fmt: skip
def rows_are_read_as_they_were_saved(case):
    way, rows, order, (delimiter, mark), title, encoding = case
    cells = [["", heat, 2, salt, "b, a", 0.5 if salt == "NaCl" else "", value, ""] for heat, salt, value in rows]
    cells = [[str(each).replace(".", mark) for each in row] for row in cells]
    csv.writer(text := io.StringIO(), delimiter=delimiter).writerows(
        [row[i] for i in order] for row in [HEADER, *cells]
    )
    found = read(way, (title + text.getvalue()).encode(encoding))
    may_be_thousands = any(len(repr(number).partition(".")[2]) == 3 for row in rows for number in row[::2])
    assert found == sorted(rows) or (found == "refused" and may_be_thousands)
    return "read"


def _outcome(found):
    return found if found == "refused" else "read"


@holds_for(st.tuples(WAYS, edits(PIECES) | edits()))
def any_bytes_may_change(case):
    return _outcome(read(case[0], edited(SAMPLE.encode(), case[1])))


@holds_for(st.tuples(WAYS, st.integers(0, 2), st.integers(0, len(HEADER) - 1), st.sampled_from(PIECES) | st.text()))
def any_text_may_stand_in_any_cell(case):
    way, row, column, cell = case
    rows = list(csv.reader(SAMPLE.splitlines()))
    rows[row][column] = cell
    csv.writer(text := io.StringIO()).writerows(rows)
    return _outcome(read(way, text.getvalue().encode()))


BOMBS = {
    "rows": lambda n: SAMPLE + "".join(f",{i / 100},3,NaCl,a b,0,{i},\n" for i in range(min(n, 30_000))),
    "too many rows": lambda n: SAMPLE + "1\n" * 30 * n,
    "bad rows": lambda n: SAMPLE + "x,x,x,x,x,x,x\n" * n,
    "empty rows": lambda n: SAMPLE + ",,,\n" * 10 * n,
    "wide and long": lambda n: ",".join([*HEADER, *map(str, range(n))]) + "\n,1,1,NaCl,a b,0,1" * n,
    "nested": lambda n: f"{SAMPLE},1,1,NaCl,{'[' * n}{']' * n},0,1,\n",
    "items": lambda n: f"{SAMPLE},1,1,NaCl,{'a ' * n},0,1,\n",
    "digits": lambda n: f"{SAMPLE},{'1' * n}x,1,NaCl,a b,0,{'1' * n},\n",
}


@holds_for(st.tuples(WAYS, st.sampled_from(list(BOMBS)), st.sampled_from([3, 900, 9_000, 60_000, 300_000])))
def a_bomb_is_harmless(case):
    return _outcome(read(case[0], BOMBS[case[1]](case[2]).encode()))


PROPERTIES = [
    rows_are_read_as_they_were_saved,
    any_bytes_may_change,
    any_text_may_stand_in_any_cell,
    a_bomb_is_harmless,
]
