"""HSPICE's measure files (`.mt0`): two title lines, then names and rows that wrap over lines."""

import re
from collections.abc import Iterator, Sequence

from riskfield.core.errors import InputError
from riskfield.tables.limits import MOST_COLUMNS, too_large
from riskfield.tables.numbers import is_failure, looks_numeric
from riskfield.tables.rows import Line, Row

_LAST_NAME = "alter#"
_TITLES = ("$", ".title")
_FIRST_ALTER = re.compile(r"1(\.0*)?(e\+0+)?")


def fits(head: Sequence[str]) -> bool:
    """Whether a file's first lines are those of an HSPICE measure file."""
    lines = [words for line in head if (words := line.lower().split())]
    for index, names in enumerate(lines[:-1]):
        if names[-1] == _LAST_NAME and not re.search("[,;]", "".join(names)):
            titled = any(words[0].startswith(_TITLES) for words in lines[:index])
            below = lines[index + 1]
            # With no titles and no wrapping it is a plain table.
            return titled or len(below) > len(names) or not _FIRST_ALTER.fullmatch(below[-1])
    return False


def _is_name(word: str) -> bool:
    return not looks_numeric(word) and not is_failure(word)


def rows(lines: Iterator[Line], title: str) -> Iterator[Row]:
    """The rows of an HSPICE measure file: first the column names, and then one for each run.

    Each comes with its line number. `title` names the file in errors.
    """
    cells: list[str] = []
    wraps: list[int] = []  # the words on each line of `cells`
    expected: list[int] = []  # the same for the names, where no title shows where they begin
    width = 0
    first = 0
    titled = False
    for number, line in lines:
        words = line.split()
        if not words or words[0].startswith("*"):
            continue
        if words[0].lower().startswith(_TITLES):
            if width and cells:
                break
            cells = []
            wraps = []
            titled = True
            continue
        if not cells:
            first = number
            width = 0 if all(map(_is_name, words)) else width  # until the names end
        cells += words
        wraps.append(len(words))
        if len(cells) > MOST_COLUMNS:
            raise too_large(title, MOST_COLUMNS, "columns")
        if not width and words[-1].lower() == _LAST_NAME:
            width = len(cells)
            expected = [] if titled else wraps
        if width and len(cells) >= width:
            if len(cells) > width or (expected and wraps != expected):
                break
            yield first, cells
            cells = []
            wraps = []
    if cells and width:
        raise InputError(
            f"{title}, line {first}: this run's {len(cells)} values do not line up with the "
            f"{width} names. Was the file cut short or edited? Mend or remove that run, and leave "
            "only HSPICE's own lines above the names."
        )
    if any(map(looks_numeric, cells)):
        raise InputError(f"{title}, line {first}: there is text among the runs. Remove it.")
