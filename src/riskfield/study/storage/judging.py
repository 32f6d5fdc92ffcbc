"""From outcomes to trials, and from trials to the runs that are modelled."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from riskfield.core.arrays import Array
from riskfield.core.errors import InputError, suggestion
from riskfield.core.trial import Trial
from riskfield.fitting.runs import Origins, Points, Reported, Runs, is_remote
from riskfield.problem.problem import Problem
from riskfield.problem.rules import FINISHES
from riskfield.problem.spec import Spec
from riskfield.simulators.outcome import Outcome, lookup
from riskfield.thresholds.risk import MOST_FACTORS_WITHOUT_REGRESSION

_CENTRAL = 0.5  # in σ: one random part in 100,000 has a dozen factors this near their medians


def ended(trial: Trial, outcome: Outcome) -> Trial:
    return replace(
        trial,
        status="failed" if outcome.reason else "done",
        responses=outcome.responses,
        reason=outcome.reason,
        seconds=outcome.seconds,
        prints=outcome.prints,
        lacks=outcome.lacks,
        arrays={},
        measures={},
        notices=outcome.notices,
    )


def unmade(trial: Trial) -> Trial:
    """A copy of the trial as it was when asked for, with no result."""
    return Trial(trial.id, trial.point, trial.purpose, rule=trial.rule, draw=trial.draw)


def lacks(trial: Trial, name: str) -> bool:
    """Whether the run ended well without this response."""
    return lookup(trial.responses, name) is None and (name in trial.lacks or "*" in trial.lacks)


def is_bad_part(problem: Problem, trial: Trial) -> bool:
    """Whether a run that crashed or lacks a response counts as a part that misses its specs.

    It does if the study says so, by `crashes = "fail"` or by `missing = "fail"` for each response
    that the run lacks.
    """
    if problem.crashes == "fail" and trial.responses.get(FINISHES) == 0:
        return True
    absent = [name for name in problem.responses if lookup(trial.responses, name) is None]
    explained = (lacks(trial, n) and problem.responses[n].missing == "fail" for n in absent)
    return bool(absent) and all(explained)


def refuse_unknown_names(problem: Problem, trial: Trial) -> None:
    """Refuse a formula that uses a name which is no input, and which this run did not give."""
    known = [*trial.responses, *trial.arrays, *problem.factors]
    gave_some = trial.arrays or trial.responses.keys() - {FINISHES}
    for name in problem.outputs.keys() - problem.specs.keys():
        if lacks(trial, name) and gave_some and problem.outputs[name].missing is None:
            raise InputError(
                f"{problem.place_of(name)}: {name!r} is no factor, condition or formula, and the "
                f"simulator did not give it. {suggestion(name, known)}"
            )


def _placed(problem: Problem, trials: Sequence[Trial]) -> tuple[Points, Array]:
    names = problem.conditions.settings(0)
    settings = {name: [trial.point.get(name) for trial in trials] for name in names}
    cases, coordinates = problem.conditions.placed(settings, len(trials))
    draws = tuple(trial.draw for trial in trials)
    return Points(problem.rows(trial.point for trial in trials), cases, draws), coordinates


def points_of(problem: Problem, trials: Sequence[Trial]) -> Points:
    return _placed(problem, trials)[0]


def origins_of(problem: Problem, points: Points, purposes: Sequence[str]) -> Origins:
    """Masks of the runs that the user brought, that are random parts, audit runs, and remote runs.

    `purposes` says why each run was made, such as `explore`, `audit` or `told`.
    """
    space, audited = problem.simulated, np.isin(purposes, ["audit"])
    random = brought = ~np.isin(purposes, ["explore", "refine", "audit", "check"])
    if space.size > (few := MOST_FACTORS_WITHOUT_REGRESSION):
        is_central = np.abs(space.first(few).scores(points.x[:, :few])).max(axis=1) < _CENTRAL
        random = (brought | np.isin(purposes, ["explore"])) & (~is_central | space.discrete.any())
    remote = audited.copy()
    remote[audited] = is_remote(space, points.x[audited])
    if len(problem.conditions) > 1:  # a fit needs none of the many runs that audit each of them
        remote |= np.array([d.get("rung") == 0 or "ray" in d for d in points.drawn], bool)
    return Origins(brought, random, audited, remote)


def responses_of(problem: Problem, ended: Sequence[Trial]) -> Array:
    """The trials' responses as numbers, a row for each trial. A value that a run lacks is NaN."""
    specs = problem.responses.items()
    rows = [[spec.judged(lookup(trial.responses, name)) for name, spec in specs] for trial in ended]
    return np.reshape(rows, (len(ended), len(specs)))


