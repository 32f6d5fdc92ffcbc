"""A result's tables, which the terminal, the page and notebooks share. All of it is plain text."""

import math
from dataclasses import astuple
from itertools import compress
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
    span_words,
    with_unit,
)
from riskfield.problem.fields import field_of_input
from riskfield.problem.outline import must_be
from riskfield.problem.problem import Problem
from riskfield.report.content import figure, interval
from riskfield.results.bracket import Bracket
from riskfield.results.findings import Findings
from riskfield.results.production import Capability
from riskfield.results.spreads import Extreme

_LEAST_SHARE = 0.01
_KNOWN = 0.01  # of a risk: the sample is aimed at the whole, and says little of a smaller part
_AT_NOMINAL = 0.01  # in σ
_FAILS_WHEN = {"high": "high", "low": "low", "both": "high or low", "none": "–"}


def riskiest(result: Findings, most: int) -> list[str]:
    """The names of the `most` specs with the highest risks, the highest first."""
    risks = result.estimate.spec_risks
    return sorted(risks, key=lambda name: -risks[name].mean())[:most]


def specs(result: Findings) -> Grid:
    """A table of each spec's limits and risk, and the condition or place at which it is worst."""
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
    """Two table cells, a value and its interval, with enough digits to tell the numbers apart."""
    alike = len(str(int(abs(bracket.value) / (bracket.high - bracket.low or 1))))
    value, low, high = (with_unit(x, unit, min(max(alike + 2, 4), 15)) for x in astuple(bracket))
    return [value, f"{low} to {high}"]


def at_sigma(result: Findings) -> Grid:
    """A table of the mean, spread and tail values of each response that has no limit.

    The tail values are the quantiles as rare as ±sigma standard deviations of a normal
    distribution.
    """
    rows = []
    sigma = result.goal.sigma
    for name, spread in result.at_sigma.items():
        size = spread.max.value - spread.min.value
        digits = digits_for(max(abs(spread.min.value), abs(spread.max.value)), size / 100)
        figures = {
            "mean": spread.mean,
            "std": spread.std,
            f"-{sigma:g}σ": spread.min,
            f"+{sigma:g}σ": spread.max,
        }
        for label, bracket in figures.items():
            if bracket is None:
                continue
            value, low, high = (
                with_unit(
                    x * (abs(x) > size / 1e4) + 0, spread.unit, 3 if label == "std" else digits
                )
                for x in (bracket.value, bracket.low, bracket.high)
            )
            part = _part(result.problem, bracket) if isinstance(bracket, Extreme) else ""
            rows.append([name, label, value, f"{low} to {high}", part])
    note = (
        f"{percent(ndtr(-sigma), 3)} of parts lie beyond each value at {sigma:g}σ, as in a normal "
        "distribution, whatever the shape of the response's distribution."
    )
    if result.problem.conditions.names:
        note += (
            " A part counts at its worst condition, but the mean and std are at "
            f"{result.problem.conditions.labels[0]}."
        )
    if result.has_risk:
        note += " These responses are not part of the risk."
        if not all(spread.enough_runs for spread in result.at_sigma.values()):
            note += " The runs are not enough for them yet."
    header = ["Response", "Figure", "Value", "90% interval", "Most likely part with that value"]
    return Grid("Responses with no limit", header, rows, note).without_blanks()


def _part(problem: Problem, extreme: Extreme) -> str:
    """Text on the most likely part that gives a response's tail value, `extreme`.

    It names the two factors furthest from nominal, and the condition.
    """
    factors = [_furthest(problem, extreme.point, 2)] if extreme.point else []
    return ", ".join([*factors, *(_pair(n, shown(x)) for n, x in extreme.condition.items())])


