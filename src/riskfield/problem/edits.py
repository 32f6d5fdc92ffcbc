"""Changes typed on the command line: `R1.std=50` for a what-if, `R1=9k:11k` for centring."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import ValidationError

from riskfield.core.errors import InputError, require_choice
from riskfield.problem.loading import StudyFile
from riskfield.problem.marginal import Marginal
from riskfield.problem.problem import Problem
from riskfield.problem.scipy_marginals import marginal_of
from riskfield.problem.spec import Spec
from riskfield.problem.studyfile.building import counted_names, distribution_of
from riskfield.problem.studyfile.entries import number, plain_word
from riskfield.problem.studyfile.schema import FactorEntry, SpecEntry
from riskfield.problem.studyfile.source import first_cause
from riskfield.problem.variables import follows_design

_STEPS = 11  # of a sweep


def edited(file: StudyFile, settings: Sequence[str]) -> tuple[dict[str, Any], dict[str, Spec]]:
    """The factors and specs that `NAME.KEY=VALUE` settings give, as if the file were edited."""
    problem = file.problem
    changes: dict[str, dict[str, str]] = {}
    for setting in settings:
        target, _, value = setting.rpartition("=")
        name, _, key = target.strip().rpartition(".")
        if not name:
            raise InputError(
                f"--set {setting}: write NAME.KEY=VALUE, as in R1.std=50 or gain.min=20."
            )
        if name in problem.conditions.constants and not _is_in_formulas_alone(file, name):
            raise InputError(
                f"--set {name}: it is a constant, so the runs show nothing of other values. Change "
                "it in the study file, and run the study again."
            )
        if file.factor(name) is None:
            require_choice("factor or spec", name, [*problem.factors, *file.entry.specs])
        section = SpecEntry if name in problem.specs else FactorEntry
        changes.setdefault(name, {})[section.synonyms.get(plain_word(key), plain_word(key))] = value
    factors: dict[str, Any] = {}
    specs = {}
    for name, values in changes.items():
        try:
            if name in problem.specs:
                present = {key: value for key, value in file.entry.specs[name] if value is not None}
                entry = SpecEntry.model_validate(present | values)
                specs[name] = replace(Spec(**dict(entry)), take=problem.specs[name].take)
            elif "value" in values or name in problem.conditions.constants:
                if values.keys() != {"value"}:
                    raise InputError(f"a fixed value has no other key. Set {name}.value alone")
                factors[name] = float(number(values["value"], problem.units.get(name, "")))
            else:
                std = problem.netlist.deviation(name) if problem.netlist else 1
                given = file.factor(name) or FactorEntry(mean=0, std=std)  # or a netlist's draw
                names = counted_names(name, given) if name in file.entry.factors else [name]
                factors |= dict.fromkeys(names, _factor(file, name, given, values))
        except ValueError as error:
            cause = first_cause(error) if isinstance(error, ValidationError) else str(error)
            raise InputError(f"--set {name}: {cause.rstrip('.')}.".replace("?.", "?")) from None
    return factors, specs


def _is_in_formulas_alone(file: StudyFile, constant: str) -> bool:
    """Whether no simulator, and no factor's distribution, can depend on this constant."""
    keys = [value for entry in file.entry.factors.values() for _, value in entry]
    is_named = any(constant in str(value) for value in keys if not isinstance(value, float | None))
    return not (file.problem.responses or is_named or constant in file.problem.variables)


def of_problem(
    problem: Problem, settings: Mapping[str, float]
) -> tuple[dict[str, Any], dict[str, Spec]]:
    """The factors and specs that these values of `NAME.KEY` give.

    If the problem is as a study file states it, any key of that will do. Otherwise they are a
    spec's `min` and `max`, and a factor's `value`, or its `mean` and `std`, which keep its shape.
    """
    if (source := problem.source) and source.entry:
        typed = [f"{target}={value!r}" for target, value in settings.items()]
        return edited(StudyFile(source, source.entry, problem), typed)
    factors: dict[str, Any] = {}
    specs: dict[str, Any] = {}
    for target, value in settings.items():
        name, _, key = target.rpartition(".")
        if name in problem.specs:
            require_choice("key of a spec,", key, ("min", "max"))
            limit: dict[str, Any] = {key: value}
            specs[name] = replace(specs.get(name, problem.specs[name]), **limit)
        elif not name or name in problem.by_case:
            raise InputError(f"{target}: name a limit, a mean or a std, as in gain.min or R1.std.")
        else:
            require_choice("key of a factor,", key, ("mean", "std", "value"))
            factors[name] = (
                value if key == "value" else _moved(problem.marginal(name), {key: value})
            )
    return factors, specs


