"""The one reader of quantities, for a study file, a table's cells and a simulator's output."""

import math
import re
from dataclasses import dataclass

from riskfield.tables.suffixes import Meaning, is_near, meanings

_SIGNS = str.maketrans("−–‒﹣－＋\u00a0\u202f\u2009’µ．，", "-----+   'μ.,")
_NUMERIC = re.compile(
    r"""[\s'"]*[-+−–‒﹣－＋]?\s?[.,]?\d[\d.,．，'’\s]*([eEdD]?[-+−]?\d+)?\s?\S{0,8}\s*"""
)
_FAILURE = re.compile(
    r"|[-+]?(nan|inf|infinity|∞)(\(\w+\))?|-?1\.#\w+|#.*|err:\d+|[-–—*?.]+|n/?a|n\.a\.?|null|none"
    r"|missing|fail(ed|ure)?|(eval |sim )?err(or)?|crash(ed)?|timeout|timed out|aborted|diverged"
    r"|(not |un|non-?)converged|no result|nil",
    re.IGNORECASE,
)
_LONGEST = 60  # characters in a number
_NEARER = 3  # times: how much better another reading of a temperature must fit, to raise a doubt

NO_VALUE = -1.11111e36  # Spectre's mark for a measure that has none


def _grammar(point: str, groups: str) -> re.Pattern[str]:
    whole = rf"[1-9]\d{{0,2}}(?:[{groups}]\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}}(?!,)|\d*"
    # Fortran drops the letter before an exponent of three digits.
    exponent = r"(?:[eEdD]([-+]?\d{1,4})|([-+]\d{3}))?"
    tail = r"( *)([^\d\s.,'+-]\S*|1/\w+)?"
    return re.compile(rf"([-+]?) ?({whole})(?:[{point}](\d*))?{exponent}{tail}")


_GRAMMARS = {".": _grammar(".", ", '"), ",": _grammar(",", ". '")}


class Unclear(ValueError):
    """Text that fits two readings. The message names both, and the mend."""


def looks_numeric(cell: object) -> bool:
    if isinstance(cell, str):
        return len(cell) < _LONGEST and _NUMERIC.fullmatch(cell) is not None
    return True


def is_failure(cell: str) -> bool:
    """Whether a cell is one of the ways in which tools say that there is no result."""
    return _FAILURE.fullmatch(cell.strip()) is not None


def check_temperature(text: str, taken: float, other: float, figure: float | None) -> None:
    """Refuse a temperature that would fit the study far better as a rise, or a rise as a level."""
    if figure is not None and _NEARER * abs(other - figure) < abs(taken - figure):
        raise Unclear(
            f"{text} could be {taken:.6g} or {other:.6g}, as a temperature or a rise in one. Give "
            'both in one unit, or for a rise write unit = "delta_degC" or "delta_K"'
        )


@dataclass(frozen=True)
class Convention:
    """One way to read the values of one quantity."""

    decimal: str = "."
    suffix_m: str | None = None  # what a bare M means: "milli" or "mega"
    unit: str = ""  # of the result; the text may repeat it, or give another
    figure: float | None = None  # the study's own for the quantity: a limit, or a median
    rise: bool = False  # a difference, such as a spread, takes no offset between temperatures

    def read(self, cell: str) -> float | None:
        """The number in this unit, or None if the text is not one. It may raise `Unclear`."""
        text = cell.translate(_SIGNS).strip().strip("'\"")
        found = _GRAMMARS[self.decimal].fullmatch(text) if len(text) < _LONGEST else None
        if not found or not (found[2] or found[3]):
            return None
        sign, whole, fraction, exponent, bare_exponent, space, tail = found.groups()
        digits = sign + re.sub(r"\D", "", whole) + "." + (fraction or "0")
        power = int(exponent or bare_exponent or 0)
        readings = {
            meaning: meaning.of(digits, power, rise=self.rise)
            for meaning in meanings(tail or "", self.unit, self.suffix_m, bool(space))
        }
        if not readings:
            return None
        meaning = self._chosen(text, tail, readings)
        value = readings[meaning]
        if meaning.change.offset:
            other = meaning.of(digits, power, rise=not self.rise)
            check_temperature(repr(text), value, other, self.figure)
        return value if math.isfinite(value) else math.nan

    def _chosen(self, text: str, tail: str | None, readings: dict[Meaning, float]) -> Meaning:
        usual = [meaning for meaning in readings if meaning.usual]
        if len(set(readings.values())) == 1:
            return usual[0]
        near = [meaning for meaning, value in readings.items() if is_near(value, self.figure)]
        open_m = self.suffix_m is None and (tail or "").startswith(("M", "mhz")) and len(usual) > 1
        if not open_m:
            if len(near) == 1 and near[0].usual:
                return near[0]
            if len(usual) == 1 and not near:
                return usual[0]
        first, second = list(dict.fromkeys(readings[m] for m in (*usual, *readings)))[:2]
        mend = (
            "Write the whole unit after the number" if self.unit else "Give its unit in the study"
        )
        if open_m:
            mend = 'Its M is milli or mega: write m or meg, or set [table] suffix_m = "mega"'
        raise Unclear(f"{text!r} could be {first:.12g} or {second:.12g}. {mend}")
