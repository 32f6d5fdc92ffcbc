"""The runs behind a result, as tables for the page."""

from dataclasses import replace
from typing import Any

import numpy as np

from riskfield.core.errors import counted
from riskfield.core.grid import Grid
from riskfield.core.trial import Trial
from riskfield.core.wording import with_unit
from riskfield.report import details
from riskfield.report.grids import factor_value, riskiest
from riskfield.report.sketches import Detail
from riskfield.results.findings import Findings

_MOST_RUNS = 1000
_MOST_FACTORS, _MOST_IN_DETAIL = 12, 30
_MOST_RESPONSES = 8
_LONGEST_REASON = 300


def _finished(result: Findings) -> list[Trial]:
    return [trial for trial in result.trials if trial.finished]


def _reason(trials: list[Trial], index: int) -> str:
    reason = trials[index].reason if trials else "the table has no result for it"
    return (reason or "a response is missing")[:_LONGEST_REASON]


def failures(result: Findings) -> Grid:
    """Each reason for which a run failed, with the runs that failed for it."""
    trials = _finished(result)
    ids: dict[str, list[str]] = {}
    for index in np.flatnonzero(result.estimate.runs.failed).tolist():
        ids.setdefault(_reason(trials, index), []).append(
            str(trials[index].id if trials else index + 1)
        )
    rows = [
        [reason, f"{len(runs):,}", ", ".join(runs[:_MOST_FACTORS])] for reason, runs in ids.items()
    ]
    title = counted(result.failed_runs, "failed run")
    return Grid(title, ["Reason", "Runs", "The first of them"], rows).first(_MOST_FACTORS)


def every_run(result: Findings) -> Grid:
    """A table with a row for each run. Of over 1,000 it keeps the failed ones, then the first."""
    problem = result.problem
    runs = result.estimate.runs
    trials = _finished(result)
    simulated = {*problem.simulated.names}
    ranked = [
        influence.factor for influence in result.influences() if influence.factor in simulated
    ]
    factors = [name for name in problem.factors if name in ranked[:_MOST_FACTORS]]
    chief = [*dict.fromkeys([*ranked, *problem.simulated.names])][:_MOST_IN_DETAIL]
    judged = dict.fromkeys([*riskiest(result, _MOST_RESPONSES), *runs.reported])
    responses = [name for name in judged if name in runs.reported][:_MOST_RESPONSES]
    settings = (
        [*problem.conditions.names, *problem.variables] if trials else problem.conditions.names
    )
    worst = {name: runs.reported[name].worst(problem.responses[name]) for name in responses}

    def response(name: str, index: int) -> str:
        value = worst[name][index]
        spec = problem.responses[name]
        if np.isnan(value):
            return ""
        if spec.equals is not None:
            return str(spec) if value else f"not {spec}"
        return with_unit(value, spec.unit)

    def point_of(index: int) -> dict[str, Any]:
        case = int(runs.points.cases[index])
        if trials:
            return trials[index].point
        return problem.point(runs.x[index], case if case >= 0 else None)

    def detail(index: int) -> Detail:
        point, trial = point_of(index), trials[index] if trials else None
        inputs = {name: with_unit(point.get(name, ""), problem.units[name]) for name in settings}
        inputs |= {name: factor_value(problem, name, point[name]) for name in chief}
        run, more = trial.id if trial else index + 1, len(simulated) - len(chief)
        return details.of_run(result, run, trial.rule if trial else "", inputs, more)

    def row(index: int) -> list[str]:
        point = point_of(index)
        outcome = "out of spec" if result.has_risk and result.estimate.tally.missed[index] else ""
        return [
            str(trials[index].id if trials else index + 1),
            trials[index].purpose if trials else "",
            *(response(name, index) for name in responses),
            f"failed: {_reason(trials, index)}" if runs.failed[index] else outcome,
            *(with_unit(point.get(name, ""), problem.units[name]) for name in settings),
            *(factor_value(problem, name, point[name]) for name in factors),
        ]

    kept = np.sort(np.argsort(~runs.failed, kind="stable")[:_MOST_RUNS]).tolist()
    header = ["Run", "Purpose", *responses, "Outcome", *settings, *factors]
    grid = Grid(f"The {counted(len(runs), 'run')}", header, [*map(row, kept)]).without_blanks()
    grid = replace(grid, details={(row, "Run"): detail(index) for row, index in enumerate(kept)})
    if (len(kept), len(factors), len(responses)) == (len(runs), len(simulated), len(runs.reported)):
        return grid
    whole = "`riskfield export` writes" if trials else "The table has"
    return replace(
        grid,
        note=f"These are {counted(len(kept), 'run')}, with the {counted(len(factors), 'factor')} "
        f"and {counted(len(responses), 'response')} that matter most. {whole} everything.",
    )
