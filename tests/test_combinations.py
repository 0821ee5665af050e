"""A seeded sample of what `python -m tests.faults.combinations` tries at length."""

from hypothesis import HealthCheck, example, given, settings

from tests.faults.combinations.cases import Case, cases
from tests.faults.combinations.checks import check


@settings(max_examples=60, suppress_health_check=list(HealthCheck))
@given(cases())
@example(  # a repair that divides 0 by 0 is repeated as the checkpoint is read
    Case(
        variables=("wide", "real", "real"), is_named=False, is_open=False, objective="min", extras=(), fault=None,
        is_vectorized=False, constraints=("linear equality", "equality"), starts=3, known=0,
        keywords={"strategies": ["own", "default"], "interval": 60, "budget": 625, "seed": 40036},
        second_way="timed out", breaks=(5, 374, 483),
    )
)  # fmt: skip
def test_features_combine(case):
    assert check(case)
