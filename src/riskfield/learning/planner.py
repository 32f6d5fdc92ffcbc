"""One step of the search: what an estimate calls for next."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from riskfield.core.blocks import one_blas_thread
from riskfield.core.streams import Stream
from riskfield.fitting.runs import Points
from riskfield.learning.audit.assurance import Coverage
from riskfield.learning.audit.hidden_modes import HiddenMode, confirming, follow_up
from riskfield.learning.audit.near_limits import (
    at_other_cases,
    on_unlocated_faces,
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

_AUDIT_BATCH = 32
_PROBE_BATCH = 6  # runs of a pass's audit at once: only a failure would change the others
_CAREFUL_BATCH, _HELPED_BATCH = 4, 2
_LEAST_AUDIT, _FAINTER = 10, 0.1  # runs; the share of the risk at stake that spare ones look for
_REPEATS, _FEW_REPEATS = 8, 4  # before a pass: where there is much scatter, and where there is any
_COUNTING_SHARE = 0.4  # of the runs so far: if no model fits by now, few more will not make one
_POOR_FORESIGHT = 0.1  # the error in predicting a run, divided by the runs' spread
_MUCH_NOISE = 0.2  # share of the spread that no factor explains


@dataclass(frozen=True)
class Planner:
    """The next points, given a reviewed estimate and the points that were asked for."""

    review: Review
    goal: Goal
    policy: Policy
    pending: Points
    audited: Points  # the audit's runs of this design that have a result
    auditing: Points  # and those that are pending

    @property
    def estimate(self) -> Estimate:
        return self.review.steering

    @cached_property
    def provisional_stop(self) -> str | None:
        return self.goal.provisional_stop(self.estimate)

    def audited_claim(self) -> str | None:
        """The goal's claim, once the audit asks for nothing more. A pending run covers nothing."""
        if self.provisional_stop is None or self._followed or len(self._owed):
            return None
        none = self.pending[:0]
        return (
            replace(self, pending=none, auditing=none).audited_claim()
            if len(self.pending)
            else self.provisional_stop
        )

    def is_nearly_done(self) -> bool:
        """Whether a fuller sample than this estimate's might give an audited claim."""
        if self._followed:
            return False
        return not len(self._owed) and bool(
            self.provisional_stop or self.goal.is_near(self.estimate)
        )

    def worth_making(self, room: int, *, quick: bool) -> int:
        """How many runs to ask for, with `room` for so many at once.

        Once the goal is met, only the audit's are of use. `quick` runs cost less than choosing
        them, and come in batches.
        """
        estimate = self.estimate
        is_auditing = not self._followed and (
            self.provisional_stop is not None or len(self._owed) > 0
        )
        workers = room
        if quick and room:
            runs = len(estimate.runs)
            batch = _HELPED_BATCH if is_multifidelity(estimate) else self.policy.batch_size(runs)
            room = max(room, batch, _AUDIT_BATCH * is_auditing)
            if estimate.unfitted and runs > 2 * estimate.problem.simulated.size:
                room = max(room, int(_COUNTING_SHARE * runs))
        if not (is_auditing and room):
            return room
        owed = len(self._owed)
        if self.goal.is_under(estimate.risk):
            # An aimed design may move after any fit, and the audit of one is lost on the next.
            room = max(
                room, _AUDIT_BATCH if self.goal.at_risk_limit else min(_PROBE_BATCH, owed // 2 + 1)
            )
            # Simulators break far out, and a long row of failed runs would end the study.
            crashes = np.sum(estimate.runs.failed & estimate.runs.origins.audited)
            if crashes or not len(self.audited):
                room = min(room, max(workers, _CAREFUL_BATCH))
        return min(owed, room)

    def next_points(self, count: int, snap: Snap) -> dict[str, Points]:
        """Points by their purpose: `audit`, `explore` or `refine`."""
        estimate, runs = self.estimate, self.estimate.runs
        audit = self._follow_up(count) if self._followed else self._owed[:count]
        refine = (self._repeat_for_noise() + self._first_failure())[: count - len(audit)]
        pending, left = self.pending + audit + refine, count - len(audit) - len(refine)
        explore = pending[:0]
        if blind := self._blind_runs(left):
            space, taken = estimate.problem.simulated, runs.points + pending
            explore = self.policy.explore(space, runs.cases, taken, blind, estimate.seed, snap)
        if more := left - blind:
            rng = Stream.REFINEMENT.rng(estimate.seed, len(runs) + len(self.pending))
            with one_blas_thread():
                refine += self.policy.refine(estimate, pending + explore, more, rng)
        groups = {"audit": audit, "explore": explore, "refine": refine}
        return {purpose: Points(snap(own.x), own.cases) for purpose, own in groups.items()}

    def _first_failure(self) -> Points:
        if len(self.pending) or not self.goal.lacks_only_a_failure(self.estimate):
            return self.pending[:0]
        with one_blas_thread():
            return surely_failing(self.estimate, self.pending)

    def _blind_runs(self, count: int) -> int:
        """How many of so many runs go on with the first design.

        A response that has never varied gives no lead, so every other run looks afar for it.
        Random runs also add to a count, where that has replaced the surrogates or clashes with
        them.
        """
        estimate = self.estimate
        counting = self.policy.is_random and bool(
            estimate.unfitted or estimate.overall.is_contradicted
        )
        flat = [counting or not surrogate.varies for surrogate in estimate.surrogates]
        return count if all(flat) else self._half(count) if any(flat) else 0

    def _half(self, count: int) -> int:
        return (count + len(self.estimate.runs) % 2) // 2

    @cached_property
    def _followed(self) -> HiddenMode | None:
        """The likeliest of the hidden modes that stand in the way of a claim."""
        if self.provisional_stop and self.goal.is_over(self.estimate.risk):
            return None
        modes = (m for m in self.review.modes if m.may_matter and (m.spec or not m.surely_matters))
        return max(modes, key=lambda mode: float(mode.risks.mean()), default=None)

    def _follow_up(self, count: int) -> Points:
        """Runs for the followed mode: all `count`, or half if the surrogates need runs too."""
        estimate, mode = self.estimate, self._followed
        if estimate.unfitted or not self.goal.is_under(estimate.overall.modelled):
            count = count - self._half(count)
        if not (count and mode):
            return self.pending[:0]
        with one_blas_thread():
            return follow_up(estimate, mode, self.pending, count)

    @cached_property
    def _owed(self) -> Points:
        """The audit's points that the claim still needs, if the pending runs hold no surprise."""
        estimate, goal, pending = self.estimate, self.goal, self.pending
        is_due = self.provisional_stop is not None or goal.is_audited_early(estimate)
        if not (is_due and estimate.responses and has_spread(estimate)):
            return pending[:0]
        at_stake, passing = goal.at_stake(estimate), goal.is_under(estimate.risk)
        with one_blas_thread():
            owed = self._repeat_before_pass() if passing else pending[:0]
            if estimate.is_counted:
                return owed
            if passing or goal.runs_at_limits:
                owed += towards_limits(estimate, at_stake, pending + owed)
            if goal.at_risk_limit and len(owed):  # these may still move the design
                return owed
            if not goal.is_over(estimate.risk):
                owed += on_unlocated_faces(estimate, at_stake, pending + owed)
            if is_assured := passing or bool(goal.assurance and not goal.max_risk):
                coverage = Coverage(estimate, at_stake, pending + owed)
                owed += probes(coverage, goal.wanted_assurance, estimate.runs.origins.audited)
                owed += self._for_fainter_modes(at_stake, owed)
            owed += at_other_cases(estimate, at_stake, pending + owed)
            owed += self._before_failing_by_a_mode(pending + owed)
            if not is_assured:
                brief = AuditRequest(at_stake, self.audited + self.auditing, pending + owed)
                owed += self.policy.audit(estimate, brief, Stream.AUDIT.rng(estimate.seed))
        return owed

    def _before_failing_by_a_mode(self, pending: Points) -> Points:
        estimate, modes = self.estimate, [mode for mode in self.review.modes if mode.spec]
        is_over = self.goal.is_over
        if not modes or not is_over(estimate.risk) or is_over(estimate.overall.modelled):
            return pending[:0]
        return confirming(estimate, max(modes, key=lambda mode: mode.risks.mean()), pending)

    def _for_fainter_modes(self, at_stake: float, owed: Points) -> Points:
        """Among few factors the assurance is cheap. A few more runs then guard the interval too."""
        estimate = self.estimate
        made = len(self.audited) + len(self.auditing) + len(owed)
        if (spare := min(2 * estimate.problem.simulated.size + 2, _LEAST_AUDIT) - made) <= 0:
            return owed[:0]
        coverage = Coverage(estimate, _FAINTER * at_stake, self.pending + owed)
        return probes(coverage, self.goal.wanted_assurance, estimate.runs.origins.audited)[:spare]

    def _repeat_before_pass(self) -> Points:
        """Runs again: among few runs only repeats show how large a scatter is.

        A surrogate that predicts poorly, and has no residual to hold that, gets one repeat: it may
        have fitted scatter as fine detail. If that differs at all it gets a few more, since one
        difference may be small by chance.
        """
        if self._is_noisy and not all(s.diagnostics.repeatable for s in self.estimate.surrogates):
            return self._repeats(_REPEATS)
        exact = (own for own in self.estimate.surrogates if not len(own.support.directions))
        checks = filter(None, (own.diagnostics.validation for own in exact))
        if not any(check.error > _POOR_FORESIGHT * check.observed.std() for check in checks):
            return self.pending[:0]
        return self._repeats(_FEW_REPEATS if self.estimate.runs.repeats_differ() else 1)

    def _repeat_for_noise(self) -> Points:
        """One run again, if much looks like noise: only that tells scatter from fine detail."""
        runs = self.estimate.runs
        first = self.policy.first_size(self.estimate.problem.simulated, runs.cases)
        return self._repeats(int(len(runs) >= 2 * first and self._is_noisy))

    @cached_property
    def _is_noisy(self) -> bool:
        estimate = self.estimate
        return any(
            own.values and own.values.support.scatter and noise_share(estimate, name) > _MUCH_NOISE
            for name, own in estimate.responses.items()
        )

    def _repeats(self, wanted: int) -> Points:
        """Good runs' points, until so many have been repeated. The first is tried alone."""
        runs = self.estimate.runs
        done = len(taken := runs.points + self.pending) - taken.distinct()
        good = runs.points[~runs.failed & (runs.points.cases >= 0)]
        return good[done : wanted if done else min(wanted, 1)]
