"""The moves of a local search, and the features by which their effects are learnt.

A *state* has one number for each variable: a real one's place between 0 and 1, or a discrete one's level. For a
permutation it has the item in each place. A *neighbourhood* is one kind of move on one set of variables.

A move's *features* are what it brings about and what it undoes, in turns: an item in a place, two items side by side,
or a variable at a level. Each is an index into a table of estimates.
"""

import math
from typing import NamedTuple

import numpy as np

from islands.support.kernels import clip, greater, kernel, lesser
from islands.support.lattice import Lattice

Array = np.ndarray

SWAP, REVERSE, INSERT, SHIFT, STEP, EXCHANGE, WINDOW, JUMP = range(8)
# The columns of the table of neighbourhoods. The variables of each are a stretch of `Space.members`.
KIND, FIRST, COUNT, LEAST, MOST, OFFSET, STRIDE = range(7)
# The columns of the table of variables.
LOW, HIGH, IS_UNORDERED, IS_REAL = range(4)

_MOST_CHANGES = 6  # variables in one move
MOST_FEATURES = 2 * _MOST_CHANGES
# A move on a permutation has the ends of its stretch and a shift. Any other has a count, and so many (variable, level).
MOVE_LENGTH = 1 + 2 * _MOST_CHANGES
_MOST_LEVELS = 32  # of a variable that have features of their own
_FEWEST_TO_JUMP = 5  # levels
_SCALES = 6  # of a jump, each of which has its own features
_REAL_DECADES = 3.0  # that the lengths of jumps span
_DRAWS_FOR_A_PARTNER = 30


class Neighbourhoods(NamedTuple):
    """The neighbourhoods of a box, as arrays that kernels can take."""

    table: Array
    members: Array
    variables: Array
    features: int  # how many there are
    basic_moves: int  # about how many moves make a sweep


def neighbourhoods_of(dim: int, lattice: Lattice | None) -> Neighbourhoods:
    variables = np.tile([0.0, 1.0, 0.0, 1.0], (dim, 1))
    is_scalar = np.ones(dim, bool)
    found: list[tuple[int, Array, tuple[int, int]]] = []
    moves = 0
    if lattice:
        variables[lattice.columns] = np.transpose([lattice.low, lattice.high, lattice.unordered, 0 * lattice.low])
    for keys in lattice.keys if lattice else ():
        is_scalar[keys.columns] = False
        items = np.arange(dim)[keys.columns]
        if keys.sizes is None:
            found += [(kind, items, (0, 0)) for kind in (SWAP, REVERSE, INSERT, SHIFT)]
            moves += math.comb(keys.count, 2)
            continue
        least, most = keys.sizes
        found += [(kind, items, keys.sizes) for kind in ([EXCHANGE] if least == most else [STEP, EXCHANGE])]
        moves += least * (keys.count - least) if least == most else keys.count
    spans = variables[:, HIGH] - variables[:, LOW]
    stepped = np.flatnonzero(is_scalar & (variables[:, IS_REAL] == 0) & (spans > 0))
    is_wide = (variables[:, IS_REAL] > 0) | ((spans + 1 >= _FEWEST_TO_JUMP) & (variables[:, IS_UNORDERED] == 0))
    wide = np.flatnonzero(is_scalar & is_wide)
    found += [(kind, stepped, (0, 0)) for kind in [STEP, EXCHANGE, WINDOW][: len(stepped)]]
    found += [(JUMP, wide, (0, 0))] if len(wide) else []
    moves += int(np.where(variables[:, IS_UNORDERED], spans, np.minimum(spans, 2))[stepped].sum()) + 2 * len(wide)
    return _tabulated(found or [(STEP, np.arange(dim), (0, 0))], variables, max(moves, 1))


