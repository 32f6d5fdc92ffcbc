"""The hyperparameters θ of a Gaussian process, and their likelihood given the runs.

θ maps names to small arrays. Only `lengths` is required:

| Name        | Holds                                                        |
|-------------|--------------------------------------------------------------|
| `lengths`   | ln of each factor's correlation length, or of one for all    |
| `shape`     | the kernel's shape parameter                                 |
| `direction` | w in r² = Σᵢ(Δᵢ/lᵢ)² + (w·Δ)²                                |
| `noise`     | ln of the noise variance over the field's variance           |
| `ridge`     | ln of the prior precision of each trend term but the first   |
| `warp`      | the response's warp; see `warp`                              |
"""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np

from riskfield.core.arrays import Array
from riskfield.core.linalg import JITTER, squared_distances
from riskfield.surrogates.kernels import Kernel
from riskfield.surrogates.solve import solve

Theta: TypeAlias = Mapping[str, Array]


def embed(x: Array, theta: Theta) -> Array:
    """Points x in coordinates where the kernel depends only on Euclidean distance.

    Each column is divided by its correlation length in the hyperparameters `theta`. If those have a
    direction, the points' projection on it is one more column.
    """
    scaled = x * np.exp(-theta["lengths"])
    if "direction" in theta:
        return np.column_stack([scaled, x @ theta["direction"]])
    return scaled


def shape_of(theta: Theta) -> float:
    """The kernel's shape parameter, or 0 if it has none."""
    return float(theta["shape"][0]) if "shape" in theta else 0.0


def noise_of(theta: Theta) -> float:
    """The noise's variance divided by that of the process, or 0 if there is no noise."""
    return float(np.exp(theta["noise"][0])) if "noise" in theta else 0.0


def ridge_of(theta: Theta) -> float:
    """The prior precision of the trend's coefficients, or 0 for a flat prior."""
    return float(np.exp(theta["ridge"][0])) if "ridge" in theta else 0.0


class Likelihood:
    """Minus the log likelihood of a Gaussian process's hyperparameters, but for a constant.

    With `student`, the trend and the variance are integrated out, which gives (ν ln Q + ln|Σ| +
    ln|G| − ln|Λ|)/2. Otherwise both are at their best values, which gives (n ln Q + ln|Σ|)/2.

    Σ is the n runs' correlation matrix, Q their generalised sum of squared residuals, and ν the
    degrees of freedom. Λ and G are the prior and posterior precisions of the coefficients of the
    trend, whose terms at the runs are `basis`.
    """

    def __init__(
        self, x: Array, y: Array, basis: Array, kernel: Kernel, theta: Theta, *, student: bool
    ) -> None:
        self._x, self._kernel, self._theta = x, kernel, theta
        self._points = embed(x, theta)
        self._r2 = squared_distances(self._points, self._points)
        self._k = kernel.correlate(self._r2.copy(), shape_of(theta))
        self._fit = fit = solve(
            self._k,
            y,
            noise_of(theta),
            basis,
            ridge=ridge_of(theta),
            jitter=JITTER,
            mean_known=not student,
        )
        self._power = fit.df if student else len(y)
        self.value = float(self._power / 2 * np.log(fit.misfit) + fit.half_log_determinant)
        if student:
            self.value -= np.log(fit.unmix.diagonal()).sum()
            self.value -= np.log(fit.ridge[fit.ridge > 0]).sum() / 2

    def response_gradient(self) -> Array:
        """The gradient of minus the log likelihood with respect to each run's value."""
        return self._power / self._fit.misfit * self._fit.weights

    def gradient(self) -> dict[str, Array]:
        """The gradient of minus the log likelihood in each hyperparameter, by name.

        Each is tr(W ∂Σ)/2, for the runs' correlation matrix Σ and one shared matrix W. So no array
        of runs × runs × factors is needed.
        """
        fit, theta, shape = self._fit, self._theta, shape_of(self._theta)
        w = fit.precision()
        w -= np.outer(self._power / fit.misfit * fit.weights, fit.weights)
        pull = w * self._kernel.slope(self._r2, self._k, shape)
        by_point = 2 * (pull.sum(axis=1)[:, None] * self._points - pull @ self._points)
        by_length = -np.einsum("ij,ij->j", by_point, self._points)[: self._x.shape[1]]
        by_name = {"lengths": by_length.reshape(len(theta["lengths"]), -1).sum(axis=1)}
        if "direction" in theta:
            by_name["direction"] = by_point[:, -1] @ self._x
        if "shape" in theta:
            by_shape = self._kernel.shape_slope(self._r2, self._k, shape)
            by_name["shape"] = np.array([np.vdot(w, by_shape) / 2])
        if "noise" in theta:
            by_name["noise"] = np.array([w.trace() * noise_of(theta) / 2])
        if "ridge" in theta:
            spread = self._power / fit.misfit * fit.beta**2 + (fit.unmix**2).sum(axis=0)
            by_name["ridge"] = np.array([(fit.ridge @ spread - len(spread) + 1) / 2])
        return by_name
