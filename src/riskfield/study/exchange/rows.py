"""Reading a table of runs: its columns as a problem's inputs and responses."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from riskfield.core.arrays import Array, Mask
from riskfield.core.errors import InputError, placed
from riskfield.core.trial import Trial
from riskfield.fitting.multifidelity import CHEAP, EARLIER
from riskfield.fitting.runs import Points, Reported, Runs
from riskfield.problem.conditions import Setting
from riskfield.problem.formulas.formula import Formula
from riskfield.problem.problem import Problem
from riskfield.simulators.outcome import Value
from riskfield.study.storage.judging import origins_of
from riskfield.tables.names import Wanted
from riskfield.tables.reader import read_table
from riskfield.tables.table import Table
from riskfield.tables.words import is_no_word

_LABELS = ("id", "status", "purpose", "lacks", "model", "rule", "stopped")
_CRASHES = ["failed", "crashed", "timeout", "aborted", "error"]
_FIRST_PARTS, _MOST_FIRST_ROWS = 100, 5000
_TYPICAL = 8.0  # in σ: how far from its median a factor's runs may lie and still look like it


def label_name(problem: Problem, label: str) -> str:
    """The heading of a bookkeeping column, such as `id`, changed if the study uses that name."""
    return f"run_{label}" if label in {name.casefold() for name in problem.units} else label


def asked_for(problem: Problem) -> list[str]:
    """The responses that a table of runs has columns for."""
    return [name for name in problem.responses if not problem.is_ending(name)]


def read_runs(problem: Problem, source: Any, *, as_named: bool = False) -> Table:
    """Read a table of runs: the problem's inputs and responses, and columns such as `status`.

    With `as_named`, a spec with a name such as `cap - dem` needs no column of that name, if the
    table has the columns `cap` and `dem`.
    """
    wanted = [*_inputs(problem)]
    written_out = _written_out(problem) if as_named else {}
    for name in asked_for(problem):
        spec = problem.responses[name]
        want = Wanted(name, "response", spec.unit, figure=spec.figure, words=name in problem.worded)
        origin = "" if name in problem.specs else problem.place_of(name)
        wanted.append(replace(want, optional=name in written_out, origin=origin))
    parts = {name for names in written_out.values() for name in names} - problem.units.keys()
    wanted += [Wanted(name, "response", optional=True) for name in sorted(parts)]
    wanted += [Wanted(label_name(problem, label), "label") for label in _LABELS]
    return read_table(source, wanted, problem.table)


def _inputs(problem: Problem) -> Iterator[Wanted]:
    for name in problem.factors:
        distribution, optional = problem.marginal(name), name in problem.withheld
        if getattr(distribution, "words", ()):
            yield Wanted(name, "factor", optional=optional, words=True)
            continue
        reach = _TYPICAL * distribution.width()
        typical = distribution.median() - reach, distribution.median() + reach
        figure = distribution.median() or distribution.width()
        yield Wanted(
            name, "factor", problem.units[name], typical=typical, figure=figure, optional=optional
        )
    for name, value in problem.conditions.settings(0).items():
        words, optional = isinstance(value, str), name in problem.conditions.constants
        optional &= not problem.conditions.ranges.get(name)
        size = None if isinstance(value, str) else value
        yield Wanted(
            name, "factor", problem.units[name], figure=size, optional=optional, words=words
        )


def _written_out(problem: Problem) -> dict[str, list[str]]:
    """For each spec whose name is a formula, such as `cap - dem`, the names in that formula."""
    parts = {}
    for name in problem.outputs.keys() & problem.specs.keys():
        with suppress(InputError):
            if re.search(r"[-+*/(]", name) and name not in problem.table.columns:
                parts[name] = list(Formula.parse(name).names.values())
    return parts


def settled_by(problem: Problem, table: Table) -> Problem:
    """A copy of the problem that fits the table's columns.

    The factors that have a column count as the simulator's inputs. A spec with a name such as `cap
    - dem` and no column of its own becomes a formula of other columns.
    """
    problem, present = (
        problem.among([*table.columns, *table.labels]),
        {*table.columns, *table.labels},
    )
    formulas = {name: formula.text for name, formula in problem.formulas.named.items()}
    for name, parts in _written_out(problem).items():
        if name not in present and not set(parts) <= {*present, *problem.factors, *formulas}:
            raise InputError(
                f"{table.title}: no column is named {name!r}. Add or rename the column, or map it: "
                f'[table.columns] "{name}" = "its name".'
            )
        formulas |= {} if name in present else {name: name}
    if len(formulas) > len(problem.formulas.named):
        problem = problem.but(formulas=formulas)
    return problem.simulating(present)


@dataclass(frozen=True)
class Rows:
    problem: Problem
    table: Table

    def label(self, label: str) -> Any:
        return np.char.lower(self.table.labels[label_name(self.problem, label)])

    def responses(self, name: str) -> list[Value | None]:
        if self.problem.is_ending(name):
            return (1.0 * ~self.crashed).tolist()
        if name in self.problem.worded:
            return [None if is_no_word(word) else word for word in self.table.labels[name]]
        return [value if value == value else None for value in self.table.columns[name].tolist()]

    def inputs(self, name: str) -> list[Setting]:
        """One input's value in each row. A constant that has no column takes the study's value."""
        if name in self.table.columns:
            return self.table.columns[name].tolist()
        if name not in self.table.labels:
            return [self.problem.conditions.constants[name]] * len(self.table)
        if not all(words := self.table.labels[name]):
            raise InputError(f"{self.table.title}: a run has no {name}. Give each a value.")
        return list(words)

    @cached_property
    def finished(self) -> Mask:
        """Which rows are results: not cancelled, not pending, and not of an earlier revision."""
        blank = self.label("status") == "pending"
        for name in asked_for(self.problem) if blank.any() else ():
            blank &= [value is None for value in self.responses(name)]
        is_earlier = np.char.startswith(self.label("model"), f"{EARLIER} ")
        return ~blank & (self.label("status") != "cancelled") & ~is_earlier

    @cached_property
    def counting(self) -> Mask:
        """Which rows count for the risk: the finished runs that are not the cheap model's."""
        return self.finished & (self.label("model") != CHEAP) & (self.label("purpose") != CHEAP)

    @cached_property
    def crashed(self) -> Mask:
        """The rows whose status says that the simulator did not end well."""
        crashed = np.isin(self.label("status"), _CRASHES) & (self.label("lacks") == "")
        if self.problem.crashes == "fail":  # with no status, a row with no result at all is one
            empty = [
                [value is None for value in self.responses(n)] for n in asked_for(self.problem)
            ]
            crashed |= np.all(empty, axis=0) & (self.label("lacks") == "")
        return crashed

    def _factor(self, name: str) -> Array:
        if name in self.table.columns:
            return self.table.columns[name]
        with placed(f"{self.table.title}, column {name!r}"):
            return np.array([*map(self.problem.marginal(name).coded, self.inputs(name))])

    def first_parts(self) -> list[Trial]:
        """The table's first few parts as trials, one for each of their conditions and designs.

        Rows with the same value of the first factor are taken for one part. The list is empty if
        the problem has no conditions or variables.
        """
        problem = self.problem
        if not (problem.conditions.names or problem.variables) or not problem.simulated.size:
            return []
        part = self._factor(problem.simulated.names[0])
        rows = np.flatnonzero(np.isin(part, part[:_FIRST_PARTS]) & self.counting)[:_MOST_FIRST_ROWS]
        inputs = {name: self.inputs(name) for name in problem.inputs}
        responses = {name: self.responses(name) for name in problem.responses}
        return [
            Trial(
                row,
                {name: column[row] for name, column in inputs.items()},
                "told",
                "done",
                {
                    name: column[row]
                    for name, column in responses.items()
                    if column[row] is not None
                },
            )
            for row in rows.tolist()
        ]

    def runs(self) -> Runs:
        problem, kept, given = self.problem, self.counting, {}
        x = np.reshape([self._factor(name) for name in problem.simulated.names], (-1, len(kept))).T[
            kept
        ]
        for name, spec in problem.responses.items():
            if spec.equals is not None:
                y = np.array([spec.judged(word) for word in self.responses(name)])[kept]
            else:
                y = self.table.columns[name][kept]
            given[name] = Reported(y, y, np.isnan(y) & ~self.crashed[kept])
        settings = {
            n: np.array(self.inputs(n))[kept].tolist() for n in problem.conditions.settings(0)
        }
        cases, coordinates = problem.conditions.placed(settings, len(x))
        origins = origins_of(problem, Points(x, cases), self.label("purpose")[kept])
        crashed = self.crashed[kept] & (problem.crashes != "fail")
        return Runs.judged(
            Points(x, cases), coordinates, given, origins, crashed, problem.responses
        )
