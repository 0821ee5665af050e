"""A seeded sample of what `python -m tests.faults.combinations` tries at length."""

from hypothesis import HealthCheck, given, settings

from tests.faults.combinations.cases import cases
from tests.faults.combinations.checks import check


@settings(max_examples=60, suppress_health_check=list(HealthCheck))
@given(cases())
def test_features_combine(case):
    assert check(case)
