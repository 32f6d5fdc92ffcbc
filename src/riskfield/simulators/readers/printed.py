"""The number or the word in a piece of text that a run printed."""

import re
from contextlib import suppress

from riskfield.simulators import log_patterns
from riskfield.simulators.job import Reading
from riskfield.simulators.outcome import Value
from riskfield.tables.numbers import NO_VALUE, Convention, Unclear, is_failure
from riskfield.tables.units import is_unit
from riskfield.tables.words import is_no_word

# What cannot change the meaning of a value before it: a remark, another value, a measure's place.
# A bare number after a comma may be an imaginary part, and `(x1000)` is a multiplier.
_AFTER = re.compile(
    r"[,;](?:$|\s(?![-+]?\.?\d))"
    r"|\s(?:[(\[](?![x×*] ?1|1e|10\^)|[#!;|]|//|[^\s=]+\s*=|" + log_patterns.PLACE + ")",
    re.IGNORECASE,
)
_BRACKETED = re.compile(r"(\S+)\s+[(\[]([^\s()\[\]]+)[)\]]")


def value_of(text: str, reading: Reading) -> float | None:
    """The number in a text that a run printed, or None if the text says that there is none.

    The number is converted to `reading.unit`, the response's unit. Text that is not clearly one
    number raises `Unclear`.
    """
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
    """The number in a printed text if no unit follows it, or else None."""
    with suppress(Unclear):
        if re.fullmatch(r"[-+.\deEdD]+(meg|[fpnuµmk])?", _AFTER.split(text.strip())[0].strip()):
            return value_of(text, Reading())
    return None


def read_value(text: str, reading: Reading) -> Value | None:
    """A response's value in a text that a run printed, or None if the text says there is none.

    It is a number or, if `reading.words` allows that, a word such as `pass`.
    """
    if not reading.words:
        return value_of(text, reading)
    number = bare_value(text)
    word = text.strip().strip("'\"")
    return number if number is not None or is_no_word(word) else word
