"""The problem of a case, which checks every point that it gets and remembers it."""

import math
import threading
from typing import NamedTuple

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint

import islands
from islands import Binary, Choice, Integer, Outcome, Permutation, Real, Subset
from islands.model.program import ProgramError

ITEMS = ["a", "b", "c"]
VARIABLES = {
    "real": Real(-2, 3),
    "log": Real(0.01, 3, log=True),
    "stepped": Real(0, 2, step=0.25),
    "integer": Integer(-1, 3),
    "wide": Integer(-500, 500),
    "binary": Binary(),
    "gauge": Choice([0.5, 0.8, 2.0]),
    "fixed": Real(1, 1),
    "text": Choice(ITEMS),
    "order": Permutation(ITEMS),
    "subset": Subset(ITEMS, size=(1, 2)),
    "conditional": Real(-2, 3, when={"switch": 1}),
}
ROUNDING = 1e-9
TOLERANCE = 1e-4  # of an equality


class Seen(NamedTuple):
    values: list[float]  # lower is better
    is_feasible: bool


class Own(islands.Strategy):
    """Spends the first evaluations on differential evolution."""

    def propose(self, view, rng):
        return islands.Attempt("de", budget=20) if view.spent < 20 else None


class Model:
    def __init__(self, case):
        self.case = case
        self.variables = {f"x{i}": VARIABLES[kind] for i, kind in enumerate(case.variables)}
        if case.is_open:
            self.variables[f"x{case.variables.index('real')}"] = Real(-2, None)
        if "conditional" in case.variables:
            self.variables["switch"] = Binary()
        self.summed = [
            name for name, each in self.variables.items() if isinstance(each, Real | Integer) and not each.when
        ]
        self.seen, self.interrupts, self.lock = [], set(), threading.Lock()

    # The call.

    def keywords(self):
        case = self.case
        keywords = case.keywords | {"bounds": self.variables if case.is_named else list(self.variables.values())}
        keywords |= {"constraints": list(map(self._constraint, case.constraints)), "vectorized": case.is_vectorized}
        if "strategies" in keywords:
            keywords["strategies"] = [Own() if each == "own" else each for each in keywords["strategies"]]
        if case.fault:
            keywords["on_error"] = "penalize"
        if case.objective == "max":
            keywords["maximize"] = True
        if case.objective == "front":
            keywords |= {"objectives": ["cost", "gain"], "maximize": "gain"}
        if case.starts:
            keywords["x0"] = [each if case.is_named else list(each.values()) for each in self.drawn(case.starts, 1)]
        if case.known:
            keywords["known"] = list(map(self._known_row, self.drawn(case.known, 2)))
        return keywords

    def drawn(self, count, seed):
        rng = np.random.default_rng([seed, self.case.keywords["seed"]])
        points = [{name: _draw(each, rng) for name, each in self.variables.items()} for _ in range(count)]
        return [{name: value for name, value in each.items() if self._is_active(name, each)} for each in points]

    def _known_row(self, point):
        values = self._values(point)
        row = dict(zip(["cost", "gain"] if len(values) > 1 else ["value"], values, strict=True))
        return point | row | (self._limits(point) if "limits" in self.case.extras else {})

    def _constraint(self, kind):
        def total(x):
            return (
                [self._total(each) for each in self._points(x)]
                if self.case.is_vectorized
                else self._total(self._point(x))
            )

        widths = [3 if isinstance(each, Permutation | Subset) else 1 for each in self.variables.values()]
        row = [np.repeat([float(name in self.summed) for name in self.variables], widths)]
        lower, upper = LIMITS[kind]
        if kind in ("linear", "linear equality", "impossible"):
            return LinearConstraint(row, lower, upper)
        return NonlinearConstraint(total, lower, upper, keep_feasible=kind == "kept")

    # The objective.

    def objective(self):
        return Program(self) if self.case.objective == "program" else self.function

    def told(self, trial):
        try:
            if self.case.objective == "program":
                return Program(self)(trial.params or trial.x)
            return self.outcome(self._point(trial.params or trial.x), may_raise=not self.case.is_vectorized)
        except (ValueError, ProgramError):
            return None

    def function(self, x):
        if not self.case.is_vectorized:
            return self.outcome(self._point(x))
        if self.case.fault == "raises":  # a batch that raises is made again point by point, which would count twice
            return _stacked([self.outcome(each, may_raise=False) for each in self._points(x)])
        return _stacked(list(map(self.outcome, self._points(x))))

    def outcome(self, point, may_raise=True):
        self.note(point)
        values = self._values(point)
        if self._is_faulty(point) and self.case.fault == "raises" and may_raise:
            raise ValueError("no mesh")
        limits = self._limits(point) if "limits" in self.case.extras else {}
        info = {"total": self._total(point)} if "info" in self.case.extras else None
        if self.case.objective == "fit":
            return Outcome(constraints=limits, info=info, residuals=self._residuals(point))
        value = values if len(values) > 1 else values[0]
        return Outcome(value, limits, info) if self.case.extras else value

    def note(self, point):
        with self.lock:
            if len(self.seen) + 1 in self.interrupts:
                self.interrupts.remove(len(self.seen) + 1)
                raise KeyboardInterrupt
            self.seen.append(point)

    def judged(self, point):
        """What a point is worth, worked out without the search."""
        signs = {"max": [-1], "front": [1, -1]}.get(self.case.objective, [1])
        values = [sign * each for sign, each in zip(signs, self._values(point), strict=True)]
        holds = all(self.meets(point, kind, 0) for kind in self.case.constraints)
        holds &= "limits" not in self.case.extras or max(self._limits(point).values()) <= 0
        return Seen(values, holds and all(map(math.isfinite, values)))

    def meets(self, point, kind, leeway):
        lower, upper = LIMITS[kind]
        leeway += TOLERANCE * (lower == upper)
        return lower - leeway <= self._total(point) <= upper + leeway

    def is_valid(self, point):
        active = {name for name in self.variables if self._is_active(name, point)}
        return set(point) == active and all(_allows(self.variables[name], value) for name, value in point.items())

    def _values(self, point):
        if self.case.objective == "flat" and not self._is_faulty(point):
            return [2.0]
        cost = float(np.square(self._residuals(point)).sum())
        gain = -sum(abs(_number(each) + 1) for each in point.values())
        return {"max": [-cost], "front": [cost, gain]}.get(self.case.objective, [cost])

    def _residuals(self, point):
        if self._is_faulty(point):
            return [math.inf if self.case.fault == "infinite" else math.nan] * (len(self.variables) + 1)
        numbers = [_number(point.get(name, 0)) for name in self.variables]
        return [*(each - 0.7 for each in numbers), math.sin(3 * sum(numbers))]

    def _is_faulty(self, point):
        return bool(self.case.fault) and _number(point.get("x0", 0)) > 1.5

    def _limits(self, point):
        return {"load": 0.9 - _number(point.get("x0", 0)), "idle": -1.0}

    def _total(self, point):
        return float(sum(point[name] for name in self.summed))

    def _is_active(self, name, point):
        return not self.variables[name].when or point["switch"] == 1

    def _point(self, x):
        return dict(x) if self.case.is_named else dict(zip(self.variables, x.tolist(), strict=True))

    def _points(self, batch):
        if not self.case.is_named:
            return list(map(self._point, batch))
        points = [
            dict(zip(batch, row, strict=True)) for row in zip(*(each.tolist() for each in batch.values()), strict=True)
        ]
        return [{name: value for name, value in each.items() if self._is_active(name, each)} for each in points]


