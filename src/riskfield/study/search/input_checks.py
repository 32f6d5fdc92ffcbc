"""Whether each stated input acts: runs that differ in it alone must differ in some response."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import stats

from riskfield.core.arrays import Array
from riskfield.core.errors import listed
from riskfield.core.notices import Notice
from riskfield.core.trial import Trial
from riskfield.problem.conditions import Setting, is_same
from riskfield.problem.problem import Problem
from riskfield.risk.estimate import Estimate
from riskfield.study.storage.judging import nearest_to_failing, responses_of

_SAME = 1e-9  # of the runs' spread: rounding in the simulator's arithmetic
_PLAIN = 6  # errors of the model: a difference this large is no scatter
_BY_CHANCE = 1e-3
_STEP = 0.1  # of a variable's range, or of a lone value


@dataclass(frozen=True)
class InputChecks:
    """Which inputs these trials show to change a response, and which runs would show the rest."""

    estimate: Estimate
    trials: Sequence[Trial]

    @property
    def problem(self) -> Problem:
        return self.estimate.problem.whole

    @cached_property
    def _errors(self) -> Array:
        """Each response's prediction error. It is infinite for one that has no surrogate."""
        models = map(self.estimate.values_of, self.problem.responses)
        checks = [model and model.diagnostics.validation for model in models]
        return np.array([check.error if check else np.inf for check in checks])

    @cached_property
    def unconfirmed(self) -> list[str]:
        """The inputs that must be shown to change a response before the study may stop."""
        return [name for name in self._unproven if name not in self.untestable]

    @cached_property
    def untestable(self) -> list[str]:
        """The inputs whose effect no run can show, as each response is pass/fail or constant."""
        problem = self.problem
        reported = self.estimate.runs.reported.items()
        if not reported or any(
            values.varies and name not in problem.worded for name, values in reported
        ):
            return []
        return [n for n in self._unproven if not (problem.netlist and problem.netlist.obstacle(n))]

    @cached_property
    def _unproven(self) -> list[str]:
        """The inputs that only runs can show to matter, since no limit or distribution uses them.

        They are among the conditions, the variables, and the inputs that a netlist may override.
        """
        problem, conditions = self.problem, self.problem.conditions
        names = [n for n in conditions.names if len({case[n] for case in conditions.cases}) > 1]
        names += problem.variables
        if netlist := problem.netlist:
            names += [name for name in sorted(netlist.uses) if netlist.obstacle(name)]
            # A value that the deck has anyway changes nothing, whether or not it acts.
            fixed = conditions.constants.items() - problem.design.items()
            idle = {name for name, value in fixed if is_same(value, netlist.default(name))}
            names = [name for name in names if name not in idle]
        limits = {
            name for rules in problem.rules.values() for rule in rules for name in rule.inputs
        }
        distributions = {name for variables in problem.follows.values() for name in variables}
        distributions |= problem.shaping - {"year"}
        idle_years = {"year"} if problem.yearly else set[str]()  # the years matter anyway
        return [
            name for name in dict.fromkeys(names) if name not in limits | distributions | idle_years
        ]

    @cached_property
    def _values(self) -> Array:
        return responses_of(self.problem, self.trials)

    @cached_property
    def _parts(self) -> list[int]:
        """A number for each trial, shared by trials that differ only in inputs under test."""
        others, numbers = (
            [n for n in self.problem.inputs if n not in self.unconfirmed],
            dict[Any, int](),
        )
        keys = (tuple(map(trial.point.get, others)) for trial in self.trials)
        return [numbers.setdefault(key, len(numbers)) for key in keys]

    def _groups(self, name: str | None) -> list[list[int]]:
        """Groups of trials, as indices, that differ only in the input `name`.

        With None for `name`, each group has the repeats of one point.
        """
        groups: dict[Any, list[int]] = {}
        for row, (trial, part) in enumerate(zip(self.trials, self._parts, strict=True)):
            if trial.status != "cancelled" and (name is None or name in trial.point):
                key = part, *(trial.point.get(other) for other in self.unconfirmed if other != name)
                groups.setdefault(key, []).append(row)
        return [
            rows
            for rows in groups.values()
            if len({self.trials[row].point[name] for row in rows} if name else rows) > 1
        ]

    def _gaps(self, name: str | None) -> Array | None:
        """Each response's largest difference between runs that differ only in the input `name`.

        With None for `name`, it is between repeats of one point. It gives None if no two such runs
        have results.
        """
        gaps = []
        for rows in self._groups(name):
            ended = [r for r in rows if self.trials[r].responses or self.trials[r].lacks]
            if len({self.trials[row].point[name] for row in ended} if name else ended) > 1:
                gaps.append(np.ptp(np.nan_to_num(self._values[ended], nan=1e300), axis=0))
        if not gaps:
            return None
        spreads = np.array(
            [np.ptp(y[np.isfinite(y)]) if np.isfinite(y).any() else 0 for y in self._values.T]
        )
        return np.where((most := np.max(gaps, axis=0)) > _SAME * spreads, most, 0)

    def _acts(self, name: str) -> bool | None:
        """Whether this input changes a response. None while a difference may still be scatter."""
        if (gaps := self._gaps(name)) is None or not gaps.any():
            return False
        if (gaps > _PLAIN * self._errors).any():
            return True
        if (scatter := self._gaps(None)) is None:
            return None
        return bool(gaps[scatter == 0].any()) or any(self._trends(name, y) for y in self._values.T)

    def _trends(self, name: str, y: Array) -> bool:
        """Whether the input `name` improves a linear fit of `y` to the other inputs, by an F test.

        `y` has one response's value in each trial.
        """
        rows = [r for r in np.flatnonzero(np.isfinite(y)).tolist() if name in self.trials[r].point]
        columns = {
            n: _coded([self.trials[r].point.get(n) for r in rows]) for n in self.problem.inputs
        }
        column, others = columns.pop(name), np.hstack([np.ones((len(rows), 1)), *columns.values()])
        (without, rank), (left, more) = (
            _misfit(x, y[rows]) for x in (others, np.hstack([others, column]))
        )
        if more == rank or len(rows) <= more or not left:
            return False
        ratio = (without - left) / (more - rank) / (left / (len(rows) - more))
        return bool(stats.f.sf(ratio, more - rank, len(rows) - more) < _BY_CHANCE)

    @cached_property
    def _usable(self) -> list[Trial]:
        """The finished trials at whose points an input could be varied, in their order."""
        problem = self.problem
        settings = [
            problem.conditions.settings(case).items() for case in range(len(problem.conditions))
        ]
        seen = [
            {k: v for k, v in case if problem.conditions.ranges.get(k, True)} for case in settings
        ]
        done = [
            trial for trial in self.trials if trial.status == "done" and trial.purpose != "check"
        ]
        whole = [trial for trial in done if {*problem.inputs} <= trial.point.keys()]
        listed = [t for t in whole if any(case.items() <= t.point.items() for case in seen)]
        # An audit sets factors alike, at which their effects may cancel.
        plain = [trial for trial in listed if trial.purpose != "audit"]
        return plain or listed or whole

    @cached_property
    def _base(self) -> dict[str, Any] | None:
        """The point at which to vary inputs: near a limit, where their effect shows most."""
        ranked = nearest_to_failing(self.problem, self._usable)
        return ranked[0].point if ranked else None

    def _others(self, name: str, value: Setting) -> list[Setting]:
        """The values of an input to try in place of `value`, the most informative first."""
        problem = self.problem
        if variable := problem.variables.get(name):
            place = variable.place(float(value))
            near = variable.at(place + (_STEP if place < 0.5 else -_STEP))
            values: list[Setting] = [near, variable.at(place < 0.5)]
        elif name in problem.factors:
            distribution = problem.marginal(name)
            values = [distribution.shown(x) for x in distribution.ppf([0.01, 0.99]).tolist()]
        else:
            values = list(dict.fromkeys(case.get(name, value) for case in problem.conditions.cases))
            if not isinstance(value, str):
                values.sort(key=lambda other: -abs(float(other) - value))
                if len(values) == 1:
                    values.append(value * (1 + _STEP) or _STEP)
        return [other for other in dict.fromkeys(values) if other != value]

    def _untried(self, name: str) -> list[dict[str, Any]]:
        """The next points at which to test an input that has shown no effect so far.

        One part is run at each of its values, and then a second part at one: where a response is
        the worst of several paths, an input may act on only some of them.
        """
        if (base := self._base) is None:
            return []
        # Other runs may share a part too, but one that is far from where the input matters.
        groups = ([self.trials[row] for row in rows] for rows in self._groups(name))
        checked = [group for group in groups if any(trial.purpose == "check" for trial in group)]
        tried = {trial.point[name] for group in checked for trial in group}
        others = self._others(name, base[name])
        count = max(len(others) + 1 - len(tried), 0) if tried else 1
        points = [base | {name: value} for value in others if value not in tried][:count]
        if points or len(checked) != 1:
            return points
        parts = (trial.point for trial in self._usable if trial not in checked[0])
        return [p | {name: value} for p in parts for value in self._others(name, p[name])][:1]

    def required(self) -> list[dict[str, Any]]:
        """The points still to be run, to show whether each input changes a response.

        They may include a repeat, to measure scatter.
        """
        states = {name: self._acts(name) for name in self.unconfirmed if not self._awaits(name)}
        idle = (name for name, acts in states.items() if acts is False)
        points = [point for name in idle for point in self._untried(name)]
        needs_repeat = None in states.values() and not self._groups(None)
        return [*points, self._base] if needs_repeat and self._base else points

    def _awaits(self, name: str) -> bool:
        rows = (row for rows in self._groups(name) for row in rows)
        return any(self.trials[row].status == "pending" for row in rows)

    @property
    def is_settled(self) -> bool:
        pending = any(t.purpose == "check" and t.status == "pending" for t in self.trials)
        return not self.unconfirmed or not (pending or self.required())

    def notes(self) -> Iterator[Notice]:
        if names := listed(self.untestable):
            message = f"No response varies smoothly, so no run can confirm that {names} acts."
            yield Notice("effect_unchecked", message)

    def idle(self, *, only_if_tried: bool = True) -> list[str]:
        """The inputs that changed no response between runs that differ in that input alone.

        With `only_if_tried`, an input is listed only once it has been tried at all its test values.
        """
        return [
            name
            for name in self.unconfirmed
            if not self.problem.responses
            or (self._groups(name) and not self._awaits(name) and self._acts(name) is False)
            if not (only_if_tried and self._untried(name))
        ]


