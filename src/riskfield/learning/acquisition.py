"""Acquisition functions: where the next runs teach most.

Each scores candidate points from the surrogates' joint normal distribution there. A chosen or
pending run shrinks the covariance whatever its result will be, so the points of a batch complement
each other (the kriging believer of Ginsbourger and others, 2010).
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from riskfield.core.arrays import Array, Indices
from riskfield.core.linalg import squared_distances
from riskfield.fitting.runs import Points
from riskfield.learning.initial import SAME_POINT
from riskfield.risk.estimate import Estimate
from riskfield.risk.events import LimitState

_CANDIDATES = 300  # more gave no fewer runs
_CRASH_SHADOW = 0.3  # times D: the squared distance within which a failed run puts others off
_ENTROPY_REACH = 3.5  # in σ, or one more than the risk's own sigma


@dataclass
class _JointNormal:
    """One response's joint normal posterior at the points that are candidates for the next run.

    `margin` is the mean's distance from the limit, and `noise` a run's noise variance. `stake` is
    each candidate's share of the uncertainty of the risk.
    """

    margin: Array
    covariance: Array
    noise: Array
    stake: Array

    def __post_init__(self) -> None:
        self._first = np.maximum(self.covariance.diagonal(), 1e-300)

    @property
    def variance(self) -> Array:
        return np.maximum(self.covariance.diagonal(), 1e-9 * self._first)

    def observe(self, point: int) -> None:
        """Shrink the covariance, in place, as a run at the candidate of index `point` would."""
        column = self.covariance[point].copy()
        self.covariance -= np.outer(column, column / (self.variance + self.noise)[point])

    def gain(self) -> Array:
        """For each candidate, how much a run there would shrink the standard deviations at all.

        Each candidate counts by its share of the risk's uncertainty. A run at j leaves √(1 − ρ²) of
        the deviation at i, where ρ is their correlation: a stepwise uncertainty reduction.
        """
        rows, variance = np.flatnonzero(self.stake), self.variance
        explained = self.covariance[rows] ** 2 / (variance + self.noise) / variance[rows, None]
        left = self.stake[rows] * np.sqrt(variance / self._first)[rows]
        return left @ (1 - np.sqrt(np.maximum(1 - explained, 0)))


def _indicator_variances(states: Sequence[LimitState], x: Array) -> Array:
    """The variance p(1 − p) of failing: a row for each limit state, and a column for each point.

    p is the probability that the point, a row of x, is in that limit state.
    """
    m = np.array([state.membership(x) for state in states])
    return m * (1 - m) + 1e-100


def uncertain_cases(
    estimate: Estimate, x: Array, stakes: Array, rng: np.random.Generator
) -> Indices:
    """For each point x, the index of a case, drawn in proportion to how uncertain failure is there.

    `stakes` has a row for each spec: how much of that spec's uncertainty each point stands for.
    """
    odds = np.zeros((len(estimate.problem.conditions), len(x)))
    if len(odds) == 1:
        return np.zeros(len(x), int)
    for event, stake in zip(estimate.system.events.values(), stakes, strict=True):
        if event.states:
            variances = _indicator_variances(event.states, x)
            np.add.at(
                odds,
                [int(state.case) for state in event.states],
                stake * variances / variances.sum(axis=0),
            )
    return (odds / rng.exponential(size=odds.shape)).argmax(axis=0)


def _joint_normals(
    estimate: Estimate, x: Array, cases: Indices, stakes: Array
) -> Iterator[_JointNormal]:
    """The joint posterior of each surrogate at the points x, each point at its entry of `cases`.

    `stakes` has a row for each spec: how much of that spec's uncertainty each point stands for. It
    is shared out among the surrogates that the spec depends on.
    """
    for (name, kinds), stake in zip(estimate.system.limit_states.items(), stakes, strict=True):
        states = [state.at(cases) for state in kinds]
        shares: Array = np.ones((len(states), len(x)))
        if len(worst := estimate.system.events[name].states) > 1:
            shares = _indicator_variances(states, x)
            shares /= np.maximum(shares.sum(axis=0), _indicator_variances(worst, x).max(axis=0))
        for state, share in zip(states, shares, strict=True):
            for source in state.sources(x):
                if (response := source.response).varies:
                    normal = response.surrogate.joint(response.inputs(x, cases), source.levels)
                    weight = share * source.share
                    yield _JointNormal(*normal, stake * weight * (weight > 1e-3))
    for _, formula in estimate.system.evidence.observed if estimate.system.evidence else ():
        for source in formula.sources(x, cases, np.zeros(len(x))):
            if (response := source.response).varies:
                normal = response.surrogate.joint(response.inputs(x, cases), source.levels)
                yield _JointNormal(*normal, stakes.sum(axis=0) * source.share)


def uncertain_points(
    estimate: Estimate, count: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """`count` points in standard normal space, drawn where failure is likely and uncertain.

    With them come weights, in a row for each spec: how much of that spec's uncertainty each point
    stands for.
    """
    sample = estimate.sample
    m = sample.memberships
    # Uncertainty about a spec does not matter where the part fails another one anyway.
    others = np.maximum(1 - (m.sum(axis=0) - m), 0) * sample.weights
    if estimate.gaps.crash_region is not None and len(estimate.problem.conditions) == 1:
        x = estimate.space.values(sample.u)
        others *= 1 - estimate.gaps.crash_region.membership(x)
    # Faint memberships move the mean, and middling ones the interval. Both must settle.
    kinds = [others * m * (1 - m), others * (np.abs(m - 0.5) < 0.45), others * m]
    faint, middling, any_risk = (kind / (kind.sum() + 1e-300) for kind in kinds)
    stakes = faint + middling + 1e-3 * any_risk
    total = stakes.sum(axis=0) + 1e-12 * sample.weights + 1e-300
    rows = np.argsort(rng.exponential(size=len(total)) / total)[:count]
    return sample.u[rows], stakes[:, rows] * np.maximum(1 / total[rows], count)


def _entropy_peaks(estimate: Estimate, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """`count` points in standard normal space at local maxima of the predictions' entropy.

    With them comes a weight of 1 for each spec and point.
    """
    space, rough = estimate.space, estimate.thinned(2).system.quantities
    models = [seen for roles in rough.values() for seen in roles.values()]
    reach = max(_ENTROPY_REACH, 1 - ndtri(estimate.risk.mean()))

    def entropy(u: Array) -> Array:
        x, t = space.values(u), np.ones(len(u))
        widths = [(m.quantiles(x, 0, t) - m.quantiles(x, 0, -t)).mean(axis=0) for m in models]
        return np.log(np.array(widths) + 1e-300).sum(axis=0)

    u = np.clip(rng.normal(0, reach / 2, (count, space.size)), -reach, reach)
    height = entropy(u)
    for step in np.geomspace(1, 0.03, 12):
        moved = np.clip(u + step * rng.standard_normal(u.shape), -reach, reach)
        reached = entropy(moved)
        u, height = np.where((reached > height)[:, None], moved, u), np.maximum(height, reached)
    return u, np.ones((len(estimate.system.events), count))


@dataclass(frozen=True)
class Criterion:
    """An acquisition function: a way to draw candidates for the next run, and one to score them.

    `candidates` gives the points, and each spec's weight at them. The highest `score` is the best.
    """

    candidates: Callable[[Estimate, int, np.random.Generator], tuple[Array, Array]]
    score: Callable[[_JointNormal], Array]


CRITERIA = {
    "risk": Criterion(uncertain_points, _JointNormal.gain),
    "entropy": Criterion(_entropy_peaks, lambda normal: normal.variance),
    # 1/U, where U is the distance to the limit in deviations (Echard, Gayton and Lemaire, 2011).
    "u": Criterion(
        uncertain_points,
        lambda normal: np.sqrt(normal.variance / (normal.margin**2 + 1e-300)),
    ),
}


def feasibility_weight(estimate: Estimate, points: Points, taken: Points) -> Array:
    """A weight for each point: 1, falling to 0 where it repeats a run or is likely to crash."""
    space, runs = estimate.problem.simulated, estimate.runs
    u = points.apart(space)
    share = 1.0 * (squared_distances(u, taken.apart(space)).min(axis=1) > SAME_POINT)
    if runs.failed.any():
        nearest = squared_distances(u, runs.points[runs.failed].apart(space)).min(axis=1)
        share *= -np.expm1(-nearest / (_CRASH_SHADOW * space.size))
    if estimate.gaps.crash_region is not None:
        share *= (
            1
            - estimate.gaps.crash_region.at(points.cases).membership(
                estimate.system.subspace.project(points.x)
            )
        ) ** 4 + 1e-9
    return share


def best_points(
    estimate: Estimate, pending: Points, count: int, criterion: str, rng: np.random.Generator
) -> Points:
    """The best points to run next, given that the pending ones will be run."""
    u, stakes = CRITERIA[criterion].candidates(estimate, max(_CANDIDATES, 2 * count), rng)
    x = estimate.space.values(u)
    size, cases = estimate.problem.simulated.size, uncertain_cases(estimate, x, stakes, rng)
    return selected(estimate, Points(x[:, :size], cases), x, stakes, pending, count, criterion)


def selected(
    estimate: Estimate,
    candidates: Points,
    x: Array,
    stakes: Array,
    pending: Points,
    count: int,
    criterion: str,
) -> Points:
    """The best `count` of the candidates to run, chosen greedily by the named acquisition function.

    `x` holds the same candidates in the coordinates in which the risk is sampled. `stakes` has a
    row for each spec: how much of that spec's uncertainty each candidate stands for. The `pending`
    runs are taken as made.
    """
    space, rule, pending = (
        estimate.problem.simulated,
        CRITERIA[criterion],
        pending[pending.cases >= 0],
    )
    x, cases = (
        np.vstack([x, estimate.system.subspace.project(pending.x)]),
        (candidates + pending).cases,
    )
    normals = list(_joint_normals(estimate, x, cases, np.pad(stakes, ((0, 0), (0, len(pending))))))
    u, allowed = (
        candidates.apart(space),
        feasibility_weight(estimate, candidates, estimate.runs.points + pending),
    )
    chosen, observed = [], list(range(len(u), len(x)))
    for _ in range(count):
        for normal in normals:
            for point in observed:
                normal.observe(point)
        score = sum((rule.score(normal) for normal in normals), np.zeros(len(x)))
        chosen.append(int(np.argmax((score[: len(u)] + 1e-200) * allowed)))
        allowed *= ((u - u[chosen[-1]]) ** 2).sum(axis=1) > SAME_POINT
        observed = chosen[-1:]
    return candidates[chosen]
