"""A seeded sample of what `python -m tests.faults.fuzz` tries at length."""

from dataclasses import replace

import pytest
from hypothesis import HealthCheck, settings

from tests.faults.fuzz import bounds, checkpoints, experiment_files, outputs, problem_files, records, sheets
from tests.faults.fuzz.common import edited

QUICK = [
    each
    for reader in (experiment_files, bounds, records, problem_files, outputs, sheets)
    for each in reader.PROPERTIES
    if each.check.__name__ != "a_bomb_is_harmless"
]


@pytest.mark.parametrize(
    "each", QUICK, ids=lambda each: f"{each.check.__module__.rpartition('.')[2]}: {each.check.__name__}"
)
def test_a_reader_gives_the_right_reading_or_a_clear_error(here, each):
    each.as_test()()


@pytest.mark.parametrize("each", checkpoints.PROPERTIES, ids=lambda each: each.check.__name__)
def test_a_checkpoint_leads_to_the_same_end_or_a_clear_error(here, each):
    cheap = each.inputs.filter(lambda case: case[0] in ("fixed", "optimizer") and case[1] != "packed")
    settings(max_examples=12, suppress_health_check=list(HealthCheck))(replace(each, inputs=cheap).as_test())()


def test_flipped_bits_that_parquet_itself_does_not_survive_or_notice():
    whole = records.samples()[0]
    for place, bit in [(5_186, 2), (3_038, 3)]:
        damaged = edited(whole, [("flip", place, bytes([bit]))])
        assert records.read_or_refused(damaged, records.reading(whole)) == "refused"


@pytest.mark.parametrize(
    ("bomb", "size"),
    {"merges": 9, "long aliases": 9_000, "brackets": 90_000, "mappings": 90_000, "dashes": 90_000,
     "long key": 9_000, "digits": 9_000, "runs": 9_000, "sweeps": 900, "islands": 1_024, "populations": 900}.items(),
)  # fmt: skip
def test_a_bomb_in_an_experiment_file_is_refused(here, bomb, size):
    assert experiment_files.read_or_refused(experiment_files.BOMBS[bomb](size)) == "refused"


@pytest.mark.parametrize(
    ("reader", "case"),
    [
        (outputs, ("json", "nested lists", 900)), (outputs, ("json", "keys", 900)),
        (outputs, ("column", "wide and long", 9_000)), (sheets, ("known", "nested", 900)),
        (sheets, ("laboratory", "too many rows", 60_000)), (problem_files, ("brackets", 3_000)),
    ],
)  # fmt: skip
def test_a_bomb_in_another_file_is_refused(here, reader, case):
    assert reader.a_bomb_is_harmless.check(case) == "refused"
