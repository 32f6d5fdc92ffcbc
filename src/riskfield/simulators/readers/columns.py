"""Responses that are a column of a table: one number, or a history."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cache, lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from riskfield.core.arrays import Array
from riskfield.core.axes import along_column, is_frequency, is_in_db
from riskfield.core.errors import InputError, listed
from riskfield.core.vector import Vector
from riskfield.simulators.job import WORK, Reading
from riskfield.simulators.readers.base import Readout
from riskfield.tables.names import Header, Wanted, bare, split_unit
from riskfield.tables.options import TableOptions
from riskfield.tables.reader import read_table, survey

_OF_NUMBERS = b"0123456789.eE+-, \t\r\n"


def is_plain(path: Path) -> bool:
    """Whether a file holds only bare numbers below its first line."""
    with suppress(OSError):
        return _is_plain(path, path.stat().st_mtime_ns, path.stat().st_size)
    return False


@lru_cache(maxsize=8)
def _is_plain(path: Path, *_version: int) -> bool:
    with path.open("rb") as stream:
        stream.readline()
        blocks = iter(partial(stream.read, 2**20), b"")
        return not any(block.translate(None, _OF_NUMBERS) for block in blocks)


class ColumnReader:
    """Reads a column of a table: with NumPy if it is bare numbers, or else with `read_table`."""

    def __init__(self) -> None:
        self._plain_table = cache(_loaded)

    def offered(self, path: Path) -> list[str]:
        if (plain := self._plain_table(path)) is None:
            return list(survey(path)[0].columns)
        titles = [bare(title) for title in Header(plain[0], {}).titles]
        return titles or [f"columns 1 to {len(plain[1])}"]

    def read(self, folder: Path, name: str, reading: Reading) -> Readout:
        path = folder / WORK / str(reading.file)
        try:
            vector = self._quickly(path, name, reading)
            remark = ""
            if vector is None:
                vector, remark = _slowly(path, name, reading)
        except InputError as error:
            fault = str(error).replace(str(path), str(reading.file)).rstrip(".")
            return Readout(fault=fault, is_unclear=True)
        return Readout.of(vector, name, reading, remark)

    def _quickly(self, path: Path, name: str, reading: Reading) -> Vector | None:
        """The response `name` as a column of a file of bare numbers, read with NumPy.

        It is None if the general table reader is needed: for text among the numbers, a unit to
        convert, or several unlike columns that fit the name.
        """
        if (plain := self._plain_table(path)) is None:
            return None
        header = Header(plain[0], {})
        columns = plain[1]
        titles = [*map(bare, header.titles)] or [f"column {k + 1}" for k in range(len(columns))]
        if isinstance(reading.result, int) or not header.titles:
            index = _numbered(reading, len(columns))
            values = columns[index]
        else:
            want = _wanted(name, reading)
            hits = header.match([want]).get(name)
            if not hits:
                raise _absent(reading, want.sought, self.offered(path))
            (index, unit), *others = hits.items()
            if unit and reading.unit not in ("", unit):
                return None
            if all(np.array_equal(columns[other], columns[index]) for other, _ in others):
                values = columns[index]  # ngspice repeats the axis before each vector
            elif [other for other, _ in others] == [index + 1] and is_frequency(titles[0]):
                values = columns[index] + 1j * columns[index + 1]  # and names both parts alike
            else:
                return None
        table = dict(reversed([*zip(titles, columns, strict=True)]))  # the first of two namesakes
        units = {bare(title): split_unit(title)[1] for title in header.titles}
        return _column(values, titles[index], {t: table[t] for t in titles}, units, reading)


def _column(
    values: Any, title: str, table: Mapping[str, Array], units: Mapping[str, str], reading: Reading
) -> Vector:
    vector = along_column(values, title, table)
    is_db = units.get(title, "").lower().startswith("db") or is_in_db(title)
    source = f"{reading.file}: column {title.removeprefix('column ')}"
    return replace(vector, source=source, is_db=is_db, axis_unit=units.get(vector.axis, ""))


def _loaded(path: Path) -> tuple[list[str], list[Array]] | None:
    """The header's cells, if any, and the columns of a file of bare numbers. None for any other."""
    if not is_plain(path):
        return None
    with path.open("rb") as stream:
        first = stream.readline()
        rest = stream.read(2**12)
    has_header = bool(first.translate(None, _OF_NUMBERS)) or not re.search(rb"\d", first)
    separator = "," if b"," in first else None
    if has_header and not rest.strip():
        return None
    try:
        cells = first.decode("utf-8-sig").lstrip("#% ").strip().split(separator)
        table = np.loadtxt(
            path,
            comments=None,
            delimiter=separator,
            skiprows=int(has_header),
            ndmin=2,
            encoding="latin-1",
        )
    except ValueError:
        return None
    if has_header and len(cells) != table.shape[1]:
        return None
    return cells if has_header else [], list(table.T.copy())


def _wanted(name: str, reading: Reading) -> Wanted:
    heading = reading.result if isinstance(reading.result, str) else ""
    return Wanted(name, "response", reading.unit, heading, figure=reading.figure)


def _numbered(reading: Reading, count: int) -> int:
    number = 1 if count == 1 and reading.result is None else reading.result
    if not isinstance(number, int) or number > count:
        raise InputError(
            f"{reading.file} has {count} columns of numbers. Say which, as in column = {count}"
        )
    return number - 1


def _absent(reading: Reading, sought: str, offered: list[str]) -> InputError:
    return InputError(f"{reading.file} has no column {sought!r}. It has {listed(offered)}")


def _slowly(path: Path, name: str, reading: Reading) -> tuple[Vector, str]:
    """The response `name` as a column of any table file, and a sentence on any rows left out.

    This uses `read_table`, which handles text and units, but is slower than NumPy.
    """
    every, units = survey(path)
    titles = list(every.columns)
    want = _wanted(name, reading)
    if isinstance(reading.result, int):
        want = Wanted(name, "response", reading.unit, titles[_numbered(reading, len(titles))])
    elif not Header([*titles, *every.others], {}).match([want]):
        raise _absent(reading, want.sought, titles)
    table = read_table(path, [want], TableOptions(suffix_m=reading.suffix_m))
    for warning in table.warnings:
        raise InputError(f"{reading.file}: {warning.message}")
    title = titles[next(iter(Header(titles, {}).match([want]).get(name, [0])))]
    vector = _column(table.columns[name], title, every.columns, units, reading)
    remarks = [note.message for note in every.notes if note.code == "rows_left_out"]
    if len(vector) < len(every):
        raise InputError(f"{reading.file} is cut off: its last row has no {want.sought}")
    return vector, " ".join(remarks)
