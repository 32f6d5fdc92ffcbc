"""The risk from a table of finished runs."""

from itertools import compress
from typing import Any

import numpy as np

from riskfield.arrays import Mask
from riskfield.design.stopping import PRECISION, Goal
from riskfield.errors import InputError, Notice, counted, require_choice, require_whole
from riskfield.findings.scatter import Suspects
from riskfield.problem.problem import Problem
from riskfield.risk.estimate import Estimate
from riskfield.risk.model import METHODS
from riskfield.risk.runs import Given, Runs
from riskfield.simulators.outcome import Value
from riskfield.study.result import Result
from riskfield.tables.names import Wanted
from riskfield.tables.reader import read_table
from riskfield.tables.table import COUNTERS, Table
from riskfield.tables.words import is_no_word

_LABELS = ("id", "status", "purpose", "lacks")
_NO_CAUSES = COUNTERS | {"seconds", "reason", "alter#"}
_CRASHES = ["failed", "crashed", "timeout", "aborted", "error"]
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
    kept, notes = ~unfinished_rows(problem, table), table.notes
    if not kept.all():
        aside = counted(int((~kept).sum()), "run")
        notes = [*notes, Notice("rows_left_out", f"Left out {aside}, pending or cancelled.")]
    estimate = Estimate.fit(problem, _runs(problem, table, kept), method, seed, eta)
    estimate.require_runs(table.title)
    others = {
        name: list(compress(cells, kept))
        for name, cells in table.others.items()
        if name.casefold() not in _NO_CAUSES
    }
    return Result(
        estimate, goal, given_notes=notes, given_warnings=table.warnings, suspects=Suspects(others)
    )


def _runs(problem: Problem, table: Table, kept: Mask) -> Runs:
    x = np.column_stack([table.columns[name] for name in problem.space.names])[kept]
    crashed, given = crashed_rows(problem, table)[kept], {}
    for name, spec in problem.responses.items():
        if name in problem.worded:
            y = np.array([spec.judged(word) for word in responses_in(problem, table, name)])[kept]
        else:
            y = table.columns[name][kept]
        given[name] = Given(y, y, np.isnan(y) & ~crashed)
    purposes = np.char.lower(table.labels[label_name(problem, "purpose")])[kept]
    brought = ~np.isin(purposes, ["explore", "refine", "audit"])
    return Runs.judged(x, given, brought, crashed, problem.responses)


def checked_seed(problem: Problem, seed: int | None, method: str) -> int:
    """Check the arguments that all ways to a result share, and give the seed to use."""
    if not isinstance(problem, Problem):
        raise InputError(
            f"The problem is {problem!r:.60}. Give rf.Problem(…) or rf.Problem.load(path)."
        )
    require_choice("method", method, METHODS)
    require_whole("seed", seed := problem.seed if seed is None else seed, 0)
    return int(seed)


def read_runs(problem: Problem, source: Any) -> Table:
    """The problem's factors and responses from a table, and those of our labels that it has."""
    wanted = []
    for name in problem.factors:
        law = problem.marginal(name)
        reach = _TYPICAL * law.width()
        typical = law.median() - reach, law.median() + reach
        figure = law.median() or law.width()
        wanted.append(Wanted(name, "factor", problem.units[name], typical=typical, figure=figure))
    for name, spec in problem.responses.items():
        words = name in problem.worded
        wanted.append(Wanted(name, "response", spec.unit, figure=spec.figure, words=words))
    wanted += [Wanted(label_name(problem, label), "label") for label in _LABELS]
    return read_table(source, wanted, problem.table)


def label_name(problem: Problem, label: str) -> str:
    """The name of one of our own columns. It gives way to the study's: `Id` may be a current."""
    taken = {name.casefold() for name in (*problem.factors, *problem.specs)}
    return f"run_{label}" if label in taken else label


def responses_in(problem: Problem, table: Table, name: str) -> list[Value | None]:
    if name in problem.worded:
        return [None if is_no_word(word) else word for word in table.labels[name]]
    return [value if value == value else None for value in table.columns[name].tolist()]


def _status(problem: Problem, table: Table) -> Any:
    return np.char.lower(table.labels[label_name(problem, "status")])


def unfinished_rows(problem: Problem, table: Table) -> Mask:
    """The rows of an exported table that were cancelled, or have not been run yet."""
    status = _status(problem, table)
    blank = status == "pending"
    for name in problem.responses if blank.any() else ():
        blank &= [value is None for value in responses_in(problem, table, name)]
    return blank | (status == "cancelled")


def crashed_rows(problem: Problem, table: Table) -> Mask:
    """The rows whose status says that the simulator did not end well."""
    ended_well = np.array(table.labels[label_name(problem, "lacks")]) != ""
    return np.isin(_status(problem, table), _CRASHES) & ~ended_well
