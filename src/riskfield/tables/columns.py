"""Which convention each column of numbers follows. Between two that both fit, it never guesses."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from riskfield.arrays import Array
from riskfield.errors import InputError
from riskfield.tables.names import Wanted
from riskfield.tables.numbers import Convention, is_failure
from riskfield.tables.options import TableOptions
from riskfield.tables.sheets import Cell, Sheet


@dataclass
class Column:
    """A column's cells, and the readings of them that are still possible."""

    want: Wanted
    cells: Sequence[Cell]
    rows: Sequence[int]
    sheet: Sheet
    unit: str  # as the table has it
    change: tuple[Array | float, Array | float]  # scale and offset to the study's unit
    options: TableOptions

    def __post_init__(self) -> None:
        text = "".join(cell for cell in self.cells if isinstance(cell, str))
        self.has_commas, self.has_marks = "," in text, "," in text or "." in text
        decimals = self.options.decimal or (".," if self.has_marks else ".")
        megas = [self.options.suffix_m] if self.options.suffix_m else ["milli", "mega"]
        self.readings: dict[Convention, Array] = {}
        stops = []
        for decimal, mega in product(decimals, megas if "M" in text else megas[:1]):
            convention = Convention(decimal, mega, self.unit or self.want.unit)
            values = self._read(convention)
            if len(values) == len(self.cells):
                self.readings[convention] = np.array(values) * self.change[0] + self.change[1]
            stops.append(len(values))
        if not self.readings:
            raise self._unreadable(max(stops))

    def _read(self, convention: Convention) -> list[float]:
        """The values, up to the first cell that this convention cannot read."""
        values, optional = [], self.want.role == "response"
        for cell in self.cells:
            value = cell if isinstance(cell, float) else _plain(cell, convention)
            if value is None and is_failure(str(cell)):
                value = np.nan
            if value is None or not (optional or abs(value) < np.inf):
                break
            values.append(value if abs(value) < np.inf else np.nan)
        return values

    def _place(self, index: int) -> str:
        return f"{self.sheet.place(self.rows[index])}, column {self.want.sought!r}"

    def _unreadable(self, index: int) -> InputError:
        cell = str(self.cells[index]).strip()
        if any(Convention(decimal).read(cell) is not None for decimal in ".,"):
            cause = "has another decimal mark than the rest. Write the whole column one way"
        elif self.want.role == "response":
            cause = "is not a number. Correct it, or write `failed` if the run gave no result"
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
        """Drop the readings that the stated distribution rules out, unless it rules out all."""
        if self.want.typical is not None:
            low, high = self.want.typical
            fitting = {c: v for c, v in self.readings.items() if low <= np.median(v) <= high}
            self.readings = fitting or self.readings

    def values(self) -> Array:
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
        return values


def _plain(cell: str, convention: Convention) -> float | None:
    if convention.decimal == "." and "_" not in cell:
        try:
            return float(cell)
        except ValueError:
            pass
    return convention.read(cell)


def settle(columns: Sequence[Column], separator: str | None) -> dict[str, Array]:
    """Each column's values: by its own cells, then its distribution, then the other columns."""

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
