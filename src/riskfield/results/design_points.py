"""Design points: the most likely failing part of each failure region.

Messages call them worst-case parts, and the JSON `corners`. Failing points of the sample slide
along the limit towards the centre of standard normal space. Those that end together belong to one
region.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from riskfield.core.arrays import Array, Mask
from riskfield.core.linalg import squared_distances
from riskfield.problem.space import Space
from riskfield.results.bracket import Bracket
from riskfield.results.code_check import alphas_at, partial_factors
from riskfield.risk.design_points import design_points
from riskfield.risk.estimate import Estimate
from riskfield.risk.events import AnyOf, LimitState
from riskfield.risk.sampler import outlooks
from riskfield.surrogates.subset import spread_out

_POINTS = 2**14
_STARTS = 24
_MOST_STEPS = 40
_NUDGE = 0.02  # in σ, for slopes: wide enough to see past the model's rounding
_ON_LIMIT = 0.1  # in σ
_SAME_REGION = 0.3  # times the distance from the centre
_LEAST_SHARE = 0.005
_MOST_LISTED = 12


@dataclass(frozen=True)
class DesignPoint:
    """The most likely failing part of one failure region.

    It lies on a spec's `limit` (`min`, `max`, `equals` or `missing`). `point` gives its factors'
    values, and `sigma` its distance from the median part in standard deviations.
    """

    spec: str
    limit: str
    point: dict[str, Any]
    sigma: float
    share: Bracket  # of the risk, for its whole region
    condition: dict[str, Any] = field(default_factory=dict)
    alphas: dict[str, float] = field(default_factory=dict)  # by factor; above 0 for a resistance
    partial_factors: dict[str, float] = field(default_factory=dict)  # on characteristic values


def design_points_of(estimate: Estimate, most: int | None = _MOST_LISTED) -> list[DesignPoint]:
    """The most likely failing part of each failure region, the region with most risk first.

    Regions with under 0.5% of the risk are left out. At most `most` are listed, or all if it is
    None.
    """
    sample = estimate.sample.head(_POINTS)
    failing = np.array([outlooks(m) for m in sample.memberships]) * sample.weights
    totals = failing.sum(axis=(0, 2))
    failing /= np.where(totals > 0, totals, np.nan)[:, None]
    points = [
        _described(estimate, name, side, u, Bracket.round(shares))
        for (name, event), parts in zip(estimate.system.events.items(), failing, strict=True)
        if event.states and all(state.quantity.varies for state in event.states)
        for side, u, shares in _regions(event, estimate, sample.u, parts)
        if shares[0] >= _LEAST_SHARE
    ]
    return sorted(points, key=lambda point: -point.share.value)[:most]


def _described(
    estimate: Estimate, spec: str, side: LimitState, u: Array, share: Bracket
) -> DesignPoint:
    """The design point at the standard normal coordinates u, on the limit `side` of a spec."""
    problem, case = estimate.problem, int(side.case)
    point = problem.point(problem.space.values(estimate.system.subspace.lift(u[None]))[0])
    for name in problem.by_case:
        point[name] = float(problem.at_cases(name, np.array([point[name]]), case)[0])
    alphas = {} if problem.observed else alphas_at(estimate, side, u)
    return DesignPoint(
        spec,
        side.limit,
        point,
        float(np.linalg.norm(u)),
        share,
        dict(problem.conditions.cases[case]),
        alphas,
        partial_factors(problem, point, alphas, case),
    )


def _regions(
    event: AnyOf, estimate: Estimate, u: Array, parts: Array
) -> Iterator[tuple[LimitState, Array, Array]]:
    """Each failure region of one spec: its limit state, design point, and share of the risk.

    `event` is that of missing the spec, and u holds m sampled parts in standard normal coordinates.
    `parts` (3, m) is each one's share of the risk: the best estimate, and those for the two ends of
    the 90% interval. A region's share has the same three values.
    """
    space = estimate.space
    held = space.discrete.copy()
    # No run can be aimed along a residual, and a design point must fail when it is simulated.
    residuals = estimate.system.subspace.residuals
    held[residuals] = True
    kept = parts[0] > 1e-4 * parts[0].max()
    u, parts = u[kept], parts[:, kept]
    sides = event.sides()
    margins = np.array([side.margin(space.values(u)) for side in sides])
    for index, side in enumerate(sides):
        is_side = margins.argmax(axis=0) == index
        inside = u[is_side & (margins[index] > 0)]
        if len(inside) and parts[0, is_side].sum() >= _LEAST_SHARE:
            starts = inside[spread_out(inside, _STARTS)]
            starts[:, space.discrete] = space.normal(space.values(starts))[:, space.discrete]
            starts[:, residuals] = 0
            if evidence := estimate.system.evidence:  # which a search along the limit would leave
                fit = np.log(evidence.membership(space.values(inside)) + 1e-300)
                ends = inside[[np.argmax(fit - (inside**2).sum(axis=1) / 2)]]
            else:
                ends = _on_limit(side, space, starts, held)
            tips = _merged(ends if len(ends) else starts[:1])
            nearest = squared_distances(u[is_side], tips).argmin(axis=1)
            for number, tip in enumerate(tips):
                yield side, tip, parts[:, is_side] @ (nearest == number)


def _on_limit(side: LimitState, space: Space, starts: Array, held: Mask) -> Array:
    """The most likely failing points that a search along one limit, `side`, reaches from `starts`.

    All points are rows in standard normal coordinates. Those coordinates that `held` marks stay
    fixed. If the median part fails, it alone is returned.
    """
    margin = partial(side.normal_margin, space)
    origin = np.zeros((1, space.size))
    if margin(origin)[0] > 0:
        return origin
    ends = design_points(margin, starts, steps=_MOST_STEPS, nudge=_NUDGE, stride=1, held=held)
    is_on_limit = np.abs(margin(ends.u)) < _ON_LIMIT * ends.steepness
    return ends.u[is_on_limit | (ends.distances < 0)]  # held values alone may fail


def _merged(u: Array) -> Array:
    """The points u (rows, in standard normal space), less each that is near a likelier one."""
    tips: list[Array] = []
    for point in u[np.argsort(np.linalg.norm(u, axis=1))]:
        near = _SAME_REGION * max(float(np.linalg.norm(point)), 1)
        if all(np.linalg.norm(point - tip) > near for tip in tips):
            tips.append(point)
    return np.array(tips)
