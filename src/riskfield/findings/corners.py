"""The most likely failing part of each separate failure region.

Failing points slide along the limit towards the centre of standard normal space. Those that come
to rest together belong to one region.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from riskfield.core.arrays import Array, Mask
from riskfield.core.linalg import squared_distances
from riskfield.findings.bracket import Bracket
from riskfield.problem.space import Space
from riskfield.risk.estimate import Estimate
from riskfield.risk.events import AnyOf, LimitState
from riskfield.risk.sampler import outlooks
from riskfield.surrogates.subset import spread_out

_POINTS = 2**14
_STARTS = 24
_MOST_STEPS = 40
_NUDGE = 0.02  # in σ, for slopes: wide enough to see past the model's rounding
_AT_REST = 0.003  # in σ
_SAME_REGION = 0.3  # times the distance from the centre
_LEAST_SHARE = 0.005
_MOST_CORNERS = 12


@dataclass(frozen=True)
class Corner:
    """A part on a spec's `limit` (`min`, `max`, `equals` or `missing`), `sigma` from the median."""

    spec: str
    limit: str
    point: dict[str, Any]
    sigma: float
    share: Bracket  # of the risk, for its whole region
    condition: dict[str, Any] = field(default_factory=dict)


def corners(estimate: Estimate) -> list[Corner]:
    """The corners of the regions that add to the risk, by falling share."""
    problem, sample = estimate.problem, estimate.sample.head(_POINTS)
    failing = np.array([outlooks(m) for m in sample.memberships]) * sample.weights
    totals = failing.sum(axis=(0, 2))
    failing /= np.where(totals > 0, totals, np.nan)[:, None]
    found = [
        Corner(
            name,
            side.limit,
            problem.point(problem.space.values(estimate.system.subspace.lift(u[None]))[0]),
            float(np.linalg.norm(u)),
            Bracket.round(shares),
            dict(problem.conditions.cases[int(side.case)]),
        )
        for (name, event), parts in zip(estimate.system.events.items(), failing, strict=True)
        if event.states and all(state.quantity.varies for state in event.states)
        for side, u, shares in _regions(event, estimate, sample.u, parts)
        if shares[0] >= _LEAST_SHARE
    ]
    return sorted(found, key=lambda corner: -corner.share.value)[:_MOST_CORNERS]


def _regions(
    event: AnyOf, estimate: Estimate, u: Array, parts: Array
) -> Iterator[tuple[LimitState, Array, Array]]:
    """Each region's side of the spec, its corner, and its share under each outlook."""
    space, held = estimate.space, estimate.space.discrete.copy()
    # No run can be aimed along a residual, and a corner must fail when it is simulated.
    residuals = estimate.system.subspace.residuals
    held[residuals] = True
    kept = parts[0] > 1e-4 * parts[0].max()
    u, parts, sides = u[kept], parts[:, kept], event.sides()
    excesses = np.array([side.margin(space.values(u)) for side in sides])
    for index, side in enumerate(sides):
        own = excesses.argmax(axis=0) == index
        inside = u[own & (excesses[index] > 0)]
        if len(inside) and parts[0, own].sum() >= _LEAST_SHARE:
            starts = inside[spread_out(inside, _STARTS)]
            starts[:, space.discrete] = space.normal(space.values(starts))[:, space.discrete]
            starts[:, residuals] = 0
            rests = _slide(side, space, starts, held)
            tips = _merged(rests if len(rests) else starts[:1])
            nearest = squared_distances(u[own], tips).argmin(axis=1)
            for number, tip in enumerate(tips):
                yield side, tip, parts[:, own] @ (nearest == number)


def _slide(side: LimitState, space: Space, u: Array, held: Mask) -> Array:
    """Where the points come to rest on the limit: Hasofer and Lind's iteration, damped."""
    size = space.size

    def margin(at: Array) -> Array:
        return side.margin(space.values(at))

    if margin(np.zeros((1, size)))[0] > 0:
        return np.zeros((1, size))
    u, last, pace = u.copy(), np.zeros_like(u), np.ones((len(u), 1))
    moving, gaps = np.arange(len(u)), np.zeros(len(u))
    for _ in range(_MOST_STEPS):
        at = u[moving]
        around = at[:, None] + np.vstack([np.zeros(size), _NUDGE * np.eye(size)])
        heights = margin(around.reshape(-1, size)).reshape(len(at), -1)
        slope = (heights[:, 1:] - heights[:, :1]) / _NUDGE * ~held
        steepness = np.linalg.norm(slope, axis=1, keepdims=True) + 1e-100
        normal, gap = slope / steepness, heights[:, :1] / steepness
        along = (at * normal).sum(axis=1, keepdims=True) * normal - at * ~held
        turned = (along * last[moving]).sum(axis=1, keepdims=True) < 0
        pace[moving] = np.minimum(pace[moving] * np.where(turned, 0.4, 1.2), 1)
        move = pace[moving] * along / np.maximum(np.abs(along).max(axis=1, keepdims=True), 1)
        move -= np.clip(gap, -1, 1) * normal
        u[moving], last[moving], gaps[moving] = at + move, along, gap[:, 0]
        if not len(moving := moving[np.abs(move).max(axis=1) > _AT_REST]):
            break
    return u[np.abs(gaps) < 0.1]


def _merged(u: Array) -> Array:
    """The most likely point of each group of near ones."""
    tips: list[Array] = []
    for point in u[np.argsort(np.linalg.norm(u, axis=1))]:
        near = _SAME_REGION * max(float(np.linalg.norm(point)), 1)
        if all(np.linalg.norm(point - tip) > near for tip in tips):
            tips.append(point)
    return np.array(tips)
