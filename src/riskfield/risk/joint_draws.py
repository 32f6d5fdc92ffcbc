"""The risk under joint posterior draws of which parts fail.

The beta mixture lets all uncertain parts fail together. Here each keeps its probability m of
failing, and the surrogates' posterior correlations R say how far they fail together. That is a
Student copula: with z ~ N(0, R) and s² = ν/χ²(ν), a part fails in a draw if s z exceeds the 1 − m
quantile of Student's distribution. So the mean is the mixture's, and the spread is no larger.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats
from scipy.special import ndtri, stdtrit

from riskfield.core.arrays import Array, Indices
from riskfield.core.blocks import one_blas_thread
from riskfield.problem.space import Space
from riskfield.risk.distribution import RiskDistribution
from riskfield.risk.events import AnyOf, LimitState
from riskfield.risk.sampler import Sample
from riskfield.surrogates.base import Surrogate
from riskfield.thresholds.risk import MOST_NOISE_FOR_JOINT_DRAWS
from riskfield.thresholds.surrogates import COMMON_ERROR, COPULA_DF

_POINTS = 256  # that stand for all the uncertain ones
_DRAWS = 2000
_GROUPS = 200  # of neighbouring draws, each of which becomes one component of the distribution


def joint_risk(
    states: Sequence[LimitState], space: Space, sample: Sample, m: Array
) -> tuple[RiskDistribution, Array] | None:
    """The risk's distribution from joint posterior draws of which parts fail, or None.

    With it come its 5% and 95% points without sampling error. A part fails if it is in any of the
    limit `states`, and `m` is the probability of that at each point of the sample, which is drawn
    from `space`.

    The result is None if hardly any part is uncertain, if none is likelier to fail than to pass, or
    if a surrogate has no joint posterior to draw from.
    """
    weights = sample.weights
    mean = weights @ m
    surrogates = [part.surrogate for state in states for part in state.quantity.modelled]
    if not (states and weights @ (m * (1 - m)) > 1e-3 * mean > 0):
        return None
    if not (weights @ (m > 0.5) > 0 and all(map(_has_joint_posterior, surrogates))):
        return None
    rng = np.random.default_rng(0)
    with one_blas_thread():
        parts = UncertainParts.of(states, space, sample, m)
        risks = parts.risks(rng).clip(1e-3 * mean, 1)
    error = sample.error(m) / mean
    blurred = risks * np.exp(error * rng.permutation(ndtri(np.arange(0.5, _DRAWS) / _DRAWS)))
    groups = np.sort(blurred).reshape(_GROUPS, -1).mean(axis=1)
    distribution = RiskDistribution.from_draws(groups * mean / groups.mean())
    return distribution, np.quantile(risks, [0.05, 0.95])


@dataclass(frozen=True)
class UncertainParts:
    """A few parts that may pass or fail, each with the share of production that it stands for."""

    memberships: Array  # the probability that each fails
    shares: Array
    correlations: Array  # (m, m), of their margins
    likely_failing: float  # the share of all parts that more likely fail than not
    expected_flips: Array  # (2,): the shares expected to fail against the odds, and to pass

    @classmethod
    def of(
        cls, states: Sequence[LimitState], space: Space, sample: Sample, m: Array
    ) -> "UncertainParts":
        """A few of the sample's points, which stand for all those that may either pass or fail.

        A part fails if it is in any of the limit `states`, and `m` is the probability of that at
        each point of the sample, which is drawn from `space`.
        """
        weights = sample.weights
        rows, shares = _resampled(weights, m * (1 - m))
        correlations = _correlations(states, space.values(sample.u[rows]))
        fails = m > 0.5
        flips = np.array([weights @ (m * ~fails), weights @ ((1 - m) * fails)])
        return cls(m[rows], shares, correlations, float(weights @ fails), flips)

    def risks(self, rng: np.random.Generator) -> Array:
        """Draws of the risk, each with the parts failing together as their correlations say."""
        m = self.memberships
        fails = m > 0.5
        values, axes = np.linalg.eigh((1 - COMMON_ERROR) * self.correlations + COMMON_ERROR)
        z = rng.standard_normal((_DRAWS // 2, len(m))) @ (axes * np.sqrt(values.clip(0))).T
        chances = rng.permutation(np.arange(0.5, len(z)) / len(z))
        z *= np.sqrt(COPULA_DF / stats.chi2.ppf(chances, COPULA_DF))[:, None]
        flips = (np.vstack([z, -z]) > -stdtrit(COPULA_DF, m)) != fails
        # Each kind of flip is scaled to its mean over the whole sample, which is known exactly.
        kinds = np.array([self.shares * ~fails, self.shares * fails])
        kinds *= (self.expected_flips / (kinds @ np.minimum(m, 1 - m) + 1e-300))[:, None]
        return self.likely_failing + flips @ (kinds[0] - kinds[1])


def _resampled(weights: Array, variances: Array) -> tuple[Indices, Array]:
    """The rows that systematic resampling picks by weight × variance, and their new weights."""
    order = np.argsort(variances)
    totals = np.cumsum((weights * variances)[order])
    picks = np.searchsorted(totals, totals[-1] * np.arange(0.5, _POINTS) / _POINTS)
    rows, counts = np.unique(order[picks], return_counts=True)
    return rows, counts * totals[-1] / _POINTS / variances[rows]


def _correlations(states: Sequence[LimitState], x: Array) -> Array:
    """The posterior correlation matrix of how far the parts, the rows of x, are beyond a limit.

    Each part is taken at the limit of `states` that it most likely misses. The errors of different
    responses are taken as independent.
    """
    sides = AnyOf(states).sides()
    nearest = np.argmax([side.membership(x) for side in sides], axis=0) if sides[1:] else 0
    nearest = np.broadcast_to(nearest, len(x))
    matrix = np.zeros((len(x), len(x)))
    cases, levels, signs = np.array(
        [(side.case, side.level, 1 if np.isfinite(side.high) else -1) for side in sides]
    )[nearest].T
    for quantity in {id(side.quantity): side.quantity for side in sides}.values():
        if len(rows := np.flatnonzero([sides[i].quantity is quantity for i in nearest])):
            at = x[rows], cases[rows].astype(int)
            for source in quantity.sources(*at, levels[rows]):
                inputs = source.response.inputs(*at)
                covariance = source.response.surrogate.joint(inputs, source.levels)[1]
                scale = signs[rows] * source.share / np.sqrt(covariance.diagonal() + 1e-300)
                matrix[np.ix_(rows, rows)] += covariance * np.outer(scale, scale)
    scale = 1 / np.sqrt(matrix.diagonal() + 1e-300)
    return matrix * np.outer(scale, scale)


def _has_joint_posterior(surrogate: Surrogate) -> bool:
    """Whether the surrogate's covariance holds all of its uncertainty.

    That of a noisy Gaussian process leaves out the uncertainty of the noise, which all parts share.
    """
    facts = surrogate.diagnostics
    is_noisy = (
        facts.validation
        and facts.noise > MOST_NOISE_FOR_JOINT_DRAWS * facts.validation.observed.std()
    )
    return surrogate.varies and not (is_noisy and facts.unexplained is None)
