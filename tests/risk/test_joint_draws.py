"""Joint draws of the risk, against the two cases that have a closed form."""

import numpy as np
from pytest import approx
from scipy import stats

import riskfield as rf
from riskfield.risk import joint_draws
from riskfield.risk.joint_draws import UncertainParts
from tests.support import normals, random_table

M = np.linspace(0.0025, 0.9975, 200)


def drawn(correlations):
    expected = np.array([M[M < 0.5].sum(), (1 - M[M > 0.5]).sum()]) / len(M)
    parts = UncertainParts(M, np.full(len(M), 1 / len(M)), correlations, 0.5, expected)
    return parts.risks(np.random.default_rng(0))


def test_parts_that_fail_together_give_the_papers_mixture():
    """With even memberships, the share above a uniform tolerance is uniform."""
    assert stats.kstest(drawn(np.ones((len(M), len(M)))), "uniform").statistic < 0.03


def test_independent_parts_give_a_sum_of_bernoulli_laws(monkeypatch):
    monkeypatch.setattr(joint_draws, "COMMON_ERROR", 0)
    monkeypatch.setattr(joint_draws, "COPULA_DF", 1e4)
    risks = drawn(np.eye(len(M)))
    assert risks.mean() == approx(0.5, abs=0.002)
    assert risks.std() == approx(np.sqrt(M @ (1 - M)) / len(M), rel=0.06)


def test_it_keeps_the_mixtures_mean_and_a_tolerance_keeps_the_mixture():
    table = random_table(lambda a, b: a + np.sin(2 * b) * np.cos(a), 20, spread=1.6)
    problem = normals(y=rf.Spec(max=2))
    joint, paper = (rf.assess(problem, table, eta=eta).risk for eta in (None, stats.uniform()))
    assert joint.mean() == approx(paper.mean(), rel=0.02)
    assert joint.std() < 0.9 * paper.std()


def test_a_count_of_no_failures_adds_nothing_to_the_low_end_of_another_risk():
    total = rf.RiskDistribution.from_counts(0, 16).plus(np.full(400, 1e-5))
    assert total.bounds[0] < 2e-5 and total.mean() == approx(1 / 18, rel=0.15)


def test_an_exact_plane_gets_a_run_across_its_limit_at_once():
    names = [f"x{i}" for i in range(10)]
    study = rf.Study(normals(names, y=rf.Spec(max=5 * 10**0.5)))
    study.run(lambda point: sum(point.values()), budget=16)
    assert max(trial.responses["y"] for trial in study.trials) > 5 * 10**0.5


def test_errors_that_look_independent_do_not_average_away():
    assert drawn(np.eye(len(M))).std() > 3 * np.sqrt(M @ (1 - M)) / len(M)


def test_unlikely_failures_come_together_since_the_errors_size_is_uncertain(monkeypatch):
    monkeypatch.setattr(joint_draws, "COMMON_ERROR", 0)
    m = np.full(200, 0.02)
    parts = UncertainParts(m, np.full(200, 1 / 200), np.eye(200), 0, np.array([0.02, 0]))
    assert parts.risks(np.random.default_rng(0)).std() > 2 * np.sqrt(m @ (1 - m)) / 200
