"""What one worker needs of its node, and how many such workers a cluster has room for."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from islands.support.checks import positive

_RAYS_NAMES = {"CPU": "num_cpus", "GPU": "num_gpus", "memory": "memory"}
_SPELLINGS = {spelling.lower(): name for name, option in _RAYS_NAMES.items() for spelling in (name, f"{name}s", option)}
FINEST = 1e-4  # Ray's unit


@dataclass(frozen=True)
class Resources:
    """The resources of one worker, by Ray's names: CPU, GPU, memory in bytes, and any custom ones of the nodes."""

    amounts: dict[str, float]

    @classmethod
    def checked(cls, option: str, given: Any) -> "Resources":
        if isinstance(given, Resources):
            return given
        if not isinstance(given, Mapping) or not all(isinstance(name, str) and name for name in given):
            raise ValueError(f"{option} must give an amount for each name, as in {{'CPU': 4, 'GPU': 1}}, not {given!r}")
        amounts = {"CPU": 1.0}
        for spelt, value in given.items():
            name = _SPELLINGS.get(spelt.lower()) or spelt
            amount = 0.0 if value == 0 else positive(f"{name} in {option}", value)
            amounts[name] = amount
            if name != "memory" and (0 < amount < FINEST or (amount > 1 and not amount.is_integer())):
                raise ValueError(f"{name} in {option} must be a whole number, or a share from {FINEST} to 1")
        if not any(amounts.values()):
            raise ValueError(f"{option} must ask for some of at least one resource")
        return cls(amounts)

    def __str__(self) -> str:
        return ", ".join(f"{name} {amount:g}" for name, amount in self.amounts.items() if amount)

    @property
    def threads(self) -> int:
        return max(int(self.amounts["CPU"]), 1)

    def actor_options(self) -> dict[str, Any]:
        options: dict[str, Any] = {_RAYS_NAMES[name]: n for name, n in self.amounts.items() if name in _RAYS_NAMES}
        return options | {"resources": {name: n for name, n in self.amounts.items() if name not in _RAYS_NAMES and n}}

    def room_on(self, nodes: list[dict[str, float]]) -> int:
        """The number of workers that these nodes hold."""
        needs = {name: amount for name, amount in self.amounts.items() if amount}
        if 0 < needs.get("GPU", 0) < 1:  # a share cannot span two devices
            needs["GPU"] = 1 / math.floor(1 / needs["GPU"] + 1e-9)
        return sum(min(math.floor(node.get(name, 0) / n + 1e-9) for name, n in needs.items()) for node in nodes)
