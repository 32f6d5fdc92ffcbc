"""What the runs say of the risk, and of what to change."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Any, Generic, Self, TypeVar

import numpy as np
from scipy.special import ndtri

from riskfield.core.blocks import one_blas_thread
from riskfield.core.errors import InputError, require_choice, require_share
from riskfield.core.notices import Notice, Trait
from riskfield.core.trial import Trial
from riskfield.core.wording import NEGLIGIBLE
from riskfield.learning.confirmation import Confirmation
from riskfield.learning.goal import Goal
from riskfield.learning.sigma_goal import SigmaGoal
from riskfield.problem.problem import Problem
from riskfield.problem.spec import Spec
from riskfield.results import comparison, optimisation, spreads
from riskfield.results.audit import Audit
from riskfield.results.bracket import Bracket
from riskfield.results.cases import AtCases, at_cases
from riskfield.results.centring import centred
from riskfield.results.checks import coverage, gaps, models, question, rounding, scatter
from riskfield.results.checks.scatter import NoiseSources
from riskfield.results.checks.shifts import Shift, Shifts
from riskfield.results.curves import Curve
from riskfield.results.design_points import DesignPoint, design_points_of
from riskfield.results.groups import Group, groups
from riskfield.results.limits import Limits, limits_for
from riskfield.results.optimisation import Trade
from riskfield.results.production import Production
from riskfield.results.record import Origin, Step
from riskfield.results.sensitivity import Influence, influences
from riskfield.results.sizing import Sizing, sizing
from riskfield.results.spreads import AtSigma
from riskfield.results.varied import Varied
from riskfield.results.verdict import Verdict, blocking_warnings, remaining_warnings, verdict_of
from riskfield.results.years import Year, by_year
from riskfield.risk.distribution import RiskDistribution
from riskfield.risk.estimate import Estimate
from riskfield.risk.quantiles import has_spread

F = TypeVar("F", bound="Findings", covariant=True)


@dataclass(frozen=True, eq=False, repr=False)
class Findings:
    """All that is reported of a study: the risk, the verdict, the warnings and the advice.

    Each is worked out from `estimate` when it is first read.
    """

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
    confirmation: Confirmation | None = None
    shifts: Sequence[Shift] | None = None  # of a netlist's responses; None if it is not run here

    def __post_init__(self) -> None:
        self.estimate.risk  # noqa: B018, so that a bad argument is refused at the call

    @property
    def problem(self) -> Problem:
        return self.estimate.problem

    @property
    def risk(self) -> RiskDistribution:
        """The share of parts that miss any spec. With several specs it is an upper bound."""
        return self._judging.risk

    @cached_property
    def _prior(self) -> Estimate:
        """The estimate as it was before anything was observed."""
        if not self.problem.observed:
            return self.estimate
        return replace(self.estimate, problem=self.problem.unobserved())

    @property
    def prior_risk(self) -> RiskDistribution | None:
        """The risk before the observations were known, or None if there are none."""
        return self._prior.risk if self.problem.observed else None

    @property
    def confirmed(self) -> RiskDistribution | None:
        """The risk from counting the runs that `confirm` asked for, or None if there are none."""
        return self.confirmation.risk if self.confirmation else None

    @property
    def has_risk(self) -> bool:
        """Whether any spec has a limit. If none has, only the responses' spreads are reported."""
        return not isinstance(self.goal, SigmaGoal)

    @property
    def _judging(self) -> Estimate:
        """The risk estimate. Raises InputError if no spec has a limit, as there is then no risk."""
        if not self.has_risk:
            raise InputError("No spec has a limit, so there is no risk. Write min or max.")
        return self.estimate

    @property
    def spec_risks(self) -> dict[str, RiskDistribution]:
        """The risk of missing each spec, by its name."""
        return dict(self._judging.spec_risks)

    @cached_property
    def at_sigma(self) -> dict[str, AtSigma]:
        """The mean, spread and tail values of each response that has no limit, by its name.

        The tail values are the quantiles as rare as ±`goal.sigma` standard deviations of a normal
        distribution.
        """
        unlimited = self.unlimited
        with one_blas_thread():
            if not unlimited or not has_spread(unlimited.estimate):
                return {}
            return spreads.of_specs(
                unlimited.estimate,
                unlimited.goal.sigma,
                enough_runs=unlimited.enough_runs,
                trusted=unlimited.trusted,
            )

    @cached_property
    def by_case(self) -> AtCases:
        """The risks at each combination of the conditions, and each spec's worst one."""
        with one_blas_thread():
            return at_cases(self.estimate, apart=self.goal.each_condition)

    @property
    def condition_risks(self) -> dict[str, RiskDistribution]:
        """The risk at each condition alone, by its name or its values."""
        return dict(self.by_case.risks)

    @property
    def worst_conditions(self) -> dict[str, str]:
        """The condition at which each spec is nearest to failing. Empty with no conditions."""
        conditions = self.problem.conditions
        worst = self.by_case.worst
        return {name: conditions.labels[case] for name, case in worst.items() if conditions.names}

    def production(self, spec: str) -> Production | None:
        """How a spec's response is distributed over all parts, at its worst condition.

        It is None if the response has no varying values, as when it is only a pass or a fail.
        """
        estimate = self._prior.with_surrogates_of([spec])
        return Production.of(estimate, spec, self.by_case.worst[spec])

    @property
    def design(self) -> dict[str, float]:
        """Each variable's value in the design that was judged."""
        return dict(self.problem.design)

    @cached_property
    def objective(self) -> float | None:
        """The value of the quantity to optimise, at the result's design. None if there is none."""
        return optimisation.objective_of(self.estimate)

    @property
    def held_back_by(self) -> list[str]:
        """The specs and the ends of variables' ranges that hold an optimised design back."""
        return optimisation.holding(self.estimate, self.max_risk) if self.optimised else []

    @cached_property
    def trade_off(self) -> list[Trade]:
        """The best designs at several multiples of the allowed risk, predicted with no new runs."""
        if not (self.optimised and self.problem.objective and self.max_risk):
            return []
        with one_blas_thread():
            return optimisation.trade_off(self.estimate, self.max_risk)

    @cached_property
    def groups(self) -> list[Group]:
        """The shares in failure of groups of factors, such as a netlist's devices."""
        with one_blas_thread():
            return groups(self._prior, self.influences())

    @cached_property
    def _sizing(self) -> Sizing:
        """A netlist's chief matched devices, and the areas that would meet the allowed risk."""
        is_resolved = self.risk.mean() >= NEGLIGIBLE and not self.estimate.unfitted
        is_wanted = self.problem.netlist and is_resolved and not self.problem.observed
        allowed = self.max_risk if self.verdict == "fail" and not self.optimised else None
        with one_blas_thread():
            return sizing(self.estimate, self.influences() if is_wanted else [], allowed)

    @cached_property
    def _shifts(self) -> Shifts | None:
        if not (self.problem.netlist and self.has_risk and has_spread(self.estimate)):
            return None
        return Shifts(self.estimate, self.shifts or (), self.by_case.worst, self.max_risk)

    @cached_property
    def earlier(self) -> comparison.Revised | None:
        """What has changed since the last revision, if there is one."""
        if not self.earlier_risks:
            return None
        parts = dict.fromkeys(filter(None, [self if self.has_risk else None, self.unlimited]))
        with one_blas_thread():
            responses = [
                change
                for part in parts
                for change in comparison.response_changes(part.estimate, part.by_case.worst)
            ]
            shares = (
                comparison.share_changes(self.estimate, self.influences()) if self.has_risk else []
            )
        return comparison.Revised(self.earlier_risks, responses, shares)

    @cached_property
    def cheap(self) -> comparison.Cheap | None:
        """How far the cheap model is from the true one, if it made any runs."""
        if not self.cheap_runs:
            return None
        with one_blas_thread():
            return comparison.cheap(self.estimate, self.cheap_cost, has_risk=self.has_risk)

    @cached_property
    def deficiency(self) -> RiskDistribution:
        """The share of parts that the model cannot yet call good or bad."""
        sample = self.estimate.sample
        unsure = 2 * np.minimum(sample.joint, 1 - sample.joint)
        return RiskDistribution.from_memberships(unsure, sample.weights)

    @property
    def brute_force(self) -> RiskDistribution:
        """The risk from counting the runs that miss a spec. Valid only if the runs are random."""
        return self.estimate.tally.count_of_all.risk

    @property
    def risk_with_crashes(self) -> RiskDistribution | None:
        """The risk if parts fail wherever the simulator crashes.

        It is None unless the crashes gather in a region of the factors.
        """
        return self.estimate.gaps.risk_with_crashes

    @property
    def risk_with_missing(self) -> RiskDistribution | None:
        """The risk if a part fails whenever its run gives no value for a response.

        It is None if no value is missing, or the specs already say what a missing one means.
        """
        return self.estimate.gaps.risk_with_missing

    @property
    def yield_(self) -> float:
        return 1 - self.risk.mean()

    @property
    def sigma(self) -> float:
        """The mean risk in standard deviations of one normal tail, with no 1.5σ shift."""
        return float(-ndtri(self.risk.mean()))

    @property
    def beta(self) -> Bracket:
        """The generalised reliability index −Φ⁻¹(risk), with its 90% interval."""
        risks = np.clip([self.risk.mean(), *self.risk.bounds], NEGLIGIBLE**2, 1 - NEGLIGIBLE)
        return Bracket.round(-ndtri(risks))

    @cached_property
    def by_year(self) -> list[Year]:
        """The cumulative `risk` and the `annual` one in each `year`. Empty with no years."""
        with one_blas_thread():
            return by_year(self._judging)

    @property
    def n_runs(self) -> int:
        """The number of runs, with failed ones, but not earlier revisions' or the cheap model's."""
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
        """Whether the risk's whole 90% interval is at or below `max_risk`. True if that is None.

        It is False if a count that was to confirm the risk disagrees with it.
        """
        if self.confirmation and not self.confirmation.agrees and self.max_risk:
            return False
        return self.max_risk is None or self.goal.is_under(self.risk)

    @cached_property
    def enough_runs(self) -> bool:
        """Whether the risk's interval is narrow enough, or wholly on one side of `max_risk`."""
        if self.stop_reason:
            return self.stop_reason in ("converged", "decided")
        return (
            self.goal.is_precise(self.estimate)
            or self.goal.provisional_stop(self.estimate) is not None
        ) and self.goal.imprecise_case(self.estimate) is None

    @cached_property
    def warnings(self) -> list[Notice]:
        """The self-checks' warnings, each with a stable `code` and a `message` on what to do."""
        estimate = self.estimate
        if not has_spread(estimate):
            no_values = spreads.without_values(estimate)
            return [*self.given_warnings, *question.of_problem(self.problem), no_values]
        with one_blas_thread():
            warnings = [
                *self.given_warnings,
                *coverage.warnings(estimate, self.corners),
                *models.warnings(estimate),
                *scatter.warnings(estimate, self.noise_sources),
                *gaps.warnings(estimate),
                *question.warnings(estimate),
                *self._rounding[0],
                *models.of_confirmation(self.confirmation),
                *(self._shifts.warnings() if self._shifts and self.shifts is not None else ()),
            ]
            if not self.has_risk:
                warnings = spreads.warnings_without_risk(estimate, warnings)
            elif self.unlimited:  # its warnings say nothing against the other specs' risk
                start = f"The values at {self.goal.sigma:g}σ are in doubt"
                warnings += [
                    Notice("at_sigma_doubt", f"{start}. {warning}")
                    for warning in self.unlimited.doubts
                    if warning not in warnings
                ]
        return remaining_warnings(estimate, self.goal, warnings, audited=self.audited)

    @cached_property
    def notes(self) -> list[Notice]:
        """Notes on what was read, left out or assumed. None of them affects the verdict."""
        return [
            *self.given_notes,
            *gaps.notes(self.estimate),
            *question.notes(self.estimate),
            *self._rounding[1],
            *(self._shifts.notes() if self._shifts and self.shifts is not None else ()),
            *spreads.notes(
                self.unlimited.estimate if self.unlimited else None, self.goal.sigma, self.at_sigma
            ),
        ]

    @cached_property
    def _rounding(self) -> tuple[list[Notice], list[Notice]]:
        """The warnings and the notes about responses that are printed with few digits."""
        return rounding.notices(self.estimate, self.goal) if has_spread(self.estimate) else ([], [])

    @property
    def varied(self) -> Varied:
        """Which inputs varied in the study, and which did not and so add nothing to the risk."""
        return Varied.of(self.problem, self.idle)

    @cached_property
    def audit(self) -> Audit:
        """How many runs the audit made, and the chance that a linear failure mode was met."""
        with one_blas_thread():
            return Audit.of(self.estimate, self.goal)

    @cached_property
    def doubts(self) -> list[Notice]:
        """The warnings that prevent a pass, and make the result not `trusted`."""
        with one_blas_thread():
            decisive = [w for w in self.warnings if self._shifts and self._shifts.is_decisive(w)]
        return [
            *dict.fromkeys(blocking_warnings(self.estimate, self.goal, self.warnings) + decisive)
        ]

    @property
    def trusted(self) -> bool:
        """Whether the self-checks raised no warning that prevents a pass."""
        return not self.doubts

    @cached_property
    def _verdict(self) -> Verdict | None:
        if self.max_risk is None:  # and the checks need not run
            return None
        return verdict_of(
            self.estimate,
            self.goal,
            self.doubts,
            self.audit if self.audited else None,
            optimised=self.optimised,
            is_best=self.is_best,
            confirmation=self.confirmation,
        )

    @property
    def verdict(self) -> str | None:
        """`pass`, `fail` or `undecided`; None without a `max_risk`."""
        return self._verdict.word if self._verdict else None

    @property
    def reasons(self) -> list[str]:
        """The sentences that explain the verdict, the chief one first."""
        return self._verdict.reasons if self._verdict else []

    @property
    def next_step(self) -> str | None:
        """A sentence on what would settle the answer, or what to do about it, if anything."""
        estimate, goal, problem = self.estimate, self.goal, self.problem
        if self.unlimited and self.audited and not self.unlimited.enough_runs:
            return (
                f"To settle the values at {goal.sigma:g}σ, run the study again, with budget to "
                "spare."
            )
        if self.verdict == "pass":
            return None
        if self.verdict == "fail":
            if self.optimised:
                return (
                    "Widen a variable's range, or ease a spec or the allowed risk. The runs will "
                    "be used again."
                )
            if problem.variables:
                return "`riskfield optimise` looks for a design that passes."
            if self._sizing.risk is not None:
                return "Give the matched devices the sizes below, and run again with --reuse."
            if problem.netlist:
                return "Larger devices have less mismatch, and `riskfield optimise` can size them."
            return "`riskfield whatif` and `centre` show which changes would lower the risk."
        if any(warning.has(Trait.NOT_FOR_RUNS) for warning in self.doubts):
            return "Change the study file as the warnings say. The runs will be used again."
        if self.confirmation and not self.confirmation.agrees:
            return (
                "The model has learned from those runs. To check it again, give a larger `confirm`."
            )
        if self.stop_reason == "budget":
            aim = (
                "finish the audit for unseen failure modes"
                if goal.provisional_stop(estimate)
                else "go on"
            )
            return f"To {aim}, run the study again with a larger budget."
        if self.stop_reason in ("deadline", "interrupted"):
            return "To go on, run the study again."
        if self.audited:
            if not self.trusted:
                return "Do as the warnings say. `riskfield ask` gives more runs at the limits."
            if goal.is_under(estimate.risk):
                return "To accept the assurance that the audit reached, give that as `assurance`."
            if self.optimised and goal.is_over(self.risk):
                return (
                    "Start nearer to a safe design, or narrow the variables' ranges. The runs "
                    "will be used again."
                )
            if not self.verdict:
                return None
            if measured := estimate.overall.measured_factor:
                return f"Measure more parts for {measured}. More runs would not settle the verdict."
            return f"Run the study again with a precision under {100 * goal.precision:.3g}%."
        if self.optimised:
            return "`riskfield ask` or `riskfield optimise` chooses the next runs."
        aim = "look for unseen failure modes" if self.enough_runs else "narrow the interval most"
        step = f"`riskfield tell` stores these runs; `ask` or `run` then chooses those that {aim}."
        if self.trials:
            step = f"`riskfield ask` or `riskfield run` chooses the runs that {aim}."
        if (
            self.verdict
            and problem.source
            and not any(map(problem.source.mentions, ("max_risk", "beta")))
        ):
            step += " For `ask` and `tell`, write max_risk under [run]."
        return step

    @cached_property
    def _influences(self) -> dict[str | None, list[Influence]]:
        with one_blas_thread():
            return influences(self._prior)

    def influences(self, spec: str | None = None) -> list[Influence]:
        """The factors, by falling share in the failures of `spec`, or of any spec if it is None."""
        if spec is not None:
            require_choice("spec", spec, self.problem.specs)
        return list(self._influences[spec])

    @cached_property
    def _corners(self) -> list[DesignPoint]:
        with one_blas_thread():
            return design_points_of(self.estimate)

    @property
    def corners(self) -> list[DesignPoint]:
        """The design points: the most likely failing part of each separate failure region."""
        return self._corners

    def what_if(
        self,
        factors: Mapping[str, Any] | None = None,
        specs: Mapping[str, Spec] | None = None,
        correlations: Mapping[tuple[str, str], float] | None = None,
    ) -> Self:
        """The result under other distributions, limits or correlations, from the same runs."""
        return self._from(self._judging.under(self.problem.changed(factors, specs, correlations)))

    def limits_for(self, wanted_yield: float, spec: str | None = None) -> Limits:
        """The limits that would give `wanted_yield`, if `spec` were the only spec.

        With both a min and a max, as many parts fail at each. `spec` may be left out if there is
        only one.
        """
        require_share("The yield", wanted_yield)
        if self.problem.yearly or self.problem.observed:
            raise InputError("With yearly factors or [observed], find a limit with `--sweep`.")
        if spec is None and len(self.problem.specs) == 1:
            (spec,) = self.problem.specs
        require_choice("spec", spec, self.problem.specs)
        with one_blas_thread():
            return limits_for(
                self._judging.with_surrogates_of([str(spec)]), str(spec), 1 - wanted_yield
            )

    def centre(self, ranges: Mapping[str, tuple[float, float]]) -> "Centring[Self]":
        """The factors' means, each in its (low, high), that minimise the risk's 95% quantile."""
        if self.problem.observed:
            raise InputError("A structure that was observed has no mean to move. Try `--sweep`.")
        with one_blas_thread():
            moved = self._from(centred(self._judging.with_surrogates_of(self.estimate.far), ranges))
        return Centring({name: moved.problem.marginal(name).mean() for name in ranges}, moved)

    def _from(self, estimate: Estimate) -> Self:
        """A copy of this result for `estimate`, which has other distributions or limits.

        What held only for the original problem is dropped, such as the stop reason, the end of the
        audit and the history of the risk.
        """
        return replace(
            self,
            estimate=estimate,
            stop_reason=None,
            audited=False,
            history=(),
            optimised=False,
            curves={},
            unlimited=None,
            confirmation=None,
            earlier_risks=(),
            origin=replace(self.origin, supposed=True),
        )


@dataclass(frozen=True)
class Centring(Generic[F]):
    """The factors' means that are proposed to lower the risk, and the result with those means.

    `result.problem` is the problem with the means moved.
    """

    means: dict[str, float]
    result: F
