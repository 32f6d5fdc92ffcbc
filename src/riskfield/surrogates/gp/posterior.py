"""A Gaussian process conditioned on the runs, at fixed hyperparameters: universal kriging.

loc(x) = f(x)ᵀβ + k(x)ᵀΣ⁻¹(y − Fβ)
c(x) = 1 − k(x)ᵀΣ⁻¹k(x) + h(x)ᵀG⁻¹h(x),  with h(x) = f(x) − FᵀΣ⁻¹k(x)
"""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from riskfield.core.arrays import Array, Indices
from riskfield.core.blocks import block_size, in_blocks
from riskfield.core.linalg import (
    JITTER,
    as_columns,
    as_rows,
    distances,
    inverse_factor,
    squared_distances,
)
from riskfield.surrogates.gp.kernels import Kernel
from riskfield.surrogates.gp.likelihood import Solution, Theta, embed, noise_of, shape_of

Trend: TypeAlias = Callable[[Array], Array]

WORTH_FUSING = 6e7  # correlations: the time saved on them is what loading Numba takes

_SOUND_PRECISION = 1e6  # below this diagonal of Σ⁻¹ no jitter is needed
_LEAST_SPREAD = 1e-18  # a run's own point must not divide by zero
_BAND = 32  # rows of L⁻¹ per product: skips most of its zeros and keeps BLAS efficient


def constant(x: Array) -> Array:
    return np.ones((len(x), 1))


def linear(x: Array) -> Array:
    return np.column_stack([np.ones(len(x)), x])


def quadratic(x: Array) -> Array:
    """With no products. The squares are scaled down, as they share the slopes' prior."""
    return np.column_stack([np.ones(len(x)), x, x**2 / 4])


class Posterior:
    """Location and relative variance c of the field anywhere, given runs x (n, D) and y (n,).

    With `trend_known` the variance leaves out the doubt about β, as in the paper's Theorem 1.
    `slack` (n,) is each run's own extra variance, and `scale` a given variance with its ν.
    """

    def __init__(
        self,
        x: Array,
        y: Array,
        kernel: Kernel,
        trend: Trend,
        theta: Theta,
        *,
        trend_known: bool = False,
        slack: Array | None = None,
        scale: tuple[float, int] | None = None,
    ) -> None:
        self.x, self.y, self.kernel, self.trend, self.theta = x, y, kernel, trend, theta
        self.trend_known, self.scale = trend_known, scale
        self.slack = np.zeros(len(x)) if slack is None else slack
        self.compiled: Callable[[Array, float], None] | None = None
        self._rows = as_rows(embed(x, theta))
        matrix = self.correlations(x)
        whiten, self.jitter = inverse_factor(matrix, noise_of(theta) + self.slack, 0.0)
        if not self.jitter and (whiten**2).sum(axis=0).max() > _SOUND_PRECISION:
            whiten, self.jitter = inverse_factor(matrix, noise_of(theta) + self.slack, JITTER)
        self.fit = Solution.of(np.ascontiguousarray(whiten), y, trend(x), theta)
        if scale:
            self.fit = replace(self.fit, misfit=scale[0] * scale[1], df=scale[1])
        self.weights = self.fit.weights()

    @property
    def variance(self) -> float:
        """Q/ν, which turns c into the Student field's squared scale."""
        return self.fit.misfit / self.fit.df

    def conditioned(self, x: Array, y: Array, slack: Array | None = None) -> "Posterior":
        """The field with the same parameters, conditioned on other runs.

        Runs with slack stand in for censored ones, and say nothing of the variance, so that is
        kept.
        """
        scale = (self.variance, self.fit.df) if slack is not None and slack.any() else self.scale
        other = Posterior(
            x,
            y,
            self.kernel,
            self.trend,
            self.theta,
            trend_known=self.trend_known,
            slack=slack,
            scale=scale,
        )
        other.compiled = self.compiled
        return other

    def reordered(self, order: Indices) -> "Posterior":
        return self.conditioned(self.x[order], self.y[order], self.slack[order])

    def fused(self) -> "Posterior":
        """The same field with a compiled kernel, which pays from `WORTH_FUSING` correlations on."""
        from riskfield.surrogates.gp import fused

        twin = copy(self)
        twin.compiled = getattr(fused, self.kernel.name)
        return twin

    def correlations(self, x: Array, runs: int | None = None) -> Array:
        """Correlations (runs, m) of the first runs with points (m, D)."""
        rows, columns = self._rows[:runs], as_columns(embed(x, self.theta))
        if self.compiled is None:
            return self.kernel.correlate(distances(rows, columns), shape_of(self.theta))
        k = rows @ columns
        self.compiled(k.ravel(), shape_of(self.theta))
        return k

    def whitened(self, k: Array) -> Array:
        """L⁻¹k, for correlations with the first len(k) runs."""
        white = np.empty_like(k)
        for start in range(0, len(k), _BAND):
            end = min(start + _BAND, len(k))
            np.matmul(self.fit.whiten[start:end, :end], k[:end], out=white[start:end])
        return white

    def trend_error(self, basis: Array, white: Array) -> Array:
        """G^−½ h(x), (p, m): the part of the variance that comes from not knowing β."""
        if self.trend_known:
            return np.zeros((0, len(basis)))
        return self.fit.unmix @ basis.T - self.fit.frame[: len(white)].T @ white

    def predict_block(self, x: Array) -> Array:
        """Location and c, (2, m), at few enough points to fit the cache."""
        k, basis = self.correlations(x), self.trend(x)
        white = self.whitened(k)
        spread = np.maximum(1 - column_squares(white), _LEAST_SPREAD)
        spread += column_squares(self.trend_error(basis, white))
        return np.array([basis @ self.fit.beta + self.weights @ k, spread])

    def predict(self, x: Array) -> Array:
        """Location and c, (2, m), at any number of points."""
        return in_blocks(self.predict_block, x, block_size(len(self.x)))

    def locate(self, x: Array) -> Array:
        """The location alone, which needs no triangular solve."""

        def block(part: Array) -> Array:
            return self.trend(part) @ self.fit.beta + self.weights @ self.correlations(part)

        return in_blocks(block, x, block_size(len(self.x)))

    def joint(self, x: Array) -> tuple[Array, Array]:
        """Location (m,) and the matrix c (m, m) of several points together."""
        k, basis, points = self.correlations(x), self.trend(x), embed(x, self.theta)
        white = self.whitened(k)
        error = self.trend_error(basis, white)
        spread = self.kernel.correlate(squared_distances(points, points), shape_of(self.theta))
        spread -= white.T @ white
        np.fill_diagonal(spread, np.maximum(spread.diagonal(), _LEAST_SPREAD))
        return basis @ self.fit.beta + self.weights @ k, spread + error.T @ error

    def leave_one_out(self) -> tuple[Array, Array, Array]:
        """Location, c and Q for each run as predicted from the others (Dubrule, 1983)."""
        diagonal = self.fit.precision(trend_known=self.trend_known).diagonal()
        spread = 1 / np.maximum(diagonal, _LEAST_SPREAD)
        misfit = np.maximum(self.fit.misfit - self.weights**2 * spread, self.fit.misfit * 1e-12)
        return self.y - self.weights * spread, spread, misfit


def column_squares(a: Array) -> Array:
    return np.einsum("ij,ij->j", a, a)
