"""Quasi-Monte Carlo on the surrogates, with importance sampling for rare events.

The proposal is a Gaussian mixture, which the cross-entropy method (Rubinstein, 1997) moves onto
each side of each event. The weights are normalised to sum to 1.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.stats import qmc

from riskfield.core.arrays import Array
from riskfield.problem.space import Space
from riskfield.risk.mixture import Mixture, effective_size
from riskfield.thresholds.risk import (
    LEAST_SAMPLING_ERROR,
    MOST_SAMPLING_ERROR,
    SAMPLING_ERROR_OF_ONE_SPEC,
    SAMPLING_TO_MODEL_ERROR,
)

_COMMON = 0.1  # above this risk plain sampling does as well
_PLAUSIBLE = 0.05  # memberships above this shape the 90% interval
_ELITE = 0.12  # share of the points that leads to the next stage
_MOST_STAGES = 12
_OUT_OF_REACH = 1e-20  # a search that has come this far has no failure to find
_TRIFLING = 1e-4  # of the largest risk: a smaller one need only be shown to be that small
_FAR_OFF = 6  # deviations of a margin, beyond the nearest of thousands of points
_FEW_SIDES = 2  # so few are searched in the order given
_SORTING_POINTS = 128
_FIRST_POINTS = 2**13
_BLOCKS = 32
_MOST_POINTS = 2**18
_MOST_NUMBERS = 2**23  # points × factors, which bounds memory


class Event(Protocol):
    """Something that may happen to a part, as a function of its factors x (m, D)."""

    def membership(self, x: Array) -> Array:
        """The probability (m,) that the event happens to each part."""

    def margin(self, x: Array) -> Array:
        """A smooth function (m,) that rises towards the event, and is above 0 inside it."""

    def sides(self) -> Sequence["Event"]:
        """The event split into one for each limit, so that each is searched for separately."""


@dataclass(frozen=True)
class Sample:
    """Weighted points in standard normal space, and each event's probability at each point."""

    u: Array  # (M, D)
    weights: Array  # (M,), summing to 1
    memberships: Array  # (events, M)

    @cached_property
    def joint(self) -> Array:
        """The union bound (M,) on the probability that any of the events happens at each point."""
        return np.minimum(self.memberships.sum(axis=0), 1)

    def head(self, count: int) -> "Sample":
        """The first `count` points, which are a sample too, being from one Sobol sequence."""
        weights = self.weights[:count]
        return Sample(self.u[:count], weights / weights.sum(), self.memberships[:, :count])

    def error(self, m: Array) -> float:
        """The standard error of the mean of m, from the scatter among the sample's blocks.

        Each block is a Sobol net, so this is less than the error of as many random points.
        """
        sums = (self.weights * (m - self.weights @ m)).reshape(_BLOCKS, -1).sum(axis=1)
        return float(sums.std(ddof=1) * np.sqrt(_BLOCKS))

    def shortfall(self, m: Array, finest: float) -> float:
        """How many times more points the mean of m needs for its sampling error to be small.

        Small is beside the surrogates' uncertainty, but need not be under `finest` of the mean.
        """
        mean = float(self.weights @ m)
        levels = [float(self.weights @ (m > alpha)) for alpha in (0.1, 0.9)]
        model = (levels[0] - levels[1]) / 2.56  # the deviation of a normal with these deciles
        allowed = max(
            finest * mean, min(SAMPLING_TO_MODEL_ERROR * model, MOST_SAMPLING_ERROR * mean), 1e-18
        )
        return (self.error(m) / allowed) ** 2


def draw_sample(
    events: Sequence[Event], space: Space, rng: np.random.Generator, draft: bool = False
) -> Sample:
    """An importance sample of `space` that is aimed at the events.

    It grows until its error is small beside the surrogates' uncertainty, unless it is a `draft`.
    """
    focuses = []
    largest = 0.0
    for side in _nearest_first([side for event in events for side in event.sides()], space):
        focuses.append(_focus(side, space, rng, max(_TRIFLING * largest, _OUT_OF_REACH)))
        largest = max(largest, focuses[-1][0])
    proposal = _pooled(focuses, space.size)
    sobol = qmc.Sobol(space.size + 1, rng=rng)
    batches: list[tuple[Array, Array, Array]] = []
    while True:
        u = proposal.draw(sobol, sobol.num_generated or _FIRST_POINTS)
        x = space.values(u)
        batches.append((u, proposal.weights(u), np.array([e.membership(x) for e in events]).T))
        u, weights, memberships = map(np.concatenate, zip(*batches, strict=True))
        sample = Sample(u, weights / weights.sum(), np.ascontiguousarray(memberships.T))
        risks = sample.memberships @ sample.weights
        notable = sample.memberships[risks >= _TRIFLING * risks.max()]
        shortfalls = [sample.shortfall(m, SAMPLING_ERROR_OF_ONE_SPEC) for m in notable]
        enough = max(sample.shortfall(sample.joint, LEAST_SAMPLING_ERROR), *shortfalls) <= 1
        if enough or draft or len(u) >= _MOST_POINTS or u.size > _MOST_NUMBERS / 2:
            return sample


