"""Finds where a table starts. Its names may be in a header, down the side, or in the study."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import islice

from riskfield.core.errors import InputError, listed
from riskfield.tables import transposed
from riskfield.tables.names import Header, Wanted, descriptions
from riskfield.tables.numbers import looks_numeric
from riskfield.tables.rows import Row, Sheet, is_comment, width_of

_HEAD = 1000  # rows in which the header must come
_SAMPLE = 20  # rows below a header that show whether the separator is right


@dataclass(frozen=True)
class Start:
    """A row that may be a table's header, and how well it fits.

    `matched` counts the study's column names in it. `regularity` is a pair for ranking: whether the
    next rows of its width hold numbers, and the count of those numbers plus its own cells.
    """

    sheet: Sheet
    row: int
    header: Header
    matched: int
    regularity: tuple[bool, int]


def _starts(sheet: Sheet, wanted: Sequence[Wanted]) -> Iterator[Start]:
    with closing(sheet.rows()) as rows:  # type: ignore[type-var]
        head = list(islice((row for row in rows if width_of(row[1])), _HEAD))
    described: dict[str, str] = {}
    for index, (number, cells) in enumerate(head):
        if is_comment(cells) and descriptions(cells):
            described |= descriptions(cells)
            continue
        if index and sum(map(looks_numeric, cells[:50])) > min(width_of(cells), 50) / 2:
            continue
        header = Header(cells, described)
        matched = len(header.match(wanted))
        below = [row for _, row in head[index + 1 : index + 1 + _SAMPLE]]
        alike = [row for row in below if width_of(row) <= width_of(cells) <= len(row)]
        numbers = sum(sum(map(looks_numeric, row[:50])) for row in alike)
        yield Start(sheet, number, header, matched, (numbers > 0, numbers + width_of(cells)))
        if matched and matched == len(wanted) and numbers:
            return


def _best_start(sheets: Sequence[Sheet], needed: Sequence[Wanted]) -> Start:
    """The likeliest header row in any sheet: that with most `needed` names, then numbers below."""
    bests = []
    for sheet in sheets:
        starts = list(_starts(sheet, needed))
        whole = [start for start in starts if needed and start.matched == len(needed)]
        # A row of units has as many numbers below it as the header has, so the earlier one wins.
        ranked = sorted(
            starts, key=lambda s: (-s.matched, not s.regularity[0], -len(s.header.cells))
        )
        bests += whole[:1] or ranked[:1]
    if not bests:
        raise InputError(f"{sheets[0].source}: it holds no table. Give a header row and the runs.")
    best = max(bests, key=lambda start: (start.matched, start.regularity))
    rivals = [s.sheet.name for s in bests if s.matched == len(needed) and s.regularity[0]]
    if needed and best.sheet.name is not None and len(rivals) > 1:
        raise InputError(
            f"{best.sheet.source}: sheets {listed(map(repr, rivals))} all have the study's "
            f'columns. Name one in the study file: [table] sheet = "{rivals[0]}".'
        )
    return best


def find_start(sheets: Sequence[Sheet], wanted: Sequence[Wanted], header: Sequence[str]) -> Start:
    """The sheet and the header row at which the table of the wanted columns starts.

    `header` gives the columns' names, for a table that has none.
    """
    needed = [want for want in wanted if want.role != "label" and not want.optional]
    best = _best_start(sheets, needed)
    if needed and best.matched == len(needed) and best.regularity[0]:
        return best
    cells = [cell for cell in best.header.cells if cell]
    numeric = sum(map(looks_numeric, cells)) > len(cells) / 2
    for sheet in sheets if needed else ():
        down = transposed.count_names(sheet, needed)
        if down > max(best.matched, 1) or (down and down >= best.matched and numeric):
            return _best_start([transposed.turned(sheet, needed)], needed)
    if header and (numeric or not best.matched):
        return _under(header, sheets, needed)
    if not best.matched and numeric:
        raise InputError(
            f"{best.sheet.place(best.row)}: the table has no header, only {len(cells)} columns of "
            "values. Add a row of names, or name every column, in order, in the study file: "
            '[table] columns = ["first", "second", …].'
        )
    return best


def _under(header: Sequence[str], sheets: Sequence[Sheet], needed: Sequence[Wanted]) -> Start:
    """A header row made of the given names, put above a table that has none.

    The sheet taken is the first whose row with most numbers has one cell for each name.
    """
    names = [name or f"column {index}" for index, name in enumerate(header, 1)]
    for sheet in sheets:
        shapes = [(sum(map(looks_numeric, c)), width_of(c)) for _, c in sheet.head(_HEAD)]
        numbers, width = max(shapes, default=(0, 0))
        if numbers and width == len(header):

            def headed(sheet: Sheet = sheet) -> Iterator[Row]:
                yield 0, names
                yield from sheet.rows()

            return _best_start([replace(sheet, rows=headed)], needed)
    raise InputError(
        f"{sheets[0].source}: it does not have the {len(header)} columns that [table] names "
        f"({listed(header)}). Name every column, in order."
    )
