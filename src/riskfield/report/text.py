"""Results for a terminal. Names stay text: no markup, and no control characters."""

import io
import shutil
import textwrap
from collections.abc import Iterable, Mapping

from rich.console import Console
from rich.table import Table
from rich.text import Text

from riskfield.core.errors import printable
from riskfield.core.grid import Grid
from riskfield.core.notices import Notice
from riskfield.core.wording import NO_BREAK, with_unit
from riskfield.problem.problem import Problem
from riskfield.report import comparisons, content, data_sheet, grids, structures
from riskfield.results.findings import Centring, Findings
from riskfield.results.limits import Limits

_WIDEST = 100
_GLUE = "\ue000"  # stands for a no-break space while a table is laid out, as Rich breaks at those


def table(grid: Grid) -> str:
    """A table as text, laid out for the terminal's width. It is empty if there are no rows."""
    if not grid.rows:
        return ""
    laid = Table(box=None, padding=(0, 0, 0, 2))
    for title in grid.header:
        laid.add_column(Text(printable(title)), overflow="fold")
    for row in grid.rows:
        laid.add_row(*(Text(printable(cell.replace(NO_BREAK, _GLUE))) for cell in row))
    text = io.StringIO()
    width = min(shutil.get_terminal_size((_WIDEST, 0)).columns, _WIDEST)
    Console(file=text, width=width, color_system=None, force_jupyter=False).print(laid)
    lines = [f"{printable(grid.title)}:", *text.getvalue().replace(_GLUE, " ").splitlines()]
    lines += textwrap.wrap(printable(grid.note), width, initial_indent="  ", subsequent_indent="  ")
    return "\n".join(line.rstrip() for line in lines)


def _blocks(*parts: str | None) -> str:
    return "\n\n".join(part for part in parts if part)


def headline(result: Findings) -> str:
    """The first lines of a result's text: the verdict, its reasons, the risk and the next step."""
    first, *reasons = content.verdict(result) or [""]
    lines = [first, *(f"  - {reason}" for reason in reasons), *content.standing(result)]
    return "\n".join(printable(line) for line in lines if line)


def summary(result: Findings) -> str:
    """A result's full text for the terminal: the verdict and the risk, and then all its tables."""
    beside = map(table, comparisons.grids(result))
    if not result.has_risk:
        return _blocks(headline(result), table(grids.at_sigma(result)), *beside)
    return _blocks(
        headline(result),
        table(grids.specs(result)),
        table(structures.code_check(result)),
        table(structures.years(result)),
        table(data_sheet.extremes(result)),
        table(grids.at_sigma(result)),
        *beside,
        table(grids.trade_off(result, most_variables=6)),
        None if result.problem.years else table(grids.conditions(result, most=6)),
        table(grids.groups(result)),
        table(grids.matched(result)),
        table(grids.influences(result, None, most=6)),
        table(grids.corners(result, most=4, most_factors=4)),
        "\n".join(content.asides(result)),
    )


def warning_lines(warnings: Iterable[Notice]) -> list[str]:
    return [f"Warning ({warning.code}): {printable(warning.message)}" for warning in warnings]


def problem(given: Problem) -> str:
    """The tables of all that a problem states."""
    return _blocks(printable(given.title), *map(table, given.grids()))


def before(result: Findings) -> str:
    """A line with the unchanged study's risk, to print beside the risk under a proposed change."""
    return f"As it stands: {content.figure(result.risk)} ({content.interval(result.risk)})."


def limits(result: Findings, wanted_yield: float, by_spec: Mapping[str, Limits]) -> str:
    """A table of each spec's present limits, and of those that would give the wanted yield."""
    rows = []
    for name, ends in by_spec.items():
        spec = result.problem.specs[name]
        for end, now, bracket in (("min", spec.min, ends.min), ("max", spec.max, ends.max)):
            if bracket and isinstance(now, float):
                present = with_unit(now, spec.unit, 12)
                rows.append([f"{name} {end}", present, *grids.bracketed(bracket, spec.unit)])
    title = f"Limits for a yield of {100 * wanted_yield:.12g}%"
    shared = ", with the loss shared evenly among the specs" if len(by_spec) > 1 else ""
    return table(Grid(title + shared, ["Limit", "Now", "Needed", "90% interval"], rows))


def centring(result: Findings, proposal: Centring[Findings]) -> str:
    """Text that sets the proposed means of factors beside the present ones, with both risks."""
    units = result.problem.units
    rows = [
        [name, *(with_unit(x, units[name]) for x in (result.problem.marginal(name).mean(), mean))]
        for name, mean in proposal.means.items()
    ]
    confirm = (
        "To confirm this risk, write these values into the study file and run the study again. It "
        "reuses its stored runs; `riskfield tell` adds those of a table."
    )
    return _blocks(
        table(Grid("Proposed nominal values", ["Factor", "Now", "Proposed"], rows)),
        f"{content.answer(proposal.result)}\n{before(result)}",
        table(grids.specs(proposal.result)),
        textwrap.fill(confirm, _WIDEST),
    )
