"""Whether an estimate meets the goal of a study."""

from dataclasses import dataclass

from riskfield.errors import require_share
from riskfield.risk.estimate import Estimate
from riskfield.risk.sampler import outlooks
from riskfield.wording import NEGLIGIBLE

PRECISION = 0.1


@dataclass(frozen=True)
class Goal:
    """A precision, as the 90% interval's half-width over the risk, and perhaps a risk to beat."""

    precision: float = PRECISION
    max_risk: float | None = None
    hasty: bool = True  # whether an interval under `max_risk` is enough, however wide

    def __post_init__(self) -> None:
        require_share("precision", self.precision)
        if self.max_risk is not None:
            require_share("max_risk", self.max_risk)

    def claim(self, estimate: Estimate) -> str | None:
        """`converged` or `decided`, if the estimate says so. An audit must still bear it out."""
        if any(model.ensemble is None for model in estimate.models):
            return None
        low, high = estimate.risk.bounds
        # A limit that no run has crossed is known only by extrapolation.
        failure_seen = estimate.runs.out_of_spec(estimate.problem.specs).any()
        if self.max_risk is not None and (
            (high < self.max_risk and self.hasty) or (low > self.max_risk and failure_seen)
        ):
            return "decided"
        if self.is_precise(estimate) and (failure_seen or high < NEGLIGIBLE):
            return "converged"
        return None

    def is_precise(self, estimate: Estimate) -> bool:
        mean, (low, high) = estimate.risk.mean(), estimate.risk.shortest_interval()
        narrow = low <= mean <= high and high - low <= 2 * self.precision * mean
        return narrow or max(mean, high) < NEGLIGIBLE

    def is_near(self, draft: Estimate) -> bool:
        """Whether a fuller sample might give a claim. It goes by the model's doubt alone."""
        low, high = outlooks(draft.sample.joint)[1:] @ draft.sample.weights
        mean = draft.risk.mean()
        if not draft.runs.out_of_spec(draft.problem.specs).any():
            low = 0.0
        if self.max_risk is not None and not low < self.max_risk < max(high, mean):
            return True
        return max(high, mean) - low <= 2 * self.precision * mean or mean < 10 * NEGLIGIBLE

    def passes(self, estimate: Estimate) -> bool:
        return self.max_risk is not None and estimate.risk.bounds[1] <= self.max_risk

    def at_stake(self, estimate: Estimate) -> float:
        """The risk that an unseen failure mode would have to rival to overturn the claim."""
        mean = estimate.risk.mean()
        if self.max_risk is not None and mean < self.max_risk:
            return self.max_risk
        return max(mean, 1000 * NEGLIGIBLE)
