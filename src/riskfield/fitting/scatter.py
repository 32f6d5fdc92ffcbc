"""How noise differs by setting, and is shared by responses, as the leave-one-out errors show."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.optimize import minimize
from scipy.special import ndtri

from riskfield.core.arrays import Array
from riskfield.surrogates.base import Validation
from riskfield.thresholds.risk import (
    EVIDENCE_FOR_NOISE_BY_SETTING,
    FEWEST_ERRORS_TO_ANALYSE,
    NOISE_SLOPE_PRIOR_STD,
    SIGNIFICANT_CORRELATION,
)

_LEAST_EIGENVALUE = 1e-4


@dataclass(frozen=True)
class NoiseBySetting:
    """A model of how a response's noise changes with the conditions and variables, its settings t.

    The variance is exp(a·f(t)), where a is `coefficients` and f holds 1, t and t²/2, less `centre`.
    `covariance` is that of a, by Laplace's approximation.
    """

    coefficients: Array
    covariance: Array
    centre: Array  # of f, over the runs

    @classmethod
    def fitted(cls, settings: Array, validation: Validation) -> "NoiseBySetting | None":
        """The noise model fitted to leave-one-out errors, or None if constant noise does as well.

        `settings` has a row of conditions and variables for each run, and `validation` has the
        errors.
        """
        if not settings.shape[1] or len(settings) < FEWEST_ERRORS_TO_ANALYSE:
            return None
        squares = ndtri(np.clip(validation.rank, 1e-9, 1 - 1e-9)) ** 2 + 1e-6
        squares /= squares.mean()
        centre = np.append(0, _terms(settings)[:, 1:].mean(axis=0))
        terms = _terms(settings) - centre
        prior = np.append(1e-6, np.full(terms.shape[1] - 1, NOISE_SLOPE_PRIOR_STD**-2))

        def cost(a: Array) -> tuple[float, Array]:
            scaled = squares * np.exp(np.minimum(-terms @ a, 50))
            gradient = (1 - scaled) @ terms / 2 + prior * a
            return (np.sum(terms @ a + scaled) + prior @ a**2) / 2, gradient

        mode = minimize(cost, np.zeros(len(prior)), jac=True, method="L-BFGS-B")
        curvature = terms.T @ terms / 2 + np.diag(prior)
        occam = np.linalg.slogdet(curvature[1:, 1:] / prior[1:])[1] / 2
        if len(squares) / 2 - mode.fun - occam < EVIDENCE_FOR_NOISE_BY_SETTING:
            return None
        return cls(mode.x, np.linalg.inv(curvature), centre)

    def at(self, settings: Array) -> tuple[Array, Array]:
        """The ratio of the noise to its pooled size, at each row of conditions and variables.

        With it comes the ratio's precision, as a number of runs n: the logarithm of a variance that
        is estimated from n runs has the variance 2/n.
        """
        terms = _terms(settings) - self.centre
        variance = (terms @ self.covariance * terms).sum(axis=1)
        return np.exp(terms @ self.coefficients / 2), 2 / variance


def _terms(settings: Array) -> Array:
    """The regressors 1, t and t²/2, for each row t of conditions and variables in `settings`."""
    return np.column_stack([np.ones(len(settings)), settings, settings**2 / 2])


def correlation(one: Array, other: Array) -> float:
    """The correlation of two responses' errors (n,), ignoring NaN, or 0 if it could be chance."""
    both = np.isfinite(one + other)
    if both.sum() < FEWEST_ERRORS_TO_ANALYSE or not (one[both].std() and other[both].std()):
        return 0.0
    r = float(np.corrcoef(one[both], other[both])[0, 1])
    return r if abs(r) > np.tanh(SIGNIFICANT_CORRELATION / np.sqrt(both.sum() - 3)) else 0.0


def correlations(errors: Sequence[Array | None]) -> Array:
    """The positive definite correlation matrix of these errors. A None is independent of all."""
    matrix = np.eye(len(errors))
    for i, j in combinations(range(len(errors)), 2):
        if (one := errors[i]) is not None and (other := errors[j]) is not None:
            matrix[i, j] = matrix[j, i] = correlation(one, other)
    values, axes = np.linalg.eigh(matrix)
    if values.min(initial=1) > _LEAST_EIGENVALUE:
        return matrix
    matrix = axes * np.maximum(values, _LEAST_EIGENVALUE) @ axes.T
    return matrix / np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal()))
