"""Changes typed on the command line: `R1.std=50` for a what-if, `R1=9k:11k` for centring."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from pydantic import ValidationError

from riskfield.core.errors import InputError, require_choice
from riskfield.problem.loading import StudyFile
from riskfield.problem.problem import Problem
from riskfield.problem.scipy_marginals import marginal_of
from riskfield.problem.spec import Spec
from riskfield.problem.studyfile.building import counted_names, distribution_of
from riskfield.problem.studyfile.entries import number, plain_word
from riskfield.problem.studyfile.schema import FactorEntry, SpecEntry
from riskfield.problem.studyfile.source import first_cause
from riskfield.problem.variables import follows_design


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
        if name in problem.conditions.constants:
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
            else:
                std = problem.netlist.deviation(name) if problem.netlist else 1
                given = file.factor(name) or FactorEntry(mean=0, std=std)  # or a netlist's draw
                names = counted_names(name, given) if name in file.entry.factors else [name]
                factors |= dict.fromkeys(names, _factor(file, name, given, values))
        except ValueError as error:
            cause = first_cause(error) if isinstance(error, ValidationError) else str(error)
            raise InputError(f"--set {name}: {cause.rstrip('.')}.".replace("?.", "?")) from None
    return factors, specs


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
    moves = {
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
    marginal = replace(marginal, samples=entry.samples or marginal.samples)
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
