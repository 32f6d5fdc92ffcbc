"""What `check` shows of the nominal run: its values, and where each array came from."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from riskfield.core.errors import listed
from riskfield.core.grid import Grid
from riskfield.core.trial import Trial
from riskfield.core.vector import COORDINATES, Vector
from riskfield.core.wording import number, with_unit
from riskfield.problem.problem import Problem
from riskfield.risk.tally import Tally
from riskfield.study.exchange.rows import asked_for
from riskfield.study.storage.judging import runs_of
from riskfield.study.storage.measuring import given_to

_SPECS_ABREAST = 6


def values(problem: Problem, trial: Trial, title: str) -> Grid:
    """Each response's value in one run, and whether it is in spec."""
    rows, given = [], given_to(problem, trial)
    for name in asked_for(problem):
        if name not in trial.responses:
            rows.append([name, "no value", "", ""])
            continue
        spec, ends = problem.responses[name], [trial.responses[name]]
        if spec.take != "last":
            ends = list(dict.fromkeys(trial.prints.get(name, [])[1:])) or ends
        shown = (end if isinstance(end, str) else with_unit(end, spec.unit, 7) for end in ends)
        passes = "no limit" if name in problem.open_specs else "by a formula"
        if spec.limits:
            passes = "yes" if all(map(spec.passes, ends)) else "no"
        places = (trial.measures[m.key(given)][1] for m in problem.measures.get(name, ()))
        rows.append([name, " to ".join(shown), passes, " to ".join(filter(None, places))])
    return Grid(title, ["Response", "Value", "In spec", "Where"], rows).without_blanks()


def by_condition(problem: Problem, trials: Sequence[Trial]) -> Iterator[Grid]:
    """Tables of each spec's value in runs of one part, which has a run at each condition.

    A value that misses its spec has a star. Each table has a few of the specs.
    """
    runs = runs_of(problem, trials)
    medians = np.tile(problem.space.median[problem.simulated.size :], (len(runs), 1))
    tally = Tally(problem, runs, np.hstack([runs.x, medians]), countable=False)
    finished = [trial for trial in trials if trial.finished]
    columns = {}
    for name, spec in problem.specs.items():
        cells = zip(finished, tally.values(name), tally.judged[name].missed, strict=True)
        columns[name] = [
            _cell(trial.responses.get(name) if spec.equals is not None else value, spec.unit)
            + ("*" if misses else "")
            for trial, value, misses in cells
        ]
    labels = [problem.conditions.short_labels[case] for case in runs.points.cases]
    title = "The nominal part at each condition"
    note = "* misses its spec." if tally.missed.any() else ""
    header = [problem.conditions.heading, *columns]
    rows = [[*cells] for cells in zip(labels, *columns.values(), strict=True)]
    return Grid(title, header, rows, note).split(_SPECS_ABREAST)


def _cell(value: float | str | None, unit: str) -> str:
    return "no value" if value is None or value != value else with_unit(value, unit, 4)


def sources(problem: Problem, arrays: Mapping[str, Vector]) -> Grid:
    """A table of one run's arrays, with the source, the size and the axis of each.

    A number that the simulator merely printed several times is left out, unless the problem uses
    it.
    """
    used = {name.casefold() for name in problem.outputs}
    rows = [
        [name, array.source, _size(array), _axis(array)]
        for name, array in arrays.items()
        if name.casefold() in used or not array.repeated
    ]
    return Grid("Its arrays", ["Array", "Read from", "Values", "Axis"], rows)


def _size(array: Vector) -> str:
    size = " by ".join(f"{count:,}" for count in array.dimensions or [len(array)])
    return f"{size}, complex" if array.values.dtype.kind == "c" else size


def _axis(array: Vector) -> str:
    if array.axis:
        first, last = array.places[array.axis][[0, -1]]
        return f"{array.axis}, {number(first, 4)} to {number(last, 4)} {array.axis_unit}".rstrip()
    changing = [n for n, place in array.places.items() if len(place) > 1 and n not in COORDINATES]
    return f"none; it goes by {listed(changing)}" if changing else "none"
