"""The linear algebra of a Gaussian process that is conditioned on runs (universal kriging).

Every family of surrogates that is such a process uses this one solve, and differs only in its
arguments: the kernel K, the noise, and the terms F of the mean. With Σ = K + diag(noise) = LLᵀ,
G = FᵀΣ⁻¹F + Λ, and k(x) the kernel between the runs and a point,

    location(x) = f(x)ᵀβ + k(x)ᵀΣ⁻¹(y − Fβ)
    variance(x) = k(x, x) − k(x)ᵀΣ⁻¹k(x) + h(x)ᵀG⁻¹h(x),  where h(x) = f(x) − FᵀΣ⁻¹k(x)

(Rasmussen and Williams, 2006, sections 2.2 and 2.7). The kernel is given by its values, so that a
caller can reuse them for a gradient, share them among several solves, or compile them.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from riskfield.core.arrays import Array
from riskfield.core.linalg import inverse_factor

_LEAST_MISFIT = 1e-24  # for responses of order 1: an exact mean must not give ln 0
_LEAST_VARIANCE = 1e-18  # a prediction at a run must not divide by zero
_BAND = 32  # rows of L⁻¹ per product: skips most of its zeros and keeps BLAS efficient


def column_squares(a: Array) -> Array:
    """The sum of squares of each column."""
    return np.einsum("ij,ij->j", a, a)


@dataclass(frozen=True)
class Solution:
    """A Gaussian process conditioned on n runs. `solve` makes one.

    Its methods describe m new points by these arguments:

    cross: (n, m), the kernel between the runs and the points.
    prior: the kernel at the points: its diagonal for `predict`, and (m, m) for `joint`.
    basis: (m, p), the terms of the mean at the points, or None for a mean of zero.
    least: a floor on the variance, before that of the mean's coefficients is added.
    """

    y: Array
    whiten: Array  # L⁻¹, (n, n)
    jitter: float  # what was added to the diagonal of Σ so that it could be factored
    unmix: Array  # the inverse Cholesky factor of G, (p, p)
    frame: Array  # L⁻¹F unmixᵀ, (n, p); orthonormal when the prior on β is flat
    beta: Array
    residual: Array  # L⁻¹(y − Fβ)
    misfit: float  # Q = |residual|² + βᵀΛβ
    df: int  # n − 1 − the number of coefficients with a flat prior
    ridge: Array  # the diagonal of Λ
    mean_known: bool

    @cached_property
    def weights(self) -> Array:
        """The dual kriging weights Σ⁻¹(y − Fβ), where Fβ is the fitted mean at the runs.

        Σ is the covariance matrix of the runs' values y. The kernel between the runs and a point,
        times these weights, is how far the prediction there lies from the fitted mean.
        """
        return self.residual @ self.whiten

    @property
    def half_log_determinant(self) -> float:
        """Half the log determinant of the runs' covariance matrix, with their noise."""
        return -np.log(self.whiten.diagonal()).sum()

    def precision(self) -> Array:
        """The runs' precision matrix (n, n), with the mean's coefficients integrated out.

        That is Σ⁻¹ − Σ⁻¹F G⁻¹FᵀΣ⁻¹, where Σ is the runs' covariance, F holds the mean's terms at
        the runs, and G is the posterior precision of their coefficients. It is Σ⁻¹ alone if those
        are taken as known.
        """
        inverse = self.whiten.T @ self.whiten
        if not self.mean_known:
            taken = self.whiten.T @ self.frame
            inverse -= taken @ taken.T
        return inverse

    def whitened(self, cross: Array) -> Array:
        """L⁻¹ times `cross`, where L is the Cholesky factor of the runs' covariance.

        `cross` is the kernel between the runs and m points. It may hold only the first runs, and
        the result then has as many rows.
        """
        white = np.empty_like(cross)
        for start in range(0, len(cross), _BAND):
            end = min(start + _BAND, len(cross))
            np.matmul(self.whiten[start:end, :end], cross[:end], out=white[start:end])
        return white

    def mean_error(self, basis: Array | None, white: Array) -> Array:
        """A root (p, m) of the covariance at m points from not knowing the mean's coefficients.

        `basis` (m, p) holds the mean's terms at the points, and `white` is the result of `whitened`
        for them. The root has no rows if the mean is zero or taken as known.
        """
        if basis is None or self.mean_known:
            return white[:0]
        return self.unmix @ basis.T - self.frame[: len(white)].T @ white

    def locate(self, cross: Array, basis: Array | None) -> Array:
        """The posterior mean at m points, without the triangular solve that a variance needs.

        `cross` (n, m) is the kernel between the runs and the points. `basis` (m, p) holds the prior
        mean's terms at the points, or is None for a mean of zero.
        """
        return self.weights @ cross + (0 if basis is None else self.beta @ basis.T)

    def predict(
        self,
        cross: Array,
        prior: Array | float,
        basis: Array | None = None,
        least: float = _LEAST_VARIANCE,
    ) -> tuple[Array, Array]:
        """The posterior mean and variance at each of m points, without the noise.

        `cross` (n, m) is the kernel between the runs and the points, `prior` the points' prior
        variance, and `basis` (m, p) the prior mean's terms there. `least` is a floor on the
        variance.
        """
        white = self.whitened(cross)
        variance = np.maximum(prior - column_squares(white), least)
        return self.locate(cross, basis), variance + column_squares(self.mean_error(basis, white))

    def joint(
        self, cross: Array, prior: Array, basis: Array | None = None, least: float = _LEAST_VARIANCE
    ) -> tuple[Array, Array]:
        """The posterior mean (m,) and covariance (m, m) of m points, without the noise.

        `cross` (n, m) is the kernel between the runs and the points, `prior` that among the points,
        and `basis` (m, p) the prior mean's terms there. `least` is a floor on the variances.
        """
        white = self.whitened(cross)
        covariance = prior - white.T @ white
        np.fill_diagonal(covariance, np.maximum(covariance.diagonal(), least))
        error = self.mean_error(basis, white)
        return self.locate(cross, basis), covariance + error.T @ error

    def leave_one_out(self) -> tuple[Array, Array]:
        """Each run's mean and variance, with its noise, given the other runs (Dubrule, 1983)."""
        variance = 1 / np.maximum(self.precision().diagonal(), _LEAST_VARIANCE)
        return self.y - self.weights * variance, variance


