"""The runs that one estimate calls for: to audit it, or to refine it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from riskfield.core.streams import Stream
from riskfield.fitting.runs import Points
from riskfield.learning.audit.assurance import Assurance
from riskfield.learning.audit.ladder import next_parts
from riskfield.learning.audit.near_limits import (
    at_other_cases,
    on_unlocated_limits,
    proving_failure,
    surely_failing,
    towards_limits,
)
from riskfield.learning.audit.short_audit import AuditRequest
from riskfield.learning.goal import Goal
from riskfield.learning.initial import Snap
from riskfield.learning.policies import Policy
from riskfield.learning.review import Review
from riskfield.risk.estimate import Estimate, is_multifidelity
from riskfield.risk.noise import has_scatter, noise_share
from riskfield.risk.quantiles import has_spread
from riskfield.thresholds import learning as thresholds

ByRule: TypeAlias = dict[str, Points]  # points, under the name of the rule that asks for them

_RANDOM_BATCH = 8  # of the audit's random parts at once: only a failure would change the others
_FIRST_RANDOM_BATCH = 4
_MULTIFIDELITY_BATCH = 2
_MOST_GROWTH = 0.4  # of the runs so far, in one batch
_COUNTING_SHARE = 0.4  # of the runs so far: if no model fits by now, few more will not make one


@dataclass(frozen=True)
class Planner:
    """Chooses the next runs from an estimate: for the audit, or to narrow the risk's interval.

    The `pending` runs have no result yet, and are expected to give what the surrogates predict.
    """

    review: Review
    goal: Goal
    policy: Policy
    pending: Points
    audited: Points  # the audit's runs of this design that have a result
    auditing: Points  # the audit's pending runs

    @property
    def estimate(self) -> Estimate:
        return self.review.steering

    @cached_property
    def provisional_stop(self) -> str | None:
        """`converged` or `decided`, if the estimate meets the goal. The audit may still object."""
        return self.goal.provisional_stop(self.estimate)

    @property
    def is_passing(self) -> bool:
        return self.goal.is_under(self.estimate.risk)

    @property
    def is_nearly_done(self) -> bool:
        """Whether a fuller Monte Carlo sample than this estimate's might let the study stop."""
        if self.audit_runs:
            return False
        return bool(self.provisional_stop or self.goal.is_near(self.estimate))

    @cached_property
    def audit_runs(self) -> ByRule:
        """The points that the audit still needs beyond the pending ones, by their rule's name."""
        estimate, goal = self.estimate, self.goal
        is_due = self.provisional_stop is not None or goal.is_audited_early(estimate)
        if not (is_due and estimate.responses and has_spread(estimate)):
            return {}
        if len(estimate.runs.cases) > 1 and goal.is_over(estimate.risk):
            if goal.is_shown_to_fail(estimate):  # no other condition could change the verdict
                return {}
            if failing := self._proving_failure():
                return {"confirm_failure": failing}
        runs, taken = ByRule(), self.pending
        for rule in AUDIT_RULES:
            if points := rule(self, taken):
                runs[rule.__name__] = points
                taken += points
            # A count needs no audit. Runs at the limits may still move an optimised design.
            if estimate.is_counted or (rule is towards_limit and goal.at_risk_limit and runs):
                break
        return runs

    @property
    def awaits_audit_results(self) -> bool:
        """Whether the audit would need more runs if the pending ones were never made."""
        none = self.pending[:0]
        return bool(self.pending and replace(self, pending=none, auditing=none).audit_runs)

    @cached_property
    def assurance(self) -> Assurance:
        return Assurance.of(self.estimate, self.goal.audited_risk(self.estimate))

    def filled(self, required: ByRule, count: int, snap: Snap) -> ByRule:
        """`count` points to run, by the name of the rule that asks for them.

        The `required` ones come first, and the rest serve to narrow the risk's interval. `snap`
        moves points to the nearest that the simulator can run.
        """
        estimate, runs = self.estimate, self.estimate.runs
        chosen, taken = ByRule(), self.pending
        wanted = required | {
            "repeat_for_noise": self._repeat_for_noise(),
            "first_failure": self._first_failure(),
            "confirm_failure": required.get("confirm_failure") or self._proving_failure(),
        }
        for rule, points in wanted.items():
            chosen[rule] = points[:count]
            taken += chosen[rule]
            count -= len(chosen[rule])
        unguided = taken[:0]
        if number := self._unguided_runs(count):
            space, known = estimate.problem.simulated, runs.points + taken
            unguided = self.policy.explore(space, runs.cases, known, number, estimate.seed, snap)
        chosen = {rule: chosen[rule] for rule in required} | {"initial_design": unguided} | chosen
        if count > number:
            rng = Stream.REFINEMENT.rng(estimate.seed, len(runs) + len(self.pending))
            chosen["acquisition"] = self.policy.refine(
                estimate, taken + unguided, count - number, rng
            )
        return chosen

    def batch_size(self, workers: int, *, quick: int) -> int:
        """How many runs to ask for at once to narrow the interval, with so many `workers` to fill.

        `quick` runs take as long as choosing them does, and with 0 they come in no batches. A
        batch grows towards that size, as far as a surrogate of the runs so far can guide it.
        """
        if not (quick and workers):
            return workers
        estimate, runs = self.estimate, len(self.estimate.runs)
        batch = _MULTIFIDELITY_BATCH if is_multifidelity(estimate) else self.policy.batch_size(runs)
        if estimate.unfitted and runs > 2 * estimate.problem.simulated.size:
            batch = max(batch, int(_COUNTING_SHARE * runs))
        return max(workers, batch, min(quick * workers, int(_MOST_GROWTH * runs)))

    def audit_batch_size(self, workers: int, *, quick: int) -> int:
        """How many of the audit's runs to ask for at once."""
        required = sum(map(len, self.audit_runs.values()))
        batch = required if quick else workers
        if self.needs_assurance:
            # An optimised design may move after any fit, and its audit is then lost.
            batch = max(batch, required if self.goal.at_risk_limit else _RANDOM_BATCH)
            if not self.assurance.is_tried:  # a few parts show whether their spread is too wide
                chosen = required - len(self.audit_runs.get("assurance", ()))
                batch = min(batch, max(workers, chosen + _FIRST_RANDOM_BATCH))
        return min(required, batch) if workers else 0

    def _proving_failure(self) -> Points:
        """A part whose failure would show the risk to be too high, and so spare the other cases."""
        estimate, allowed = self.estimate, self.goal.max_risk or 1
        is_likely = len(estimate.runs.cases) > 1 and estimate.risk.mean() > allowed
        is_likely = is_likely and not estimate.problem.observed
        if not is_likely or has_scatter(estimate) or self.goal.is_shown_to_fail(estimate):
            return self.pending[:0]
        return proving_failure(estimate, allowed, self.pending)

    def _first_failure(self) -> Points:
        if self.pending or not self.goal.lacks_only_a_failure(self.estimate):
            return self.pending[:0]
        return surely_failing(self.estimate, self.pending)

    def _unguided_runs(self, count: int) -> int:
        """How many of `count` runs go on with the initial design.

        A response that has never varied gives no lead, so every other run looks afar for it.
        Random runs also add to a count, where that has replaced the surrogates or clashes with
        them.
        """
        estimate = self.estimate
        counting = self.policy.is_random and bool(
            estimate.unfitted or estimate.overall.is_contradicted
        )
        no_lead = [counting or not surrogate.varies for surrogate in estimate.surrogates]
        return count if all(no_lead) else self._half(count) if any(no_lead) else 0

    def _half(self, count: int) -> int:
        """Half of `count`, rounded up and down in turn from run to run."""
        return (count + len(self.estimate.runs) % 2) // 2

    def _repeat_for_noise(self) -> Points:
        """One earlier run's point to repeat if much of a response looks like noise, or no point.

        Only a repeat tells scatter from fine detail.
        """
        runs = self.estimate.runs
        first = self.policy.first_size(self.estimate.problem.simulated, runs.cases)
        return self.repeats(int(len(runs) >= 2 * first and self.is_noisy))

    @cached_property
    def is_noisy(self) -> bool:
        """Whether scatter that no factor explains is a large part of some response's spread."""
        return any(
            response.values
            and response.values.support.scatter
            and noise_share(self.estimate, name) > thresholds.MUCH_NOISE
            for name, response in self.estimate.responses.items()
        )

    def repeats(self, wanted: int) -> Points:
        """Points of earlier runs to run again, so that the study has `wanted` repeats in all.

        If there is no repeat yet, made or pending, at most one point comes back.
        """
        runs = self.estimate.runs
        done = len(taken := runs.points + self.pending) - taken.distinct()
        good = runs.points[~runs.failed & (runs.points.cases >= 0)]
        return good[done : wanted if done else min(wanted, 1)]

    @property
    def at_stake(self) -> float:
        """The risk that a hidden failure mode would need to overturn the answer."""
        return self.goal.at_stake(self.estimate)

    @property
    def needs_assurance(self) -> bool:
        """Whether the audit must reach a stated chance of meeting a hidden failure mode.

        A pass needs that. So does an estimate, if the user asks or a failure is unexplained.
        """
        if self.goal.max_risk:
            return self.is_passing
        return bool(self.goal.assurance or self.review.modes)


