"""Faults in a problem that are best found before any run is paid for."""

from collections.abc import Iterable, Mapping
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from riskfield.core.errors import InputError, listed, placed
from riskfield.problem.formulas.formula import check_units
from riskfield.problem.space import require_few_factors
from riskfield.problem.spec import Spec

if TYPE_CHECKING:
    from riskfield.problem.problem import Problem


def check_names(factors: Mapping[str, Any], specs: Mapping[str, Spec]) -> None:
    for what, given in (("factors", factors), ("specs", specs)):
        if not isinstance(given, Mapping) or not given:
            raise InputError(f"{what}: there are none. Give at least one, by name.")
        if not all(isinstance(name, str) and name.strip() for name in given):
            raise InputError(f"{what}: a name is empty or not text. Name each as in the table.")
    require_few_factors(len(factors))
    for name, spec in specs.items():
        if not isinstance(spec, Spec):
            raise InputError(f"specs.{name}: {spec!r} is not a Spec. Write rf.Spec(min=…, max=…).")


def check_open_specs(problem: "Problem") -> None:
    for name in problem.open_specs:
        if problem.variables or problem.specs[name].missing == "fail":
            why = "With [variables]" if problem.variables else 'With missing = "fail"'
            raise InputError(f"specs.{name}: {why}, a spec needs a limit. Give min, max or both.")


def check_distinct(**sections: Iterable[str]) -> None:
    kinds: dict[str, str] = {}
    for section, names in sections.items():
        for name in names:
            if name in kinds and (section, kinds[name]) != ("specs", "formula"):
                raise InputError(
                    f"{section}.{name}: a {kinds[name]} has this name too. Rename one of them."
                )
            kinds[name] = section.removesuffix("s")


def try_ranges(problem: "Problem") -> None:
    """A law that follows the design must exist at every corner of its variables' ranges."""
    for name, used in problem.follows.items():
        for ends in product(*((problem.variables[v].low, problem.variables[v].high) for v in used)):
            try:
                problem.law_for(name, design := dict(zip(used, ends, strict=True)))
            except InputError as error:
                where = listed(f"{key} = {value:g}" for key, value in design.items())
                raise InputError(f"{error} That is at {where}: narrow that range.") from None


def try_formulas(problem: "Problem") -> None:
    """Arithmetic on a word shows only when it is worked out."""
    _check_units(problem)
    inputs = dict.fromkeys(problem.responses, 1.0) | problem.conditions.settings(0)
    inputs |= problem.point(problem.space.values(np.zeros((1, problem.space.size)))[0])
    for name, own in problem.rules.items():
        with placed(f"formulas.{name}" if name in problem.formulas.named else f"specs.{name}"):
            for rule in own:
                value = problem.formulas.work_out(rule.formula, inputs, margin=rule.margin)
                if np.asarray(value).dtype.kind == "U":
                    raise InputError("it gives a word, which has no limits. Use equals.")


def _check_units(problem: "Problem") -> None:
    places = {f"formulas.{name}": [own] for name, own in problem.formulas.named.items()}
    places |= {f"specs.{n}": [r.formula for r in own] for n, own in problem.stated_rules.items()}
    places |= {"optimise": [problem.objective.formula] if problem.objective else []}
    for place, formulas in places.items():
        with placed(place):
            for formula in formulas:
                check_units(formula, {*problem.units.values()})
