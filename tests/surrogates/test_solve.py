"""The one Gaussian-process solve, against the textbook formulas and against refitting."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.spatial.distance import cdist

from riskfield.surrogates.solve import solve

RNG = np.random.default_rng(0)
X, NEW = RNG.normal(size=(40, 2)), RNG.normal(size=(5, 2))
Y = np.array([np.sin(X[:, 0]) + X[:, 1], X[:, 0] ** 2])
NOISE = RNG.uniform(0.01, 0.1, len(X))


def kernel(a, b):
    return 2 * np.exp(-cdist(a, b))


def terms(x):
    return np.column_stack([np.ones(len(x)), x])


@pytest.mark.parametrize("y", [Y[0], Y], ids=["one output", "two outputs"])
@pytest.mark.parametrize("has_mean", [False, True])
def test_a_mean_is_the_limit_of_a_wide_prior_in_the_kernel(y, has_mean):
    def whole(a, b):
        return kernel(a, b) + (terms(a) * [1e6, 0.5, 0.5] @ terms(b).T if has_mean else 0)

    gain = np.linalg.solve(whole(X, X) + np.diag(NOISE), whole(X, NEW))
    covariance = whole(NEW, NEW) - whole(NEW, X) @ gain
    at_runs, at_new = (terms(X), terms(NEW)) if has_mean else (None, None)
    fit = solve(kernel(X, X), y, NOISE, at_runs, ridge=2.0)
    mean, variance = fit.predict(kernel(X, NEW), 2.0, at_new)
    assert_allclose(mean, y @ gain, atol=1e-5)
    assert_allclose(variance, covariance.diagonal(), atol=1e-5)
    assert_allclose(fit.joint(kernel(X, NEW), kernel(NEW, NEW), at_new)[1], covariance, atol=1e-5)


def test_leave_one_out_equals_refitting():
    means, variances = solve(kernel(X, X), Y, NOISE, terms(X)).leave_one_out()
    fit = solve(kernel(X[1:], X[1:]), Y[:, 1:], NOISE[1:], terms(X[1:]))
    mean, variance = fit.predict(kernel(X[1:], X[:1]), 2.0, terms(X[:1]))
    assert_allclose(means[:, :1], mean)
    assert_allclose(variances[0], variance + NOISE[0])


def test_the_misfit_and_the_determinant_give_the_density():
    fit = solve(kernel(X, X), Y[0], NOISE)
    density = stats.multivariate_normal(cov=kernel(X, X) + np.diag(NOISE)).logpdf(Y[0])
    constant = len(X) * np.log(2 * np.pi) / 2
    assert -fit.misfit / 2 - fit.half_log_determinant - constant == pytest.approx(density)
