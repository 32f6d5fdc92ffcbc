"""The short audit of an estimate: a few runs where the surrogates say safe, and no run has looked.

It promises no assurance. A pass has the audit of `ladder` instead.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from riskfield.core.arrays import Array
from riskfield.core.streams import Stream
from riskfield.fitting.runs import Points
from riskfield.learning.acquisition import feasibility_weight
from riskfield.learning.initial import in_turn
from riskfield.risk.estimate import Estimate

_MATTERS = 0.2  # share of the risk that a hidden mode must add to be worth finding
_HALF_SPACES = 900
_PROBES = 1200
_PAST = 0.8  # in σ: how far beyond the modes one factor may go. Simulators break further out.
_RADII = (1.0, 1.15, 1.35, 1.6)  # of the probes, in units of that distance
_WORTH_A_RUN = 0.004  # share of the half-spaces' weight
_FEWEST, _MOST = 2, 12  # runs
_PATTERNS = 6  # each sets a sixth of the factors far out, and is run with both signs
_ALIKE = 0.8  # share of a pattern that an earlier run must reach


@dataclass(frozen=True)
class AuditRequest:
    """The risk of the failure modes that a short audit must look for, and its runs so far."""

    at_stake: float  # the risk that a hidden failure mode would have to rival
    audited: Points
    pending: Points

    @property
    def distance(self) -> float:
        """The reliability index of a hidden failure mode that is just large enough to matter."""
        return max(1.0, -ndtri(_MATTERS * self.at_stake))


def _directions(count: int, size: int, rng: np.random.Generator) -> Array:
    """Unit vectors on one, two, four or all factors: real failure modes often involve few."""
    ranks = rng.random((count, size)).argsort(axis=1)
    active = ranks < rng.choice([1, 2, 4, size], size=(count, 1))
    vectors = rng.standard_normal((count, size)) * active
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def half_space_points(
    estimate: Estimate, request: AuditRequest, rng: np.random.Generator
) -> Points:
    """A few points to run, which would rule out the most linear failure modes that are left.

    The modes are random half-spaces of a risk just large enough to matter. One is left if no
    passing run lies in it, and the surrogates do not predict it.
    """
    space, runs, distance = estimate.problem.simulated, estimate.runs, request.distance
    audited, pending = request.audited, request.pending
    # Audit runs count if they were far enough out for today's answer, and were no surprise.
    audited = audited[audited.cases >= 0]
    far = np.linalg.norm(space.normal(audited.x), axis=1) > distance - _PAST
    done = int(np.count_nonzero(far & (estimate.system.membership_at(audited) < 0.5)))
    # The runs that look at each of the other cases are the audit's too, and are not counted here.
    size = min(2 * space.size + 2, _MOST) + len(runs.cases) - 1
    if (wanted := size - done) <= 0:
        return pending[:0]
    normals = _directions(_HALF_SPACES, space.size, rng)
    typical = space.values(normals * (distance + 1 / distance))
    weight = 1 - estimate.system.membership(estimate.system.subspace.project(typical))
    passed = runs.points[~runs.failed & ~estimate.tally.missed & (runs.points.cases >= 0)] + pending
    least = _WORTH_A_RUN * weight.sum()
    u = space.normal(passed.x)
    if estimate.problem.follows:  # a run of a far design rules out nothing near this one
        u = u[np.linalg.norm(u, axis=1) < _RADII[-1] * (distance + _PAST)]
    weight *= ~(u @ normals.T > distance).any(axis=0)

    reach = distance + _PAST
    radii = rng.choice([distance + _PAST / 2, *(reach * np.array(_RADII))], size=(_PROBES, 1))
    probes = np.clip(_directions(_PROBES, space.size, rng) * radii, -reach, reach)
    x = space.values(probes)
    probes[:, space.discrete] = space.normal(x)[:, space.discrete]
    turn = in_turn(runs.cases)
    points = Points(x, np.full(len(x), turn[done % len(turn)]))
    appeal = 1 - estimate.system.membership(estimate.system.subspace.project(x))
    appeal *= feasibility_weight(estimate, points, runs.points + pending)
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
    return Points(x[chosen], turn[(done + np.arange(len(chosen))) % len(turn)])


def pattern_points(estimate: Estimate, request: AuditRequest) -> Points:
    """The runs still needed so that every factor has been far out on both sides."""
    reach, audited = request.distance + _PAST, request.audited
    space, rng = estimate.problem.simulated, Stream.PATTERNS.rng(estimate.seed)
    groups, signs = rng.permutation(space.size) % _PATTERNS, rng.choice([-1, 1], space.size)
    patterns = reach * signs * (groups == np.arange(_PATTERNS)[:, None])
    x = space.values(np.vstack([patterns, -patterns]))
    u = space.normal(x)
    reached = (space.normal(audited.x) @ u.T).max(axis=0, initial=0) / (u**2).sum(axis=1)
    worst = [int(state.case) for event in estimate.system.events.values() for state in event.states]
    return Points(x, np.resize(worst or [0], len(x)))[reached < _ALIKE]