def _nearest_first(sides: Sequence[Event], space: Space) -> Sequence[Event]:
    """The sides, sorted by how many standard deviations their margins lie below 0."""
    if len(sides) <= _FEW_SIDES:
        return sides
    x = space.values(np.random.default_rng(0).standard_normal((_SORTING_POINTS, space.size)))
    margins = np.array([side.margin(x) for side in sides])
    distances = -margins.mean(axis=1) / (margins.std(axis=1) + 1e-100)
    return [sides[index] for index in np.argsort(distances, kind="stable")]


def _pooled(focuses: Sequence[tuple[float, Mixture | None]], size: int) -> Mixture:
    """One proposal in `size` dimensions, from each event's rough risk and mixture.

    Its standard and wide components bound the importance weights.
    """
    standard = Mixture.standard(size)
    largest = max((risk for risk, _ in focuses), default=0) + 1e-300
    if all(focus is None for _, focus in focuses):
        return standard
    trifles = sum(risk < _TRIFLING * largest for risk, _ in focuses)  # they get one share in all
    shares = [0.2 / trifles if r < _TRIFLING * largest else 0.2 + r / largest for r, _ in focuses]
    parts = zip(shares, focuses, strict=True)
    focused = Mixture.blend([(share, focus or standard) for share, (_, focus) in parts])
    return Mixture.blend([(0.17, standard), (0.08, Mixture.wide(size)), (0.75, focused)])


def _focus(
    event: Event, space: Space, rng: np.random.Generator, least_risk: float
) -> tuple[float, Mixture | None]:
    """An event's rough risk, and a mixture that the cross-entropy method has moved onto it.

    The mixture is None if the event is common, or plainly rarer than `least_risk`.
    """
    size = space.size
    count = 2048 if size <= 12 else 4096 if size <= 60 else 8192
    sobol = qmc.Sobol(size + 1, rng=rng)
    broad = Mixture.blend([(1, Mixture.standard(size)), (3, Mixture.wide(size))])
    proposal = broad
    arrivals = 0
    for _ in range(_MOST_STAGES):
        u = proposal.draw(sobol, count)
        x = space.values(u)
        weights = proposal.weights(u)
        weights /= weights.sum()
        m = event.membership(x)
        risk = float(weights @ m)
        if risk > _COMMON:
            return risk, None
        goals = [weights * m * (m > 1e-12), weights * (m > 0.5)]
        beyond_reach = False
        if np.mean(m > _PLAUSIBLE) >= _ELITE:
            arrivals += 1
        else:
            margin = event.margin(x)
            if risk < least_risk > _OUT_OF_REACH and margin.max() < -_FAR_OFF * margin.std():
                return risk, None
            goals.append(weights * (margin >= np.quantile(margin, 1 - _ELITE)))
            beyond_reach = max(risk, goals[-1].sum()) < least_risk
        least = min(30 + 3 * size, count * _ELITE / 3)
        tempered = [_tempered(goal, least) for goal in goals if goal.any()]
        focus = Mixture.fitted(u, np.sum(tempered, axis=0), rng)
        settled = arrivals >= 2 and goals[0].any() and effective_size(goals[0]) > count / 16
        if settled or arrivals >= 5 or beyond_reach:
            break
        proposal = Mixture.blend([(0.3, broad), (0.7, focus)])
    return risk, focus


def _tempered(weights: Array, least: float) -> Array:
    """The weights, evened out until they are worth `least` points, and summing to 1."""
    weights = weights / weights.max()
    for _ in range(16):
        if effective_size(weights) >= min(least, np.count_nonzero(weights) / 2):
            break
        weights = weights**0.7
    return weights / weights.sum()


def outlooks(memberships: Array) -> Array:
    """Rows (3, M) of each point's failure probability, and whether it surely or possibly fails.

    The last two use the tolerances α = 0.95 and 0.05, and so give the ends of the 90% interval.
    """
    return np.array([memberships, memberships > 0.95, memberships > 0.05])
