"""The options of one `run`: those of the call, else those of the study file, else the defaults."""

import math
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any, TypeAlias

from riskfield.core.errors import InputError, require_whole
from riskfield.problem.problem import Problem
from riskfield.problem.run_schema import RunEntry

Deadline: TypeAlias = float | timedelta | datetime

_BUDGET = 200
_BUDGET_A_FACTOR, _MOST_BUDGET = 2, 1000  # by default, if that is more than _BUDGET
_BUDGET_A_VARIABLE = 20


@dataclass(frozen=True)
class RunOptions:
    budget: int
    seconds: float  # until the deadline
    workers: int | None
    scheduler: str | None

    @classmethod
    def of(
        cls,
        problem: Problem,
        entry: RunEntry,
        budget: int | None,
        deadline: Deadline | None,
        workers: int | None,
        scheduler: str | None,
    ) -> "RunOptions":
        require_whole("budget", runs := first(budget, entry.budget, default_budget(problem)), 1)
        seconds = _seconds_left(first(deadline, entry.deadline, math.inf))
        return cls(runs, seconds, first(workers, entry.workers), scheduler or entry.scheduler)


def default_budget(problem: Problem) -> int:
    runs = min(max(_BUDGET, _BUDGET_A_FACTOR * problem.simulated.size), _MOST_BUDGET)
    return runs + _BUDGET_A_VARIABLE * len(problem.variables)


def first(*values: Any) -> Any:
    """The first that is not None."""
    return next((value for value in values if value is not None), None)


def _seconds_left(deadline: Deadline) -> float:
    if isinstance(deadline, datetime):
        deadline -= datetime.now(deadline.tzinfo)
    if isinstance(deadline, timedelta):
        return deadline.total_seconds()
    if not isinstance(deadline, int | float) or not deadline >= 0:
        raise InputError(f"deadline is {deadline!r}. Give seconds, a timedelta or a datetime.")
    return deadline
