"""Horseshoe regression, on more terms than runs, by Markov chain Monte Carlo.

Each coefficient is normal with the deviation τλ: τ is its group's scale, and λ its local one, with
a half-Cauchy prior (the horseshoe of Carvalho, Polson and Scott, 2010). Given the scales the runs
are jointly normal, so τ and the noise move with the coefficients integrated out, at n³ a step.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg.blas import dsyrk
from scipy.linalg.lapack import dpotri, dpotrs, dtrtrs

from riskfield.core.arrays import Array
from riskfield.core.linalg import cholesky

_CONSTANT = 3.0  # prior deviation of the constant; the responses have unit variance
_USUAL_NOISE = 0.1  # the prior's median
_LEAST_NOISE = 0.002
_SCALE_STD = 1.5  # prior deviation of each ln τ, and of the noise's
_POWER_EVERY = 4  # sweeps
_LARGEST = 20.0  # of τλ: the tail is cut where it would only spoil the arithmetic


@dataclass(frozen=True)
class Group:
    """Regression terms (runs, terms) whose coefficients share one global prior scale τ."""

    terms: Array
    usual: float  # the prior's median τ
    every: int = 1  # sweeps between draws of the local scales, which cost n²p; with 0 they stay 1


class Regression:
    """The state of one Markov chain for a horseshoe regression.

    A run's noise variance is the common one times its entry of `noises` (n,) to a power. That power
    is 0 for plain scatter, and 1 for a misfit that grows as `noises` says. The first two groups'
    scales move more often than the others'.
    """

    def __init__(self, groups: Sequence[Group], noises: Array, rng: np.random.Generator) -> None:
        self._noises, self._rng, self._sweeps = noises, rng, 0
        self._power = 1.0
        self._groups: list[Group] = []
        self._local: list[Array] = []  # λ²
        self._grams: list[Array] = []
        self._usual = self._logs = np.log([_USUAL_NOISE])  # of the noise, and then of each τ
        self.coefficients: list[Array] = []
        self.constant = self.drawn_noise = 0.0
        for group in groups:
            self.add(group)

    def add(self, group: Group) -> None:
        self._groups.append(group)
        self._local.append(np.ones(group.terms.shape[1]))
        self._grams.append(self._gram(-1))
        self._usual = np.append(self._usual, np.log(group.usual))
        self._logs = np.append(self._logs, np.log(group.usual))
        self._factor = self._factored(self._logs)

    @property
    def noise(self) -> float:
        return float(np.hypot(np.exp(self._logs[0]), _LEAST_NOISE))

    def _gram(self, index: int) -> Array:
        """The lower triangle of X diag(λ²) Xᵀ for the group of regression terms at `index`.

        X holds the group's terms at the runs, and λ their local scales in the horseshoe prior.
        """
        scaled = self._groups[index].terms * np.sqrt(self._local[index])
        return dsyrk(1.0, scaled.T, trans=1, lower=1)

    def _factored(self, logs: Array) -> Array:
        """The Cholesky factor of the runs' covariance, with the coefficients integrated out.

        `logs` holds the ln of the noise's deviation, and then of each group of terms' prior scale.
        """
        variances = np.exp(2 * logs)
        matrix = variances[1] * self._grams[0] + _CONSTANT**2
        for variance, gram in zip(variances[2:], self._grams[1:], strict=True):
            matrix += variance * gram
        return cholesky(
            matrix.T, (variances[0] + _LEAST_NOISE**2) * self._noises**self._power, 0.0
        )[0]

    def log_density(self, y: Array, factor: Array | None = None) -> float:
        """The log density of the runs' values y given the prior scales, but for a constant.

        The coefficients are integrated out. For other scales than the current ones, give the
        Cholesky `factor` of the runs' covariance under them.
        """
        factor = self._factor if factor is None else factor
        white = dtrtrs(factor, y, lower=1)[0]
        return float(-(white @ white) / 2 - np.log(factor.diagonal()).sum())

    def precision(self) -> Array:
        """The inverse of the runs' covariance."""
        lower = np.tril(dpotri(self._factor, lower=1)[0])
        return lower + np.tril(lower, -1).T

    def sweep(self, y: Array) -> None:
        """One Gibbs step for responses y (n,). It sets the coefficients and the noise."""
        self._sweeps += 1
        self._draw_coefficients(y)
        for index, group in enumerate(self._groups):
            if group.every and self._sweeps % group.every == 0:
                self._draw_local_scales(index)
        self._factor = self._factored(self._logs)
        self._move_scale(0, y)
        self._move_scale(1 + self._sweeps % 2, y)
        self._move_scale(3 + self._sweeps % (len(self._groups) - 2), y)
        if self._sweeps % _POWER_EVERY == 0:
            self._move_power(y)

    def _draw_coefficients(self, y: Array) -> None:
        """Draw the coefficients from the prior, and correct them by the runs.

        The method is that of Bhattacharya and others (2016).
        """
        rng, terms = self._rng, [group.terms for group in self._groups]
        variances = [
            np.exp(2 * t) * local for t, local in zip(self._logs[1:], self._local, strict=True)
        ]
        drawn = [np.sqrt(v) * rng.standard_normal(len(v)) for v in variances]
        constant = _CONSTANT * rng.standard_normal()
        left = (
            y
            - constant
            - self.noise * self._noises ** (self._power / 2) * rng.standard_normal(len(y))
        )
        left -= sum(matrix @ b for matrix, b in zip(terms, drawn, strict=True))
        pull = dpotrs(self._factor, left, lower=1)[0]
        self.constant = constant + _CONSTANT**2 * pull.sum()
        self.coefficients = [
            b + v * (pull @ matrix) for b, v, matrix in zip(drawn, variances, terms, strict=True)
        ]
        self.drawn_noise = self.noise

    def _draw_local_scales(self, index: int) -> None:
        """Draw the horseshoe prior's local scales for the group of terms at `index`.

        Their squares are drawn through Makalic and Schmidt's (2016) inverse-gamma mixture.
        """
        local, variance = self._local[index], np.exp(2 * self._logs[index + 1])
        pull = self.coefficients[index] ** 2 / (2 * variance)
        for _ in range(2):
            first, second = self._rng.standard_exponential((2, len(local)))
            local = (first / (1 + 1 / local) + pull) / second
        self._local[index] = np.clip(local, 1e-8, _LARGEST**2 / variance)
        self._grams[index] = self._gram(index)

    def _move_scale(self, index: int, y: Array) -> None:
        """Take a Metropolis step, of a random size, in the logarithm of one scale.

        `index` 0 is the noise's deviation, and the others are the global prior scales of the groups
        of terms. y holds the runs' values.
        """
        logs = self._logs.copy()
        logs[index] += (0.3 if self._rng.random() < 0.5 else 1.0) * self._rng.standard_normal()
        factor = self._factored(logs)
        gain = self.log_density(y, factor) - self.log_density(y)
        before, after = ((state[index] - self._usual[index]) ** 2 for state in (self._logs, logs))
        if gain + (before - after) / (2 * _SCALE_STD**2) > -self._rng.exponential():
            self._logs, self._factor = logs, factor

    def _move_power(self, y: Array) -> None:
        """Take a Metropolis step in the exponent that sets how unequal the runs' noises are.

        At 0 all runs have one noise variance, and at 1 each has its full given multiple. The
        proposal comes from the uniform prior, and keeps the typical noise as it is. y holds the
        runs' values.
        """
        before, self._power, logs = self._power, self._rng.random(), self._logs.copy()
        logs[0] += (before - self._power) * np.log(self._noises).mean() / 2
        factor = self._factored(logs)
        gain = self.log_density(y, factor) - self.log_density(y)
        if gain > -self._rng.exponential():
            self._logs, self._factor = logs, factor
        else:
            self._power = before
