"""The one reader of tables: decode, find the table, match the names, read the numbers."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np

from riskfield.core.arrays import Array
from riskfield.core.errors import InputError, counted, listed
from riskfield.core.notices import Notice
from riskfield.tables import joining
from riskfield.tables.columns import Column, settle
from riskfield.tables.layout import Body
from riskfield.tables.names import Wanted, one_by_one, split_unit
from riskfield.tables.numbers import looks_numeric
from riskfield.tables.options import TableOptions
from riskfield.tables.sentinels import dummies
from riskfield.tables.sheets import open_sheets
from riskfield.tables.start import Start, find_start
from riskfield.tables.suffixes import milli_or_mega
from riskfield.tables.table import Table, plain_numbers
from riskfield.tables.units import Change, conversion, is_rise
from riskfield.tables.writer import unescaped

_NO_UNIT = {"", "-", "1"}


def read_table(source: Any, wanted: Sequence[Wanted], options: TableOptions) -> Table:
    """The wanted columns of a table.

    `source` is a path, `-` for standard input, a mapping of columns, a data frame, or two paths.
    """
    wanted = [
        replace(want, heading=options.columns.get(want.name, want.heading)) for want in wanted
    ]
    several = isinstance(source, list | tuple) and source and isinstance(source[0], str | PathLike)
    sources = source if several else [source]
    names = [want.sought for want in wanted]
    if len(sources) > 2:
        raise InputError("Give one table, or two: one with the factors and one with the responses.")
    with ExitStack() as stack:
        starts = []
        for one in sources:  # a pipe or a workbook stays open until its rows are read
            sheets = stack.enter_context(open_sheets(one, options, names))
            starts.append(find_start(sheets, wanted, options.header))
        wanted = one_by_one(wanted, (start.header for start in starts))
        return (
            _read(starts[0], wanted, options)
            if len(starts) == 1
            else _read_two(starts, wanted, options)
        )


def _read_two(starts: list[Start], wanted: Sequence[Wanted], options: TableOptions) -> Table:
    """One table, joined from a file of factors and a file of responses."""
    factors = [want for want in wanted if want.role == "factor"]
    starts = sorted(starts, key=lambda start: -len(start.header.match(factors)))
    matched = [start.header.match(wanted) for start in starts]
    quantities = [want for want in wanted if want.role != "label"]
    spare = []
    for start in starts:
        unused = start.header.unmatched(quantities)
        spare.append([unused.get(index, "") for index in range(len(start.header.titles))])
    keys = joining.id_columns(spare)
    tables = []
    for index, start in enumerate(starts):
        # A name that neither has is sought where it belongs, to be refused there.
        role = ("factor", "response")[index]
        sought = [
            want
            for want in wanted
            if want.name in matched[index]
            or want.role == "label"
            or (want.role == role and want.name not in matched[1 - index])
        ]
        sought += [Wanted(joining.ID, "label", heading=key) for key in keys[index : index + 1]]
        if all(want.role == "label" for want in sought):
            raise InputError(
                f"{start.sheet.title}: it has none of the study's columns. Leave it out."
            )
        tables.append(_read(start, sought, options))
    table = joining.joined(tables[0], tables[1], keys[0] if keys else "")
    for want in factors:
        if want.name in table.columns and np.isnan(table.columns[want.name]).any():
            raise InputError(f"{table.title}: some runs have no {want.name}. Give each a value.")
    return table


def _read(start: Start, wanted: Sequence[Wanted], options: TableOptions) -> Table:
    present = start.header.match(wanted)
    wanted = [want for want in wanted if not want.optional or want.name in present]
    body = Body(start, wanted)
    sheet = start.sheet
    if not body.rows:
        raise InputError(f"{sheet.title}: there are no runs below the header. Add the runs.")
    count = counted(len(body.rows), "column" if sheet.row_word == "column" else "row")
    notes = [Notice("table_read", f"Read {count} from {sheet.title}.")]
    for reason, rows in body.left_out.items():
        where = f"{sheet.row_word}{'s' if len(rows) > 1 else ''} {listed(rows)}"
        notes.append(
            Notice("rows_left_out", f"Left out {counted(len(rows), 'row')} ({where}): {reason}.")
        )
    labels = {}
    numeric = []
    warnings = list[Notice]()
    for index, want in enumerate(wanted):
        cells = [row[index] for row in body.cells]
        if want.role == "label" or want.words:
            labels[want.name] = [unescaped(str(cell).strip()) for cell in cells]
        else:
            unit, change = _unit_change(body, index, options, notes, warnings)
            numeric.append(Column(want, cells, body.rows, sheet, unit, change, options))
    columns = settle(numeric, sheet.separator)
    others = body.others()
    # A dummy is the same number in every unit, so it is sought in the columns as they were written.
    written = [c.as_written(columns[c.want.name]) for c in numeric if c.want.role == "response"]
    warnings += dummies(written, [plain_numbers(cells) for cells in others.values()])
    return Table(sheet.title, columns, labels, others, notes, warnings)


def _unit_change(
    body: Body, index: int, options: TableOptions, notes: list[Notice], warnings: list[Notice]
) -> tuple[str, tuple[Array, Array]]:
    """The unit of the wanted column at `index`, and each row's scale and offset to the study's.

    A conversion is reported in `notes`, and units that cannot be converted in `warnings`.
    """
    want = body.wanted[index]
    unit = ""
    change = np.ones(len(body.rows)), np.zeros(len(body.rows))
    target = want.unit
    for first, units in body.units:
        # A repeated header with no units keeps those above it.
        stated = unit if units[index] in _NO_UNIT else units[index]
        if stated == unit:
            continue
        unit = stated
        target = target or stated
        converted = conversion(_with_its_m(unit, target, want.name, options), target)
        step = converted or Change()
        change[0][first:] = step.scale
        change[1][first:] = step.offset
        if converted is None:
            message = (
                f"{want.name} is in {unit!r} in the table and in {target!r} in the study, and one "
                "cannot be converted to the other. The numbers were taken as they are: check them."
            )
            warnings.append(Notice("units_differ", message))
        elif converted != Change():
            how = ", as a rise" if converted.offset and is_rise(want.name, unit, target) else ""
            message = f"Converted {want.name} from {unit} to {target}{how}."
            notes.append(Notice("units_converted", message))
    return unit, change


def _with_its_m(unit: str, target: str, name: str, options: TableOptions) -> str:
    """A column's unit, respelt so that a capital M, as in `MA`, is plainly milli or mega.

    `target` is the study's unit for the column `name`. Where both could be meant, the option
    `suffix_m` decides, and without it the column is refused.
    """
    if unit == target or len(readings := milli_or_mega(unit, target)) < 2:
        return unit
    if options.suffix_m is None:
        raise InputError(
            f"The column of {name} is in {unit!r}, whose M could be milli or mega. Write "
            f'{readings["milli"]!r} in its heading, or set [table] suffix_m = "milli" or "mega".'
        )
    return readings[options.suffix_m]


def survey(source: Any) -> tuple[Table, dict[str, str]]:
    """Every column of numbers in a table that no study describes yet, and the units it states."""
    options = TableOptions()
    with open_sheets(source, options, []) as sheets:
        start = find_start(sheets, [], ())
        rows = (cells for number, cells in start.sheet.rows() if number > start.row)
        sample = [cells for cells, _ in zip(rows, range(200), strict=False)]
    sample = [cells for cells in sample if any(map(looks_numeric, cells))]
    wanted = []
    units = {}
    for index, title in enumerate(start.header.titles):
        numbers = sum(index < len(cells) and looks_numeric(cells[index]) for cells in sample)
        name, unit = split_unit(title)
        if name in units or (unit and title[len(name)] == "("):  # such as V(out)
            name = title
            unit = ""
        if name and numbers > len(sample) / 2:
            wanted.append(Wanted(name, "response"))
            units[name] = unit
    if not wanted:
        raise InputError(f"{start.sheet.title}: it has no column of numbers below a header.")
    return read_table(source, wanted, options), units
