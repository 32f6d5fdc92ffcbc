"""What a study may say about its tables, to settle what a file leaves open."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class TableOptions:
    """The `[table]` section of a study file."""

    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None  # "." or ","
    suffix_m: str | None = None  # what a bare M means: "milli" or "mega"
    failed_values: tuple[float, ...] = ()
    columns: Mapping[str, str] = field(default_factory=dict)  # the study's name to the table's
    header: tuple[str, ...] = ()  # every column's name, for a table that has none
