"""`islands ask` and `islands tell`, with sheets as spreadsheets save them."""

import csv
import io
import re
from pathlib import Path

import pytest

import islands
from experiments.cli import laboratory
from tests.support import command

LAB = """
variables:
  temperature: [20, 90]
  dose: {real: [1e-8, 1e-5], log: true}
  minutes: {integer: [5, 60], step: 5}
  solvent: {choice: [water, "=éther"]}
maximize: yield
requirements: [cost <= 80]
budget: 40
seed: 1
"""
STORE = Path("results/lab/checkpoint.npz")


@pytest.fixture(autouse=True)
def lab(here):
    Path("lab.yaml").write_text(LAB, "utf-8")


@pytest.fixture
def without_pages(monkeypatch):
    monkeypatch.setattr(laboratory, "present_answer", lambda *_: None)


def ask(*options):
    before = set(Path().glob("*.csv"))
    command("ask", "lab.yaml", *options)
    (path,) = set(Path().glob("*.csv")) - before
    return list(csv.DictReader(path.read_text("utf-8-sig").splitlines()))


def measured(rows):
    return [
        row | {"yield": f"{90 - (float(row['temperature']) - 70) ** 2 / 50:.2f}", "cost": row["temperature"]}
        for row in rows
    ]


def as_csv(rows, delimiter=","):
    buffer = io.StringIO()
    writer = csv.DictWriter(buffer, list(rows[0]), delimiter=delimiter)
    writer.writeheader(), writer.writerows(rows)
    return buffer.getvalue()


def tell(rows):
    Path("filled.txt").write_bytes(rows if isinstance(rows, bytes) else as_csv(rows).encode())
    command("tell", "lab.yaml", "filled.txt", "--no-tracking")
    return islands.load(STORE).evaluations


def test_rounds_of_trials_find_the_best_and_end_with_the_budget(capsys):
    Path("lab.yaml").write_text(LAB.replace("40", "18"), "utf-8")
    rows = ask("-n", 6)
    assert list(rows[0]) == ["trial", "temperature", "dose", "minutes", "solvent", "yield", "cost"]
    assert all(re.fullmatch(r"\d\d(\.\d\d?)?", row["temperature"]) for row in rows)
    assert tell(measured(rows))["temperature"].to_pylist() == [float(row["temperature"]) for row in rows]
    tell(measured(ask())), tell(measured(ask()))
    result = islands.load("results/lab")
    assert result.nfev == 18 and result.params["temperature"] == pytest.approx(70, abs=3)
    assert "The best value is" in Path("results/lab/report.html").read_text("utf-8")
    command("ask", "lab.yaml")
    assert "There are no more trials" in capsys.readouterr().out
    Path("lab.yaml").write_text(LAB, "utf-8")
    assert len(ask()) == 6


def german_excel(rows):
    """It shows a tiny number with three digits and an exponent, and saves what it shows."""
    rows = [row | {"dose": f"{float(row['dose']):.2E}"} for row in rows]
    return as_csv([{key: cell.replace(".", ",") for key, cell in row.items()} for row in rows], ";").encode("cp1252")


FORMS = {
    "German Excel": german_excel,
    "Unicode text": lambda rows: as_csv(rows, "\t").encode("utf-16"),
    "sorted": lambda rows: [{key.upper(): row[key] for key in sorted(row)} for row in rows[::-1]],
    "title and empty rows": lambda rows: f"Week 3,,\r\n\r\n{as_csv(rows)},,,,,,\r\n".encode(),
    "only the measurements": lambda rows: [{key: row[key] for key in ("trial", "yield", "cost")} for row in rows],
    "in two parts": lambda rows: tell([rows[0] | {"cost": ""}, *rows[1:]]) and rows,
}


@pytest.mark.parametrize("form", FORMS)
def test_a_sheet_as_people_save_it_gives_the_same_search(form, without_pages):
    rows = measured(ask("-n", 4))
    saved = STORE.read_bytes()
    expected = tell(rows), ask("--to", "clean.csv")
    STORE.write_bytes(saved)
    found = tell(FORMS[form](rows)), ask("--to", "other.csv")
    assert found[0].to_pylist() == expected[0].to_pylist() and found[1] == expected[1]


