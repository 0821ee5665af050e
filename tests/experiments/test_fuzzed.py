"""A seeded sample of what `python -m tests.faults.fuzz` tries at length."""

from dataclasses import replace

import pytest
from hypothesis import HealthCheck, settings

from tests.faults.fuzz import bounds, checkpoints, experiment_files, records
from tests.faults.fuzz.common import edited

QUICK = [
    each
    for reader in (experiment_files, bounds, records)
    for each in reader.PROPERTIES
    if each is not experiment_files.a_bomb_is_harmless
]


@pytest.mark.parametrize("each", QUICK, ids=lambda each: each.check.__name__)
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
