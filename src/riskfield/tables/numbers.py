"""The one reader of quantities, for a study file, a table's cells and a simulator's output."""

import math
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import islice

from riskfield.tables.suffixes import Meaning, meanings
from riskfield.tables.units import PREFIXES, is_unit, prefixed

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
_NEARER = 3  # times: how much better another reading of a temperature must fit, to refuse it
# Decades by which one reading must be nearer than another to the study's figure. One value may well
# be a thousandth of its limit, so the figure cannot tell 0.1 K from 100; a column's middle one can.
_ALONE, _IN_A_COLUMN = 4.0, 1.0
_SETTLING = 1000  # cells that settle what a column's suffixes mean

NO_VALUE = -1.11111e36  # Spectre's mark for a measure that has none


def _grammar(point: str, groups: str) -> re.Pattern[str]:
    whole = rf"[1-9]\d{{0,2}}(?:[{groups}]\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}}(?!,)|\d*"
    # Fortran drops the letter before an exponent of three digits.
    exponent = r"(?:[eEdD]([-+]?\d{1,4})|([-+]\d{3}))?"
    tail = r"( *)([^\d\s.,'+-]\S*|1/\w+)?"
    return re.compile(rf"([-+]?) ?({whole})(?:[{point}](\d*))?{exponent}{tail}")


_GRAMMARS = {".": _grammar(".", ", '"), ",": _grammar(",", ". '")}


class Unclear(ValueError):
    """Raised for a number that can be read in two ways. The message says what to write instead."""


def looks_numeric(cell: object) -> bool:
    if isinstance(cell, str):
        return len(cell) < _LONGEST and _NUMERIC.fullmatch(cell) is not None
    return True


def is_failure(cell: str) -> bool:
    """Whether a cell is one of the ways in which tools say that there is no result."""
    return _FAILURE.fullmatch(cell.strip()) is not None


def check_temperature(text: str, taken: float, other: float, figure: float | None) -> None:
    """Refuse a value that seems to mistake a temperature for a temperature difference, or back.

    Only a temperature takes an offset when its unit is converted. `taken` is the value as
    converted, and `other` what the opposite choice gives. It is refused if `other` is far nearer to
    `figure`, the study's limit or typical value. `text` names the value in the message.
    """
    if figure is not None and _NEARER * abs(other - figure) < abs(taken - figure):
        raise Unclear(
            f"{text} could be {taken:.6g} or {other:.6g}, as a temperature or a rise in one. Give "
            'both in one unit, or for a rise write unit = "delta_degC" or "delta_K"'
        )


def check_prefix(unit: str, middle: float, figure: float | None) -> None:
    """Refuse a column in a unit such as `ps` if the study, with no unit, seems to mean seconds.

    `middle` is the column's median size, and `figure` the study's limit or typical value. The
    column is refused if `middle` comes much nearer to `figure` once it is converted to the unit
    with no prefix.
    """
    prefix, base = prefixed(unit) or ("", "")
    other = middle * 10.0 ** PREFIXES.get(prefix, 0)
    if _decades(middle, figure) - _decades(other, figure) >= _IN_A_COLUMN:
        raise Unclear(
            f"the column is in {unit}, and the study's {figure:.6g} could be in {unit} or in "
            f'{base}. Give the study its unit, as in unit = "{base}"'
        )


@dataclass(frozen=True)
class _Written:
    """A number as a cell writes it: its digits, its exponent, and any suffix or unit after it."""

    text: str
    digits: str
    exponent: int
    tail: str
    spaced: bool

    @property
    def size(self) -> float:
        return abs(float(f"{self.digits}e{self.exponent}"))


