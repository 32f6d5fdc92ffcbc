"""A result's figures. Each function takes the result, and gives a Matplotlib figure."""

from collections.abc import Sequence
from dataclasses import astuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap

from riskfield.core.arrays import Array
from riskfield.core.errors import require_choice
from riskfield.core.wording import NEGLIGIBLE
from riskfield.report.style import (
    BLUE,
    GREY,
    ORANGE,
    RED,
    SKY,
    figure,
    is_logarithmic,
    label,
    legend,
    log_axis,
    quantity_axis,
    share_axis,
)
from riskfield.results import optimisation, pictures
from riskfield.results.findings import Findings
from riskfield.results.record import Step

__all__ = [
    "curve",
    "failure_map",
    "fragility",
    "history",
    "influences",
    "path",
    "quantiles",
    "response",
    "risk",
    "trade_off",
    "validation",
]

_DECADES = 20  # a range wider than this factor gets a logarithmic axis
_NINETY = 1.645  # scales to each side of a 90% band
_MOST_BARS = 10
_MOST_MARKS = 600
_WHEN = {"high": "when high", "low": "when low", "both": "either way", "none": ""}


def _named(result: Findings, spec: str | None) -> str:
    """The name of the spec to draw: the one given, or else the first."""
    name = next(iter(result.problem.specs)) if spec is None else spec
    require_choice("spec", name, result.problem.specs)
    return name


def _say(axes: Axes, words: str) -> None:
    """Write a sentence in place of a figure."""
    axes.text(0.5, 0.5, words, ha="center", transform=axes.transAxes)


def _limit_lines(axes: Axes, limits: Sequence[float]) -> None:
    for index, limit in enumerate(limits):
        axes.axvline(limit, color=RED, label="_" if index else "Limit")


def _finish_risk_against(axes: Axes, result: Findings, name: str) -> None:
    """Add the allowed risk, the labels and the legend to a plot of the risk against a count.

    `name` labels the count's axis, such as "Runs".
    """
    if result.max_risk:
        axes.axhline(result.max_risk, color=RED, label="Allowed")
    axes.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    axes.set(xlabel=name, ylabel="Risk")
    legend(axes)


