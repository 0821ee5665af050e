"""`islands ask` and `islands tell`: a search whose trials people carry out, with a spreadsheet in between."""

import itertools
from pathlib import Path
from typing import Any

from experiments.cli.answer import check_writable, present_answer
from experiments.cli.output import default_folder
from experiments.cli.tracking import tracking_uri
from experiments.cli.trial_sheet import TRIAL, Change, TrialSheet, sheet_bytes
from experiments.spec.problem_file import ProblemFile, read_problem_file
from islands import Command, Optimizer
from islands.analysis.text import counted, listed
from islands.storage.store import CheckpointStore
from islands.support.files import exclusively
from islands.support.shell import quoted

_SECONDS_TO_WAIT = 60  # for another `ask` or `tell` on the same folder


def ask(path: Path, count: int | None, out: Path | None, to: Path | None, has_decimal_commas: bool) -> None:
    """Write the trials that wait for their measurements to a new sheet, and add new ones until there are `count`."""
    file, out = _opened(path, out)
    if to and to.exists():
        raise ValueError(f"{to} exists, and may hold measurements; choose another name, or remove it")
    check_writable(to.parent if to else out)
    out.mkdir(parents=True, exist_ok=True)
    with exclusively(out / ".lock", f"the folder {out}", _SECONDS_TO_WAIT):
        optimizer, parallel = _optimizer(file, out, count, None)
        count = count or parallel
        waiting = optimizer.pending
        new = optimizer.ask(max(count - len(waiting), 0))
        if not (waiting or new):
            print(f"There are no more trials. {optimizer.result().message} Raise `budget` in {path} to go on.")
            return
        data = sheet_bytes(file, [*waiting, *new], has_decimal_commas)
        names = (path.with_name(f"{path.stem}-trials-{number}.csv") for number in itertools.count(1))
        to = to or next(each for each in names if not each.exists() or each.read_bytes() == data)
        to.parent.mkdir(parents=True, exist_ok=True)
        if not to.exists():  # otherwise it has these very trials, and may well be open
            to.write_bytes(data)
    print(f"Wrote {counted(len(waiting) + len(new), 'trial')} to {to}. Fill in {listed(file.outputs)}, and then run")
    print(f"  islands tell {quoted(path)} {quoted(to)}" + f" --out {quoted(out)}" * (out != _usual_folder(file)))
    if waiting:
        print(f"Still open from before: {_numbers([each.id for each in waiting])}. Write `skip` to give one up.")
    if len(waiting) + len(new) < count:
        print("The search needs these results before it can choose more, or its budget has no room for more.")


def tell(path: Path, sheet: Path, out: Path | None, tracking: str | bool | None) -> None:
    """Take a sheet's measurements, and present the answer so far. A sheet with a bad row changes nothing."""
    file, out = _opened(path, out)
    if not (out / "checkpoint.npz").exists():
        raise ValueError(f"{out} holds no trials; begin with `islands ask {quoted(path)}`")
    uri = None if tracking is False else tracking_uri(tracking if isinstance(tracking, str) else None, out)
    with exclusively(out / ".lock", f"the folder {out}", _SECONDS_TO_WAIT):
        optimizer, parallel = _optimizer(file, out, None, uri)
        changes = TrialSheet(file, optimizer.pending, optimizer.result().evaluations).changes(sheet)
        for change in changes:
            _apply(change, optimizer)
        told = [each for each in changes if each.outcome is not None]
        print(f"Took {counted(len(told), 'new result')} from {sheet}.")
        remarks: dict[str, list[Any]] = {
            "With corrected settings": [each.trial for each in told if each.is_corrected],
            "Given up": [each.trial for each in changes if each.outcome is None],
            "Still open": [each.id for each in optimizer.pending],
        }
        for remark, trials in remarks.items():
            if trials:
                print(f"{remark}: {_numbers(trials)}.")
        print()
        present_answer(file.problem, optimizer.result(), parallel, out)


def _apply(change: Change, optimizer: Optimizer) -> None:
    if change.trial is None:
        optimizer.add(change.point, change.outcome)
    elif change.outcome is None:
        optimizer.withdraw(change.trial)
    else:
        optimizer.tell(change.trial, change.outcome, x=change.point)


def _opened(path: Path, out: Path | None) -> tuple[ProblemFile, Path]:
    file = read_problem_file(path)
    if isinstance(file.problem.fun, Command):
        raise ValueError(f"{path} has a `command` that gives the outputs, so use `islands solve {quoted(path)}`")
    for name in (each for each in [*file.problem.checked_space.names, *file.outputs] if each.casefold() == TRIAL):
        raise ValueError(f"{path}: the sheets need the column {name!r} for themselves, so choose another name")
    return file, out or _usual_folder(file)


def _usual_folder(file: ProblemFile) -> Path:
    return file.path.parent / default_folder(file.problem.name)


def _optimizer(file: ProblemFile, out: Path, count: int | None, tracking: str | None) -> tuple[Optimizer, int]:
    """The stored search or a new one, and how many trials it chooses at a time. The first `ask` decides that."""
    checkpoint = out / "checkpoint.npz"
    saved = CheckpointStore(checkpoint).load()
    settings: dict[str, Any] = {"parallel": saved.settings.get("parallel") if saved else count}
    settings |= ({} if saved else {"budget": file.usual_budget}) | file.settings
    _refuse_other_goals(file, out)
    optimizer = Optimizer(file.problem, checkpoint=checkpoint, tracking=tracking, **settings)
    return optimizer, settings["parallel"] or 1


def _refuse_other_goals(file: ProblemFile, out: Path) -> None:
    """Refuse formulas that are not those of the values told so far. Nothing can be measured again to find that out."""
    path = out / "goals.txt"
    goals = "".join(f"{each.text}\n" for each in file.goals.formulas)
    if not (out / "checkpoint.npz").exists():
        path.write_text(goals, "utf-8")
    elif path.exists() and path.read_text("utf-8").replace(" ", "") != goals.replace(" ", ""):
        raise ValueError(
            f"the formulas in {file.path} are no longer those in {path}. Restore them; or begin again with another "
            "--out, and tell it your sheets without their trial numbers"
        )


def _numbers(trials: list[Any]) -> str:
    return f"trial{'s' * (len(trials) > 1)} {listed([str(each) for each in trials], 20)}"
