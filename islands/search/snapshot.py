"""Where a run stands. The user's result and the stored record are both made from this."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from islands.evaluation.calls import Failure
from islands.evaluation.evaluated import MOST_MISSED, Counts, Evaluated
from islands.evaluation.failure_kinds import commonest_first
from islands.evaluation.solutions import Solutions
from islands.model.space import Space
from islands.search.logbook import COLUMNS, Logbook, Rows
from islands.search.settings import Run
from islands.search.stops import Stop
from islands.search.table import EvaluationTable

_MOST_VARIABLES_SPELT_OUT = 100  # NumPy abridges a longer point
_ROUNDING = 1e-14  # an equality that always holds is still missed by this much
_NONE_ALLOWED = "No point within the bounds meets the constraints that must hold before the objective is called."


@dataclass(frozen=True)
class Snapshot:
    """A run at one moment. It does not change as the run goes on."""

    run: Run
    best: Evaluated
    counts: Counts
    tables: dict[str, Rows]
    epochs: int
    started: float
    seconds: float
    stop: Stop
    cause: str = ""  # of the stop, where its usual message would not say enough
    front: Solutions | None = None  # with several objectives. `best` then only says whether it is feasible.
    earlier_fronts: list[tuple[int, np.ndarray]] = field(default_factory=list)  # evaluations, and some values then
    estimates: list[Evaluated] = field(default_factory=list)  # of the front's points, under noise
    evaluations: EvaluationTable | None = None  # if the run keeps them
    outside: int | None = None  # the points that a solver from outside asked for beyond the bounds

    @property
    def row(self) -> np.ndarray:
        return np.full(self.run.space.dim, np.nan) if self.best.row is None else self.best.row

    @cached_property
    def shown_front(self) -> Solutions | None:
        """The front, thinned to the size that was asked for, in the order of the first objective."""
        if not (self.front and (objectives := self.run.problem.checked_objectives)):
            return None
        front = self.front.thinned(self.run.front_size)
        return front[np.lexsort((front.values * objectives.signs).T[::-1])]

    @property
    def table(self) -> EvaluationTable | None:
        """The table of evaluations, in which the answer is marked."""
        if self.evaluations is None:
            return None
        answer = [] if self.best.row is None else [self.best.row]
        return replace(self.evaluations, answer=list(self.shown_front.rows) if self.shown_front else answer)

    def summary(self) -> dict[str, Any]:
        """What a result and a record have in common, under the names that both use."""
        best = self.best
        counts = self.counts
        space = self.run.space
        return {
            "fun": best.value,
            "fun_error": best.error if self.run.solver.noisy else None,
            "params": space.argument(best.row) if space.names and best.row is not None else None,
            "success": is_solution(best) and not self.stop.is_mishap,
            "message": self._message(),
            "stop": self.stop.value,
            "feasible": best.violation == 0,
            "violation": best.violation,
            "nfev": counts.nfev,
            "nit": self.epochs,
            "ncev": counts.ncev,
            "nonfinite": counts.nonfinite,
            "failed": counts.failed,
            "seed": self.run.seed,
            "seconds": self.seconds,
        }

    def caveats(self) -> list[str]:
        """Reasons to doubt the answer."""
        run = self.run
        point = self.best.point
        found = []
        if values := self.counts.two_values:
            found.append(
                f"One point gave two values, {values[0]:.6g} and {values[1]:.6g}, so the best value may be only luck. "
                "Pass noisy=True for a noisy objective."
            )
        if self.outside:
            found.append(f"It asked for a point outside the bounds in {self.outside:,} of its evaluations.")
        is_confined = run.space.is_open and not run.solver.is_adaptive
        if is_confined and point is not None and run.first_box.around(point, run.space) is not run.first_box:
            found.append(
                "The best point is at the edge of the region around x0, which a fixed allocation never leaves. "
                "Start again from it, or give finite bounds."
            )
        return found + self._loose_equalities()

    def _loose_equalities(self) -> list[str]:
        found = []
        tolerance = self.run.solver.equality_tolerance
        pairs = zip(self.run.problem.checked_constraints, self.best.by_constraint, strict=False)
        for i, (constraint, values) in enumerate(pairs):
            misses = np.abs(constraint.residuals(values[None]))[0] if i in self.counts.misses else ()
            for miss, widest in zip(misses, self.counts.misses.get(i, ()), strict=False):
                if max(MOST_MISSED * widest, _ROUNDING) < miss <= tolerance:
                    found.append(
                        f"The answer misses the equality of {constraint.label} by {miss:.3g}, and no point missed it "
                        f"by more than {widest:.3g}, so equality_tolerance={tolerance:g} is too wide for its scale. "
                        "Give a smaller tolerance, or scale the constraint up."
                    )
        return found[:1]

    def _message(self) -> str:
        best = self.best
        usual = self.stop.message
        if self.counts.has_nothing_left and self.stop is Stop.STARVED and not is_solution(best):
            usual = _NONE_ALLOWED
        message = " ".join([self.cause or usual, *self.caveats()])
        if self.stop is Stop.ERROR or best.row is None:
            return message
        if is_solution(best):
            return message + self._failures()
        reason = "The objective gave no finite value."
        if best.violation != 0:
            reason = f"No feasible point with a finite value was found; the best is off by {best.violation:.3g}."
        last_failure = f" Last failure: {self.counts.last_failure}." if self.counts.last_failure else ""
        return f"{reason}{last_failure} {message}{self._failures() if len(self.counts.failure_kinds) > 1 else ''}"

    def _failures(self) -> str:
        """A line for each kind of failure that was penalised."""
        kinds = commonest_first(self.counts.failure_kinds)
        return "".join(f"\nIn {count:,} {'call' if count == 1 else 'calls'}, {example}" for example, count in kinds)


def is_solution(best: Evaluated) -> bool:
    return best.violation == 0 and best.fitness < math.inf


def tables_up_to(logbook: Logbook, nfev: int, best: Evaluated) -> dict[str, Rows]:
    """Copies of the logbook's tables, with the convergence curve drawn on to the present."""
    tables = {name: list(getattr(logbook, name)) for name in COLUMNS}
    if is_solution(best) and tables["convergence"][-1:] != [(nfev, best.value)]:
        tables["convergence"].append((nfev, best.value))
    return tables


def explain(failure: Failure, space: Space) -> str:
    first = space.argument(failure.rows[0])
    shown = first.tolist() if not space.names and space.dim <= _MOST_VARIABLES_SPELT_OUT else first
    place = (
        f"at x = {shown}" if len(failure.rows) == 1 else f"on a batch of {len(failure.rows)} that starts with {shown}"
    )
    return f"{failure} {place}\n{failure.traceback}".rstrip()
