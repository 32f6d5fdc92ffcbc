"""Studies with responses that have no limit.

Such a response gets limits at its own values at sigma, which move with each fit. The search for a
risk then finds those values. Its estimate is kept apart from that of the specs that have limits.
"""

from dataclasses import replace

from riskfield.core.errors import InputError, listed
from riskfield.fitting.runs import Runs
from riskfield.learning.goal import Goal
from riskfield.learning.sigma_goal import SigmaGoal
from riskfield.problem.problem import Problem
from riskfield.problem.rules import OUT_OF_REACH
from riskfield.risk.estimate import Estimate, Method
from riskfield.risk.quantiles import at_sigma
from riskfield.study.search.search import Search, Setup


def with_limits(problem: Problem) -> Problem:
    """A copy of the problem with only the specs that have limits."""
    return problem.only([name for name in problem.specs if name not in problem.open_specs])


def without_limits(problem: Problem) -> Problem:
    """A copy of the problem with only the specs that have no limit.

    Each gets stand-in limits that no value reaches, so that it can be fitted like any other.
    """
    far = {
        n: replace(problem.specs[n], min=-OUT_OF_REACH, max=OUT_OF_REACH)
        for n in problem.open_specs
    }
    return problem.changed(specs=far).only(far)


def fit_at_sigma(problem: Problem, runs: Runs, method: Method, seed: int, sigma: float) -> Estimate:
    """An estimate for the responses that have no limit, with limits put at their far quantiles.

    Those are the quantiles whose tails are a normal's beyond ±`sigma` standard deviations.
    """
    return at_sigma(Estimate.fit(without_limits(problem), runs, method, seed), sigma)


def require_limits(problem: Problem, goal: Goal) -> None:
    if goal.max_risk and len(problem.open_specs) == len(problem.specs):
        raise InputError(
            f"specs: there is no risk to judge, as {listed(problem.open_specs)} has no limit. "
            "Write min or max, or leave out the allowed risk."
        )


class Characterising(Search):
    """Active learning of the far quantiles, such as ±3σ, of the responses that have no limit."""

    def __init__(self, problem: Problem, setup: Setup) -> None:
        super().__init__(without_limits(problem), setup)
        self._stated = problem

    @property
    def goal(self) -> Goal:
        return SigmaGoal.of(self.setup.goal)

    def require_limit(self) -> None:
        require_limits(self._stated, self.setup.goal)

    def _fit(self, runs: Runs) -> Estimate:
        return fit_at_sigma(self._stated, runs, self.method, self.setup.seed, self.goal.sigma)
