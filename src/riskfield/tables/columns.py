"""Decides each column's decimal mark and suffixes, and refuses a column that fits two readings."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import product

import numpy as np

from riskfield.core.arrays import Array
from riskfield.core.errors import InputError
from riskfield.tables.names import Wanted
from riskfield.tables.numbers import (
    NO_VALUE,
    Convention,
    Unclear,
    check_prefix,
    check_temperature,
    is_failure,
)
from riskfield.tables.options import TableOptions
from riskfield.tables.rows import Cell, Sheet
from riskfield.tables.units import is_rise


@dataclass
class Column:
    """A table column's cells, with the numbers that they give under each way to read them.

    The ways differ in the decimal mark, and in whether a suffix M is milli or mega. `readings` has
    those not yet ruled out.
    """

    want: Wanted
    cells: Sequence[Cell]
    rows: Sequence[int]
    sheet: Sheet
    unit: str  # as the table has it
    change: tuple[Array, Array]  # each row's scale and offset to the study's unit
    options: TableOptions

    def __post_init__(self) -> None:
        text = "".join(cell for cell in self.cells if isinstance(cell, str))
        self.has_commas = "," in text
        self.has_marks = "," in text or "." in text
        decimals = self.options.decimal or (".," if self.has_marks else ".")
        megas = [self.options.suffix_m] if self.options.suffix_m else ["milli", "mega"]
        self.rise = is_rise(self.want.name, self.unit, self.want.unit)
        self.readings: dict[Convention, Array] = {}
        self._ambiguities: dict[int, Unclear] = {}
        unit = self.unit or self.want.unit
        stops = []
        figure = self.want.figure if self.unit in ("", self.want.unit) else None
        has_m = "M" in text or "mhz" in text
        for decimal, mega in product(decimals, megas if has_m else megas[:1]):
            convention = Convention(decimal, mega, unit, figure, self.rise).for_column(self.cells)
            values = self._read(convention)
            if len(values) == len(self.cells):
                self.readings[convention] = self._converted(np.array(values))
            stops.append(len(values))
        if not self.readings:
            raise self._unreadable(max(stops))

    def _read(self, convention: Convention) -> list[float]:
        """The column's numbers, up to the first cell that cannot be read in this number format."""
        values: list[float] = []
        optional = self.want.role == "response"
        no_values = {NO_VALUE, *self.options.failed_values} if optional else {NO_VALUE}
        for cell in self.cells:
            try:
                value = cell if isinstance(cell, float) else _plain(cell, convention)
            except Unclear as unclear:
                self._ambiguities[len(values)] = unclear
                break
            if value in no_values or (value is None and is_failure(str(cell))):
                value = np.nan
            if value is None or not (optional or abs(value) < np.inf):
                break
            values.append(value if abs(value) < np.inf else np.nan)
        return values

    def _converted(self, values: Array) -> Array:
        scale, offset = self.change
        return values * scale if self.rise else values * scale + offset

    def as_written(self, values: Array) -> Array:
        """The column's values, converted from the study's unit back to the table's."""
        scale, offset = self.change
        if (scale == 1).all() and not offset.any():
            return values
        written = (values if self.rise else values - offset) / scale
        return np.where(
            np.abs(written - written.round()) < 1e-9 * np.abs(written), written.round(), written
        )

    def _check_temperature(self, values: Array) -> None:
        offset = self.change[1]
        known = np.isfinite(values)
        if offset[known].any():
            other = values + offset if self.rise else values - offset
            taken, rival = (float(np.median(reading[known])) for reading in (values, other))
            check_temperature(f"its median in {self.want.unit}", taken, rival, self.want.figure)

    def _check_prefix(self, values: Array) -> None:
        if self.unit and not self.want.unit and (known := values[np.isfinite(values)]).size:
            check_prefix(self.unit, float(np.median(np.abs(known))), self.want.figure)

    def _place(self, index: int) -> str:
        return f"{self.sheet.place(self.rows[index])}, column {self.want.sought!r}"

    def _unreadable(self, index: int) -> InputError:
        cell = str(self.cells[index]).strip()
        unit = self.unit or self.want.unit
        if index in self._ambiguities:
            return InputError(f"{self._place(index)}: {self._ambiguities[index]}.")
        if cell.startswith("="):
            cause = (
                "is a formula with no stored value. Open the workbook in a spreadsheet and save it"
            )
        elif _is_number(cell, unit):
            cause = "has another decimal mark than the rest. Write the whole column one way"
        elif unit and _is_number(cell, ""):
            cause = f"cannot be converted to {unit}. Correct one of the two units"
        elif self.want.role == "response":
            cause = "is not a number. Correct it, or write `failed` if the run gave no result"
            if cell.isalpha():
                cause += f'. For a column of words, write equals = "{cell[:20]}" in its spec'
        else:
            cause = (
                "is not a number. Every run needs a value for each factor: mend or remove the row"
            )
        return InputError(f"{self._place(index)}: {cell[:40]!r} {cause}.")

    @property
    def decimals(self) -> set[str]:
        return {convention.decimal for convention in self.readings}

    def keep_decimal(self, decimal: str) -> None:
        if decimal in self.decimals:
            self.readings = {c: v for c, v in self.readings.items() if c.decimal == decimal}

    def keep_typical(self) -> None:
        """Drop each way to read the column that puts its median outside the expected range.

        The ways differ in the decimal mark or the meaning of M, and the range comes from the stated
        distribution. If none fits, all are kept.
        """
        if self.want.typical is not None:
            low, high = self.want.typical
            fitting = {c: v for c, v in self.readings.items() if low <= np.median(v) <= high}
            self.readings = fitting or self.readings

    def values(self) -> Array:
        """The column's values in the study's unit.

        The column is refused if its decimal mark, or the meaning of a suffix M, is still open and
        changes a value.
        """
        (first, values), *others = self.readings.items()
        for other, rival in others:
            differ = (values != rival) & ~np.isnan(values)
            if differ.any():
                index = int(differ.argmax())
                setting = 'suffix_m = "milli" or "mega"'
                if first.decimal != other.decimal:
                    setting = 'decimal = "." or ","'
                raise InputError(
                    f"{self._place(index)}: {self.cells[index]!r} could be {values[index]:.12g} or "
                    f"{rival[index]:.12g}. Say which in the study file: [table] {setting}."
                )
        try:
            self._check_temperature(values)
            self._check_prefix(values)
        except Unclear as unclear:
            raise InputError(f"{self._place(0)}: {unclear}.") from None
        return values


