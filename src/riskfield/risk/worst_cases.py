"""The cases that dominate a risk. Most cases only fail parts that fail at another anyway."""

from functools import partial

import numpy as np
from scipy.special import ndtr
from scipy.stats import qmc

from riskfield.core.arrays import Array, Indices
from riskfield.problem.space import Space
from riskfield.risk.design_points import design_points
from riskfield.risk.events import LimitState
from riskfield.risk.mixture import Mixture

_NUDGE = 0.5  # in σ: wide enough to step from one discrete value to the next
_STEPS = 2
_FIRST_POINTS = 128
_TOO_SAFE = 1e-4  # of the worst case's risk
_FURTHEST = 7.0  # in σ


def nearest_failures(side: LimitState, count: int, space: Space) -> tuple[Array, Array]:
    """For each of `count` cases, the unit direction and distance to its likeliest failing part.

    A part fails if it misses the one limit `side`. Both are in standard normal space, from its
    origin.
    """
    everywhere = side.at(np.repeat(np.arange(count), space.size + 1))
    margin = partial(everywhere.normal_margin, space)
    origins = np.zeros((count, space.size))
    points = design_points(margin, origins, steps=_STEPS, nudge=_NUDGE, stride=_FURTHEST)
    return points.normals, points.distances


def dominant_cases(
    side: LimitState, count: int, space: Space, rng: np.random.Generator, *, draft: bool
) -> list[int]:
    """The indices of the cases, out of `count`, that matter to the risk of missing one limit.

    `side` is that limit. The worst case comes first, and then each that adds notably to the risk of
    those before it. With `draft` the search uses fewer points, and takes at most three cases.
    """
    points, least, most = (_FIRST_POINTS, 0.03, 3) if draft else (1024, 0.002, count)
    directions, distances = nearest_failures(side, count, space)
    chosen = [int(distances.argmin())]
    distances = np.clip(distances, 0, _FURTHEST)
    shares = ndtr(-distances) ** 0.25
    aimed = Mixture(shares / shares.sum(), directions * distances[:, None], np.ones(count))
    proposal = Mixture.blend(
        [(6, aimed), (1, Mixture.standard(space.size)), (1, Mixture.wide(space.size))]
    )
    u = proposal.draw(qmc.Sobol(space.size + 1, rng=rng), points)
    x, weights = space.values(u), proposal.weights(u)

    def memberships(cases: Indices, parts: Array) -> Array:
        everywhere = side.at(np.repeat(cases, len(parts)))
        return everywhere.membership(np.tile(parts, (len(cases), 1))).reshape(
            len(cases), len(parts)
        )

    m = np.zeros((count, points))
    m[:, :_FIRST_POINTS] = memberships(np.arange(count), x[:_FIRST_POINTS])
    risks = m @ weights
    if points > _FIRST_POINTS:  # which show the cases that are too safe to matter
        cases = np.flatnonzero(risks >= _TOO_SAFE * risks.max())
        m[cases, _FIRST_POINTS:] = memberships(cases, x[_FIRST_POINTS:])
    reached = np.zeros(points)
    while len(chosen) < most:
        reached = np.maximum(reached, m[chosen[-1]])
        gains = np.maximum(m - reached, 0) @ weights
        if gains.max() <= least * (reached @ weights):
            break
        chosen.append(int(gains.argmax()))
    return chosen
