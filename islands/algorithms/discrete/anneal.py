"""Simulated annealing (Kirkpatrick, Gelatt and Vecchi, 1983), which finds out for itself which moves suit a problem.

- Neighbourhoods share the evaluations by how much their accepted moves have changed the value.
- A move is evaluated only if a model of earlier ones gives it a chance of being accepted, which is delayed acceptance
  (Christen and Fox, 2005). Moves to states that it remembers cost no evaluation.
- The temperature is steered toward a falling rate of acceptance (after Lam and Delosme, 1988), so that no scale of the
  objective matters.
- A broken constraint costs a penalty, whose weight keeps the search feasible half of the time.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from islands.algorithms.base import in_widths
from islands.algorithms.discrete import effects
from islands.algorithms.discrete.effects import DRIFT, GAINS, TRIES, learn, predicted
from islands.algorithms.discrete.moves import (
    MOST_FEATURES,
    MOVE_LENGTH,
    Neighbourhoods,
    draw_move,
    draw_uniform,
    make_move,
    mixed,
    neighbourhoods_of,
)
from islands.algorithms.fronts.base import INFEASIBLE_FROM
from islands.algorithms.model_based import ModelBased
from islands.support.checks import MAX_DIM, real
from islands.support.declared import stores
from islands.support.kernels import clip, greater, kernel, lesser
from islands.support.random_keys import inverse

Array = np.ndarray

# The entries of `Anneal.gauges`, the numbers that kernels change.
_VALUE, _VIOLATION, _TEMPERATURE, _PENALTY, _CLOCK, _UPHILL = range(6)
# The columns of a trial's plan.
_HOOD, _FEATURES, _THRESHOLD, _DRAWN = range(4)
_NO_HOOD = -1  # of a trial that is not one move away

# The share of moves uphill that are accepted. More sweeps in the budget allow a hotter start.
_FIRST_ACCEPTANCE = 0.007  # times the root of their number
_MOST_ACCEPTANCE = 0.2
_LAST_ACCEPTANCE = 0.002
_MOVES_A_VARIABLE = 15  # with more, both shares are smaller in proportion, as the state would otherwise melt
_MOST_COOLING = 0.3  # of the temperature's logarithm, in one evaluation
_RETURN_AT = 0.95  # of the budget, after which it goes on from the best point
_SWEEPS_A_SQUARED_TRIAL = 4  # more trials in a batch take less time, but all start from one state
_MOST_TRIALS = 16

_DRAWS = 27  # of moves for one trial, after which it gets hotter, since nothing nearby is worth evaluating
_MOST_DRAWS = 5 * _DRAWS
_HEATING = 1 + 2 / _DRAWS
_DOUBT = 1.0  # the scale of the logistic noise on a prediction, in its deviations
_OPTIMISM = 0.65  # in the same unit
_UNEXPLAINED = 3.0  # the variance of an effect that the model is not to learn, in squared temperatures

_FLOOR_SHARE = 0.12  # of the trials, which all neighbourhoods share equally
_MEMORY = 0.998  # of a neighbourhood's record, for each of its trials
_MOST_GAIN = 2.0  # temperatures
_LARGEST_EFFECT = 1e100
_PENALTY_RATE = 0.01  # of its logarithm, for each evaluation

_MOST_WEIGHTS = 1 << 17
_MOST_REMEMBERED = 1 << 14  # states
_PATIENCE = 3  # sweeps without a gain, after which a cold search has converged


@stores(
    "current gauges records weights keys remembered words trials plans moves features leftovers improved_at "
    "asked has_returned"
)
@dataclass(eq=False, kw_only=True)
class Anneal(ModelBased):
    """Simulated annealing on any kinds of variable.

    Args:
        population: How many random points it starts from the best of. With 1 and a region, it starts at the centre.
        heat: A factor on how often it goes uphill. With 0, it is a descent that ends at a local optimum.
    """

    heat: float = 1.0

    most_variables = MAX_DIM
    reads_constraints = True
    reads_lattice = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self.heat = real("heat", self.heat, 0, 1 / _MOST_ACCEPTANCE)

    def default_population(self, dim: int, budget: int) -> int:
        return 1

    def start(self) -> None:
        super().start()
        self.current: Array | None = None
        self.improved_at = self.spent
        self.has_returned = False
        self.leftovers: list[tuple[int, Array]] = []  # moves downhill that were not taken

    @cached_property
    def _hoods(self) -> Neighbourhoods:
        return neighbourhoods_of(len(self.lower), self._lattice)

    def ask(self) -> Array:
        self.restart_if_exhausted()
        if self.current is None:
            return self.first_points()
        hoods = self._hoods
        count = math.sqrt(self.budget / hoods.basic_moves / _SWEEPS_A_SQUARED_TRIAL)
        count = in_widths(min(count, _MOST_TRIALS), self._width)
        self.trials = np.empty((count, len(self.lower)))
        self.plans = np.empty((count, 4))
        self.moves = np.empty((count, MOVE_LENGTH))
        self.features = np.zeros((count, MOST_FEATURES), np.int64)
        _propose(
            self.trials, self.plans, self.moves, self.features, self._combine_leftovers(), self.current, self.gauges,
            self.records, self.weights, self.keys, self.remembered, *hoods[:3], self.words,
        )  # fmt: skip
        self.asked = self._points_of(self.trials)
        return self.asked

    def observe(self, readings: Array) -> None:
        self._readings = readings

    def tell(self, points: Array, fitness: Array) -> None:
        outcomes = self._outcomes(fitness)
        is_as_asked = self.current is not None and (points == self.asked).all()
        states = self.trials if is_as_asked else self._states_of(points)
        if self.current is None or fitness.min() < self.fitness[0]:
            self.improved_at = self.spent
        best = self._keep_best(points, fitness, is_first=self.current is None)
        if self.current is None:
            self._begin_at(states[best].copy(), outcomes[best])
            return
        effects = np.empty(len(points))
        taken = _judge(
            effects, states, outcomes, self.trials, self.plans, self.features, self.current, self.gauges, self.records,
            self.weights, self.keys, self.remembered, self._acceptance(), 1 / math.sqrt(self.budget),
        )  # fmt: skip
        self.leftovers = [] if taken < 0 else self._other_gains(effects, taken)
        if self.progress >= _RETURN_AT and not self.has_returned:
            self.has_returned = True
            self._go_to_the_best()
        self.exhausted = not self.heat and self.spent - self.improved_at > _PATIENCE * self._hoods.basic_moves

    def admit(self, slot: int, point: Array, fitness: float) -> None:
        super().admit(slot, point, fitness)
        self._go_to_the_best()

    def spread(self) -> float:
        return math.inf

    def _begin_at(self, state: Array, outcome: Array) -> None:
        hoods = self._hoods
        self.current = state
        self.gauges = np.append(outcome, np.zeros(4))
        self.records = np.zeros((len(hoods.table), 5))
        self.records[:, DRIFT] = effects.FIRST_DRIFT
        self.weights = np.zeros((min(hoods.features, MOST_FEATURES * self.budget + 1, _MOST_WEIGHTS), 3))
        self.keys = np.zeros(min(2 * self.budget, _MOST_REMEMBERED), np.uint64)
        self.remembered = np.zeros((len(self.keys), 2))
        self.words = self.rng.bit_generator.random_raw(1)

    def _go_to_the_best(self) -> None:
        if self.current is not None and self.fitness[0] < INFEASIBLE_FROM:
            self.current = self._states_of(self.x)[0]
            self.gauges[[_VALUE, _VIOLATION]] = self.fitness[0], 0.0
            self.leftovers = []

    def _acceptance(self) -> float:
        """The share of the moves uphill that should be accepted now."""
        moves = self._hoods.basic_moves
        first = min(_FIRST_ACCEPTANCE * math.sqrt(self.budget / moves), _MOST_ACCEPTANCE)
        share = first * min(_LAST_ACCEPTANCE / first, 1) ** self.progress
        return self.heat * share * min(_MOVES_A_VARIABLE * len(self.lower) / moves, 1)

    def _outcomes(self, fitness: Array) -> Array:
        """Each point's value and total violation. Either may be infinite."""
        readings = vars(self).pop("_readings", None)
        outcomes = np.zeros((len(fitness), 2))
        outcomes[:, 0] = fitness
        if readings is not None and readings.shape[1] > 1 and (is_infeasible := fitness >= INFEASIBLE_FROM).any():
            outcomes[is_infeasible, 0] = readings[is_infeasible, 0]
            outcomes[is_infeasible, 1] = np.fmax(readings[is_infeasible, 1:], 0).sum(axis=1)
        return outcomes

    def _other_gains(self, effects: Array, taken: int) -> list[tuple[int, Array]]:
        """The moves that led downhill besides the one that was taken, with the steepest first."""
        downhill = [i for i, effect in enumerate(effects.tolist()) if effect < 0 and i != taken]
        found = [(int(self.plans[i, _HOOD]), self.moves[i]) for i in sorted(downhill, key=effects.item)]
        return [each for each in found if each[0] != _NO_HOOD]

    def _combine_leftovers(self) -> int:
        """Begin the batch with trials that add one, two or more of those moves to the state. Returns their number."""
        hoods = self._hoods
        state = self.current
        count = min(len(self.leftovers), len(self.trials))
        for trial, (hood, move) in zip(self.trials, self.leftovers, strict=False):
            make_move(trial, state, move, hoods.table[hood], hoods.members)
            state = trial
        self.plans[:count] = _NO_HOOD, 0, 0.0, 1
        return count

    def _states_of(self, points: Array) -> Array:
        lattice = self._lattice
        states = self.to_unit(points)
        if lattice:
            states[:, lattice.columns] = lattice.levels(points)
            self._invert_orders(states)
        return states

    def _points_of(self, states: Array) -> Array:
        lattice = self._lattice
        points = self.from_unit(states)
        if lattice:
            points[:, lattice.columns] = lattice.coordinates(states[:, lattice.columns])
            self._invert_orders(points)
        return points

    def _invert_orders(self, rows: Array) -> None:
        for keys in self._lattice.keys if self._lattice else ():
            if keys.is_order:
                rows[:, keys.columns] = inverse(rows[:, keys.columns])


