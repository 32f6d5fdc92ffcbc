"""From a study's trials to its estimate, its next points and its reason to stop."""

import math
import statistics
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from riskfield.core.arrays import Array
from riskfield.core.blocks import one_blas_thread
from riskfield.core.notices import Notice, Trait
from riskfield.core.trial import Trial
from riskfield.fitting.multifidelity import EARLIER
from riskfield.fitting.runs import Points, Runs
from riskfield.learning import methods
from riskfield.learning.audit.hidden_modes import HiddenMode
from riskfield.learning.goal import Goal
from riskfield.learning.initial import design_size
from riskfield.learning.planner import Planner
from riskfield.learning.policies import Policy
from riskfield.learning.review import Review
from riskfield.problem.problem import Problem
from riskfield.results.checks import coverage, models
from riskfield.results.record import Step
from riskfield.risk.estimate import Estimate, LowFidelity, is_multifidelity
from riskfield.study.search.input_checks import InputChecks
from riskfield.study.storage.judging import points_of, runs_of
from riskfield.surrogates.multifidelity.surrogate import FEWEST_WITH_PRIOR

ENOUGH_TO_STEER = 0.7  # share of the first runs that must be in, while the rest are pending

_REFIT_EVERY = 20  # a draft keeps its hyperparameters until the runs have grown by one in this many
_REFIT_EVERY_WITH_CASES = 8
_IDLE = 1e-3  # a spec's risk, divided by the largest
_LONG = 60  # runs, from which a few more or fewer matter less than the time to choose them
_QUICK = 1.5  # seconds: about what it takes to choose a run

Written: TypeAlias = Callable[[Mapping[str, Any]], dict[str, Any]]
Asked: TypeAlias = list[tuple[str, dict[str, Any]]]  # points, each after its purpose


@dataclass(frozen=True)
class Status:
    """What the finished runs give, and the reason to stop, if there is one."""

    estimate: Estimate
    stop_reason: str | None
    modes: Sequence[HiddenMode] = ()
    notes: Sequence[Notice] = ()
    is_best: bool = True  # whether the runs show that no design in range does better on risk
    at_sigma: "Status | None" = None  # the same for the responses that have no limit


