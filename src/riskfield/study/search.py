"""From a study's trials to its estimate, its next points and its reason to stop."""

import hashlib
from collections.abc import Sequence

import numpy as np

from riskfield.arrays import Array
from riskfield.design.initial import initial_points, initial_size
from riskfield.design.planner import Planner
from riskfield.design.stopping import Goal
from riskfield.problem.problem import Problem
from riskfield.risk.estimate import Estimate
from riskfield.risk.runs import Runs
from riskfield.study.trial import Trial, points_of, runs_of

_ENOUGH_TO_STEER = 0.7  # share of the first runs that must be in, while the rest are pending


class Search:
    """It keeps the last estimate, so that asking and judging share one fit."""

    def __init__(self, problem: Problem, seed: int, method: str, criterion: str, goal: Goal) -> None:
        self.problem, self.seed, self.method = problem, seed, method
        self.criterion, self.goal = criterion, goal
        self._last: Estimate | None = None

    @property
    def question(self) -> str:
        """A digest of what is asked. A history belongs to one question."""
        space, specs = self.problem.space, sorted(self.problem.specs.items())
        outline = [law.at_score(np.array([-2.0, 1, 3])) for law in space.marginals]
        numbers = np.append(outline, space.correlation)
        text = f"{[f'{number:.9g}' for number in numbers]} {[(n, s.bounds) for n, s in specs]}"
        return hashlib.sha256(text.encode()).hexdigest()[:16]

    def estimate(self, trials: Sequence[Trial]) -> Estimate:
        """What `assess` would make of the finished trials."""
        runs = runs_of(self.problem, trials)
        if self._last is None or not _same(self._last.runs, runs):
            self._last = Estimate.fit(self.problem, runs, self.method, self.seed)
        return self._last

    def _known(self, trials: Sequence[Trial]) -> int:
        """The distinct runs that gave the rarest response."""
        runs = runs_of(self.problem, trials)
        return min(len(np.unique(runs.of(name)[0], axis=0)) for name in runs.responses)

    def planner(self, trials: Sequence[Trial]) -> Planner | None:
        """None while the first runs are still owed."""
        pending = [trial for trial in trials if trial.status == "pending"]
        known, first = self._known(trials), initial_size(self.problem.space.size)
        if known + len(pending) < first or known < _ENOUGH_TO_STEER * first:
            return None
        audited = [t for t in trials if t.purpose == "audit" and t.status != "failed"]
        points = (points_of(self.problem, group) for group in (pending, audited))
        return Planner(self.estimate(trials), self.goal, self.criterion, *points)

    def next_points(self, trials: Sequence[Trial], count: int) -> list[tuple[str, Array]]:
        if planner := self.planner(trials):
            return planner.next_points(count)
        points = initial_points(self.problem.space, points_of(self.problem, trials), count, self.seed)
        return [("explore", point) for point in points]


def _same(one: Runs, other: Runs) -> bool:
    arrays = ([runs.x, runs.failed, *runs.responses.values()] for runs in (one, other))
    return all(np.array_equal(a, b, equal_nan=True) for a, b in zip(*arrays, strict=True))
