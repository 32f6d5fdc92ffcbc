import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, stats

from riskfield import InputError, RiskDistribution

MEMBERSHIPS = [0, 0, 0, 0, 0, 0.1, 0.3, 0.5, 0.9, 1]


def test_reference_values():
    risk = RiskDistribution.from_memberships(MEMBERSHIPS)
    found = [risk.mean(), risk.std(), risk.median(), risk.cdf(0.25)]
    assert_allclose(found, [0.3166667, 0.1592584, 0.3001844, 0.3819070], atol=1e-7)
    assert_allclose(risk.shortest_interval(0.9), [0.056542, 0.563478], atol=1e-5)


def test_it_behaves_as_a_frozen_scipy_distribution():
    ours, theirs = RiskDistribution.from_counts(3, 40), stats.beta(4, 38)
    for method in ("pdf", "cdf", "sf", "ppf", "isf"):
        at = np.array([[0, 0.02], [0.2, 1]])
        assert_allclose(getattr(ours, method)(at), getattr(theirs, method)(at), atol=1e-9)
    assert_allclose(ours.interval(0.8), theirs.interval(0.8))
    assert stats.kstest(ours.rvs(2000, random_state=0), theirs.cdf).pvalue > 0.01


def test_the_density_integrates_to_the_distribution_function():
    risk = RiskDistribution.from_memberships(MEMBERSHIPS)
    assert integrate.quad(risk.pdf, 0, 0.4)[0] == pytest.approx(risk.cdf(0.4))


@pytest.mark.parametrize("eta", [stats.uniform(), stats.beta(5, 2)])
def test_a_long_mixture_agrees_with_sampling_the_tolerance(eta):
    rng = np.random.default_rng(0)
    m = rng.beta(0.1, 1, 3000)
    counts = (m > eta.rvs((4000, 1), random_state=rng)).sum(axis=1)
    drawn = rng.beta(counts + 1, len(m) - counts + 1)
    assert stats.kstest(drawn, RiskDistribution.from_memberships(m, eta=eta).cdf).pvalue > 0.01


@settings(max_examples=30)
@given(st.lists(st.floats(0, 1), min_size=1, max_size=30))
def test_the_mean_is_kept_and_the_shortest_interval_holds_its_level(m):
    risk = RiskDistribution.from_memberships(m)
    low, high = risk.shortest_interval()
    assert risk.mean() == pytest.approx((sum(m) + 1) / (len(m) + 2))
    assert risk.cdf(high) - risk.cdf(low) == pytest.approx(0.9, abs=1e-4)
    assert high - low <= np.ptp(risk.interval(0.9)) + 1e-4


def test_weighted_points_give_the_weighted_mean_and_never_zero():
    u = np.random.default_rng(0).normal(2.5, 2, 20_000)
    weights = stats.norm.pdf(u) / stats.norm.pdf(u, 2.5, 2)
    assert RiskDistribution.from_memberships(u > 5, weights).mean() == pytest.approx(
        stats.norm.sf(5), rel=0.1
    )
    assert RiskDistribution.from_memberships(0 * u, weights).shortest_interval()[1] > 0


def test_eta_must_lie_on_the_unit_interval():
    with pytest.raises(InputError, match="eta"):
        RiskDistribution.from_memberships(MEMBERSHIPS, eta=stats.norm())
