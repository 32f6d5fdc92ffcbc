"""How scatter differs by setting and is shared by responses, from the leave-one-out errors."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.optimize import minimize
from scipy.special import ndtri

from riskfield.core.arrays import Array
from riskfield.surrogates.base import Validation

_SLOPE_DOUBT = 0.8  # prior deviation of each slope of the ln variance
_LEAST_EVIDENCE = 0.0  # nats over one scatter for all settings
_SIGNIFICANT = 2.5  # standard errors of a correlation
_FEWEST = 8  # runs
_LEAST_EIGENVALUE = 1e-4


@dataclass(frozen=True)
class NoiseBySetting:
    """Standardised errors with the variance exp(a·f(t)), where f is 1, t and t² of the settings.

    `covariance` is that of the coefficients a, by Laplace's approximation.
    """

    coefficients: Array
    covariance: Array
    centre: Array  # of f, over the runs

    @classmethod
    def fitted(cls, settings: Array, validation: Validation) -> "NoiseBySetting | None":
        """For the validated runs' settings (n, C). None if one scatter for all explains as much."""
        if not settings.shape[1] or len(settings) < _FEWEST:
            return None
        squares = ndtri(np.clip(validation.rank, 1e-9, 1 - 1e-9)) ** 2 + 1e-6
        squares /= squares.mean()
        centre = np.append(0, _terms(settings)[:, 1:].mean(axis=0))
        terms = _terms(settings) - centre
        prior = np.append(1e-6, np.full(terms.shape[1] - 1, _SLOPE_DOUBT**-2))

        def cost(a: Array) -> tuple[float, Array]:
            scaled = squares * np.exp(np.minimum(-terms @ a, 50))
            return (np.sum(terms @ a + scaled) + prior @ a**2) / 2, (
                1 - scaled
            ) @ terms / 2 + prior * a

        mode = minimize(cost, np.zeros(len(prior)), jac=True, method="L-BFGS-B")
        curvature = terms.T @ terms / 2 + np.diag(prior)
        occam = np.linalg.slogdet(curvature[1:, 1:] / prior[1:])[1] / 2
        if len(squares) / 2 - mode.fun - occam < _LEAST_EVIDENCE:
            return None
        return cls(mode.x, np.linalg.inv(curvature), centre)

    def at(self, settings: Array) -> tuple[Array, Array]:
        """The scatter there divided by the pooled one, and the number of runs that it is worth.

        n runs leave the variance 2/n in a ln variance.
        """
        terms = _terms(settings) - self.centre
        doubt = (terms @ self.covariance * terms).sum(axis=1)
        return np.exp(terms @ self.coefficients / 2), 2 / doubt


def _terms(settings: Array) -> Array:
    return np.column_stack([np.ones(len(settings)), settings, settings**2 / 2])


def correlation(one: Array, other: Array) -> float:
    """That of two responses' errors (n,), which may hold NaN; or 0 if it could be chance."""
    both = np.isfinite(one + other)
    if both.sum() < _FEWEST or not (one[both].std() and other[both].std()):
        return 0.0
    found = float(np.corrcoef(one[both], other[both])[0, 1])
    return found if abs(found) > np.tanh(_SIGNIFICANT / np.sqrt(both.sum() - 3)) else 0.0


def correlations(errors: Sequence[Array | None]) -> Array:
    """A positive definite matrix of them. A noise score with None is independent of the others."""
    matrix = np.eye(len(errors))
    for i, j in combinations(range(len(errors)), 2):
        if (one := errors[i]) is not None and (other := errors[j]) is not None:
            matrix[i, j] = matrix[j, i] = correlation(one, other)
    values, axes = np.linalg.eigh(matrix)
    if values.min(initial=1) > _LEAST_EIGENVALUE:
        return matrix
    matrix = axes * np.maximum(values, _LEAST_EIGENVALUE) @ axes.T
    return matrix / np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal()))