@kernel
def _propose(
    trials: Array, plans: Array, moves: Array, features: Array, first: int, current: Array, gauges: Array,
    records: Array, weights: Array, keys: Array, remembered: Array, hoods: Array, members: Array, variables: Array,
    words: Array,
) -> None:  # fmt: skip
    """Fill the batch from `first` on with new states that have a chance. Its first trial may walk over known ones."""
    for i in range(first, len(trials)):
        h = _chosen_hood(records, draw_uniform(words))
        heat = 1.0
        for draw in range(_MOST_DRAWS + 1):
            if draw > _DRAWS:
                heat *= _HEATING
            count = draw_move(moves[i], features[i], current, hoods[h], members, variables, words)
            threshold = -gauges[_TEMPERATURE] * math.log(draw_uniform(words))
            mean, deviation = predicted(weights, features[i], count, records[h], gauges[_CLOCK])
            u = draw_uniform(words)
            guess = mean + deviation * (_DOUBT * math.log(u / (1 - u)) - _OPTIMISM)
            if draw < _MOST_DRAWS and (not count or guess > threshold * heat):
                continue
            make_move(trials[i], current, moves[i], hoods[h], members)
            plans[i, _HOOD] = h
            plans[i, _FEATURES] = count
            plans[i, _THRESHOLD] = threshold * math.sqrt(heat)
            plans[i, _DRAWN] = draw + 1
            key = _key_of(trials[i])
            slot = int(key % np.uint64(len(keys)))
            if keys[slot] != key or draw == _MOST_DRAWS:
                break
            if i == 0 and _effect(remembered[slot], gauges) <= threshold * heat:
                _take(current, gauges, trials[i], remembered[slot])


