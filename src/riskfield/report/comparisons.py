"""A result beside its earlier revision and its cheap model, as sentences and tables."""

from riskfield.core.errors import counted
from riskfield.core.grid import Grid
from riskfield.core.wording import digits_for, percent, risk_words, with_unit
from riskfield.results.findings import Findings
from riskfield.results.record import Step


def _risk(step: Step) -> str:
    return risk_words(step.mean, step.low, step.high)


def sentences(result: Findings) -> list[str]:
    """Sentences on the risk of the design's last revision, and on the cheap model's runs."""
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
    """The tables that compare a result with its last revision and its cheap model."""
    return [_responses(result), _shares(result), _differences(result)]


def _responses(result: Findings) -> Grid:
    rows = []
    for change in result.earlier.responses if result.earlier else ():
        unit = result.problem.units[change.response]
        digits = digits_for(change.mean, change.std)
        means = (with_unit(mean, unit, digits) for mean in (change.mean_before, change.mean))
        rows.append(
            [
                change.response,
                *means,
                *(with_unit(s, unit, 3) for s in (change.std_before, change.std)),
            ]
        )
    header = ["Response", "Mean before", "Mean now", "Std before", "Std now"]
    return Grid("Beside the last revision", header, rows)


def _shares(result: Findings) -> Grid:
    moved = result.earlier.shares if result.earlier else ()
    rows = [[change.factor, f"{change.before:.0%}", f"{change.after:.0%}"] for change in moved]
    return Grid("Shares in failure that moved", ["Factor", "Before", "Now"], rows)


def _differences(result: Findings) -> Grid:
    rows = []
    for difference in result.cheap.responses if result.cheap else ():
        size = with_unit(abs(difference.offset), result.problem.units[difference.response], 3)
        is_small = abs(difference.offset) < abs(difference.true_mean)
        share = (
            f" ({percent(abs(difference.offset / difference.true_mean), 2)})" if is_small else ""
        )
        reads = f"{size}{share} {'low' if difference.offset < 0 else 'high'}"
        rows.append(
            [difference.response, f"{difference.pairs:,}", reads, f"{difference.scatter:.2f}"]
        )
    note = (
        "Scatter is the share of the true values' spread that a rising straight line in the cheap "
        "values does not explain."
    )
    return Grid(
        "The cheap model beside the true one",
        ["Response", "Pairs of runs", "Cheap model reads", "Scatter"],
        rows,
        note,
    )
