"""The risk at each of a problem's cases."""

from dataclasses import dataclass

import numpy as np

from riskfield.risk.distribution import RiskDistribution
from riskfield.risk.estimate import Estimate
from riskfield.risk.events import Missed

_POINTS = 2**13
_FIELDS = 4


@dataclass(frozen=True)
class AtCases:
    risks: dict[str, RiskDistribution]  # of missing any spec, by the case's label
    worst: dict[str, int]  # each spec's worst case
    means: dict[str, list[float]]  # each spec's risk at each case


def at_cases(estimate: Estimate) -> AtCases:
    """From the sample aimed at the whole risk, so a far smaller one is only roughly known."""
    conditions = estimate.problem.conditions
    if not conditions.names:
        return AtCases({}, dict.fromkeys(estimate.problem.specs, 0), {})
    sample, ways = estimate.sample.head(_POINTS), estimate.rough(_FIELDS).ways
    x, risks, means = estimate.space.values(sample.u), {}, []
    for case, label in enumerate(conditions.labels):
        m = np.array([Missed([way.at(case) for way in own]).membership(x) for own in ways.values()])
        if estimate.is_wide and not (estimate.measured or estimate.unfitted):
            risks[label] = estimate.drawn(
                [w.at(case) for own in ways.values() for w in own], sample
            )
        else:
            risks[label] = estimate.risk_of(np.minimum(m.sum(axis=0), 1), sample)
        means.append(m @ sample.weights)
    by_spec = dict(zip(ways, np.transpose(means).tolist(), strict=True))
    worst = {name: int(np.argmax(by_spec[name])) for name in estimate.problem.specs}
    return AtCases(risks, worst, by_spec)
