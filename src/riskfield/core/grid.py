"""A small table of plain text, for the terminal, the page and notebooks."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from html import escape
from typing import Any

from riskfield.core.errors import counted

_ALL_APART = 30  # rows; past that, those that say the same are shown once


@dataclass(frozen=True)
class Grid:
    """A table of text cells, with a title, a header and a note below it."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""
    marked: Collection[tuple[int, str]] = ()  # the cells that a page stresses, by row and heading
    details: Mapping[tuple[int, str], Any] = field(default_factory=dict)  # that a click shows

    def split(self, most: int) -> Iterator["Grid"]:
        """The table as several, each with its first column and at most `most` of the others."""
        for start in range(1, len(self.header), most):
            header, *rows = (
                [row[0], *row[start : start + most]] for row in (self.header, *self.rows)
            )
            title = self.title if start == 1 else f"{self.title}, continued"
            yield replace(self, title=title, header=header, rows=rows)

    def first(self, most: int) -> "Grid":
        """The grid with only its first `most` rows, and a note of how many are left out."""
        if (more := len(self.rows) - most) <= 0:
            return self
        left_out = f"Not shown: {counted(more, 'more row')}."
        return replace(self, rows=self.rows[:most], note=f"{left_out} {self.note}".strip())

    def merged(self) -> "Grid":
        """This table, with rows that differ only in their first cell, a name, shown as one row.

        A table of up to 30 rows is left as it is.
        """
        if len(self.rows) <= _ALL_APART:
            return self
        names: dict[tuple[str, ...], list[str]] = {}
        for name, *cells in self.rows:
            names.setdefault(tuple(cells), []).append(name)
        rows = [
            [f"{alike[0]} and {len(alike) - 1:,} like it" if alike[1:] else alike[0], *cells]
            for cells, alike in names.items()
        ]
        return replace(self, rows=rows)

    def without_blanks(self) -> "Grid":
        """The grid without the columns that are empty in every row."""
        kept = [i for i in range(len(self.header)) if any(row[i] for row in self.rows)]
        rows = [[row[i] for i in kept] for row in self.rows]
        return replace(self, header=[self.header[i] for i in kept], rows=rows)


def as_html(*parts: Grid | str) -> str:
    """Paragraphs and tables as HTML for a notebook, with MathJax kept off names that have a $."""
    inner = (_table(part) if isinstance(part, Grid) else _paragraph(part) for part in parts)
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(inner)}</div>'


def _paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>" if text else ""


def _table(grid: Grid) -> str:
    def row(tag: str, cells: Iterable[str]) -> str:
        inner = (f'<{tag} style="text-align: left">{escape(cell)}</{tag}>' for cell in cells)
        return f"<tr>{''.join(inner)}</tr>"

    if not grid.rows:
        return ""
    body = "".join(row("td", cells) for cells in grid.rows)
    return (
        f"<table><caption>{escape(grid.title)}</caption><thead>{row('th', grid.header)}</thead>"
        f"<tbody>{body}</tbody></table>{_paragraph(grid.note)}"
    )
