"""What is known of the very structure that is judged: tests that it passed, and measurements."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from riskfield.core.arrays import Array
from riskfield.core.errors import InputError, placed
from riskfield.problem.formulas.formula import Formula
from riskfield.problem.formulas.named import Formulas
from riskfield.problem.rules import Rule

_NEAR = 2  # deviations of a measurement


@dataclass(frozen=True)
class Observation:
    """A formula that is known to be true, or with a `std`, one that was measured as `value`."""

    name: str
    rule: Rule
    value: float = 0.0
    std: float | None = None

    def likelihood(self, y: Array) -> Array:
        """How likely the observation is, from 0 to 1, for parts whose `rule` has the values y."""
        if self.std is None:
            return 1.0 * (y > 0)
        return np.nan_to_num(np.exp(-(((y - self.value) / self.std).clip(-40, 40) ** 2) / 2))

    def margin(self, y: Array) -> Array:
        """A number that rises as the values y near the observation, and is above 0 if they fit."""
        return np.nan_to_num(y if self.std is None else _NEAR * self.std - np.abs(y - self.value))

    def __str__(self) -> str:
        measured = f" = {self.value:g} ± {self.std:g}" if self.std else ""
        return self.rule.formula.text + measured


def observations_of(given: Mapping[str, Any], formulas: Formulas) -> Iterator[Observation]:
    """The observations that `given` states: each a comparison, or a `value` with its `std`."""
    for name, stated in given.items():
        with placed(f"observed.{name}"):
            is_fact = isinstance(stated, str)
            formula = Formula.parse(stated) if is_fact else Formula.of_name(name)
            rule = Rule(formula, formulas.inputs(formula), 0, math.inf, margin=is_fact)
            if is_fact and not formula.is_logical:
                raise InputError('it is not true or false. Compare it, as in "capacity > 1.9".')
            observation = Observation(name, rule, *(() if is_fact else _measurement(stated)))
        yield observation


def _measurement(stated: Any) -> tuple[float, float]:
    is_whole = isinstance(stated, Mapping) and stated.keys() == {"value", "std"}
    if not (is_whole and all(isinstance(x, Real) and math.isfinite(x) for x in stated.values())):
        raise InputError("give a comparison in quotes, or the numbers `value` and `std`.")
    if not stated["std"] > 0:
        raise InputError("std is not above zero. Give the measurement's error.")
    return float(stated["value"]), float(stated["std"])
