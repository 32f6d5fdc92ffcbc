"""One step of the search: what an estimate calls for next."""

from dataclasses import dataclass

from riskfield.core.blocks import one_blas_thread
from riskfield.core.streams import Stream
from riskfield.risk.estimate import Estimate
from riskfield.risk.noise import noise_share
from riskfield.risk.runs import Points
from riskfield.sampling.audit import Brief
from riskfield.sampling.design_point_audit import at_other_cases, towards_limits
from riskfield.sampling.initial import Snap
from riskfield.sampling.policies import Policy
from riskfield.sampling.stopping import Goal

_AUDIT_BATCH = 32
_COUNTING_SHARE = 0.4  # of the runs so far: if no model fits by now, few more will not make one
_POOR_FORESIGHT = 0.1  # the error in predicting a run, divided by the runs' spread
_MUCH_NOISE = 0.2  # share of the spread that no factor explains


@dataclass(frozen=True)
class Planner:
    """The next points, given an estimate and the points that were asked for."""

    estimate: Estimate
    goal: Goal
    policy: Policy
    pending: Points
    audited: Points  # the audit's runs that have a result
    auditing: Points  # and those that are pending

    def audited_claim(self) -> str | None:
        """The goal's claim, once the audit asks for nothing more. A pending run covers nothing."""
        owed = self._audit(1, counting_on_pending=False)
        return None if len(owed) else self.goal.claim(self.estimate)

    def is_nearly_done(self) -> bool:
        """Whether a fuller sample than this estimate's might give an audited claim."""
        if self.goal.claim(self.estimate):
            return not len(self._audit(1))
        return self.goal.is_near(self.estimate)

    def worth_making(self, room: int, *, quick: bool) -> int:
        """How many runs to ask for, with `room` for so many at once.

        Once the goal is met, only the audit's are of use. `quick` runs cost less than choosing
        them, and come in batches.
        """
        estimate, is_met = self.estimate, self.goal.claim(self.estimate) is not None
        if quick and room:
            runs = len(estimate.runs)
            room = max(room, self.policy.batch_size(runs), _AUDIT_BATCH * is_met)
            if estimate.unfitted and runs > estimate.problem.simulated.size:
                room = max(room, int(_COUNTING_SHARE * runs))
        return len(self._audit(room)) if is_met else room

    def next_points(self, count: int, snap: Snap) -> dict[str, Points]:
        """Points by their purpose: `audit`, `explore` or `refine`."""
        estimate, runs, audit = self.estimate, self.estimate.runs, self._audit(count)
        refine = self._repeat_for_noise()[: count - len(audit)]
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

    def _blind_runs(self, count: int) -> int:
        """How many of so many runs go on with the first design.

        A response that has never varied gives no lead, so every other run looks afar for it.
        Random runs also add to a count, where that has replaced the surrogates or clashes with
        them.
        """
        estimate = self.estimate
        counting = self.policy.is_random and bool(estimate.unfitted or estimate.is_contradicted)
        flat = [counting or not surrogate.varies for surrogate in estimate.surrogates]
        return count if all(flat) else (count + len(estimate.runs) % 2) // 2 if any(flat) else 0

    def _audit(self, count: int, *, counting_on_pending: bool = True) -> Points:
        """Up to `count` points that the goal's claim still owes."""
        estimate, audited, pending = self.estimate, self.audited, self.pending[:0]
        if not count or self.goal.claim(estimate) is None:
            return pending
        if counting_on_pending:
            audited, pending = audited + self.auditing, self.pending
        with one_blas_thread():
            again = self._repeat_before_pass(pending)
            if not estimate.responses or estimate.is_counted:
                return again[:count]
            at_stake, passing = self.goal.at_stake(estimate), self.goal.is_under(estimate.risk)
            owed = towards_limits(estimate, at_stake, pending) if passing else pending[:0]
            if len(owed) < count:
                owed += at_other_cases(estimate, at_stake, pending + owed)
            if len(owed) < count:
                brief = Brief(at_stake, passing, audited, pending + owed, count - len(owed))
                owed += self.policy.audit(estimate, brief, Stream.AUDIT.rng(estimate.seed))
        return (again + owed)[:count]

    def _repeat_before_pass(self, pending: Points) -> Points:
        """One run again, if a surrogate with no noise predicts poorly: it may be scatter."""
        exact = (own for own in self.estimate.surrogates if not own.support.noise_scores)
        checks = filter(None, (own.diagnostics.validation for own in exact))
        is_poor = any(check.error > _POOR_FORESIGHT * check.observed.std() for check in checks)
        is_owed = is_poor and self.goal.is_under(self.estimate.risk)
        return self._repeat(pending) if is_owed else pending[:0]

    def _repeat_for_noise(self) -> Points:
        """One run again, if much looks like noise: only that tells scatter from fine detail."""
        estimate, runs = self.estimate, self.estimate.runs
        noisy = any(
            own.values and own.values.support.scatter and noise_share(estimate, name) > _MUCH_NOISE
            for name, own in estimate.responses.items()
        )
        settled = len(runs) >= 2 * self.policy.first_size(estimate.problem.simulated, runs.cases)
        return self._repeat(self.pending) if noisy and settled else self.pending[:0]

    def _repeat(self, pending: Points) -> Points:
        """A good run's point, unless one has been repeated."""
        runs = self.estimate.runs
        if (taken := runs.points + pending).distinct() < len(taken):
            return pending[:0]
        return runs.points[~runs.failed & (runs.points.cases >= 0)][:1]
