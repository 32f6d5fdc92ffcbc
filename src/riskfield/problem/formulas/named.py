"""A study's named formulas, which may use one another."""

import math
from collections.abc import Collection, Iterable, Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from riskfield.core.errors import InputError, placed
from riskfield.problem.formulas.formula import Formula, truth

MOST_FORMULAS = 500


class Formulas:
    """A study's named formulas, parsed and ordered so that each follows those that it uses.

    `texts` are the formulas by name, and `taken` the study's other names, such as its factors. In a
    formula `pi` is 3.14159…, unless the study uses that name.
    """

    def __init__(self, texts: Mapping[str, str], taken: Iterable[str]) -> None:
        if len(texts) > MOST_FORMULAS:
            raise InputError(f"formulas: there are {len(texts)}, and the limit is {MOST_FORMULAS}.")
        self.known = {} if "pi" in {*taken, *texts} else {"pi": math.pi}
        self.named = {name: parsed(f"formulas.{name}", text) for name, text in texts.items()}
        uses = {name: list(formula.names.values()) for name, formula in self.named.items()}
        try:
            self._order = [n for n in TopologicalSorter(uses).static_order() if n in self.named]
        except CycleError as error:
            circle = error.args[1][::-1]
            raise InputError(
                f"formulas.{circle[0]}: it goes in a circle: {' uses '.join(circle)}. Break it."
            ) from None

    def reached(self, formula: Formula, settled: Collection[str] = ()) -> dict[str, None]:
        """The names in a formula, and in the named formulas that it uses, as the keys of a dict.

        Formulas whose names are in `settled` are not looked into.
        """
        names = dict.fromkeys(formula.names.values())
        for name in reversed(self._order):
            if name in names and name not in settled:
                names |= dict.fromkeys(self.named[name].names.values())
        return names

    def inputs(self, formula: Formula) -> list[str]:
        """The names that a formula needs values for, directly or through other formulas.

        They are factors, constants, conditions, variables and responses.
        """
        return [n for n in self.reached(formula) if n not in self.named and n not in self.known]

    def work_out(self, formula: Formula, inputs: Mapping[str, Any], *, margin: bool = False) -> Any:
        """A formula's value from these inputs by name, or NaN where it has none.

        With `margin`, the formula is taken as true or false, and the result is above 0 where it is
        true and below 0 where it is false.
        """
        values = {**self.known, **inputs}
        margins: dict[str, Any] = {}

        def lookup(name: str, as_margin: bool) -> Any:
            if as_margin:
                return margins[name] if name in margins else truth(values[name])
            return values[name]

        reached = self.reached(formula, inputs)
        with np.errstate(all="ignore"):
            for name in (name for name in self._order if name in reached and name not in inputs):
                values[name] = self.named[name].value(lookup)
                if self.named[name].is_logical:
                    margins[name] = self.named[name].margin(lookup)
            return formula.margin(lookup) if margin else formula.value(lookup)


def parsed(place: str, text: str) -> Formula:
    """The formula in this text. Any error starts with `place`."""
    with placed(place):
        return Formula.parse(text)
