"""A study's runs as tables to take away."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from riskfield.core.errors import printable
from riskfield.core.trial import Trial
from riskfield.fitting.multifidelity import CHEAP, EARLIER
from riskfield.problem.problem import Problem
from riskfield.results.design_points import DesignPoint
from riskfield.simulators.deck import Deck
from riskfield.simulators.outcome import Value, lookup
from riskfield.spice.writing import INCLUDED
from riskfield.study.exchange.rows import asked_for, label_name
from riskfield.study.storage.judging import lacks, takes_all
from riskfield.tables.writer import as_csv

DECK_MARK = "* This is "  # it starts the second line of a failing part's deck

_MOST_UNITS = 40  # that one cell can show
_BEYOND = 1.05  # times a part's distance: past the model's error, so that the part does fail


def to_fill(
    problem: Problem,
    points: Sequence[tuple[object, dict[str, Any]]],
    label: str = "id",
    models: Sequence[str] = (),
) -> str:
    """CSV text with a row for each point, and an empty column for each response to fill in.

    Each of `points` is an entry for the first column, which is headed `label`, and the inputs'
    values. `models` says, if given, which model is to run each point. The units head a last, empty
    column, so that programs still find the others by their names.
    """
    inputs, responses = list(points[0][1] if points else problem.inputs), asked_for(problem)
    units = [f"{n} [{problem.units[n]}]" for n in (*responses, *inputs) if problem.units[n]]
    blank = [*responses, f"units: {' '.join(units[:_MOST_UNITS])}"] if units else [*responses]
    rows = [[name, *(point[key] for key in inputs), *[None] * len(blank)] for name, point in points]
    return _with_models(problem, [label_name(problem, label), *inputs, *blank], rows, models)


def _with_models(
    problem: Problem, header: list[str], rows: list[list[Any]], models: Sequence[str]
) -> str:
    for row, model in zip(rows, models, strict=False):
        row.insert(1, model)
    if models:
        header = [header[0], label_name(problem, "model"), *header[1:]]
    return as_csv(header, rows)


def model_of(trial: Trial) -> str:
    return CHEAP if trial.is_cheap else "today"


def corner_decks(
    problem: Problem, name: str, failing: Sequence[DesignPoint], far: Sequence[DesignPoint]
) -> dict[str, tuple[str, str]]:
    """Netlists of worst-case parts, with every draw fixed: by file name, the text and a summary.

    A `failing` part is moved a little further out, so that it does fail, and its file is `name`. A
    `far` part is one at which a response with no limit takes a far quantile, such as its value at
    3σ. Its file has the response's name and `min` or `max` added to `name`.
    """
    decks, path = dict[str, tuple[str, str]](), Path(name)
    for part in failing:
        holds = f"a part just past the likeliest failure, on {part.spec} ({part.limit})"
        decks |= _deck(problem, replace(part, point=_further(problem, part.point)), name, holds)
    for part in far:
        file = "-".join([path.stem, *re.findall(r"\w+", part.spec), part.limit]) + path.suffix
        sign = "-" if part.limit == "min" else "+"
        decks |= _deck(problem, part, file, f"the part with {part.spec} at {sign}{part.sigma:g}σ")
    return decks


def _further(problem: Problem, point: dict[str, Any]) -> dict[str, Any]:
    space = problem.space
    x = np.array([[problem.marginal(name).coded(point[name]) for name in space.names]])
    return problem.point(space.values(_BEYOND * space.normal(x))[0])


def _deck(problem: Problem, part: DesignPoint, name: str, holds: str) -> dict[str, tuple[str, str]]:
    """The netlists that simulate one part, one for each bench: by file name, the text and `holds`.

    `holds` describes the part in words, and also goes into a comment. If a netlist needs an
    included file, that file follows it, with an empty description.
    """
    assert problem.netlist
    point, decks = {**part.point, **problem.conditions.constants, **part.condition}, {}
    where = "".join(f", {key} = {value}" for key, value in part.condition.items())
    for bench in (benches := problem.netlist.benches):
        file = f"{Path(name).stem}-{bench.label}{Path(name).suffix}" if benches[1:] else name
        files, library = Deck.of(bench, file, list(point)).files(point), f"{file}.lib"
        title, _, rest = files[file].decode().replace(INCLUDED, library).partition("\n")
        decks[file] = "\n".join([title, printable(f"{DECK_MARK}{holds}{where}"), rest]), holds
        decks |= {library: (files[INCLUDED].decode(), "")} if INCLUDED in files else {}
    return decks


def exported(
    problem: Problem,
    today: Sequence[Trial],
    earlier: Sequence[Sequence[Trial]],
    stops: Mapping[str, str],
) -> str:
    """Every run as a row of CSV, under the factors that it was stored with.

    `earlier` has each earlier revision's runs. `stops` says why the study stopped after some of
    today's, by their ids.
    """
    trials = [*(trial for revision in earlier for trial in revision), *today]
    models = [f"{EARLIER} {number}" for number, revision in enumerate(earlier, 1) for _ in revision]
    if earlier or any(trial.is_cheap for trial in today):
        models += map(model_of, today)
    stored = dict.fromkeys(name for trial in trials for name in trial.point)
    factors = list(stored if trials and stored.keys() != set(problem.inputs) else problem.inputs)
    labels = [
        label_name(problem, name)
        for name in ("id", "status", "purpose", "seconds", "reason", "lacks", "rule", "stopped")
    ]
    taken = {name.casefold() for name in (*labels, *factors, *problem.responses)}
    taken |= {
        n.casefold() for t in trials for n, facts in t.arrays.items() if not facts["repeated"]
    }
    printed = {name.casefold(): name for trial in trials for name in trial.responses}
    others = [
        name
        for key, name in printed.items()
        if key not in taken and len({trial.responses.get(name) for trial in trials} - {None}) > 1
    ]
    responses = [*problem.responses, *others]

    stopped = {id(trial): stops.get(str(trial.id)) for trial in today}

    def row(trial: Trial) -> list[object]:
        x = [trial.point.get(name, problem.conditions.constants.get(name)) for name in factors]
        y = [_counting(problem, trial, name) for name in responses]
        absent = " ".join(name for name in problem.responses if lacks(trial, name))
        seconds = round(trial.seconds, 3)
        why = [trial.rule or ("told" if trial.purpose == "told" else ""), stopped.get(id(trial))]
        return [trial.id, trial.status, *x, *y, trial.purpose, seconds, trial.reason, absent, *why]

    header = [*labels[:2], *factors, *responses, *labels[2:]]
    return _with_models(problem, header, [*map(row, trials)], models)


def _counting(problem: Problem, trial: Trial, name: str) -> Value | None:
    """The value of a response by which a run passes or fails.

    If the run gave several values and all must pass, it is the worst of them.
    """
    extremes = (lookup(trial.prints, name) or [])[1:]
    if not takes_all(problem, name) or not extremes:
        return lookup(trial.responses, name)
    spec = problem.responses[name]
    low, high = spec.bounds
    return min(extremes, key=lambda value: min(spec.judged(value) - low, high - spec.judged(value)))
