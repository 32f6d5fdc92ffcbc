"""From a weighted sample of parts to a distribution for the risk.

`BetaMixture` and `PosteriorDraws` read it off the surrogates. The others each wrap another
estimator.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, Protocol

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit

from riskfield.core.arrays import Array, Mask
from riskfield.core.blocks import one_blas_thread
from riskfield.problem.space import Space
from riskfield.risk.counting import Count
from riskfield.risk.distribution import RiskDistribution, chance_below
from riskfield.risk.events import LimitState
from riskfield.risk.input_uncertainty import with_measured_laws
from riskfield.risk.sampler import Sample
from riskfield.surrogates.calibration import DRAWS_INFLATION, UNSEEN_CURVATURE

_FURTHEST = 8.5  # in σ
_DRAWS = 500
_DF = 8  # of the Student law that fills the gaps between a chain's few draws
_MOST_SAMPLING_ERROR = 0.3  # in σ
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
        return Risk(found, found)


class PosteriorDraws:
    """Each joint draw of the surrogates gives its own risk. They must be `HasPaths`."""

    def risk(self, failure: Failure, sample: Sample) -> Risk:
        if not failure.states or not all(state.quantity.varies for state in failure.states):
            return BetaMixture().risk(failure, sample)
        x, misses = failure.space.values(sample.u), np.zeros((1, 1), bool)
        with one_blas_thread():
            for own in failure.states:
                misses = misses | own.quantity.paths_outside(x, own.case, own.low, own.high)
        found = _of_draws(misses, sample.weights)
        return Risk(found, found)


def _of_draws(misses: Mask, weights: Array) -> RiskDistribution:
    """The law of the risk, from whether each draw fails each point (K, M).

    It is worked out on the reliability index β = −Φ⁻¹(risk), where an error in the risk counts as
    that error over φ(β). Half of it is the draws' own, and half a Student law like them.
    """
    risks, often = misses @ weights, misses.mean(axis=0)
    indices = np.clip(-ndtri(np.clip(risks, 0, 1)), -_FURTHEST, _FURTHEST)
    middle = np.median(indices)
    error = float(np.linalg.norm(weights * (often - weights @ often)))
    error = min(error * np.sqrt(2 * np.pi) * np.exp(middle**2 / 2), _MOST_SAMPLING_ERROR)
    spread = max(np.ptp(np.quantile(indices, [0.1, 0.9])) / 2.56, 1e-9)  # as for a normal law
    wider = np.hypot(DRAWS_INFLATION * spread, error)
    even = stdtrit(_DF, (np.arange(len(risks)) + 0.5) / len(risks))
    own = np.clip((indices - middle) * min(wider / spread, 2), -_FURTHEST, _FURTHEST)
    return RiskDistribution.from_draws(ndtr(-middle - np.append(own, wider * even)))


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
        if not any(law.samples for law in failure.space.marginals):
            return found
        chances = chance_below(self.eta, failure.memberships)
        distribution, factor = with_measured_laws(failure.space, sample, chances)
        return replace(found, distribution=distribution, measured_factor=factor)
