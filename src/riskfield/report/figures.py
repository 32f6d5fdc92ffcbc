"""A result's figures. Each function takes the result, and gives a Matplotlib figure."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap

from riskfield.arrays import Array
from riskfield.errors import require_choice
from riskfield.findings import pictures
from riskfield.findings.findings import Findings
from riskfield.report.style import BLUE, GREY, ORANGE, RED, SKY, figure, label, legend, share_axis

__all__ = ["failure_map", "history", "influences", "response", "risk", "validation"]

_DECADES = 20  # a range wider than this factor gets a logarithmic axis
_MOST_BARS = 10
_MOST_MARKS = 600
_WHEN = {"high": "when high", "low": "when low", "both": "either way", "none": ""}


def _named(result: Findings, spec: str | None) -> str:
    name = next(iter(result.problem.specs)) if spec is None else spec
    require_choice("spec", name, result.problem.specs)
    return name


def _few(count: int) -> slice:
    return slice(None, None, -(-count // _MOST_MARKS) or 1)


@figure
def risk(axes: Axes, result: Findings) -> None:
    """How believable each value of the risk is, beside brute force where that is valid."""
    laws = {"This model": result.risk}
    count = result.estimate.count(result.problem.specs)
    if count and result.risk is result.estimate.modelled_risk:
        laws["Brute force"] = count.risk
    spans = np.array([law.ppf([0.004, 0.99]) for law in laws.values()])
    low, high = max(spans.min(), 1e-4 * result.risk.median()), spans.max()
    log = high > _DECADES * min(law.ppf(0.1) for law in laws.values())
    margin = (high - low) / 12
    low, high = (
        (low / 1.5, min(high * 1.5, 1)) if log else (max(low - margin, 0), min(high + margin, 1))
    )
    spaced = np.geomspace if log else np.linspace
    for (name, law), (start, end) in zip(laws.items(), spans, strict=True):
        own = name == "This model"
        edges = spaced(max(start - (end - start) / 8, low), min(end + (end - start) / 4, high), 70)
        x, height = (edges[1:] + edges[:-1]) / 2, np.diff(law.cdf(edges))
        height /= height.max()
        axes.plot(x, height, color=BLUE if own else GREY, ls="-" if own else "--", label=name)
        if own:
            inside = np.clip(x, *law.bounds)
            under = np.interp(inside, x, height)
            axes.fill_between(inside, under, color=SKY, alpha=0.5, lw=0, label="90% interval")
    if result.max_risk and low < result.max_risk < high:
        axes.axvline(result.max_risk, color=RED, label="Most allowed")
    share_axis(axes.xaxis, low, high, log=log)
    axes.set(xlabel="Risk (share of parts out of spec)", ylabel="Belief", yticks=[], ylim=(0, 1.05))
    legend(axes)


@figure
def response(axes: Axes, result: Findings, spec: str | None = None) -> None:
    """A response's predicted distribution in production, against its limits."""
    name = _named(result, spec)
    limits, own_risk = result.problem.specs[name], result.spec_risks[name].mean()
    if (found := pictures.response_shares(result.estimate, name)) is None:
        axes.text(0.5, 0.5, "It has no plain limit to draw.", ha="center", transform=axes.transAxes)
        return
    edges, shares = found
    low, high = np.clip(limits.bounds, edges[0], edges[-1])
    x = np.sort(np.append(edges, [low, high]))
    heights = shares[np.clip(np.searchsorted(edges, x[:-1], side="right") - 1, 0, len(shares) - 1)]
    fails = (x[:-1] < low) | (x[:-1] >= high)
    axes.stairs(heights * ~fails, x, fill=True, color=SKY, label="In spec")
    axes.stairs(heights * fails, x, fill=True, color=ORANGE, label="Out of spec")
    for index, limit in enumerate(limits.limits):
        axes.axvline(limit, color=RED, label="_" if index else "Limit")
    log = own_risk < 0.002
    floor = max(own_risk / 300, 1e-13) if log else 0
    share_axis(axes.yaxis, floor, shares.max() * (3 if log else 1.05), log=log)
    axes.set(xlabel=label(name, limits.unit), ylabel="Share of parts in each bar")
    legend(axes)


