"""From a weighted sample of parts to a distribution for the risk. See `RiskEstimator.risk`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from scipy.special import ndtr, ndtri

from riskfield.core.arrays import Array
from riskfield.problem.space import Space
from riskfield.risk.counting import Count
from riskfield.risk.distribution import RiskDistribution, chance_below
from riskfield.risk.events import LimitState
from riskfield.risk.input_uncertainty import with_input_uncertainty
from riskfield.risk.joint_draws import joint_risk
from riskfield.risk.sampler import Sample, outlooks
from riskfield.thresholds.risk import MODEL_TO_COUNT_WIDTH
from riskfield.thresholds.surrogates import UNSEEN_CURVATURE

_FURTHEST = 8.5  # in σ
_DRAWS = 500


@dataclass(frozen=True)
class Failure:
    """One kind of failure, such as missing a spec, with all that is needed to estimate its risk.

    `memberships` gives its probability at each point of a Monte Carlo sample of `space`.
    """

    space: Space
    memberships: Array  # (M,): each point's probability of failing
    states: Sequence[LimitState] = ()  # whose union it is, if it is no more than that
    count: Count | None = None  # among runs that are a random sample
    reaches_tail: bool = True  # whether the surrogates explain enough for a small risk
    is_sweep: bool = False  # whether the runs hide some second-order terms


@dataclass(frozen=True)
class Risk:
    """A risk's distribution, its variants from the surrogates alone, and its source.

    `basis` names the source: the surrogates, a count of failing runs, both, or the audit.
    """

    distribution: RiskDistribution
    modelled: RiskDistribution  # from the surrogates alone: the uncertainty that more runs remove
    cautious: RiskDistribution  # from the surrogates, if all uncertain parts fail together
    model_range: tuple[float, float]  # the 5% and 95% points of `modelled`, without sampling error
    basis: Literal["model", "count", "both", "audit"] = "model"
    measured_factor: str | None = None  # of the factors fitted to few parts, the most influential
    is_contradicted: bool = False  # whether a count of random runs speaks against the surrogates


_NIL = RiskDistribution.from_counts(0, 10**15)
NO_RISK = Risk(_NIL, _NIL, _NIL, (0.0, 0.0))  # far under any that is reported


@dataclass(frozen=True)
class RiskEstimator:
    """The choices by which a sample's failure probabilities become a risk's distribution.

    With the defaults it gives the beta mixture of Oger, Lesigne and Leduc, in which all uncertain
    parts fail together.
    """

    eta: Any = None  # the distribution of the mixture's tolerance α; uniform if None
    draws_jointly: bool = False  # whether joint posterior draws replace the mixture, where they can
    widens_sweeps: bool = False  # whether to allow for the terms that a sweep cannot show
    count_competes: bool = False  # whether a count of failures may overrule surrogates that fit

    def risk(self, failure: Failure, sample: Sample) -> Risk:
        """The risk of the `failure`, from its probability at each point of the `sample`.

        The surrogates' risk is corrected in turn for runs that hide second-order terms (a sweep),
        for a count of failures among random runs, and for factors whose distributions were fitted
        to few measured parts.
        """
        m = failure.memberships
        mixture = RiskDistribution.from_memberships(m, sample.weights, eta=self.eta)
        joint = self.draws_jointly and joint_risk(failure.states, failure.space, sample, m)
        modelled, (low, high) = joint or (mixture, outlooks(m)[1:] @ sample.weights)
        if self.widens_sweeps and failure.is_sweep:
            modelled = _with_unseen_curvature(modelled)
        risk = Risk(modelled, modelled, mixture, (low, high))
        if failure.count:
            risk = self._with_count(risk, failure.count, reaches_tail=failure.reaches_tail)
        if any(marginal.samples for marginal in failure.space.marginals):
            wider, factor = with_input_uncertainty(failure.space, sample, chance_below(self.eta, m))
            risk = replace(risk, distribution=wider, measured_factor=factor)
        return risk

    def _with_count(self, risk: Risk, count: Count, *, reaches_tail: bool) -> Risk:
        """The risk by the surrogates, by a `count` of failures in random runs, or by an even mix.

        The count is used if the surrogates explain too little to predict a small risk, so that
        `reaches_tail` is False. If the estimator's `count_competes` is set, the count also replaces
        surrogates with a wider interval, and is mixed with those that it contradicts.
        """
        model = risk.modelled
        risk = replace(risk, is_contradicted=count.contradicts(model))
        counted = replace(risk, distribution=count.risk, basis="count")
        if not reaches_tail:
            return counted
        if not self.count_competes:
            return risk
        if risk.is_contradicted:
            return replace(risk, distribution=model.blended(count.risk), basis="both")
        low, high = counted.distribution.bounds
        width = np.ptp(model.bounds)
        # A sample with few failures by chance has a narrow count, which must not oust a fair model.
        is_chance = model.mean() > high and width < MODEL_TO_COUNT_WIDTH * (high - low)
        return risk if width <= high - low or is_chance else counted


def _with_unseen_curvature(risk: RiskDistribution) -> RiskDistribution:
    """The risk's distribution, widened for second-order terms that the runs cannot show.

    That is so of runs that move one factor at a time, or use only two levels. A curvature κ of the
    standardised response moves the reliability index β by about κβ²/2.
    """
    indices = np.clip(-ndtri(risk.rvs(_DRAWS, 0)), -_FURTHEST, _FURTHEST)
    curvatures = UNSEEN_CURVATURE * ndtri(np.arange(0.5, _DRAWS) / _DRAWS)
    return RiskDistribution.from_draws(ndtr(-indices - curvatures * (1 + indices**2) / 2))
