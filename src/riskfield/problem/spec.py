"""The passing range of a response."""

import math
from dataclasses import KW_ONLY, dataclass
from numbers import Real

from riskfield.errors import InputError
from riskfield.wording import number


@dataclass(frozen=True)
class Spec:
    """A part passes when the response lies between `min` and `max`. Either may be left out."""

    min: float | None = None
    max: float | None = None
    _: KW_ONLY
    unit: str = ""

    def __post_init__(self) -> None:
        for name, open_end in (("min", -math.inf), ("max", math.inf)):
            limit = getattr(self, name)
            if limit is None or limit == open_end:
                object.__setattr__(self, name, None)
            elif isinstance(limit, Real) and math.isfinite(limit):
                object.__setattr__(self, name, float(limit))
            else:
                raise InputError(f"{name} is {limit!r}. Give a finite number, or leave it out.")
        if self.min is None and self.max is None:
            raise InputError("A spec needs a limit. Give min, max or both.")
        if self.bounds[0] >= self.bounds[1]:
            raise InputError(
                f"min ({self.min:g}) is not below max ({self.max:g}), so no part could pass. "
                "Swap them: they are the ends of the passing range."
            )

    @property
    def bounds(self) -> tuple[float, float]:
        """(min, max), with an infinity for an open end."""
        low = -math.inf if self.min is None else self.min
        return low, math.inf if self.max is None else self.max

    @property
    def limits(self) -> tuple[float, ...]:
        """The one or two limits that are given."""
        return tuple(limit for limit in (self.min, self.max) if limit is not None)

    @property
    def figure(self) -> float:
        """A value of the response's size, by which to tell its unit."""
        return max(self.limits, key=abs)

    def __str__(self) -> str:
        if self.min is None or self.max is None:
            words = f"{'at most' if self.min is None else 'at least'} {number(self.limits[0], 12)}"
        else:
            words = f"{number(self.min, 12)} to {number(self.max, 12)}"
        return f"{words} {self.unit}".strip()
