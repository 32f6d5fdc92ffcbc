"""Audit runs towards each design point, where an answer would otherwise rest on a trend alone."""

from functools import partial

import numpy as np
from scipy.special import ndtr, ndtri

from riskfield.core.arrays import Array, Indices
from riskfield.core.linalg import squared_distances
from riskfield.core.streams import Stream
from riskfield.fitting.runs import Points
from riskfield.learning.acquisition import feasibility_weight
from riskfield.risk.design_points import design_points, unit
from riskfield.risk.estimate import Estimate
from riskfield.risk.events import AnyOf, LimitState
from riskfield.risk.worst_cases import nearest_failures

_PAST = 0.3  # in σ: beyond the distance at which one limit would hold the allowed risk
_JUST_NEARER = 0.02  # in σ
_SCANNED = 900
_SCANNED_FAILURES, _TRIED, _SURELY = 2048, 20, 0.99
_STEPS, _NUDGE = 6, 0.05
_ASIDE = 0.7  # of the distance, in a random direction: other factors may matter at another case
_ON_LIMIT, _SAME_FACE = 0.2, 0.7  # in σ; the cosine between two normals
_SETTLED = 0.5  # in σ, from a design point to the next step of its search
_FACE_SHARE = 0.05  # of the risk at stake
_LOOKED = 0.5  # share of the way to a case's failing part that a run must have gone


def towards_limits(estimate: Estimate, allowed: float, pending: Points) -> Points:
    """The points still to run, so that some run has gone far enough towards each limit.

    Far enough is about the reliability index of the `allowed` risk, in σ from the median part.
    """
    distance, runs = max(1.0, -ndtri(allowed)), estimate.runs
    taken, required = runs.points[~runs.failed] + pending, pending[:0]
    for side in (side for event in estimate.system.events.values() for side in event.sides()):
        u = (distance + _PAST) * _inverse_point(estimate, side, distance)
        point = _points(estimate, u[None], np.array([side.case]))
        along, length = _progress(estimate, point, taken + required)
        if (
            along[0] < length[0] - 2 * _PAST
            and feasibility_weight(estimate, point, runs.points)[0] > 0.5
        ):
            required += point
    return required


def proving_failure(estimate: Estimate, allowed: float, pending: Points) -> Points:
    """A part that likely fails, so near the median part that the risk is then above `allowed`.

    There is none if no such part is known. While runs are `pending` there is none either.
    """
    sample, distance = estimate.sample, -ndtri(allowed) - _JUST_NEARER
    event = list(estimate.system.events.values())[(sample.memberships @ sample.weights).argmax()]
    for side in event.sides() if distance > 0 and not pending else ():
        u = distance * _inverse_point(estimate, side, distance)[None]
        if side.membership(estimate.space.values(u))[0] > 0.5:
            point = _points(estimate, u, np.array([side.case]))
            return point[feasibility_weight(estimate, point, estimate.runs.points) > 0.5]
    return pending[:0]


def surely_failing(estimate: Estimate, pending: Points) -> Points:
    """The likeliest part that the surrogates are sure fails, if there is one that can be run.

    It is needed since the usual runs fall on a limit that is well known, and none need ever cross
    it.
    """
    subspace = estimate.system.subspace
    u = estimate.sample.head(_SCANNED_FAILURES).u[:, : subspace.settable.size]
    states = [state for event in estimate.system.events.values() for state in event.states]
    memberships = np.array([state.membership(subspace.noiseless(u)) for state in states])
    cases = np.array([state.case for state in states])[memberships.argmax(axis=0)]
    rows = np.flatnonzero(memberships.max(axis=0) > _SURELY)
    rows = rows[np.argsort(np.linalg.norm(u[rows], axis=1))][:_TRIED]
    if not len(rows):
        return pending[:0]
    points = _points(estimate, u[rows], cases[rows])
    return points[feasibility_weight(estimate, points, estimate.runs.points + pending) > 0.5][:1]


def on_unlocated_limits(estimate: Estimate, at_stake: float, pending: Points) -> Points:
    """A point to run at each design point that a failing run lies beyond, and no run lies near.

    Between a run that fails and those that pass, a second failure mode may begin anywhere, and the
    surrogate's smooth guess at it is surer than the runs allow. A design point is skipped if its
    risk is small beside `at_stake`, the risk that would overturn the answer.
    """
    runs, required = estimate.runs.near, pending[:0]
    taken, is_missed = runs.points[~runs.failed] + pending, estimate.tally.missed.any()
    for event in estimate.system.events.values() if is_missed else ():
        for side in filter(partial(_has_faces, estimate), event.sides()):
            u = _unlocated(estimate, side, taken[taken.cases == side.case], at_stake)
            required += _points(estimate, u, np.full(len(u), side.case))
    return (
        required[feasibility_weight(estimate, required, taken) > 0.5] if len(required) else required
    )


def _has_faces(estimate: Estimate, side: LimitState) -> bool:
    """Whether runs can locate the boundary of the limit state `side`.

    They can if its surrogates are all regressions, and the simulator is given every factor.
    """
    facts = [model.surrogate.diagnostics for model in side.quantity.modelled]
    return bool(facts) and all(fact.validation for fact in facts) and not estimate.problem.withheld


