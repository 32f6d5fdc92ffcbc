"""The goal for responses that have no limit: their values at so many sigma."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import ndtr

from riskfield.learning.goal import Goal
from riskfield.risk import quantiles
from riskfield.risk.estimate import Estimate

_FINER = 0.2  # than `precision`: 10% of a risk becomes 2% of a value
_AIMED, _PLAIN = 2**12, 2**9  # points
_FOR_NO_SPREAD = 20  # runs that all give the same


@dataclass(frozen=True)
class SigmaGoal(Goal):
    """The goal of a narrow interval on each response's value at `sigma`, and not on a risk."""

    runs_at_limits: ClassVar[bool] = True

    @classmethod
    def of(cls, goal: Goal) -> "SigmaGoal":
        return cls(goal.precision, sigma=goal.sigma)

    def provisional_stop(self, estimate: Estimate) -> str | None:
        is_blind = estimate.unfitted and quantiles.has_spread(estimate)
        return "converged" if not is_blind and self.is_precise(estimate) else None

    def is_precise(self, estimate: Estimate) -> bool:
        """Whether each response's values at ±`sigma` have narrow enough intervals.

        Narrow is beside the value's distance from the response's median. Only the surrogates'
        uncertainty counts, since no run makes the sampling error smaller.
        """
        if not quantiles.has_spread(estimate):
            return len(estimate.runs) >= _FOR_NO_SPREAD and not any(
                reported.varies for reported in estimate.runs.reported.values()
            )
        aimed = estimate.sample.head(_AIMED)
        plain = quantiles.plain_sample(estimate, _PLAIN)
        for event in estimate.system.events.values():
            widths, distances = list[float](), list[float]()
            for states in quantiles.ends_of(event.states).values():
                values = quantiles.bracketed(
                    estimate, states, aimed, ndtr(-self.sigma), is_exact=True
                )
                median = np.median(quantiles.beyond(estimate, states, plain, 0.5))
                widths.append(float(np.ptp(values)))
                distances.append(float(abs(values[0] - median)))
            # An end that stays by the median, as that of a size does by 0, needs no finer figure.
            allowed = _FINER * self.precision * np.maximum(distances, max(distances) / 2)
            if not np.all(widths <= 2 * allowed):
                return False
        return True

    def is_audited_early(self, estimate: Estimate) -> bool:
        return False

    def is_near(self, draft: Estimate) -> bool:
        return False  # a draft's sample is as good for a value as a full one

    def at_stake(self, estimate: Estimate) -> float:
        return float(ndtr(-self.sigma))
