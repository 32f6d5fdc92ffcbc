"""Where the next runs teach most.

Each criterion scores candidate points from the fields' joint law on them. A chosen or pending run
shrinks that law's covariance whatever its result will be, so the points of a batch complement
each other.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from riskfield.core.arrays import Array, Indices
from riskfield.risk.estimate import Estimate
from riskfield.risk.events import OutOfRange
from riskfield.risk.runs import Points
from riskfield.sampling.initial import SAME_POINT
from riskfield.surrogates.gp.kernels import squared_distances

_CANDIDATES = 300  # more gave no fewer runs
_CRASH_SHADOW = 0.3  # times D: the squared distance within which a failed run puts others off
_ENTROPY_REACH = 3.5  # in σ, or one more than the risk's own sigma


@dataclass
class _Doubt:
    """One response's law on the candidates, and how much of the risk's doubt each stands for."""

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
        column = self.covariance[point].copy()
        self.covariance -= np.outer(column, column / (self.variance + self.noise)[point])

    def gain(self) -> Array:
        """How much a run at each point shrinks the stakes' summed relative deviation."""
        rows, variance = np.flatnonzero(self.stake), self.variance
        explained = self.covariance[rows] ** 2 / (variance + self.noise) / variance[rows, None]
        left = self.stake[rows] * np.sqrt(variance / self._first)[rows]
        return left @ (1 - np.sqrt(np.maximum(1 - explained, 0)))


def _in_doubt(ways: Sequence[OutOfRange], x: Array) -> Array:
    """(ways, m)."""
    m = np.array([way.membership(x) for way in ways])
    return m * (1 - m) + 1e-100


def doubted_cases(estimate: Estimate, x: Array, stakes: Array, rng: np.random.Generator) -> Indices:
    """For each candidate, a case in proportion to the doubt there."""
    odds = np.zeros((len(estimate.problem.conditions), len(x)))
    if len(odds) == 1:
        return np.zeros(len(x), int)
    for event, stake in zip(estimate.events.values(), stakes, strict=True):
        if event.ways:
            doubt = _in_doubt(event.ways, x)
            np.add.at(
                odds, [int(way.case) for way in event.ways], stake * doubt / doubt.sum(axis=0)
            )
    return (odds / rng.exponential(size=odds.shape)).argmax(axis=0)


def _doubts(estimate: Estimate, x: Array, cases: Indices, stakes: Array) -> Iterator[_Doubt]:
    """A spec's stake goes to the ways that are in doubt, and from those to their models."""
    for (name, kinds), stake in zip(estimate.ways.items(), stakes, strict=True):
        ways = [way.at(cases) for way in kinds]
        shares: Array = np.ones((len(ways), len(x)))
        if len(worst := estimate.events[name].ways) > 1:
            shares = _in_doubt(ways, x)
            shares /= np.maximum(shares.sum(axis=0), _in_doubt(worst, x).max(axis=0))
        for way, share in zip(ways, shares, strict=True):
            for lead in way.leads(x):
                if lead.seen.is_known:
                    law = lead.seen.model.joint(lead.seen.inputs(x, cases), lead.levels)
                    own = share * lead.share
                    yield _Doubt(*law, stake * own * (own > 1e-3))


def uncertain(estimate: Estimate, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Sample points in proportion to the risk's doubt there, and each spec's stake (specs, m)."""
    sample = estimate.sample
    m = sample.memberships
    # Doubt about a spec does not matter where the part fails another one anyway.
    others = np.maximum(1 - (m.sum(axis=0) - m), 0) * sample.weights
    if estimate.crash_region is not None and len(estimate.problem.conditions) == 1:
        x = estimate.space.values(sample.u)
        others *= 1 - estimate.crash_region.membership(x)
    # Faint memberships move the mean, and middling ones the interval. Both must settle.
    kinds = [others * m * (1 - m), others * (np.abs(m - 0.5) < 0.45), others * m]
    faint, middling, any_risk = (kind / (kind.sum() + 1e-300) for kind in kinds)
    stakes = faint + middling + 1e-3 * any_risk
    total = stakes.sum(axis=0) + 1e-12 * sample.weights + 1e-300
    rows = np.argsort(rng.exponential(size=len(total)) / total)[:count]
    return sample.u[rows], stakes[:, rows] * np.maximum(1 / total[rows], count)


def _entropy_peaks(estimate: Estimate, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Local maxima of the differential entropy, which is ln(scale) and a constant."""
    space, rough = estimate.space, estimate.rough(2).seen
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
    return u, np.ones((len(estimate.events), count))


@dataclass(frozen=True)
class Criterion:
    candidates: Callable[[Estimate, int, np.random.Generator], tuple[Array, Array]]
    score: Callable[[_Doubt], Array]


CRITERIA = {
    "risk": Criterion(uncertain, _Doubt.gain),
    "entropy": Criterion(_entropy_peaks, lambda doubt: doubt.variance),
    # 1/U, where U is the distance to the limit in deviations (Echard, Gayton and Lemaire, 2011).
    "u": Criterion(uncertain, lambda doubt: np.sqrt(doubt.variance / (doubt.margin**2 + 1e-300))),
}


def welcome(estimate: Estimate, points: Points, taken: Points) -> Array:
    """From 1 down to 0, where a point repeats a run or the simulator is likely to fail."""
    space, runs = estimate.problem.simulated, estimate.runs
    u = points.apart(space)
    share = 1.0 * (squared_distances(u, taken.apart(space)).min(axis=1) > SAME_POINT)
    if runs.failed.any():
        nearest = squared_distances(u, runs.points[runs.failed].apart(space)).min(axis=1)
        share *= -np.expm1(-nearest / (_CRASH_SHADOW * space.size))
    if estimate.crash_region is not None:
        share *= (
            1 - estimate.crash_region.at(points.cases).membership(estimate.lens.sees(points.x))
        ) ** 4 + 1e-9
    return share


def refining_points(
    estimate: Estimate, pending: Points, count: int, criterion: str, rng: np.random.Generator
) -> Points:
    """The best points to run next, given that the pending ones will be run."""
    space, rule = estimate.problem.simulated, CRITERIA[criterion]
    u, stakes = rule.candidates(estimate, max(_CANDIDATES, 2 * count), rng)
    x, pending = estimate.space.values(u), pending[pending.cases >= 0]
    candidates = Points(x[:, : space.size], doubted_cases(estimate, x, stakes, rng))
    x, cases = np.vstack([x, estimate.lens.sees(pending.x)]), (candidates + pending).cases
    doubts = list(_doubts(estimate, x, cases, np.pad(stakes, ((0, 0), (0, len(pending))))))
    u, allowed = (
        candidates.apart(space),
        welcome(estimate, candidates, estimate.runs.points + pending),
    )
    chosen, observed = [], list(range(len(u), len(x)))
    for _ in range(count):
        for doubt in doubts:
            for point in observed:
                doubt.observe(point)
        score = sum((rule.score(doubt) for doubt in doubts), np.zeros(len(x)))
        chosen.append(int(np.argmax((score[: len(u)] + 1e-200) * allowed)))
        allowed *= ((u - u[chosen[-1]]) ** 2).sum(axis=1) > SAME_POINT
        observed = chosen[-1:]
    return candidates[chosen]
