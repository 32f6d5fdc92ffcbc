"""What the text after a number means: a SPICE suffix, a unit, or a unit with a prefix.

The stated unit decides between readings. Where it cannot, all the readings that fit are given.
"""

import re
from dataclasses import dataclass, replace
from functools import lru_cache

from riskfield.tables.names import tidy
from riskfield.tables.units import PREFIXES, Change, conversion, is_celsius, is_unit, prefixed

_SUFFIXES = {"f": -15, "p": -12, "n": -9, "u": -6, "μ": -6, "m": -3, "k": 3, "meg": 6, "g": 9}
_SUFFIXES |= {"t": 12}
_ALSO_UNITS = {"K", "N", "F", "T"}  # and m, g and t, when they stand apart from the number
# SPICE reads these as milli. Nobody means a millihertz or a millipascal in capitals.
_MILLI_OR_MEGA = re.compile(r"M([FHAVSM]|OHMS?)?|mhz")


@dataclass(frozen=True)
class Meaning:
    """One thing that the text after a number may mean: a power of ten, and a change of unit.

    The power is kept apart so that the number's digits stay exact.
    """

    power: int = 0
    change: Change = Change()  # noqa: RUF009, it is immutable
    usual: bool = True  # if not, it is only a reason to refuse the usual one

    def of(self, digits: str, exponent: int, *, rise: bool) -> float:
        value = float(f"{digits}e{exponent + self.power}") * self.change.scale
        return value if rise else value + self.change.offset


@lru_cache(maxsize=1024)
def meanings(tail: str, unit: str, suffix_m: str | None, spaced: bool) -> tuple[Meaning, ...]:
    """All that `tail`, the suffix or unit after a number, may mean for a value wanted in `unit`.

    `suffix_m` is "milli" or "mega" if the study says what M means. `spaced` says that a space stood
    between the number and `tail`.
    """
    tail, unit = tidy(tail), tidy(unit)
    if tail in ("m", "F") and not spaced and (prefixed(unit) or ("", ""))[1] == tail:
        # To SPICE these are no metres or farads. Whole farads are the rarer of the two.
        as_suffix = (replace(meaning, usual=tail == "F") for meaning in _as_suffix(tail, unit))
        return (*_as_unit(tail, unit), *as_suffix)
    if not tail or tail == unit:
        return (Meaning(),)
    if _MILLI_OR_MEGA.fullmatch(tail):
        spellings = _spellings(tail, unit)
        chosen = [spellings[suffix_m]] if suffix_m else spellings.values()
        read = _as_unit if tail[1:] else _as_suffix
        return tuple(meaning for spelling in chosen for meaning in read(spelling, unit))
    if tail == "%":
        return _as_unit(tail, unit) if unit and is_unit(unit) else (Meaning(-2),)
    if tail.lower() not in _SUFFIXES:
        return _as_unit(tail, unit)
    if unit:
        only_unit = spaced and tail in ("N", "F", "T", "g", "t")
        return _as_unit(tail, unit) or (() if only_unit else _as_suffix(tail, unit))
    also_unit = tail in _ALSO_UNITS or (spaced and tail in "mgt")
    return (*_as_suffix(tail, unit), Meaning()) if also_unit else _as_suffix(tail, unit)


def _spellings(tail: str, unit: str) -> dict[str, str]:
    rest = {"M": "m", "hz": "Hz", "S": "s" if unit.endswith("s") else "S"}.get(tail[1:], tail[1:])
    return {"milli": "m" + rest, "mega": "M" + rest if rest else "meg"}


def milli_or_mega(given: str, unit: str) -> dict[str, str]:
    """The milli and the mega spelling of a column's unit such as `MA`, or {} if it is not in doubt.

    `given` is the column's unit, and `unit` the study's. There is no doubt if the study's unit
    itself has a prefix of kilo or more.
    """
    given = tidy(given)
    stated = prefixed(unit)
    is_large = stated is not None and PREFIXES.get(stated[0], 0) > 0
    if len(given) < 2 or is_large or not _MILLI_OR_MEGA.fullmatch(given):
        return {}
    spellings = _spellings(given, unit)
    return spellings if all(conversion(one, unit) for one in spellings.values()) else {}


def _as_suffix(tail: str, unit: str) -> tuple[Meaning, ...]:
    """What `tail`, the text after a number, may mean as a SPICE suffix, for a value in `unit`.

    There are two meanings if `unit` has a prefix: `5n` in ps could be 5 ns, or a billionth of 5 ps.
    """
    power = _SUFFIXES[tail.lower()]
    stated = prefixed(unit)
    if stated and stated[0]:
        return Meaning(power), Meaning(power - PREFIXES[stated[0]])
    if not stated and unit[1:] and unit[0] in PREFIXES and (step := conversion(unit[1:], unit)):
        return Meaning(power), Meaning(power, step)  # such as mbar, or uV/K
    return (Meaning(power),)


def _as_unit(tail: str, unit: str) -> tuple[Meaning, ...]:
    """The conversions to `unit` that are possible if `tail`, the text after a number, is a unit."""
    if unit.endswith("s") and re.fullmatch("[FPNU]S", tail):
        tail = tail.lower()
    given, wanted = prefixed(tail), prefixed(unit)
    if not unit:
        if given and given[0]:  # in the base unit, though the study's figures may be in this one
            return Meaning(PREFIXES[given[0]]), Meaning(usual=False)
        # Any other unit has kin that are no power of ten away, such as inches and mils.
        return (Meaning(),) if given or is_celsius(tail) else ()
    if given and wanted and given[1] == wanted[1]:
        return (Meaning(PREFIXES.get(given[0], 0) - PREFIXES.get(wanted[0], 0)),)
    if tail.lower() in _SUFFIXES and tail not in _ALSO_UNITS and tail not in "mgt":
        return ()
    if tail == "m" and wanted:  # no length is wanted, and loading Pint to see that takes a second
        return ()
    if change := conversion(tail, unit):
        return (Meaning(change=change),)
    if tail[1:] == unit and tail[0] in PREFIXES and not re.search(r"\d", unit):
        return (Meaning(PREFIXES[tail[0]]),)
    return ()
