"""Studies with responses that have no limit.

Such a response gets limits at its own values at sigma, which move with each fit. The search for a
risk then finds those values. Its estimate is kept apart from that of the specs that have limits.
"""

from collections.abc import Sequence
from dataclasses import replace

from riskfield.core.errors import InputError, listed
from riskfield.core.trial import Trial
from riskfield.fitting.runs import Runs
from riskfield.learning.goal import Goal
from riskfield.learning.planner import Planner
from riskfield.learning.sigma_goal import SigmaGoal
from riskfield.problem.problem import Problem
from riskfield.problem.rules import OUT_OF_REACH
from riskfield.results.record import Step
from riskfield.risk.estimate import Estimate, Method
from riskfield.risk.quantiles import at_sigma
from riskfield.study.search.search import Asked, Search, Status


def with_limits(problem: Problem) -> Problem:
    """The problem, judged by the specs that have limits."""
    return problem.only([name for name in problem.specs if name not in problem.open_specs])


def without_limits(problem: Problem) -> Problem:
    """The other specs, with limits that are out of reach until there is a fit."""
    far = {
        n: replace(problem.specs[n], min=-OUT_OF_REACH, max=OUT_OF_REACH)
        for n in problem.open_specs
    }
    return problem.changed(specs=far).only(far)


def fit_at_sigma(problem: Problem, runs: Runs, method: Method, seed: int, sigma: float) -> Estimate:
    """For a problem's responses with no limit."""
    return at_sigma(Estimate.fit(without_limits(problem), runs, method, seed), sigma)


def require_limits(problem: Problem, goal: Goal) -> None:
    if goal.max_risk and len(problem.open_specs) == len(problem.specs):
        raise InputError(
            f"specs: there is no risk to judge, as {listed(problem.open_specs)} has no limit. "
            "Write min or max, or leave out the allowed risk."
        )


class Characterising(Search):
    """The search for the values at sigma alone."""

    def __init__(
        self, problem: Problem, seed: int, method: str, criterion: str, goal: Goal
    ) -> None:
        super().__init__(without_limits(problem), seed, method, criterion, goal)
        self._stated = problem

    @property
    def aim(self) -> Goal:
        return SigmaGoal.of(self.goal)

    def require_limit(self) -> None:
        require_limits(self._stated, self.goal)

    def _fit(self, runs: Runs) -> Estimate:
        return fit_at_sigma(self._stated, runs, self.method, self.seed, self.goal.sigma)

    def planner(self, trials: Sequence[Trial]) -> Planner | None:
        if self._last_planner and self._last_planner[1].sigma != self.goal.sigma:
            self._fitted = self._base = self._draft = None
        return super().planner(trials)

    def outlook(
        self, trials: Sequence[Trial], room: int, *, quick: bool
    ) -> tuple[int, str | None, Step | None]:
        return *super().outlook(trials, room, quick=quick)[:2], None

    def standing(self, trials: Sequence[Trial]) -> Status:
        standing = super().standing(trials)
        return replace(standing, at_sigma=standing)


class ThenCharacterising(Search):
    """The search for the risk of the specs that have limits, and then for the others' values."""

    def __init__(
        self, problem: Problem, seed: int, method: str, criterion: str, goal: Goal
    ) -> None:
        super().__init__(with_limits(problem), seed, method, criterion, goal)
        self._values = Characterising(problem, seed, method, criterion, goal)

    @property
    def _then(self) -> Characterising:
        self._values.goal, self._values.written = self.goal, self.written
        self._values.take_help(self.method.low_fidelities)
        return self._values

    def outlook(
        self, trials: Sequence[Trial], room: int, *, quick: bool
    ) -> tuple[int, str | None, Step | None]:
        wanted, reason, step = super().outlook(trials, room, quick=quick)
        if reason:
            wanted, has_ended, _ = self._then.outlook(trials, room, quick=quick)
            reason = has_ended and reason
        return wanted, reason, step

    def next_points(self, trials: Sequence[Trial], count: int) -> Asked:
        if super().outlook(trials, 0, quick=False)[1]:
            return self._then.next_points(trials, count)
        return super().next_points(trials, count)

    def standing(self, trials: Sequence[Trial]) -> Status:
        return replace(super().standing(trials), at_sigma=self._then.standing(trials))
