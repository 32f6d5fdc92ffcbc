import numpy as np
import pytest
from scipy import stats

import riskfield as rf
from tests.support import normals


def test_correlated_factors_keep_their_laws_and_their_scores_correlate():
    laws = {"a": stats.lognorm(0.5), "b": stats.uniform(2, 3)}
    space = rf.Problem(laws, {"y": rf.Spec(max=1)}, {("b", "a"): -0.7}).space
    u = np.random.default_rng(0).standard_normal((20_000, 2))
    x = space.values(u)
    shares = np.array([law.cdf(column) for law, column in zip(laws.values(), x.T, strict=True)])
    assert min(stats.kstest(row, "uniform").pvalue for row in shares) > 0.01
    assert np.corrcoef(stats.norm.ppf(shares))[0, 1] == pytest.approx(-0.7, abs=0.01)
    assert space.normal(x) == pytest.approx(u, abs=1e-4)


@pytest.mark.parametrize("law", [stats.gumbel_r(), stats.gamma(3), stats.weibull_min(2)])
def test_far_tails_are_exact(law):
    space = rf.Problem({"a": law}, {"y": rf.Spec(max=1)}).space
    low, high = space.values(np.array([[-7.0], [7.0]]))[:, 0]
    assert (law.cdf(low), law.sf(high)) == pytest.approx([stats.norm.sf(7)] * 2, rel=1e-3, abs=0)


IMPOSSIBLE = {("a", "b"): 0.9, ("b", "c"): 0.9, ("a", "c"): -0.9}


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: rf.Spec(min=2, max=1), "min"),
        (lambda: rf.Problem({"a": stats.norm}, {"y": rf.Spec(max=1)}), "frozen"),
        (lambda: rf.Problem({"a": stats.norm(0, -1)}, {"y": rf.Spec(max=1)}), "factors.a"),
        (lambda: normals(y=3), "Spec"),
        (lambda: normals("ay"), "y"),
        (lambda: normals("abc", IMPOSSIBLE), "correlations"),
        (lambda: normals("ab", {("a", "bb"): 0.5}), "Did you mean 'b'"),
        (lambda: normals(map(str, range(5001))), "5,000"),
    ],
)
def test_bad_input(make, words):
    with pytest.raises(rf.InputError, match=words):
        make()
