"""Any source as sheets of cells: text split at a separator, a workbook's sheets, a data frame."""

import csv
import io
import re
import sys
import tempfile
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from functools import partial
from itertools import islice
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any, BinaryIO, cast

from riskfield.core.errors import InputError, suggestion
from riskfield.tables import hspice, ltspice, workbook
from riskfield.tables.decoding import check_encoding, check_lines, detect_encoding
from riskfield.tables.limits import MOST_BYTES, MOST_COLUMNS, MOST_ROWS, too_large
from riskfield.tables.names import folded
from riskfield.tables.options import TableOptions
from riskfield.tables.rows import Cell, Line, Row, Sheet

SPACES, WIDE_SPACES = " ", "  "
_SEPARATORS = ("\t", ";", ",", "|", SPACES, WIDE_SPACES)
# A quoted phrase, or a word with any unit in brackets after it.
_WORD = re.compile(r'"([^"]*)"|(eval err|[^ \t]+(?: (?:\([^()]{0,40}\)|\[[^\[\]]{0,40}\]))?)')
_FREE_COMMA = re.compile(r",(?![^()\[\],]{0,40}[)\]])")  # not that of an unquoted V(a,b)
_MARK_BEFORE_QUOTE = re.compile(r'^([#%] *)"')  # the mark moves inside, so that the quote counts
_SNIFFED, _LONGEST_SNIFFED = 1500, 100_000  # lines that show a layout, and their characters
_MOST_JOINED = 20  # lines that one quoted cell may span


@contextmanager
def open_sheets(source: Any, options: TableOptions, names: Iterable[str]) -> Iterator[list[Sheet]]:
    """Each way to read a source as rows of cells: a workbook's sheets, or text at each separator.

    `source` is a path, `-` for standard input, or columns in memory. `names` are the expected
    column names, which help to find a text's encoding.
    """
    if not isinstance(source, str | PathLike):
        yield [_frame(source)]
        return
    title = "standard input" if source == "-" else str(source)
    with _bytes_of(source, title) as stream:
        if workbook.is_workbook(stream):
            with workbook.unpacked(stream, title) as contents:
                sheets = [Sheet(rows, title, name) for name, rows in contents.items()]
                yield _named(sheets, options.sheet, title)
        else:
            check_lines(stream, title)
            encoding = check_encoding(options.encoding or detect_encoding(stream, names), title)
            yield _text_sheets(partial(_lines, stream, encoding, title), title)


def _text_sheets(lines: Callable[[], Iterator[Line]], title: str) -> list[Sheet]:
    """Each way to split a text into rows of cells: one for each separator that it might use.

    An HSPICE measure file or an LTspice log has just one way, its own.
    """
    with closing(lines()) as numbered:  # type: ignore[type-var]
        head = [line[:_LONGEST_SNIFFED] for _, line in islice(numbered, _SNIFFED)]
    for layout in (hspice, ltspice):
        if layout.fits(head):
            return [Sheet(partial(_rows, layout.rows, lines, title), title, row_word="line")]
    return [
        Sheet(partial(_rows, partial(_split, mark), lines, title), title, None, mark, "line")
        for mark in _SEPARATORS
    ]


def _named(sheets: list[Sheet], name: str | None, title: str) -> list[Sheet]:
    kept = [sheet for sheet in sheets if name is None or folded(sheet.name or "") == folded(name)]
    if not kept:
        names = [sheet.name or "" for sheet in sheets]
        raise InputError(f"{title}: it has no sheet {name or ''!r}. {suggestion(name, names)}")
    return kept


@contextmanager
def _bytes_of(source: str | PathLike[str], title: str) -> Iterator[BinaryIO]:
    path = Path(source)
    try:
        stream = sys.stdin.buffer if source == "-" else path.open("rb")
    except FileNotFoundError:
        near = [file.name for file in path.parent.glob("*") if file.is_file()]
        mend = suggestion(path.name, near) if near else "Check the path."
        raise InputError(f"{title}: there is no such file. {mend}") from None
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"{title}: it cannot be read ({cause}). Give a table's path.") from None
    if source != "-" and path.is_file():
        with stream:
            if path.stat().st_size > MOST_BYTES:
                raise too_large(title, MOST_BYTES, "bytes")
            yield stream
        return
    with tempfile.TemporaryFile() as copy:  # a pipe can be read only once
        while chunk := stream.read(2**20):
            if copy.write(chunk) and copy.tell() > MOST_BYTES:
                raise too_large(title, MOST_BYTES, "bytes")
        yield cast("Any", copy)  # on Windows it is a wrapper


