"""The risk from a table of finished runs."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from riskfield.arrays import Mask
from riskfield.design.stopping import PRECISION, Goal
from riskfield.errors import InputError, Notice, counted, require_choice, require_whole
from riskfield.problem.problem import Problem
from riskfield.risk.estimate import Estimate
from riskfield.risk.response import METHODS
from riskfield.risk.runs import Runs
from riskfield.study.result import Result
from riskfield.tables.names import Wanted
from riskfield.tables.reader import read_table
from riskfield.tables.table import Table

_TYPICAL = 8.0  # in σ: how far from its median a factor's runs may lie and still look like it


def assess(
    problem: Problem,
    runs: Any,
    *,
    seed: int | None = None,
    method: str = "bayes",
    precision: float = PRECISION,
    max_risk: float | None = None,
    eta: Any = None,
) -> Result:
    """The risk that these runs give: a table's path, a mapping of columns, or a DataFrame.

    `method="mle"` is the paper's single field. `precision` and `max_risk` only say when the runs
    count as enough. `eta` is the distribution of the tolerance α, uniform by default.
    """
    goal, seed = Goal(precision, max_risk), checked_seed(problem, seed, method)
    table = read_runs(problem, runs)
    x = np.column_stack([table.columns[name] for name in problem.space.names])
    y = np.array([table.columns[name] for name in problem.specs])
    kept, notes = ~pending_rows(problem, table), table.notes
    if not kept.all():
        waiting = counted(int((~kept).sum()), "pending run")
        notes = [*notes, Notice("rows_left_out", f"Left out {waiting} with no result yet.")]
    responses = dict(zip(problem.specs, y[:, kept], strict=True))
    finished = Runs(x[kept], responses, np.isnan(y[:, kept]).any(axis=0))
    estimate = Estimate.fit(problem, finished, method, seed, eta)
    estimate.require_runs(table.title)
    return Result(estimate, goal, notes=notes, given_warnings=table.warnings)


def checked_seed(problem: Problem, seed: int | None, method: str) -> int:
    """Check the arguments that all ways to a result share, and give the seed to use."""
    if not isinstance(problem, Problem):
        raise InputError(
            f"The problem is {problem!r:.60}. Give rf.Problem(…) or rf.Problem.load(path)."
        )
    require_choice("method", method, METHODS)
    require_whole("seed", seed := problem.seed if seed is None else seed, 0)
    return int(seed)


def read_runs(problem: Problem, source: Any, labels: Sequence[str] = ("status",)) -> Table:
    """The problem's factors and responses from a table, and those labels that it has."""
    wanted = []
    for name in problem.factors:
        law = problem.marginal(name)
        reach = _TYPICAL * law.width()
        typical = law.median() - reach, law.median() + reach
        figure = law.median() or law.width()
        wanted.append(Wanted(name, "factor", problem.units[name], typical=typical, figure=figure))
    for name, spec in problem.specs.items():
        wanted.append(Wanted(name, "response", spec.unit, figure=spec.figure))
    wanted += [Wanted(label_name(problem, label), "label") for label in labels]
    return read_table(source, wanted, problem.table)


def label_name(problem: Problem, label: str) -> str:
    """The name of one of our own columns. It gives way to the study's: `Id` may be a current."""
    taken = {name.casefold() for name in (*problem.factors, *problem.specs)}
    return f"run_{label}" if label in taken else label


def pending_rows(problem: Problem, table: Table) -> Mask:
    """The rows of an exported table that have not been run yet."""
    blank = np.isnan([table.columns[name] for name in problem.specs]).all(axis=0)
    return blank & (np.char.lower(table.labels[label_name(problem, "status")]) == "pending")