def warnings(problem: Problem, idle: Sequence[str], where: Mapping[str, str]) -> Iterator[Notice]:
    """A warning for each of the `idle` inputs, which were seen to change no response.

    `where` gives, by input, the place of its placeholder in the simulator's files.
    """
    for name in idle:
        cause = problem.netlist.obstacle(name) if problem.netlist else ""
        if not cause and where.get(name):
            cause = f"its placeholder ({where[name]}) is in a comment, or a later line overrides it"
        yield Notice(
            "no_effect",
            f"{name} changes no response and no limit: runs that differ only in it give the same "
            f"results. Likely cause: {cause or 'the simulator does not read it, or overrides it'}. "
            f"Mend that, or take {name} out of the study.",
        )


def _coded(values: Sequence[Setting | None]) -> Array:
    """An input's values as a matrix: one column of numbers, or an indicator for each word."""
    if all(isinstance(value, int | float) for value in values):
        column = np.array(values, dtype=float)[:, None]
        return (column - column.mean()) / (column.std() or 1)
    return np.array(
        [[value == level for level in dict.fromkeys(values)] for value in values], float
    )


def _misfit(x: Array, y: Array) -> tuple[float, int]:
    """The residual sum of squares of a least-squares fit of y to the columns of x, and x's rank."""
    coefficients, _, rank, _ = np.linalg.lstsq(x, y - y.mean())
    return float(((y - y.mean() - x @ coefficients) ** 2).sum()), int(rank)
