"""Each tuned routine against its plain form."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats
from scipy.spatial.distance import cdist

from riskfield.core.blocks import in_blocks
from riskfield.core.linalg import squared_distances
from riskfield.surrogates.gp import fused
from riskfield.surrogates.gp.inflation import Inflation
from riskfield.surrogates.gp.posterior import Posterior, constant, linear
from riskfield.surrogates.gp.screening import Screen
from riskfield.surrogates.kernels import KERNELS
from riskfield.surrogates.tails import upper_tail

PLAIN = {
    "gamma_exponential": lambda r: np.exp(-(r**1.7)),
    "squared_exponential": lambda r: np.exp(-(r**2) / 2),
    "matern32": lambda r: (1 + 3**0.5 * r) * np.exp(-(3**0.5) * r),
    "matern52": lambda r: (1 + 5**0.5 * r + 5 * r**2 / 3) * np.exp(-(5**0.5) * r),
    "rational_quadratic": lambda r: (1 + r**2 / 3.4) ** -1.7,
}


@pytest.mark.parametrize("name", KERNELS)
def test_kernels_and_their_compiled_forms(name):
    r = np.append([0, 1e6], 10 ** np.random.default_rng(0).uniform(-9, 2, 5000))
    compiled = r**2
    getattr(fused, name)(compiled, 1.7)
    for values in (KERNELS[name].correlate(r**2, 1.7), compiled):
        assert_allclose(values, PLAIN[name](r), rtol=1e-12, atol=1e-200)


def test_distances_by_one_product():
    a, b = np.random.default_rng(0).normal(size=(2, 50, 7))
    assert_allclose(squared_distances(a, b), cdist(a, b) ** 2, atol=1e-12)
    assert not squared_distances(a, a).diagonal().any()


@pytest.mark.parametrize("df", [1, 3, 10, 98, 998, np.inf])
def test_the_tail_table_has_its_stated_error(df):
    t = np.append(np.linspace(-8, 14, 4001), np.geomspace(14, 1e6, 500))
    exact = stats.t.sf(t, df)
    assert_allclose(upper_tail(t, df), exact, rtol=1e-7, atol=2e-60)


def test_blocks_on_threads_keep_their_order(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    x = np.arange(2002.0).reshape(-1, 2)
    assert_allclose(in_blocks(lambda part: part.T**2, x, 17), x.T**2)


def plain_prediction(field, name, length, new):
    factor = linalg.cho_factor(
        PLAIN[name](cdist(field.x, field.x) / length) + field.fit.jitter * np.eye(len(field.x))
    )
    k, basis = PLAIN[name](cdist(field.x, new) / length), field.trend(field.x)
    gram = basis.T @ linalg.cho_solve(factor, basis)
    beta = np.linalg.solve(gram, basis.T @ linalg.cho_solve(factor, field.y))
    solved = linalg.cho_solve(factor, k)
    h = field.trend(new).T - basis.T @ solved
    spread = 1 - (k * solved).sum(axis=0) + (h * np.linalg.solve(gram, h)).sum(axis=0)
    return field.trend(new) @ beta + (field.y - basis @ beta) @ solved, spread


@pytest.mark.parametrize(
    ("name", "length", "trend", "twin"),
    [
        ("matern52", 2.0, constant, 1),
        ("matern32", 5.0, linear, 1),
        ("gamma_exponential", 3.0, constant, 1),
        ("matern52", 8.0, constant, 1e-9),
        ("squared_exponential", 2.0, linear, 1e-7),
    ],
)
def test_screening_and_blocks_change_no_probability(name, length, trend, twin):
    rng = np.random.default_rng(1)
    x, new = rng.normal(size=(150, 3)), rng.normal(size=(20_000, 3))
    x[:10] = x[10:20] + twin
    theta = {"lengths": np.log([length]), "shape": np.array([1.7])}
    field = Posterior(x, x[:, 0] + np.sin(x[:, 1]) * x[:, 2] / 3, KERNELS[name], trend, theta)
    loc, spread = field.predict(new)
    assert_allclose([loc, spread], plain_prediction(field, name, length, new), rtol=1e-3, atol=1e-4)
    inflation = Inflation.about(field.y, 1)
    student = stats.t(field.fit.df, loc, inflation(loc) * np.sqrt(field.variance * spread))
    for form in (field, field.fused()):
        chances = Screen(form, field.variance, field.fit.df, -2.5, 2, inflation=inflation)(new)
        assert np.mean(chances == 0) > 0.2  # so screening did settle points
        # With twin runs the last digits of the scale are rounding, in the plain form too.
        assert_allclose(
            chances, student.cdf(-2.5) + student.sf(2), rtol=1e-5 if twin == 1 else 0.05, atol=1e-13
        )
