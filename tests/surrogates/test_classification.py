"""The classifier, and the detection of jumps, on responses whose shape is known."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats
from scipy.optimize import minimize

from riskfield.surrogates.discontinuities import beyond_jump, lone_outlier, plateaus
from riskfield.surrogates.gp.classification import classify
from riskfield.surrogates.gp.ensemble import Noise

X, ELSEWHERE = np.random.default_rng(0).normal(0, 1.5, (2, 250, 2))
Z = X[:60, 0] / 1.5


@pytest.mark.parametrize("height", [lambda x: x.sum(1) - 2, lambda x: (x**2).sum(1) - 6])
def test_the_classifier_finds_a_boundary_and_knows_its_uncertainty(height):
    latent = classify(X[:80], height(X[:80]) > 0)
    chances = latent.ensemble.predict([ELSEWHERE]).prob_outside(-np.inf, 0)
    truth = height(ELSEWHERE) > 0
    assert np.mean((chances > 0.5) == truth) > 0.93
    assert np.where(truth, chances, 1 - chances).min() > 0.01
    assert latent.log_odds > 10 and latent.ensemble.scatter() == 0


def test_the_classifier_recovers_a_probit_model():
    """It is compared with the maximum-likelihood probit fit to the same signs."""
    marked = X[:, 0] + 0.8 * np.random.default_rng(1).standard_normal(len(X)) > 1
    signs, ensemble = np.where(marked, 1, -1), classify(X, marked).ensemble
    fit = minimize(lambda v: -stats.norm.logcdf(signs * (v[0] + X @ v[1:])).sum(), np.zeros(3)).x
    at, scores = np.array([[0, 0], [1, 0], [2, 0]]), stats.norm.ppf(np.arange(0.01, 1, 0.02))
    chances = [
        ensemble.predict([at], Noise(np.full(3, score))).prob_outside(-np.inf, 0)
        for score in scores
    ]
    assert np.mean(chances, axis=0) == approx(stats.norm.cdf(fit[0] + at @ fit[1:]), abs=0.05)


def test_signs_that_fall_at_random_are_no_evidence():
    assert classify(X[:80], np.random.default_rng(2).random(80) < 0.3).log_odds < 1


@pytest.mark.parametrize(
    ("y", "jumped"),
    [
        (Z + 40 * (Z > 1), Z > 1),
        (-Z - 40 * (Z > 1), Z > 1),
        (9 * np.tanh(30 * (Z - 1)) + 9, np.tanh(30 * (Z - 1)) > -4 / 9),
        (4 * Z, np.inf < Z),
        (np.exp(1.5 * Z), np.inf < Z),
    ],
    ids=["up", "down", "a steep switch", "a line", "a long tail"],
)
def test_jumps(y, jumped):
    assert (np.abs(y) > 5).any()
    assert (beyond_jump(y, -5, 5) == jumped).all()


def test_plateaus_and_outliers():
    assert plateaus(np.clip(Z, -1, 0.5)) == [(-1, -1), (0.5, 1)]
    assert plateaus(Z) == plateaus(np.round(Z)) == []
    assert (lone_outlier(np.append(Z, 50)), lone_outlier(np.exp(Z))) == (len(Z), None)
