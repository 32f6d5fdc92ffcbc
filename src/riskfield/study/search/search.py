"""Active learning for one problem: its fitted estimates, and the planner for a list of trials."""

import math
import statistics
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from riskfield.core.arrays import Array
from riskfield.core.blocks import one_blas_thread
from riskfield.core.errors import InputError
from riskfield.core.notices import Notice, Trait
from riskfield.core.trial import Trial
from riskfield.fitting.multifidelity import EARLIER
from riskfield.fitting.runs import Points, Runs
from riskfield.fitting.screening import is_data_sheet
from riskfield.learning import methods
from riskfield.learning.confirmation import parts_to_confirm
from riskfield.learning.goal import Goal
from riskfield.learning.initial import design_size
from riskfield.learning.planner import ByRule, Planner
from riskfield.learning.review import Review
from riskfield.learning.rules import Request
from riskfield.problem.problem import Problem
from riskfield.results.checks import coverage, models
from riskfield.risk.estimate import Estimate, LowFidelity, is_multifidelity
from riskfield.study.storage import identity
from riskfield.study.storage.judging import points_of, runs_of
from riskfield.surrogates.multifidelity.surrogate import FEWEST_WITH_PRIOR
from riskfield.thresholds.learning import ENOUGH_TO_STEER

_REFIT_EVERY = 20  # a draft keeps its hyperparameters until the runs have grown by one in this many
_REFIT_EVERY_WITH_CASES = 8
_LONG = 60  # runs, from which a few more or fewer matter less than the time to choose them
_QUICK = 1.5  # seconds: about what it takes to choose a run in a small study
_AT_MEDIAN = 1e-3  # in σ


@dataclass(frozen=True)
class Setup:
    """The settings by which a study fits its surrogates and chooses its runs."""

    seed: int
    method: str
    criterion: str
    goal: Goal
    # Gives the nearest point that the simulator's placeholders can write, if they round.
    rounding: Callable[[Mapping[str, Any]], dict[str, Any]] | None = None
    low_fidelities: tuple[LowFidelity, ...] = ()
    search_runs: float = math.inf  # how many runs may go on looking for a better design
    fixed_design: Mapping[str, float] | None = None  # if no better one is sought

    def rounded(self, point: Mapping[str, Any]) -> dict[str, Any]:
        return self.rounding(point) if self.rounding else dict(point)


