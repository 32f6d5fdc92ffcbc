"""The runs that one estimate calls for: to audit it, to follow up a failure, or to refine it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy.special import ndtr

from riskfield.core.streams import Stream
from riskfield.fitting.runs import Points
from riskfield.learning.audit.assurance import Coverage
from riskfield.learning.audit.hidden_modes import HiddenMode, confirming, follow_up
from riskfield.learning.audit.near_limits import (
    at_other_cases,
    on_unlocated_limits,
    surely_failing,
    towards_limits,
)
from riskfield.learning.audit.probes import probes
from riskfield.learning.audit.short_audit import AuditRequest
from riskfield.learning.goal import Goal
from riskfield.learning.initial import Snap
from riskfield.learning.policies import Policy
from riskfield.learning.review import Review
from riskfield.risk.estimate import Estimate, is_multifidelity
from riskfield.risk.noise import noise_share
from riskfield.risk.quantiles import has_spread
from riskfield.thresholds import learning as thresholds

ByRule: TypeAlias = dict[str, Points]  # points, under the name of the rule that asks for them

_AUDIT_BATCH = 32
_PROBE_BATCH = 6  # runs of a pass's audit at once: only a failure would change the others
_CAREFUL_BATCH = 4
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
        if self.followed_mode or self.audit_runs:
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
            if points := self._sure_failure():
                return {"confirm_failure": points}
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
    def followed_mode(self) -> HiddenMode | None:
        """The largest failure mode that only the audit shows, and that keeps the study going.

        It is None if there is no such mode.
        """
        if self.provisional_stop and self.goal.is_over(self.estimate.risk):
            return None
        modes = (m for m in self.review.modes if m.may_matter and (m.spec or not m.surely_matters))
        return max(modes, key=lambda mode: float(mode.risks.mean()), default=None)

    def follow_up(self, count: int) -> ByRule:
        """Points to locate the largest failure mode that only the audit shows, by rule name.

        There are `count` of them, or half as many if the surrogates need runs too.
        """
        estimate, mode = self.estimate, self.followed_mode
        if estimate.unfitted or not self.goal.is_under(estimate.overall.modelled):
            count -= self._half(count)
        if not (count and mode):
            return {}
        return {"hidden_mode": follow_up(estimate, mode, self.pending, count)}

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
        if self.is_passing:
            # An optimised design may move after any fit, and its audit is then lost.
            usual = min(_PROBE_BATCH, required // 2 + 1)
            batch = max(batch, _AUDIT_BATCH if self.goal.at_risk_limit else usual)
            # Simulators break far out, and a long row of failed runs would end the study.
            runs = self.estimate.runs
            if np.any(runs.failed & runs.origins.audited) or (not self.audited and quick < 2):
                batch = min(batch, max(workers, _CAREFUL_BATCH))
        return min(required, batch) if workers else 0

    def _sure_failure(self) -> Points:
        """A part whose failure alone would show that the risk is too high, or no point."""
        points = surely_failing(self.estimate, self.pending)
        risks = ndtr(-np.linalg.norm(self.estimate.problem.simulated.normal(points.x), axis=1))
        return points[risks > (self.goal.max_risk or 1)][: int(not self.pending)]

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
        """Whether the audit must reach a stated chance of meeting a hidden failure mode."""
        return self.is_passing or bool(self.goal.assurance and not self.goal.max_risk)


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


def assurance(planner: Planner, taken: Points, share: float = 1.0) -> Points | None:
    """Far points to run, until the audit would likely meet any linear failure mode that matters.

    One matters if it has `share` times the risk that would overturn the answer. `taken` are the
    points already chosen. The result is None if the goal needs no assurance.
    """
    if not planner.needs_assurance:
        return None
    coverage = Coverage(planner.estimate, share * planner.at_stake, taken)
    return probes(coverage, planner.goal.wanted_assurance, planner.estimate.runs.origins.audited)


def smaller_modes(planner: Planner, taken: Points) -> Points | None:
    """A few more far points to run, in search of failure modes too small to overturn the answer.

    Such modes could still move the interval. They are sought only if the audit has taken few runs,
    as it does among few factors, and otherwise the result is None. `taken` are the points already
    chosen.
    """
    made = len(planner.audited) + len(planner.auditing) + len(taken) - len(planner.pending)
    least = min(2 * planner.estimate.problem.simulated.size + 2, thresholds.LEAST_AUDIT_RUNS)
    if made < least and (points := assurance(planner, taken, thresholds.SMALLER_MODE_SHARE)):
        return points[: least - made]
    return None


def other_conditions(planner: Planner, taken: Points) -> Points | None:
    """A run towards failure at each condition, since the worst one may differ in the tail."""
    return at_other_cases(planner.estimate, planner.at_stake, taken)


def confirm_hidden_mode(planner: Planner, taken: Points) -> Points | None:
    """A point to run if the design fails only by a failure mode that no surrogate shows, or None.

    It is nearer to the median part than the audit's failing run, and must fail too if the mode is
    as large as it seems. `taken` are the points already chosen.
    """
    estimate, is_over = planner.estimate, planner.goal.is_over
    modes = [mode for mode in planner.review.modes if mode.spec]
    if modes and is_over(estimate.risk) and not is_over(estimate.overall.modelled):
        return confirming(estimate, max(modes, key=lambda mode: mode.risks.mean()), taken)
    return None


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
    assurance,
    smaller_modes,
    other_conditions,
    confirm_hidden_mode,
    short_audit,
)