@kernel
def _judge(
    effects: Array, states: Array, outcomes: Array, trials: Array, plans: Array, features: Array, current: Array,
    gauges: Array, records: Array, weights: Array, keys: Array, remembered: Array, acceptance: float, rate: float,
) -> int:  # fmt: skip
    """Learn from a batch, and move to the trial that is furthest below its threshold. Returns that, or -1."""
    taken = -1
    for i in range(len(states)):
        key = _key_of(states[i])
        slot = int(key % np.uint64(len(keys)))
        keys[slot] = key
        remembered[slot, _VALUE] = outcomes[i, _VALUE]
        remembered[slot, _VIOLATION] = outcomes[i, _VIOLATION]
        _start_the_penalty(gauges, outcomes[i])
        effects[i] = effect = _effect(outcomes[i], gauges)
        margin = plans[i, _THRESHOLD] - effect
        if margin >= 0 and (taken < 0 or margin > plans[taken, _THRESHOLD] - effects[taken]):
            taken = i
        h = int(plans[i, _HOOD])
        if h == _NO_HOOD:
            continue
        temperature = gauges[_TEMPERATURE]
        _credit(records[h], abs(effect) if margin >= 0 else 0.0, temperature)
        if abs(effect) < _LARGEST_EFFECT:
            if _is_the_same(states[i], trials[i]):  # a repair or the cache may have moved it
                noise = _UNEXPLAINED * temperature**2
                learn(weights, features[i], int(plans[i, _FEATURES]), records[h], gauges[_CLOCK], effect, noise)
            _steer(gauges, effect, acceptance * plans[i, _DRAWN], rate)  # the moves that were passed over count too
    if taken >= 0:
        _take(current, gauges, states[taken], outcomes[taken])
        gauges[_CLOCK] += 1 / current.size
    change = _PENALTY_RATE * len(states)
    if gauges[_PENALTY] and gauges[_VALUE] < np.inf:
        gauges[_PENALTY] = clip(gauges[_PENALTY] * math.exp(change if gauges[_VIOLATION] else -change), 1e-100, 1e100)
    return taken


