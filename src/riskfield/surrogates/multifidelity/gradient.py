"""A quick, smooth stand-in for a function's gradient, by kernel ridge regression."""

from dataclasses import dataclass

import numpy as np

from riskfield.core.arrays import Array
from riskfield.core.linalg import squared_distances

_LENGTH = 1.5
# The variances of the other terms, where the Gaussian kernel's is 1.
_PLANE = 10.0
_BOWL = 0.1
_RIDGE = 1e-3


def _gaussian(a: Array, b: Array) -> Array:
    return np.exp(-squared_distances(a, b) / (2 * _LENGTH**2))


@dataclass(frozen=True)
class Gradient:
    """The gradient of a kernel ridge regression, f(c) = Σᵢ weightsᵢ k(c, pointsᵢ).

    The kernel k is the sum of a linear, a quadratic and a Gaussian one.
    """

    points: Array
    weights: Array

    @classmethod
    def through(cls, points: Array, values: Array) -> "Gradient":
        """The gradient of the regression of `values` (n,) on `points` (n, k)."""
        dots = points @ points.T
        matrix = _PLANE * (1 + dots) + _BOWL * dots**2 + _gaussian(points, points)
        return cls(points, np.linalg.solve(matrix + _RIDGE * np.eye(len(points)), values))

    def __call__(self, c: Array) -> Array:
        """The gradient (m, k) of the fitted regression at m points c of k coordinates."""
        near = _gaussian(c, self.points) * self.weights / _LENGTH**2
        pulls = near + (_PLANE + 2 * _BOWL * c @ self.points.T) * self.weights
        return pulls @ self.points - near.sum(axis=1, keepdims=True) * c