def test_a_sheet_with_decimal_commas_reads_back(without_pages):
    command("ask", "lab.yaml", "-n", 2, "--decimal-comma", "--to", "out.csv")
    text = Path("out.csv").read_text("utf-8")
    assert "." not in text and text.count(";") == 18
    assert tell(text.replace(";;\n", ";1,250;3\n").encode())["value"].to_pylist() == [1.25, 1.25]


def test_corrections_failures_notes_and_rows_of_ones_own(without_pages, capsys):
    rows = [row | {"remark": ""} for row in measured(ask("-n", 5))]
    rows[0] |= {"temperature": "55", "solvent": "WATER", "remark": "the oven was slow"}
    rows[1] |= {"yield": "failed", "cost": ""}
    rows[2] |= {"yield": "skip"}
    rows[3] |= {"yield": "", "cost": ""}
    rows.append(rows[4] | {"trial": "", "temperature": "70", "yield": "99", "cost": "1"})
    table = tell(rows).to_pylist()
    own, corrected, failed, _ = sorted(table, key=lambda row: -1 if row["trial"] is None else row["trial"])
    assert (corrected["temperature"], corrected["solvent"], corrected["remark"]) == (55, "water", "the oven was slow")
    assert (own["value"], own["strategy"], failed["status"]) == (99, "added", "nonfinite")
    assert "corrected settings: trial 0.\nGiven up: trial 2.\nStill open: trial 3." in capsys.readouterr().out
    assert repr(tell(rows).to_pylist()) == repr(table)
    assert ask()[0] == {key: rows[3][key] for key in list(rows[3])[:-1]}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"yield": "high"}, "yield is 'high', which is not a number"),
        ({"yield": "1,250"}, "could have a decimal mark or a separator"),
        ({"temperature": "900"}, "'temperature' at 900, outside its bounds"),
        ({"minutes": "7"}, "between two of its steps"),
        ({"solvent": "oil"}, "solvent is 'oil', which is not one of"),
        ({"trial": "77"}, "trial 77 is not open"),
        ({"trial": "0"}, "trial 0 is on line 2 too"),
        ({"trial": "", "dose": ""}, "dose is blank"),
    ],
)
def test_a_bad_row_is_named_and_changes_nothing(change, message):
    rows = measured(ask("-n", 3))
    before = STORE.read_bytes()
    with pytest.raises(ValueError, match=f"nothing was taken.*\n  line 3: .*{message}"):
        tell([rows[0], rows[1] | change, rows[2]])
    assert STORE.read_bytes() == before


def test_nothing_that_was_measured_is_lost_or_changed(without_pages):
    rows = measured(ask("-n", 2))
    Path("lab-trials-1.csv").write_text(filled := as_csv(rows), "utf-8", newline="")
    assert [row["trial"] for row in ask()] == ["0", "1"] and Path("lab-trials-1.csv").read_bytes() == filled.encode()
    with pytest.raises(ValueError, match="may hold measurements"):
        command("ask", "lab.yaml", "--to", "lab-trials-1.csv")
    tell(rows)
    with pytest.raises(ValueError, match="trial 1 has been told already with other values"):
        tell([rows[0], rows[1] | {"yield": "1"}])
    Path("lab.yaml").write_text(LAB.replace("<= 80", "<= 50"), "utf-8")
    with pytest.raises(ValueError, match="are no longer those"):
        ask()


def test_several_objectives_and_an_order():
    text = "variables: {coats: {permutation: [a, b, c]}, heat: [0, 1]}\nminimize: cost\nmaximize: gloss\nseed: 1\n"
    Path("lab.yaml").write_text(text)
    rows = [row | {"cost": str(i), "gloss": str(i % 2)} for i, row in enumerate(ask("-n", 3))]
    rows[0]["coats"] = "c, b, a"
    tell(rows), tell(rows)
    front = islands.load("results/lab")
    assert front.fun.tolist() == [[0, 0], [1, 1]] and front.params[0]["coats"] == ["c", "b", "a"]


def test_the_first_answer_of_a_noisy_laboratory_reads_plainly(capsys):
    Path("lab.yaml").write_text(LAB + "noisy: yes", "utf-8")
    rows = measured(ask("-n", 3))
    tell([rows[0] | {"yield": "failed"}, *rows[1:]])
    printed = " ".join(capsys.readouterr().out.split())
    assert "standard error not known" in printed and "without a value 1" in printed and "calls failed" not in printed
