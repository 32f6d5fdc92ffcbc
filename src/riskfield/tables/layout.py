"""Picks a table's runs from among titles, comments, units rows, repeated headers and footers."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from riskfield.core.errors import InputError, listed, suggestion
from riskfield.tables.limits import MOST_ROWS, too_large
from riskfield.tables.names import Header, Wanted, bare, descriptions
from riskfield.tables.numbers import looks_numeric
from riskfield.tables.rows import UNNAMED, Cell, Row, is_comment, width_of
from riskfield.tables.sheets import SPACES, WIDE_SPACES
from riskfield.tables.start import Start

_MOST_KEPT_WHOLE = 500_000  # cells of the first runs, in which the other columns are looked at
_NO_HEADER = ' If there is no header, name them all: [table] columns = ["a", …].'
_INVALIDATED = "invalidated design point results"
_STATISTICS = re.compile(
    r"(mean|average|avg|total|totals|sum|median|std|stdev|std\.? ?dev\.?|standard deviation|count"
    r"|summe|gesamt|mittelwert|moyenne|somme|media|promedio|totale|(min|max|minimum|maximum)):?",
    re.IGNORECASE,
)


@dataclass
class Body:
    """A table's runs, as the cells in the study's columns, and why any other row was left out."""

    start: Start
    wanted: Sequence[Wanted]
    rows: list[int] = field(default_factory=list)
    cells: list[tuple[Cell, ...]] = field(default_factory=list)
    whole: list[Sequence[Cell]] = field(default_factory=list)  # under the first header
    units: list[tuple[int, list[str]]] = field(default_factory=list)  # from this run on
    left_out: dict[str, list[int]] = field(default_factory=dict)  # row numbers, by reason

    def __post_init__(self) -> None:
        self._factors = [
            i for i, want in enumerate(self.wanted) if want.role == "factor" and not want.words
        ]
        self._responses = [i for i, want in enumerate(self.wanted) if want.role == "response"]
        self._described: dict[str, str] = {}
        self._columns: list[int] | None = None  # None in a block that lacks the study's columns
        self._width = 0
        self._under_header = False
        self._first_header = True
        self._tail: list[Row] = []  # rows that are a footer if no plain run follows them
        for number, cells in self.start.sheet.rows():
            if number < self.start.row:
                self._described |= descriptions(cells) if is_comment(cells) else {}
            elif number == self.start.row:
                self._enter(number, self.start.header, strict=True)
            elif width_of(cells):
                self._take(number, cells)
        self._end_block()

    def _leave(self, reason: str, *numbers: int) -> None:
        self.left_out.setdefault(reason, []).extend(numbers)

    def _enter(self, number: int, header: Header, *, strict: bool) -> None:
        """Find the study's columns in the header at row `number`, to read the rows below it by.

        With `strict`, a missing column is refused. Without it, the rows under such a header are
        left out.
        """
        matched = header.match(self.wanted)
        place = self.start.sheet.place(number)
        self._end_block()
        self._first_header &= header.cells == self.start.header.cells
        self._columns = []
        self._width = width_of(header.cells)
        self._under_header = True
        units: list[str] = []
        for want in self.wanted:
            hits = matched.get(want.name, {})
            if want.role == "label" and len(hits) != 1:
                hits = {-1: ""}
            elif len(hits) > 1:
                clash = listed(f"{header.cells[i]!r} (column {i + 1})" for i in hits)
                raise InputError(
                    f"{place}: {clash} all match {want.name!r}. Remove or rename one, or give "
                    "its full name under [table.columns] in the study file."
                )
            elif not hits and strict:
                raise _missing(place, want, header, self.wanted)
            elif not hits:
                self._columns = None
                return
            self._columns += hits.keys()
            units += hits.values()
        self.units.append((len(self.rows), units))

    def _picked(self, cells: Sequence[Cell]) -> tuple[Cell, ...]:
        return tuple(cells[i] if 0 <= i < len(cells) else "" for i in self._columns or ())

    def _take(self, number: int, cells: Sequence[Cell]) -> None:
        picked = self._picked(cells)
        if is_comment(cells) or not any(map(looks_numeric, picked or cells)):
            self._take_text(number, cells, picked)
        elif self._columns is None:
            self._leave("under a header without the study's columns", number)
        elif _statistic(cells) or not all(looks_numeric(picked[i]) for i in self._factors):
            self._tail.append((number, cells))
        else:
            self._add_tail()
            self._add(number, cells, picked)

    def _take_text(self, number: int, cells: Sequence[Cell], picked: tuple[Cell, ...]) -> None:
        comment = is_comment(cells)
        if comment and _INVALIDATED in " ".join(map(str, cells)).casefold():
            self._end_block()
            self._leave("marked as invalidated by a later comment", *self.rows)
            self.rows = []
            self.cells = []
            self.whole = []
            self.units = [(0, self.units[-1][1])]
        elif comment and (described := descriptions(cells)):
            self._described |= described
        elif self._is_header(header := Header(cells, self._described), comment):
            self._enter(number, header, strict=False)
        elif comment:
            if any(map(looks_numeric, picked[1:])):
                self._leave("commented out", number)
        elif self._under_header and picked:
            for i, cell in enumerate(picked):
                self.units[-1][1][i] = self.units[-1][1][i] or str(cell).strip().strip("[]()")
            self._under_header = False
        else:
            self._leave("text, not a run", number)

    def _is_header(self, header: Header, comment: bool) -> bool:
        needed = [want for want in self.wanted if want.role != "label"]
        return len(header.match(needed)) >= (len(needed) if comment else min(2, len(needed)))

    def _add(self, number: int, cells: Sequence[Cell], picked: tuple[Cell, ...]) -> None:
        sheet = self.start.sheet
        width = width_of(cells)
        spaced = sheet.separator in (SPACES, WIDE_SPACES)
        # Between spaces an empty cell leaves no trace, so a short row is clear only with no result.
        short = spaced and width < self._width and any(picked[i] for i in self._responses)
        if short or (width > self._width and sheet.separator):
            mend = "Write `failed` in empty cells, and quote text with spaces."
            raise InputError(
                f"{sheet.place(number)}: it has {width} cells, and the header has {self._width}. "
                + (mend if spaced else "Is a separator inside a number or a text? Quote that cell.")
            )
        if len(self.rows) >= MOST_ROWS:
            raise too_large(sheet.source, MOST_ROWS, "rows")
        self._under_header = False
        self.rows.append(number)
        self.cells.append(picked)
        if self._first_header and len(self.whole) * self._width < _MOST_KEPT_WHOLE:
            self.whole.append(cells)

    def others(self) -> dict[str, list[Cell]]:
        """The cells of each column that the study does not name, by its title.

        Of a large table, only the first rows are given.
        """
        titles = self.start.header.titles
        unused = self.start.header.unmatched(self.wanted)
        return {
            bare(title): [cells[index] if index < len(cells) else "" for cells in self.whole]
            for index, title in enumerate([titles[0] or UNNAMED, *titles[1:]])
            if title and index in unused
        }

    def _add_tail(self) -> None:
        for number, cells in self._tail:
            self._add(number, cells, self._picked(cells))
        self._tail = []

    def _end_block(self) -> None:
        """Drop the footer rows, such as a mean or a remark, that follow the runs under one header.

        A last row that is only a faulty run is kept, so that it is refused later.
        """
        # `min` and `max` alone may name corner runs; beside a mean or a total they do not.
        summary = any((word := _statistic(cells)) and not word[2] for _, cells in self._tail)
        tail = self._tail
        self._tail = []
        for number, cells in tail:
            picked = self._picked(cells)
            no_run = not all(looks_numeric(picked[i]) for i in self._factors)
            no_result = not any(looks_numeric(picked[i]) for i in self._responses)
            remark = no_run and no_result and not looks_numeric(cells[0])
            if remark or (_statistic(cells) and (summary or no_run)):
                self._leave("a footer", number)
            else:
                self._add(number, cells, picked)


def _statistic(cells: Sequence[Cell]) -> re.Match[str] | None:
    """The match of a word such as `mean` or `total` in the row's first filled cell, or None."""
    first = next((cell for cell in cells if cell != ""), "")
    return _STATISTICS.fullmatch(first.strip()) if isinstance(first, str) else None


def _missing(place: str, want: Wanted, header: Header, wanted: Sequence[Wanted]) -> InputError:
    """The error for a header that lacks the column `want`, one of all those `wanted`."""
    use = f", which {want.origin} uses and does not define" if want.origin else ""
    free = [bare(title)[:60] for title in header.unmatched(wanted).values() if title]
    if not "".join(free).isprintable() or "\ufffd" in "".join(free):
        return InputError(
            f"{place}: no column is named {want.sought!r}, and the names cannot be read. Save the "
            "table as UTF-8 text or as xlsx, or set table.encoding in the study file."
        )
    return InputError(
        f"{place}: no column is named {want.sought!r}{use}. "
        + (suggestion(want.sought, free) if free else f"It has only {listed(header.titles)}.")
        + f' Add or rename the column, or map it: [table.columns] {want.name} = "its name".'
        + ("" if header.match(wanted) else _NO_HEADER)
    )
