"""Whether an estimate meets the goal of a study."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import ndtr, ndtri

from riskfield.core.errors import InputError, require_share
from riskfield.core.wording import NEGLIGIBLE
from riskfield.risk.distribution import RiskDistribution
from riskfield.risk.estimate import Estimate, at_case, is_multifidelity
from riskfield.risk.noise import has_scatter, mesh_error
from riskfield.thresholds import learning as thresholds

PRECISION = thresholds.PRECISION
SIGMA = 3.0
_SIGMAS = 1, 7
_MOST_ASSURANCE = 0.99

_PLACED = 1.0  # in σ: an interval this narrow tells an audit how far out to go
_EARLY = 2  # times the wanted width
_BESIDE_MEASURED = 0.1  # of the measurements' interval in ln risk: it then adds 2% to the width


def allowed_risk(max_risk: float | None, beta: float | None) -> float | None:
    """The allowed risk, from whichever is given of itself and the reliability index β."""
    if beta is None:
        return max_risk
    if max_risk is not None:
        raise InputError("beta and max_risk say the same thing. Give one.")
    if not (isinstance(beta, int | float) and 0 < beta <= _SIGMAS[1]):
        raise InputError(f"beta is {beta!r}. Give a number above 0, and at most {_SIGMAS[1]}.")
    return float(ndtr(-beta))


@dataclass(frozen=True)
class Goal:
    """What a search aims at. `precision` is the 90% interval's half-width divided by the risk."""

    precision: float = PRECISION
    max_risk: float | None = None
    assurance: float | None = None  # if it is given, an estimate with no `max_risk` needs it too
    sigma: float = SIGMA  # how far out the values of a response with no limit are wanted
    stop_when_decided: bool = True  # an interval clear of `max_risk` is enough, however wide
    at_risk_limit: bool = False  # the design was put just under `max_risk`, and must be shown there
    in_beta: bool = False  # whether `max_risk` was given as a reliability index
    each_condition: bool = False  # whether `precision` holds for the risk at each case alone too
    runs_at_limits: ClassVar[bool] = False  # whether a run must go to each limit, as for a pass

    def __post_init__(self) -> None:
        require_share("precision", self.precision)
        if self.max_risk is not None:
            require_share("max_risk", self.max_risk)
        if not (isinstance(self.sigma, int | float) and _SIGMAS[0] <= self.sigma <= _SIGMAS[1]):
            raise InputError(f"sigma is {self.sigma!r}. Give {_SIGMAS[0]} to {_SIGMAS[1]}.")
        if self.assurance is not None and not 0 < self.assurance <= _MOST_ASSURANCE:
            raise InputError(
                f"assurance is {self.assurance!r}. Give a share above 0 and at most "
                f"{_MOST_ASSURANCE}, such as 0.95."
            )

    @property
    def wanted_assurance(self) -> float:
        return self.assurance or thresholds.ASSURANCE

    def provisional_stop(self, estimate: Estimate) -> str | None:
        """`converged` or `decided` if the estimate meets the goal. The audit may still object."""
        is_blind = estimate.unfitted or not all(s.varies for s in estimate.surrogates)
        if is_blind and not estimate.is_counted:
            return None
        low, high = estimate.risk.bounds
        failure_seen = _failure_seen(estimate)
        is_clear = self.is_under(estimate.risk) or (self.is_over(estimate.risk) and failure_seen)
        if is_clear and not self._stands(estimate):
            return None
        if is_clear and self.stop_when_decided:
            return "decided"
        if self.at_risk_limit and low <= (self.max_risk or 0) < high:
            return None
        if self.is_precise(estimate) and (failure_seen or high < NEGLIGIBLE):
            return "converged"
        return None

    def _stands(self, estimate: Estimate) -> bool:
        """Whether a pass or fail would stand if all uncertain parts failed, or passed, together."""
        risk = estimate.overall
        if risk.basis != "model" or risk.cautious is risk.modelled:
            return True
        low, high = risk.cautious.bounds
        is_narrow = high - low <= 2 * self._wanted(estimate) * risk.cautious.mean()
        return is_narrow or self.is_under(risk.cautious) or self.is_over(risk.cautious)

    def is_precise(self, estimate: Estimate) -> bool:
        """Whether the risk's interval is as narrow as `precision` asks, or the risk is negligible.

        The uncertainty of distributions that were fitted to few measured parts is left out, since
        no run can reduce it.
        """
        risk = estimate.overall.modelled if estimate.overall.measured_factor else estimate.risk
        mean, (low, high) = risk.mean(), risk.shortest_interval()
        narrow = low <= mean <= high and high - low <= 2 * self._wanted(estimate) * mean
        return narrow or max(mean, high) < NEGLIGIBLE

    def imprecise_case(self, estimate: Estimate) -> Estimate | None:
        """The estimate for the first case whose own risk `each_condition` still wants narrower."""
        cases = range(len(estimate.problem.conditions) if self.each_condition else 0)
        alone = (at_case(estimate, case) for case in cases)
        return next((each for each in alone if not self.is_precise(each)), None)

    def is_audited_early(self, estimate: Estimate) -> bool:
        """Whether the audit may start before the goal is met, so that its runs help to meet it."""
        if self.max_risk or self.assurance:
            return False
        if is_multifidelity(estimate):  # its few runs leave the slopes unsure: far runs show them
            ends = np.clip(estimate.overall.model_range, NEGLIGIBLE, 0.5)
            return bool(ends[0] > NEGLIGIBLE and np.ptp(ndtri(ends)) < _PLACED)
        return _failure_seen(estimate) and self._is_nearly_precise(estimate)

    def lacks_only_a_failure(self, estimate: Estimate) -> bool:
        """Whether the risk is about known, but no run has yet crossed a limit to show it."""
        is_wanted = estimate.risk.mean() > NEGLIGIBLE and not self.is_under(estimate.risk)
        return is_wanted and not _failure_seen(estimate) and self._is_nearly_precise(estimate)

    def _is_nearly_precise(self, estimate: Estimate) -> bool:
        if estimate.unfitted or not all(s.varies for s in estimate.surrogates):
            return False
        low, high = estimate.overall.model_range
        return high - low <= 2 * _EARLY * self._wanted(estimate) * estimate.overall.modelled.mean()

    def _wanted(self, estimate: Estimate) -> float:
        if estimate.overall.measured_factor is None:
            return self.precision * max(1, mesh_error(estimate) / PRECISION)
        low, high = estimate.risk.interval()
        return max(self.precision, min(_BESIDE_MEASURED * math.log(high / low), 0.3))

    def is_near(self, draft: Estimate) -> bool:
        """Whether a larger Monte Carlo sample than this `draft` estimate's might meet the goal."""
        low, high = draft.overall.model_range
        mean = draft.overall.modelled.mean()
        if not _failure_seen(draft):
            low = 0.0
        if (
            self.max_risk
            and not draft.overall.measured_factor
            and not low < self.max_risk < max(high, mean)
        ):
            return True
        return max(high, mean) - low <= 2 * self._wanted(draft) * mean or mean < 10 * NEGLIGIBLE

    def is_under(self, risk: RiskDistribution | None) -> bool:
        """Whether there is a `max_risk`, and this risk's whole interval is at or under it."""
        return self.max_risk is not None and risk is not None and risk.bounds[1] <= self.max_risk

    def is_over(self, risk: RiskDistribution) -> bool:
        """Whether there is a `max_risk`, and this risk's whole interval is above it."""
        return self.max_risk is not None and risk.bounds[0] > self.max_risk

    def is_shown_to_fail(self, estimate: Estimate) -> bool:
        """Whether a failing run is so near the median part that the risk is above `max_risk`."""
        is_near = self.max_risk is not None and estimate.tally.least_risk > self.max_risk
        return is_near and not has_scatter(estimate)

    def audited_risk(self, estimate: Estimate) -> float:
        """The risk of the unseen failure mode for which the audit states its chance of meeting it.

        It is `max_risk` if there is one, and otherwise the estimated risk, with a small floor. With
        yearly factors or evidence, it is less: see `System.exposure`.
        """
        if self.max_risk is None:
            return self.at_stake(estimate)
        return self.max_risk / estimate.system.exposure

    def at_stake(self, estimate: Estimate) -> float:
        """The risk that a failure mode unseen by the surrogates would need, to overturn the answer.

        It is `max_risk` if the estimated risk is below that, and otherwise the estimated risk, with
        a small floor.
        """
        mean = estimate.risk.mean()
        if self.max_risk is not None and mean < self.max_risk:
            mean = self.max_risk
        else:
            mean = max(mean, 1000 * NEGLIGIBLE)
        return mean / estimate.system.exposure


def _failure_seen(estimate: Estimate) -> bool:
    """Whether some run has missed a spec: until then a limit is known only by extrapolation.

    A problem with factors that runs leave unset is exempt, since no run of it can be made to fail.
    """
    return bool(estimate.tally.missed.any() or estimate.problem.withheld)
