"""Responses that are words, such as `pass` and `fail`."""

from riskfield.tables.numbers import is_failure


def is_no_word(text: str) -> bool:
    """Whether a cell of a response that is a word, such as `pass`, says that there is no result.

    An empty cell or `error` does. `fail` does not, since it is a result in such a column.
    """
    return is_failure(text) and not text.strip().casefold().startswith("fail")
