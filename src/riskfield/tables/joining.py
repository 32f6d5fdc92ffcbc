"""Factors in one file and responses in another: joined by an id, or by order if there is none."""

from collections.abc import Sequence

import numpy as np

from riskfield.errors import InputError, Notice, counted, listed
from riskfield.tables.names import folded
from riskfield.tables.table import COUNTERS, Table

ID = " id"  # the label under which a file's ids are read; no header can have this name


def id_columns(headers: Sequence[Sequence[str]]) -> list[str]:
    """Each file's column of ids, among the titles that the study does not use. Or none."""
    first, *rest = ([folded(title) for title in titles] for titles in headers)
    shared = [title for title in first if title and all(title in titles for titles in rest)]
    for title in shared:
        if title in COUNTERS or title.endswith(("id", "name", "number")) or title == first[0]:
            return [title] * len(headers)
    own = [next((t for t in titles if t in COUNTERS), "") for titles in (first, *rest)]
    return own if all(own) else []


def joined(first: Table, second: Table, key: str) -> Table:
    """The runs of `first`, with the columns of `second` beside them. `key` names the ids."""
    title, notes = f"{first.title} and {second.title}", [*first.notes, *second.notes]
    if key:
        own, places = _places(first), _places(second)
        if strays := [name for name in places if name not in own]:
            raise InputError(
                f"{second.title}: {key} {listed(strays)} is not in {first.title}, so its factors "
                "are unknown. Give the two files of one set of runs."
            )
        rows = np.array([places.get(name, -1) for name in own])
        how = f"their column {key!r}"
        if lacking := int((rows < 0).sum()):
            how += f"; {second.title} lacks {counted(lacking, 'run')}"
    elif len(first) == len(second):
        rows, how = np.arange(len(first)), "the order of their rows, since they share no id"
    else:
        raise InputError(
            f"{title}: they have {len(first)} and {len(second)} runs and share no id, so their "
            "rows cannot be paired. Give both a column named `run`."
        )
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


def _places(table: Table) -> dict[str, int]:
    places: dict[str, int] = {}
    for row, text in enumerate(table.labels[ID]):
        try:
            name = f"{float(text.replace(',', '.')):.15g}"
        except ValueError:
            name = folded(text)
        if places.setdefault(name, row) != row:
            raise InputError(f"{table.title}: two runs have the id {name!r}. Give each its own.")
    return places