def _is_number(cell: str, unit: str) -> bool:
    with suppress(Unclear):
        return any(Convention(decimal, unit=unit).read(cell) is not None for decimal in ".,")
    return True


def _plain(cell: str, convention: Convention) -> float | None:
    if convention.decimal == "." and "_" not in cell:
        try:
            return float(cell)
        except ValueError:
            pass
    return convention.read(cell)


def settle(columns: Sequence[Column], separator: str | None) -> dict[str, Array]:
    """Each column's numbers by its name, after choosing a decimal point or comma for each.

    A column's own cells decide first, then the range that the study expects for it, and then the
    other columns. `separator` is the one between the file's cells.
    """

    def proven() -> set[str]:
        sure = (column.decimals for column in columns if column.has_marks)
        return {decimal for decimals in sure if len(decimals) == 1 for decimal in decimals}

    # `1.234` is a plain number unless something in the file speaks for decimal commas.
    commas = any(column.has_commas and "," in column.decimals for column in columns)
    plain = not commas and (separator != ";" or proven() == {"."})
    for column in columns:
        if plain:
            column.keep_decimal(".")
        column.keep_typical()
    if len(marks := proven()) == 1:
        for column in columns:
            column.keep_decimal(*marks)
    return {column.want.name: column.values() for column in columns}
