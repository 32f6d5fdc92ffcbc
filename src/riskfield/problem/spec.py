"""What a response must be for a part to pass."""

import math
import re
from dataclasses import KW_ONLY, dataclass
from numbers import Real

from riskfield.core.errors import InputError, require_choice
from riskfield.core.wording import shown

REDUCING = ("first", "max", "min")  # the choices for `take` that need all of a run's values

_CHOICES = {
    "missing": ("fail", "ignore"),
    "noise": ("real", "numerical"),
    "take": ("all", "last", *REDUCING),
}
_YES = {"true", "yes", "pass", "passed", "ok"}
_NO = {"false", "no", "fail", "failed"}


@dataclass(frozen=True)
class Spec:
    """A part passes when the response lies between `min` and `max`, or `equals` a value.

    A limit may be a formula. With none, no part fails, and the result gives the response's spread.

    A run that ends well with no value is a bad part if `missing` is "fail", and a bad run if it is
    "ignore". `noise` is "numerical" if scatter is only the solver's. Of several values from one
    run, `take` counts "all", or the "first", "last", "max" or "min".
    """

    min: float | str | None = None
    max: float | str | None = None
    _: KW_ONLY
    unit: str = ""
    equals: bool | float | str | None = None
    missing: str | None = None
    noise: str = "real"
    take: str | None = None

    def __post_init__(self) -> None:
        for key, choices in _CHOICES.items():
            if getattr(self, key) is not None:
                require_choice(f"choice for {key},", getattr(self, key), choices)
        for name, open_end in (("min", -math.inf), ("max", math.inf)):
            limit = getattr(self, name)
            if limit is None or limit == open_end:
                object.__setattr__(self, name, None)
            elif isinstance(limit, Real) and math.isfinite(limit):
                object.__setattr__(self, name, float(limit))
            elif not isinstance(limit, str) or not re.search(r"[^\W\d]", limit):
                raise InputError(
                    f"{name} is {limit!r}. Give a finite number or a formula, or leave it out."
                )
        if self.equals is not None and (self.min, self.max) != (None, None):
            raise InputError("A spec has limits or equals, not both. Keep one.")
        if not isinstance(self.equals, Real | str | None):
            raise InputError(f"equals is {self.equals!r}. Give true, false, a number or a word.")
        if self.bounds[0] >= self.bounds[1]:
            raise InputError(
                f"min ({self.min:g}) is not below max ({self.max:g}), so no part could pass. "
                "Swap them: they are the ends of the passing range."
            )

    @property
    def bounds(self) -> tuple[float, float]:
        """(min, max), with an infinity for an end that is open, or is a formula."""
        if self.equals is not None:
            return 0.5, math.inf  # on the scale of `judged`
        low = self.min if isinstance(self.min, float) else -math.inf
        return low, self.max if isinstance(self.max, float) else math.inf

    @property
    def is_open(self) -> bool:
        """Whether the spec has no limit."""
        return (self.min, self.max, self.equals) == (None, None, None)

    @property
    def has_formula(self) -> bool:
        return isinstance(self.min, str) or isinstance(self.max, str)

    @property
    def limits(self) -> tuple[float, ...]:
        """The one or two limits that are given."""
        return tuple(limit for limit in self.bounds if math.isfinite(limit))

    @property
    def figure(self) -> float | None:
        """The largest limit by size, as a hint of the response's scale when a unit is unclear."""
        return max(self.limits, key=abs, default=None)

    def judged(self, value: float | str | None) -> float:
        """A response's value as the number to compare with the spec's limits; NaN if missing.

        For a spec with `equals`, that is 1 for a match, and else 0.
        """
        if value is None or value != value:
            return math.nan
        if self.equals is not None:
            return float(meaning(value) == meaning(self.equals))
        return math.nan if isinstance(value, str) else float(value)

    def passes(self, value: float | str | None) -> bool:
        return self.bounds[0] <= self.judged(value) <= self.bounds[1]

    def __str__(self) -> str:
        if self.equals is not None:
            return self.equals if isinstance(self.equals, str) else str(self.equals).lower()
        if self.is_open:
            return "no limit"
        low, high = (None if limit is None else shown(limit, 12) for limit in (self.min, self.max))
        words = (
            f"{low} to {high}" if low and high else f"at least {low}" if low else f"at most {high}"
        )
        return f"{words} {self.unit}".strip()


class Unlimited(Spec):
    """The spec of a response that only formulas judge: it has a unit and options, but no limit."""


def meaning(value: float | str) -> float | str:
    """A word or a number in a standard form, to compare a response with a spec's `equals`.

    Letter case is ignored. `pass`, `true` and 1 all give 1.0, and `fail`, `false` and 0 give 0.0.
    """
    word = str(value).strip().casefold()
    if word in _YES | _NO:
        return float(word in _YES)
    try:
        return float(word.replace(",", "."))
    except ValueError:
        return word
