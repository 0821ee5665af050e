"""Several results folders as one, for a report that compares their solvers."""

import os
from collections import Counter
from collections.abc import Sequence
from copy import copy
from pathlib import Path
from typing import Any

from experiments.campaign.manifest import without
from experiments.campaign.store import Store
from experiments.spec.experiment import WHOLE, Task
from islands.storage.run_record import RunRecord, Status
from islands.support.describing import differences

_MOST_NAMED = 3


class CombinedStore:
    """Several results folders that read like one `Store`.

    A solver whose name stands in several folders has its folder's name added.
    """

    def __init__(self, folders: Sequence[Path], destination: Path) -> None:
        self.folder = destination.absolute()
        stores = [Store(each) for each in folders]
        if len({each.folder.resolve() for each in stores}) < len(stores):
            raise ValueError("a results folder is given twice")
        if Store(destination).exists:
            raise ValueError(f"{destination} holds results, and a report of its own; choose another folder with --to")
        manifests = [each.manifest() for each in stores]
        for store in stores[1:]:
            _refuse_other_problems(stores[0], store)
        _refuse_other_budgets(stores)
        self._runs = {store: each["plan"]["runs"] for store, each in zip(stores, manifests, strict=True)}
        self._sources: dict[str, tuple[Store, str]] = {}
        counts = Counter(name for each in manifests for name in each["plan"]["solvers"])
        settings = {}
        for store, label, manifest in zip(stores, _labels(stores), manifests, strict=True):
            for solver in manifest["plan"]["solvers"]:
                name = f"{solver} ({label})" if counts[solver] > 1 else solver
                self._sources[name] = store, solver
                settings[f"solver {name}"] = manifest["settings"][f"solver {solver}"]
        seeds = ", ".join(dict.fromkeys(str(each["settings"][WHOLE]["seed"]) for each in manifests))
        self._manifest = {
            "name": " and ".join(dict.fromkeys(each["name"] for each in manifests)),
            "description": f"The results of {', '.join(_labels(stores))}.",
            "study": None,
            "settings": settings | {WHOLE: {"seed": seeds}},
            "plan": manifests[0]["plan"] | {"solvers": list(self._sources), "runs": max(self._runs.values())},
            "vouched": [entry for each in manifests for entry in each.get("vouched", ())],
        }

    def manifest(self) -> dict[str, Any]:
        return self._manifest

    def runs_of(self, solver: str) -> int:
        return self._runs[self._sources[solver][0]]

    def record(self, task: Task) -> RunRecord | None:
        store, solver = self._sources[task.solver]
        if record := store.record(task._replace(solver=solver)):
            record = copy(record)  # the store keeps its own
            record.summary = record.summary | {"solver": task.solver}
        return record


def _labels(stores: list[Store]) -> list[str]:
    """A short name for each store: its path from the folder that holds them all."""
    paths = [each.folder.resolve() for each in stores]
    common = os.path.commonpath([each.parent for each in paths])
    return [each.relative_to(common).as_posix() for each in paths]


def _refuse_other_problems(first: Store, other: Store) -> None:
    manifests = first.manifest(), other.manifest()
    ours, theirs = ({(each["name"], each["dim"]) for each in one["plan"]["problems"]} for one in manifests)
    refusal = f"{first.folder} and {other.folder} cannot be compared, because"
    for store, extra in ((first, sorted(ours - theirs)), (other, sorted(theirs - ours))):
        if extra:
            names = "; ".join(f"{name}, D = {dim}" for name, dim in extra[:_MOST_NAMED])
            if len(extra) > _MOST_NAMED:
                names += f"; and {len(extra) - _MOST_NAMED:,} more"
            raise ValueError(f"{refusal} their problems differ: only {store.folder} has {names}")
    for name in sorted({name for name, _ in ours}):
        settings = [one["settings"][f"problem {name}"] for one in manifests]
        if changes := differences(*(without(each, "code") for each in settings)):
            raise ValueError(f"{refusal} {name} differs between them: {changes}")
        files = [one.get("files", {}).get(f"problem {name}") for one in manifests]
        if all(files):
            one, two = ([sorted(digests.values()) for digests in each.values()] for each in files)
        else:  # a folder of the first release knows the code only as a whole
            one, two = (each.get("code") for each in settings)
        if one != two:
            raise ValueError(f"{refusal} the code or the data of {name} differs between them")


def _refuse_other_budgets(stores: list[Store]) -> None:
    plans = [each.manifest()["plan"] for each in stores]
    for problem in plans[0]["problems"]:
        found = {store: _budgets(store, plan, problem) for store, plan in zip(stores, plans, strict=True)}
        if len({each for each in found.values() if each}) > 1:
            texts = {store: " and ".join(f"{each:,}" for each in own) for store, own in found.items() if own}
            each_has = (f"{text} in {store.folder}" for store, text in texts.items())
            raise ValueError(
                f"the folders cannot be compared, because their budgets differ: on {problem['name']}, "
                f"D = {problem['dim']}, the evaluations are {', but '.join(each_has)}"
            )


def _budgets(store: Store, plan: dict[str, Any], problem: dict[str, Any]) -> tuple[int, ...]:
    """The distinct budgets that a store's solvers had on one problem."""
    budgets = set()
    for solver in plan["solvers"]:
        records = (store.record(Task(solver, problem["name"], problem["dim"], n)) for n in range(plan["runs"]))
        if first := next((each for each in records if each and each.summary["status"] == Status.FINISHED), None):
            budgets.add(first.summary["budget"])
    return tuple(sorted(budgets))
