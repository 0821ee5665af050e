import numpy as np
import pytest

from experiments.report import published, search_figures, statistics
from experiments.report.table import Table


def test_the_mla_papers_table_1_gives_its_table_4():
    unimodal = published.read("mla-1-3")[:7]
    means = {name: np.array([float(row[name]) for row in unimodal]) for name in list(unimodal[0])[2:]}
    ours = means.pop("=mla")
    p_values = {name: statistics.signed_rank(ours, theirs)[2] for name, theirs in means.items()}
    assert p_values == dict.fromkeys(["MPA", "TSA", "WOA", "=gwo", "TLBO", "=pso", "=ga"], 0.015625) | {"GSA": 0.03125}


def test_the_smo_papers_table_4_gives_its_overall_effectiveness():
    assert statistics.overall_effectiveness(90, 9, 15) == pytest.approx(86.84, abs=0.005)


def test_standings_and_mean_absolute_error():
    means = np.array([[1, 2, 3], [0, 0, 1], [5, 4, 6.0]])
    assert statistics.standings(means).tolist() == [[1, 1, 1], [1, 1, 1], [0, 0, 3]]
    assert statistics.mean_absolute_error([1, -3]) == 2


def test_the_cec_rule():
    assert statistics.cec_rule(np.array([-1e-12, 9e-9, 1e-8, np.inf])).tolist() == [0, 0, 1e-8, np.inf]
    assert statistics.cec_rule(np.array([-1e-6, -1]), optimum=3e6).tolist() == [0, -1]


def test_rank_sum():
    low, high = np.arange(4.0), np.array([5, 6, np.inf, np.inf])
    assert [
        statistics.rank_sum(*pair) for pair in [(low, high), (high, low), (low, low + 0.5), (0 * low, 0 * low)]
    ] == [1, -1, 0, 0]


def test_signed_rank_leaves_out_ties():
    assert statistics.signed_rank(np.array([0, 1, 1, 9, np.inf]), np.array([0, 2, 4, 7, np.inf]))[:2] == (4, 2)


def test_friedman_holm_and_nemenyi():
    means = np.tile([1.0, 2, 3], (6, 1))
    assert statistics.friedman(means) == pytest.approx(np.exp(-6))  # chi-squared is 12, with two degrees of freedom
    assert statistics.holm([0.04, 0.01, 0.03]) == pytest.approx([0.06, 0.03, 0.06])
    assert statistics.against_reference(means, 0) == pytest.approx([np.nan, 0.083265, 0.001064], abs=1e-6, nan_ok=True)
    assert statistics.critical_difference(6, 3) == pytest.approx(2.343 * np.sqrt(1 / 3), abs=1e-3)


@pytest.mark.parametrize(
    ("printed", "ours", "optimum", "verdict"),
    [
        ("1.0E+02", 290, 0, "reproduced"), ("1.0E+02", 310, 0, "worse"), ("1.0E+02", 30, 0, "better"),
        ("0", 1e-9, 0, "reproduced"), ("0", 1e-7, 0, "worse"), ("-3.36", -3.3, -3.32237, "impossible"),
        ("-1.0316", -1.03162, -1.0316285, "reproduced"),
    ],
)  # fmt: skip
def test_verdicts(printed, ours, optimum, verdict):
    assert published.verdict(printed, ours, optimum) == verdict


def test_exploration_and_the_leading_island():
    assert search_figures.exploration_share(np.array([2.0, 4, 1])).tolist() == [50, 100, 25]
    history = {"nfev": [10, 10, 20, 20], "island": [0, 1, 0, 1], "violation": [1, 0, 0, 0], "best": [1, 5, 3, 4]}
    columns = {name: np.array(values) for name, values in history.items()}
    assert search_figures.leading_island(columns, 1, np.array([5, 15, 20])).tolist() == [1, 1, 0]


def test_text_stays_text_in_csv_and_latex():
    table = Table("t", "T", "", ["a_b", "x"], [["=1+1", -0.1], [r"\input{x}&%", float("nan")]])
    assert table.csv().splitlines() == ["a_b,x", "'=1+1,-0.1", r"\input{x}&%,"]
    assert r"\textbackslash{}input\{x\}\&\% &  \\" in table.latex()