class Search:
    """Fits estimates of the risk to a problem's runs, and plans the next runs.

    It keeps the last fit, so that choosing runs and giving a result can share it.
    """

    def __init__(self, problem: Problem, setup: Setup) -> None:
        self.problem, self.setup = problem, setup
        method = methods.choose(problem, setup.method, precision=setup.goal.precision)
        self.method = method.with_low_fidelities(setup.low_fidelities)
        self.policy = methods.policy_for(method, setup.criterion)  # until a fit calls for another
        self._fitted: Estimate | None = None
        self._base: Estimate | None = None  # the last fit that a draft was made from
        self._draft: Estimate | None = None
        self._last_planner: tuple[list[Trial], Planner | None] | None = None

    @property
    def goal(self) -> Goal:
        """The goal that this search's estimates must meet."""
        return self.setup.goal

    @cached_property
    def cases(self) -> Array:
        """The coordinates of the problem's cases, as a surrogate sees them."""
        return runs_of(self.problem, []).cases

    @property
    def is_costly(self) -> bool:
        """Whether choosing a run is so slow that even a Python function should get batches."""
        return self.policy.is_costly

    def quick_runs(self, trials: Sequence[Trial], choosing: float, *, is_program: bool) -> int:
        """How many runs take as long as `choosing` them does, in seconds. 0 means no batches.

        `is_program` is false if the simulator is a Python function. A function may stand in for
        something costly, so it gets batches only in a long study, or where choosing is slow, and
        large ones only for a data sheet. A short time to choose counts as `_QUICK`, and gives 1,
        so that a small study does not depend on the clock.
        """
        seconds = [trial.seconds for trial in trials if trial.purpose != "told" and trial.finished]
        is_timed = is_program or is_data_sheet(self.problem)
        usual = statistics.median(seconds or [math.inf])
        if is_timed and choosing > max(_QUICK, usual):
            return int(choosing / max(usual, 1e-6))
        return int(usual < _QUICK and (is_timed or self.is_costly or len(trials) >= _LONG))

    def require_limit(self) -> None:
        """Refuse a goal that lacks a `max_risk` where one is needed, or has one with no use.

        Only subclasses refuse anything.
        """

    def require_confirmable(self) -> None:
        """Refuse to confirm a risk by counting if there is none, or no one design to count at."""
        if self.goal.runs_at_limits or not self.problem.responses:
            raise InputError(
                "`confirm` counts simulated parts that miss a spec, and no simulated response has "
                "a limit. Write min or max, or leave it out."
            )
        if self.problem.yearly:
            raise InputError(
                "`confirm` counts parts, and a run is only one year of a part with yearly factors. "
                "Leave it out."
            )
        if self.problem.observed:
            raise InputError("`confirm` counts parts with no regard to [observed]. Leave it out.")
        if self.problem.variables and self.setup.fixed_design is None:
            raise InputError(
                "`confirm` needs one design, and an optimisation moves it. Leave it out here; then "
                "`riskfield run --confirm N` confirms the design that was chosen."
            )

    def confirming_runs(self, trials: Sequence[Trial], wanted: int) -> list[Request]:
        """The runs that these trials lack of the `wanted` number that confirm the risk."""
        search = self.at_design(trials) or self
        question, kept = (
            identity.question(search.problem),
            [t for t in trials if t.status != "cancelled"],
        )
        if wanted <= (made := sum(trial.draw.get("question") == question for trial in kept)):
            return []
        with one_blas_thread():
            estimate = search.estimate(runs_of(search.problem, trials))
            parts = parts_to_confirm(estimate, wanted - made, question, made)
        return search.requests({"confirmation": parts})

    def at_design(self, trials: Sequence[Trial]) -> "Search | None":
        """The search for the risk at the chosen design. With no variables, it is this one.

        An optimisation gives None while it looks for a better design.
        """
        return self

    def best_so_far(self, trials: Sequence[Trial]) -> tuple["Search", bool, list[Notice]]:
        """The search for the risk at the best design so far, a flag, and notes for the user.

        The flag is false if an optimisation has settled on a design while another in the variables'
        ranges may yet meet the allowed risk. With no variables, the search is this one.
        """
        return self, True, []

    def estimate(self, runs: Runs) -> Estimate:
        """The full estimate from these runs, the same that `assess` gives."""
        self._fitted = _reused(self._fitted, runs) or self._fit(runs)
        return self._fitted

    def _fit(self, runs: Runs) -> Estimate:
        return Estimate.fit(self.problem, runs, self.method, self.setup.seed)

    def drafted(self, runs: Runs) -> Estimate:
        """An estimate from these runs, quicker than a full fit and good enough to choose more."""
        self._draft = _reused(self._draft, runs)
        if self._draft is None:
            if self._base and _still_fits(self._base, runs.near):
                self._draft = self._base.updated(runs)
            else:
                self._draft = self._base = self.estimate(runs).drafted()
        return self._draft

    def planner(self, trials: Sequence[Trial]) -> Planner | None:
        """The `Planner` for the runs after these trials, or None during the initial design.

        It rests on a quick, approximate fit, unless the study may be about to stop.
        """
        if self._last_planner is None or self._last_planner[0] != list(trials):
            with one_blas_thread():
                self._last_planner = list(trials), self._planner(trials)
        return self._last_planner[1]

    def _planner(self, trials: Sequence[Trial]) -> Planner | None:
        pending = [trial for trial in trials if trial.status == "pending"]
        runs, criterion = runs_of(self.problem, trials), self.setup.criterion
        first = self.policy.first_size(self.problem.simulated, runs.cases)
        known = min(
            (runs.points[runs.informed(n)].distinct() for n in runs.reported), default=first
        )
        # The nominal part shows nothing of the factors, at however many conditions it is run.
        known -= sum(trial.rule == "nominal_part" and trial.status == "done" for trial in trials)
        coming = sum(trial.rule != "nominal_part" for trial in pending)
        is_early = known + coming < first or known < ENOUGH_TO_STEER * first
        if is_early and not self._has_prior_means(runs, known):
            return None
        design = self.problem.design.items()  # an audit of another design says nothing of this one
        audits = np.array(
            [t.purpose == "audit" and design <= t.point.items() for t in trials if t.finished], bool
        )
        planner = Planner(
            Review.of(draft := self.drafted(runs), self.goal),
            self.goal,
            methods.policy_for(draft.method, criterion),
            pending=points_of(self.problem, pending),
            audited=runs.points[audits & ~runs.failed],
            auditing=points_of(self.problem, [t for t in pending if t.purpose == "audit"]),
        )
        if not planner.is_nearly_done:
            return planner
        full = self.estimate(runs)
        policy = methods.policy_for(full.method, criterion)
        planner = replace(planner, review=Review.of(full, self.goal), policy=policy)
        if self.goal.max_risk and not planner.review.modes and _fails_checks(planner.estimate):
            return replace(planner, goal=replace(self.goal, stop_when_decided=False))
        return planner

    def _has_prior_means(self, runs: Runs, known: int) -> bool:
        """Whether low-fidelity models serve as prior means, so the initial design can end early.

        `known` is the number of distinct runs with a result, for the response that has fewest.
        """
        if not self.setup.low_fidelities:
            return False
        fewest = design_size(self.problem.simulated, runs.cases, FEWEST_WITH_PRIOR)
        return known >= fewest and is_multifidelity(self.drafted(runs))

    def initial_runs(self, trials: Sequence[Trial], count: int) -> list[Request]:
        """The next runs of the initial design.

        With an earlier revision, runs 2 to 4 repeat points of its audit, so that they count both
        for the surrogates and for today's audit.
        """
        taken = points_of(self.problem, [trial for trial in trials if trial.status != "cancelled"])
        space, seed = self.problem.simulated, self.setup.seed
        first = self.policy.explore(space, self.cases, taken, count, seed, self.snapped)
        lead = int(not len(taken))
        earlier = (model.audited for model in self.setup.low_fidelities if model.name == EARLIER)
        audit = next(earlier, first[:0])[len(taken) + lead - 1 : FEWEST_WITH_PRIOR - 1]
        audit = audit[: count - lead]
        return self.requests(
            {"initial_design": first[: count - len(audit)], "earlier_audit": audit}
        )

    def nominal_trials(self, trials: Sequence[Trial]) -> list[Trial]:
        """Of these trials, one of the median part at each condition that has one, in order."""
        kept = [trial for trial in trials if trial.status != "cancelled"]
        points, space = points_of(self.problem, kept), self.problem.simulated
        offsets = space.scores(points.x) - space.scores(self.snapped(space.median[None]))
        rows = np.flatnonzero((np.abs(offsets) < _AT_MEDIAN).all(axis=1) & (points.cases >= 0))
        by_case = {int(points.cases[row]): kept[row] for row in rows}
        return [by_case[case] for case in sorted(by_case)]

    def nominal_runs(self, trials: Sequence[Trial]) -> list[Request]:
        """Requests for the median part, at each condition where these trials lack it."""
        made = points_of(self.problem, self.nominal_trials(trials)).cases
        cases = np.setdiff1d(np.arange(len(self.cases)), made)
        x = np.tile(self.problem.simulated.median, (len(cases), 1))
        return self.requests({"nominal_part": Points(x, cases)}) if len(cases) else []

    def requests(self, chosen: ByRule) -> list[Request]:
        """Requests for the `chosen` points, which come by the name of the rule that asks for them.

        Each has that rule, and the inputs' values by name, rounded as the simulator will be given
        them.
        """
        return [
            Request(rule, self.problem.point(x, case), draw)
            for rule, points in chosen.items()
            for x, case, draw in zip(
                self.snapped(points.x), points.cases.tolist(), points.drawn, strict=True
            )
        ]

    def snapped(self, x: Array) -> Array:
        """The factors' values in each row of `x`, rounded as in the simulator's input files.

        The stored point is then the one that was run.
        """
        if self.setup.rounding is None:
            return x
        return self.problem.rows(self.setup.rounded(self.problem.point(row, 0)) for row in x)


