"""The risk in each year of a service life."""

from dataclasses import dataclass

import numpy as np

from riskfield.risk.distribution import RiskDistribution
from riskfield.risk.estimate import Estimate


@dataclass(frozen=True)
class Year:
    """The `risk` of failing by the end of a year, and the `annual` one given survival until it."""

    year: int
    risk: RiskDistribution
    annual: RiskDistribution


def by_year(estimate: Estimate) -> list[Year]:
    """The cumulative and the annual risk in each year, or none if the problem has no years."""
    if not estimate.problem.years:
        return []
    life, total = estimate.life, estimate.risk
    unit = total.scaled(1 / life.firsts.sum(axis=0).mean(), 0)
    years, before = [], 0.0
    for year in range(1, estimate.problem.years + 1):
        risk = life.over(slice(year), unit) if year < estimate.problem.years else total
        first = life.over(slice(year - 1, year), unit)
        years.append(Year(year, risk, first.scaled(1 / float(np.maximum(1 - before, 1e-12)), 0)))
        before = risk.mean()
    return years
