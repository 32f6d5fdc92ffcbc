"""Before a stop: runs where the model says safe and no run has looked.

A failure mode that the model has missed is imagined as a half-space of standard normal space, just
near enough to matter. A run that passes inside one rules it out. Each audit run is the point that
would rule out most of the remaining suspects, weighted by the risk that they would add.
"""

import numpy as np
from scipy.special import ndtri

from riskfield.core.arrays import Array
from riskfield.risk.estimate import Estimate
from riskfield.risk.runs import Points
from riskfield.sampling.acquisition import welcome
from riskfield.sampling.batches import pattern_points
from riskfield.sampling.design_point_audit import at_other_cases, towards_limits
from riskfield.sampling.initial import in_turn
from riskfield.sampling.stopping import Goal

_MATTERS = 0.2  # share of the risk that a hidden mode must add to be worth finding
_SUSPECTS = 900
_PROBES = 1200
_PAST = 0.8  # in σ: how far beyond the suspects one factor may go. Simulators break further out.
_RADII = (1.0, 1.15, 1.35, 1.6)  # of the probes, in units of that distance
_WORTH_A_RUN = 0.004  # share of the suspects' weight
_FEWEST = 2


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
    audited: Points,
    pending: Points,
    count: int,
    rng: np.random.Generator,
) -> Points:
    """Up to `count` points that the audit still owes, given its runs so far."""
    if not estimate.responses or estimate.is_counted:
        return pending[:0]
    space, runs = estimate.problem.simulated, estimate.runs
    at_stake, passing = goal.at_stake(estimate), goal.passes(estimate)
    owed = towards_limits(estimate, at_stake, pending) if passing else pending[:0]
    if len(owed) < count:
        owed += at_other_cases(estimate, at_stake, pending + owed)
    if len(owed) >= count:
        return owed[:count]

    distance = max(1.0, -ndtri(_MATTERS * at_stake))
    if estimate.is_wide:
        return (owed + pattern_points(estimate, distance + _PAST, audited))[:count]
    # Audit runs count if they were far enough out for today's answer, and were no surprise.
    audited = audited[audited.cases >= 0]
    far = np.linalg.norm(space.normal(audited.x), axis=1) > distance - _PAST
    done = int(np.count_nonzero(far & (estimate.membership_at(audited) < 0.5)))
    # The runs that look at each of the other cases are the audit's too, and are not counted here.
    size = audit_size(space.size, passing=passing) + len(runs.cases) - 1
    if (wanted := min(count - len(owed), size - done)) <= 0:
        return owed
    normals = _directions(_SUSPECTS, space.size, rng)
    suspects = space.values(normals * (distance + 1 / distance))
    weight = 1 - estimate.membership(estimate.lens.sees(suspects))
    passed = (
        runs.points[~runs.failed & ~estimate.missed & (runs.points.cases >= 0)] + pending + owed
    )
    least = _WORTH_A_RUN * weight.sum()
    u = space.normal(passed.x)
    if estimate.problem.follows:  # a run of a far design vouches for nothing near this one
        u = u[np.linalg.norm(u, axis=1) < _RADII[-1] * (distance + _PAST)]
    weight *= ~(u @ normals.T > distance).any(axis=0)

    reach = distance + _PAST
    radii = rng.choice([distance + _PAST / 2, *(reach * np.array(_RADII))], size=(_PROBES, 1))
    probes = np.clip(_directions(_PROBES, space.size, rng) * radii, -reach, reach)
    x = space.values(probes)
    probes[:, space.discrete] = space.normal(x)[:, space.discrete]
    turn = in_turn(runs.cases)
    points = Points(x, np.full(len(x), turn[done % len(turn)]))
    appeal = 1 - estimate.membership(estimate.lens.sees(x))
    appeal *= welcome(estimate, points, runs.points + pending)
    covers = probes @ normals.T > distance
    chosen: list[int] = []
    while len(chosen) < wanted:
        gain = appeal * (covers @ weight + 1e-6 * least)
        best = int(gain.argmax())
        if appeal[best] < 0.01 or (gain[best] <= least and done + len(chosen) >= _FEWEST):
            break
        chosen.append(best)
        weight *= ~covers[best]
        appeal *= ((probes - probes[best]) ** 2).sum(axis=1) > 0.1
    return owed + Points(x[chosen], turn[(done + np.arange(len(chosen))) % len(turn)])
