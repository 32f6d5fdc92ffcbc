"""What the designer may choose, and the factors' distributions that follow from it."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

from riskfield.core.errors import InputError, placed, require_choice

MOST_VARIABLES = 30
MOST_IN_A_DISTRIBUTION = 5

_DIGITS = 5  # of a value within its range: more would only be noise in a drawing
_SENSES = {"minimise": 1, "minimize": 1, "maximise": -1, "maximize": -1}


@dataclass(frozen=True)
class Variable:
    """A design variable: a value that the designer may choose, from `low` to `high`.

    `simulated` says that the simulator reads it, although it also sets a factor's distribution.
    """

    low: float
    high: float
    start: float | None = None
    step: float | None = None
    simulated: bool = False

    @classmethod
    def of(cls, name: str, given: Any) -> "Variable":
        """A checked variable, from `(low, high)` or from a mapping of its fields."""
        with placed(f"variables.{name}"):
            try:
                variable = cls(**given) if isinstance(given, Mapping) else cls(*given)
            except TypeError:
                raise InputError("give low and high, and perhaps start and step.") from None
            numbers = (variable.low, variable.high, variable.start or 0, variable.step or 0)
            if not all(isinstance(value, Real) and math.isfinite(value) for value in numbers):
                raise InputError("its low, high, start and step must be finite numbers.")
            if variable.low >= variable.high:
                raise InputError(
                    f"low ({variable.low:g}) is not below high ({variable.high:g}). Swap them."
                )
            if variable.step is not None and not 0 < variable.step <= (
                variable.high - variable.low
            ) * (1 + 1e-9):
                raise InputError("step must be above zero, and no more than high less low.")
            if variable.start is not None and not variable.low <= variable.start <= variable.high:
                raise InputError(
                    f"start ({variable.start:g}) is not from low to high. Move it inside."
                )
        return variable

    @property
    def first(self) -> float:
        """The value at which a search starts: `start`, or else the middle of the range."""
        if self.start is None or self.step:
            return self.at(0.5 if self.start is None else self.place(self.start))
        return self.start

    def place(self, value: float) -> float:
        """A value's place in the range, from 0 at `low` to 1 at `high`."""
        return (value - self.low) / (self.high - self.low)

    def at(self, place: float) -> float:
        """The allowed value nearest to a place (0 to 1) in the range. Whole steps give an int."""
        span = self.high - self.low
        offset = min(max(float(place), 0), 1) * span
        if self.step:
            steps = min(round(offset / self.step), math.floor(span / self.step + 1e-9))
            value = float(f"{self.low + steps * self.step:.12g}")
            return int(value) if self.step % 1 == 0 and value % 1 == 0 else value
        value = round(self.low + offset, _DIGITS - 1 - math.floor(math.log10(span)))
        return float(min(max(value, self.low), self.high))


class _Noting(dict[str, float]):
    """A design that records which of its variables are read."""

    def __init__(self, design: Mapping[str, float]) -> None:
        super().__init__(design)
        self.read: dict[str, None] = {}

    def __getitem__(self, name: str) -> float:
        require_choice("variable", name, self)
        self.read[name] = None
        return super().__getitem__(name)


def follows_design(distribution: Any) -> bool:
    """Whether a factor is given as a function from a design to its distribution."""
    return (
        callable(distribution)
        and not hasattr(distribution, "ppf")
        and not hasattr(distribution, "icdf")
    )


def distribution_at(
    distribution: Callable[[Any], Any], design: Mapping[str, float]
) -> tuple[Any, list[str]]:
    """A factor's distribution at this design, and the variables that its function read."""
    at_design = distribution(noting := _Noting(design))
    if len(noting.read) > MOST_IN_A_DISTRIBUTION:
        raise InputError(
            f"its distribution rests on over {MOST_IN_A_DISTRIBUTION} variables. Use fewer."
        )
    return at_design, list(noting.read)


def aim_of(optimise: Mapping[str, str]) -> tuple[int, str] | None:
    """The sense (1 to minimise, −1 to maximise) and formula of an objective, or None if none."""
    if not isinstance(optimise, Mapping) or len(optimise) > 1 or optimise.keys() - _SENSES.keys():
        raise InputError("optimise: give one formula, to minimise or to maximise.")
    return next(((_SENSES[key], text) for key, text in optimise.items()), None)
