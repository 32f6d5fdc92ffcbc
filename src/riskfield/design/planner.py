"""One step of the search: the next points, or the reason to stop."""

from dataclasses import dataclass

import numpy as np

from riskfield.arrays import Array
from riskfield.design.audit import audit_points
from riskfield.design.criteria import refining_points
from riskfield.design.initial import Snap, initial_points, initial_size
from riskfield.design.stopping import Goal
from riskfield.field.blocks import one_blas_thread
from riskfield.risk.estimate import Estimate

_WORTH_A_REPEAT = 0.2  # share of the spread that no factor explains


@dataclass(frozen=True)
class Planner:
    """What an estimate calls for. The arrays are points (m, D) that were asked for."""

    estimate: Estimate
    goal: Goal
    criterion: str
    pending: Array
    audited: Array  # the audit's runs that have a result
    auditing: Array  # and those that are pending

    def _rng(self) -> np.random.Generator:
        asked = len(self.estimate.runs) + len(self.pending)
        return np.random.default_rng([self.estimate.seed, 3, asked])

    def _audit(self, count: int, *, counting_on_pending: bool = True) -> Array:
        if not count or self.goal.claim(self.estimate) is None:
            return self.pending[:0]
        audited, pending = self.audited, self.pending[:0]
        if counting_on_pending:
            audited, pending = np.vstack([audited, self.auditing]), self.pending
        rng = np.random.default_rng([self.estimate.seed, 4])
        with one_blas_thread():
            return audit_points(self.estimate, self.goal, audited, pending, count, rng)

    def stop_reason(self) -> str | None:
        """The goal's claim, once the audit asks for nothing more. A pending run covers nothing."""
        owed = self._audit(1, counting_on_pending=False)
        return None if len(owed) else self.goal.claim(self.estimate)

    def may_stop(self) -> bool:
        """Whether a fuller sample than this estimate's might give a reason to stop."""
        if self.goal.claim(self.estimate):
            return not len(self._audit(1))
        return self.goal.is_near(self.estimate)

    def _repeat(self) -> Array:
        """One run again, if much looks like noise: only that tells scatter from fine detail."""
        estimate, runs = self.estimate, self.estimate.runs
        taken = np.vstack([runs.x, self.pending])
        noisy = any(
            m.scattered and estimate.unexplained(m) > _WORTH_A_REPEAT for m in estimate.models
        )
        settled = len(runs) >= 2 * initial_size(runs.x.shape[1])
        if not (noisy and settled) or len(np.unique(taken, axis=0)) < len(taken):
            return taken[:0]
        return runs.x[~runs.failed][:1]

    def worth_making(self, room: int) -> int:
        """How many runs to start, of `room`. Once the goal is met, only the audit's are of use."""
        return room if self.goal.claim(self.estimate) is None else len(self._audit(room))

    def next_points(self, count: int, snap: Snap) -> list[tuple[str, Array]]:
        """Points, each with its purpose: `audit`, `explore` or `refine`."""
        estimate, audit = self.estimate, self._audit(count)
        repeat = self._repeat()[: count - len(audit)]
        pending, left = np.vstack([self.pending, audit, repeat]), count - len(audit) - len(repeat)
        # A response that has never varied gives no lead, so every other run looks afar for it.
        flat = [model.ensemble is None for model in estimate.models]
        blind = left if all(flat) else any(flat) * (left + len(estimate.runs) % 2) // 2
        explore = refine = pending[:0]
        if blind:
            taken = np.vstack([estimate.runs.x, pending])
            explore = initial_points(estimate.problem.space, taken, blind, estimate.seed, snap)
        if left > blind:
            with one_blas_thread():
                pending = np.vstack([pending, explore])
                refine = refining_points(
                    estimate, pending, left - blind, self.criterion, self._rng()
                )
        groups = {"audit": audit, "explore": explore, "refine": np.vstack([repeat, refine])}
        return [(purpose, point) for purpose, points in groups.items() for point in snap(points)]
