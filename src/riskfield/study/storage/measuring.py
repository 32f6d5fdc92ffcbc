"""Working out a run's measures, and showing them as its responses."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from riskfield.core.errors import InputError
from riskfield.core.trial import Trial
from riskfield.core.vector import Vector, real
from riskfield.problem.formulas.array_functions import as_vector, number
from riskfield.problem.marking import Marked, marked
from riskfield.problem.measures import Measure
from riskfield.problem.modelled import array_names
from riskfield.problem.problem import Problem
from riskfield.problem.rules import FINISHES
from riskfield.simulators.outcome import lookup
from riskfield.study.storage.judging import lacks, unmade
from riskfield.tables.units import PREFIXES, Change, conversion

_USUAL, _ALIKE = 1 / 3, 0.01  # so many of the runs must end so near the furthest, by its span
_MOST_ELEMENTS = 100_000  # of an array that is kept in memory for every run
_SHORT, _SPREADS = 0.02, 5  # a run then stops short by this share, and so many of their ranges


def with_factors(problem: Problem, trial: Trial) -> Trial:
    """The trial, with a random value for each factor that it lacks and that only formulas use.

    These are the formulas on a run's arrays. The simulator never saw such a factor, so any value is
    true of the run.
    """
    if not (absent := sorted((problem.in_measures & problem.factors.keys()) - trial.point.keys())):
        return trial
    scores = np.random.default_rng(trial.id).standard_normal(len(absent))
    distributions = map(problem.marginal, absent)
    drawn = {
        name: distribution.shown(float(distribution.at_score(np.array(score))))
        for name, distribution, score in zip(absent, distributions, scores, strict=True)
    }
    return replace(trial, point=trial.point | drawn)


def given_to(problem: Problem, trial: Trial) -> dict[str, Any]:
    return {**problem.conditions.constants, **with_factors(problem, trial).point}


def measured(
    problem: Problem,
    trial: Trial,
    arrays: Callable[[], Mapping[str, Vector]],
    *,
    told: bool = False,
) -> Trial:
    """The trial, with the value of each of the problem's measures that its arrays allow.

    A measure is a formula that turns a run's arrays, such as waveforms, into one number. `arrays()`
    loads them, and is called only if needed. If the user `told` the run without arrays, a response
    of the measure's name gives its value.
    """
    given, entries = given_to(problem, trial), dict(trial.measures)
    wanted = [
        (n, m)
        for n, measures in problem.measures.items()
        for m in measures
        if m.key(given) not in entries
    ]
    loaded = arrays() if wanted and trial.responses else {}
    for name, measure in wanted:
        was_told = told or any(key.startswith(measure.formula.text) for key in trial.measures)
        if entry := _worked_out(measure, trial, given, loaded):
            entries[measure.key(given)] = entry
        elif was_told and not trial.arrays and (value := lookup(trial.responses, name)) is not None:
            entries[measure.key(given)] = [value, ""]
    return trial if entries == trial.measures else replace(trial, measures=entries)


def inputs_of(
    measure: Measure, trial: Trial, given: Mapping[str, Any], arrays: Mapping[str, Vector]
) -> dict[str, Any] | None:
    """The values that the formula of `measure` uses, by name, or None if the run lacks any.

    They come from `given`, which has the run's inputs, and from the run's arrays and responses.
    """
    inputs = {}
    for name in measure.inputs:
        count, *extremes = lookup(trial.prints, name) or [1]
        if name in given:
            inputs[name] = given[name]
        elif (array := lookup(arrays, name)) is not None:
            inputs[name] = array
        elif (last := lookup(trial.responses, name)) is None:
            return None
        elif count == 1:
            inputs[name] = last
        elif measure.formula.text in (f"max({name})", f"min({name})"):
            extreme = max if measure.formula.text.startswith("max") else min
            inputs[name] = extreme(extremes, default=math.nan)
        else:
            return None
    return inputs


def _worked_out(
    measure: Measure, trial: Trial, given: Mapping[str, Any], arrays: Mapping[str, Vector]
) -> list[Any] | None:
    """The result of a formula on one run's arrays, or None if the run lacks what it needs.

    It is `[value, where in the array]`, or `[None, error in the formula]`, or `[None, "", why this
    run has no value]`. `given` has the run's inputs.
    """
    if (inputs := inputs_of(measure, trial, given, arrays)) is None:
        return None
    try:
        with np.errstate(all="ignore"):
            result = as_vector(real(measure.formula.worked_on(inputs)))
        if math.isfinite(value := number(result)):
            return [value, result.where(0)]
        return [None, "", marked("", measure, inputs).reason]
    except InputError as error:
        return [None, str(error).rstrip(".")]


def marked_measures(
    problem: Problem, trial: Trial, arrays: Mapping[str, Vector], names: Iterable[str]
) -> Iterator[Marked]:
    """The data to draw each named formula on one run's waveforms, if it has any curves."""
    given = given_to(problem, trial)
    for name in names:
        for measure in problem.measures.get(name, ()):
            with suppress(InputError):
                inputs = inputs_of(measure, trial, given, arrays)
                if inputs and (picture := marked(name, measure, inputs)).traces:
                    yield picture


