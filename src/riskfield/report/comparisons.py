"""A result beside its earlier revision and its cheap model, as sentences and tables."""

from riskfield.core.errors import counted
from riskfield.core.grid import Grid
from riskfield.core.wording import digits_for, percent, risk_words, with_unit
from riskfield.results.findings import Findings
from riskfield.results.record import Step


def _risk(step: Step) -> str:
    return risk_words(step.mean, step.low, step.high)


def sentences(result: Findings) -> list[str]:
    """What stands under the answer."""
    lines = []
    if result.has_risk and result.earlier_risks and (before := result.earlier_risks[-1]):
        lines.append(
            f"Before the change it was {_risk(before)}, from {counted(before.runs, 'run')}."
        )
    if cheap := result.cheap:
        cost = f", each at {cheap.cost:.2g} of a true run's cost" if cheap.cost else ""
        alone = f" Alone it would have claimed {_risk(cheap.risk)}." if cheap.risk else ""
        lines.append(f"The cheap model made {counted(result.cheap_runs, 'run')}{cost}.{alone}")
    return lines


def grids(result: Findings) -> list[Grid]:
    return [_responses(result), _shares(result), _differences(result)]


def _responses(result: Findings) -> Grid:
    rows = []
    for own in result.earlier.responses if result.earlier else ():
        unit, digits = result.problem.units[own.response], digits_for(own.mean, own.std)
        means = (with_unit(mean, unit, digits) for mean in (own.mean_before, own.mean))
        rows.append(
            [own.response, *means, *(with_unit(s, unit, 3) for s in (own.std_before, own.std))]
        )
    header = ["Response", "Mean before", "Mean now", "Deviation before", "Deviation now"]
    return Grid("Beside the last revision", header, rows)


def _shares(result: Findings) -> Grid:
    moved = result.earlier.shares if result.earlier else ()
    rows = [[own.factor, f"{own.before:.0%}", f"{own.after:.0%}"] for own in moved]
    return Grid("Shares in failure that moved", ["Factor", "Before", "Now"], rows)


def _differences(result: Findings) -> Grid:
    rows = []
    for own in result.cheap.responses if result.cheap else ():
        size = with_unit(abs(own.offset), result.problem.units[own.response], 3)
        is_small = abs(own.offset) < abs(own.true_mean)
        share = f" ({percent(abs(own.offset / own.true_mean), 2)})" if is_small else ""
        reads = f"{size}{share} {'low' if own.offset < 0 else 'high'}"
        rows.append([own.response, f"{own.pairs:,}", reads, f"{own.scatter:.2f}"])
    note = "Scatter is what a rising line through the pairs leaves, divided by their spread."
    return Grid(
        "The cheap model beside the true one",
        ["Response", "Pairs of runs", "It reads", "Scatter"],
        rows,
        note,
    )