def nearest_to_failing(problem: Problem, trials: Sequence[Trial]) -> list[Trial]:
    """The trials, sorted so that those with a response nearest to a spec's limit come first.

    Distances are in each response's standard deviations. For a response with no limit, the values
    furthest from its median count as nearest.
    """
    margins = np.full(len(trials), np.inf)
    for name, y in zip(problem.responses, responses_of(problem, trials).T, strict=True):
        if len(known := y[np.isfinite(y)]) and known.std():
            limits = problem.specs.get(name, problem.responses[name]).limits
            gaps = [np.abs(y - end) for end in limits] or [-np.abs(y - np.median(known))]
            margins = np.fmin(margins, np.min(gaps, axis=0) / known.std())
    return [trials[row] for row in np.argsort(margins, kind="stable")]


def runs_of(problem: Problem, trials: Sequence[Trial]) -> Runs:
    """The finished trials as arrays, to fit surrogates to.

    A run is still used if it lacks only a response that no spec needs.
    """
    over = [trial for trial in trials if trial.finished]
    given = {
        name: _given(over, name, spec, takes_all(problem, name), bool(problem.netlist))
        for name, spec in problem.responses.items()
    }
    crashed = np.array([trial.status == "failed" for trial in over], dtype=bool)
    if FINISHES in given and problem.crashes == "fail":  # such a run is then a result
        crashed &= given[FINISHES].low != 0
    points, settings = _placed(problem, over)
    origins = origins_of(problem, points, [trial.purpose for trial in over])
    return Runs.judged(points, settings, given, origins, crashed, problem.responses)


def takes_all(problem: Problem, name: str) -> bool:
    """Whether a run's lowest and highest value of this response both count."""
    if name in problem.measures:
        return len(problem.measures[name]) > 1
    return name in problem.responses and problem.responses[name].take == "all"


def _given(
    trials: Sequence[Trial], name: str, spec: Spec, takes_all: bool, is_netlist: bool
) -> Reported:
    last = np.array([spec.judged(lookup(trial.responses, name)) for trial in trials])
    lacking = np.array([lacks(trial, name) for trial in trials], dtype=bool)
    prints = [lookup(trial.prints, name) for trial in trials]
    elements = [trial.elements.get(name) for trial in trials]
    if all(array is None for array in elements):
        elements = []
    if not takes_all or all(not summary or summary[0] <= 1 for summary in prints):
        return Reported(last, last, lacking, elements)
    low, high = np.full((2, len(trials)), np.nan)
    passes = _fewest_values(trials, name, is_netlist)
    for row, (trial, summary) in enumerate(zip(trials, prints, strict=True)):
        if summary and summary[1:] and summary[0] >= passes[row]:
            values = [spec.judged(value) for value in summary[1:]]
            low[row], high[row] = np.min(values), np.max(values)
        elif summary:
            lacking[row] = True
        elif trial.purpose == "told":  # the user's own worst case; an older run has only its last
            low[row] = high[row] = last[row]
    return Reported(low, high, lacking, elements)


def _fewest_values(trials: Sequence[Trial], name: str, is_netlist: bool) -> list[int]:
    """For each run, how many values of the response `name` it must have printed to be complete.

    That is the largest count of any run, if most runs have it, since a script may just print
    nothing for a pass of its loop that fails. Otherwise it is 0. It is also 0 for an array, which
    may have any length, and for a netlist's run in store format 4 or later, whose failed passes are
    marked as such.
    """
    counts = {}
    for row, trial in enumerate(trials):
        facts = lookup(trial.arrays, name) or {"repeated": True}
        is_marked = is_netlist and "size" in facts
        if (summary := lookup(trial.prints, name)) and facts["repeated"] and not is_marked:
            counts[row] = summary[0]
    most = max(counts.values(), default=0)
    is_fixed = 2 * list(counts.values()).count(most) > len(counts)
    return [most if is_fixed and row in counts else 0 for row in range(len(trials))]
