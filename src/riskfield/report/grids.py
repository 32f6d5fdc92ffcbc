"""A result's tables, which the terminal, the page and notebooks share. All of it is plain text."""

from dataclasses import replace
from typing import Any

from scipy.special import ndtr

from riskfield.core.errors import counted, listed
from riskfield.core.grid import Grid
from riskfield.core.wording import (
    NEGLIGIBLE,
    NO_BREAK,
    digits_for,
    number,
    percent,
    shown,
    with_unit,
)
from riskfield.problem.discrete import Discrete
from riskfield.problem.outline import must_be
from riskfield.problem.problem import Problem
from riskfield.report.content import figure, interval
from riskfield.results.bracket import Bracket
from riskfield.results.findings import Findings
from riskfield.results.spreads import Extreme

_LEAST_SHARE = 0.01
_KNOWN = 0.01  # of a risk: the sample is aimed at the whole, and says little of a smaller part
_AT_NOMINAL = 0.01  # in σ
_FAILS_WHEN = {"high": "high", "low": "low", "both": "high or low", "none": "–"}


def riskiest(result: Findings, most: int) -> list[str]:
    risks = result.estimate.spec_risks
    return sorted(risks, key=lambda name: -risks[name].mean())[:most]


def specs(result: Findings) -> Grid:
    worst = result.worst_conditions
    rows = [
        [
            name,
            must_be(result.problem.specs[name]),
            figure(risk),
            interval(risk),
            "; ".join(filter(None, [worst.get(name), result.worst_places.get(name)])),
        ]
        for name, risk in result.spec_risks.items()
    ]
    return Grid(
        "Specs", ["Response", "Must be", "Risk", "90% interval", "Worst at"], rows
    ).without_blanks()


def bracketed(bracket: Bracket, unit: str) -> list[str]:
    """A value and its interval, with the digits that tell them apart."""
    alike = len(str(int(abs(bracket.value) / (bracket.high - bracket.low or 1))))
    figures = bracket.value, bracket.low, bracket.high
    value, low, high = (with_unit(x, unit, min(max(alike + 2, 4), 15)) for x in figures)
    return [value, f"{low} to {high}"]


def at_sigma(result: Findings) -> Grid:
    rows, sigma, labels = [], result.goal.sigma, result.problem.conditions.labels
    for name, own in result.at_sigma.items():
        size = own.max.value - own.min.value
        digits = digits_for(max(abs(own.min.value), abs(own.max.value)), size / 100)
        figures = {
            "mean": own.mean,
            "std": own.std,
            f"-{sigma:g}σ": own.min,
            f"+{sigma:g}σ": own.max,
        }
        for label, found in ((label, found) for label, found in figures.items() if found):
            value, low, high = (
                with_unit(x * (abs(x) > size / 1e4) + 0, own.unit, 3 if label == "std" else digits)
                for x in (found.value, found.low, found.high)
            )
            part = _part(result.problem, found) if isinstance(found, Extreme) else ""
            rows.append([name, label, value, f"{low} to {high}", part])
    note = (
        f"{percent(ndtr(-sigma), 3)} of parts lie beyond each value at {sigma:g}σ, as in a normal "
        "law, whatever the response's own shape."
    )
    if result.problem.conditions.names:
        note += f" A part counts at its worst condition, but the mean and std are at {labels[0]}."
    if result.has_risk:
        note += " These responses are no part of the risk."
    if result.has_risk and not all(own.enough_runs for own in result.at_sigma.values()):
        note += " The runs are not enough for them yet."
    header = ["Response", "Figure", "Value", "90% interval", "The likeliest such part"]
    return Grid("Responses with no limit", header, rows, note).without_blanks()


def _part(problem: Problem, found: Extreme) -> str:
    factors = [_furthest(problem, found.point, 2)] if found.point else []
    return ", ".join([*factors, *(_pair(n, shown(x)) for n, x in found.condition.items())])


def capabilities(result: Findings) -> Grid:
    """The specs, with each response's moments and Cpk."""
    plain, rows, marked = specs(result), [], []
    for name, limits, *risk in plain.rows:
        cells, unit = [""] * 4, result.problem.specs[name].unit
        if production := result.production(name):
            own = production.capability(result.spec_risks[name].bounds)
            digits = digits_for(own.mean, own.std)
            cells = [
                with_unit(own.nominal if abs(own.nominal) > own.std / 50 else 0, unit, digits),
                with_unit(own.mean if abs(own.mean) > own.std / 50 else 0, unit, digits),
                with_unit(own.std, unit, 3),
                "" if own.cpk is None else f"{own.cpk:.2f}{'*' if own.misleads else ''}",
            ]
            marked += [name] if own.misleads else []
        rows.append([name, limits, *cells, *risk])
    where = ", at each spec's worst condition" if result.worst_conditions else ""
    note = (
        f"Nominal is the part with every factor at its median. All figures are the model's{where}."
    )
    if marked:
        note += (
            f" * Cpk means little for {listed(marked)}, which is too skewed, or fails in other "
            "ways than a normal law would. Go by the risk."
        )
    header = [*plain.header[:2], "Nominal", "Mean", "Std", "Cpk", *plain.header[2:]]
    return Grid("Specs", header, rows, note).without_blanks()


