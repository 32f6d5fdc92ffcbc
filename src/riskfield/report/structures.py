"""A structural engineer's tables and figures: the code check, the years, and a field's shape."""

import numpy as np
from matplotlib.axes import Axes
from scipy.special import ndtri

from riskfield.core.grid import Grid
from riskfield.core.wording import NEGLIGIBLE, with_unit
from riskfield.report import content
from riskfield.report.grids import factor_value
from riskfield.report.style import BLUE, GREY, RED, figure, label, legend
from riskfield.results.findings import Findings
from riskfield.risk.distribution import RiskDistribution

_MOST_FACTORS = 20
_YEARS = (1, 2, 5, 10, 20, 30, 50, 75, 100, 200, 500)
_MOST_DRAWN = 4000  # points of a field
_AXES = "xyz"


def code_check(result: Findings) -> Grid:
    """Each factor's design value, α, characteristic value and partial factor.

    It is at the design point with most risk, and has no rows unless the study has a β to reach or
    some characteristic value.
    """
    problem = result.problem
    is_wanted = result.goal.in_beta or any(m.characteristic for m in problem.space.marginals)
    if not (is_wanted and result.corners and result.corners[0].alphas):
        return Grid("Code check", [], [])
    design = result.corners[0]
    case = list(problem.conditions.cases).index(design.condition)
    rows = []
    for name in sorted(design.alphas, key=lambda n: -abs(design.alphas[n]))[:_MOST_FACTORS]:
        unit, factor = problem.units[name], design.partial_factors.get(name)
        if field := problem.fields.get(name):
            shape = field.shape(design.point)
            value = " to ".join(with_unit(end, unit, 3) for end in (shape.min(), shape.max()))
            characteristic = field.marginal.characteristic
        else:
            value = factor_value(problem, name, design.point[name])
            characteristic = problem.marginal_at(name, case).characteristic
        stated = "" if characteristic is None else with_unit(characteristic, unit, 4)
        rows.append(
            [name, value, f"{design.alphas[name]:+.2f}", stated, f"{factor:.2f}" if factor else ""]
        )
    where = f", at {problem.conditions.labels[case]}" if design.condition else ""
    note = (
        f"At the design point of {design.spec}{where}. It has {design.share.value:.0%} of the "
        f"risk, and its distance, the first-order index, is {design.sigma:.2f}. α is above 0 for a "
        "resistance. The partial factors are those of this design, and not of the target β."
    )
    if len(problem.space.tied):
        note += " With correlated factors, α is the importance vector γ."
    if problem.yearly:
        note += " These figures are for that one year, and not for the whole life."
    header = ["Factor", "Design value", "α", "Characteristic", "Partial factor"]
    return Grid("Code check", header, rows, note).without_blanks()


def _beta(risk: RiskDistribution) -> float:
    return float(-ndtri(np.clip(risk.mean(), NEGLIGIBLE, 1 - NEGLIGIBLE)))


def years(result: Findings) -> Grid:
    """The cumulative and the annual risk, each with its β, in some years of the service life."""
    rows = [
        [str(each.year)]
        + [
            cell
            for risk in (each.risk, each.annual)
            for cell in (content.figure(risk), content.interval(risk), f"{_beta(risk):.2f}")
        ]
        for each in result.by_year
        if each.year in (*_YEARS, result.problem.years)
    ]
    header = ["Year", "Risk so far", "90% interval", "β", "Annual risk", "90% interval", "Annual β"]
    note = "A verdict is on the risk over the whole life. An annual risk is given survival so far."
    runs = result.estimate.runs
    if rows and len(runs) and len({*runs.points.cases.tolist()}) < len(runs.cases):
        note += " Some years have no run, and are interpolated: a peak in one would be missed."
    return Grid("Service life", header, rows, note)


@figure
def beta_by_year(axes: Axes, result: Findings) -> None:
    """A plot of the cumulative and the annual reliability index against time, with the target."""
    x = [each.year for each in result.by_year]
    low, high = -ndtri(
        np.clip([each.risk.bounds for each in result.by_year], NEGLIGIBLE, 1 - NEGLIGIBLE)
    ).T
    axes.fill_between(x, low, high, color=BLUE, alpha=0.2, lw=0)
    axes.plot(x, [_beta(each.risk) for each in result.by_year], color=BLUE, label="So far")
    axes.plot(
        x, [_beta(each.annual) for each in result.by_year], color=GREY, ls="--", label="Annual"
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
