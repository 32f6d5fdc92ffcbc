"""The parts of the sparse regression, against quadrature and importance sampling."""

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from pytest import approx
from scipy import stats

from riskfield.surrogates.regression import horseshoe, residual
from riskfield.surrogates.regression.draws import hermite
from riskfield.surrogates.regression.horseshoe import Group, Regression

NODES, WEIGHTS = hermegauss(30)
WEIGHTS /= WEIGHTS.sum()


def cumulants(values):
    """The second, third and fourth, of a function of a normal score that is given at the nodes."""
    second, third, fourth = (WEIGHTS @ (values - WEIGHTS @ values) ** n for n in (2, 3, 4))
    return second, third, fourth - 3 * second**2


def test_the_cumulants_of_a_hermite_series():
    first, second, third = hermite(NODES)
    mixed = cumulants(0.7 * first - 0.4 * second + 0.2 * third)
    assert residual.third_cumulant(0.7, -0.4, 0.2) == approx(mixed[1])
    alone = cumulants(-0.4 * second)[2], cumulants(0.2 * third)[2]
    assert residual.fourth_cumulants(-0.4, 0.2) == approx(alone)


def test_the_expansion_has_the_quantiles_of_a_gamma_distribution():
    shape, z = 40, np.linspace(-3, 3, 7)
    (terms,) = residual.cornish_fisher(*np.array([[shape], [2 * shape], [6 * shape]]))
    assert shape + terms @ hermite(z) == approx(stats.gamma.ppf(stats.norm.cdf(z), shape), rel=3e-3)


def test_the_horseshoe_chain_has_the_posterior_that_weighing_its_prior_gives():
    rng, count, usual = np.random.default_rng(0), 200_000, np.array([0.3, 0.3, 0.1, 0.1])
    x = rng.standard_normal((6, 4))
    y = x @ [1, 0.1, 0, 0] + 0.3 * rng.standard_normal(6)
    groups = [Group(x[:, :2], 0.3), Group(x[:, 2:3], 0.1, every=0), Group(x[:, 3:], 0.1)]
    chain, drawn = Regression(groups, np.ones(6), rng), []
    for _ in range(12_000):
        chain.sweep(y)
        drawn.append(np.concatenate(chain.coefficients))

    common = np.exp(horseshoe._SCALE_STD * rng.standard_normal((count, 4)))
    local = np.where([True, True, False, True], np.abs(rng.standard_cauchy((count, 4))), 1)
    variances = np.minimum(usual * common[:, [0, 0, 1, 2]] * local, horseshoe._LARGEST) ** 2
    noise = (horseshoe._USUAL_NOISE * common[:, 3]) ** 2 + horseshoe._LEAST_NOISE**2
    matrices = (x * variances[:, None]) @ x.T + horseshoe._CONSTANT**2
    matrices += noise[:, None, None] * np.eye(6)
    pulls = np.linalg.solve(matrices, y)
    weights = np.exp(-(pulls @ y + np.linalg.slogdet(matrices)[1]) / 2)
    expected = weights @ (variances * (pulls @ x)) / weights.sum()
    assert np.mean(drawn, axis=0) == approx(expected, abs=0.03)
    assert abs(expected[0]) > 0.5
