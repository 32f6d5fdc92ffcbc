"""A quick, smooth stand-in for a function's gradient, by kernel ridge regression."""

from dataclasses import dataclass

import numpy as np

from riskfield.core.arrays import Array
from riskfield.core.linalg import squared_distances

_LENGTH = 1.5
_PLANE, _BOWL, _RIDGE = 10.0, 0.1, 1e-3  # variances, where the Gaussian kernel's is 1


def _gaussian(a: Array, b: Array) -> Array:
    return np.exp(-squared_distances(a, b) / (2 * _LENGTH**2))


@dataclass(frozen=True)
class Gradient:
    """Of f(c) = Σᵢ αᵢ k(c, cᵢ), where k is a plane, a quadratic and a Gaussian kernel."""

    points: Array
    weights: Array

    @classmethod
    def through(cls, points: Array, values: Array) -> "Gradient":
        dots = points @ points.T
        matrix = _PLANE * (1 + dots) + _BOWL * dots**2 + _gaussian(points, points)
        return cls(points, np.linalg.solve(matrix + _RIDGE * np.eye(len(points)), values))

    def __call__(self, c: Array) -> Array:
        """(m, k) at points (m, k)."""
        near = _gaussian(c, self.points) * self.weights / _LENGTH**2
        pulls = near + (_PLANE + 2 * _BOWL * c @ self.points.T) * self.weights
        return pulls @ self.points - near.sum(axis=1, keepdims=True) * c
