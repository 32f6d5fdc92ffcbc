"""A structural engineer's figures: β over the years, and a random field's failing shape."""

import numpy as np
from matplotlib.axes import Axes
from scipy.special import ndtri

from riskfield.core.wording import NEGLIGIBLE
from riskfield.report.structures import beta_of
from riskfield.report.style import BLUE, GREY, RED, figure, label, legend
from riskfield.results.findings import Findings

_MOST_DRAWN = 4000  # points of a field
_AXES = "xyz"


@figure
def beta_by_year(axes: Axes, result: Findings) -> None:
    """A plot of the cumulative and the annual reliability index against time, with the target."""
    x = [each.year for each in result.by_year]
    low, high = -ndtri(
        np.clip([each.risk.bounds for each in result.by_year], NEGLIGIBLE, 1 - NEGLIGIBLE)
    ).T
    axes.fill_between(x, low, high, color=BLUE, alpha=0.2, lw=0)
    axes.plot(x, [beta_of(each.risk) for each in result.by_year], color=BLUE, label="So far")
    axes.plot(
        x, [beta_of(each.annual) for each in result.by_year], color=GREY, ls="--", label="Annual"
    )
    if result.max_risk:
        axes.axhline(-ndtri(result.max_risk), color=RED, label="Target for the life")
    axes.set(xlabel="Year", ylabel="Reliability index β")
    legend(axes)


@figure
def field_shape(axes: Axes, result: Findings, name: str) -> None:
    """A plot of a field's values in the most likely failing part, along its widest axes."""
    field = result.problem.fields[name]
    shown = slice(None, None, 1 + len(field.points) // _MOST_DRAWN)
    points, values = field.points[shown], field.shape(result.corners[0].point)[shown]
    spans = np.ptp(points, axis=0)
    first, *others = np.argsort(-spans, kind="stable")[: max(np.count_nonzero(spans), 1)]
    title = label(name) + (f" ({label(unit)})" if (unit := result.problem.units[name]) else "")
    axes.set(xlabel=_AXES[first])
    if others:
        size = min(60_000 / len(points), 200)
        marks = axes.scatter(points[:, first], points[:, others[0]], size, values, marker="s", lw=0)
        axes.figure.colorbar(marks, ax=axes, label=title)
        axes.set(ylabel=_AXES[others[0]])
        return
    order = np.argsort(points[:, first])
    axes.plot(points[order, first], values[order], color=BLUE, label="Most likely failing shape")
    axes.axhline(field.marginal.median(), color=GREY, ls="--", label="Median")
    axes.set(ylabel=title)
    legend(axes)
