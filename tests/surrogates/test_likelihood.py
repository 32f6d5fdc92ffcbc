from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import gamma

from riskfield.surrogates.gp.candidate import Candidate, Objective
from riskfield.surrogates.gp.hyperparameters import (
    DIRECTION,
    LENGTHS,
    NOISE,
    SLOPES,
    WARP,
    kernel_shape,
)
from riskfield.surrogates.gp.likelihood import Likelihood
from riskfield.surrogates.gp.posterior import constant, linear
from riskfield.surrogates.kernels import KERNELS
from riskfield.surrogates.warp import Warp


@pytest.mark.parametrize(("length", "expected"), [(1, 0.06067824), (2, 0.05998642)])
def test_the_integrated_likelihood_has_its_reference_values(length, expected):
    x, y = np.array([[-4.0], [-3], [-1], [0], [2]]), np.array([-2.0, 0, 1, 2, -1])
    theta = {"lengths": np.log([length]), "shape": np.array([2.0])}
    likelihood = Likelihood(x, y, constant(x), KERNELS["gamma_exponential"], theta, student=True)
    # The paper's integral leaves out (2π)^(−n/2). Its constant is √(2π) 2^(ν/2 − 1) Γ(ν/2).
    assert np.exp(-likelihood.value) * np.sqrt(2 * np.pi) * 2**0.5 * gamma(1.5) == pytest.approx(
        expected, abs=1e-8
    )


def check_gradient(candidate, theta):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(15, 3))
    y = np.exp(x[:, 0]) + np.sin(x[:, 1])
    objective = Objective(candidate, x, (y - y.min()) / np.ptp(y), theta)
    at = objective.pack(theta)
    steps = 1e-5 * np.eye(len(at))
    differences = [
        (objective.value(at + step) - objective.value(at - step)) / 2e-5 for step in steps
    ]
    assert_allclose(objective.value_and_gradient(at)[1], differences, rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("student", [True, False])
@pytest.mark.parametrize("lengths", [[0.2], [0.1, 0.5, -0.2]])
@pytest.mark.parametrize("kernel", KERNELS.values(), ids=KERNELS)
def test_gradients_of_each_kernel(kernel, lengths, student):
    candidate = Candidate(kernel, (LENGTHS, *kernel_shape(kernel)), student=student)
    check_gradient(candidate, {"lengths": np.array(lengths), "shape": np.array([1.4])})


@pytest.mark.parametrize("side", [1, -1])
def test_gradients_of_every_part_together(side):
    candidate = Candidate(KERNELS["matern52"], (LENGTHS, DIRECTION, NOISE, SLOPES, WARP), linear)
    values = {
        "lengths": [0.1, 0.5, 1],
        "direction": [0.3, -0.2, 0.1],
        "noise": [-4],
        "ridge": [0.5],
    }
    theta = {name: np.array(value, float) for name, value in {**values, "warp": [0.3, -1]}.items()}
    check_gradient(replace(candidate, warp_side=side), theta)


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize("power", [-0.5, 0, 2])
def test_a_warp_rises_inverts_and_has_a_jacobian_of_one(side, power):
    runs, anywhere = np.linspace(0, 1, 9) ** 2, np.linspace(-3, 4, 200)
    warp = Warp.of(runs, side, np.array([power, -2.0]))
    assert np.all(np.diff(warp(anywhere)) > 0)
    assert_allclose(warp.invert(warp(anywhere)), anywhere, atol=1e-7)
    assert np.log((warp(runs + 1e-7) - warp(runs - 1e-7)) / 2e-7).sum() == pytest.approx(
        0, abs=1e-5
    )
