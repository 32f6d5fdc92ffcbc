"""What the runs say of the risk, and of what to change."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, asdict, dataclass, field, replace
from functools import cached_property
from typing import Any, Generic, Self, TypeVar

from scipy.special import ndtri

from riskfield.core.blocks import one_blas_thread
from riskfield.core.errors import Notice, require_choice, require_share
from riskfield.core.wording import BRUTE_FORCE_NOTE
from riskfield.findings import optimisation
from riskfield.findings import verdict as rule
from riskfield.findings.cases import AtCases, at_cases
from riskfield.findings.centring import centred
from riskfield.findings.checks import gaps, question, rounding, scatter
from riskfield.findings.checks import models as checks
from riskfield.findings.checks.scatter import Suspects
from riskfield.findings.corners import Corner, corners
from riskfield.findings.groups import Group, groups
from riskfield.findings.limits import Limits, limits_for
from riskfield.findings.optimisation import Trade
from riskfield.findings.production import Production
from riskfield.findings.record import Origin, Step, Trial
from riskfield.findings.sensitivity import Influence, influences
from riskfield.findings.varied import Varied
from riskfield.problem.problem import Problem
from riskfield.problem.spec import Spec
from riskfield.risk.distribution import RiskDistribution
from riskfield.risk.estimate import Estimate
from riskfield.sampling.stopping import Goal
from riskfield.version import __version__

CUT_SHORT = ("budget", "deadline", "interrupted")

_MOST_LISTED = 500  # factors in plain data

F = TypeVar("F", bound="Findings", covariant=True)


@dataclass(frozen=True, eq=False, repr=False)
class Findings:
    """An estimate, and how it came about. Each part is worked out when it is first read."""

    estimate: Estimate
    goal: Goal
    _: KW_ONLY
    stop_reason: str | None = None
    audited: bool = False  # whether the audit has ended, for this very question
    history: Sequence[Step] = ()
    given_notes: Sequence[Notice] = ()
    suspects: Suspects = field(default_factory=Suspects)
    given_warnings: Sequence[Notice] = ()
    trials: Sequence[Trial] = ()
    idle: Sequence[str] = ()  # the stated inputs that were seen to change nothing
    optimised: bool = False  # whether the design was chosen, and not given
    origin: Origin = field(default_factory=Origin)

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

    @cached_property
    def by_case(self) -> AtCases:
        with one_blas_thread():
            return at_cases(self.estimate)

    @property
    def condition_risks(self) -> dict[str, RiskDistribution]:
        """The risk at each condition alone, by its name or its values."""
        return dict(self.by_case.risks)

    @property
    def worst_conditions(self) -> dict[str, str]:
        """For each spec."""
        conditions, worst = self.problem.conditions, self.by_case.worst
        return {name: conditions.labels[case] for name, case in worst.items() if conditions.names}

    def production(self, spec: str) -> Production | None:
        """A spec's response at its worst condition, if it has values."""
        return Production.of(self.estimate, spec, self.by_case.worst[spec])

    @property
    def design(self) -> dict[str, float]:
        """Each variable's value in the design that was judged."""
        return dict(self.problem.design)

    @cached_property
    def objective(self) -> float | None:
        return optimisation.objective_of(self.estimate)

    @property
    def held_back_by(self) -> list[str]:
        """The specs and the ends of ranges that keep a chosen design from being better."""
        return optimisation.holding(self.estimate, self.max_risk) if self.optimised else []

    @cached_property
    def trade_off(self) -> list[Trade]:
        """The best designs for other allowed risks, by the models alone."""
        if not (self.optimised and self.problem.objective and self.max_risk):
            return []
        with one_blas_thread():
            return optimisation.trade_off(self.estimate, self.max_risk)

    @cached_property
    def groups(self) -> list[Group]:
        """Shares in failure summed up dotted names, such as a netlist's devices."""
        with one_blas_thread():
            return groups(self.estimate, self.influences())

    @property
    def deficiency(self) -> RiskDistribution:
        """The share of parts that the model cannot yet call good or bad."""
        return self.estimate.deficiency

    @property
    def brute_force(self) -> RiskDistribution:
        """The risk by counting failing runs. Valid only if they are a random sample."""
        return self.estimate.count_of_all.risk

    @property
    def risk_with_crashes(self) -> RiskDistribution | None:
        """The risk if parts fail wherever the simulator does. None if there is no such region."""
        return self.estimate.risk_with_crashes

    @property
    def risk_with_missing(self) -> RiskDistribution | None:
        """The risk if a missing response is a bad part. None if the specs leave nothing open."""
        return self.estimate.risk_with_missing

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
        return self.risk.bounds[1] <= (self.max_risk or 1)

    @property
    def enough_runs(self) -> bool:
        """Whether the interval is as narrow as was asked, or wholly on one side of `max_risk`."""
        if self.stop_reason:
            return self.stop_reason in ("converged", "decided")
        return self.goal.is_precise(self.estimate) or self.goal.claim(self.estimate) is not None

    @cached_property
    def warnings(self) -> list[Notice]:
        """Each has a stable `code`, and a `message` that says what to do."""
        estimate, found = self.estimate, [*self.given_warnings]
        with one_blas_thread():
            found += checks.warnings(estimate, self.corners)
            found += [*scatter.warnings(estimate, self.suspects), *gaps.warnings(estimate)]
            found += [*question.warnings(estimate), *self._rounding[0]]
        looked = self.audited or rule.count_passes(estimate, self.max_risk)
        if looked and rule.is_under(self.risk, self.max_risk):
            found = [warning for warning in found if warning.code not in rule.OF_A_TREND]
        return list(dict.fromkeys(found))

    @cached_property
    def notes(self) -> list[Notice]:
        """What was read, left out or taken to be so."""
        found = [*self.given_notes, *gaps.notes(self.estimate), *question.notes(self.estimate)]
        return [*found, *self._rounding[1]]

    @cached_property
    def _rounding(self) -> tuple[list[Notice], list[Notice]]:
        return rounding.notices(self.estimate, self.max_risk)

    @property
    def varied(self) -> Varied:
        """What varied and what did not. The risk says nothing of the rest."""
        return Varied.of(self.problem, self.idle)

    @cached_property
    def doubts(self) -> list[Notice]:
        """The warnings that put the answer in doubt."""
        return rule.doubts(self.estimate, self.max_risk, self.warnings)

    @property
    def trusted(self) -> bool:
        """Whether the self-checks found no reason to doubt the interval."""
        return not self.doubts

    @cached_property
    def _verdict(self) -> rule.Verdict | None:
        if self.max_risk is None:
            return None
        return rule.decide(
            self.estimate, self.max_risk, self.doubts, audited=self.audited, chosen=self.optimised
        )

    @property
    def verdict(self) -> str | None:
        """`pass`, `fail` or `undecided`; None without a `max_risk`."""
        return self._verdict.word if self._verdict else None

    @property
    def reasons(self) -> list[str]:
        return self._verdict.reasons if self._verdict else []

    @property
    def next_step(self) -> str | None:
        """What would settle the answer, or what to do about it."""
        claimed = self.goal.claim(self.estimate) is not None
        if self.verdict == "pass":
            return None
        if self.verdict == "fail" and self.optimised:
            return "Widen a range, or ease a spec or the allowed risk. The runs will be used again."
        if self.verdict == "fail" and self.problem.variables:
            return "`riskfield optimise` looks for a design that passes."
        if self.verdict == "fail" and self.problem.netlist:
            return "Larger devices have less mismatch, and `riskfield optimise` can size them."
        if self.verdict == "fail":
            return "`riskfield whatif` and `centre` show which changes would lower the risk."
        if any(doubt.code in rule.NOT_FOR_RUNS for doubt in self.doubts):
            return "Change the study file as the warnings say. The runs will be used again."
        if self.stop_reason == "budget":
            aim = "finish the audit for unseen ways to fail" if claimed else "go on"
            return f"To {aim}, run it again with a larger budget."
        if self.stop_reason in CUT_SHORT:
            return "To go on, run it again."
        if self.audited and not self.trusted:
            return "Do as the warnings say. `riskfield ask` gives more runs at the limits."
        if self.audited and self.verdict and (measured := self.estimate.measured):
            return f"Measure more parts for {measured.chief}. More runs would not settle it."
        if self.audited:
            finer = f"Run it again with a precision under {100 * self.goal.precision:.3g}%."
            return finer if self.verdict else None
        aim = "look for unseen ways to fail" if self.enough_runs else "narrow it most"
        if self.optimised:
            return "`riskfield ask` or `riskfield optimise` chooses the next runs."
        step = f"`riskfield tell` stores these runs; `ask` or `run` then chooses those that {aim}."
        if self.trials:
            step = f"`riskfield ask` or `riskfield run` chooses the runs that {aim}."
        if self.verdict and self.problem.source and not self.problem.source.mentions("max_risk"):
            step += " For `ask` and `tell`, write max_risk under [run]."
        return step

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
        unproven = replace(self, stop_reason=None, audited=False, history=(), optimised=False)
        return replace(unproven, estimate=estimate, origin=replace(self.origin, supposed=True))

    def to_dict(self) -> dict[str, Any]:
        """Plain data, which is strict JSON."""
        cases = self.problem.conditions.cases
        crashes, missing = self.risk_with_crashes, self.risk_with_missing
        return {
            "verdict": self.verdict,
            "reasons": self.reasons,
            "next_step": self.next_step,
            "varied": asdict(self.varied),
            "title": self.problem.title,
            "design": self.design or None,
            "objective": self.objective,
            "held_back_by": self.held_back_by,
            "trade_off": [*map(asdict, self.trade_off)],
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
            "conditions": [
                {"name": label, "values": dict(case), "risk": risk.to_dict()}
                for case, (label, risk) in zip(cases, self.condition_risks.items(), strict=False)
            ],
            "deficiency": self.deficiency.to_dict(),
            "brute_force": {**self.brute_force.to_dict(), "note": BRUTE_FORCE_NOTE},
            "risk_with_crashes": crashes.to_dict() if crashes else None,
            "risk_with_missing": missing.to_dict() if missing else None,
            "influences": [*map(asdict, self.influences()[:_MOST_LISTED])],
            "groups": [*map(asdict, self.groups)],
            "corners": [*map(asdict, self.corners)],
            "history": [*map(asdict, self.history)],
            "warnings": [*map(asdict, self.warnings)],
            "notes": [*map(asdict, self.notes)],
            "seed": self.seed,
            "method": self.method,
            "version": __version__,
        }

    def _spec_dict(self, name: str) -> dict[str, Any]:
        model = self.estimate.values_of(name)
        return {
            **asdict(self.problem.specs[name]),
            "risk": self.spec_risks[name].to_dict(),
            "worst_condition": self.worst_conditions.get(name),
            "noise": model.noise if model else 0.0,
            "unexplained": self.estimate.unexplained(model) if model else 0.0,
            "validation_coverage": model.validation.coverage
            if model and model.validation
            else None,
            "influences": [*map(asdict, self.influences(name)[:_MOST_LISTED])],
        }


@dataclass(frozen=True)
class Centring(Generic[F]):
    """Proposed means, and the result under them. `result.problem` is the centred problem."""

    means: dict[str, float]
    result: F