@dataclass(frozen=True)
class Convention:
    """A number format for one quantity: its decimal mark, what a suffix M means, and its unit."""

    decimal: str = "."
    suffix_m: str | None = None  # what a bare M means: "milli" or "mega"
    unit: str = ""  # of the result; the text may repeat it, or give another
    figure: float | None = None  # the study's typical value for the quantity: a limit, or a median
    rise: bool = False  # a difference, such as a spread, takes no offset between temperatures
    settled: Mapping[tuple[str, bool], Meaning] = field(default_factory=dict, compare=False)

    def read(self, cell: str) -> float | None:
        """The cell's number, converted to `self.unit`, or None if the text is no number.

        It raises `Unclear` if the text can be read in two ways.
        """
        if (written := self._parsed(cell)) is None:
            return None
        meaning = self.settled.get((written.tail, written.spaced)) or self._chosen(written, _ALONE)
        if meaning is None:
            return None
        value = meaning.of(written.digits, written.exponent, rise=self.rise)
        if meaning.change.offset:
            other = meaning.of(written.digits, written.exponent, rise=not self.rise)
            check_temperature(repr(written.text), value, other, self.figure)
        return value if math.isfinite(value) else math.nan

    def for_column(self, cells: Iterable[object]) -> "Convention":
        """A copy of this number format, with one meaning for each suffix in a column's cells.

        A suffix such as `m` could be milli or metres. The cell of median size among those that have
        it decides for them all.
        """
        groups: dict[tuple[str, bool], list[_Written]] = {}
        for cell in islice(cells, _SETTLING):
            if isinstance(cell, str) and (number := self._parsed(cell)) and number.size:
                groups.setdefault((number.tail, number.spaced), []).append(number)
        settled = {}
        for key, group in groups.items():
            middle = sorted(group, key=lambda written: written.size)[len(group) // 2]
            with suppress(Unclear):  # it is raised again, for the cell that has it
                if meaning := self._chosen(middle, _IN_A_COLUMN):
                    settled[key] = meaning
        return replace(self, settled=settled)

    def _parsed(self, cell: str) -> _Written | None:
        text = cell.translate(_SIGNS).strip().strip("'\"")
        match = _GRAMMARS[self.decimal].fullmatch(text) if len(text) < _LONGEST else None
        if not match or not (match[2] or match[3]):
            return None
        sign, whole, fraction, exponent, bare_exponent, space, tail = match.groups()
        if bare_exponent and not fraction:  # 10-100 is a range
            return None
        digits = sign + re.sub(r"\D", "", whole) + "." + (fraction or "0")
        return _Written(text, digits, int(exponent or bare_exponent or 0), tail or "", bool(space))

    def _chosen(self, written: _Written, margin: float) -> Meaning | None:
        """The conversion that a number's suffix or unit stands for, or None if none fits.

        Of several, one is chosen only if its value is `margin` powers of ten nearer than the others
        to the study's limit or typical value. If the choice stays open, this raises `Unclear`.
        """
        possible = meanings(written.tail, self.unit, self.suffix_m, written.spaced)
        if not possible and not self.unit and is_unit(written.tail):
            raise Unclear(
                f"{written.text!r} has a unit, and the study states none. Give it one, as in "
                f'unit = "{written.tail}"'
            )
        if len(possible) < 2:
            return possible[0] if possible else None
        values = {m: m.of(written.digits, written.exponent, rise=self.rise) for m in possible}
        usual = [meaning for meaning in possible if meaning.usual]
        if len(set(values.values())) == 1:
            return usual[0]
        open_m = self.suffix_m is None and written.tail.startswith(("M", "mhz")) and len(usual) > 1
        gaps = {meaning: _decades(value, self.figure) for meaning, value in values.items()}
        best = min(usual, key=gaps.__getitem__)
        if not open_m and all(
            gaps[rival] - gaps[best] >= (margin if rival.usual else 0)
            for rival in possible
            if values[rival] != values[best]
        ):
            return best
        first, second = list(dict.fromkeys(values[m] for m in (*usual, *possible)))[:2]
        mend = "Give its unit in the study, or write the number in full"
        if self.unit:
            mend = "Write a space and the whole unit after the number"
        if open_m:
            mend = 'Its M is milli or mega: write m or meg, or set [table] suffix_m = "mega"'
        raise Unclear(f"{written.text!r} could be {first:.12g} or {second:.12g}. {mend}")


def _decades(value: float, figure: float | None) -> float:
    """The powers of ten between the sizes of `value` and `figure`, or 0 if either is 0 or None."""
    if not figure or not value:
        return 0.0
    return abs(math.log10(abs(value)) - math.log10(abs(figure)))
