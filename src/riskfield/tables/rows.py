"""A source as numbered rows of cells, whatever its format."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from itertools import islice
from typing import TypeAlias

from riskfield.tables.names import COMMENT_MARKS
from riskfield.tables.numbers import is_failure, looks_numeric

Cell: TypeAlias = str | float
Line: TypeAlias = tuple[int, str]  # with its number
Row: TypeAlias = tuple[int, Sequence[Cell]]  # with its line or row number

UNNAMED = "(unnamed)"  # for a first column with no title, as pandas writes its index


@dataclass(frozen=True)
class Sheet:
    """One way to read a source as rows of cells: a workbook's sheet, or text at one separator."""

    rows: Callable[[], Iterator[Row]]
    source: str
    name: str | None = None  # in a workbook
    separator: str | None = None  # in text
    row_word: str = "row"  # what the rows' numbers count

    @property
    def title(self) -> str:
        return self.source if self.name is None else f"{self.source}, sheet {self.name!r}"

    def head(self, count: int) -> list[Row]:
        """The sheet's first `count` rows, each with its number."""
        with closing(self.rows()) as rows:  # type: ignore[type-var]
            return list(islice(rows, count))

    def place(self, row: int) -> str:
        return f"{self.title}, {self.row_word} {row}" if row else self.title


def is_comment(cells: Sequence[Cell]) -> bool:
    first = cells[0] if cells else ""
    return (
        isinstance(first, str)
        and first.lstrip().startswith(COMMENT_MARKS)
        and not (is_failure(first) and any(map(looks_numeric, cells)) and len(first.strip()) > 1)
    )


def width_of(cells: Sequence[Cell]) -> int:
    """The number of cells, not counting empty ones at the end."""
    width = len(cells)
    while width and not str(cells[width - 1]).strip():
        width -= 1
    return width
