"""Tables that we write: plain CSV that is safe to open in a spreadsheet."""

import csv
import io
from collections.abc import Iterable, Sequence

_FORMULA_STARTS = ("=", "+", "-", "@")


def _cell(value: object) -> str:
    if isinstance(value, str):
        line = " ".join(value.split())
        return "'" + line if line.startswith(_FORMULA_STARTS) else line
    return "" if value is None else repr(value)


def as_csv(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Numbers keep every digit. Text that a spreadsheet would run gets a leading apostrophe."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_cell, row) for row in (header, *rows))
    return text.getvalue()
