"""Stored names are a format, and the names of classes and attributes are not."""

import dataclasses
from functools import cached_property

import numpy as np
import pytest

from islands import MLA, minimize
from islands.algorithms import FOR_FRONTS, REGISTRY
from islands.algorithms.abilities import ReadsResiduals
from islands.storage import codec
from islands.support.declared import attributes, restore, state_of, stores
from tests.support import BOX, assert_same, sphere, spheres


@pytest.mark.parametrize("name", [*REGISTRY, "comb"])
def test_a_bundled_algorithm_declares_every_attribute_that_is_no_setting(name):
    running = (REGISTRY | FOR_FRONTS)[name]().begin(np.zeros(3), np.ones(3), 1_000, np.random.default_rng(0))
    for _ in range(9):
        points = running.ask()
        if isinstance(running, ReadsResiduals):
            running.observe_residuals(points**2 - 0.5)
        running.tell(points, spheres(points**2 - 0.5))
    settings = {field.name for field in dataclasses.fields(running)}
    derived = {name for name, each in vars(type(running)).items() if isinstance(each, cached_property)}
    assert set(vars(running)) - settings - derived == set(attributes(type(running)).values())


def test_state_survives_a_renaming():
    @stores("count")
    class Before:
        def __init__(self):
            self.count, self.cache = 3, "not stored"

    @stores(count="_visits")
    class After:
        pass

    restore(after := After(), codec.loads(codec.dumps(state_of(Before()))))
    assert vars(after) == {"_visits": 3} and state_of(after) == {"count": 3}


def test_a_dataclass_cannot_leave_a_field_undeclared():
    with pytest.raises(TypeError, match=r"must declare exactly its fields, but see \['forgotten'\]"):
        stores("kept", tag="careless")(dataclasses.make_dataclass("Careless", ["kept", "forgotten"]))


def test_a_users_subclass_stores_its_own_attributes_without_declaring_them(here):
    class Shaken(MLA):
        def ask(self):
            self.asked = getattr(self, "asked", 0) + 1
            return super().ask() + 1 / self.asked

    settings = {"fun": sphere, "bounds": BOX, "algorithms": [Shaken()], "budget": 900, "seed": 0}
    minimize(checkpoint="run.npz", callback=lambda so_far: so_far.nit == 5, **settings)
    assert_same(minimize(checkpoint="run.npz", **settings), minimize(**settings))