def _tabulated(found: list[tuple[int, Array, tuple[int, int]]], variables: Array, moves: int) -> Neighbourhoods:
    rows: list[list[int]] = []
    first = 0
    features = 0
    for kind, members, sizes in found:
        levels = int(min((variables[members, HIGH] - variables[members, LOW]).max() + 1, _MOST_LEVELS))
        stride = len(members) if kind <= SHIFT else 2 * _SCALES if kind == JUMP else levels
        # What a step has shown of a level also holds for the moves that are made of steps.
        shares_features = kind in (EXCHANGE, WINDOW) and bool(rows) and members is found[len(rows) - 1][1]
        rows.append([kind, first, len(members), *sizes, rows[-1][OFFSET] if shares_features else features, stride])
        first += len(members)
        features += 0 if shares_features else stride * len(members)
    return Neighbourhoods(np.array(rows), np.concatenate([each[1] for each in found]), variables, features, moves)


@kernel
def draw_uniform(words: Array) -> float:
    """A number between 0 and 1 from SplitMix64, whose state is `words[0]`."""
    words[0] += np.uint64(0x9E3779B97F4A7C15)
    return (np.float64(mixed(words[0]) >> np.uint64(11)) + 0.5) / 2.0**53


@kernel
def mixed(word: np.uint64) -> np.uint64:
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@kernel
def draw_move(
    move: Array, features: Array, state: Array, hood: Array, members: Array, variables: Array, words: Array
) -> int:
    """Draw a move of a neighbourhood. Returns the number of its features, which is 0 if it has found none."""
    if hood[KIND] <= SHIFT:
        count = _draw_reordering(move, features, state[members[hood[FIRST]] :], hood[KIND], hood[COUNT], words)
    elif hood[KIND] == JUMP:
        count = _draw_jump(move, features, state, hood, members[hood[FIRST] :], variables, words)
    else:
        count = _draw_steps(move, features, state, hood, members[hood[FIRST] :], variables, words)
    for k in range(count):
        features[k] += hood[OFFSET]
    return count


@kernel
def make_move(trial: Array, state: Array, move: Array, hood: Array, members: Array) -> None:
    """Write the state after the move into `trial`, which must be another array."""
    for j in range(state.size):
        trial[j] = state[j]
    if hood[KIND] > SHIFT:
        for k in range(int(move[0])):
            trial[int(move[1 + 2 * k])] = move[2 + 2 * k]
        return
    first = members[hood[FIRST]] + int(move[0])
    last = members[hood[FIRST]] + int(move[1])
    length = last - first + 1
    if hood[KIND] == SWAP:
        trial[first] = state[last]
        trial[last] = state[first]
        return
    for k in range(length):
        trial[first + k] = state[last - k] if hood[KIND] == REVERSE else state[first + (k + int(move[2])) % length]


@kernel
def _draw_reordering(move: Array, features: Array, order: Array, kind: int, n: int, words: Array) -> int:
    """Swap the ends of a stretch, reverse it, move the item at one end to the other, or swap two parts of it."""
    one = int(draw_uniform(words) * n)
    other = (one + 1 + int(draw_uniform(words) * (n - 1))) % n
    i = lesser(one, other)
    j = greater(one, other)
    before = int(order[(i + n - 1) % n])  # as in a round trip
    first = int(order[i])
    last = int(order[j])
    after = int(order[(j + 1) % n])
    move[0] = i
    move[1] = j
    if kind == SWAP:
        _pair(features, 0, first * n + j, first * n + i)
        _pair(features, 2, last * n + i, last * n + j)
        return 4
    if kind == REVERSE:
        _pair(features, 0, _edge(before, last, n), _edge(before, first, n))
        _pair(features, 2, _edge(first, after, n), _edge(last, after, n))
        return 4
    is_forward = draw_uniform(words) < 0.5
    shift = 1 if kind == INSERT else 1 + int((j - i) * draw_uniform(words) ** 2)
    shift = shift if is_forward else j - i + 1 - shift
    move[2] = shift
    if kind == INSERT and is_forward:
        _pair(features, 0, first * n + j, first * n + i)
    elif kind == INSERT:
        _pair(features, 0, last * n + i, last * n + j)
    else:
        left = int(order[i + shift - 1])
        right = int(order[i + shift])
        _pair(features, 0, before * n + right, before * n + first)
        _pair(features, 2, last * n + first, left * n + right)
        _pair(features, 4, left * n + after, last * n + after)
    return 2 if kind == INSERT else 6