class Search:
    """Active learning for one design. It keeps its estimates, so asking and judging share a fit."""

    def __init__(
        self, problem: Problem, seed: int, method: str, criterion: str, goal: Goal
    ) -> None:
        self.problem, self.seed, self.criterion, self.goal = problem, seed, criterion, goal
        self.method = methods.choose(problem, method)
        self.policy = methods.policy_for(self.method, criterion)  # until a fit calls for another
        self.written: Written = dict  # a point as the deck's placeholders write it
        self.patience = math.inf  # the runs that may go on looking for a better design
        self.expects_help = False  # whether a few true runs may be enough to start
        self._fitted: Estimate | None = None
        self._base: Estimate | None = None  # the last fit that a draft was made from
        self._draft: Estimate | None = None
        self._last_planner: tuple[list[Trial], Goal, Planner | None] | None = None

    def take_help(self, low_fidelities: tuple[LowFidelity, ...]) -> None:
        if low_fidelities != self.method.low_fidelities:
            self.method = self.method.with_low_fidelities(low_fidelities)
            self._fitted = self._base = self._draft = self._last_planner = None

    @property
    def is_costly(self) -> bool:
        """Whether a step takes so long that even a function's quick runs should come in batches."""
        return self.policy.is_costly

    def may_batch(self, trials: Sequence[Trial], *, is_program: bool) -> bool:
        """Whether runs cost less than choosing them.

        A function may stand in for something costly, so it gets the fewest runs where it can.
        """
        seconds = [trial.seconds for trial in trials if trial.purpose == "explore"]
        is_allowed = self.is_costly or is_program or len(trials) >= _LONG
        return is_allowed and statistics.median(seconds or [_QUICK]) < _QUICK

    @property
    def aim(self) -> Goal:
        """The goal that its own estimate is held to."""
        return self.goal

    def require_limit(self) -> None:
        """Refuse a goal that says too little, or too much, for this kind of search."""

    def estimate(self, runs: Runs) -> Estimate:
        """What `assess` would make of these runs."""
        self._fitted = _reused(self._fitted, runs) or self._fit(runs)
        return self._fitted

    def _fit(self, runs: Runs) -> Estimate:
        return Estimate.fit(self.problem, runs, self.method, self.seed)

    def drafted(self, runs: Runs) -> Estimate:
        """A quicker estimate, good enough to choose runs."""
        self._draft = _reused(self._draft, runs)
        if self._draft is None:
            if self._base and _still_fits(self._base, runs.near):
                self._draft = self._base.updated(runs)
            elif self._base and (idle := _idle(self._base, runs)):
                self._draft = self._base = self._base.refitted(runs, idle)
            else:
                self._draft = self._base = self.estimate(runs).drafted()
        return self._draft

    def planner(self, trials: Sequence[Trial]) -> Planner | None:
        """None while the first runs are owed. A draft steers, but only the full estimate stops."""
        if self._last_planner is None or self._last_planner[:2] != (list(trials), self.goal):
            self._last_planner = list(trials), self.goal, self._planner(trials)
        return self._last_planner[2]

    def _policy_for(self, estimate: Estimate) -> Policy:
        return methods.policy_for(estimate.method, self.criterion)

    def _reviewed(self, estimate: Estimate) -> Review:
        with one_blas_thread():
            return Review.of(estimate, self.aim)

    def _planner(self, trials: Sequence[Trial]) -> Planner | None:
        pending = [trial for trial in trials if trial.status == "pending"]
        runs = runs_of(self.problem, trials)
        first = self.policy.first_size(self.problem.simulated, runs.cases)
        known = min(
            (runs.points[runs.informed(n)].distinct() for n in runs.reported), default=first
        )
        is_early = known + len(pending) < first or known < ENOUGH_TO_STEER * first
        if is_early and not self._is_helped(runs, known):
            return None
        design = self.problem.design.items()  # an audit of another design says nothing of this one
        audits = np.array(
            [t.purpose == "audit" and design <= t.point.items() for t in trials if t.finished], bool
        )
        planner = Planner(
            self._reviewed(draft := self.drafted(runs)),
            self.aim,
            self._policy_for(draft),
            pending=points_of(self.problem, pending),
            audited=runs.points[audits & ~runs.failed],
            auditing=points_of(self.problem, [t for t in pending if t.purpose == "audit"]),
        )
        if not planner.is_nearly_done():
            return planner
        full = self.estimate(runs)
        planner = replace(planner, review=self._reviewed(full), policy=self._policy_for(full))
        if self.aim.max_risk and not planner.estimate.added and _is_doubted(planner.estimate):
            return replace(planner, goal=replace(self.goal, stop_when_decided=False))
        return planner

    def _is_helped(self, runs: Runs, known: int) -> bool:
        """Whether helpers spare the rest of the first runs."""
        fewest = design_size(self.problem.simulated, runs.cases, FEWEST_WITH_PRIOR)
        return (
            bool(self.method.low_fidelities)
            and known >= fewest
            and is_multifidelity(self.drafted(runs))
        )

    def _stop(self, planner: Planner, trials: Sequence[Trial]) -> tuple[str | None, Asked]:
        """The reason why the study may stop, or else any `check` runs that stand in its way.

        This is the one rule: the goal is met, the audit has ended, and every stated input has been
        tried.
        """
        if (provisional_stop := planner.audited_claim()) is None:
            return None, []
        if (effects := InputChecks(planner.estimate, trials)).is_settled:
            return provisional_stop, []
        return None, [("check", self.written(point)) for point in effects.owed()]

    def outlook(
        self, trials: Sequence[Trial], room: int, *, quick: bool
    ) -> tuple[int, str | None, Step | None]:
        """How many runs are worth asking for; the reason to stop, if any; and the risk so far."""
        if (planner := self.planner(trials)) is None:
            is_whole = room and not (trials or self.expects_help)
            return max(room, self.policy.batch_size(0)) if is_whole else room, None, None
        reason, checks = self._stop(planner, trials)
        wanted = min(len(checks), room) or planner.worth_making(room, quick=quick)
        estimate = planner.review.estimate
        return wanted, reason, Step.of(len(estimate.runs), estimate.risk)

    def standing(self, trials: Sequence[Trial]) -> Status:
        planner = self.planner([trial for trial in trials if trial.finished])
        reason = self._stop(planner, trials)[0] if planner else None
        if planner and reason:
            return Status(planner.review.concluded(self.aim), reason, planner.review.modes)
        review = self._reviewed(self.estimate(runs_of(self.problem, trials)))
        return Status(review.estimate, None, review.modes)

    def next_points(self, trials: Sequence[Trial], count: int) -> Asked:
        problem, checks = self.problem, []
        if planner := self.planner(trials):
            checks = self._stop(planner, trials)[1][:count]
            groups = planner.next_points(count - len(checks), self.snapped)
        else:
            taken = points_of(problem, [trial for trial in trials if trial.status != "cancelled"])
            groups = self._first_points(taken, count)
        return checks + [
            (purpose, problem.point(x, case))
            for purpose, points in groups.items()
            for x, case in zip(points.x, points.cases.tolist(), strict=True)
        ]

    def _first_points(self, taken: Points, count: int) -> dict[str, Points]:
        """After the very first, a revision's few are from the last one's audit, and serve twice."""
        space, cases = self.problem.simulated, runs_of(self.problem, []).cases
        first = self.policy.explore(space, cases, taken, count, self.seed, self.snapped)
        lead = int(not len(taken))
        earlier = (own.audited for own in self.method.low_fidelities if own.name == EARLIER)
        audit = next(earlier, first[:0])[len(taken) + lead - 1 : FEWEST_WITH_PRIOR - 1][
            : count - lead
        ]
        return {
            "explore": first[: count - len(audit)],
            "audit": Points(self.snapped(audit.x), audit.cases),
        }

    def snapped(self, x: Array) -> Array:
        """The nearest points that the simulator can be given, so that what is stored was run."""
        if self.written is dict:
            return x
        return self.problem.rows(self.written(self.problem.point(row, 0)) for row in x)


