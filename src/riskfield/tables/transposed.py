"""A table with a row for each name, and a column for each run."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import zip_longest

from riskfield.core.errors import InputError
from riskfield.tables.limits import MOST_COLUMNS, MOST_WORKBOOK_CELLS, too_large
from riskfield.tables.names import Header, Wanted
from riskfield.tables.numbers import looks_numeric
from riskfield.tables.rows import Cell, Row, Sheet, is_comment, width_of

_LEADING = 3  # columns in which the names may stand


def count_names(sheet: Sheet, wanted: Sequence[Wanted]) -> int:
    """How many of the wanted names begin a row of the sheet."""
    starts = [cells[:_LEADING] for _, cells in sheet.head(MOST_COLUMNS) if len(cells) > 1]
    columns = zip_longest(*starts, fillvalue="")
    texts = ([cell for cell in set(column) if not looks_numeric(cell)] for column in columns)
    return max((len(Header(column, {}).match(wanted)) for column in texts), default=0)


def turned(sheet: Sheet, wanted: Sequence[Wanted]) -> Sheet:
    """The sheet with its rows as columns, so that the names make a header."""
    kept: list[Sequence[Cell]] = []
    named: dict[int, int] = {}  # the width of each row that has one of the names, by its number
    size = 0
    for number, cells in sheet.rows():
        if Header(cells[:_LEADING], {}).match(wanted):
            named[number] = len(cells)
        if number in named or (width_of(cells) > 1 and not is_comment(cells)):
            kept.append(cells)
            size += len(cells)
        if len(kept) > MOST_COLUMNS:
            raise too_large(sheet.source, MOST_COLUMNS, "names")
        if size > MOST_WORKBOOK_CELLS:
            raise too_large(sheet.source, MOST_WORKBOOK_CELLS, "cells")
    # Between spaces an empty cell leaves no trace, and would move the later runs' values along.
    if (sheet.separator or "").startswith(" ") and len(set(named.values())) > 1:
        short = min(named, key=named.__getitem__)
        raise InputError(
            f"{sheet.place(short)}: it has {named[short]} cells, and another row has "
            f"{max(named.values())}. Write `failed` in empty cells, and quote text with spaces."
        )

    def rows() -> Iterator[Row]:
        yield from enumerate(zip_longest(*kept, fillvalue=""), 1)

    return replace(sheet, rows=rows, row_word="column")
