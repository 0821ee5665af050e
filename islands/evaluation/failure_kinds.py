"""Failed calls by kind, so that a run can name each cause once, however often it recurs."""

import re
from collections.abc import Iterable

FailureKinds = dict[str, tuple[str, int]]  # for each kind: its first failure in words, and its count

_VARYING = re.compile(r"\S*[\d/\\]\S*")  # a word with a number or a path
_HEAD = re.compile(r"(the objective|constraint \d+) (raised \w+|\w*)")
_MOST_WITH_ONE_HEAD = 3  # a message may also vary in its words
_LONGEST_EXAMPLE = 300


def with_failures(kinds: FailureKinds, failures: Iterable[tuple[str, int]]) -> FailureKinds:
    """A new count, with so many more of each of these failures. Those that differ only in numbers or paths are one."""
    kinds = dict(kinds)
    for text, count in failures:
        example = text.partition("\n")[0][:_LONGEST_EXAMPLE]
        found = _HEAD.match(example)
        head = found[0] if found else ""
        kind = f"{head}\n{_VARYING.sub('#', example[len(head) :])}"
        if kind not in kinds and sum(each.startswith(f"{head}\n") for each in kinds) >= _MOST_WITH_ONE_HEAD:
            kind = head
        first, earlier = kinds.get(kind, (example, 0))
        kinds[kind] = first, earlier + count
    return kinds


def commonest_first(kinds: FailureKinds) -> list[tuple[str, int]]:
    return sorted(kinds.values(), key=lambda each: -each[1])
