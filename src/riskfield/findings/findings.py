"""What the runs say of the risk, and of what to change."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any, Generic, Self, TypeVar

from scipy.special import ndtri

from riskfield.design.stopping import Goal
from riskfield.errors import Notice, require_choice, require_share
from riskfield.field.blocks import one_blas_thread
from riskfield.findings import checks
from riskfield.findings.centring import centred
from riskfield.findings.corners import Corner, corners
from riskfield.findings.influences import Influence, influences
from riskfield.findings.limits import Limits, limits_for
from riskfield.findings.record import Step, Trial
from riskfield.problem.problem import Problem
from riskfield.problem.spec import Spec
from riskfield.risk.distribution import RiskDistribution
from riskfield.risk.estimate import Estimate
from riskfield.version import __version__
from riskfield.wording import BRUTE_FORCE_NOTE

F = TypeVar("F", bound="Findings", covariant=True)


@dataclass(frozen=True, eq=False, repr=False)
class Findings:
    """An estimate, and how it came about. Each part is worked out when it is first read."""

    estimate: Estimate
    goal: Goal
    stop_reason: str | None = None
    history: Sequence[Step] = ()
    notes: Sequence[Notice] = ()
    given_warnings: Sequence[Notice] = ()
    trials: Sequence[Trial] = ()

    def __post_init__(self) -> None:
        self.estimate.risk  # noqa: B018, so that a bad argument is refused at the call

    @property
    def problem(self) -> Problem:
        return self.estimate.problem

    @property
    def risk(self) -> RiskDistribution:
        """The share of parts that miss any spec. With several specs it is an upper bound."""
        return self.estimate.risk

    @property
    def spec_risks(self) -> dict[str, RiskDistribution]:
        return dict(self.estimate.spec_risks)

    @property
    def deficiency(self) -> RiskDistribution:
        """The share of parts that the model cannot yet call good or bad."""
        return self.estimate.deficiency

    @property
    def brute_force(self) -> RiskDistribution:
        """The risk by counting failing runs. Valid only if they are a random sample."""
        return self.estimate.brute_force

    @property
    def risk_with_crashes(self) -> RiskDistribution | None:
        """The risk if parts fail wherever the simulator does. None if there is no such region."""
        return self.estimate.risk_with_crashes

    @property
    def yield_(self) -> float:
        return 1 - self.risk.mean()

    @property
    def sigma(self) -> float:
        """The distance at which one normal tail holds the mean risk, with no 1.5σ shift."""
        return float(-ndtri(self.risk.mean()))

    @property
    def n_runs(self) -> int:
        """Every run used or paid for, failed ones too."""
        return len(self.estimate.runs)

    @property
    def failed_runs(self) -> int:
        return int(self.estimate.runs.failed.sum())

    @property
    def seed(self) -> int:
        return self.estimate.seed

    @property
    def method(self) -> str:
        return self.estimate.method

    @property
    def max_risk(self) -> float | None:
        return self.goal.max_risk

    @property
    def meets_max_risk(self) -> bool:
        """Whether the whole interval is at or below `max_risk`. True if none was set."""
        return self.risk.shortest_interval()[1] <= (self.max_risk or 1)

    @property
    def enough_runs(self) -> bool:
        """Whether the interval is as narrow as was asked, or wholly on one side of `max_risk`."""
        if self.stop_reason:
            return self.stop_reason in ("converged", "decided")
        return self.goal.is_precise(self.estimate) or self.goal.claim(self.estimate) is not None

    @cached_property
    def warnings(self) -> list[Notice]:
        """Each has a stable `code`, and a `message` that says what to do."""
        found = self.corners
        with one_blas_thread():
            return [*self.given_warnings, *checks.warnings(self.estimate, found)]

    @property
    def trusted(self) -> bool:
        """Whether the self-checks found no reason to doubt the interval."""
        return all(warning.code in checks.HARMLESS for warning in self.warnings)

    @cached_property
    def _influences(self) -> dict[str | None, list[Influence]]:
        with one_blas_thread():
            return influences(self.estimate)

    def influences(self, spec: str | None = None) -> list[Influence]:
        """The factors, by how much they matter to missing this spec, or any."""
        if spec is not None:
            require_choice("spec", spec, self.problem.specs)
        return list(self._influences[spec])

    @cached_property
    def corners(self) -> list[Corner]:
        """The most likely failing part of each separate failure region."""
        with one_blas_thread():
            return corners(self.estimate)

    def what_if(
        self,
        factors: Mapping[str, Any] | None = None,
        specs: Mapping[str, Spec] | None = None,
        correlations: Mapping[tuple[str, str], float] | None = None,
    ) -> Self:
        """The result under other distributions, limits or correlations, from the same runs."""
        return self._from(self.estimate.under(self.problem.changed(factors, specs, correlations)))

    def limits_for(self, wanted_yield: float, spec: str | None = None) -> Limits:
        """The limits at which this spec alone has that yield. Two limits share the loss evenly."""
        require_share("The yield", wanted_yield)
        if spec is None and len(self.problem.specs) == 1:
            (spec,) = self.problem.specs
        require_choice("spec", spec, self.problem.specs)
        with one_blas_thread():
            return limits_for(self.estimate, str(spec), 1 - wanted_yield)

    def centre(self, ranges: Mapping[str, tuple[float, float]]) -> "Centring[Self]":
        """The means, each within its (low, high), with the lowest 95% quantile of the risk."""
        with one_blas_thread():
            moved = self._from(centred(self.estimate, ranges))
        return Centring({name: moved.problem.marginal(name).mean() for name in ranges}, moved)

    def _from(self, estimate: Estimate) -> Self:
        return replace(self, estimate=estimate, stop_reason=None, history=())

    def to_dict(self) -> dict[str, Any]:
        """Plain data, which is strict JSON."""
        crashes = self.risk_with_crashes
        return {
            "title": self.problem.title,
            "risk": self.risk.to_dict(),
            "yield": self.yield_,
            "sigma": self.sigma,
            "ppm": 1e6 * self.risk.mean(),
            "runs": self.n_runs,
            "failed_runs": self.failed_runs,
            "stop_reason": self.stop_reason,
            "enough_runs": self.enough_runs,
            "trusted": self.trusted,
            "max_risk": self.max_risk,
            "specs": {name: self._spec_dict(name) for name in self.problem.specs},
            "deficiency": self.deficiency.to_dict(),
            "brute_force": {**self.brute_force.to_dict(), "note": BRUTE_FORCE_NOTE},
            "risk_with_crashes": crashes and crashes.to_dict(),
            "influences": [*map(asdict, self.influences())],
            "corners": [*map(asdict, self.corners)],
            "history": [*map(asdict, self.history)],
            "warnings": [*map(asdict, self.warnings)],
            "notes": [*map(asdict, self.notes)],
            "seed": self.seed,
            "method": self.method,
            "version": __version__,
        }

    def _spec_dict(self, name: str) -> dict[str, Any]:
        model = self.estimate.models[name]
        return {
            **asdict(self.problem.specs[name]),
            "risk": self.spec_risks[name].to_dict(),
            "noise": model.noise,
            "validation_coverage": model.validation and model.validation.coverage,
            "influences": [*map(asdict, self.influences(name))],
        }


@dataclass(frozen=True)
class Centring(Generic[F]):
    """Proposed means, and the result under them. `result.problem` is the centred problem."""

    means: dict[str, float]
    result: F