def solve(
    kernel: Array,
    y: Array,
    noise: Array | float,
    mean: Array | None = None,
    *,
    ridge: float = 0.0,
    jitter: float = 0.0,
    mean_known: bool = False,
) -> Solution:
    """A Gaussian process conditioned on n runs, its mean fitted by generalised least squares.

    kernel: (n, n), the prior covariance of the runs without their noise.
    y: (n,), their values. For E outputs that share the kernel it is (E, n), and every predicted
        mean then has a row for each output.
    noise: the variance of the noise, for all runs or (n,) for each.
    mean: (n, p), the terms of a mean with unknown coefficients β. None is a mean of zero.
    ridge: the prior precision of each coefficient but the first, whose prior is always flat.
    jitter: the least that is added to the diagonal. More is added if the matrix is singular.
    mean_known: whether the variances treat the fitted β as exact.
    """
    whiten, jitter = inverse_factor(kernel, noise, jitter)
    white_terms = whiten[:, :0] if mean is None else whiten @ mean
    precisions = np.zeros(white_terms.shape[1])
    precisions[1:] = ridge
    unmix, _ = inverse_factor(white_terms.T @ white_terms, precisions, 0.0)
    frame = white_terms @ unmix.T
    white_y = y @ whiten.T
    beta = (white_y @ frame) @ unmix
    residual = white_y - beta @ white_terms.T
    misfit = max(float(np.vdot(residual, residual) + (beta**2 @ precisions).sum()), _LEAST_MISFIT)
    df = len(kernel) - 1 - int(np.count_nonzero(precisions == 0))
    return Solution(
        y, whiten, jitter, unmix, frame, beta, residual, misfit, df, precisions, mean_known
    )
