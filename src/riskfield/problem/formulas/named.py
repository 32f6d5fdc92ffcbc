"""A study's named formulas, which may use one another."""

import math
from collections.abc import Collection, Iterable, Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from riskfield.core.errors import InputError
from riskfield.problem.formulas.formula import Formula, truth

MOST_FORMULAS = 500


class Formulas:
    """`taken` are the study's other names. `pi` is the number, unless it is one of them."""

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
        """All the names in it and in the formulas that it uses, but for those that are settled."""
        names = dict.fromkeys(formula.names.values())
        for name in reversed(self._order):
            if name in names and name not in settled:
                names |= dict.fromkeys(self.named[name].names.values())
        return names

    def inputs(self, formula: Formula) -> list[str]:
        """The names that it rests on, through other formulas too."""
        return [n for n in self.reached(formula) if n not in self.named and n not in self.known]

    def work_out(self, formula: Formula, inputs: Mapping[str, Any], *, margin: bool = False) -> Any:
        """Its value, or its margin. It is NaN where there is none."""
        values, margins = {**self.known, **inputs}, dict[str, Any]()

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
    try:
        return Formula.parse(text)
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
