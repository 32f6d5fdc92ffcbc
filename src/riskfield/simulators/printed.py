"""The values that a run printed, as text, and the numbers in them."""

import re
from contextlib import suppress
from pathlib import Path

from riskfield.simulators import log_patterns
from riskfield.simulators.job import Reading
from riskfield.simulators.logs import matches
from riskfield.tables.numbers import NO_VALUE, Convention, Unclear, is_failure
from riskfield.tables.units import is_unit

_MOST_EXTRA = 200  # other printed names, kept in case a spec on them is added later
_MOST_PRINTS = 10_000  # of one name
_ASSIGNMENT = r"^[ \t]*(?P<name>[^\s=][^=\n]{0,80}?)[ \t]*=[ \t]*(?P<value>\S[^\n]{0,200})"
_FORMS = [re.compile(pattern, re.IGNORECASE) for pattern in (*log_patterns.RESULTS, _ASSIGNMENT)]
_CANDIDATE = r"^[^\n=]{0,400}(?:=|FAIL'ed)[^\n]{0,400}"
# What cannot change the meaning of a value before it: a remark, another value, a measure's place.
# A bare number after a comma may be an imaginary part, and `(x1000)` is a multiplier.
_AFTER = re.compile(
    r"[,;](?:$|\s(?![-+]?\.?\d))"
    r"|\s(?:[(\[](?![x×*] ?1|1e|10\^)|[#!;|]|//|[^\s=]+\s*=|" + log_patterns.PLACE + ")",
    re.IGNORECASE,
)
_BRACKETED = re.compile(r"(\S+)\s+[(\[]([^\s()\[\]]+)[)\]]")


def assignments(path: Path, needed: set[str]) -> dict[str, list[str]]:
    """The text after each name, every time that it was printed. `needed` is in lower case."""
    found: dict[str, list[str]] = {}
    for line in matches(path, _CANDIDATE):
        if parts := next(filter(None, (form.match(line[0]) for form in _FORMS)), None):
            name = parts["name"]
            if len(found) < _MOST_EXTRA or name in found or name.casefold() in needed:
                _keep(found.setdefault(name, []), parts["value"])
    return found


def captures(path: Path, pattern: str) -> list[str]:
    """The text of the pattern's group, at each match."""
    found: list[str] = []
    for match in matches(path, pattern):
        _keep(found, match[1] or "")
    return found


def _keep(texts: list[str], text: str) -> None:
    texts[_MOST_PRINTS - 1 :] = [text]


def value_of(text: str, reading: Reading) -> float | None:
    """None where the simulator says that there is none. Text that is not clear raises `Unclear`."""
    convention = Convention(".", reading.suffix_m, reading.unit, reading.figure, reading.rise)
    text = " ".join(text.split())
    if (pair := _BRACKETED.match(text)) and is_unit(pair[2]):
        text = f"{pair[1]} {pair[2]}"
    text = _AFTER.split(text, maxsplit=1)[0].rstrip()
    if is_failure(text) or re.search(log_patterns.FAILED, text, re.IGNORECASE):
        return None
    # Commas and spaces in a log part values more often than they group digits.
    value = None if re.search(r",|\d \d", text) else convention.read(text.removesuffix("."))
    if value is None:
        raise Unclear(
            f"{text[:60]!r} is not a number" + (f" in {reading.unit}" if reading.unit else "")
        )
    return None if value == NO_VALUE or value != value else value


def bare_value(text: str) -> float | None:
    """A number with no unit after it, which is then the same in any."""
    with suppress(Unclear):
        if re.fullmatch(r"[-+.\deEdD]+(meg|[fpnuµmk])?", _AFTER.split(text.strip())[0].strip()):
            return value_of(text, Reading())
    return None
