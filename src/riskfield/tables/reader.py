"""The one reader of tables: decode, find the table, match the names, read the numbers."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from riskfield.arrays import Array
from riskfield.errors import InputError, Notice, counted, listed
from riskfield.tables.columns import Column, settle
from riskfield.tables.layout import Body, find_start
from riskfield.tables.names import Wanted, split_unit
from riskfield.tables.numbers import looks_numeric
from riskfield.tables.options import TableOptions
from riskfield.tables.sheets import open_sheets
from riskfield.tables.units import conversion

_NO_UNIT = {"", "-", "1"}
_MANY_ROWS = 3  # with one value in every response, before it is suspected of being a dummy


@dataclass(frozen=True)
class Table:
    """Columns by the study's names. A response is NaN where a run gave none."""

    title: str
    columns: dict[str, Array]
    labels: dict[str, list[str]]
    notes: list[Notice]
    warnings: list[Notice]


def read_table(source: Any, wanted: Sequence[Wanted], options: TableOptions) -> Table:
    """Read a path, `-` for standard input, a mapping of columns or a data frame."""
    wanted = [
        replace(want, heading=options.columns.get(want.name, want.heading)) for want in wanted
    ]
    with open_sheets(source, options, [want.sought for want in wanted]) as sheets:
        body = Body(find_start(sheets, wanted), wanted)
    sheet = body.start.sheet
    if not body.rows:
        raise InputError(f"{sheet.title}: there are no runs below the header. Add the runs.")
    notes = [Notice("table_read", f"Read {counted(len(body.rows), 'row')} from {sheet.title}.")]
    for reason, rows in body.left_out.items():
        where = f"{sheet.row_word}{'s' * (len(rows) > 1)} {listed(rows)}"
        notes.append(
            Notice("rows_left_out", f"Left out {counted(len(rows), 'row')} ({where}): {reason}.")
        )
    labels, numeric, warnings = {}, [], list[Notice]()
    for index, want in enumerate(wanted):
        cells = [row[index] for row in body.cells]
        if want.role == "label":
            labels[want.name] = [str(cell).strip() for cell in cells]
        else:
            unit, change = _unit_change(body, index, notes, warnings)
            numeric.append(Column(want, cells, body.rows, sheet, unit, change, options))
    columns = settle(numeric, sheet.separator)
    responses = [column for column in numeric if column.want.role == "response"]
    for column in responses:
        values, (scale, offset) = columns[column.want.name], column.change
        for dummy in options.failed_values:
            values[values == dummy * scale + offset] = np.nan
    if responses:
        warnings += _dummies(np.array([columns[column.want.name] for column in responses]))
    return Table(sheet.title, columns, labels, notes, warnings)


def _unit_change(
    body: Body, index: int, notes: list[Notice], warnings: list[Notice]
) -> tuple[str, tuple[Array, Array]]:
    """The column's unit, and each row's scale and offset to the study's."""
    want, unit = body.wanted[index], ""
    change = np.ones(len(body.rows)), np.zeros(len(body.rows))
    target = want.unit
    for first, units in body.units:
        # A repeated header with no units keeps those above it.
        stated = unit if units[index] in _NO_UNIT else units[index]
        if stated == unit:
            continue
        unit, target = stated, target or stated
        found = conversion(unit, target)
        change[0][first:], change[1][first:] = found or (1, 0)
        if found is None:
            message = (
                f"{want.name} is in {unit!r} in the table and in {target!r} in the study, and one "
                "cannot be converted to the other. The numbers were taken as they are: check them."
            )
            warnings.append(Notice("units_differ", message))
        elif found != (1, 0):
            notes.append(
                Notice("units_converted", f"Converted {want.name} from {unit} to {target}.")
            )
    return unit, change


def _dummies(responses: Array) -> Iterator[Notice]:
    """A warning for one value that fills every response of many rows."""
    filled = responses[0, (responses == responses[0]).all(axis=0)]
    values, counts = np.unique(filled, return_counts=True)
    for value, count in zip(
        values[counts >= _MANY_ROWS], counts[counts >= _MANY_ROWS], strict=True
    ):
        others = responses[0, np.isfinite(responses[0]) & (responses[0] != value)]
        # With one response, only a value far from all the others stands out from rounding.
        if len(others) and (len(responses) > 1 or np.abs(others - value).min() > np.ptp(others)):
            yield Notice(
                "dummy_value",
                f"{count} rows have {value:g} in every response. If that marks a failed run, say "
                f"so in the study file: [table] failed_values = [{value:g}].",
            )


def survey(source: Any) -> tuple[Table, dict[str, str]]:
    """Every column of numbers in a table that no study describes yet, and the units it states."""
    options = TableOptions()
    with open_sheets(source, options, []) as sheets:
        start = find_start(sheets, [])
        rows = (cells for number, cells in start.sheet.rows() if number > start.row)
        sample = [cells for cells, _ in zip(rows, range(200), strict=False)]
    sample = [cells for cells in sample if any(map(looks_numeric, cells))]
    wanted, units = [], {}
    for index, title in enumerate(start.header.titles):
        numbers = sum(index < len(cells) and looks_numeric(cells[index]) for cells in sample)
        name, unit = split_unit(title)
        if name in units or (unit and title[len(name)] == "("):  # such as V(out)
            name, unit = title, ""
        if name and numbers > len(sample) / 2:
            wanted.append(Wanted(name, "response"))
            units[name] = unit
    if not wanted:
        raise InputError(f"{start.sheet.title}: it has no column of numbers below a header.")
    return read_table(source, wanted, options), units
