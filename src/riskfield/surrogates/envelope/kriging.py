"""Kriging of many outputs with one kernel, so that all of them cost little more than one.

The kernel is a plane, each input's square and cube, and a rational quadratic, all on weighted
inputs. Its parameters maximise the likelihood of all the outputs together, as in the parallel
partial process of Gu and Berger (2016).
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from riskfield.core.arrays import Array
from riskfield.core.linalg import inverse_factor, squared_distances

_LEVEL = 10.0  # the constant's prior variance, where the plane's is 1
_CHOICES = {
    "bend": np.geomspace(1e-8, 0.1, 8),
    "power": np.geomspace(1e-6, 0.1, 6),
    "nugget": np.geomspace(1e-10, 1e-2, 5),
    "length": np.array([1.5, 3.0, 8.0]),
}
_EVEN = 0.03  # of the weight is shared evenly, for inputs that have no slope and still matter
_ROUNDS, _REWEIGHINGS = 2, 3


@dataclass(frozen=True)
class _Kernel:
    weights: Array  # (D,), summing to 1
    length: float = 3.0
    bend: float = 1e-3  # about the variance of the rational quadratic's second-order terms
    power: float = 1e-3  # that of each power of an input, divided by that of the one before
    nugget: float = 1e-6

    def _powers(self, a: Array) -> Array:
        terms = (a, np.sqrt(self.power) * a * a, self.power * a * a * a)
        return np.hstack([own * np.sqrt(self.weights) for own in terms])

    def between(self, a: Array, b: Array) -> Array:
        r2 = squared_distances(a * np.sqrt(self.weights), b * np.sqrt(self.weights))
        near = self.bend * self.length**4 / (1 + r2 / (2 * self.length**2))
        return _LEVEL + self._powers(a) @ self._powers(b).T + near

    def variances(self, a: Array) -> Array:
        powers = (self._powers(a) ** 2).sum(axis=1)
        return _LEVEL + powers + self.bend * self.length**4 + self.nugget


@dataclass(frozen=True)
class Kriging:
    """Conditioned on runs z (n, D) and their outputs y (n, E), both centred."""

    kernel: _Kernel
    z: Array
    y: Array

    @classmethod
    def fit(cls, z: Array, y: Array) -> "Kriging":
        """By a search along each parameter in turn."""
        even = np.full(z.shape[1], 1 / z.shape[1])
        found = cls(_Kernel(even), z, y).likeliest()
        for _ in range(_ROUNDS):
            for _ in range(_REWEIGHINGS):
                found = found.but(weights=(1 - _EVEN) * found.relevances() + _EVEN * even)
            found = found.likeliest()
        return found

    def but(self, **changes: Any) -> "Kriging":
        return replace(self, kernel=replace(self.kernel, **changes))

    def likeliest(self) -> "Kriging":
        found = self
        for name, values in _CHOICES.items():
            rivals = [found.but(**{name: value}) for value in values]
            found = max(rivals, key=lambda own: own.log_likelihood)
        return found

    @cached_property
    def _whiten(self) -> Array:
        return inverse_factor(self.kernel.between(self.z, self.z), self.kernel.nugget, 0.0)[0]

    @cached_property
    def _white(self) -> Array:
        return self._whiten @ self.y

    @cached_property
    def deviations(self) -> Array:
        """(E,): what turns a relative deviation into each output's own."""
        return np.sqrt((self._white**2).sum(axis=0) / (len(self.y) - 1))

    @property
    def log_likelihood(self) -> float:
        pooled = np.linalg.norm(self.deviations) + 1e-100
        return float(np.log(self._whiten.diagonal()).sum() - (len(self.y) - 1) * np.log(pooled))

    def relevances(self) -> Array:
        """Better weights for the plane, by MacKay's fixed point."""
        white = self._whiten @ self.z
        slopes = ((white.T @ self._white) ** 2).sum(axis=1)
        weights = self.kernel.weights * slopes / ((white**2).sum(axis=0) + 1e-100) + 1e-100
        return weights / weights.sum()

    def predict(self, z: Array) -> tuple[Array, Array]:
        """Means (m, E), and the relative variance (m,) that all outputs share."""
        white = self.kernel.between(z, self.z) @ self._whiten.T
        left = self.kernel.variances(z) - np.einsum("mn,mn->m", white, white)
        return white @ self._white, np.maximum(left, self.kernel.nugget)

    def correlations(self, z: Array) -> Array:
        """(m, m), of one output's errors at these points."""
        white = self.kernel.between(z, self.z) @ self._whiten.T
        scale = np.sqrt(self.predict(z)[1])
        matrix = (self.kernel.between(z, z) - white @ white.T) / np.outer(scale, scale)
        np.fill_diagonal(matrix, 1)
        return matrix

    def leave_one_out(self) -> tuple[Array, Array]:
        """The same as `predict`, for each run from the others (Dubrule, 1983)."""
        variances = 1 / (self._whiten**2).sum(axis=0)
        return self.y - variances[:, None] * (self._whiten.T @ self._white), variances
