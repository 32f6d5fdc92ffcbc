"""Factors in one file and responses in another: joined by an id, or by order if there is none."""

from collections import Counter
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from riskfield.core.errors import InputError, counted, listed
from riskfield.core.notices import Notice
from riskfield.tables.names import folded
from riskfield.tables.numbers import looks_numeric
from riskfield.tables.rows import UNNAMED, Cell
from riskfield.tables.table import COUNTERS, Table

Places: TypeAlias = NDArray[np.intp]

ID = " id"  # the label under which a file's ids are read; no header can have this name


def id_columns(headers: Sequence[Sequence[str]]) -> list[str]:
    """For each file, the title of the column that identifies its runs, or [] if a file has none.

    `headers` has each file's column titles, with "" for those that the study uses.
    """
    first, *rest = ([folded(title) for title in titles] for titles in headers)
    shared = [title for title in first if title and all(title in titles for titles in rest)]
    for title in shared:
        if _is_id(title) or title == first[0]:
            return [title] * len(headers)
    counters = [next((t for t in titles if t in COUNTERS), "") for titles in (first, *rest)]
    return counters if all(counters) else []


def joined(first: Table, second: Table, key: str) -> Table:
    """One table with the runs of `first`, and the columns of `second` for the same runs.

    `key` is the title of the column of run ids, or "" if none is known.
    """
    title = f"{first.title} and {second.title}"
    notes = [*first.notes, *second.notes]
    rows, how = _paired(first, second, key, title)
    columns = {name: np.append(values, np.nan)[rows] for name, values in second.columns.items()}
    for name in columns.keys() & first.columns.keys():
        if not np.allclose(columns[name][rows >= 0], first.columns[name][rows >= 0], 1e-3, 0, True):
            raise InputError(
                f"{title}: both have {name}, with different values. Give the factors in one and "
                "the responses in the other; `riskfield tell` adds up tables of different runs."
            )
    labels = {
        name: [texts[row] if row >= 0 else "" for row in rows]
        for name, texts in second.labels.items()
        if not any(first.labels.get(name, ()))
    }
    notes.append(Notice("tables_joined", f"Joined {title} by {how}."))
    warnings = [*first.warnings, *second.warnings]
    return Table(
        title, columns | first.columns, first.labels | labels, first.others, notes, warnings
    )


def _paired(first: Table, second: Table, key: str, title: str) -> tuple[Places, str]:
    """For each run of `first` its row in `second`, or −1; and a phrase for how they were paired.

    `key` is the title of the column of run ids, or "". `title` names both tables in errors.
    """
    ids = _distinct(first, key)
    other_ids = _distinct(second, key)
    if (
        key in ids
        and key in other_ids
        and (strays := [n for n in other_ids[key] if n not in ids[key]])
    ):
        raise InputError(
            f"{second.title}: {key} {listed(map(repr, strays))} is not in {first.title}, so its "
            "factors are unknown. Give the two files of one set of runs."
        )
    pairs = [(a, a) for a in ids if a in other_ids and other_ids[a].keys() <= ids[a].keys()]
    pairs = [pair for pair in pairs if pair[0] != UNNAMED] or [
        (a, b) for a in ids for b in other_ids if ids[a].keys() == other_ids[b].keys()
    ]
    pairings = {pair: [other_ids[pair[1]].get(name, -1) for name in ids[pair[0]]] for pair in pairs}
    in_order = list(range(len(second)))
    # Numbers under two names may be alike by chance, as a run's number and a rank are.
    sure = [
        (a, b)
        for a, b in pairings
        if a == b != UNNAMED or (_is_id(a) and _is_id(b)) or not all(map(looks_numeric, ids[a]))
    ]
    rows = pairings[sure[0]] if sure else in_order
    if rivals := [pair for pair in sure or pairings if pairings[pair] != rows]:
        raise InputError(
            f"{title}: their rows pair in one way by {_named(sure[0]) if sure else 'order'}, and "
            f"in another by {_named(rivals[0])}. Keep one column of ids in each, named `run`."
        )
    if sure:
        lacking = rows.count(-1)
        lack = f"; {second.title} lacks {counted(lacking, 'run')}" if lacking else ""
        return np.array(rows), _named(sure[0]) + lack
    if key and list(map(_id, first.labels[ID])) != list(map(_id, second.labels[ID])):
        twice = second if key in ids else first
        name = Counter(map(_id, twice.labels[ID])).most_common(1)[0][0]
        raise InputError(f"{twice.title}: two runs have the {key} {name!r}. Make them differ.")
    if len(first) != len(second):
        raise InputError(
            f"{title}: they have {len(first)} and {len(second)} runs and share no id, so their "
            "rows cannot be paired. Give both a column named `run`."
        )
    return np.array(rows), "the order of their rows, since they share no id"


def _named(pair: tuple[str, str]) -> str:
    if pair[0] == pair[1]:
        return f"their column {pair[0]!r}"
    return f"the columns {pair[0]!r} and {pair[1]!r}"


def _is_id(title: str) -> bool:
    return title in COUNTERS or title.endswith(("id", "name", "number"))


def _distinct(table: Table, key: str) -> dict[str, dict[str, int]]:
    """The columns that could identify the table's runs, each as a map from value to row.

    They are the id column `key` and the columns that the study does not use, if no value repeats in
    them.
    """
    columns: dict[str, Sequence[Cell]] = {key: table.labels[ID]} if key else {}
    for title, cells in table.others.items():
        if len(cells) == len(table):
            columns.setdefault(folded(title), cells)
    places = {
        title: {_id(cell): row for row, cell in enumerate(cells)}
        for title, cells in columns.items()
    }
    return {title: rows for title, rows in places.items() if len(rows) == len(table)}


def _id(cell: Cell) -> str:
    """A cell's text in a standard form for matching run ids, so `7`, `007` and `7.0` are the same.

    A long whole number keeps all its digits.
    """
    text = str(cell).strip()
    if text.isascii() and text.isdecimal():
        return text.lstrip("0") or "0"
    try:
        return f"{float(text.replace(',', '.')):.17g}"
    except ValueError:
        return folded(text)
