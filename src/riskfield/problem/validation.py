"""Faults in a problem that are best found before any run is paid for."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np

from riskfield.core.errors import InputError, placed
from riskfield.problem.formulas.formula import check_units
from riskfield.problem.formulas.named import Formulas
from riskfield.problem.measures import Measure
from riskfield.problem.rules import Rule
from riskfield.problem.space import require_few_factors
from riskfield.problem.spec import Spec


def check_names(factors: Mapping[str, Any], specs: Mapping[str, Spec]) -> None:
    """Refuse factors or specs that are missing, too many, unnamed or of the wrong type."""
    for what, given in (("factors", factors), ("specs", specs)):
        if not isinstance(given, Mapping) or not given:
            raise InputError(f"{what}: there are none. Give at least one, by name.")
        if not all(isinstance(name, str) and name.strip() for name in given):
            raise InputError(f"{what}: a name is empty or not text. Name each as in the table.")
    require_few_factors(len(factors))
    for name, spec in specs.items():
        if not isinstance(spec, Spec):
            raise InputError(f"specs.{name}: {spec!r} is not a Spec. Write rf.Spec(min=…, max=…).")


def check_open_specs(specs: Mapping[str, Spec], *, has_variables: bool) -> None:
    """Refuse a spec with no limit where the study needs one."""
    for name, spec in specs.items():
        if spec.is_open and (has_variables or spec.missing == "fail"):
            why = "With [variables]" if has_variables else 'With missing = "fail"'
            raise InputError(f"specs.{name}: {why}, a spec needs a limit. Give min, max or both.")


def check_distinct(**sections: Iterable[str]) -> None:
    """Refuse a name that two sections both use. Only a spec may share one, with a formula."""
    kinds: dict[str, str] = {}
    for section, names in sections.items():
        for name in names:
            if name in kinds and (section, kinds[name]) != ("specs", "formula"):
                raise InputError(
                    f"{section}.{name}: a {kinds[name]} has this name too. Rename one of them."
                )
            kinds[name] = section.removesuffix("s")


def check_measured_variables(
    measures: Mapping[str, tuple[Measure, ...]], ranges: Mapping[str, tuple[float, float] | None]
) -> None:
    """Refuse a formula on a run's arrays that uses a variable of which runs have no value.

    `measures` holds such formulas, like `max(stress / width)`, by name. `ranges` has None for a
    variable that only sets a factor's distribution, and so is not an input of a run.
    """
    for name, (measure, *_) in measures.items():
        for used in measure.inputs:
            if ranges.get(used, True) is None:
                raise InputError(
                    f"variables.{used}: {name} uses it on an array, so each run must have a value "
                    "of it. Add simulated = true."
                )


def try_formulas(
    formulas: Formulas, rules: Mapping[str, list[Rule]], inputs: Mapping[str, Any]
) -> None:
    """Work out each spec's formulas once on `inputs`, and refuse any that misuses a word.

    Arithmetic on a word, or a limit on one, shows only when the formula is worked out.
    """
    for name, spec_rules in rules.items():
        with placed(f"formulas.{name}" if name in formulas.named else f"specs.{name}"):
            for rule in spec_rules:
                value = formulas.work_out(rule.formula, inputs, margin=rule.margin)
                if np.asarray(value).dtype.kind == "U":
                    raise InputError("it gives a word, which has no limits. Use equals.")


def check_formula_units(
    formulas: Formulas,
    rules: Mapping[str, list[Rule]],
    objective: Rule | None,
    units: Collection[str],
) -> None:
    """Refuse a number with a unit in any formula, if the study's `units` make it ambiguous."""
    places = [(f"formulas.{name}", formula) for name, formula in formulas.named.items()]
    places += [(f"specs.{name}", rule.formula) for name in rules for rule in rules[name]]
    if objective:
        places.append(("optimise", objective.formula))
    for place, formula in places:
        with placed(place):
            check_units(formula, units)