def span(problem: Problem, text: str) -> tuple[str, list[float]]:
    """The `NAME.KEY` and the evenly spaced values of a `--sweep NAME.KEY=LOW:HIGH`."""
    target, _, ends = (part.strip() for part in text.rpartition("="))
    name, _, key = target.rpartition(".")
    if not name or ends.count(":") != 1 or "%" in ends:
        raise InputError(f"--sweep {text}: write NAME.KEY=LOW:HIGH, as in gain.min=18:22.")
    try:
        unit = problem.units.get(name, "")
        low, high = (number(end, unit, rise=key == "std") for end in ends.split(":"))
    except ValueError as error:
        raise InputError(f"--sweep {text}: {error}.") from None
    return target, [float(f"{value:.10g}") for value in np.linspace(low, high, _STEPS)]


def _factor(file: StudyFile, name: str, given: FactorEntry, values: dict[str, Any]) -> Any:
    """A factor's distribution, with the keys of its entry `given` replaced by these `values`.

    `mean` and `std` work for any distribution: one that has no such key keeps its shape.
    """
    present = {key: value for key, value in given if value is not None}
    unit = given.unit
    if "distribution" in values:
        present = {}
    for key in ("values", "weights"):
        if key in values:
            values[key] = values[key].strip("[] ").replace('"', "").split(",")
    moves: dict[str, float] = {
        key: number(values.pop(key), unit, rise=key == "std")
        for key in ("mean", "std")
        if present and key in values.keys() - present
    }
    entry = given.model_construct(**present)
    typed = FactorEntry.model_validate({"unit": unit} | values)
    entry = entry.model_copy(update={key: getattr(typed, key) for key in typed.model_fields_set})
    distribution = distribution_of(
        name, entry, file.entry, file.source.path.parent, file.problem.table
    )
    if follows_design(distribution):
        if not moves:
            return distribution
        if name in file.problem.by_case:
            raise InputError("it differs by condition. Set one of the keys that it is written with")
        distribution = distribution(file.problem.design)
    marginal = marginal_of(name, distribution)
    return _moved(replace(marginal, samples=entry.samples or marginal.samples), moves)


def _moved(marginal: Marginal, moves: Mapping[str, float]) -> Marginal:
    """A distribution of the same shape, with the `mean` and the `std` that `moves` has."""
    if "mean" in moves:
        marginal = marginal.centred_on(moves["mean"])
    if "std" not in moves:
        return marginal
    if moves["std"] <= 0:
        raise InputError("std is not above zero. Give a positive spread.")
    return marginal.moved(spread=moves["std"] / marginal.std())


def ranges(problem: Problem, moves: Sequence[str]) -> dict[str, tuple[float, float]]:
    """The (low, high) within which each factor's mean may be moved to lower the risk.

    `moves` are the values of `--move`: `NAME=LOW:HIGH`, or `NAME=10%` for that much either way.
    """
    by_factor = {}
    for move in moves:
        name, _, text = move.rpartition("=")
        low, colon, high = text.partition(":")
        if not name or not (colon or text.endswith("%")):
            raise InputError(f"--move {move}: write NAME=LOW:HIGH or NAME=10%, as in R1=9k:11k.")
        name = name.strip()
        mean = problem.marginal(name).mean()
        unit = problem.units[name]
        try:
            reach = 0 if colon else abs(mean * number(text))
            by_factor[name] = (
                (number(low, unit), number(high, unit)) if colon else (mean - reach, mean + reach)
            )
        except ValueError as error:
            raise InputError(f"--move {move}: {error}.") from None
    return by_factor