def _unlocated(estimate: Estimate, side: LimitState, taken: Points, at_stake: float) -> Array:
    """The design points of one limit, `side`, that lie short of a failing run and near no run.

    They are rows in standard normal space, found by searches from the `taken` runs that lie beyond
    the limit. A run counts as near if it is on the limit, and within about 1σ in each coordinate. A
    search gives none if it has not settled, if it ends at a run, or if its risk is small beside
    `at_stake`.
    """
    space, subspace = estimate.space, estimate.system.subspace
    size = subspace.settable.size
    if not len(u := space.normal(subspace.project(taken.x))):
        return u
    margin, noise = partial(side.normal_margin, space), np.arange(space.size) >= size
    at_runs = design_points(margin, u, steps=1, nudge=_NUDGE, held=noise)
    beyond = (at_runs.normals * u).sum(axis=1) - at_runs.distances
    if not (beyond > 0).any():
        return u[:0]
    ends = design_points(margin, u[beyond > 0], steps=_STEPS, nudge=_NUDGE, held=noise)
    places, normals = u[np.abs(beyond) < _ON_LIMIT], at_runs.normals[np.abs(beyond) < _ON_LIMIT]
    known = len(places)
    is_settled = np.linalg.norm(ends.u - ends.distances[:, None] * ends.normals, axis=1) < _SETTLED
    is_new = squared_distances(ends.u, u).min(axis=1) > _ON_LIMIT**2
    for row in filter(lambda row: is_settled[row] and is_new[row], np.argsort(ends.distances)):
        is_near = np.linalg.norm(places - ends.u[row], axis=1) < np.sqrt(size) + _ON_LIMIT
        is_located = (is_near & (normals @ ends.normals[row] > _SAME_FACE)).any()
        if not is_located and _FACE_SHARE * at_stake < ndtr(-ends.distances[row]) < 0.5:
            places = np.vstack([places, ends.u[row]])
            normals = np.vstack([normals, ends.normals[row]])
    return places[known:]


def at_other_cases(estimate: Estimate, at_stake: float, pending: Points) -> Points:
    """A run towards failure at each operating condition that has had none.

    The worst condition for the nominal part need not be the worst in the tail.
    """
    count, runs = len(estimate.problem.conditions), estimate.runs
    sides = [
        side
        for states in estimate.system.thinned(2).limit_states.values()
        for side in AnyOf(states).sides()
    ]
    if count == 1 or not sides:
        return pending[:0]
    nearest = [nearest_failures(side, count, estimate.space) for side in sides]
    directions, distances = (np.array(part) for part in zip(*nearest, strict=True))
    subspace = estimate.system.subspace
    cases, size = np.arange(count), subspace.settable.size
    u = max(1.0, -ndtri(at_stake)) * directions[distances.argmin(axis=0), cases, :size]
    along, length = _progress(estimate, _points(estimate, u, cases), runs.points + pending)
    # The step aside must keep the progress in the factors that the simulator gets.
    is_simulated = subspace.lift(np.eye(size))[:, : estimate.problem.simulated.size].any(axis=1)
    u *= is_simulated
    aside = Stream.OTHER_CASES.rng(estimate.seed).standard_normal(u.shape) * is_simulated
    aside -= u * ((aside * u).sum(axis=1) / ((u**2).sum(axis=1) + 1e-100))[:, None]
    aside *= (np.linalg.norm(u, axis=1) / (np.linalg.norm(aside, axis=1) + 1e-6))[:, None]
    points = _points(estimate, u + _ASIDE * aside, cases)
    required = (along < _LOOKED * length) & (
        feasibility_weight(estimate, points, runs.points + pending) > 0.5
    )
    order = np.argsort(distances.min(axis=0))
    return points[order[required[order]]]


def _points(estimate: Estimate, u: Array, cases: Indices) -> Points:
    problem = estimate.problem
    return Points(
        problem.space.values(estimate.system.subspace.lift(u))[:, : problem.simulated.size], cases
    )


def _progress(estimate: Estimate, aims: Points, taken: Points) -> tuple[Array, Array]:
    """How far any `taken` run has gone towards each point in `aims`, and how far that point is.

    Both are in σ from the median part. Only runs at the point's own case count.
    """
    space = estimate.problem.simulated
    u = space.normal(aims.x)
    length = np.linalg.norm(u, axis=1)
    along = u @ space.normal(taken.x).T / (length[:, None] + 1e-100)
    return np.where(aims.cases[:, None] == taken.cases, along, -np.inf).max(axis=1), length


def _inverse_point(estimate: Estimate, side: LimitState, distance: float) -> Array:
    """The direction in which a part at this distance comes nearest to the limit (inverse FORM)."""
    space, size = estimate.space, estimate.system.subspace.settable.size
    margin, noise = partial(side.normal_margin, space), np.arange(space.size) >= size
    drawn = Stream.DESIGN_POINT.rng(estimate.seed).standard_normal((_SCANNED, space.size))
    scan = distance * unit(drawn * ~noise)
    start = scan[[margin(scan).argmax()]]
    ends = design_points(
        margin, start, steps=_STEPS, nudge=_NUDGE, radius=distance, inertia=0.3, held=noise
    )
    both = np.vstack([ends.u, start])
    return unit(both[margin(both).argmax()])