def conditions(result: Findings, most: int, most_specs: int = 0) -> Grid:
    """The worst first, and each with the risks of the riskiest specs."""
    risks, means = list(result.condition_risks.items()), result.by_case.means
    names = riskiest(result, most_specs) if len(means) > 1 else []
    floors = {name: max(_KNOWN * result.spec_risks[name].mean(), NEGLIGIBLE) for name in names}
    floor, rows = max(_KNOWN * result.risk.mean(), NEGLIGIBLE), []
    for case in sorted(range(len(risks)), key=lambda case: -risks[case][1].mean()):
        label, risk = risks[case]
        whole = [figure(risk), interval(risk)] if risk.bounds[1] > floor else [_below(floor), ""]
        each = [
            percent(means[name][case], 2)
            if means[name][case] > floors[name]
            else _below(floors[name])
            for name in names
        ]
        rows.append([label, *whole, *each])
    header = ["Condition", "Any spec" if names else "Risk", "90% interval", *names]
    return Grid("The risk at each condition alone, the worst first", header, rows).first(most)


def _below(risk: float) -> str:
    return f"below{NO_BREAK}{percent(risk, 2)}"


def design(result: Findings) -> Grid:
    units, variables = result.problem.units, result.problem.variables
    rows = [
        [
            name,
            *(
                with_unit(x, units[name])
                for x in (value, variables[name].low, variables[name].high)
            ),
        ]
        for name, value in result.design.items()
    ]
    return Grid("Variables", ["Variable", "Value", "Low", "High"], rows)


def trade_off(result: Findings, most_variables: int) -> Grid:
    names, units = list(result.design)[:most_variables], result.problem.units
    rows = [
        [
            percent(trade.max_risk, 2),
            number(trade.objective, 4),
            *(with_unit(trade.design[name], units[name], 4) for name in names),
        ]
        for trade in result.trade_off
    ]
    note = "These come from the models alone. To confirm one, optimise again with its risk."
    return Grid("The best design at other risks", ["Allowed risk", "Objective", *names], rows, note)


def groups(result: Findings) -> Grid:
    """A netlist's devices, or any factors with dotted names."""
    found = result.groups if result.risk.mean() >= NEGLIGIBLE else []
    rows = [
        [own.name, f"{own.share:.0%}", "" if own.halved is None else percent(own.halved, 2)]
        for own in found
    ]
    what, spread = ("Devices", "mismatch") if result.problem.netlist else ("Groups", "spread")
    note = f"An instance's share is that of all the {spread} under it."
    return Grid(
        f"{what} by their share in failure",
        ["Of", "Share", "Risk with its spread halved"],
        rows,
        note if result.problem.netlist else "",
    )


def influences(result: Findings, spec: str | None, most: int, *, intervals: bool = False) -> Grid:
    def risk(bracket: Bracket) -> str:
        value, low, high = (percent(x, 2) for x in (bracket.value, bracket.low, bracket.high))
        return f"{value} ({low} to {high})" if intervals and low != high else value

    found = result.influences(spec) if result.risk.mean() >= NEGLIGIBLE else []
    chief = [own for own in found[:most] if own.share.value >= _LEAST_SHARE] or found[:3]
    rows = [
        [i.factor, f"{i.share.value:.0%}", _FAILS_WHEN.get(i.direction, i.direction)]
        + [
            "–" if isinstance(result.problem.marginal(i.factor), Discrete) else risk(bracket)
            for bracket in (i.mean_up, i.mean_down, i.tighter)
        ]
        for i in chief
        if i.share.value
    ]
    header = ["Factor", "Share", "Fails when", "Mean +0.5 std", "Mean -0.5 std", "Spread -20%"]
    title = f"What makes {spec or 'a part'} fail, and the risk if one factor changes"
    grid, others = Grid(title, header, rows), found[len(chief) :]
    if (rest := sum(own.share.value for own in others)) >= _LEAST_SHARE:
        return replace(grid, note=f"The rest, {counted(len(others), 'factor')}: {rest:.0%} in all.")
    return grid


def corners(result: Findings, most: int, most_factors: int) -> Grid:
    rows = [
        [
            f"{corner.spec} {corner.limit}",
            f"{corner.share.value:.0%}",
            f"{corner.sigma:.1f}",
            _furthest(result.problem, corner.point, most_factors),
            ", ".join(_pair(name, shown(value)) for name, value in corner.condition.items()),
        ]
        for corner in result.corners[:most]
    ]
    is_part = len(result.problem.factors) > most_factors
    return Grid(
        "The most likely failing parts",
        [
            "Limit",
            "Share",
            "Sigma",
            "Factors furthest from nominal" if is_part else "Factors",
            "At",
        ],
        rows,
    ).without_blanks()


def _furthest(problem: Problem, point: dict[str, Any], most: int) -> str:
    distributions = {name: problem.marginal(name) for name in point}
    away = {
        n: abs(float(distribution.score(distribution.coded(point[n]))))
        for n, distribution in distributions.items()
    }
    far = sorted(away, key=lambda name: -away[name])[:most]
    far = [name for name in far if away[name] > _AT_NOMINAL] or far
    return ", ".join(_pair(name, factor_value(problem, name, point[name])) for name in far)


def _pair(name: str, value: str) -> str:
    return NO_BREAK.join([name, "=", value])


def factor_value(problem: Problem, name: str, value: float | str) -> str:
    """A netlist's normal draw is in standard deviations."""
    if problem.netlist and name in problem.netlist.draws:
        return f"{value:+.2f}{'σ' if problem.netlist.draws[name].distribution == 'normal' else ''}"
    distribution = problem.marginal(name)
    return with_unit(
        value, problem.units[name], digits_for(distribution.median(), distribution.width())
    )
