"""Options are declared once, and every front door offers them."""

import inspect

import pytest

from islands import Optimizer, minimize
from islands.api.options import MinimizeOptions, OptimizerOptions, options_of
from tests.support import BOX, assert_same, cli, sphere

OPTIONS = options_of(MinimizeOptions)


@pytest.mark.parametrize(("door", "group"), [(minimize, MinimizeOptions), (Optimizer.__init__, OptimizerOptions)])
def test_help_shows_each_keyword_with_its_default(door, group):
    keywords = [each for each in inspect.signature(door).parameters.values() if each.kind is each.KEYWORD_ONLY]
    assert {each.name: each.default for each in keywords} == {
        name: each.default for name, each in options_of(group).items()
    }
    assert all(f"    {each.name}: " in door.__doc__ for each in keywords)


def test_spelling_out_every_default_changes_nothing():
    given = {"budget": 200, "seed": 0}
    defaults = {name: option.default for name, option in OPTIONS.items()}
    assert_same(minimize(sphere, BOX, **defaults | given), minimize(sphere, BOX, **given))


@pytest.mark.parametrize("name", [name for name, option in OPTIONS.items() if option.metavar])
def test_a_wrong_value_is_refused_by_name_before_any_call(name):
    with pytest.raises(ValueError, match=name.replace("_", ".")):
        minimize(lambda x: pytest.fail("called"), BOX, **{name: -2.5j})


def test_the_command_offers_them():
    shown = cli("solve", "--help").stdout
    assert all(f"--{name.replace('_', '-')} " in shown for name, option in OPTIONS.items() if option.metavar)


def test_parallel_is_part_of_a_runs_identity(here):
    minimize(sphere, BOX, budget=50, seed=0, parallel=4, checkpoint="run.npz")
    with pytest.raises(ValueError, match="parallel was 4"):
        minimize(sphere, BOX, budget=50, seed=0, parallel=8, checkpoint="run.npz")
