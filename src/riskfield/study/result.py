"""Findings that can be printed, shown in a notebook, and written as a page."""

from collections.abc import Callable, Iterable
from functools import cached_property, partial
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

from riskfield.core.blocks import one_blas_thread
from riskfield.core.errors import require_choice
from riskfield.core.grid import Grid, as_html
from riskfield.report import content, grids, questions
from riskfield.results import sweeps
from riskfield.results.design_points import DesignPoint
from riskfield.results.findings import Findings
from riskfield.results.plain_data import plain_data
from riskfield.results.predictions import Model, Predicted, case_of, parts_of
from riskfield.results.sensitivity import Influence
from riskfield.results.sobol import SobolIndex, sobol_indices
from riskfield.study.exchange import overwriting

T = TypeVar("T")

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
        grid = partial(grids.influences, self, spec, _MOST_ROWS, intervals=True)
        return _Shown(super().influences(spec), grid)

    @property
    def corners(self) -> list[DesignPoint]:
        return _Shown(super().corners, partial(grids.corners, self, _MOST_ROWS, _MOST_ROWS))

    @cached_property
    def _models(self) -> dict[str, Model]:
        """The fitted model of each response and formula, whether or not it has a limit."""
        parts = filter(None, (self.unlimited, self if self.has_risk else None))
        return {name: m for part in parts for name, m in Model.all_of(part.estimate).items()}

    @one_blas_thread()
    def predict(self, points: Any) -> dict[str, Predicted]:
        """Each response and formula at these points, with the model's 90% interval, by name.

        `points` has a column, or one value, for each factor and condition.
        """
        x, cases = parts_of(self.problem, points)
        return {name: model.at(x, cases) for name, model in self._models.items()}

    @one_blas_thread()
    def sobol(self, response: str, condition: Any = None) -> list[SobolIndex]:
        """Each factor's first-order and total Sobol index, for a response or a formula.

        `condition` is a condition's name, or its values by name. By default it is a spec's worst.
        """
        require_choice("response with one number a run,", response, self._models)
        if condition is not None:
            case = case_of(self.problem, condition)
        else:
            case = self.by_case.worst.get(response, 0) if self.has_risk else 0
        rows = sobol_indices(self._models[response], case)
        return _Shown(rows, partial(questions.sobol, response, rows))

    def sweep(self, name: str, values: Iterable[float]) -> list[sweeps.Swept]:
        """The risk at each of these values of a `name` such as `gain.min` or `R1.std`."""
        rows = sweeps.sweep(self, name, values)
        return _Shown(rows, partial(questions.sweep, self, name, rows))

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


class _Shown(list[T]):
    """A list that a notebook shows as the table that `grid` makes."""

    def __init__(self, rows: Iterable[T], grid: Callable[[], Grid]) -> None:
        super().__init__(rows)
        self._grid = grid

    def __reduce__(self) -> tuple[type, tuple[list[T]]]:
        """Copy or pickle this as a plain list, without its reference to the whole `Result`."""
        return list, (list(self),)

    def _repr_html_(self) -> str:
        grid = self._grid()
        return as_html(grid if grid.rows else "No factor makes parts fail.")
