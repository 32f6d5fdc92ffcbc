"""Matching told results to trials, after a trip through a spreadsheet."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from riskfield.core.arrays import Array
from riskfield.core.errors import InputError, counted, listed, placed
from riskfield.core.notices import Notice
from riskfield.core.trial import Trial
from riskfield.fitting.multifidelity import CHEAP
from riskfield.problem.problem import Problem
from riskfield.problem.spec import meaning
from riskfield.simulators.outcome import Outcome, Value, lookup
from riskfield.study.exchange.rows import Rows, asked_for
from riskfield.study.storage.judging import ended, is_bad_part, points_of
from riskfield.study.storage.measuring import viewed
from riskfield.study.storage.provenance import Constants
from riskfield.tables.table import Table

_NEAR = 0.25  # in σ: without an id, a row that is further from a trial is another run
_COARSE = 0.05  # in σ: rounding that is large enough to blur the model
_BLANK = "the table has no result for it"


@dataclass
class Told:
    """What a table of results added to a study.

    `trials` are the new or changed runs, and `known` counts the rows that the study already had.
    """

    trials: list[Trial] = field(default_factory=list)
    known: int = 0
    notes: list[Notice] = field(default_factory=list)
    warnings: list[Notice] = field(default_factory=list)


def rounds_to(exact: Value, told: Value) -> bool:
    """Whether `told` could be `exact` with fewer digits, or in another letter case."""
    if isinstance(exact, str) or isinstance(told, str):
        return meaning(exact) == meaning(told)
    last_digit = int(Decimal(f"{told:.12g}").normalize().as_tuple().exponent)
    return abs(exact - told) < max(0.999 * 10.0**last_digit, 2e-7 * abs(exact))


def outcome_of(problem: Problem, responses: Any) -> Outcome:
    """The `Outcome` of a run, from the `responses` that a user gave to `Study.tell`.

    They may be the simulator's own outputs, or the values of the formulas that the study would work
    out from its arrays. None stands for a failed run.
    """
    needed = asked_for(problem)
    if not (hasattr(responses, "keys") and {*needed} <= {*responses.keys()}):
        needed = list(problem.outputs)
    outcome = Outcome.told(responses, needed, problem.worded)
    if responses is not None:
        return outcome
    lacks = [name for name in needed if problem.outputs[name].missing == "fail"]
    return Outcome(reason=outcome.reason, lacks=lacks)


def _agree(stored: Mapping[str, Value], told: Mapping[str, Value]) -> bool:
    pairs = ((lookup(stored, name), value) for name, value in told.items())
    return all(a is None or rounds_to(a, b) or rounds_to(b, a) for a, b in pairs)


def updated(trial: Trial, outcome: Outcome, *, replace: bool = False) -> Trial | None:
    """The trial with this outcome, or None if that adds nothing.

    A failure never replaces a result.
    """
    stored = ((lookup(trial.responses, name), value) for name, value in outcome.responses.items())
    differs = any(old is not None and not rounds_to(old, new) for old, new in stored)
    if replace and (differs or outcome.arrays or trial.status == "cancelled"):
        return ended(trial, outcome)
    if not _agree(trial.responses, outcome.responses):
        clashes = (
            f"{name} = {lookup(trial.responses, name)}, not {value}"
            for name, value in outcome.responses.items()
            if not _agree(trial.responses, {name: value})
        )
        raise InputError(
            f"Run {trial.id} already has other results, and nothing was changed: "
            f"{'; '.join(clashes)}. To correct them, tell it with --replace (replace=True)."
        )
    fresh = {n: v for n, v in outcome.responses.items() if lookup(trial.responses, n) is None}
    if trial.status != "pending" and not fresh:
        return None
    responses, prints = trial.responses | fresh, outcome.prints | trial.prints
    whole = ended(trial, dataclasses.replace(outcome, responses=responses, prints=prints))
    notices = trial.notices | outcome.notices
    return dataclasses.replace(whole, arrays=trial.arrays, measures=trial.measures, notices=notices)


class Matcher:
    """Finds the stored run that a point reported by the user belongs to, even if it was rounded."""

    def __init__(self, constants: Constants, trials: Sequence[Trial]) -> None:
        problem, blank = constants.problem, Trial(0, {}, "told")
        fixed, needed = problem.conditions.constants, constants.changes(blank)
        self._unread = {name: value for name, value in fixed.items() if name not in needed}
        self.trials = {trial.id: trial for trial in trials}
        self._next = max(self.trials, default=0) + 1
        self._problem, self._asked = problem, list(self.trials)
        self._widths = np.array(
            [distribution.width() for distribution in problem.simulated.marginals]
        )
        self._tree = KDTree(self._places(trials))
        self._exact: dict[tuple[float, ...], list[int]] = {}
        self.coarsest = 0.0  # the largest rounding seen, in σ

    def _places(self, trials: Sequence[Trial]) -> Array:
        points = points_of(self._problem, trials)
        return np.column_stack([points.x / self._widths, points.cases])

    def _candidates(self, x: tuple[float, ...]) -> list[int]:
        gaps, rows = self._tree.query(x, 8, p=np.inf, distance_upper_bound=_NEAR)
        near = [self._asked[row] for row in rows[np.isfinite(gaps)]]
        return self._exact.get(x, []) + near

    def _fits(self, trial: Trial, point: Mapping[str, Value]) -> bool:
        """Whether the trial's inputs are those of `point`, but for rounding.

        A finished run does not match if `point` has a constant that the run lacks and may have
        depended on.
        """
        unset = {} if trial.finished else self._problem.conditions.constants
        known = {**unset, **self._unread, **trial.point}
        return all(name in known and rounds_to(known[name], value) for name, value in point.items())

    def _is_cheap(
        self, named: Trial | None, point: Mapping[str, Value], x: tuple[float, ...]
    ) -> bool:
        """Whether a reported result that names no model comes from the cheap model.

        `named` is the trial with the result's id, if any, and `x` is `point` in scaled coordinates.
        A result at the point of a pending cheap run is refused, unless its id settles the matter.
        """
        if named and (named.is_cheap or self._fits(named, point)):
            return named.is_cheap
        for trial in map(self.trials.__getitem__, self._candidates(x)):
            if trial.is_cheap and trial.status == "pending" and self._fits(trial, point):
                raise InputError(
                    f"A result is at the point of run {trial.id}, which is for the cheap model, "
                    "and does not say which model made it. Give its id, or the `model` column."
                )
        return False

    def tell(
        self, point: dict[str, Value], outcome: Outcome, label: str, replace: bool, model: str = ""
    ) -> Trial | None:
        """The new or updated trial for a result at `point`, or None if the result adds nothing.

        `label` is the run's id as text, and `model` names the model that made it; either may be
        empty. With `replace`, the result may correct an earlier one.
        """
        x = tuple(self._places([Trial(0, point, "told")])[0])
        trial = self.trials.get(_whole(label))
        is_cheap = model == CHEAP if model else self._is_cheap(trial, point, x)
        purpose = CHEAP if is_cheap else "told"
        trial = trial if trial and trial.is_cheap == is_cheap else None
        if replace and trial and not self._fits(trial, point):
            # The run was made at another point than was asked, so it is no longer the audit's.
            self.trials[trial.id] = ended(Trial(trial.id, point, purpose), outcome)
            return self.trials[trial.id]
        if trial is None or not self._fits(trial, point):
            near = (
                t
                for t in map(self.trials.__getitem__, self._candidates(x))
                if t.is_cheap == is_cheap
            )
            fitting = (
                t for t in near if self._fits(t, point) and _agree(t.responses, outcome.responses)
            )
            trial = next(fitting, None)
        if trial is None:
            trial, self._next = Trial(self._next, point, purpose), self._next + 1
            self._exact.setdefault(x, []).append(trial.id)
        blur = np.abs(self._places([trial])[0] - x)[:-1]
        self.coarsest = max(self.coarsest, float(blur.max(initial=0)))
        if changed := updated(trial, outcome, replace=replace):
            self.trials[changed.id] = changed
        return changed


def _whole(label: str) -> int:
    try:
        return int(float(label.replace(",", ".")))
    except (ValueError, OverflowError):
        return 0


def tell_table(constants: Constants, trials: Sequence[Trial], table: Table, replace: bool) -> Told:
    """The runs that a table of results adds or changes among the stored `trials`, with notices.

    Nothing is stored. With `replace`, a row may correct an earlier result.
    """
    problem, matcher = constants.problem, Matcher(constants, trials)
    told = Told(notes=[*table.notes], warnings=[*table.warnings])
    rows = Rows(problem, table)
    inputs = {name: rows.inputs(name) for name in problem.inputs}
    responses, labels = (
        {name: rows.responses(name) for name in asked_for(problem)},
        rows.label("id"),
    )
    models = np.where(rows.finished & ~rows.counting, CHEAP, rows.label("model"))
    for row in np.flatnonzero(rows.finished):
        given = {name: value for name in responses if (value := responses[name][row]) is not None}
        absent = [name for name in responses if name not in given]
        outcome = Outcome(
            given, _BLANK if absent else None, lacks=[] if rows.crashed[row] else absent
        )
        with placed(table.title):
            point = problem.checked_point({name: values[row] for name, values in inputs.items()})
            trial = matcher.tell(point, outcome, labels[row], replace, models[row])
        told.trials += [trial] if trial else []
        told.known += trial is None
    blank = (
        viewed(problem, trial)
        for trial in told.trials
        if trial.status == "failed" and not trial.is_cheap
    )
    if failed := sum(not is_bad_part(problem, trial) for trial in blank):
        message = (
            f"{counted(failed, 'row')} had no result, and count as failed runs until told again."
        )
        told.warnings.append(Notice("failed_runs", message))
    if matcher.coarsest > _COARSE:
        message = (
            f"Factors were rounded by up to {matcher.coarsest:.2f} of their spread. The study "
            "keeps the values that it asked for; if you ran the rounded ones, use more digits."
        )
        told.warnings.append(Notice("coarse_rounding", message))
    return told


def cancelled(trials: Sequence[Trial], ids: Sequence[int]) -> list[Trial]:
    """The trials with these ids, marked as cancelled."""
    by_id = {trial.id: trial for trial in trials}
    if unknown := [id_ for id_ in ids if id_ not in by_id]:
        raise InputError(
            f"No run has the id {listed(unknown)}, and nothing was cancelled. "
            "`riskfield export` lists the runs."
        )
    return [dataclasses.replace(by_id[id_], status="cancelled") for id_ in ids]