# The audit's rules. Each gives the points that it needs beyond those `taken`, or None.


def repeat_before_pass(planner: Planner, taken: Points) -> Points | None:
    """Points of earlier runs to repeat before a design passes, or None if none is needed.

    Among few runs only repeats show how large a scatter is. A surrogate that predicts poorly, and
    has no residual term to hold that error, gets one repeat: it may have fitted scatter as fine
    detail. If the repeat differs at all it gets a few more, since one difference may be small by
    chance.
    """
    estimate = planner.estimate
    if not planner.is_passing:
        return None
    if planner.is_noisy and not all(s.diagnostics.repeatable for s in estimate.surrogates):
        return planner.repeats(thresholds.REPEATS_FOR_MUCH_NOISE)
    exact = (s for s in estimate.surrogates if not len(s.support.directions))
    checks = filter(None, (surrogate.diagnostics.validation for surrogate in exact))
    if any(check.error > thresholds.POOR_PREDICTION * check.observed.std() for check in checks):
        is_noisy = estimate.runs.repeats_differ()
        return planner.repeats(thresholds.REPEATS_FOR_ANY_NOISE if is_noisy else 1)
    return None


def towards_limit(planner: Planner, taken: Points) -> Points | None:
    """Points to run before a pass: one as far towards each limit as the allowed risk reaches.

    `taken` are the points already chosen. The result is None if the goal needs no such runs.
    """
    if planner.is_passing or planner.goal.runs_at_limits:
        return towards_limits(planner.estimate, planner.at_stake, taken)
    return None


