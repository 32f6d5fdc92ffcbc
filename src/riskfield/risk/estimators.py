"""From a weighted sample of parts to a distribution for the risk.

`BetaMixture` reads it off the surrogates, as `JointDraws` does. The others each wrap another one.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, Protocol

import numpy as np
from scipy.special import ndtr, ndtri

from riskfield.core.arrays import Array
from riskfield.problem.space import Space
from riskfield.risk.counting import Count
from riskfield.risk.distribution import RiskDistribution, chance_below
from riskfield.risk.events import LimitState
from riskfield.risk.input_uncertainty import with_measured_laws
from riskfield.risk.sampler import Sample, outlooks
from riskfield.thresholds.surrogates import UNSEEN_CURVATURE

_FURTHEST = 8.5  # in σ
_DRAWS = 500
_FAR_WIDER = 3  # times a count's interval: such a model knows too little to overrule it


@dataclass(frozen=True)
class Failure:
    """The event that a risk is wanted for, on the points of a sample of `space`."""

    space: Space
    memberships: Array  # (M,)
    states: Sequence[LimitState] = ()  # whose union it is, if it is no more than that
    count: Count | None = None  # among runs that are a random sample
    reaches_tail: bool = True  # whether the surrogates explain enough for a small risk
    is_sweep: bool = False  # whether the runs hide some second-order terms


@dataclass(frozen=True)
class Risk:
    """A risk's distribution, and what it rests on."""

    distribution: RiskDistribution
    modelled: RiskDistribution  # from the surrogates alone: the doubt that more runs would end
    cautious: RiskDistribution  # the same if all doubtful parts fail together
    doubt: tuple[float, float]  # the 5% and 95% points of `modelled`, were the sample endless
    basis: Literal["model", "count", "both", "audit"] = "model"
    measured_factor: str | None = None  # of the laws fitted to few parts, the one that matters most
    is_contradicted: bool = False  # whether a count of random runs speaks against the surrogates


class RiskEstimator(Protocol):
    def risk(self, failure: Failure, sample: Sample) -> Risk: ...


@dataclass(frozen=True)
class BetaMixture:
    """The paper's: all doubtful parts fail together. `eta` is the law of the tolerance α."""

    eta: Any = None

    def risk(self, failure: Failure, sample: Sample) -> Risk:
        found = RiskDistribution.from_memberships(failure.memberships, sample.weights, eta=self.eta)
        low, high = outlooks(failure.memberships)[1:] @ sample.weights
        return Risk(found, found, found, (low, high))


@dataclass(frozen=True)
class WithUnseenTerms:
    """Adds the doubt in the terms that a sweep cannot show.

    A curvature κ of the limit's standardised response moves its index β by about κβ²/2.
    """

    inner: RiskEstimator

    def risk(self, failure: Failure, sample: Sample) -> Risk:
        found = self.inner.risk(failure, sample)
        if not failure.is_sweep:
            return found
        indices = np.clip(-ndtri(found.distribution.rvs(_DRAWS, 0)), -_FURTHEST, _FURTHEST)
        curvatures = UNSEEN_CURVATURE * ndtri(np.arange(0.5, _DRAWS) / _DRAWS)
        wider = RiskDistribution.from_draws(ndtr(-indices - curvatures * (1 + indices**2) / 2))
        return replace(found, distribution=wider, modelled=wider)


@dataclass(frozen=True)
class WithCount:
    """Counting replaces a model that does not reach the tail.

    If it `competes`, it also replaces one that is less sharp, and where the two clash the answer is
    half of each.
    """

    inner: RiskEstimator
    competes: bool

    def risk(self, failure: Failure, sample: Sample) -> Risk:
        found, count = self.inner.risk(failure, sample), failure.count
        if count is None:
            return found
        found = replace(found, is_contradicted=count.contradicts(found.modelled))
        if failure.reaches_tail and not self.competes:
            return found
        model, counted = found.distribution, replace(found, distribution=count.risk, basis="count")
        if not failure.reaches_tail:
            return counted
        if found.is_contradicted:
            return replace(found, distribution=model.blended(counted.distribution), basis="both")
        (low, high), width = counted.distribution.bounds, np.ptp(model.bounds)
        # A sample with few failures by chance has a narrow count, which must not oust a fair model.
        is_chance = model.mean() > high and width < _FAR_WIDER * (high - low)
        return found if width <= high - low or is_chance else counted


@dataclass(frozen=True)
class WithInputUncertainty:
    """Adds the doubt in the laws that were fitted to few measured parts, if there are any."""

    inner: RiskEstimator
    eta: Any = None

    def risk(self, failure: Failure, sample: Sample) -> Risk:
        found = self.inner.risk(failure, sample)
        if not any(distribution.samples for distribution in failure.space.marginals):
            return found
        chances = chance_below(self.eta, failure.memberships)
        distribution, factor = with_measured_laws(failure.space, sample, chances)
        return replace(found, distribution=distribution, measured_factor=factor)
