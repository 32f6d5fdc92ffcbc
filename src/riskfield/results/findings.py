"""What the runs say of the risk, and of what to change."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Any, Generic, Self, TypeVar

import numpy as np
from scipy.special import ndtri

from riskfield.core.blocks import one_blas_thread
from riskfield.core.errors import InputError, require_choice, require_share
from riskfield.core.notices import Notice
from riskfield.core.trial import Trial
from riskfield.learning.goal import Goal
from riskfield.learning.sigma_goal import SigmaGoal
from riskfield.problem.problem import Problem
from riskfield.problem.spec import Spec
from riskfield.results import comparison, optimisation, spreads
from riskfield.results import verdict as rule
from riskfield.results.audit import Audit
from riskfield.results.cases import AtCases, at_cases
from riskfield.results.centring import centred
from riskfield.results.checks import coverage, gaps, models, question, rounding, scatter
from riskfield.results.checks.scatter import NoiseSources
from riskfield.results.curves import Curve
from riskfield.results.design_points import DesignPoint, corners
from riskfield.results.groups import Group, groups
from riskfield.results.limits import Limits, limits_for
from riskfield.results.next_step import next_step
from riskfield.results.optimisation import Trade
from riskfield.results.plain_data import plain_data
from riskfield.results.production import Production
from riskfield.results.record import Origin, Step
from riskfield.results.sensitivity import Influence, influences
from riskfield.results.spreads import AtSigma
from riskfield.results.varied import Varied
from riskfield.risk.distribution import RiskDistribution
from riskfield.risk.estimate import Estimate
from riskfield.risk.quantiles import has_spread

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
    noise_sources: NoiseSources = field(default_factory=NoiseSources)
    given_warnings: Sequence[Notice] = ()
    trials: Sequence[Trial] = ()
    idle: Sequence[str] = ()  # the stated inputs that were seen to change nothing
    optimised: bool = False  # whether the design was chosen, and not given
    is_best: bool = True  # whether the runs then show that no design in range has less risk
    worst_places: Mapping[str, str] = field(default_factory=dict)  # of specs on arrays
    curves: Mapping[str, Curve] = field(default_factory=dict)  # of specs on histories or spectra
    origin: Origin = field(default_factory=Origin)
    unlimited: "Findings | None" = None  # of the responses with no limit, at their values at sigma
    earlier_runs: int = 0  # of earlier revisions. Like the cheap ones, they are not in `n_runs`.
    earlier_risks: Sequence[Step | None] = ()
    cheap_runs: int = 0
    cheap_cost: float | None = None

    def __post_init__(self) -> None:
        self.estimate.risk  # noqa: B018, so that a bad argument is refused at the call

    @property
    def problem(self) -> Problem:
        return self.estimate.problem

    @property
    def risk(self) -> RiskDistribution:
        """The share of parts that miss any spec. With several specs it is an upper bound."""
        return self._judging.risk

    @property
    def has_risk(self) -> bool:
        """False if no spec has a limit. There is then only `at_sigma`."""
        return not isinstance(self.goal, SigmaGoal)

    @property
    def _judging(self) -> Estimate:
        if not self.has_risk:
            raise InputError("No spec has a limit, so there is no risk. Write min or max.")
        return self.estimate

    @property
    def spec_risks(self) -> dict[str, RiskDistribution]:
        return dict(self._judging.spec_risks)

    @cached_property
    def at_sigma(self) -> dict[str, AtSigma]:
        """The mean, the spread and the far values of each response that has no limit."""
        with one_blas_thread():
            return dict(spreads.of_specs(self.unlimited)) if self.unlimited else {}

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

    @cached_property
    def earlier(self) -> comparison.Revised | None:
        """What has changed since the last revision, if there is one."""
        with one_blas_thread():
            return comparison.revised(self) if self.earlier_risks else None

    @cached_property
    def cheap(self) -> comparison.Cheap | None:
        """How far the cheap model is from the true one, if it made any runs."""
        with one_blas_thread():
            return comparison.cheap(self) if self.cheap_runs else None

    @cached_property
    def deficiency(self) -> RiskDistribution:
        """The share of parts that the model cannot yet call good or bad."""
        sample = self.estimate.sample
        doubtful = 2 * np.minimum(sample.joint, 1 - sample.joint)
        return RiskDistribution.from_memberships(doubtful, sample.weights)

    @property
    def brute_force(self) -> RiskDistribution:
        """The risk by counting failing runs. Valid only if they are a random sample."""
        return self.estimate.tally.count_of_all.risk

    @property
    def risk_with_crashes(self) -> RiskDistribution | None:
        """The risk if parts fail wherever the simulator does. None if there is no such region."""
        return self.estimate.gaps.risk_with_crashes

    @property
    def risk_with_missing(self) -> RiskDistribution | None:
        """The risk if a missing response is a bad part. None if the specs leave nothing open."""
        return self.estimate.gaps.risk_with_missing

    @property
    def yield_(self) -> float:
        return 1 - self.risk.mean()

    @property
    def sigma(self) -> float:
        """The distance at which one normal tail holds the mean risk, with no 1.5σ shift."""
        return float(-ndtri(self.risk.mean()))

    @property
    def n_runs(self) -> int:
        """Every run of today's true model, failed ones too."""
        return len(self.estimate.runs)

    @property
    def failed_runs(self) -> int:
        return int(self.estimate.runs.failed.sum())

    @property
    def seed(self) -> int:
        return self.estimate.seed

    @property
    def method(self) -> str:
        return self.estimate.method.name

    @property
    def max_risk(self) -> float | None:
        return self.goal.max_risk

    @property
    def meets_max_risk(self) -> bool:
        """Whether the whole interval is at or below `max_risk`. True if none was set."""
        return self.max_risk is None or self.goal.is_under(self.risk)

    @property
    def enough_runs(self) -> bool:
        """Whether the interval is as narrow as was asked, or wholly on one side of `max_risk`."""
        if self.stop_reason:
            return self.stop_reason in ("converged", "decided")
        return (
            self.goal.is_precise(self.estimate)
            or self.goal.provisional_stop(self.estimate) is not None
        )

    @cached_property
    def warnings(self) -> list[Notice]:
        """Each has a stable `code`, and a `message` that says what to do."""
        estimate, found = self.estimate, [*self.given_warnings]
        if not has_spread(estimate):
            return [*found, *question.of_problem(self.problem), spreads.without_values(estimate)]
        with one_blas_thread():
            found += [*coverage.warnings(estimate, self.corners), *models.warnings(estimate)]
            found += [*scatter.warnings(estimate, self.noise_sources), *gaps.warnings(estimate)]
            found += [*question.warnings(estimate), *self._rounding[0]]
            found = spreads.reworded(self, found) + spreads.warnings(self, found)
        return rule.standing_warnings(estimate, self.goal, found, audited=self.audited)

    @cached_property
    def notes(self) -> list[Notice]:
        """What was read, left out or taken to be so."""
        found = [*self.given_notes, *gaps.notes(self.estimate), *question.notes(self.estimate)]
        return [*found, *self._rounding[1], *spreads.notes(self)]

    @cached_property
    def _rounding(self) -> tuple[list[Notice], list[Notice]]:
        return rounding.notices(self.estimate, self.goal) if has_spread(self.estimate) else ([], [])

    @property
    def varied(self) -> Varied:
        """What varied and what did not. The risk says nothing of the rest."""
        return Varied.of(self.problem, self.idle)

    @cached_property
    def audit(self) -> Audit:
        """The audit's `runs`, and the `assurance` that all the runs give against a hidden mode."""
        with one_blas_thread():
            return Audit.of(self.estimate, self.goal)

    @cached_property
    def doubts(self) -> list[Notice]:
        """The warnings that put the answer in doubt."""
        return rule.doubts(self.estimate, self.goal, self.warnings)

    @property
    def trusted(self) -> bool:
        """Whether the self-checks found no reason to doubt the interval."""
        return not self.doubts

    @cached_property
    def _verdict(self) -> rule.Verdict | None:
        if self.max_risk is None:
            return None
        return rule.decide(self, self.max_risk)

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
        return next_step(self)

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
    def corners(self) -> list[DesignPoint]:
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
        return self._from(self._judging.under(self.problem.changed(factors, specs, correlations)))

    def limits_for(self, wanted_yield: float, spec: str | None = None) -> Limits:
        """The limits at which this spec alone has that yield. Two limits share the loss evenly."""
        require_share("The yield", wanted_yield)
        if spec is None and len(self.problem.specs) == 1:
            (spec,) = self.problem.specs
        require_choice("spec", spec, self.problem.specs)
        with one_blas_thread():
            return limits_for(self._judging, str(spec), 1 - wanted_yield)

    def centre(self, ranges: Mapping[str, tuple[float, float]]) -> "Centring[Self]":
        """The means, each within its (low, high), with the lowest 95% quantile of the risk."""
        with one_blas_thread():
            moved = self._from(centred(self._judging, ranges))
        return Centring({name: moved.problem.marginal(name).mean() for name in ranges}, moved)

    def _from(self, estimate: Estimate) -> Self:
        unproven = replace(self, stop_reason=None, audited=False, history=(), optimised=False)
        unproven = replace(unproven, curves={}, unlimited=None)  # these show the spread as it was
        unproven = replace(unproven, earlier_risks=())
        return replace(unproven, estimate=estimate, origin=replace(self.origin, supposed=True))

    def to_dict(self) -> dict[str, Any]:
        """Plain data, which is strict JSON."""
        return plain_data(self)


@dataclass(frozen=True)
class Centring(Generic[F]):
    """Proposed means, and the result under them. `result.problem` is the centred problem."""

    means: dict[str, float]
    result: F
