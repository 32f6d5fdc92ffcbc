"""HSPICE's measure files (`.mt0`): two title lines, then names and rows that wrap over lines."""

from collections.abc import Iterator, Sequence

from riskfield.errors import InputError
from riskfield.tables.limits import MOST_COLUMNS, too_large
from riskfield.tables.numbers import is_failure, looks_numeric
from riskfield.tables.rows import Line, Row

_LAST_NAME = "alter#"


def fits(head: Sequence[str]) -> bool:
    return any(
        line.lower().split()[-1:] == [_LAST_NAME] and "," not in line and ";" not in line
        for line in head
    )


def _is_name(word: str) -> bool:
    return not looks_numeric(word) and not is_failure(word)


def rows(lines: Iterator[Line], title: str) -> Iterator[Row]:
    cells: list[str] = []
    width = first = 0
    for number, line in lines:
        words = line.split()
        if not words or words[0].lower().startswith(("$", ".title", "*")):
            continue
        if not cells:
            first = number
        cells += words
        if len(cells) > MOST_COLUMNS:
            raise too_large(title, MOST_COLUMNS, "columns")
        if words[-1].lower() == _LAST_NAME:
            width = len(cells)
        elif not width or (first == number and _is_name(words[0])):
            width = 0  # until the names end
            continue
        if len(cells) > width:
            break
        if len(cells) == width:
            yield first, cells
            cells = []
    if cells:
        raise InputError(
            f"{title}, line {first}: this run has {len(cells)} values, and there are {width} "
            "names. Was the file cut short? Mend or remove that run."
        )
