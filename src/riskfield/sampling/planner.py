"""One step of the search: the next points, or the reason to stop."""

from dataclasses import dataclass

import numpy as np

from riskfield.core.arrays import Array
from riskfield.core.blocks import one_blas_thread
from riskfield.problem.space import Space
from riskfield.risk.estimate import Estimate
from riskfield.risk.runs import Points
from riskfield.sampling.acquisition import refining_points
from riskfield.sampling.audit import audit_points
from riskfield.sampling.batches import moved_points, random_points
from riskfield.sampling.initial import Snap, initial_points, initial_size
from riskfield.sampling.stopping import Goal

_BATCH, _WIDE_BATCH = (3, 0.1), (10, 0.1)  # the fewest runs, and their share of those so far
_AUDIT_BATCH = 32
_COUNTING_SHARE = 0.4  # if no model fits by now, few more runs will not make one
_WORTH_A_PROOF = 0.1  # the error in foreseeing a run, over the runs' spread
_WORTH_A_REPEAT = 0.2  # share of the spread that no factor explains


def first_points(
    space: Space, cases: Array, taken: Points, count: int, seed: int, snap: Snap, wide: bool
) -> Points:
    """Points that need no model."""
    if not wide:
        return initial_points(space, cases, taken, count, seed, snap)
    points = random_points(space, cases, taken, count, seed)
    return Points(snap(points.x), points.cases)


@dataclass(frozen=True)
class Planner:
    """What an estimate calls for, given the points that were asked for."""

    estimate: Estimate
    goal: Goal
    criterion: str
    pending: Points
    audited: Points  # the audit's runs that have a result
    auditing: Points  # and those that are pending

    def _rng(self) -> np.random.Generator:
        asked = len(self.estimate.runs) + len(self.pending)
        return np.random.default_rng([self.estimate.seed, 3, asked])

    def _audit(self, count: int, *, counting_on_pending: bool = True) -> Points:
        if not count or self.goal.claim(self.estimate) is None:
            return self.pending[:0]
        audited, pending = self.audited, self.pending[:0]
        if counting_on_pending:
            audited, pending = audited + self.auditing, self.pending
        rng = np.random.default_rng([self.estimate.seed, 4])
        with one_blas_thread():
            again = self._proof(pending)
            more = audit_points(self.estimate, self.goal, audited, pending, count, rng)
        return (again + more)[:count]

    def _proof(self, pending: Points) -> Points:
        """Before a pass, one run again if the models foresee runs poorly: it may be scatter."""
        checks = [m.validation for m in self.estimate.models if not m.scattered and not m.wide]
        is_rough = any(
            np.std(check.observed - check.predicted) > _WORTH_A_PROOF * np.std(check.observed)
            for check in checks
            if check
        )
        return self._again(pending) if is_rough and self.goal.passes(self.estimate) else pending[:0]

    def _again(self, pending: Points) -> Points:
        """A good run's point, unless one has been repeated."""
        runs = self.estimate.runs
        if (taken := runs.points + pending).distinct() < len(taken):
            return pending[:0]
        return runs.points[~runs.failed & (runs.points.cases >= 0)][:1]

    def stop_reason(self) -> str | None:
        """The goal's claim, once the audit asks for nothing more. A pending run covers nothing."""
        owed = self._audit(1, counting_on_pending=False)
        return None if len(owed) else self.goal.claim(self.estimate)

    def may_stop(self) -> bool:
        """Whether a fuller sample than this estimate's might give a reason to stop."""
        if self.goal.claim(self.estimate):
            return not len(self._audit(1))
        return self.goal.is_near(self.estimate)

    def _repeat(self) -> Points:
        """One run again, if much looks like noise: only that tells scatter from fine detail."""
        estimate, runs = self.estimate, self.estimate.runs
        noisy = any(
            m.scattered and estimate.unexplained(m) > _WORTH_A_REPEAT for m in estimate.models
        )
        settled = len(runs) >= 2 * initial_size(estimate.problem.simulated, runs.cases)
        return self._again(self.pending) if noisy and settled else self.pending[:0]

    def worth_making(self, room: int, *, quick: bool) -> int:
        """How many runs to ask for, with `room` for so many at once.

        Once the goal is met, only the audit's are of use. `quick` runs cost less than choosing
        them, and come in batches.
        """
        estimate, is_met = self.estimate, self.goal.claim(self.estimate) is not None
        if quick and room:
            least, share = _WIDE_BATCH if estimate.is_wide else _BATCH
            if estimate.unfitted and len(estimate.runs) > estimate.problem.simulated.size:
                share = _COUNTING_SHARE
            room = max(room, _AUDIT_BATCH if is_met else least, int(share * len(estimate.runs)))
        return len(self._audit(room)) if is_met else room

    def next_points(self, count: int, snap: Snap) -> dict[str, Points]:
        """Points by their purpose: `audit`, `explore` or `refine`."""
        estimate, runs, audit = self.estimate, self.estimate.runs, self._audit(count)
        refine = self._repeat()[: count - len(audit)]
        pending, left = self.pending + audit + refine, count - len(audit) - len(refine)
        # A response that has never varied gives no lead, so every other run looks afar for it.
        # Among many factors those runs are random, and so also tell a count's luck from a fault.
        counting = estimate.is_wide and bool(estimate.unfitted or estimate.is_contradicted)
        flat = [model.ensemble is None or counting for model in estimate.models]
        blind = left if all(flat) else (left + len(runs) % 2) // 2 if any(flat) else 0
        explore = pending[:0]
        if blind:
            space, taken = estimate.problem.simulated, runs.points + pending
            explore = first_points(
                space, runs.cases, taken, blind, estimate.seed, snap, estimate.is_wide
            )
        with one_blas_thread():
            if (more := left - blind) and estimate.is_wide:
                refine += moved_points(estimate, more, self._rng())
            elif more:
                refine += refining_points(
                    estimate, pending + explore, more, self.criterion, self._rng()
                )
        groups = {"audit": audit, "explore": explore, "refine": refine}
        return {purpose: Points(snap(own.x), own.cases) for purpose, own in groups.items()}
