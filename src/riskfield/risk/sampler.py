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

from riskfield.core.arrays import Array, Indices
from riskfield.problem.space import Space
from riskfield.risk.mixture import Mixture, effective_size
from riskfield.surrogates.subset import systematic_sample
from riskfield.thresholds.learning import PRECISION
from riskfield.thresholds.risk import (
    LEAST_SAMPLING_ERROR,
    MOST_SAMPLING_ERROR,
    SAMPLING_ERROR_OF_ONE_SPEC,
    SAMPLING_TO_MODEL_ERROR,
    SAMPLING_TO_PRECISION,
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
    """Something that may happen to a part, such as missing a spec. Each row of x is a part."""

    def membership(self, x: Array) -> Array:
        """The probability that the event happens to each part, a row of x."""

    def margin(self, x: Array) -> Array:
        """For each part, a smooth number that rises towards the event, and is above 0 in it."""

    def sides(self) -> Sequence["Event"]:
        """The event split into one for each lower or upper limit, to be sampled separately."""


def least_margin(margins: Sequence[Array]) -> Array:
    """The margin of several events together: the least of theirs, each in its own deviations."""
    return np.min([margin / (margin.std() + 1e-300) for margin in margins], axis=0)


@dataclass(frozen=True)
class _Both:
    """The event that two others happen together."""

    first: Event
    second: Event

    def membership(self, x: Array) -> Array:
        return self.first.membership(x) * self.second.membership(x)

    def margin(self, x: Array) -> Array:
        return least_margin([self.first.margin(x), self.second.margin(x)])

    def sides(self) -> Sequence[Event]:
        return [self]


@dataclass(frozen=True)
class Sample:
    """Weighted points in standard normal space, and each event's probability at each point."""

    u: Array  # (M, D)
    weights: Array  # (M,), summing to 1
    memberships: Array  # (events, M)
    chance: float = 1.0  # the mean likelihood of the evidence, if the weights are given that

    @cached_property
    def joint(self) -> Array:
        """The probability that any event happens at each point, by the union bound."""
        return np.minimum(self.memberships.sum(axis=0), 1)

    def head(self, count: int) -> "Sample":
        """The first `count` points, which are a sample too, being from one Sobol sequence."""
        weights = self.weights[:count]
        memberships = self.memberships[:, :count]
        return Sample(self.u[:count], weights / weights.sum(), memberships, self.chance)

    def error(self, m: Array) -> float:
        """The standard error of the weighted mean of `m`, which holds a value for each point.

        It comes from the differences among equal blocks of the sample. Each block is a Sobol net,
        so this is less than the error of as many random points.
        """
        sums = (self.weights * (m - self.weights @ m)).reshape(_BLOCKS, -1).sum(axis=1)
        return float(sums.std(ddof=1) * np.sqrt(_BLOCKS))

    def shortfall(self, m: Array, finest: float) -> float:
        """How many times more points the sample needs to measure a risk. At most 1 means enough.

        The risk is the weighted mean of `m`, each point's probability of failing. Its sampling
        error must be small beside the surrogates' uncertainty, but need not be under the share
        `finest` of the risk.
        """
        mean = float(self.weights @ m)
        levels = [float(self.weights @ (m > alpha)) for alpha in (0.1, 0.9)]
        model = (levels[0] - levels[1]) / 2.56  # the deviation of a normal with these deciles
        allowed = max(
            finest * mean, min(SAMPLING_TO_MODEL_ERROR * model, MOST_SAMPLING_ERROR * mean), 1e-18
        )
        return (self.error(m) / allowed) ** 2


def draw_sample(
    events: Sequence[Event],
    space: Space,
    rng: np.random.Generator,
    draft: bool = False,
    precision: float = PRECISION,
    evidence: Event | None = None,
) -> Sample:
    """An importance sample of `space` that is aimed at the events, given any `evidence`.

    It grows until its error is small beside the surrogates' uncertainty, unless it is a `draft`.
    Each limit and case adds to the cost of a point, so with more of them a larger error will do,
    as far as the `precision` that is wanted of the risk allows.
    """
    sides = [side for event in events for side in event.sides()]
    finest = min(LEAST_SAMPLING_ERROR * len(sides) ** 0.5, SAMPLING_TO_PRECISION * precision)
    if evidence:
        sides = [_Both(side, evidence) for side in sides]
    focuses = []
    largest = 0.0
    for side in _nearest_first(sides, space):
        focuses.append(_focus(side, space, rng, max(_TRIFLING * largest, _OUT_OF_REACH)))
        largest = max(largest, focuses[-1][0])
    proposal = _pooled(focuses, space.size)
    if evidence:  # its own chance divides every risk
        alone = _pooled([_focus(evidence, space, rng, _OUT_OF_REACH)], space.size)
        proposal = Mixture.blend([(2, proposal), (1, alone)])
    sobol = qmc.Sobol(space.size + 1, rng=rng)
    batches: list[tuple[Array, Array, Array, Array]] = []
    while True:
        u = proposal.draw(sobol, sobol.num_generated or _FIRST_POINTS)
        x = space.values(u)
        fit = evidence.membership(x) + 1e-200 if evidence else np.ones(len(u))
        batches.append((u, proposal.weights(u), fit, np.array([e.membership(x) for e in events]).T))
        u, prior, fit, memberships = map(np.concatenate, zip(*batches, strict=True))
        weights = prior * fit
        chance = float(weights.sum() / prior.sum())
        sample = Sample(u, weights / weights.sum(), np.ascontiguousarray(memberships.T), chance)
        risks = sample.memberships @ sample.weights
        shortfalls = [
            sample.shortfall(m, SAMPLING_ERROR_OF_ONE_SPEC * (risks.max() / risk) ** 0.25)
            for m, risk in zip(sample.memberships, risks, strict=True)
            if risk > _TRIFLING * risks.max()
        ]
        enough = max([sample.shortfall(sample.joint, finest), *shortfalls]) <= 1
        if enough or draft or len(u) >= _MOST_POINTS or u.size > _MOST_NUMBERS / 2:
            return sample


def _nearest_first(sides: Sequence[Event], space: Space) -> Sequence[Event]:
    """The events `sides`, each the missing of one limit, with the likeliest first.

    They are ranked by the mean distance of random parts from the limit, in standard deviations of
    that distance. One or two events are left in their order.
    """
    if len(sides) <= _FEW_SIDES:
        return sides
    x = space.values(np.random.default_rng(0).standard_normal((_SORTING_POINTS, space.size)))
    margins = np.array([side.margin(x) for side in sides])
    distances = -margins.mean(axis=1) / (margins.std(axis=1) + 1e-100)
    return [sides[index] for index in np.argsort(distances, kind="stable")]


def _pooled(focuses: Sequence[tuple[float, Mixture | None]], size: int) -> Mixture:
    """One proposal for importance sampling in `size` dimensions, which covers all the events.

    `focuses` holds each event's rough risk, and a Gaussian mixture that is aimed at it, or None. A
    standard normal and some wider ones are mixed in, which bounds the importance weights.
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
    """The weights, flattened until their effective sample size is `least`, and summing to 1.

    No more is asked for than half the number of weights that are not 0.
    """
    weights = weights / weights.max()
    for _ in range(16):
        if effective_size(weights) >= min(least, np.count_nonzero(weights) / 2):
            break
        weights = weights**0.7
    return weights / weights.sum()


def resampled(weights: Array, count: int) -> Indices:
    """The indices of `count` points, each taken as often as its weight asks."""
    weights = weights if weights.any() else np.ones(len(weights))
    return systematic_sample(weights / weights.sum(), count)


def outlooks(memberships: Array) -> Array:
    """Three rows: each point's probability of failing, and whether it is above 0.95 and above 0.05.

    The weighted means of the rows are the risk, and the low and high ends of its 90% interval.
    """
    return np.array([memberships, memberships > 0.95, memberships > 0.05])
