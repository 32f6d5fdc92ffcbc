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
from riskfield.core.linalg import squared_distances
from riskfield.surrogates.solve import Solution, column_squares, solve

_LEVEL = 10.0  # the constant's prior variance, where the plane's is 1
_CHOICES = {
    "bend": np.geomspace(1e-8, 0.1, 8),
    "power": np.geomspace(1e-6, 0.1, 6),
    "nugget": np.geomspace(1e-10, 1e-2, 5),
    "length": np.array([1.5, 3.0, 8.0]),
}
_EVEN = 0.03  # of the weight is shared evenly, for inputs that have no slope and still matter
_ROUNDS = 2
_REWEIGHINGS = 3  # in each round


@dataclass(frozen=True)
class Kriging:
    """A Gaussian process conditioned on runs z (n, D) and their E outputs y (E, n), all centred."""

    z: Array
    y: Array
    weights: Array  # (D,): of the inputs in the kernel, summing to 1
    length: float = 3.0
    bend: float = 1e-3  # about the variance of the rational quadratic's second-order terms
    power: float = 1e-3  # that of each power of an input, divided by that of the one before
    nugget: float = 1e-6

    @classmethod
    def fit(cls, z: Array, y: Array) -> "Kriging":
        """The process whose kernel is the likeliest that a search along each parameter finds."""
        even = np.full(z.shape[1], 1 / z.shape[1])
        best = cls(z, y, even).likeliest()
        for _ in range(_ROUNDS):
            for _ in range(_REWEIGHINGS):
                best = replace(best, weights=(1 - _EVEN) * best.relevances() + _EVEN * even)
            best = best.likeliest()
        return best

    def likeliest(self) -> "Kriging":
        """The process after one search for the likeliest value of each kernel parameter in turn.

        Each parameter is tried on a fixed grid, `_CHOICES`.
        """
        best: Any = self
        for name, values in _CHOICES.items():
            rivals = [replace(best, **{name: value}) for value in values]
            best = max(rivals, key=Kriging.log_likelihood)
        return best

    def _powers(self, a: Array) -> Array:
        """The points a (m, D) with their squares and cubes, (m, 3D), weighted as in the kernel."""
        terms = (a, np.sqrt(self.power) * a * a, self.power * a * a * a)
        return np.hstack([term * np.sqrt(self.weights) for term in terms])

    def _kernel(self, a: Array, b: Array) -> Array:
        r2 = squared_distances(a * np.sqrt(self.weights), b * np.sqrt(self.weights))
        near = self.bend * self.length**4 / (1 + r2 / (2 * self.length**2))
        return _LEVEL + self._powers(a) @ self._powers(b).T + near

    @cached_property
    def solution(self) -> Solution:
        return solve(self._kernel(self.z, self.z), self.y, self.nugget)

    @cached_property
    def deviations(self) -> Array:
        """Each output's estimated scale: what multiplies the standard deviation that all share."""
        return np.sqrt(column_squares(self.solution.residual.T) / (len(self.z) - 1))

    def log_likelihood(self) -> float:
        pooled = np.linalg.norm(self.deviations) + 1e-100
        return -self.solution.half_log_determinant - (len(self.z) - 1) * np.log(pooled)

    def relevances(self) -> Array:
        """Better weights for the inputs in the kernel, by a step of MacKay's fixed point.

        They sum to 1, and go by each input's relevance in the kernel's linear term.
        """
        white = self.solution.whiten @ self.z
        slopes = column_squares(self.solution.residual @ white)
        weights = self.weights * slopes / (column_squares(white) + 1e-100) + 1e-100
        return weights / weights.sum()

    def predict(self, z: Array) -> tuple[Array, Array]:
        """The means (outputs, points) at the points z, and a relative variance for each point.

        All outputs share that variance. An output's own is that times the square of its entry of
        `deviations`.
        """
        prior = _LEVEL + column_squares(self._powers(z).T) + self.bend * self.length**4
        return self.solution.predict(
            self._kernel(self.z, z), prior + self.nugget, least=self.nugget
        )

    def correlations(self, z: Array) -> Array:
        """The correlations (m, m) of one output's errors at these points."""
        prior = self._kernel(z, z) + self.nugget * np.eye(len(z))
        _, covariance = self.solution.joint(self._kernel(self.z, z), prior, least=self.nugget)
        scale = np.sqrt(covariance.diagonal())
        return covariance / np.outer(scale, scale)
