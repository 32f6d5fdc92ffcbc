"""Responses that are words, such as `pass` and `fail`."""

from riskfield.tables.numbers import is_failure


def is_no_word(text: str) -> bool:
    """Whether text says that there is no result. Among words, `fail` is a result."""
    return is_failure(text) and not text.strip().casefold().startswith("fail")
