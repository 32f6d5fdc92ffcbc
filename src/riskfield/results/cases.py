"""The risk at each case of a problem, which is one combination of its conditions."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from riskfield.core.arrays import Array
from riskfield.core.wording import NEGLIGIBLE
from riskfield.fitting.screening import Moments
from riskfield.results.production import moments_of
from riskfield.risk.distribution import RiskDistribution
from riskfield.risk.estimate import Estimate, at_case
from riskfield.risk.estimators import NO_RISK, Failure
from riskfield.risk.events import AnyOf, LimitState
from riskfield.risk.sampler import Sample

_POINTS, _FEW_POINTS = 2**13, 2**9
_MODELS = 4
_FEWEST_CLOSE, _CLOSE_PAIRS = 6, 36  # cases that get all the points; pairs of spec and case
_MINOR = 1e-3  # of a case's risk: a spec with less keeps its rough figure
_RESOLVED = 1e-9  # a smaller risk tells less of which case is the worst than the margins do


@dataclass(frozen=True)
class AtCases:
    """The risks at each combination of the conditions, taken alone."""

    risks: dict[str, RiskDistribution]  # of missing any spec, by the case's label
    means: dict[str, list[float]]  # the mean risk of missing each spec, at each case
    spec_risks: dict[str, list[RiskDistribution]]  # of missing each spec, at each case
    moments: dict[str, Moments | None]  # of each spec's response, if it has values that vary
    worst: dict[str, int]  # each spec's worst case


def at_cases(estimate: Estimate, *, apart: bool) -> AtCases:
    """The risks at each combination of the conditions, taken alone.

    They use the estimate's importance sample of parts. That is aimed at the overall risk, so a far
    smaller risk is rough. Among many cases, only the riskiest get a large part of the sample.
    With `apart`, each case has a sample of its own instead.
    """
    problem, conditions = estimate.problem, estimate.problem.conditions
    if not conditions.names:
        return AtCases({}, {}, {}, {}, dict.fromkeys(problem.specs, 0))
    specs = {n: s for n, s in estimate.system.thinned(_MODELS).limit_states.items() if s}
    few, many = (estimate.sample.head(points) for points in (_FEW_POINTS, _POINTS))
    cases = [_Case.of(estimate, specs, case, few) for case in range(len(conditions))]
    by_spec = {name: [case.spec_risk(name) for case in cases] for name in problem.specs}
    means = {name: np.array([case.mean(name) for case in cases]) for name in problem.specs}
    risks, totals = [case.rough_risk() for case in cases], np.sum([*means.values()], axis=0)
    close = max(_FEWEST_CLOSE, _CLOSE_PAIRS // max(len(specs), 1))
    for index in np.argsort(-totals)[:close].tolist():
        chief = {
            n: states for n, states in specs.items() if means[n][index] >= _MINOR * totals[index]
        }
        case = _Case.of(estimate, chief, index, many)
        risks[index] = case.risk(estimate)
        for name in chief:
            by_spec[name][index] = case.spec_risk(name) if len(chief) > 1 else risks[index]
            means[name][index] = case.mean(name)
    for index in range(len(conditions) if apart else 0):
        risks[index] = (alone := at_case(estimate, index)).risk
        for name, risk in alone.spec_risks.items():
            by_spec[name][index], means[name][index] = risk, risk.mean()
    # The two are sampled apart, but no one case can have more risk than all of them together.
    risks = [min(risk, estimate.risk, key=RiskDistribution.mean) for risk in risks]
    for name, total in estimate.spec_risks.items():
        by_spec[name] = [min(risk, total, key=RiskDistribution.mean) for risk in by_spec[name]]
    moments = {name: moments_of(estimate, name) for name in problem.specs}
    worst = {name: _worst(estimate, name, means[name], moments[name]) for name in problem.specs}
    listed = {name: mean.tolist() for name, mean in means.items()}
    return AtCases(
        dict(zip(conditions.labels, risks, strict=True)), listed, by_spec, moments, worst
    )


def _worst(estimate: Estimate, name: str, risks: Array, moments: Moments | None) -> int:
    """The case with the highest of a spec's `risks`, or with the least margin if they are nil."""
    spec = estimate.problem.specs[name]
    is_nil = risks.max() < max(_RESOLVED, _MINOR * estimate.risk.mean())
    if is_nil and moments and spec.limits and not spec.has_formula:
        return int(moments.margins(*spec.bounds).argmin())
    return int(risks.argmax())


def _distribution(m: Array, weights: Array) -> RiskDistribution:
    """The risk, if uncertain parts fail together. `m` is each sampled part's chance of failing."""
    is_nil = m.max() < NEGLIGIBLE
    return NO_RISK.distribution if is_nil else RiskDistribution.from_memberships(m, weights)


@dataclass(frozen=True)
class _Case:
    """Some specs at one case, with the probability that each point of a `sample` misses each."""

    events: Mapping[str, AnyOf]
    sample: Sample

    @classmethod
    def of(
        cls, estimate: Estimate, specs: Mapping[str, list[LimitState]], case: int, parts: Sample
    ) -> "_Case":
        events = {name: AnyOf([s.at(case) for s in states]) for name, states in specs.items()}
        x = estimate.space.values(parts.u)
        m = np.reshape([event.membership(x) for event in events.values()], (len(events), len(x)))
        return cls(events, Sample(parts.u, parts.weights, m))

    def _memberships(self, name: str) -> Array:
        if name not in self.events:
            return np.zeros_like(self.sample.weights)
        return self.sample.memberships[list(self.events).index(name)]

    def mean(self, name: str) -> float:
        return float(self._memberships(name) @ self.sample.weights)

    def spec_risk(self, name: str) -> RiskDistribution:
        return _distribution(self._memberships(name), self.sample.weights)

    def rough_risk(self) -> RiskDistribution:
        return _distribution(self.sample.joint, self.sample.weights)

    def risk(self, estimate: Estimate) -> RiskDistribution:
        """The risk of missing any of the specs, as the estimate's method gives it."""
        states = [state for event in self.events.values() for state in event.states]
        failure = Failure(estimate.space, self.sample.joint, states)
        return estimate.method.estimator.risk(failure, self.sample).distribution
