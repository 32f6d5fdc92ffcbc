"""The tables of what the fitted model was asked: Sobol indices, and a sweep."""

from collections.abc import Sequence

from riskfield.core.grid import Grid
from riskfield.core.wording import with_unit
from riskfield.report import content
from riskfield.results.findings import Findings
from riskfield.results.sobol import SobolIndex
from riskfield.results.sweeps import Swept

BEYOND = "beyond the runs"


def sobol(response: str, indices: Sequence[SobolIndex]) -> Grid:
    rows = [
        [index.factor]
        + [
            cell
            for each in (index.first, index.total)
            for cell in (f"{each.value:.3f}", f"{each.low:.3f} to {each.high:.3f}")
        ]
        for index in indices
    ]
    header = ["Factor", "First order", "90% interval", "Total", "90% interval"]
    return Grid(f"Sobol indices of {response}", header, rows)


def unit_of(result: Findings, target: str) -> str:
    """The unit of a `NAME.KEY`, such as `gain.min`."""
    name, _, key = target.rpartition(".")
    is_pure = key in ("sigma", "mu", "sigmas", "cpk", "shape", "df", "fractile", "alpha", "beta")
    return "" if is_pure else result.problem.units.get(name, "")


def sweep(result: Findings, target: str, swept: Sequence[Swept]) -> Grid:
    rows = [
        [
            with_unit(row.value, unit_of(result, target), 6),
            content.figure(row.risk),
            content.interval(row.risk),
            BEYOND if row.extrapolated else "",
        ]
        for row in swept
    ]
    is_beyond = any(row.extrapolated for row in swept)
    note = "Beyond the runs, the model only extends their trend." if is_beyond else ""
    header = [target, "Risk", "90% interval", "Note"]
    return Grid(f"The risk against {target}", header, rows, note).without_blanks()