def _few(count: int) -> slice:
    """A slice that picks at most 600 of `count` points, evenly, for drawing."""
    return slice(None, None, -(-count // _MOST_MARKS) or 1)


@figure
def risk(axes: Axes, result: Findings) -> None:
    """A plot of the risk's posterior, beside that from counting failures if the runs are random."""
    distributions = {"This model": result.risk}
    count = result.estimate.tally.count()
    if result.confirmed:
        distributions["By counting"] = result.confirmed
    elif count and result.estimate.overall.basis == "model":
        distributions["Brute force"] = count.risk
    spans = np.array([distribution.ppf([0.004, 0.99]) for distribution in distributions.values()])
    low, high = max(spans.min(), 1e-4 * result.risk.median()), spans.max()
    allowed = result.max_risk or result.risk.median()
    log = max(high, allowed) > _DECADES * min(
        allowed, *(distribution.ppf(0.1) for distribution in distributions.values())
    )
    low, high = min(low, allowed), max(high, allowed)
    margin = (high - low) / 12
    low, high = (
        (low / 1.5, min(high * 1.5, 1)) if log else (max(low - margin, 0), min(high + margin, 1))
    )
    spaced = np.geomspace if log else np.linspace
    for (name, distribution), (start, end) in zip(distributions.items(), spans, strict=True):
        is_model = name == "This model"
        edges = spaced(max(start - (end - start) / 8, low), min(end + (end - start) / 4, high), 70)
        x, height = (edges[1:] + edges[:-1]) / 2, np.diff(distribution.cdf(edges))
        height /= height.max()
        axes.plot(
            x, height, color=BLUE if is_model else GREY, ls="-" if is_model else "--", label=name
        )
        if is_model:
            inside = np.clip(x, *distribution.bounds)
            under = np.interp(inside, x, height)
            axes.fill_between(inside, under, color=SKY, alpha=0.5, lw=0, label="90% interval")
    if result.max_risk:
        axes.axvline(result.max_risk, color=RED, label="Allowed")
    share_axis(axes.xaxis, low, high, log=log)
    axes.set(xlabel="Risk (share of parts out of spec)", ylabel="Belief", yticks=[], ylim=(0, 1.05))
    legend(axes)


@figure
def response(axes: Axes, result: Findings, spec: str | None = None) -> None:
    """A histogram of a spec's response over all parts, as predicted, with the spec's limits."""
    name = _named(result, spec)
    limits = result.problem.specs[name]
    spec_risk = result.spec_risks[name].mean()
    if (production := result.production(name)) is None:
        _say(axes, "This response has no values to draw.")
        return
    edges, shares = production.histogram()
    low, high = np.clip(limits.bounds, edges[0], edges[-1])
    x = np.sort(np.append(edges, [low, high]))
    heights = shares[np.clip(np.searchsorted(edges, x[:-1], side="right") - 1, 0, len(shares) - 1)]
    fails = (x[:-1] < low) | (x[:-1] >= high)
    axes.stairs(
        heights * ~fails, x, fill=True, color=SKY, label="In spec" if limits.limits else "Parts"
    )
    if limits.limits:
        axes.stairs(heights * fails, x, fill=True, color=ORANGE, label="Out of spec")
    _limit_lines(axes, limits.limits)
    log = spec_risk < 0.002 and bool(limits.limits)
    floor = max(spec_risk / 300, 1e-13) if log else 0
    share_axis(axes.yaxis, floor, shares.max() * (3 if log else 1.05), log=log)
    axes.set(ylabel="Share of parts in each bar")
    quantity_axis(axes.xaxis, name, limits.unit)
    legend(axes)


@figure
def quantiles(axes: Axes, result: Findings, spec: str | None = None) -> None:
    """A normal quantile plot of a spec's response, out to its limits.

    A normally distributed response gives a straight line.
    """
    name = _named(result, spec)
    if (production := result.production(name)) is None:
        _say(axes, "This response has no values to draw.")
        return
    scores, values = production.quantiles(0)
    limits = result.problem.specs[name]
    low, high = (np.interp(scores, *production.quantiles(t)) for t in (-_NINETY, _NINETY))
    axes.fill_betweenx(scores, low, high, color=SKY, alpha=0.5, lw=0)
    axes.plot(values, scores, color=BLUE, label="Parts")
    moments = production.capability(result.spec_risks[name].bounds)
    axes.plot(
        moments.mean + moments.std * scores,
        scores,
        color=GREY,
        ls="--",
        lw=1,
        label="Normal distribution",
    )
    span = np.ptp(values) or 1.0
    near = [end for end in limits.limits if values[0] - span < end < values[-1] + span]
    _limit_lines(axes, near)
    ends = min([values[0], *near]) - span / 12, max([values[-1], *near]) + span / 12
    axes.set(xlim=ends, ylabel="Normal quantile (σ)")
    quantity_axis(axes.xaxis, name, limits.unit)
    legend(axes)


@figure
def curve(axes: Axes, result: Findings, spec: str | None = None) -> None:
    """A plot of the waveform or spectrum that a spec judges.

    It shows the nominal curve, the band of 99% of parts, the worst run, and the region that is out
    of spec.
    """
    if (drawn := result.curves.get(_named(result, spec))) is None:
        _say(axes, "This spec has no curve to draw.")
        return
    if drawn.mask is not None and drawn.mask.any():
        axes.contourf(
            drawn.x, drawn.levels, 1.0 * drawn.mask, [0.5, 1.5], colors=[ORANGE], alpha=0.35
        )
        axes.fill_between([], [], color=ORANGE, alpha=0.35, lw=0, label="Out of spec")
    axes.fill_between(drawn.x, *drawn.band, color=SKY, alpha=0.6, lw=0, label="99% of parts")
    axes.plot(drawn.x, drawn.nominal, color=BLUE, label="Nominal")
    axes.plot(drawn.x, drawn.worst, color=RED, ls="--", lw=1, label=f"Run {drawn.worst_run}")
    axes.set(xlim=(drawn.x.min(), drawn.x.max()), ylim=drawn.levels[[0, -1]])
    units = result.problem.units
    quantity_axis(axes.xaxis, drawn.axis, units.get(drawn.axis, ""))
    quantity_axis(axes.yaxis, drawn.name, units.get(drawn.name, ""))
    if is_logarithmic(drawn.x):
        log_axis(axes, drawn.axis, units.get(drawn.axis, ""))
    legend(axes)


@figure
def path(axes: Axes, result: Findings) -> None:
    """A plot of the quantity to optimise, at each run's design, in the order of the runs."""
    trials = [trial for trial in result.trials if trial.finished]
    if result.objective is None or not trials:
        _say(axes, "There is no objective to draw.")
        return
    costs = optimisation.path(result.estimate, trials)
    runs = np.arange(len(trials)) + 1
    here = np.array([result.design.items() <= trial.point.items() for trial in trials])
    axes.plot(runs[~here], costs[~here], "o", color=SKY, ms=3.5, label="Other designs")
    axes.plot(runs[here], costs[here], "s", color=BLUE, ms=3.5, label="This design")
    axes.axhline(result.objective, color=BLUE, lw=0.8)
    axes.set(xlabel="Run", ylabel="Objective")
    legend(axes)


@figure
def trade_off(axes: Axes, result: Findings) -> None:
    """A plot of the best value that the objective can reach, against the allowed risk."""
    if not (result.trade_off and result.max_risk and result.objective is not None):
        _say(axes, "No design in range meets a risk near the allowed one.")
        return
    risks, costs = np.transpose([(trade.max_risk, trade.objective) for trade in result.trade_off])
    axes.plot(risks, costs, "o-", color=SKY, ms=4, label="Best design")
    axes.plot(result.max_risk, result.objective, "s", color=BLUE, label="This design")
    axes.axvline(result.max_risk, color=RED, label="Allowed", zorder=0)
    share_axis(axes.xaxis, min(risks[0], result.max_risk) / 2, min(2 * risks[-1], 1), log=True)
    axes.set(xlabel="Allowed risk", ylabel="Objective")
    legend(axes)


@figure
def history(axes: Axes, result: Findings) -> None:
    """The risk and its 90% interval against the number of runs."""
    steps = result.history
    if len(steps) < 2:
        estimate = result.estimate
        steps = [
            Step.of(n, pictures.with_first_runs(estimate, n)) for n in pictures.run_counts(estimate)
        ]
        steps.append(Step.of(result.n_runs, result.risk))
    runs, mean, low, high = np.array([*map(astuple, steps)]).T
    axes.fill_between(runs, low, high, color=SKY, alpha=0.5, lw=0, label="90% interval")
    axes.errorbar(runs[-1], low[-1], [[0], [high[-1] - low[-1]]], color=SKY, capsize=3)
    axes.plot(runs, mean, color=BLUE, marker="o", ms=3 if len(runs) < 60 else 0, label="Mean")
    allowed = result.max_risk or high[-1]
    top = max(high.max(), mean.max(), allowed)
    log = top > _DECADES * min(high[-1], allowed)
    least = min(max(min(low.min(), mean.min()), high[-1] / 100), allowed)
    floor = least / 1.5 if log else max(2 * min(low.min(), allowed) - top, 0)
    share_axis(axes.yaxis, floor, min(top * 1.5 if log else top + (top - floor) / 15, 1), log=log)
    _finish_risk_against(axes, result, "Runs")


@figure
def revisions(axes: Axes, result: Findings) -> None:
    """A plot of the risk and its 90% interval for each revision of the design, up to today's."""
    steps = enumerate([*result.earlier_risks, Step.of(result.n_runs, result.risk)], 1)
    places, *ends = np.array([(i, step.mean, step.low, step.high) for i, step in steps if step]).T
    mean, low, high = np.maximum(ends, NEGLIGIBLE)
    axes.errorbar(
        places,
        mean,
        np.abs([mean - low, high - mean]),
        fmt="o-",
        color=SKY,
        ms=4,
        capsize=3,
        label="90% interval",
    )
    axes.plot(places[-1], mean[-1], "s", color=BLUE, label="Today", zorder=3)
    shown = [*mean, *high, *np.maximum(low, mean / 100), *filter(None, [result.max_risk])]
    share_axis(axes.yaxis, min(shown) / 1.5, min(1.5 * max(shown), 1), log=True)
    _finish_risk_against(axes, result, "Revision")


@figure
def influences(axes: Axes, result: Findings, spec: str | None = None) -> None:
    """A bar chart of the factors' shares in the failures of `spec`, or of any if it is None."""
    ranked = result.influences(spec)[:_MOST_BARS]
    ranked = ranked[: max(3, sum(i.share.value >= 0.002 for i in ranked))]
    value, low, high = np.array([astuple(i.share) for i in ranked]).T
    places = np.arange(len(ranked))
    axes.barh(places, value, 0.6, color=SKY, xerr=[value - low, high - value], ecolor=BLUE)
    for place, influence in enumerate(ranked):
        when = _WHEN.get(influence.direction, label(f"when {influence.direction}"))
        words = f"{influence.share.value:.0%} {when}"
        axes.annotate(words, (influence.share.high, place), (6, -3), textcoords="offset points")
    axes.set_yticks(places, [label(influence.factor) for influence in ranked])
    share_axis(axes.xaxis, 0, 1.5 * high.max() or 1, log=False)
    axes.set_xticks([tick for tick in axes.get_xticks() if tick <= min(1.5 * high.max() or 1, 1)])
    axes.set(xlabel="Share in failure", ylim=(max(len(ranked), 4) - 0.5, -0.5))


@figure
def failure_map(axes: Axes, result: Findings) -> None:
    """Where parts fail, over the two factors that matter most, with the runs."""
    problem = result.problem
    runs = result.estimate.runs
    names = [influence.factor for influence in result.influences()]
    if len(runs) and {*names[:2]} <= {*problem.withheld}:  # every run would be the same mark
        names[1:] = [name for name in names if name not in problem.withheld]
    names = names[:2]
    through = result.corners[0].point if result.corners else problem.point(problem.space.median)
    for name in problem.fields.keys() & names:  # its chief mode stands for a field
        names[names.index(name)] = max(problem.fields[name].modes, key=lambda n: abs(through[n]))
    grids, chance = pictures.failure_slice(result.estimate, names, through)
    missed = result.estimate.tally.missed
    places: list[Array] = [
        result.estimate.system.subspace.completed(runs.x)[:, problem.space.places[name]]
        for name in names
    ]
    axes.set(xlim=grids[0][[0, -1]])
    if len(names) == 1:
        axes.fill_between(grids[0], chance, color=ORANGE, alpha=0.4, lw=0)
        share_axis(axes.yaxis, -0.04, 1.04, log=False)
        axes.set(ylabel="Chance that the part fails")
        places.append(1.0 * missed)
    else:
        shades = LinearSegmentedColormap.from_list("", ["white", ORANGE])
        filled = axes.contourf(
            *grids, chance, [0, 0.05, 0.25, 0.5, 0.75, 0.95, 1 + 1e-9], cmap=shades
        )
        axes.figure.colorbar(filled, label="Chance that the part fails", format="{x:.0%}")
        axes.set(ylim=grids[1][[0, -1]])
    kinds = (
        ("In spec", ~missed & ~runs.failed, "o", BLUE),
        ("Out of spec", missed, "^", "black"),
        ("No result", runs.failed & ~missed, "x", GREY),
    )
    for name, rows, marker, colour in kinds:
        if rows.any():
            x, y = (values[rows][_few(int(rows.sum()))] for values in places)
            axes.plot(x, y, marker, color=colour, ms=4 if len(runs) < 200 else 2.5, label=name)
    for axis, name in zip((axes.xaxis, axes.yaxis), names, strict=False):
        is_draw = problem.netlist and name in problem.netlist.draws
        quantity_axis(axis, name, "draw" if is_draw else problem.units[name])
        if words := getattr(problem.marginal(name), "words", ()):
            axis.set_ticks(range(len(words)), [label(word) for word in words])
    if len(runs):
        legend(axes)


@figure
def fragility(axes: Axes, result: Findings) -> None:
    """The risk at each condition alone. Against one numeric condition, it is a fragility curve."""
    conditions, risks = result.problem.conditions, list(result.condition_risks.values())
    if not risks:
        _say(axes, "The study has no conditions.")
        return
    x = conditions.values(conditions.names[0], np.arange(len(risks)))
    if is_curve := len(conditions.names) == 1 and x.dtype.kind != "U":
        quantity_axis(axes.xaxis, conditions.names[0], "")
    else:
        x = np.arange(len(risks))
        axes.set_xticks(x, map(label, conditions.short_labels), rotation=60, ha="right")
    order = np.argsort(x)
    mean, low, high = np.clip([[r.mean(), *r.bounds] for r in risks], NEGLIGIBLE, 1)[order].T
    axes.plot(x[order], mean, "o-" if is_curve else "o", color=BLUE, ms=4)
    axes.vlines(x[order], low, high, color=BLUE)
    log = high.max() > _DECADES * low.min()
    share_axis(axes.yaxis, low.min() / 2 if log else 0, 1.2 * high.max(), log=log)
    axes.set(ylabel="Risk")


@figure
def validation(axes: Axes, result: Findings, spec: str | None = None) -> None:
    """Each run's response, as predicted by a model that has not seen the run."""
    name = spec if spec in result.problem.responses else _named(result, spec)
    model = result.estimate.values_of(name)
    unit = result.problem.units[name]
    check = model.diagnostics.validation if model else None
    if check is None:
        _say(axes, "There is no model to check.")
        return
    few = _few(len(check.rank))
    observed = check.observed[few]
    held = np.abs(check.rank[few] - 0.5) <= 0.45
    margin = np.ptp(observed) / 10
    ends = observed.min() - margin, observed.max() + margin
    axes.plot(ends, ends, color=GREY, lw=0.8)
    axes.vlines(observed, *np.clip([check.low[few], check.high[few]], *ends), color=SKY, lw=1)
    predicted = np.clip(check.predicted[few], *ends)
    for rows, marker, colour, words in ((held, "o", BLUE, "Within"), (~held, "^", RED, "Outside")):
        axes.plot(
            observed[rows],
            predicted[rows],
            marker,
            color=colour,
            ms=3.5,
            label=f"{words} its 90% interval",
        )
    axes.set(xlim=ends, ylim=ends)
    quantity_axis(axes.xaxis, name, unit, "Simulated ")
    quantity_axis(axes.yaxis, name, unit, "Predicted ")
    legend(axes)
