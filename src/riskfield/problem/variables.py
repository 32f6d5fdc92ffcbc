"""What the designer may choose, and the factors' laws that follow from it."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

from riskfield.core.errors import InputError, placed, require_choice

MOST_VARIABLES = 30
MOST_IN_A_LAW = 5

_DIGITS = 5  # of a value within its range: more would only be noise in a drawing
_SENSES = {"minimise": 1, "minimize": 1, "maximise": -1, "maximize": -1}


@dataclass(frozen=True)
class Variable:
    """`simulated` says that the simulator reads it, although it also sets a factor's law."""

    low: float
    high: float
    start: float | None = None
    step: float | None = None
    simulated: bool = False

    @classmethod
    def of(cls, name: str, given: Any) -> "Variable":
        with placed(f"variables.{name}"):
            try:
                own = cls(**given) if isinstance(given, Mapping) else cls(*given)
            except TypeError:
                raise InputError("give low and high, and perhaps start and step.") from None
            numbers = (own.low, own.high, own.start or 0, own.step or 0)
            if not all(isinstance(value, Real) and math.isfinite(value) for value in numbers):
                raise InputError("its low, high, start and step must be finite numbers.")
            if own.low >= own.high:
                raise InputError(f"low ({own.low:g}) is not below high ({own.high:g}). Swap them.")
            if own.step is not None and not 0 < own.step <= (own.high - own.low) * (1 + 1e-9):
                raise InputError("step must be above zero, and no more than high less low.")
            if own.start is not None and not own.low <= own.start <= own.high:
                raise InputError(f"start ({own.start:g}) is not from low to high. Move it inside.")
        return own

    @property
    def first(self) -> float:
        if self.start is None or self.step:
            return self.at(0.5 if self.start is None else self.place(self.start))
        return self.start

    def place(self, value: float) -> float:
        """From 0 at `low` to 1 at `high`."""
        return (value - self.low) / (self.high - self.low)

    def at(self, place: float) -> float:
        """The nearest value that it may take. On a grid of whole numbers it is one."""
        span = self.high - self.low
        way = min(max(float(place), 0), 1) * span
        if self.step:
            steps = min(round(way / self.step), math.floor(span / self.step + 1e-9))
            value = float(f"{self.low + steps * self.step:.12g}")
            return int(value) if self.step % 1 == 0 and value % 1 == 0 else value
        value = round(self.low + way, _DIGITS - 1 - math.floor(math.log10(span)))
        return float(min(max(value, self.low), self.high))


class _Noting(dict[str, float]):
    def __init__(self, design: Mapping[str, float]) -> None:
        super().__init__(design)
        self.read: dict[str, None] = {}

    def __getitem__(self, name: str) -> float:
        require_choice("variable", name, self)
        self.read[name] = None
        return super().__getitem__(name)


def follows_design(distribution: Any) -> bool:
    """Whether a factor is given as a function from a design to its law."""
    return (
        callable(distribution)
        and not hasattr(distribution, "ppf")
        and not hasattr(distribution, "icdf")
    )


def law_at(
    distribution: Callable[[Any], Any], design: Mapping[str, float]
) -> tuple[Any, list[str]]:
    """The law at this design, and the variables that it rests on."""
    found = distribution(noting := _Noting(design))
    if len(noting.read) > MOST_IN_A_LAW:
        raise InputError(f"it rests on over {MOST_IN_A_LAW} variables. Use fewer.")
    return found, list(noting.read)


def aim_of(optimise: Mapping[str, str]) -> tuple[int, str] | None:
    """1 to minimise or −1 to maximise, and the formula."""
    if not isinstance(optimise, Mapping) or len(optimise) > 1 or optimise.keys() - _SENSES.keys():
        raise InputError("optimise: give one formula, to minimise or to maximise.")
    return next(((_SENSES[key], text) for key, text in optimise.items()), None)
