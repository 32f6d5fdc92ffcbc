"""A Gaussian process at fixed hyperparameters θ: its kernel and trend, given to the one solve."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from riskfield.core.arrays import Array
from riskfield.core.blocks import block_size, in_blocks
from riskfield.core.linalg import JITTER, as_columns, as_rows, distances, squared_distances
from riskfield.surrogates.gp.likelihood import Theta, embed, noise_of, ridge_of, shape_of
from riskfield.surrogates.kernels import Kernel
from riskfield.surrogates.solve import column_squares, solve

Trend: TypeAlias = Callable[[Array], Array]  # from points (m, D) to the terms (m, p) of a mean

WORTH_FUSING = 6e7  # correlations: the time saved on them is what loading Numba takes

_SOUND_PRECISION = 1e6  # below this diagonal of Σ⁻¹ no jitter is needed


def constant(x: Array) -> Array:
    """The one term of a constant trend."""
    return np.ones((len(x), 1))


def linear(x: Array) -> Array:
    """The terms of a linear trend: a constant and each factor."""
    return np.column_stack([np.ones(len(x)), x])


def quadratic(x: Array) -> Array:
    """The terms of a linear trend, and each factor's square, scaled to share the slopes' prior."""
    return np.column_stack([np.ones(len(x)), x, x**2 / 4])


@dataclass(eq=False)
class Posterior:
    """A Gaussian process with fixed hyperparameters `theta`, conditioned on runs x and y.

    It predicts means, and variances c that are relative to the variance of the process. With
    `trend_known`, c leaves out the uncertainty of the trend's coefficients, as in the paper's
    Theorem 1.
    """

    x: Array
    y: Array
    kernel: Kernel
    trend: Trend
    theta: Theta
    trend_known: bool = False
    slack: Array | float = 0.0  # each run's extra variance, in units of c
    scale: tuple[float, int] | None = None  # the variance of the process and its ν, if given
    compiled: Callable[[Array, float], None] | None = None  # the kernel's compiled form

    def __post_init__(self) -> None:
        self.slack = np.broadcast_to(self.slack, len(self.x))
        self.noise = noise_of(self.theta)
        self._rows = as_rows(embed(self.x, self.theta))
        matrix = self._among(self.x)
        for jitter in (0.0, JITTER):
            fit = solve(
                matrix,
                self.y,
                self.noise + self.slack,
                self.trend(self.x),
                ridge=ridge_of(self.theta),
                jitter=jitter,
                mean_known=self.trend_known,
            )
            if fit.jitter or column_squares(fit.whiten).max() <= _SOUND_PRECISION:
                break
        self.fit = replace(fit, whiten=np.ascontiguousarray(fit.whiten))  # its rows are sliced
        if self.scale:
            self.fit = replace(self.fit, misfit=self.scale[0] * self.scale[1], df=self.scale[1])

    @property
    def variance(self) -> float:
        """The process's estimated variance, by which to multiply its relative variances.

        It is the runs' generalised sum of squared residuals over the degrees of freedom. The
        product is the squared scale of a Student distribution.
        """
        return self.fit.misfit / self.fit.df

    def conditioned(self, x: Array, y: Array, slack: Array | float = 0.0) -> "Posterior":
        """The process with the same hyperparameters, conditioned on the runs x and y instead.

        `slack` is each run's extra noise variance, relative to the process's. Runs that have some
        stand in for censored ones and say nothing of the process's variance, so that is then kept.
        """
        scale = (self.variance, self.fit.df) if np.any(slack) else self.scale
        return replace(self, x=x, y=y, slack=slack, scale=scale)

    def fused(self) -> "Posterior":
        """A copy of the process whose kernel is compiled by Numba.

        Loading Numba takes time, so this pays only for `WORTH_FUSING` kernel values or more.
        """
        from riskfield.surrogates.gp import fused

        twin = copy(self)
        twin.compiled = getattr(fused, self.kernel.name)
        return twin

    def _among(self, x: Array) -> Array:
        """The correlations (m, m) of points with each other."""
        points = embed(x, self.theta)
        return self.kernel.correlate(squared_distances(points, points), shape_of(self.theta))

    def correlations(self, x: Array, runs: int | None = None) -> Array:
        """The correlations (runs, m) of the first so many runs, or of all, with points (m, D)."""
        rows, columns = self._rows[:runs], as_columns(embed(x, self.theta))
        if self.compiled is None:
            return self.kernel.correlate(distances(rows, columns), shape_of(self.theta))
        k = rows @ columns
        self.compiled(k.ravel(), shape_of(self.theta))
        return k

    def predict(self, x: Array, *, threads: bool = True) -> Array:
        """The posterior mean and relative variance (2, m) at m points x, however many.

        The variance is divided by that of the process.
        """

        def block(part: Array) -> Array:
            return np.array(self.fit.predict(self.correlations(part), 1.0, self.trend(part)))

        return in_blocks(block, x, block_size(len(self.x)), threads=threads)

    def locate(self, x: Array) -> Array:
        """The posterior mean at each point x. With no variance, it is quicker than `predict`."""

        def block(part: Array) -> Array:
            return self.fit.locate(self.correlations(part), self.trend(part))

        return in_blocks(block, x, block_size(len(self.x)))

    def joint(self, x: Array) -> tuple[Array, Array]:
        """The posterior mean (m,) and relative covariance (m, m) of the m points x.

        The covariance is divided by the variance of the process.
        """
        return self.fit.joint(self.correlations(x), self._among(x), self.trend(x))

    def leave_one_out(self) -> tuple[Array, Array, Array]:
        """Each run's mean and variance given the other runs, and the misfit of those others.

        The variance is divided by that of the process. The misfit is the generalised sum of squared
        residuals.
        """
        (loc, spread), misfit = self.fit.leave_one_out(), self.fit.misfit
        return loc, spread, np.maximum(misfit - self.fit.weights**2 * spread, misfit * 1e-12)
