"""Converting between two stated units."""

import math
import re
from dataclasses import dataclass
from functools import cache
from tokenize import TokenError
from typing import Any

from riskfield.core.errors import Fault
from riskfield.tables.names import tidy

# The units that take a prefix where no unit is stated to convert to.
BASES = (
    *("ohm", "Ω", "F", "H", "V", "A", "W", "Hz", "s", "S", "m", "N", "Pa", "J", "C", "dB"),
    *("V/s", "V/V", "A/V", "N/m", "Nm"),
)
PREFIXES = {"a": -18, "f": -15, "p": -12, "n": -9, "u": -6, "μ": -6, "m": -3, "c": -2}
PREFIXES |= {"k": 3, "K": 3, "M": 6, "meg": 6, "Meg": 6, "MEG": 6, "G": 9, "T": 12}
# SPICE writes these in capitals. Nobody means a petafarad.
PREFIXES |= {"F": -15, "P": -12, "N": -9, "U": -6}

# Pint evaluates its input as an expression, so it gets only products of names with small powers.
_FACTOR = r"(?:[^\W\d]|[°%])+(?:\^?-?\d)?"
_PLAIN = re.compile(rf"(?:1/)?{_FACTOR}(?:[ */·.]{_FACTOR}){{0,4}}")
_SPELLINGS = (
    (r"(?i)ohms?\b", "ohm"),
    (r"(?i)hz\b", "Hz"),
    (r"^K(?=ohm|Hz|Ω|N|Pa|V|W|g$)", "k"),
    (r"(?i)^meg(?!a)", "M"),
    (r"^[PNU](?=[FHAV]$)", lambda match: match[0].lower()),
    (r"(?i)^(rpm|(r|u|rev|tr)/min)$", "rpm"),
    (r"^rev(?=/)", "revolution"),
    (r"\bmils?\b", "thou"),  # to Pint a mil is an angle
    (r"^([kM]?N)(m|mm)$", r"\1*\2"),
    (r"(?i)^(?:°|deg) ?([CF])$", lambda match: "deg" + match[1].upper()),
)
_DEGREES = {"K": "K", "kelvin": "K", "degC": "degC", "degF": "degF", "C": "degC", "F": "degF"}
_RISE_UNIT = re.compile(r"^(?:Δ|delta[_ ]?)")
_RISE_NAME = re.compile(r"(?i:delta)|Δ|(?i:rise|diff(erence)?|drop|^d_?t(emp)?)(?![a-z])")
_FAR = 2.0**60  # an amount so large that a scale's offset is lost beside it


@dataclass(frozen=True)
class Change:
    """The conversion from one unit to another: a value times `scale`, plus `offset`."""

    scale: float = 1.0
    offset: float = 0.0  # between scales of temperature; a rise does not take it


def is_rise(name: str, *units: str) -> bool:
    """Whether a temperature is a difference of two, by its name or a unit such as `delta_degC`."""
    return bool(_RISE_NAME.search(name)) or any(_RISE_UNIT.match(unit) for unit in units)


def prefixed(unit: str) -> tuple[str, str] | None:
    """A unit's prefix and base, such as (`k`, `Hz`), or None if the base is not a common SI one.

    The bases that count are listed in `BASES`.
    """
    unit = re.sub(r"(?i)ohms?$", "ohm", re.sub(r"(?i)hz$", "Hz", tidy(unit)))
    for length in (0, 1, 3):
        prefix = unit[:length]
        base = unit[length:]
        if base in BASES and (not prefix or prefix in PREFIXES):
            return prefix, base
    return None


@cache
def _registry() -> Any:
    try:
        import pint

        registry: Any = pint.UnitRegistry()
        registry.Quantity(1.0, "km").m_as("m")
    except Exception as error:
        raise Fault(
            f"Units cannot be converted, since the library pint is broken ({type(error).__name__}: "
            f"{error}). Mend it with `pip install --upgrade pint`."
        ) from None
    return registry


def _spelt(unit: str) -> str:
    unit = _RISE_UNIT.sub("", tidy(unit))
    for pattern, spelling in _SPELLINGS:
        unit = re.sub(pattern, spelling, unit)
    return unit


def _quantity(unit: str, amount: float = 1.0) -> Any:
    """An amount of a unit as a Pint quantity, or None if Pint does not know the unit."""
    if len(unit) >= 30 or not _PLAIN.fullmatch(unit):
        return None
    registry = _registry()
    try:
        return registry.Quantity(amount, re.sub(r"(?<=[^\W\d])(-?\d)", r"^\1", unit))
    except (AttributeError, ValueError, TypeError, AssertionError, SyntaxError, TokenError):
        return None


def is_unit(text: str) -> bool:
    return prefixed(text) is not None or _quantity(_spelt(text)) is not None


def is_celsius(text: str) -> bool:
    return _spelt(text) == "degC"


def _turns(source: str, target: str) -> float | None:
    """The factor, a power of 2π, that Pint leaves out between units such as rpm and Hz.

    It is 1 if both units or neither hold an angle, and None if the factor cannot be told.
    """
    source_angle, target_angle = (
        dict(_quantity(unit).to_root_units().unit_items()).get("radian", 0)
        for unit in (source, target)
    )
    if source_angle == target_angle:
        return 1.0
    # 1/s is written both for hertz and for rad/s.
    unclear = "rad" in source + target and "Hz" not in source + target
    if unclear or not _quantity(source).check("1/[time]"):
        return None
    return (2 * math.pi) ** (target_angle - source_angle)


@cache
def conversion(source: str, target: str) -> Change | None:
    """The conversion from the unit `source` to `target`, or None if they are unknown or unlike."""
    source, target = _spelt(source), _spelt(target)
    # Letter case matters only where it tells milli from mega, or pico from peta.
    cased = len(source) > 1 and source[0] in "mMpP" and source[0] != target[:1]
    if source == target or (
        source.casefold() == target.casefold() and len(source) > 1 and not cased
    ):
        return Change()
    if source in _DEGREES and target in _DEGREES and {source, target} != {"C", "F"}:
        source, target = _DEGREES[source], _DEGREES[target]
    amounts = [_quantity(source, amount) for amount in (0.0, 1.0, 2.0)]
    if amounts[0] is None or (wanted := _quantity(target)) is None:
        return None
    try:
        zero, one, two = (amount.m_as(wanted.units) for amount in amounts)
    except (TypeError, ValueError, ArithmeticError):  # unlike, or one is logarithmic
        return None
    linear = abs(two - 2 * one + zero) < 1e-9 * abs(one - zero)
    if not linear or (turns := _turns(source, target)) is None:
        return None
    scale = one - zero
    if wanted.check("[temperature]"):
        scale = _quantity(source, _FAR).m_as(wanted.units) / _FAR
    return Change(_tidied(scale * turns), _tidied(zero))


def _tidied(value: float) -> float:
    """The value without the rounding error that Pint leaves, as in 999.9999999999999."""
    short = float(f"{value:.10g}")
    return short if math.isclose(short, value, rel_tol=1e-14) else value
