"""A correlation matrix: factors' names in the header, and perhaps down the side too."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np

from riskfield.core.errors import InputError, listed
from riskfield.tables.names import folded
from riskfield.tables.numbers import Convention, Unclear, looks_numeric
from riskfield.tables.options import TableOptions
from riskfield.tables.rows import Cell, width_of
from riskfield.tables.sheets import open_sheets
from riskfield.tables.start import find_start

_ROUNDING = 1e-3


def read_matrix(
    path: Path, names: Sequence[str], options: TableOptions
) -> dict[tuple[str, str], float]:
    """The nonzero correlation of each pair of factors, from a file. One triangle may be empty."""
    options = replace(options, sheet=None, columns={}, header=())
    known = {folded(name): name for name in names}
    with open_sheets(path, options, names) as sheets:
        start = find_start(sheets, [], ())
        rows = [row for row in start.sheet.rows() if row[0] > start.row and width_of(row[1])]
    titles = start.header.titles[: width_of(start.header.titles)]
    is_labelled = (
        bool(rows) and not looks_numeric(rows[0][1][0]) and bool(str(rows[0][1][0]).strip())
    )
    if is_labelled and folded(titles[0]) not in known:
        titles = titles[1:]
    labels = [str(cells[0]) for _, cells in rows] if is_labelled else titles
    order = [*map(folded, titles)]
    sides = [*map(folded, labels)]
    if unknown := [name for name in dict.fromkeys([*titles, *labels]) if folded(name) not in known]:
        raise InputError(
            f"{path}: {listed(map(repr, unknown))} is no factor. Name each as the study does."
        )
    if len(rows) != len(order) or sorted(sides) != sorted(set(order)):
        raise InputError(f"{path}: it is not square. Give one row and one column for each factor.")
    matrix = np.full((len(order), len(order)), np.nan)
    for side, (number, cells) in zip(sides, rows, strict=True):
        for column, cell in enumerate(cells[is_labelled:][: len(order)]):
            matrix[order.index(side), column] = _value(cell, start.sheet.place(number))
    if (np.abs(matrix - matrix.T) > _ROUNDING).any() or (
        np.abs(matrix.diagonal() - 1) > _ROUNDING
    ).any():
        raise InputError(
            f"{path}: it must be symmetric, with 1 on its diagonal. Is it a covariance?"
        )
    matrix = np.fmax(matrix, matrix.T)
    if np.isnan(matrix[np.triu_indices(len(order), 1)]).any():
        raise InputError(f"{path}: a pair has no value. Write 0 where there is no correlation.")
    if len(order) > 2:  # the near neighbours of a smooth field round to 1
        matrix[matrix == 1] = 1 - 1e-12
    pairs = combinations(range(len(order)), 2)
    return {
        (known[order[i]], known[order[j]]): float(matrix[i, j]) for i, j in pairs if matrix[i, j]
    }


def _value(cell: Cell, place: str) -> float:
    if not isinstance(cell, str) or not cell.strip():
        return np.nan if isinstance(cell, str) else cell
    try:
        value = Convention("," if "," in cell else ".").read(cell)
    except Unclear:
        value = None
    if value is None:
        raise InputError(f"{place}: {cell[:40]!r} is not a number. Give one from -1 to 1.")
    return value
