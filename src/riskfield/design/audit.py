"""Before a stop: runs where the model says safe and no run has looked.

A failure mode that the model has missed is imagined as a half-space of standard normal space, just
near enough to matter. A run that passes inside one rules it out. Each audit run is the point that
would rule out most of the remaining suspects, weighted by the risk that they would add.
"""

import numpy as np
from scipy.special import ndtri

from riskfield.arrays import Array
from riskfield.design.criteria import welcome
from riskfield.design.stopping import Goal
from riskfield.risk.estimate import Estimate
from riskfield.risk.events import OutOfRange

_MATTERS = 0.2  # share of the risk that a hidden mode must add to be worth finding
_SUSPECTS = 900
_PROBES = 1200
_PAST = 0.8  # in σ: how far beyond the suspects one factor may go. Simulators break further out.
_RADII = (1.0, 1.15, 1.35, 1.6)  # of the probes, in units of that distance
_WORTH_A_RUN = 0.004  # share of the suspects' weight
_FEWEST = 2
_LEAD_PAST = 0.3  # in σ: beyond the distance at which one limit would hold the allowed risk
_LEAD_STEPS = 4


def audit_size(factors: int, *, passing: bool) -> int:
    """The most audit runs that a stop needs, if none surprises. A pass has most to lose."""
    return min(5 * factors + 2, 32) if passing else min(2 * factors + 2, 12)


def _directions(count: int, size: int, rng: np.random.Generator) -> Array:
    """Unit vectors on one, two, four or all factors: real failure modes often involve few."""
    ranks = rng.random((count, size)).argsort(axis=1)
    active = ranks < rng.choice([1, 2, 4, size], size=(count, 1))
    vectors = rng.standard_normal((count, size)) * active
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def audit_points(
    estimate: Estimate,
    goal: Goal,
    audited: Array,
    pending: Array,
    count: int,
    rng: np.random.Generator,
) -> Array:
    """Up to `count` points that the audit still owes, given the points of its runs so far."""
    space, runs = estimate.problem.space, estimate.runs
    at_stake, passing = goal.at_stake(estimate), goal.passes(estimate)
    distance = max(1.0, -ndtri(_MATTERS * at_stake))
    # Audit runs count if they were far enough out for today's answer, and were no surprise.
    far = np.linalg.norm(space.normal(audited), axis=1) > distance - _PAST
    done = int(np.count_nonzero(far & (estimate.membership(audited) < 0.5)))
    normals = _directions(_SUSPECTS, space.size, rng)
    if passing and len(leads := _leads(estimate, at_stake, normals, pending)):
        return leads[:count]
    owed = min(count, audit_size(space.size, passing=passing) - done)
    if owed <= 0:
        return audited[:0]
    weight = 1 - estimate.membership(space.values(normals * (distance + 1 / distance)))
    passed = runs.x[~runs.failed & ~runs.out_of_spec(estimate.problem.specs)]
    least = _WORTH_A_RUN * weight.sum()
    weight *= ~(space.normal(np.vstack([passed, pending])) @ normals.T > distance).any(axis=0)

    reach = distance + _PAST
    radii = rng.choice([distance + _PAST / 2, *(reach * np.array(_RADII))], size=(_PROBES, 1))
    probes = np.clip(_directions(_PROBES, space.size, rng) * radii, -reach, reach)
    x = space.values(probes)
    appeal = (1 - estimate.membership(x)) * welcome(estimate, probes, np.vstack([runs.x, pending]))
    covers = probes @ normals.T > distance
    chosen: list[int] = []
    while len(chosen) < owed:
        gain = appeal * (covers @ weight + 1e-6 * least)
        best = int(gain.argmax())
        if appeal[best] < 0.01 or (gain[best] <= least and done + len(chosen) >= _FEWEST):
            break
        chosen.append(best)
        weight *= ~covers[best]
        appeal *= ((probes - probes[best]) ** 2).sum(axis=1) > 0.1
    return x[chosen]


def _leads(estimate: Estimate, allowed: float, directions: Array, pending: Array) -> Array:
    """A pass must not rest on a trend alone: some run must go far enough towards each limit."""
    space, runs = estimate.problem.space, estimate.runs
    distance = max(1.0, -ndtri(allowed))
    taken, leads = np.vstack([runs.x[~runs.failed], pending]), list[Array]()
    for side in (side for event in estimate.events.values() for side in event.sides()):
        direction = _steepest(estimate, side, directions, distance)
        u = direction[None] * (distance + _LEAD_PAST)
        reached = space.normal(np.vstack([taken, *leads])) @ direction > distance - _LEAD_PAST
        if not reached.any() and welcome(estimate, u, runs.x)[0] > 0.5:
            leads.append(space.values(u))
    return np.vstack([pending[:0], *leads])


def _steepest(estimate: Estimate, side: OutOfRange, directions: Array, distance: float) -> Array:
    """The direction in which a part at this distance comes nearest to the limit."""
    space = estimate.problem.space

    def excess(towards: Array) -> Array:
        return side.excess(estimate.padded(space.values(distance * towards)))

    best = directions[excess(directions).argmax()]
    for _ in range(_LEAD_STEPS):
        slope = excess(best + 0.01 * np.eye(space.size)) - excess(best[None])
        moved = best + np.outer([0, 0.3, 1, 10], slope / (np.linalg.norm(slope) + 1e-300))
        moved /= np.linalg.norm(moved, axis=1, keepdims=True) + 1e-300
        best = moved[excess(moved).argmax()]
    return best
