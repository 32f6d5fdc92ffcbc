"""A table of runs, as the reader gives it."""

from dataclasses import dataclass

import numpy as np

from riskfield.core.arrays import Array
from riskfield.core.notices import Notice
from riskfield.tables.rows import Cell

# Names of columns that only number the runs.
COUNTERS = {"id", "eval_id", "run", "index", "no", "case", "sample", "point", "part", "step"}
COUNTERS |= {"run_id", "sample_id", "iteration", "trial", "#", "nr"}


@dataclass(frozen=True)
class Table:
    """A table of runs, as columns by the study's names. A response is NaN where a run gave none."""

    title: str
    columns: dict[str, Array]
    labels: dict[str, list[str]]
    others: dict[str, list[Cell]]  # columns that the study does not name, for the first runs
    notes: list[Notice]
    warnings: list[Notice]

    def __len__(self) -> int:
        return max([*map(len, self.columns.values()), *map(len, self.labels.values())])


def plain_numbers(cells: list[Cell]) -> Array:
    """The cells as numbers, with NaN for any that is not a plain number."""
    values = np.full(len(cells), np.nan)
    for index, cell in enumerate(cells):
        try:
            values[index] = float(cell.replace(",", ".") if isinstance(cell, str) else cell)
        except ValueError:
            continue
    return values