class Program(islands.Command):
    """A real program, which prints the model's value."""

    def __init__(self, model):
        self.model = model
        super().__init__("echo cost {{value}}", outputs={"cost": "cost"}, minimize="cost")

    def check(self, variables):
        super().check({"value": Real(0, 1)})

    def __call__(self, x):
        return super().__call__({"value": self.model.outcome(self.model._point(x), may_raise=False)})


LIMITS = {
    "function": (-math.inf, 1.6),
    "kept": (-0.6, math.inf),
    "linear": (-1.1, 2.1),
    "linear equality": (1, 1),
    "equality": (2, 2),
    "impossible": (-math.inf, -3_000),
}


def _stacked(outcomes):
    if not isinstance(outcomes[0], Outcome):
        return np.array(outcomes)
    first = outcomes[0]
    limits = {name: [each.constraints[name] for each in outcomes] for name in first.constraints}
    info = first.info and {name: [each.info[name] for each in outcomes] for name in first.info}
    if first.residuals is not None:
        return Outcome(None, limits, info, residuals=np.array([each.residuals for each in outcomes]))
    return Outcome(np.array([each.value for each in outcomes]), limits, info)


def _number(value):
    if isinstance(value, str):
        return ITEMS.index(value)
    return sum(ITEMS.index(each) / 2**i for i, each in enumerate(value)) if isinstance(value, list) else value


def _draw(variable, rng):
    if isinstance(variable, Choice):
        return variable.options[rng.integers(len(variable.options))]
    if isinstance(variable, Permutation | Subset):
        order = rng.permutation(ITEMS).tolist()
        return order if isinstance(variable, Permutation) else sorted(order[: rng.integers(1, 3)])
    if isinstance(variable, Integer):
        return int(rng.integers(variable.low, variable.high + 1))
    value = float(rng.uniform(variable.low, variable.high or 3))
    return round(value / variable.step) * variable.step if variable.step else value


def _allows(variable, value):
    if isinstance(variable, Choice):
        return value in variable.options
    if isinstance(variable, Permutation):
        return sorted(value) == ITEMS
    if isinstance(variable, Subset):
        return 1 <= len(set(value)) == len(value) <= 2 and set(value) <= set(ITEMS)
    step = 1 if isinstance(variable, Integer) else variable.step
    return variable.low <= value <= (variable.high or math.inf) and not (step and value % step)
