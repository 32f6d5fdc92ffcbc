import numpy as np
from pytest import approx

from riskfield.surrogates.gp.posterior import Posterior, constant
from riskfield.surrogates.gp.propagation import censored
from riskfield.surrogates.kernels import KERNELS


def test_bounds_move_a_field_as_rejection_sampling_does():
    x, theta = np.array([[-2.0], [0.0], [2.5]]), {"lengths": np.log([1.5])}
    field = Posterior(
        x, np.array([0.3, 1, -0.2]), KERNELS["matern52"], constant, theta, scale=(1, 30)
    )
    at, signs = np.array([[-1.0], [1.0], [1.6], [4.0]]), np.array([1.0, -1, -1])
    mean, covariance = field.joint(at)
    draws = np.random.default_rng(0).multivariate_normal(mean, covariance, 400_000)
    kept = draws[(signs * (draws[:, :3] - 0.4) > 0).all(axis=1)]
    bounded = censored(field, at[:3], 0.4, signs)
    loc, spread = bounded.field.predict(at)
    assert loc == approx(kept.mean(axis=0), abs=0.02)
    assert np.sqrt(spread) == approx(kept.std(axis=0), abs=0.03)
    assert bounded.log_evidence == approx(np.log(len(kept) / len(draws)), abs=0.05)
