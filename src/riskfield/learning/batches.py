"""Refining among many factors: random parts, moved in the sampled subspace to a limit."""

import numpy as np

from riskfield.core.arrays import Array, Indices
from riskfield.fitting.runs import Points
from riskfield.learning.acquisition import selected, uncertain_cases, uncertain_points
from riskfield.risk.estimate import Estimate

_STRETCHES = np.linspace(0.5, 2, 16)  # of a failing part's coordinates, in search of the limit
_SHARE_OF_WAY = (0.7, 1.12)  # to the limit
_RADII = (0.85, 1.15)  # of the other coordinates, which shows what all factors' squares do
_PAIRED = 0.4  # share of a batch
_FURTHEST = 7.0  # in σ
_SPARE = 3  # further candidates for each run, where there is a choice to make


def moved_points(
    estimate: Estimate, pending: Points, count: int, criterion: str, rng: np.random.Generator
) -> Points:
    """`count` points to run: random parts, each moved to where failure is uncertain.

    Only the few coordinates that the surrogates read are moved. Drawing in proportion to that
    uncertainty is a random form of the acquisition function `risk`. For another `criterion`, or if
    runs are `pending`, more are drawn and the best of them are kept.
    """
    spare = min(len(pending), _SPARE * count) if criterion == "risk" else _SPARE * count
    x, cases, stakes = _drawn(estimate, count + spare, rng)
    points = Points(x[:, : estimate.problem.simulated.size], cases)
    if not spare:
        return points
    projected = estimate.system.subspace.project(x)
    return selected(estimate, points, projected, stakes, pending, count, criterion)


def _drawn(
    estimate: Estimate, count: int, rng: np.random.Generator
) -> tuple[Array, Indices, Array]:
    """`count` random parts near the limits, the index of a case for each, and their weights.

    The weights have a row for each spec: how much of that spec's uncertainty each part stands for.
    """
    subspace, problem = estimate.system.subspace, estimate.problem
    u, stakes = uncertain_points(estimate, count, rng)
    cases = uncertain_cases(estimate, estimate.space.values(u), stakes, rng)
    u = u[:, : subspace.settable.size]
    line = (u[:, None] * _STRETCHES[:, None]).reshape(-1, subspace.settable.size)
    fails = estimate.system.membership(subspace.noiseless(line)).reshape(count, -1) > 0.5
    stretch = np.where(fails.any(axis=1), _STRETCHES[fails.argmax(axis=1)], _STRETCHES[-1])
    u = u * (stretch * rng.uniform(*_SHARE_OF_WAY, count))[:, None]
    others = rng.standard_normal((count, problem.space.size)) * rng.uniform(*_RADII, (count, 1))
    # A run and its mirror image cancel the weak factors' slopes, and so show the limit sharply.
    pairs = int(_PAIRED * count / 2)
    u[:pairs], others[:pairs], cases[:pairs] = (
        u[::-1][:pairs],
        -others[::-1][:pairs],
        cases[::-1][:pairs],
    )
    whole = np.clip(subspace.lift(u, others), -_FURTHEST, _FURTHEST)
    return problem.space.values(whole), cases, stakes