def _lines(stream: BinaryIO, encoding: str, title: str) -> Iterator[Line]:
    stream.seek(0)
    text = io.TextIOWrapper(stream, encoding, "replace")
    try:
        yield from enumerate((line.rstrip("\n\x1a") for line in text), 1)
    except UnicodeError:
        raise InputError(f"{title}: it is not {encoding} text. Set table.encoding.") from None
    finally:
        if not stream.closed:
            text.detach()


def _rows(
    layout: Callable[[Iterator[Line], str], Iterator[Row]],
    lines: Callable[[], Iterator[Line]],
    title: str,
) -> Iterator[Row]:
    with closing(lines()) as numbered:  # type: ignore[type-var]
        yield from layout(numbered, title)


def _split(separator: str, lines: Iterator[Line], title: str) -> Iterator[Row]:
    """The lines as rows of cells between separators."""
    for row in (_spaced if separator.startswith(" ") else _cut)(lines, separator):
        if len(row[1]) > MOST_COLUMNS:
            raise too_large(title, MOST_COLUMNS, "columns")
        yield row


def _spaced(lines: Iterator[Line], separator: str) -> Iterator[Row]:
    for number, line in lines:
        # A comment mark that stands alone is no column.
        line = re.sub(r"^\s*([#%!*]+|//)\s+", r"\1", line).strip()
        if separator == WIDE_SPACES:
            yield number, re.split(r" [ \t]+|\t", line)
        else:
            yield number, [quoted or word for quoted, word in _WORD.findall(line)]


def _cut(lines: Iterator[Line], separator: str) -> Iterator[Row]:
    """The lines as numbered rows of cells, split at the separator, with quotes read as in CSV.

    A stray quote spoils one line, and never swallows those below.
    """
    ahead: deque[Line] = deque()
    while current := ahead.popleft() if ahead else next(lines, None):
        number, line = current
        if '"' not in line:
            bracketed = separator == "," and (")" in line or "]" in line)
            yield number, _FREE_COMMA.split(line) if bracketed else line.split(separator)
            continue
        line = _MARK_BEFORE_QUOTE.sub(r'"\1', line)
        while len(ahead) < _MOST_JOINED and (following := next(lines, None)):
            ahead.append(following)
        texts = (text + "\n" for _, text in ((number, line), *ahead))
        reader = csv.reader(texts, delimiter=separator, strict=True, skipinitialspace=True)
        try:
            cells = next(reader)
        except csv.Error:
            yield number, [cell.strip().strip('"') for cell in line.split(separator)]
        else:
            for _ in range(reader.line_num - 1):
                ahead.popleft()
            yield number, cells


def _frame(table: Any) -> Sheet:
    """A mapping of columns, a pandas or Polars frame, or a list of mappings, as rows of cells."""
    title = "the table"
    if isinstance(table, list | tuple) and all(isinstance(row, Mapping) for row in table):
        keys = dict.fromkeys(key for row in table for key in row)
        table = {key: [row.get(key) for row in table] for key in keys}
    if hasattr(table, "to_dict") and not hasattr(table, "items"):
        table = table.to_dict()
    if not hasattr(table, "items"):
        raise InputError(
            f"The runs are a {type(table).__name__}. Give a path, a DataFrame, or a mapping from "
            "names to columns."
        )
    pairs = list(table.items())
    for name, column in pairs:
        if isinstance(column, str) or len(getattr(column, "shape", "1")) != 1:
            raise InputError(f"{title}: column {name!r} is not a flat list. Give one value a run.")
        if not hasattr(column, "__len__") or len(column) != len(pairs[0][1]):
            raise InputError(
                f"{title}: columns {pairs[0][0]!r} and {name!r} are not lists of one length. "
                "Give each one value a run, with None where a run failed."
            )
    if len(pairs) > MOST_COLUMNS:
        raise too_large(title, MOST_COLUMNS, "columns")
    if pairs and len(pairs[0][1]) > MOST_ROWS:
        raise too_large(title, MOST_ROWS, "rows")

    def rows() -> Iterator[Row]:
        yield 0, [str(name) for name, _ in pairs]
        yield from enumerate(zip(*(map(_cell, column) for _, column in pairs), strict=True), 1)

    return Sheet(rows, title)


def _cell(value: object) -> Cell:
    if isinstance(value, float | Real) and not isinstance(value, bool):
        return float(value) if value == value else ""
    return "" if value is None or str(value) == "<NA>" else str(value)