def capabilities(result: Findings) -> Grid:
    """A table of the specs and their risks, with each response's nominal, mean, std and Cpk."""
    plain = specs(result)
    rows, marked = [], []
    for name, limits, *risk in plain.rows:
        cells = [""] * 4
        unit = result.problem.specs[name].unit
        if moments := _capability(result, name):
            digits = digits_for(moments.mean, moments.std)
            cells = [
                with_unit(
                    moments.nominal if abs(moments.nominal) > moments.std / 50 else 0, unit, digits
                ),
                with_unit(
                    moments.mean if abs(moments.mean) > moments.std / 50 else 0, unit, digits
                ),
                with_unit(moments.std, unit, 3),
                ""
                if moments.cpk is None
                else f"{moments.cpk:.2f}{'*' if moments.misleads else ''}",
            ]
            if moments.misleads:
                marked.append(name)
        rows.append([name, limits, *cells, *risk])
    where = ", at each spec's worst condition" if result.worst_conditions else ""
    note = (
        f"Nominal is the part with every factor at its median. All figures are the model's{where}."
    )
    if marked:
        note += (
            f" * Cpk means little for {listed(marked)}, which is too skewed, or has failure modes "
            "that a normal distribution does not show. Go by the risk."
        )
    header = [*plain.header[:2], "Nominal", "Mean", "Std", "Cpk", *plain.header[2:]]
    return Grid("Specs", header, rows, note).without_blanks()


def _capability(result: Findings, name: str) -> Capability | None:
    """A spec's moments and Cpk at its worst condition, or None if its response has no values."""
    if name in result.estimate.far and (far := result.estimate.responses[name].far):
        case = result.by_case.worst[name]
        margin = far.margins(*result.problem.specs[name].bounds)[case]
        return Capability(far.nominal[case], far.nominal[case], far.std[case], margin / 3, False)
    production = result.production(name)
    return production.capability(result.spec_risks[name].bounds) if production else None


def conditions(result: Findings, most: int, most_specs: int = 0) -> Grid:
    """A table of the risk at each of the `most` worst conditions.

    One column is for any spec. Each of the `most_specs` riskiest specs has its own too.
    """
    risks = list(result.condition_risks.items())
    means = result.by_case.means
    names = riskiest(result, most_specs) if len(means) > 1 else []
    floors = {name: max(_KNOWN * result.spec_risks[name].mean(), NEGLIGIBLE) for name in names}
    floor = max(_KNOWN * result.risk.mean(), NEGLIGIBLE)
    if result.goal.each_condition:  # then all are known, and all are wanted
        floors, floor, most = dict.fromkeys(names, NEGLIGIBLE), NEGLIGIBLE, len(risks)
    rows = []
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
    """A table of each design variable's value in the result, and its allowed range."""
    units = result.problem.units
    variables = result.problem.variables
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
    """A table of the best design at each of several allowed risks.

    Only the first `most_variables` design variables get a column.
    """
    names = list(result.design)[:most_variables]
    units = result.problem.units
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
    """The shares in failure of a netlist's devices, or of groups of factors with dotted names."""
    ranked = result.groups if result.risk.mean() >= NEGLIGIBLE else []
    rows = [
        [group.name, f"{group.share:.0%}", "" if group.halved is None else percent(group.halved, 2)]
        for group in ranked
    ]
    what, spread = ("Devices", "mismatch") if result.problem.netlist else ("Groups", "spread")
    note = f"An instance's share is that of all the {spread} under it."
    return Grid(
        f"{what} by their share in failure",
        ["Name", "Share", "Risk with its spread halved"],
        rows,
        note if result.problem.netlist else "",
    )


def matched(result: Findings) -> Grid:
    """A netlist's chief matched devices with their sizes, and any sizes that would pass."""
    found = result._sizing  # noqa: SLF001
    rows = []
    for each in found.sets:
        counts = listed(f"{m:g}" for m in dict.fromkeys(each.m))
        row = [listed(each.devices, 4), _size(each.w), _size(each.l), counts, f"{each.share:.0%}"]
        larger = [_size(size * math.sqrt(each.area or 1)) for size in (each.w, each.l)]
        rows.append(row + ([f"{each.area:.2g}×", *larger] if each.area else [""] * 3))
    note = ""
    if found.risk is not None:
        note = (
            f"At the new sizes the risk would be about {percent(found.risk, 2)}, by the fitted "
            "model and the kit's own scaling of mismatch. That holds only if the nominal values "
            "and the gains stay as they are, which new runs will show."
        )
    header = ["Devices", "W", "L", "m", "Share", "Area needed", "New W", "New L"]
    return Grid("Matched devices", header, rows, note).without_blanks()


