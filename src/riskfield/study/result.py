"""Findings that can be printed, shown in a notebook, and written as a page."""

from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from riskfield.core.grid import as_html
from riskfield.report import content, grids
from riskfield.results.findings import Findings
from riskfield.results.plain_data import plain_data
from riskfield.results.sensitivity import Influence
from riskfield.study.exchange import overwriting

_MOST_ROWS = 10
_conditions = partial(grids.conditions, most=_MOST_ROWS)


class Result(Findings):
    """A study's findings, such as the risk and its interval, which can be printed or saved.

    `assess` and `Study` make it. Each finding is worked out when it is first read.
    """

    def report(self, path: str | PathLike[str]) -> None:
        """Write the result as one web page, which needs no other file and no network."""
        from riskfield.report.page import write_page

        overwriting.check_page(Path(path), [])
        write_page(self, path)

    def to_dict(self) -> dict[str, Any]:
        """The result as plain data, which is strict JSON."""
        return plain_data(self)

    def influences(self, spec: str | None = None) -> list[Influence]:
        return _Influences(super().influences(spec), self, spec)

    def __repr__(self) -> str:
        from riskfield.report.text import summary, warning_lines

        return "\n\n".join([summary(self), *warning_lines(self.warnings)])

    def _repr_html_(self) -> str:
        lines = [*content.verdict(self), *content.standing(self)]
        lines += [f"Warning: {w.message}" for w in self.warnings if w.message not in lines]
        judged = (grid(self) for grid in (grids.design, grids.specs, _conditions))
        return as_html(
            *(line.replace("`", "") for line in lines),
            *(judged if self.has_risk else ()),
            grids.at_sigma(self),
        )


class _Influences(list[Influence]):
    """The list of the factors' influences, which a notebook shows as a table."""

    def __init__(self, influences: list[Influence], result: Result, spec: str | None) -> None:
        super().__init__(influences)
        self._result, self._spec = result, spec

    def __reduce__(self) -> tuple[type, tuple[list[Influence]]]:
        """Copy or pickle this as a plain list, without its reference to the whole `Result`."""
        return list, (list(self),)

    def _repr_html_(self) -> str:
        grid = grids.influences(self._result, self._spec, _MOST_ROWS, intervals=True)
        return as_html(grid if grid.rows else "No factor makes parts fail.")