@kernel
def _chosen_hood(records: Array, draw: float) -> int:
    total = 0.0
    for h in range(len(records)):
        total += _merit(records[h])
    for h in range(len(records) - 1):
        draw -= _FLOOR_SHARE / len(records) + (1 - _FLOOR_SHARE) * _merit(records[h]) / total
        if draw < 0:
            return h
    return len(records) - 1


@kernel
def _merit(record: Array) -> float:
    return ((record[GAINS] + 1) / (record[TRIES] + 1)) ** 3


@kernel
def _credit(record: Array, change: float, temperature: float) -> None:
    """Count a trial of a neighbourhood, which changed the value by so much if it was accepted."""
    gain = lesser(change / temperature, _MOST_GAIN) ** 1.5 if change else 0.0
    record[GAINS] = _MEMORY * record[GAINS] + gain
    record[TRIES] = _MEMORY * record[TRIES] + 1


@kernel
def _steer(gauges: Array, effect: float, acceptance: float, rate: float) -> None:
    """Move the temperature toward that at which moves like this one are accepted often enough."""
    if not (effect > 0 and acceptance):
        return
    gauges[_UPHILL] += 1
    if not gauges[_TEMPERATURE]:
        gauges[_TEMPERATURE] = effect / -math.log(lesser(acceptance, _MOST_ACCEPTANCE))
    excess = math.exp(-effect / gauges[_TEMPERATURE]) / acceptance
    rate = greater(rate, 1 / (gauges[_UPHILL] + 10))
    gauges[_TEMPERATURE] *= math.exp(rate - lesser(rate * excess, _MOST_COOLING))


@kernel
def _start_the_penalty(gauges: Array, outcome: Array) -> None:
    """Take the first weight of violations from the first move that changes both those and the value."""
    ratio = abs((outcome[_VALUE] - gauges[_VALUE]) / (outcome[_VIOLATION] - gauges[_VIOLATION]))
    if not gauges[_PENALTY] and 0 < ratio < np.inf:
        gauges[_PENALTY] = ratio


@kernel
def _effect(outcome: Array, gauges: Array) -> float:
    """What a move to this outcome adds to the penalised value. Without two values, only its sign counts."""
    violated = outcome[_VIOLATION] - gauges[_VIOLATION]
    effect = outcome[_VALUE] - gauges[_VALUE]
    if violated:
        effect += (gauges[_PENALTY] or 1.0) * violated
    if abs(effect) < _LARGEST_EFFECT:
        return effect
    is_level = outcome[_VALUE] == gauges[_VALUE] or outcome[_VALUE] + gauges[_VALUE] != np.inf
    is_worse = violated > 0 if is_level and violated else outcome[_VALUE] > gauges[_VALUE]
    return _LARGEST_EFFECT if is_worse else -_LARGEST_EFFECT


@kernel
def _take(current: Array, gauges: Array, state: Array, outcome: Array) -> None:
    for j in range(current.size):
        current[j] = state[j]
    gauges[_VALUE] = outcome[_VALUE]
    gauges[_VIOLATION] = outcome[_VIOLATION]


@kernel
def _key_of(state: Array) -> np.uint64:
    key = np.uint64(1)
    for j in range(state.size):
        key = mixed(key + np.float64(state[j] + 0.0).view(np.uint64))
    return key


@kernel
def _is_the_same(state: Array, other: Array) -> bool:
    """Whether two states differ by no more than the rounding of real variables."""
    distance = 0.0
    for j in range(state.size):
        distance = greater(distance, abs(state[j] - other[j]))
    return distance < 1e-9
