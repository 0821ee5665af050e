"""Arithmetic that users write as text. It is parsed into a tree and worked out here, and never run as Python."""

import ast
import operator
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from islands.support.checks import unknown

_LONGEST = 1_000  # characters
_DEEPEST = 100  # levels of operations
NAME = re.compile(r"(?<![\w.])[^\W\d]\w*")
_SPELLINGS = str.maketrans({"^": "**", "≤": "<=", "≥": ">=", "×": "*", "·": "*", "−": "-", "–": "-"})
_CONSTANTS = {"pi": np.pi}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Div: operator.truediv,
    ast.Pow: operator.pow, ast.USub: operator.neg, ast.UAdd: operator.pos,
}  # fmt: skip
_OF_EACH = {name: getattr(np, name) for name in ("abs", "sqrt", "exp", "log", "log10", "sin", "cos", "tan")}
_OF_ALL: dict[str, Callable[[np.ndarray], Any]] = {
    "min": np.min, "max": np.max, "sum": np.sum, "mean": np.mean, "rms": lambda values: np.sqrt(np.mean(values**2)),
    "first": operator.itemgetter(0), "last": operator.itemgetter(-1),
}  # fmt: skip
_SIGNS: dict[type, int] = {ast.Lt: 1, ast.LtE: 1, ast.Gt: -1, ast.GtE: -1}


class Formula:
    """A formula of named numbers, or of lists of numbers, which it takes element by element.

    Attributes:
        names: Those that it needs values for.
    """

    def __init__(self, text: Any, is_requirement: bool = False) -> None:
        if not isinstance(text, str) or not text.strip():
            raise ValueError(f"a formula must be text, such as 'mass + 2 * cost', not {text!r:.80}")
        if len(text) > _LONGEST:
            raise ValueError(f"a formula is limited to {_LONGEST:,} characters")
        self.text = " ".join(text.split())
        self.names: list[str] = []
        self._words = list(dict.fromkeys(NAME.findall(self.text)))
        # Numbered names let a variable be called `yield` or `lambda`, and keep Python from normalising its letters.
        source = NAME.sub(lambda found: f"w{self._words.index(found[0])}", self.text).translate(_SPELLINGS)
        try:
            self._tree = ast.parse(source, mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise self._refusal("is no formula") from None
        for side in self._sides() if is_requirement else [self._tree]:
            self._check(side, 0)
        self.names = list(dict.fromkeys(self.names))

    def __call__(self, values: Mapping[str, Any]) -> np.ndarray:
        return self._value(self._tree, values)

    @property
    def comparisons(self) -> list[int]:
        """For each comparison in a requirement, 1 if its left side must be the lower, and else -1."""
        assert isinstance(self._tree, ast.Compare)
        return [_SIGNS[type(each)] for each in self._tree.ops]

    def excesses(self, values: Mapping[str, Any]) -> list[float]:
        """By how much each comparison in a requirement fails, at the worst element of a list. It holds up to 0."""
        sides = [self._value(each, values) for each in self._sides()]
        differences = (self._applied(operator.sub, *sides[i : i + 2]) for i in range(len(sides) - 1))
        return [float(np.max(sign * each)) for sign, each in zip(self.comparisons, differences, strict=True)]

    def unknown_names(self, known: Any) -> list[str]:
        return [name for name in self.names if name not in known and name not in _CONSTANTS]

    def _sides(self) -> list[ast.expr]:
        tree = self._tree
        if isinstance(tree, ast.Compare) and any(isinstance(each, ast.Eq) for each in tree.ops):
            raise self._refusal("can never hold exactly; give it some room, as in abs(a - b) <= 0.01")
        if not (isinstance(tree, ast.Compare) and all(type(each) in _SIGNS for each in tree.ops)):
            raise self._refusal("is no requirement; write one as in ripple <= 0.5, or 1 <= gain <= 2")
        if len(set(self.comparisons)) > 1 or len(tree.ops) > 2:
            raise self._refusal("compares too much at once; make several requirements of it")
        return [tree.left, *tree.comparators]

    def _check(self, node: ast.expr, depth: int) -> None:
        if depth > _DEEPEST:
            raise self._refusal(f"is past the limit of {_DEEPEST} levels")
        parts: list[ast.expr] = []
        match node:
            case ast.Constant(value=number) if type(number) in (int, float):
                pass
            case ast.Name():
                self.names.append(self._word(node))
            case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
                parts = [operand]
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
                parts = [left, right]
            case ast.Call(func=ast.Name() as function, args=[_, *others] as parts, keywords=[]):
                name = self._word(function)
                if name not in _OF_EACH | _OF_ALL:
                    raise self._refusal(f"has an {unknown('function', name, [*_OF_EACH, *_OF_ALL])}")
                if others and name in _OF_EACH:
                    raise self._refusal(f"gives {name} more than one argument")
            case ast.Tuple():
                raise self._refusal("has a comma; write a fraction with a point, as in 0.5")
            case _:
                raise self._refusal("is not arithmetic, which has numbers, names, + - * / ^ and functions such as sqrt")
        for each in parts:
            self._check(each, depth + 1)

    def _value(self, node: Any, values: Mapping[str, Any]) -> np.ndarray:
        if isinstance(node, ast.Constant):
            return np.array(float(str(node.value)))  # a huge whole number becomes infinite
        if isinstance(node, ast.Name):
            name = self._word(node)
            return np.array(values.get(name, _CONSTANTS.get(name, np.nan)), float)
        if isinstance(node, ast.UnaryOp):
            return self._applied(_OPERATORS[type(node.op)], self._value(node.operand, values))
        if isinstance(node, ast.BinOp):
            sides = self._value(node.left, values), self._value(node.right, values)
            return self._applied(_OPERATORS[type(node.op)], *sides)
        name = self._word(node.func)
        arguments = [self._value(each, values) for each in node.args]
        return self._applied(_OF_EACH.get(name) or _OF_ALL[name], np.hstack(arguments))

    def _applied(self, function: Callable[..., Any], *arguments: np.ndarray) -> np.ndarray:
        if len(sizes := {each.size for each in arguments} - {1}) > 1:
            raise self._refusal(f"combines lists of {min(sizes):,} and {max(sizes):,} numbers")
        with np.errstate(all="ignore"):
            return np.array(function(*arguments))

    def _word(self, node: ast.Name) -> str:
        return self._words[int(node.id[1:])]

    def _refusal(self, cause: str) -> ValueError:
        return ValueError(f"{self.text!r:.200} {cause}")
