"""An estimate as the audit amends it: with hidden failure modes, and without useless surrogates."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from riskfield.learning.audit.assurance import Assurance
from riskfield.learning.audit.half_spaces import index_of
from riskfield.learning.audit.hidden_modes import HiddenMode, hidden_modes
from riskfield.learning.goal import Goal
from riskfield.risk.distribution import RiskDistribution
from riskfield.risk.estimate import Estimate
from riskfield.risk.estimators import NO_RISK
from riskfield.thresholds import learning as thresholds


@dataclass(frozen=True)
class Review:
    """An estimate whose risk includes the failure `modes` that only the audit's runs show.

    `unmodelled` are the responses that have no useful surrogate and show no sign of failing. Only
    the audit can bound their risk. So runs are chosen from `steering`, which is the estimate
    without those responses, and without the risk of the `modes`.
    """

    estimate: Estimate
    steering: Estimate
    modes: Sequence[HiddenMode] = ()
    unmodelled: Sequence[str] = ()

    @classmethod
    def of(cls, estimate: Estimate, goal: Goal) -> "Review":
        modes = []
        if estimate.runs.origins.audited.any():
            audit = Assurance.of(estimate, goal.audited_risk(estimate))
            modes = hidden_modes(audit, goal.wanted_assurance)
        if not (goal.max_risk or goal.assurance):  # an estimate's crashes have their own check
            modes = [mode for mode in modes if mode.spec]
        names = _left_to_audit(estimate, goal.audited_risk(estimate)) if goal.max_risk else []
        steering = _without(estimate, names) if names else estimate
        if names and not steering.surrogates:  # nothing guides a sample, which would set a floor
            steering = replace(steering, bound=NO_RISK.distribution)
        added = {mode.spec: mode.risks for mode in modes if mode.spec and mode.may_matter}
        return cls(estimate.beside(added) if added else estimate, steering, modes, names)

    def concluded(self, goal: Goal) -> Estimate:
        """The estimate to report once the audit has ended.

        Responses with no useful surrogate are left out if the audit's assurance is high enough. If
        no surrogate is then left, the risk is that of a count with no failure, of as many parts m
        as would give the same assurance: (1 − max_risk)ᵐ = 1 − assurance.
        """
        if not self.unmodelled or not goal.max_risk or self.estimate.added:
            return self.estimate
        audited = goal.audited_risk(self.estimate)
        assurance = Assurance.of(self.steering, audited).reached
        if assurance < min(goal.wanted_assurance, thresholds.ASSURANCE_FOR_A_BOUND):
            return self.estimate
        if self.steering.surrogates:
            return self.steering
        parts = math.log(1 - assurance) / math.log1p(-audited)
        return replace(self.steering, bound=RiskDistribution.from_counts(0, math.ceil(parts)))


def _left_to_audit(estimate: Estimate, max_risk: float) -> list[str]:
    """The responses that never varied or that no surrogate fits, and lie far inside their limits.

    If no response varies, only a flag's or a plateau's value is believed. Any other constant more
    likely means that the factors do not reach the simulator.
    """
    problem, runs, names = estimate.problem, estimate.runs.near, []
    any_varies = any(reported.varies for reported in estimate.runs.reported.values())
    for name, response in estimate.responses.items():
        is_useful = name not in estimate.unfitted and all(
            b.surrogate.varies for b in response.branches
        )
        if (
            is_useful
            or name in problem.in_formulas
            or runs.reported[name].misses(problem.responses[name]).any()
        ):
            continue
        spec = problem.responses[name]
        y, (low, high) = runs.reported[name].worst(spec), spec.bounds
        if len(y := y[np.isfinite(y)]) and (any_varies or y[0] in (0, 1, *spec.limits)):
            room = min(y.mean() - low, high - y.mean())
            if room >= (index_of(max_risk) + thresholds.CLEAR_OF_LIMITS) * y.std():
                names.append(name)
    return names


def _without(estimate: Estimate, names: Sequence[str]) -> Estimate:
    """The estimate with no surrogate of the named responses, which then never fail."""
    bare = {name: replace(estimate.responses[name], branches=()) for name in names}
    return replace(estimate, responses={**estimate.responses, **bare})
