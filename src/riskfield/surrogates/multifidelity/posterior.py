"""The departure of a response from a trend m, as Gaussian processes averaged by their evidence.

    y = a + ρ m(x) + Σᵢ (δᵢ zᵢ + (δᵢ′ zᵢ + δᵢ″) ∂m/∂zᵢ) + r(x) + noise

This is the autoregressive model of Kennedy and O'Hagan (2000), with the slopes' changes δ apart.
The zᵢ are normal scores, so δ′ stretches a factor, as a smaller device does its mismatch, and δ″
shifts it. The remainder r is a quadratic plus a Matérn process. The sizes of δ,
r and the noise are unknown, so each point of a grid of them is a member of the average. All is in
units of the response's spread in production.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from scipy.special import softmax

from riskfield.core.arrays import Array
from riskfield.core.linalg import squared_distances
from riskfield.surrogates.calibration import LEAST_DEPARTURE

_SLOPES = np.geomspace(LEAST_DEPARTURE, 1, 5)
_REMAINDERS = np.geomspace(LEAST_DEPARTURE / 3, 0.8, 6)
_LENGTHS = (1.0, 3.0)  # in σ along the chief direction
_NOISES = (0.002, 0.02, 0.06, 0.15, 0.4)
_GRID = np.array([*product(_SLOPES, _REMAINDERS, range(len(_LENGTHS)), _NOISES)])
_CONSTANT, _RHO = 9.0, 4.0  # prior variances
_QUADRATIC = 0.05  # of the remainder's variance
_MEMBERS = 12
_USEFUL = 0.5  # a departure under this leaves most of the response to the trend


@dataclass(frozen=True)
class Features:
    """Points as the processes see them. Each array has a row for each point."""

    trend: Array  # m, less its value for the median part at the point's case
    centre: Array  # that value, less its mean over the cases
    errors: Array  # (m, ·): a root of the covariance of m's own errors, where that is known
    doubt: Array  # the deviation of the rest of them
    linear: Array  # (m, ·): the terms of δ, each times its prior deviation
    place: Array  # (m, ·): the few coordinates of the remainder, weighted likewise


def _matern(squares: Array, length: float) -> Array:
    s = np.sqrt(5 * np.maximum(squares, 0)) / length
    return (1 + s + s**2 / 3) * np.exp(-s)


def _kernels(a: Features, b: Features) -> Array:
    """(terms, a, b): the trend's, the slopes', and the remainder's at each length."""
    squares = squared_distances(a.place, b.place)
    near = [_matern(squares, length) for length in _LENGTHS]
    whole = np.outer(a.trend + a.centre, b.trend + b.centre)
    fixed = _CONSTANT + _RHO * whole + np.outer(a.doubt, b.doubt) * near[0]
    fixed += a.errors @ b.errors.T
    slopes = a.linear @ b.linear.T + np.outer(a.centre, b.centre)
    bends = _QUADRATIC * ((a.place @ b.place.T) ** 2 + np.outer(a.trend, b.trend) ** 2)
    return np.array([fixed, slopes, *(own + bends for own in near)])


def _diagonals(a: Features) -> Array:
    """(terms, a): the same for each point with itself."""
    fixed = _CONSTANT + _RHO * (a.trend + a.centre) ** 2 + a.doubt**2 + (a.errors**2).sum(axis=1)
    bends = _QUADRATIC * ((a.place**2).sum(axis=1) ** 2 + a.trend**4)
    return np.array([fixed, (a.linear**2).sum(axis=1) + a.centre**2, *[1 + bends] * len(_LENGTHS)])


@dataclass(frozen=True)
class Departure:
    """The posterior, as K members."""

    runs: Features
    y: Array
    weights: Array  # (K,)
    variances: Array  # (K, terms): of each kernel
    noises: Array  # (K,): deviations
    whiten: Array  # (K, n, n): the inverse Cholesky factors of the runs' covariances
    usefulness: float  # the posterior probability that the departure is small
    log_evidence: float

    @classmethod
    def fit(cls, runs: Features, y: Array, known: Array, growth: Array) -> "Departure":
        """A run's noise variance is `known` (n,), plus the unknown one times `growth` (n,)."""
        slopes, remainders, lengths, noises = _GRID.T
        by_length = remainders[:, None] ** 2 * (lengths[:, None] == np.arange(len(_LENGTHS)))
        variances = np.column_stack([np.ones(len(_GRID)), slopes**2, by_length])
        matrices = np.tensordot(variances, _kernels(runs, runs), 1)
        diagonal = np.arange(len(y))
        matrices[:, diagonal, diagonal] *= 1 + 1e-10
        matrices[:, diagonal, diagonal] += known + noises[:, None] ** 2 * growth
        factors = np.linalg.cholesky(matrices)
        white = np.linalg.solve(factors, y[None, :, None])[..., 0]
        logs = -(white**2).sum(axis=1) / 2 - np.log(factors[:, diagonal, diagonal]).sum(axis=1)
        chances, sizes = softmax(logs), np.sqrt(slopes**2 + remainders**2 + noises**2)
        order = np.argsort(sizes)
        picks = np.searchsorted(np.cumsum(chances[order]), np.arange(0.5, _MEMBERS) / _MEMBERS)
        rows, counts = np.unique(order[picks], return_counts=True)
        return cls(
            runs,
            y,
            counts / _MEMBERS,
            variances[rows],
            noises[rows],
            np.linalg.inv(factors[rows]),
            float(chances[sizes < _USEFUL].sum()),
            float(logs.max() - np.log(chances.max())),
        )

    @cached_property
    def _white(self) -> Array:
        return self.whiten @ self.y

    def _projected(self, at: Features) -> Array:
        return self.whiten @ np.tensordot(self.variances, _kernels(self.runs, at), 1)

    def predict(self, at: Features) -> tuple[Array, Array]:
        """Each member's mean and variance, (K, m), without the noise."""
        white = self._projected(at)
        left = self.variances @ _diagonals(at) - np.einsum("knm,knm->km", white, white)
        return np.einsum("kn,knm->km", self._white, white), np.maximum(left, 1e-12)

    def covariance(self, at: Features) -> Array:
        """The members' mean covariance (m, m)."""
        white = self._projected(at) * np.sqrt(self.weights)[:, None, None]
        white = white.reshape(-1, white.shape[2])
        return np.tensordot(self.weights @ self.variances, _kernels(at, at), 1) - white.T @ white

    def leave_one_out(self) -> tuple[Array, Array]:
        """Each member's mean and variance for each run, from the others (Dubrule, 1983)."""
        precisions = (self.whiten**2).sum(axis=1)
        return self.y - self._pulls / precisions, 1 / precisions

    @cached_property
    def _pulls(self) -> Array:
        return np.einsum("kn,knm->km", self._white, self.whiten)

    def slope_changes(self) -> tuple[Array, Array]:
        """Each member's posterior mean and variance (K, ·) of the coefficients of `linear`."""
        prior, white = self.variances[:, 1:2], self.whiten @ self.runs.linear
        return prior * self._pulls @ self.runs.linear, prior - prior**2 * (white**2).sum(axis=1)

    def averaged(self, means: Array, variances: Array) -> tuple[Array, Array]:
        """The mean and deviation (m,) of the mixture of the members."""
        mean = self.weights @ means
        return mean, np.sqrt(self.weights @ (variances + (means - mean) ** 2))