def locate_limit(planner: Planner, taken: Points) -> Points | None:
    """Unless the design fails anyway, a run on each limit that was crossed and not yet located."""
    if planner.goal.is_over(planner.estimate.risk):
        return None
    return on_unlocated_limits(planner.estimate, planner.at_stake, taken)


def other_conditions(planner: Planner, taken: Points) -> Points | None:
    """A run towards failure at each condition, since the worst one may differ in the tail.

    A condition that gets the random parts of `assurance` needs none. Only a pass needs every year.
    """
    points = at_other_cases(planner.estimate, planner.at_stake, taken)
    covered = planner.assurance.cases if planner.needs_assurance else []
    wanted = points.cases if planner.is_passing else planner.estimate.problem.cases_to_run
    return points[np.isin(points.cases, np.setdiff1d(wanted, covered))]


def assurance(planner: Planner, taken: Points) -> Points | None:
    """Random far parts, until the audit would likely have met any failure mode that matters.

    With no `max_risk` they are drawn for half the estimated risk, so that they still count if the
    estimate falls.
    """
    if not planner.needs_assurance:
        return None
    goal, audit = planner.goal, replace(planner.assurance, pending=taken)
    return next_parts(audit, goal.wanted_assurance, audit.risk / (1 if goal.max_risk else 2))


def short_audit(planner: Planner, taken: Points) -> Points | None:
    """If no assurance is needed, a few runs where the surrogates say safe and none has looked."""
    if planner.needs_assurance:
        return None
    request = AuditRequest(planner.at_stake, planner.audited + planner.auditing, taken)
    return planner.policy.audit(planner.estimate, request, Stream.AUDIT.rng(planner.estimate.seed))


AUDIT_RULES = (
    repeat_before_pass,
    towards_limit,
    locate_limit,
    other_conditions,
    assurance,
    short_audit,
)