@figure
def history(axes: Axes, result: Findings) -> None:
    """The interval against the number of runs."""
    steps = [(step.runs, step.mean, step.low, step.high) for step in result.history]
    if len(steps) < 2:
        estimate = result.estimate
        laws = {n: estimate.with_first_runs(n) for n in pictures.run_counts(estimate)}
        laws[result.n_runs] = result.risk
        steps = [(n, law.mean(), *law.bounds) for n, law in laws.items()]
    runs, mean, low, high = np.array(steps).T
    axes.fill_between(runs, low, high, color=SKY, alpha=0.5, lw=0, label="90% interval")
    axes.errorbar(runs[-1], low[-1], [[0], [high[-1] - low[-1]]], color=SKY, capsize=3)
    axes.plot(runs, mean, color=BLUE, marker="o", ms=3 if len(runs) < 60 else 0, label="Mean")
    top = max(high.max(), mean.max())
    log = top > _DECADES * high[-1]
    floor = (
        max(min(low.min(), mean.min()), high[-1] / 100) / 1.5
        if log
        else max(2 * low.min() - top, 0)
    )
    share_axis(axes.yaxis, floor, min(top * 1.5 if log else top + (top - floor) / 15, 1), log=log)
    axes.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    axes.set(xlabel="Runs", ylabel="Risk")
    legend(axes)


@figure
def influences(axes: Axes, result: Findings, spec: str | None = None) -> None:
    """Each factor's share in the failures of one spec, or of any."""
    ranked = result.influences(spec)[:_MOST_BARS]
    ranked = ranked[: max(3, sum(i.share.value >= 0.002 for i in ranked))]
    value, low, high = np.array([list(vars(i.share).values()) for i in ranked]).T
    places = np.arange(len(ranked))
    axes.barh(places, value, 0.6, color=SKY, xerr=[value - low, high - value], ecolor=BLUE)
    for place, found in enumerate(ranked):
        when = _WHEN.get(found.direction, label(f"when {found.direction}"))
        words = f"{found.share.value:.0%} {when}"
        axes.annotate(words, (found.share.high, place), (6, -3), textcoords="offset points")
    axes.set_yticks(places, [label(found.factor) for found in ranked])
    share_axis(axes.xaxis, 0, 1.5 * high.max() or 1, log=False)
    axes.set_xticks([tick for tick in axes.get_xticks() if tick <= min(1.5 * high.max() or 1, 1)])
    axes.set(xlabel="Share in failure", ylim=(max(len(ranked), 4) - 0.5, -0.5))


@figure
def failure_map(axes: Axes, result: Findings) -> None:
    """Where parts fail, over the two factors that matter most, with the runs."""
    problem, runs = result.problem, result.estimate.runs
    names = [found.factor for found in result.influences()[:2]]
    median = problem.point(problem.space.values(np.zeros((1, problem.space.size)))[0])
    through = result.corners[0].point if result.corners else median
    grids, chance = pictures.failure_slice(result.estimate, names, through)
    missed = result.estimate.missed
    places: list[Array] = [
        result.estimate.lens.whole(runs.x)[:, problem.space.places[name]] for name in names
    ]
    axes.set(xlabel=label(names[0], problem.units[names[0]]), xlim=grids[0][[0, -1]])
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
        axes.set(ylabel=label(names[1], problem.units[names[1]]), ylim=grids[1][[0, -1]])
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
        if words := getattr(problem.marginal(name), "words", ()):
            axis.set_ticks(range(len(words)), [label(word) for word in words])
    if len(runs):
        legend(axes)


@figure
def validation(axes: Axes, result: Findings, spec: str | None = None) -> None:
    """Each run's response, as predicted by a model that has not seen the run."""
    name = spec if spec in result.problem.responses else _named(result, spec)
    model, title = result.estimate.values_of(name), label(name, result.problem.units[name])
    check = model.validation if model else None
    axes.set(xlabel=f"Simulated {title}", ylabel=f"Predicted {title}")
    if check is None:
        axes.text(0.5, 0.5, "There is no model to check.", ha="center", transform=axes.transAxes)
        return
    few = _few(len(check.rank))
    observed, held = check.observed[few], np.abs(check.rank[few] - 0.5) <= 0.45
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
    legend(axes)
