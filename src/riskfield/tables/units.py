"""Converting between two stated units."""

import re
from functools import cache
from typing import Any

from riskfield.tables.names import tidy

_COMMON = {"ohm", "Ohm", "Ω", "F", "H", "V", "A", "W", "Hz", "s", "m", "N", "Pa", "J", "dB"}
# Pint evaluates its input as an expression, so it gets only products of names with small powers.
_FACTOR = r"(?:[^\W\d]|[°%])+(?:\^?-?\d)?"
_PLAIN = re.compile(rf"(?:1/)?{_FACTOR}(?:[ */·.]{_FACTOR}){{0,4}}")
_SPELLINGS = (
    (r"(?i)ohms?\b", "ohm"),
    (r"(?i)hz\b", "Hz"),
    (r"^K(?=ohm|Hz|Ω)", "k"),
    (r"(?i)^meg(?!a)", "M"),
)


def is_unit(text: str) -> bool:
    """Whether this is a unit that often follows a number."""
    return tidy(text) in _COMMON


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


def _spelt(unit: str) -> str:
    unit = tidy(unit)
    for pattern, spelling in _SPELLINGS:
        unit = re.sub(pattern, spelling, unit)
    return unit


@cache
def conversion(source: str, target: str) -> tuple[float, float] | None:
    """Scale and offset from one unit to another, or None if they are unknown or unlike."""
    source, target = _spelt(source), _spelt(target)
    # Letter case matters only where it tells milli from mega, or pico from peta.
    prefixed = len(source) > 1 and source[0] in "mMpP" and source[0] != target[:1]
    if source.casefold() == target.casefold() and not prefixed:
        return 1.0, 0.0
    if not all(len(unit) < 30 and _PLAIN.fullmatch(unit) for unit in (source, target)):
        return None
    source, target = (re.sub(r"(?<=[^\W\d])(-?\d)", r"^\1", unit) for unit in (source, target))
    try:
        zero, one, two = (_registry().Quantity(x, source).m_as(target) for x in (0.0, 1.0, 2.0))
    except Exception:  # Pint has many ways to say that it does not know a unit
        return None
    linear = abs(two - 2 * one + zero) < 1e-9 * abs(one - zero)
    return (float(f"{one - zero:.12g}"), float(zero)) if linear else None
