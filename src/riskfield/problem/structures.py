"""What a problem needs for fields, years, evidence and distributions that conditions set."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any, Protocol

import numpy as np

from riskfield.core.errors import InputError, listed, placed, suggestion
from riskfield.problem.conditions import Conditions
from riskfield.problem.discrete import Discrete
from riskfield.problem.fields import Field, field_of_input
from riskfield.problem.marginal import Marginal
from riskfield.problem.observations import Observation
from riskfield.problem.scipy_marginals import marginal_of
from riskfield.problem.space import Space
from riskfield.problem.variables import follows_design

FIXED = "fixed"  # the label of a distribution that a what-if has narrowed to one value
_FIXED_SPREAD = 1e-6  # of the spread that it had


class _Problem(Protocol):
    """The parts of a `Problem` that are read here."""

    years: int | None
    yearly: list[str]
    fields: dict[str, Field]
    by_case: dict[str, list[Marginal]]
    withheld: list[str]
    observed: list[Observation]
    conditions: Conditions
    arrays: frozenset[str]
    variables: Any
    outputs: Any
    space: Space

    @property
    def open_specs(self) -> list[str]: ...

    def marginal(self, name: str) -> Marginal: ...


def fields_of(
    factors: Mapping[str, Any], given: Mapping[str, Mapping[str, Any]]
) -> dict[str, Field]:
    """The field for each of the `factors` that `given` describes."""
    fields = {}
    for name, keys in given.items():
        with placed(f"factors.{name}"):
            if name not in factors:
                raise InputError(f"it is a field, but no factor. {suggestion(name, factors)}")
            is_plain = not (isinstance(factors[name], Real | str) or follows_design(factors[name]))
            marginal = marginal_of(name, factors[name]) if is_plain else None
            if marginal is None or isinstance(marginal, Discrete) or marginal.samples:
                raise InputError("a field needs one continuous distribution, with fixed numbers.")
            fields[name] = Field.of(name, marginal, keys)
    return fields


def with_modes(factors: Mapping[str, Any], fields: Mapping[str, Field]) -> dict[str, Any]:
    """The factors, with each field replaced by its modes and by the constant that identifies it."""
    expanded: dict[str, Any] = {}
    for name, distribution in factors.items():
        if field := fields.get(name):
            expanded |= dict.fromkeys(field.modes, Marginal.normal()) | field.constant
        else:
            expanded[name] = distribution
    return expanded


def check(problem: _Problem) -> None:
    """Refuse the uses of fields, years and conditions that would give a wrong risk."""
    for name in problem.fields.keys() & problem.outputs.keys():
        raise InputError(
            f"factors.{name}: a formula or a spec uses this field, and only the simulator gets its "
            "values. Have the simulator give what you need of it."
        )
    if problem.fields and not problem.outputs:
        raise InputError(f"factors: only a simulator can use the field {listed(problem.fields)}.")
    for name, marginals in problem.by_case.items():
        if name not in problem.withheld or any(isinstance(m, Discrete) for m in marginals):
            raise InputError(
                f"factors.{name}: its distribution rests on a condition, which is only for a "
                "continuous factor that formulas alone use. Give it one distribution, and scale it "
                f"by the condition in the model, as in {{{{{name} * psi}}}}."
            )
    if problem.observed:
        _check_observed(problem)
    if not problem.yearly:
        return
    if not problem.years:
        raise InputError(f"{problem.yearly[0]} is yearly, but there are no years. Add [time].")
    if problem.variables or problem.open_specs:
        other = "[variables]" if problem.variables else "a spec with no limit"
        raise InputError(f"a study with a yearly factor cannot have {other}. Take one out.")
    space = problem.space
    is_yearly = np.array([space.names[index] in problem.yearly for index in space.tied], bool)
    if space.block[np.ix_(is_yearly, ~is_yearly)].any():
        raise InputError(
            "correlations: a yearly factor is correlated with a lasting one. Write it as a formula "
            "of a lasting factor and an independent yearly one."
        )


def _check_observed(problem: _Problem) -> None:
    others = {
        "[variables]": problem.variables,
        "a spec with no limit": problem.open_specs,
        "a yearly factor": problem.yearly,
        "a distribution from few measurements": any(m.samples for m in problem.space.marginals),
    }
    for other in (other for other, is_there in others.items() if is_there):
        raise InputError(f"observed: a study with it cannot have {other}. Take one out.")
    by_case = {*problem.outputs, *problem.conditions.names, *problem.by_case}
    for seen in problem.observed:
        for name in problem.arrays.intersection(seen.rule.inputs):
            raise InputError(
                f"observed.{seen.name}: {name} is an array. Have the simulator give the one number "
                "that was observed."
            )
        for name in by_case.intersection(seen.rule.inputs) if len(problem.conditions) > 1 else ():
            raise InputError(
                f"observed.{seen.name}: {name} may differ by condition, but was observed at one. "
                "Observe a factor, or make a study for each condition."
            )


def fixed(name: str, marginal: Marginal, value: float | str) -> Marginal:
    """A factor's distribution, narrowed to one value."""
    if isinstance(marginal, Discrete) or isinstance(value, str):
        raise InputError(f"{name} cannot be fixed at {value!r}. Give it weights, or a number.")
    return replace(Marginal.normal(value, _FIXED_SPREAD * marginal.width()), label=FIXED)


def described(problem: _Problem, names: Sequence[str]) -> dict[str, Marginal]:
    """The named factors' distributions for a table, with a field in place of its modes."""
    modes = field_of_input(problem.fields)
    marginals = {}
    for name in names:
        field = modes.get(name)
        marginal = field.marginal if field else problem.marginal(name)
        remarks = {
            "field": field,
            "yearly": name in problem.yearly,
            "at the first condition": name in problem.by_case,
        }
        label = ", ".join([marginal.label, *(remark for remark, holds in remarks.items() if holds)])
        marginals[field.name if field else name] = (
            marginal if label == marginal.label else replace(marginal, label=label)
        )
    return marginals
