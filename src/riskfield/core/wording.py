"""Numbers, risks and yields as people read them."""

import math
from decimal import Decimal

BRUTE_FORCE_NOTE = "Valid only if the runs are a random sample of the factors."
NEGLIGIBLE = 1e-12  # an upper bound this low needs no more precision
NO_BREAK = "\N{NO-BREAK SPACE}"

_UNKNOWN = 1e-3  # an interval that reaches this far below its top gives only a bound
_SMALLEST_PERCENT = 1e-4  # below 0.01% a share reads better as a power of ten
_PREFIXES = dict(zip(range(-18, 15, 3), [*"afpnµm", "", *"kMGT"], strict=True))
_TAKES_PREFIX = {"V", "A", "W", "F", "H", "S", "Hz", "ohm", "Ohm", "Ω", "s", "m", "N", "Pa", "J"}


def number(value: float, digits: int = 6) -> str:
    """A number as an engineer writes it: `942800`, `0.0035`, `680e-12` or `2.4e9`."""
    if not value or not math.isfinite(value):
        return f"{value + 0:g}"
    rounded = Decimal(f"{value:.{digits}g}").normalize()
    power = 0 if -4 < rounded.adjusted() < 6 else rounded.adjusted() // 3 * 3
    return f"{rounded.scaleb(-power):f}" + (f"e{power}" if power else "")


def percent(share: float, digits: int = 3) -> str:
    """A share as text: `3.14%`, or `2.5e-07` if rare.

    Near 1 it keeps the digits that tell it from 1.
    """
    if share < _SMALLEST_PERCENT:
        return f"{share:.{digits - 1}e}" if share > 0 else "0"
    if share > 0.9:
        decimals = min(digits - 3 - math.floor(math.log10(max(1.001 * (1 - share), 1e-15))), 10)
        return f"{100 * share:.{max(decimals, 0)}f}%" if share <= 1 - NEGLIGIBLE else "100%"
    return f"{100 * share:#.{digits}g}".rstrip(".") + "%"


def bound_of(low: float, high: float) -> float | None:
    """The upper bound to quote for a risk too small to estimate, or None if it can be estimated.

    `low` and `high` are the ends of the risk's interval.
    """
    is_unknown = low < _UNKNOWN * high and high < _SMALLEST_PERCENT
    return max(high, NEGLIGIBLE) if is_unknown or high < NEGLIGIBLE else None


def risk_words(mean: float, low: float, high: float) -> str:
    """A risk as text: `3.14% (90% interval 2.90% to 3.41%)`, or `below 2.0e-09`."""
    if bound := bound_of(low, high):
        return f"below {percent(bound, 2)}"
    span = span_words(low, high, mean=mean)
    return f"{percent(mean) if '%' in span else f'{mean:.2e}'} (90% interval {span})"


def span_words(low: float, high: float, digits: int = 3, *, mean: float = 0.0) -> str:
    """An interval of shares in one notation: `2.90% to 3.41%`, or `8.70e-05 to 1.01e-04`.

    It is in powers of ten if either end needs that, or the `mean` that is shown beside it does.
    """
    ends = low if low >= NEGLIGIBLE else 0, max(high, NEGLIGIBLE)
    is_rare = any(0 < share < _SMALLEST_PERCENT for share in (*ends, mean))
    return " to ".join(
        f"{end:.{digits - 1}e}" if is_rare and end else percent(end, digits) for end in ends
    )


def shown(value: float | str, digits: int = 6) -> str:
    """A number as an engineer writes it, or a word as it is."""
    return value if isinstance(value, str) else number(value, digits)


def with_unit(value: float | str, unit: str, digits: int = 6) -> str:
    """A value with its unit, such as `646.2 pF`, joined by a no-break space.

    A unit that already has a prefix, or takes none, stays as it is.
    """
    if isinstance(value, str) or not unit:
        return shown(value, digits)
    power, unit = prefix_for(float(f"{value:.{digits}g}"), unit)
    return f"{number(value / 10.0**power, digits)}{NO_BREAK}{unit}"


def prefix_for(value: float, unit: str) -> tuple[int, str]:
    """The power of ten in which to show a value, and the unit with that prefix, as (-12, 'pF').

    A unit that takes no prefix comes back as it is, with the power 0.
    """
    power = Decimal(repr(float(value))).adjusted() // 3 * 3 if value else 0
    if unit in _TAKES_PREFIX and power in _PREFIXES:
        return power, _PREFIXES[power] + unit
    return 0, unit


def digits_for(value: float, spread: float) -> int:
    """The significant digits that show a value to a twentieth of its spread."""
    return min(max(4, len(str(int(20 * abs(value) / (spread or math.inf))))), 15)
