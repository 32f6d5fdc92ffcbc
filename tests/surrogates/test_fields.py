import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, Matern, RationalQuadratic

import riskfield as rf
from riskfield.surrogates.kernels import KERNELS

X, Y = np.array([-4.0, -3, -1, 0, 2]), np.array([-2.0, 0, 1, 2, -1])
NEW = np.array([-5.0, -2, 1, 4])
PAPER = {"kernel": "gamma_exponential", "shape": 2, "lengths": 1}
LOC = [-0.8909670089, 0.3716421489, 0.3007423162, -0.0962425259]


def wavy(count, seed=0):
    x = np.random.default_rng(seed).uniform(-1, 1, (count, 3))
    return x, np.sin(3 * x[:, 0]) + x[:, 1] ** 2 + 0.1 * x[:, 2]


def test_student_reference_values():
    predicted = rf.StudentField.fit(X, Y, **PAPER).predict(NEW)
    assert predicted.df == 3
    assert_allclose(predicted.loc, LOC, atol=1e-9)
    assert_allclose(
        predicted.scale, [1.7850322681, 1.5656993614, 1.5633924811, 2.0136003985], atol=1e-9
    )


def test_gaussian_reference_values():
    predicted = rf.GaussianField.fit(X, Y, **PAPER).predict(NEW)
    assert predicted.df == np.inf
    assert_allclose(predicted.loc, LOC, atol=1e-9)
    assert_allclose(
        predicted.scale, [1.2861781567, 1.1712312923, 1.1837381119, 1.3957902965], atol=1e-9
    )


def integral_over_the_prior(x, y):
    """The Gaussian density of y, integrated over a flat mean and a flat standard deviation."""
    matrix = np.exp(-(np.subtract.outer(x, x) ** 2))
    inverse, root = np.linalg.inv(matrix), np.sqrt(np.linalg.det(2 * np.pi * matrix))

    def density(mean, sigma):
        return np.exp(-(y - mean) @ inverse @ (y - mean) / (2 * sigma**2)) / root / sigma ** len(y)

    return integrate.dblquad(density, 0, np.inf, -np.inf, np.inf, epsabs=1e-12, epsrel=1e-7)[0]


def test_student_density_is_the_integral_over_the_prior():
    predicted = rf.StudentField.fit(X, Y, **PAPER).predict([1.0])
    expected = integral_over_the_prior(
        np.append(X, 1), np.append(Y, 2.5)
    ) / integral_over_the_prior(X, Y)
    assert stats.t.pdf(2.5, predicted.df, predicted.loc, predicted.scale) == pytest.approx(
        expected, rel=1e-5
    )


@pytest.mark.parametrize(
    ("name", "shape", "theirs"),
    [
        ("squared_exponential", None, RBF(0.7)),
        ("matern32", None, Matern(0.7, nu=1.5)),
        ("matern52", None, Matern(0.7, nu=2.5)),
        ("gamma_exponential", 1, Matern(0.7, nu=0.5)),
        ("rational_quadratic", 1.5, RationalQuadratic(0.7, 1.5)),
    ],
)
def test_gaussian_field_agrees_with_scikit_learn(name, shape, theirs):
    (x, y), (new, _) = wavy(20), wavy(6, seed=1)
    field = rf.GaussianField.fit(x, y, kernel=name, lengths=0.7, shape=shape, mean=0.5, variance=2)
    peer = GaussianProcessRegressor(2 * theirs, alpha=0, optimizer=None).fit(x, y - 0.5)
    loc, covariance = peer.predict(new, return_cov=True)
    assert_allclose(field.predict(new).loc, loc + 0.5, atol=1e-6)
    assert_allclose(field.predict_joint(new).shape, covariance, atol=1e-6)


def test_random_mean_is_the_limit_of_a_wide_prior_on_the_mean():
    (x, y), (new, _) = wavy(15), wavy(5, seed=1)
    predicted = rf.RandomMeanField.fit(x, y, kernel="matern52", lengths=0.7, variance=2).predict(
        new
    )
    peer = GaussianProcessRegressor(2 * Matern(0.7, nu=2.5) + 1e6, alpha=0, optimizer=None).fit(
        x, y
    )
    assert_allclose([predicted.loc, predicted.scale], peer.predict(new, return_std=True), atol=1e-4)


@pytest.mark.parametrize("trend", ["constant", "linear"])
def test_leave_one_out_equals_refitting(trend):
    (x, y), options = wavy(14), {"kernel": "matern32", "lengths": [0.8, 1, 2], "trend": trend}
    predicted = rf.StudentField.fit(x, y, **options).leave_one_out()
    for i in range(len(y)):
        refit = rf.StudentField.fit(np.delete(x, i, 0), np.delete(y, i), **options).predict(x[[i]])
        assert_allclose(
            [predicted.loc[i], predicted.scale[i], predicted.df],
            [*refit.loc, *refit.scale, refit.df],
        )


def test_a_given_trend_carries_far_from_the_runs():
    x = np.linspace(0, 1, 12)
    y = 3 * x**2 + 1e-3 * np.sin(40 * x)
    field = rf.StudentField.fit(x, y, trend=lambda p: np.column_stack([p**0, p**2]))
    assert field.predict([10]).loc == pytest.approx(300, rel=0.01)
    assert rf.StudentField.fit(x, y, kernel="matern32").predict([10]).loc != pytest.approx(
        300, rel=0.01
    )


@pytest.mark.parametrize("kind", [rf.StudentField, rf.GaussianField])
@pytest.mark.parametrize("kernel", KERNELS)
def test_fitting_learns_the_response_and_which_factor_matters(kind, kernel):
    (x, y), (new, truth) = wavy(60), wavy(200, seed=1)
    field = kind.fit(x, y, kernel=kernel)
    untrained = kind.fit(x, y, kernel=kernel, lengths=0.1)
    assert (
        np.std(field.predict(new).loc - truth) < 0.06 < np.std(untrained.predict(new).loc - truth)
    )
    assert field.lengths[0] < field.lengths[2]


def test_isotropic_fields_have_one_length():
    assert np.ptp(rf.StudentField.fit(*wavy(20), isotropic=True).lengths) < 1e-12


def test_repeats_and_near_repeats_leave_a_sound_field():
    x, y = wavy(30)
    field = rf.StudentField.fit(
        np.vstack([x, x, x + 1e-10]), np.tile(y, 3), kernel="squared_exponential"
    )
    predicted = field.predict(x)
    assert_allclose(predicted.loc, y, atol=2e-3)
    assert np.all(predicted.scale < 5e-3)


def test_memory_does_not_grow_with_points_times_runs():
    field, (many, _) = rf.StudentField.fit(*wavy(200), kernel="matern32", lengths=1), wavy(50_000)
    tracemalloc.start()
    field.predict(many)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 200 * 50_000 / 10


@pytest.mark.parametrize(
    ("x", "y", "options", "words"),
    [
        (X, Y[:4], {}, "5 rows and y has 4"),
        (X, Y * np.nan, {}, "NaN"),
        (X, Y * 0, {}, "never varies"),
        (X, Y, {"kernel": "matern25"}, "Did you mean"),
        (X, Y, {"lengths": -1}, "positive length"),
        (X[:2], Y[:2], {}, "needs 3 distinct runs"),
    ],
)
def test_bad_input(x, y, options, words):
    with pytest.raises(rf.InputError, match=words):
        rf.StudentField.fit(x, y, **options)