def _size(value: float) -> str:
    """A width or a length as a deck would write it: in microns with `u`, or else as it is."""
    return f"{value * 1e6:.3g}u" if value < 1e-2 else f"{value:.3g}"


def influences(result: Findings, spec: str | None, most: int, *, intervals: bool = False) -> Grid:
    """A table of the `most` factors that matter most to missing `spec`, or any if it is None.

    Each row gives the risks with that factor's mean moved up and down, and with its spread cut.
    With `intervals`, each risk has its 90% interval.
    """

    def risk(bracket: Bracket) -> str:
        value = percent(bracket.value, 2)
        if not intervals or percent(bracket.low, 2) == percent(bracket.high, 2):
            return value
        span = span_words(bracket.low, bracket.high, 2, mean=bracket.value)
        return f"{value if '%' in span else f'{bracket.value:.1e}'} ({span})"

    ranked = result.influences(spec) if result.risk.mean() >= NEGLIGIBLE else []
    discrete = {*compress(result.problem.space.names, result.problem.space.discrete)}
    chief = [i for i in ranked[:most] if i.share.value >= _LEAST_SHARE] or ranked[:3]
    rows = [
        [i.factor, f"{i.share.value:.0%}", _FAILS_WHEN.get(i.direction, i.direction)]
        + [
            "–" if i.factor in discrete else risk(bracket)
            for bracket in (i.mean_up, i.mean_down, i.tighter)
        ]
        for i in chief
        if i.share.value
    ]
    header = ["Factor", "Share", "Fails when", "Mean +0.5 std", "Mean -0.5 std", "Spread -20%"]
    title = f"What makes {spec or 'a part'} fail, and the risk if one factor changes"
    if result.problem.observed:
        title += ", before anything was observed"
    others = ranked[len(chief) :]
    note = ""
    if (rest := sum(i.share.value for i in others)) >= _LEAST_SHARE:
        note = f"The rest, {counted(len(others), 'factor')}: {rest:.0%} in all."
    return Grid(title, header, rows, note)


def corners(result: Findings, most: int, most_factors: int) -> Grid:
    """A table of up to `most` worst-case parts, each with the factors furthest from nominal.

    At most `most_factors` factors are shown for a part.
    """
    rows = [
        [
            f"{part.spec} {part.limit}",
            f"{part.share.value:.0%}",
            f"{part.sigma:.1f}",
            _furthest(result.problem, part.point, most_factors),
            ", ".join(_pair(name, shown(value)) for name, value in part.condition.items()),
        ]
        for part in result.corners[:most]
    ]
    is_part = len(result.problem.factors) > most_factors
    return Grid(
        "Worst-case parts (the most likely failing ones)",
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
    """The `most` factors of a part that are furthest from nominal, with their values, as text."""
    modes = field_of_input(problem.fields)
    names = [name for name in point if name not in modes]  # a field is drawn instead
    marginals = zip(names, map(problem.marginal, names), strict=True)
    away = {n: abs(float(marginal.score(marginal.coded(point[n])))) for n, marginal in marginals}
    far = sorted(away, key=lambda name: -away[name])[:most]
    far = [name for name in far if away[name] > _AT_NOMINAL] or far
    return ", ".join(_pair(name, factor_value(problem, name, point[name])) for name in far)


def _pair(name: str, value: str) -> str:
    return NO_BREAK.join([name, "=", value])


def factor_value(problem: Problem, name: str, value: float | str) -> str:
    """A factor's value as text, with its unit. A netlist's normal draw is in σ."""
    if problem.netlist and name in problem.netlist.draws:
        std = problem.netlist.deviation(name)
        is_normal = problem.netlist.draws[name].distribution == "normal" or std != 1
        return f"{float(value) / std:+.2f}{'σ' if is_normal else ''}"
    marginal = problem.marginal(name)
    return with_unit(value, problem.units[name], digits_for(marginal.median(), marginal.width()))
