"""Whether the simulator's failures gather in a region, and where that is.

Logistic regressions with a few simple shapes compete, by their Laplace evidence, with a constant
failure rate.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import expit, log_expit, ndtr

from riskfield.arrays import Array, Mask
from riskfield.field.kernels import squared_distances
from riskfield.field.subset import spread_out
from riskfield.problem.space import Space

_CONVINCING = 2.0  # nats of evidence over scattered failures
_STEEPNESS = 6.0  # prior deviation of a coefficient: a region has a sharp edge
_MOST_RUNS = 2000
_MOST_BUMPS = 40
_REACH = 6.0  # scores are held within this, as a run on the edge of a bounded factor has none

Features = Callable[[Array], Array]


@dataclass(frozen=True)
class CrashRegion:
    """The event that a run there is more likely to fail than to finish."""

    space: Space
    features: Features
    coefficients: Array
    covariance: Array

    @classmethod
    def find(cls, space: Space, x: Array, failed: Mask) -> "CrashRegion | None":
        if failed.all() or not failed.any():
            return None
        order = np.lexsort(x.T)
        few = order[:: -(-len(x) // _MOST_RUNS)]
        z, labels = _scores(space, x[few]), np.where(failed[few], 1.0, -1.0)
        best, found = _logistic(_with_constant(z[:, :0]), labels)[0] + _CONVINCING, None
        for log_odds, features in _shapes(z):
            evidence, coefficients, covariance = _logistic(_with_constant(features(z)), labels)
            if evidence + log_odds > best:
                best, found = evidence + log_odds, cls(space, features, coefficients, covariance)
        return found

    def _terms(self, x: Array) -> Array:
        return _with_constant(self.features(_scores(self.space, x)))

    def excess(self, x: Array) -> Array:
        return self._terms(x) @ self.coefficients

    def membership(self, x: Array) -> Array:
        terms = self._terms(x)
        doubt = np.sqrt(((terms @ self.covariance) * terms).sum(axis=1))
        chance = ndtr(terms @ self.coefficients / doubt)
        # The Laplace approximation's tails are far too heavy where runs have finished.
        return np.clip((chance - 0.1) / 0.8, 0, 1)

    def sides(self) -> Sequence["CrashRegion"]:
        return [self]


def _scores(space: Space, x: Array) -> Array:
    return np.clip(space.scores(x), -_REACH, _REACH)


def _with_constant(terms: Array) -> Array:
    return np.column_stack([np.ones(len(terms)), terms])


def _powers(factor: int, highest: int, z: Array) -> Array:
    return z[:, [factor]] ** np.arange(1, highest + 1)


def _bumps(centres: Array, width: float, z: Array) -> Array:
    return np.exp(-squared_distances(z, centres) / (2 * width**2))


def _shapes(z: Array) -> Iterator[tuple[float, Features]]:
    """Prior log odds and features: one factor's end or band, a half-space, a shell, or blobs."""
    size = z.shape[1]
    for factor in range(size):
        yield -np.log(2 * size), partial(_powers, factor, 1)
        yield -np.log(4 * size), partial(_powers, factor, 2)
    yield -1.0, lambda z: z / np.sqrt(size)
    yield -2.0, lambda z: np.column_stack([z, z**2]) / np.sqrt(size)
    centres = z[spread_out(z, _MOST_BUMPS)]
    for width in (0.5, 1.0):
        yield -2.0, partial(_bumps, centres, width * np.sqrt(size))


def _logistic(terms: Array, labels: Array) -> tuple[float, Array, Array]:
    """Log evidence, coefficients and their covariance, by damped Newton steps."""
    prior = np.eye(terms.shape[1]) / _STEEPNESS**2
    prior[0, 0] /= 4

    def log_posterior(at: Array) -> float:
        return float(log_expit(labels * (terms @ at)).sum() - at @ prior @ at / 2)

    beta = np.zeros(terms.shape[1])
    for _ in range(40):
        miss = expit(-labels * (terms @ beta))
        curvature = prior + terms.T @ (terms * (miss * (1 - miss))[:, None])
        step = np.linalg.solve(curvature, terms.T @ (labels * miss) - prior @ beta)
        beta = max((beta + size * step for size in (1, 0.3, 0.05)), key=log_posterior)
        if np.abs(step).max() < 1e-3:
            break
    volume = (np.linalg.slogdet(prior)[1] - np.linalg.slogdet(curvature)[1]) / 2
    return log_posterior(beta) + volume, beta, np.linalg.inv(curvature)
