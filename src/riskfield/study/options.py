"""The options of one `run`: those of the call, else those of the study file, else the defaults."""

import math
import time
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any, TypeAlias

from riskfield.core.errors import InputError, require_whole
from riskfield.fitting.screening import is_data_sheet, runs_to_screen
from riskfield.learning.audit.assurance import runs_needed
from riskfield.learning.goal import Goal, allowed_risk
from riskfield.problem.problem import Problem
from riskfield.problem.studyfile import entries
from riskfield.problem.studyfile.run_schema import FEWEST_CONFIRMING, MOST_CONFIRMING, RunEntry
from riskfield.simulators.pools import MOST_WORKERS
from riskfield.study.search.search import Search

Deadline: TypeAlias = float | str | timedelta | datetime

_BUDGET = 200
_BUDGET_A_FACTOR, _MOST_BUDGET = 2, 1000  # by default, if that is more than _BUDGET
_BUDGET_A_VARIABLE = 20
_FOR_AUDIT = 50  # runs of _BUDGET
_TYPICAL_RISK = 1e-4


@dataclass(frozen=True)
class RunOptions:
    goal: Goal
    budget: int
    ends: float  # the deadline, by `time.monotonic`
    workers: int | None
    scheduler: str | None
    confirm: int  # runs beyond the budget, to confirm the risk by counting
    runs_for_pass: int | None  # about, if there is a `max_risk`

    @classmethod
    def of(
        cls,
        search: Search,
        entry: RunEntry,
        precision: float | None,
        max_risk: float | None,
        assurance: float | None,
        budget: int | None,
        deadline: Deadline | None,
        workers: int | None,
        scheduler: str | None,
        sigma: float | None = None,
        confirm: int | None = None,
        beta: float | None = None,
        each_condition: bool | None = None,
    ) -> "RunOptions":
        problem, old = search.problem, search.setup.goal
        goal = Goal(
            first(precision, old.precision),
            first(allowed_risk(max_risk, beta), old.max_risk),
            first(assurance, old.assurance),
            first(sigma, old.sigma),
            in_beta=beta is not None or (old.in_beta and max_risk is None),
            each_condition=first(each_condition, old.each_condition),
        )
        check_each_condition(goal, problem)
        cases = search.cases
        audit = runs_needed(
            problem, cases, (goal.max_risk or _TYPICAL_RISK) / problem.trials_in_life
        )
        usual = _default_budget(problem, audit if goal.max_risk or goal.assurance else 0)
        require_whole("budget", runs := first(budget, entry.budget, usual), 1)
        if (workers := first(workers, entry.workers)) is not None:
            require_whole("workers", workers, 1)
            if workers > MOST_WORKERS:
                raise InputError(
                    f"workers is {workers}, and the limit is {MOST_WORKERS}. Give fewer."
                )
        if (confirm := first(confirm, entry.confirm)) is not None:
            require_whole("confirm", confirm, FEWEST_CONFIRMING)
            if confirm > MOST_CONFIRMING:
                raise InputError(f"confirm is {confirm:,}. Give at most {MOST_CONFIRMING:,}.")
            search.require_confirmable()
        return cls(
            goal,
            runs,
            time.monotonic() + seconds_left(first(deadline, entry.deadline, math.inf)),
            workers,
            scheduler or entry.scheduler,
            confirm or 0,
            search.policy.first_size(problem.simulated, cases) + audit if goal.max_risk else None,
        )


def check_each_condition(goal: Goal, problem: Problem) -> None:
    """Refuse `each_condition` for a problem that has no one risk at each of several conditions."""
    obstacles = {
        "no [conditions]": len(problem.conditions) == 1,
        "[time]": problem.years,
        "[variables]": problem.variables,
        "a spec with no limit": problem.whole.open_specs,
    }
    for obstacle, is_there in obstacles.items():
        if goal.each_condition and is_there:
            raise InputError(f"each_condition is not for a study with {obstacle}. Leave it out.")


def _default_budget(problem: Problem, audit: int) -> int:
    """The default limit on a study's runs, which grows with its factors and variables.

    `audit` is the number of runs that the audit is expected to need, and adds to the limit too.
    """
    runs = min(max(_BUDGET, _BUDGET_A_FACTOR * problem.simulated.size), _MOST_BUDGET)
    if is_data_sheet(problem):
        runs += 2 * (len(problem.conditions) + runs_to_screen(problem))
    return runs + _BUDGET_A_VARIABLE * len(problem.variables) + max(3 * audit // 2 - _FOR_AUDIT, 0)


def first(*values: Any) -> Any:
    """The first of the values that is not None."""
    return next((value for value in values if value is not None), None)


def seconds_left(deadline: Deadline) -> float:
    """The seconds until a deadline: a time, or a span from now such as 90 or "15min"."""
    if isinstance(deadline, str):
        try:
            deadline = entries.deadline(deadline)
        except ValueError as error:
            raise InputError(f"deadline: {error}.") from None
    if isinstance(deadline, datetime):
        deadline -= datetime.now(deadline.tzinfo)
    if isinstance(deadline, timedelta):
        return deadline.total_seconds()
    if not isinstance(deadline, int | float) or not deadline >= 0:
        raise InputError(f"deadline is {deadline!r}. Give seconds, a timedelta or a datetime.")
    return deadline
