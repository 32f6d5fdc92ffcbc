"""Step 4: cells to numbers, under one convention at a time."""

import math
import re
from dataclasses import dataclass

from riskfield.tables.units import conversion, is_unit

_SIGNS = str.maketrans("−–‒﹣－＋\u00a0\u202f\u2009’µ．，", "-----+   'μ.,")
_POWERS = {
    "f": -15,
    "p": -12,
    "n": -9,
    "u": -6,
    "μ": -6,
    "m": -3,
    "k": 3,
    "meg": 6,
    "g": 9,
    "t": 12,
}
_NUMERIC = re.compile(
    r"""[\s'"]*[-+−–‒﹣－＋]?\s?[.,]?\d[\d.,．，'’\s]*([eEdD]?[-+−]?\d+)?\s?\S{0,8}\s*"""
)
_FAILURE = re.compile(
    r"|[-+]?(nan|inf|infinity|∞)(\(\w+\))?|-?1\.#\w+|#.*|err:\d+|[-–—*?.]+|n/?a|n\.a\.?|null|none"
    r"|missing|fail(ed|ure)?|(eval |sim )?err(or)?|crash(ed)?|timeout|timed out|aborted|diverged"
    r"|(not |un|non-?)converged|no result",
    re.IGNORECASE,
)
_LONGEST = 60  # characters in a number


def _grammar(point: str, groups: str) -> re.Pattern[str]:
    whole = rf"[1-9]\d{{0,2}}(?:[{groups}]\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}}(?!,)|\d*"
    # Fortran drops the letter before an exponent of three digits.
    exponent = r"(?:[eEdD]([-+]?\d{1,4})|([-+]\d{3}))?"
    return re.compile(rf"([-+]?) ?({whole})(?:[{point}](\d*))?{exponent} ?([^\d\s.,'+-]\S*)?")


_GRAMMARS = {".": _grammar(".", ", '"), ",": _grammar(",", ". '")}


def looks_numeric(cell: object) -> bool:
    if isinstance(cell, str):
        return len(cell) < _LONGEST and _NUMERIC.fullmatch(cell) is not None
    return True


def is_failure(cell: str) -> bool:
    """Whether a cell is one of the ways in which tools say that there is no result."""
    return _FAILURE.fullmatch(cell.strip()) is not None


@dataclass(frozen=True)
class Convention:
    """One way to read a column."""

    decimal: str = "."
    suffix_m: str = "milli"
    unit: str = ""  # of the column; a cell may repeat it, or give another

    def read(self, cell: str) -> float | None:
        """The cell's number in the column's unit, or None if it is not one."""
        text = cell.translate(_SIGNS).strip().strip("'\"")
        found = _GRAMMARS[self.decimal].fullmatch(text) if len(text) < _LONGEST else None
        if not found or not (found[2] or found[3]):
            return None
        sign, whole, fraction, exponent, bare_exponent, tail = found.groups()
        digits = sign + re.sub(r"\D", "", whole) + "." + (fraction or "0")
        power = int(exponent or bare_exponent or 0)
        scale, offset = 1.0, 0.0
        if tail and tail != self.unit:
            if (more := self._power(tail)) is not None:
                power += more
            elif self.unit and (change := conversion(tail, self.unit)):
                scale, offset = change
            else:
                return None
        value = float(f"{digits}e{power}") * scale + offset
        return value if math.isfinite(value) else math.nan

    def _power(self, tail: str) -> int | None:
        """The power of ten of `%`, or of a suffix such as `k`, `meg` or `nF`."""
        if tail == "%":
            return -2
        if tail == "M":
            return 6 if self.suffix_m == "mega" else -3
        if tail.lower() in _POWERS:
            return _POWERS[tail.lower()]
        for length in (0, 3, 1):
            prefix, rest = tail[:length], tail[length:]
            named = rest == self.unit if self.unit else is_unit(rest)
            if named and (not prefix or prefix.lower() in _POWERS):
                return 6 if prefix == "M" else _POWERS.get(prefix.lower(), 0)
        return None
