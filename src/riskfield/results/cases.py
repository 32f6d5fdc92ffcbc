"""The risk at each case of a problem, which is one combination of its conditions."""

from dataclasses import dataclass

import numpy as np

from riskfield.risk.distribution import RiskDistribution
from riskfield.risk.estimate import Estimate
from riskfield.risk.estimators import Failure
from riskfield.risk.events import AnyOf

_POINTS = 2**13
_MODELS = 4


@dataclass(frozen=True)
class AtCases:
    """The risks at each combination of the conditions, taken alone."""

    risks: dict[str, RiskDistribution]  # of missing any spec, by the case's label
    worst: dict[str, int]  # each spec's worst case
    means: dict[str, list[float]]  # each spec's risk at each case


def at_cases(estimate: Estimate) -> AtCases:
    """The risks at each combination of the conditions, taken alone.

    They use the estimate's importance sample of parts. That is aimed at the overall risk, so a far
    smaller risk is rough.
    """
    conditions = estimate.problem.conditions
    if not conditions.names:
        return AtCases({}, dict.fromkeys(estimate.problem.specs, 0), {})
    sample = estimate.sample.head(_POINTS)
    specs = estimate.system.thinned(_MODELS).limit_states
    x = estimate.space.values(sample.u)
    risks, means = {}, []
    for case, label in enumerate(conditions.labels):
        events = [AnyOf([state.at(case) for state in states]) for states in specs.values()]
        m = np.array([event.membership(x) for event in events])
        states = [state for event in events for state in event.states]
        failure = Failure(estimate.space, np.minimum(m.sum(axis=0), 1), states)
        risks[label] = estimate.method.estimator.risk(failure, sample).distribution
        means.append(m @ sample.weights)
    by_spec = dict(zip(specs, np.transpose(means).tolist(), strict=True))
    worst = {name: int(np.argmax(by_spec[name])) for name in estimate.problem.specs}
    return AtCases(risks, worst, by_spec)