def _reused(estimate: Estimate | None, runs: Runs) -> Estimate | None:
    """The estimate for these runs, if they differ from its own only by remote ones."""
    if estimate is None or not estimate.runs.near.same_as(runs.near):
        return None
    return estimate if estimate.runs.same_as(runs) else replace(estimate, runs=runs)


def _still_fits(base: Estimate, runs: Runs) -> bool:
    """Whether these are the base's runs and a few more, none beyond its responses' range."""
    before = base.runs.near
    added = len(runs) - len(before)
    every = _REFIT_EVERY if len(runs.cases) == 1 else _REFIT_EVERY_WITH_CASES
    if not 0 < added < len(runs) // every or not runs.first(len(before)).same_as(before):
        return False
    for name, own in runs.reported.items():
        old = before.reported[name]
        if np.isnan(old.low).all() or own.lacking.sum() > old.lacking.sum():
            return False
        if np.nanmin(own.low) < np.nanmin(old.low) or np.nanmax(own.high) > np.nanmax(old.high):
            return False
    return base.is_updatable


def _idle(base: Estimate, runs: Runs) -> list[str]:
    """The responses that a draft need not fit again: they add no risk, and no run misses them."""
    problem, before = base.problem, base.runs.near
    if len(base.responses) == 1 or base.unfitted or base.direct or problem.variables:
        return []
    if not (len(runs.near) > len(before) and runs.near.first(len(before)).same_as(before)):
        return []
    risks = dict(
        zip(base.system.events, base.sample.memberships @ base.sample.weights, strict=True)
    )
    missed = replace(base, runs=runs).tally.judged
    active = (
        n
        for n, risk in risks.items()
        if risk > _IDLE * max(risks.values()) or missed[n].missed.any()
    )
    used = {name for spec in active for name in problem.responses_behind(spec)}
    return [name for name in base.responses if name not in used]


def _is_doubted(estimate: Estimate) -> bool:
    with one_blas_thread():
        found = [*coverage.of_factors(estimate), *models.of_fits(estimate)]
    return any(warning.has(Trait.MENDED_BY_RUNS) for warning in found)