def _reused(estimate: Estimate | None, runs: Runs) -> Estimate | None:
    """`estimate` with `runs` as its runs, if that needs no new fit; or else None.

    It needs none if the old and the new runs differ only by remote runs, unless one of those misses
    a spec that was taken to be far from its limits.
    """
    if estimate is None or not estimate.runs.near.same_as(runs.near):
        return None
    if estimate.runs.same_as(runs):
        return estimate
    more = replace(estimate, runs=runs, shared_system=estimate.system)
    return None if _is_screened_wrongly(more) else more


def _still_fits(base: Estimate, runs: Runs) -> bool:
    """Whether the `base` estimate can be updated to `runs` with its hyperparameters kept.

    `runs` must be its own runs and a few more, all within the range of its responses.
    """
    before = base.runs.near
    added = len(runs) - len(before)
    every = _REFIT_EVERY if len(runs.cases) == 1 else _REFIT_EVERY_WITH_CASES
    if not 0 < added < len(runs) // every or not runs.first(len(before)).same_as(before):
        return False
    for name, new in runs.reported.items():
        old = before.reported[name]
        if np.isnan(old.low).all() or new.lacking.sum() > old.lacking.sum():
            return False
        if np.nanmin(new.low) < np.nanmin(old.low) or np.nanmax(new.high) > np.nanmax(old.high):
            return False
    return base.is_updatable and not _is_screened_wrongly(replace(base, runs=runs))


def _is_screened_wrongly(estimate: Estimate) -> bool:
    """Whether a run misses the spec of a response that was taken to be far from its limits."""
    return any(estimate.tally.judged[name].missed.any() for name in estimate.far)


def _fails_checks(estimate: Estimate) -> bool:
    """Whether a check of the estimate's fit or coverage gives a warning that more runs may end."""
    warnings = [*coverage.of_factors(estimate), *models.of_fits(estimate)]
    return any(warning.has(Trait.MENDED_BY_RUNS) for warning in warnings)
