"""The parts that turn runs into a risk. `study.methods` chooses them."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from riskfield.risk.estimators import RiskEstimator
from riskfield.risk.multifidelity import LowFidelity
from riskfield.risk.response import Fitter, Response, Series
from riskfield.surrogates.base import Fit


@dataclass(frozen=True)
class Method:
    name: str
    regress: Fit  # for values, some of which may be censored
    classify: Fit  # for signs
    branches: Callable[[Fitter, Series, Response | None], Response]  # `gated` or `censored`
    estimator: RiskEstimator
    least_factors: int  # so many of the first factors are sampled, even if no surrogate reads them
    rival: "Method | None" = None  # it takes over where its surrogates predict the runs better
    low_fidelities: tuple[LowFidelity, ...] = ()
    by_element: bool = True  # whether the extreme of an array may be modelled by its elements

    def with_low_fidelities(self, low_fidelities: tuple[LowFidelity, ...]) -> "Method":
        return replace(
            self,
            low_fidelities=low_fidelities,
            rival=self.rival and self.rival.with_low_fidelities(low_fidelities),
        )
