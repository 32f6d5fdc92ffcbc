"""What `check` shows of the nominal run: its values, and where each array came from."""

from collections.abc import Mapping

from riskfield.core.errors import listed
from riskfield.core.grid import Grid
from riskfield.core.trial import Trial
from riskfield.core.vector import COORDINATES, Vector
from riskfield.core.wording import number, with_unit
from riskfield.problem.problem import Problem
from riskfield.study.exchange.rows import asked_for
from riskfield.study.storage.measuring import given_to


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
