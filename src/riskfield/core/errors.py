"""How riskfield tells its user that something is wrong."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from numbers import Integral

MOST_LISTED = 12  # names that still read well in one sentence


class InputError(ValueError):
    """Bad input. The message names the place and the cause, and says what to change."""


class Fault(OSError):
    """A failure of the machine and not of the input, such as a full disk or a missing cluster."""


@contextmanager
def placed(place: str) -> Iterator[None]:
    """A context that puts `place` before the message of any `InputError`."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def listed(items: Iterable[object], most: int = MOST_LISTED) -> str:
    """The first `most` items, joined by commas, and how many more there are."""
    words = [str(item) for item in items]
    more = len(words) - most
    return ", ".join(words[:most]) + (f" and {more:,} more" if more > 0 else "")


def counted(count: int, noun: str) -> str:
    """A count with its noun, such as `1 run` or `1,200 runs`."""
    return f"{count:,} {noun}" + ("" if count == 1 else "s")


def suggestion(wrong: object, valid: Iterable[str]) -> str:
    """A sentence that offers the nearest valid name, or all of them when none is near."""
    names = {name.casefold(): name for name in valid}
    nearest = get_close_matches(str(wrong).casefold(), names, n=1, cutoff=0.5)
    if nearest:
        return f"Did you mean {names[nearest[0]]!r}?"
    return f"The choices are: {listed(names.values())}."


def require_choice(what: str, value: object, valid: Iterable[str]) -> None:
    """Refuse a value that is not one of the valid names."""
    names = list(valid)
    if value not in names:
        raise InputError(f"Unknown {what} {value!r}. {suggestion(value, names)}")


def require_whole(what: str, value: object, least: int) -> None:
    """Refuse a value that is not a whole number of at least `least`."""
    if not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{what} is {value!r}. Give a whole number, {least} or more.")


def require_share(what: str, value: float) -> None:
    """Refuse a value that is not strictly between 0 and 1."""
    if not 0 < value < 1:
        raise InputError(f"{what} is {value!r}. Give a share between 0 and 1, such as 0.05 for 5%.")


def printable(text: str) -> str:
    """Text that cannot drive a terminal or break a figure: control characters become spaces."""
    return re.sub(r"[\x00-\x1f\x7f-\xa0\u202a-\u202e\ufffe\uffff]", " ", text)
