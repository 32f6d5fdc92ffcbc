"""A table with a row for each name, and a column for each run."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from itertools import islice, zip_longest

from riskfield.tables.limits import MOST_COLUMNS, MOST_WORKBOOK_CELLS, too_large
from riskfield.tables.names import Header, Wanted
from riskfield.tables.numbers import looks_numeric
from riskfield.tables.rows import Cell, Row, Sheet

_LEADING = 3  # columns in which the names may stand


def fits(sheet: Sheet, wanted: Sequence[Wanted]) -> bool:
    """Whether every name begins a row."""
    with closing(sheet.rows()) as rows:  # type: ignore[type-var]
        starts = [cells[:_LEADING] for _, cells in islice(rows, MOST_COLUMNS)]
    columns = zip_longest(*starts, fillvalue="")
    return any(len(Header(column, {}).match(wanted)) == len(wanted) for column in columns)


def turned(sheet: Sheet) -> Sheet:
    kept: list[Sequence[Cell]] = []
    size = 0
    for _, cells in sheet.rows():
        if sum(cell != "" for cell in cells) > 1 or any(map(looks_numeric, cells)):
            kept.append(cells)
            size += len(cells)
        if len(kept) > MOST_COLUMNS:
            raise too_large(sheet.source, MOST_COLUMNS, "names")
        if size > MOST_WORKBOOK_CELLS:
            raise too_large(sheet.source, MOST_WORKBOOK_CELLS, "cells")

    def rows() -> Iterator[Row]:
        yield from enumerate(zip_longest(*kept, fillvalue=""), 1)

    return replace(sheet, rows=rows, row_word="column")