def with_elements(
    problem: Problem, trial: Trial, arrays: Callable[[], Mapping[str, Vector]]
) -> Trial:
    """The trial, with all the values behind each response that is an array's maximum or minimum.

    They go into its `elements`, by response. `arrays()` loads the run's stored arrays.
    """
    given, elements = given_to(problem, trial), {}
    for name, (measure, *_) in problem.measures.items():
        if not measure.elements or trial.measures.get(measure.key(given), [None])[0] is None:
            continue
        sources = {**trial.responses, **arrays(), **given}
        inputs = {used: lookup(sources, used) for used in measure.inputs}
        if all(value is not None for value in inputs.values()):
            with np.errstate(all="ignore"):
                parts = [as_vector(part.worked_on(inputs)).reals for part in measure.elements]
            if 1 < len(parts[0]) <= _MOST_ELEMENTS:
                elements[name] = np.concatenate(parts)
    return replace(trial, elements=elements)


def viewed(problem: Problem, trial: Trial) -> Trial:
    """A copy of the trial whose responses are the numbers that the specs apply to.

    The stored values of formulas on the run's arrays become responses, and the arrays cease to be.
    A run in which such a formula has no value is marked as failed.
    """
    trial = with_factors(problem, trial)
    if not trial.finished:
        return trial
    several = (
        name for name in array_names(problem.outputs, problem.arrays) if lookup(trial.arrays, name)
    )
    hidden = {name.casefold() for name in (*several, *problem.measures)}
    responses = {n: v for n, v in trial.responses.items() if n.casefold() not in hidden}
    prints = {n: v for n, v in trial.prints.items() if n.casefold() not in hidden}
    given, absent, faults = given_to(problem, trial), list(trial.lacks), []
    for name, measures in problem.measures.items():
        entries = [trial.measures.get(measure.key(given)) for measure in measures]
        values = [entry[0] for entry in entries if entry and entry[0] is not None]
        if len(values) == len(measures):
            responses[name], prints[name] = values[-1], [len(values), *values]
        elif fault := next((entry[1] for entry in entries if entry and entry[0] is None), None):
            faults.append(f"{name}: {fault}")
        elif any(entries) or any(
            lacks(trial, used) for used in measures[0].inputs if used not in given
        ):
            absent.append(name)
            reasons = (entry[2] for entry in entries if entry and entry[2:])
            if any(entries):
                faults.append(f"{name} has no value: {next(reasons, 'it is not a number')}")
    for name, spec in problem.outputs.items():
        if spec.take == "all" and len(summary := lookup(prints, name) or []) == 1 and summary[0]:
            responses = {n: v for n, v in responses.items() if n.casefold() != name.casefold()}
            absent.append(name)
            faults.append(f"some of the {summary[0]} values of {name} are missing")
    if problem.crashes == "fail":
        responses[FINISHES] = float(not _has_crashed(trial))
    if faults and trial.status == "done":
        trial = replace(trial, status="failed", reason="; ".join(faults))
    return replace(trial, responses=responses, prints=prints, lacks=list(dict.fromkeys(absent)))


