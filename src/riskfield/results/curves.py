"""What arrays show of a spec: where it is missed, and the history or spectrum that it rests on."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from riskfield.core.arrays import Array, Indices, Mask
from riskfield.core.errors import InputError
from riskfield.core.trial import Trial
from riskfield.core.vector import Vector
from riskfield.problem.formulas.formula import Formula
from riskfield.problem.measures import Measure
from riskfield.problem.problem import Problem
from riskfield.problem.rules import Rule, stated_rules
from riskfield.risk.estimate import Estimate

_WORST_SHARE = 0.25  # of the runs
_FEWEST_RUNS, _MOST_RUNS = 5, 60  # behind a curve's band
_MOST_POINTS = 1500  # of a drawn curve
_LEVELS = 240  # heights at which a mask is worked out
_RIDGE = 1e-3
_IDLE = 0.1  # the deviation along a principal axis of correlated factors
_SPARE_RUNS = 3  # beyond the unknowns of a plane
_NINETY_NINE = 2.576  # standard deviations to each side


@dataclass(frozen=True)
class Curve:
    """A waveform or spectrum to draw: in the nominal part, over all parts, and in the worst run.

    `x` holds its m positions on an axis such as time. `nominal` and `band` come from a linear
    regression on the factors, fitted at each position. `mask` shows where the curve would miss its
    spec, at each of k heights `levels`.
    """

    name: str
    axis: str
    x: Array
    nominal: Array
    band: Array  # (2, m): 99% of parts lie between these
    worst: Array
    worst_run: int
    levels: Array  # (k,)
    mask: Mask | None  # (k, m): whether that level misses the spec at that place
    runs: Mapping[int, Array]  # some runs' own curves, by their ids


def _ranked(estimate: Estimate, spec: str) -> tuple[list[int], Measure] | None:
    """The indices of the runs, the worst for a spec first, and the measure that ranks them.

    A measure is a formula that reduces a run's arrays to one number, such as `max(stress)`. The
    first that the spec uses is taken. Returns None if the spec uses none, or no run has a value for
    it.
    """
    problem, runs = estimate.problem, estimate.runs
    if not (names := [n for n in problem.responses_behind(spec) if n in problem.measures]):
        return None
    reported = runs.reported[names[0]]
    measures = problem.measures[names[0]]
    low, high = problem.responses[names[0]].bounds
    is_known = np.isfinite(reported.low) & ~runs.origins.remote & (runs.points.cases >= 0)
    if not len(rows := np.flatnonzero(is_known)):
        return None
    if np.isinf([low, high]).all():
        is_low = measures[0].formula.text.startswith("min(")
    else:
        is_low = (reported.low[rows] - low).min() < (high - reported.high[rows]).min()
    order = np.argsort(reported.low[rows] if is_low else -reported.high[rows], kind="stable")
    return rows[order].tolist(), measures[0 if is_low else -1]


def worst_run(estimate: Estimate, trials: Sequence[Trial], spec: str) -> Trial | None:
    """The run among `trials` that is worst for a spec on an array, such as a waveform, or None.

    `trials` are the estimate's runs. A run that gave no value is the worst, if the study counts
    such a part as failing.
    """
    if (ranked := _ranked(estimate, spec)) is None:
        return None
    for name in estimate.problem.responses_behind(spec):
        lacking = np.flatnonzero(estimate.runs.reported[name].lacking)
        if len(lacking) and estimate.problem.responses[name].missing == "fail":
            return trials[lacking[0]]
    return trials[ranked[0][0]]


def worst_places(estimate: Estimate, trials: Sequence[Trial]) -> dict[str, str]:
    """For each spec on an array, where it is most often worst, such as at which time or node.

    `trials` are the estimate's runs. Only the quarter of them that are worst for the spec count.
    """
    commonest = {}
    constants = estimate.problem.conditions.constants
    for spec in estimate.problem.specs:
        if ranked := _ranked(estimate, spec):
            rows, measure = ranked
            worst = (trials[row] for row in rows[: 1 + int(_WORST_SHARE * len(rows))])
            places = (t.measures[measure.key({**constants, **t.point})][1] for t in worst)
            commonest[spec] = Counter(places).most_common(1)[0][0]
    return {spec: place for spec, place in commonest.items() if place}


def curve_of(
    estimate: Estimate,
    trials: Sequence[Trial],
    spec: str,
    arrays: Callable[[Trial], Mapping[str, Vector]],
) -> Curve | None:
    """The waveform or spectrum that a spec judges, to draw, or None if too few runs stored it.

    `trials` are the estimate's runs, and `arrays` gives a run's stored arrays by name.
    """
    problem, runs = estimate.problem, estimate.runs
    rules = list(stated_rules(spec, problem.specs[spec], problem.formulas))
    names = [name for rule in rules for name in rule.inputs]
    rows = [
        row
        for row in (_ranked(estimate, spec) or [[]])[0]
        if any(
            (array := trials[row].arrays.get(n)) and array["span"] and array["kept"] for n in names
        )
    ]
    if len(rows) < _FEWEST_RUNS:
        return None
    medians = problem.point(problem.space.median)

    def inputs(row: int) -> dict[str, Any]:
        trial = trials[row]
        given = {**problem.conditions.constants, **medians, **trial.responses, **trial.point}
        return {n: v for n, v in given.items() if n in names} | dict(arrays(trial))

    with suppress(InputError, KeyError):  # some run lacks an array, or has one of another length
        name, drawn = _subject(problem, spec, names, worst_inputs := inputs(rows[0]))
        worst = problem.formulas.work_out(drawn, worst_inputs)
        kept = thinned(worst.values)
        x, heights = worst.places[worst.axis][kept], worst.values[kept]
        central = sorted(rows, key=lambda row: (runs.origins.audited[row], row))[:_MOST_RUNS]
        curves = [problem.formulas.work_out(drawn, inputs(row)) for row in central]
        own = {trials[row].id: _on(x, curve) for row, curve in zip(central, curves, strict=True)}
        nominal, band = _spread(estimate, central, rows[0], np.array([*own.values()]))
        low, high = min(band.min(), heights.min()), max(band.max(), heights.max())
        levels = np.linspace(low - (high - low) / 4, high + (high - low) / 4, _LEVELS)
        few = {
            n: value.taken(kept)
            if isinstance(value, Vector) and len(value) == len(worst)
            else value
            for n, value in worst_inputs.items()
        }
        mask = _mask(problem, rules, few, name, worst.taken(kept), levels)
        own[worst_id := trials[rows[0]].id] = heights
        return Curve(name, worst.axis, x, nominal, band, heights, worst_id, levels, mask, own)
    return None


def _subject(
    problem: Problem, spec: str, names: Sequence[str], inputs: Mapping[str, Any]
) -> tuple[str, Formula]:
    """The label and formula of the curve to draw for a spec.

    If the spec holds one signal to a limit that varies along the axis, that is the signal.
    Otherwise it is the spec's own value if that is a curve, or else its first signal, in dB if
    complex. `names` are the names in the spec's formulas, and `inputs` their values in one run.
    """
    curves = {n: curve for n in names if isinstance(curve := inputs.get(n), Vector) and curve.axis}
    signals = [
        n for n, curve in curves.items() if not np.array_equal(curve, curve.places[curve.axis])
    ]
    first = (signals or list(curves))[0]
    is_real = np.isrealobj(curves[first].values)
    is_masked = len(signals) == 1 < len(curves) and is_real
    judged = problem.formulas.work_out(Formula.of_name(spec), inputs)
    if isinstance(judged, Vector) and judged.axis and not is_masked:
        return spec, Formula.of_name(spec)
    if is_real:
        return first, Formula.of_name(first)
    return f"db({first})", Formula.parse(f"db(`{first}`)")


def thinned(y: Array) -> Indices:
    """The indices of at most 1,500 of a curve's values y, for drawing it.

    A longer curve is cut into stretches, and each keeps its lowest and highest point.
    """
    if len(y) <= _MOST_POINTS:
        return np.arange(len(y))
    stretches = np.array_split(np.arange(len(y)), _MOST_POINTS // 2)
    return np.unique([rows[[y[rows].argmin(), y[rows].argmax()]] for rows in stretches])


def _on(x: Array, curve: Vector) -> Array:
    """The curve interpolated at the places x of its axis."""
    order = np.argsort(places := curve.places[curve.axis], kind="stable")
    return np.interp(x, places[order], np.nan_to_num(curve.values[order], posinf=0, neginf=0))


def _spread(estimate: Estimate, rows: list[int], worst: int, y: Array) -> tuple[Array, Array]:
    """The nominal part's curve (m,), and the band (2, m) that holds the curves of 99% of parts.

    y (runs, m) holds a curve of m points for each of the runs `rows`, and is fitted by ridge
    regression on the factors. The results are for the conditions and design of the run `worst`.
    """
    runs = estimate.runs
    space = estimate.problem.simulated
    u = np.clip(space.normal(runs.x[rows]), -8, 8)
    # Along the correlation's principal axes, each at its own scale, so that idle ones drop out.
    variances, axes = np.linalg.eigh(space.block)
    u[:, space.tied] = u[:, space.tied] @ axes
    scales = np.ones(space.size)
    scales[space.tied] = np.sqrt(np.minimum(variances, 1))
    terms = np.hstack([u * scales, runs.run_settings[rows] - runs.run_settings[worst]])
    weights = np.exp(-(u**2).mean(axis=1) / 2)  # far runs would bend the plane
    centre, mean = (np.average(table, axis=0, weights=weights) for table in (terms, y))
    a, b = (np.sqrt(weights)[:, None] * table for table in (terms - centre, y - mean))
    slopes = a.T @ np.linalg.solve(a @ a.T + _RIDGE * np.eye(len(a)), b)
    nominal = mean - centre @ slopes
    left = ((b - a @ slopes) ** 2).sum(axis=0) / weights.sum()
    variance = scales**2 @ slopes[: space.size] ** 2 + left
    unknowns = terms.shape[1] - np.sum(scales < _IDLE)
    if unknowns + _SPARE_RUNS > len(rows):  # a plane through so few runs would shrink the spread
        nominal, variance = mean, (b**2).sum(axis=0) / weights.sum()
    at_nominal = ~np.hstack([u, terms[:, space.size :]]).round(6).any(axis=1)
    nominal = y[at_nominal.argmax()] if at_nominal.any() else nominal
    return nominal, nominal + _NINETY_NINE * np.sqrt(variance) * np.array([[-1], [1]])


def _mask(
    problem: Problem,
    rules: Sequence[Rule],
    inputs: Mapping[str, Any],
    name: str,
    curve: Vector,
    levels: Array,
) -> Mask | None:
    """The region of a plot in which a curve would miss its spec, as booleans (levels, points).

    `curve` is the array `name` among a run's `inputs`. It is set to each height in `levels` in
    turn, and judged by `rules`, which are the spec's limits as formulas. Returns None if those do
    not judge each point of the curve.
    """
    rows = []
    for level in levels:
        line = {**inputs, name: 0 * curve + level}
        values = [problem.formulas.work_out(r.formula, line, margin=r.margin) for r in rules]
        if any(not isinstance(value, Vector) or len(value) != len(curve) for value in values):
            return None
        pairs = zip(values, rules, strict=True)
        rows.append(np.any([(v.values < r.low) | (v.values > r.high) for v, r in pairs], axis=0))
    return np.array(rows)