@kernel
def _draw_steps(
    move: Array, features: Array, state: Array, hood: Array, members: Array, variables: Array, words: Array
) -> int:
    """Step one variable, or two in opposite directions, or most of a few that stand side by side."""
    n = hood[COUNT]
    place = int(draw_uniform(words) * n)
    move[0] = 0
    if hood[KIND] == WINDOW:
        for k in range(lesser(2 + int((_MOST_CHANGES - 1) * draw_uniform(words) ** 2), n)):
            if k == 0 or draw_uniform(words) < 0.75:
                _add_step(move, features, state, hood, (place + k) % n, members, variables, 0.0, words)
        return 2 * int(move[0])
    direction = _add_step(move, features, state, hood, place, members, variables, 0.0, words)
    if hood[KIND] == STEP:
        size = direction
        for k in range(n if hood[MOST] else 0):
            size += state[members[k]]
        return 2 if direction and (hood[LEAST] <= size <= hood[MOST] or not hood[MOST]) else 0
    for _ in range(_DRAWS_FOR_A_PARTNER):
        partner = (place + 1 + int(draw_uniform(words) * (n - 1))) % n
        if _add_step(move, features, state, hood, partner, members, variables, -direction, words):
            return 4
    return 0


@kernel
def _add_step(
    move: Array, features: Array, state: Array, hood: Array, place: int, members: Array, variables: Array,
    direction: float, words: Array,
) -> float:  # fmt: skip
    """Add a step to the next level, or to any other option. Returns its direction, or 0 if it has no room.

    With a `direction` of 0, it may go either way.
    """
    j = members[place]
    low = variables[j, LOW]
    high = variables[j, HIGH]
    old = state[j]
    draw = draw_uniform(words)
    if not direction:
        direction = 1.0 if old == low or (old < high and draw < 0.5) else -1.0
    new = old + direction
    if variables[j, IS_UNORDERED]:
        new = (old + 1 + int(draw * high)) % (high + 1)
    if not low <= new <= high:
        return 0.0
    k = int(move[0])
    move[0] = k + 1
    move[1 + 2 * k] = j
    move[2 + 2 * k] = new
    stride = hood[STRIDE]
    _pair(features, 2 * k, place * stride + int(new - low) % stride, place * stride + int(old - low) % stride)
    return direction


@kernel
def _draw_jump(
    move: Array, features: Array, state: Array, hood: Array, members: Array, variables: Array, words: Array
) -> int:
    """Move one variable by a length that is even in the logarithm. Its feature is that length and its direction."""
    place = int(draw_uniform(words) * hood[COUNT])
    j = members[place]
    span = variables[j, HIGH] - variables[j, LOW]
    scale = draw_uniform(words)
    length = 0.5 * 10 ** (-_REAL_DECADES * scale) if variables[j, IS_REAL] else np.rint(2 * (span / 2) ** (1 - scale))
    side = 1 if draw_uniform(words) < 0.5 else 0
    move[0] = 1
    move[1] = j
    move[2] = clip(state[j] + (length if side else -length), variables[j, LOW], variables[j, HIGH])
    features[0] = (place * _SCALES + int(scale * _SCALES)) * 2 + side
    return 1 if move[2] != state[j] else 0


@kernel
def _pair(features: Array, k: int, gained: int, lost: int) -> None:
    features[k] = gained
    features[k + 1] = lost


@kernel
def _edge(a: int, b: int, n: int) -> int:
    return lesser(a, b) * n + greater(a, b)