def _has_crashed(trial: Trial) -> bool:
    """Whether the run failed, with no response and no sign that the simulator ended well."""
    return trial.status == "failed" and not (trial.responses or trial.lacks)


def without_short_runs(problem: Problem, trials: Sequence[Trial]) -> list[Trial]:
    """The trials, with any run marked as crashed if its waveform stops well short of the others'.

    Runs are compared only with those at the same conditions.
    """
    by_id = {trial.id: trial for trial in trials}
    for name in problem.in_measures & problem.outputs.keys():
        groups: dict[Any, list[tuple[Trial, float, float]]] = {}
        for trial in trials:
            if trial.finished and (span := (lookup(trial.arrays, name) or {}).get("span")):
                case = tuple(map(trial.point.get, problem.conditions.settings(0)))
                groups.setdefault(case, []).append((trial, span[1], abs(span[1] - span[0])))
        for group in groups.values():
            _, end, longest = max(group, key=lambda run: run[2])
            whole = [length for *_, length in group if length >= (1 - _ALIKE) * longest]
            if len(whole) < max(2, _USUAL * len(group)):
                continue
            least = longest - max(_SHORT * longest, _SPREADS * float(np.ptp(whole)))
            for trial, last, _ in (run for run in group if run[2] < least):
                reason = (
                    f"it stopped short: {name} ends at {last:g}, and in other runs at {end:g}. If "
                    "runs may end early, give `finished` under [simulator]"
                )
                by_id[trial.id] = replace(
                    unmade(trial), status="failed", reason=reason, seconds=trial.seconds
                )
    return list(by_id.values())


def refuse_faults(problem: Problem, trials: Sequence[Trial]) -> None:
    """Raise an error if a formula on the runs' arrays is faulty, before more runs are paid for.

    It is faulty if it gave an error in every run, or is in other units than its array's axis.
    """
    for name, (measure, *_) in problem.measures.items():
        entries = [
            entry for t in trials if (entry := t.measures.get(measure.key(given_to(problem, t))))
        ]
        if entries and all(value is None and fault for value, fault, *_ in entries):
            raise InputError(f"{problem.place_of(name)}: {entries[0][1]}. The runs are kept.")
        facts = (trial.arrays.get(used, {}) for trial in trials for used in measure.inputs)
        for unit in {fact.get("axis_unit", "") for fact in facts} - {""}:
            _refuse_other_units(problem, name, unit)


def _refuse_other_units(problem: Problem, name: str, unit: str) -> None:
    """Refuse a limit or a number in a formula that is not in `unit`, the unit of a waveform's axis.

    `name` is the response that is worked out from the waveform. The axis may be in ms, say, while
    `10ms` or `10m` in a formula means 0.01.
    """
    stated = problem.units.get(name)
    is_on_axis = re.match(
        r"(cross|delay|settling|bandwidth)\(", problem.measures[name][0].formula.text
    )
    if stated and is_on_axis and conversion(stated, unit) not in (None, Change()):
        raise InputError(
            f"{problem.place_of(name)}: its unit is {stated}, but the axis that it is measured on "
            f"is in {unit}, and a formula converts nothing. State its limits in {unit}, or scale "
            "it in the formula. The runs are kept."
        )
    bases = ("s", "Hz")
    if unit in bases or all(conversion(unit, base) in (None, Change()) for base in bases):
        return
    rules = (rule for rules in problem.stated_rules.values() for rule in rules)
    for formula in (*problem.formulas.named.values(), *(rule.formula for rule in rules)):
        takes_places = re.search(r"(?i)\b(at|between)\s*\(", formula.text)
        for text, tail in formula.suffixed:
            if takes_places if tail in PREFIXES else conversion(tail, unit):
                raise InputError(
                    f"{problem.place_of(name)}: its axis is in {unit}, and a formula does not "
                    f"convert {text} to that. Write a plain number, in {unit}. The runs are kept."
                )
