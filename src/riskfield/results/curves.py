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
_MOST_RUNS, _FEWEST_RUNS, _MOST_POINTS, _LEVELS = 60, 5, 1500, 240
_RIDGE = 1e-3
_NINETY_NINE = 2.576  # standard deviations to each side


@dataclass(frozen=True)
class Curve:
    """A quantity along an axis x (m,), in the nominal part, over production, and in the worst run.

    The first two come from a plane in the factors, fitted at each place on the axis.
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


def _ranked(estimate: Estimate, spec: str) -> tuple[list[int], Measure] | None:
    """The runs that give a spec's first measure, the worst first, and that measure."""
    problem, runs = estimate.problem, estimate.runs
    if not (names := [n for n in problem.responses_behind(spec) if n in problem.measures]):
        return None
    own, measures = runs.reported[names[0]], problem.measures[names[0]]
    low, high = problem.responses[names[0]].bounds
    is_known = np.isfinite(own.low) & ~runs.origins.remote & (runs.points.cases >= 0)
    if not len(rows := np.flatnonzero(is_known)):
        return None
    if np.isinf([low, high]).all():
        is_low = measures[0].formula.text.startswith("min(")
    else:
        is_low = (own.low[rows] - low).min() < (high - own.high[rows]).min()
    order = np.argsort(own.low[rows] if is_low else -own.high[rows], kind="stable")
    return rows[order].tolist(), measures[0 if is_low else -1]


def worst_run(estimate: Estimate, trials: Sequence[Trial], spec: str) -> Trial | None:
    """Of the estimate's runs, the one that is worst for a spec on an array.

    One that has no value is the worst, if that makes it a failing part.
    """
    if (ranked := _ranked(estimate, spec)) is None:
        return None
    for name in estimate.problem.responses_behind(spec):
        lacking = np.flatnonzero(estimate.runs.reported[name].lacking)
        if len(lacking) and estimate.problem.responses[name].missing == "fail":
            return trials[lacking[0]]
    return trials[ranked[0][0]]


def worst_places(estimate: Estimate, trials: Sequence[Trial]) -> dict[str, str]:
    """For each spec on an array, the commonest worst place in the runs nearest to failing.

    `trials` are the estimate's runs.
    """
    found, constants = {}, estimate.problem.conditions.constants
    for spec in estimate.problem.specs:
        if ranked := _ranked(estimate, spec):
            rows, measure = ranked
            worst = (trials[row] for row in rows[: 1 + int(_WORST_SHARE * len(rows))])
            places = (t.measures[measure.key({**constants, **t.point})][1] for t in worst)
            found[spec] = Counter(places).most_common(1)[0][0]
    return {spec: place for spec, place in found.items() if place}


def curve_of(
    estimate: Estimate,
    trials: Sequence[Trial],
    spec: str,
    arrays: Callable[[Trial], Mapping[str, Vector]],
) -> Curve | None:
    """None unless the spec rests on a curve that enough runs have kept."""
    problem, runs = estimate.problem, estimate.runs
    rules = list(stated_rules(spec, problem.specs[spec], problem.formulas))
    names = [name for rule in rules for name in rule.inputs]
    rows = [
        row
        for row in (_ranked(estimate, spec) or [[]])[0]
        if any((own := trials[row].arrays.get(n)) and own["span"] and own["kept"] for n in names)
    ]
    if len(rows) < _FEWEST_RUNS:
        return None
    medians = problem.point(problem.space.values(np.zeros((1, problem.space.size)))[0])

    def inputs(row: int) -> dict[str, Any]:
        own = trials[row]
        given = {**problem.conditions.constants, **medians, **own.responses, **own.point}
        return {n: v for n, v in given.items() if n in names} | dict(arrays(own))

    with suppress(InputError, KeyError):  # some run lacks an array, or has one of another length
        name, drawn = _subject(problem, spec, names, worst_inputs := inputs(rows[0]))
        worst = problem.formulas.work_out(drawn, worst_inputs)
        kept = thinned(worst.values)
        x, heights = worst.places[worst.axis][kept], worst.values[kept]
        central = sorted(rows, key=lambda row: (runs.origins.audited[row], row))[:_MOST_RUNS]
        curves = [problem.formulas.work_out(drawn, inputs(row)) for row in central]
        nominal, band = _spread(estimate, central, rows[0], np.array([_on(x, c) for c in curves]))
        low, high = min(band.min(), heights.min()), max(band.max(), heights.max())
        levels = np.linspace(low - (high - low) / 4, high + (high - low) / 4, _LEVELS)
        few = {
            n: own.taken(kept) if isinstance(own, Vector) and len(own) == len(worst) else own
            for n, own in worst_inputs.items()
        }
        mask = _mask(problem, rules, few, name, worst.taken(kept), levels)
        return Curve(name, worst.axis, x, nominal, band, heights, trials[rows[0]].id, levels, mask)
    return None


def _subject(
    problem: Problem, spec: str, names: Sequence[str], inputs: Mapping[str, Any]
) -> tuple[str, Formula]:
    """What to draw: the one signal under a mask that changes along it, or the spec's curve."""
    curves = {n: own for n in names if isinstance(own := inputs.get(n), Vector) and own.axis}
    signals = [n for n, own in curves.items() if not np.array_equal(own, own.places[own.axis])]
    first = (signals or list(curves))[0]
    is_real = np.isrealobj(curves[first].values)
    is_masked = len(signals) == 1 < len(curves) and is_real
    own = problem.formulas.work_out(Formula.of_name(spec), inputs)
    if isinstance(own, Vector) and own.axis and not is_masked:
        return spec, Formula.of_name(spec)
    if is_real:
        return first, Formula.of_name(first)
    return f"db({first})", Formula.parse(f"db(`{first}`)")


def thinned(y: Array) -> Indices:
    """Few enough points to draw, with the lowest and the highest of each stretch."""
    if len(y) <= _MOST_POINTS:
        return np.arange(len(y))
    stretches = np.array_split(np.arange(len(y)), _MOST_POINTS // 2)
    return np.unique([own[[y[own].argmin(), y[own].argmax()]] for own in stretches])


def _on(x: Array, curve: Vector) -> Array:
    order = np.argsort(own := curve.places[curve.axis], kind="stable")
    return np.interp(x, own[order], np.nan_to_num(curve.values[order], posinf=0, neginf=0))


def _spread(estimate: Estimate, rows: list[int], worst: int, y: Array) -> tuple[Array, Array]:
    """The nominal curve and the band, at the worst run's settings, from curves y (runs, m)."""
    runs, size = estimate.runs, estimate.problem.simulated.size
    u = np.clip(estimate.problem.simulated.normal(runs.x[rows]), -8, 8)
    terms = np.hstack([u, runs.run_settings[rows] - runs.run_settings[worst]])
    weights = np.exp(-(u**2).mean(axis=1) / 2)  # far runs would bend the plane
    centre, mean = (np.average(own, axis=0, weights=weights) for own in (terms, y))
    a, b = (np.sqrt(weights)[:, None] * own for own in (terms - centre, y - mean))
    slopes = a.T @ np.linalg.solve(a @ a.T + _RIDGE * np.eye(len(a)), b)
    nominal, left = mean - centre @ slopes, ((b - a @ slopes) ** 2).sum(axis=0) / weights.sum()
    variance = (slopes[:size] ** 2).sum(axis=0) + left
    if 2 * terms.shape[1] > len(rows):  # a plane through so few runs would shrink the spread
        nominal, variance = mean, (b**2).sum(axis=0) / weights.sum()
    return nominal, nominal + _NINETY_NINE * np.sqrt(variance) * np.array([[-1], [1]])


def _mask(
    problem: Problem,
    rules: Sequence[Rule],
    inputs: Mapping[str, Any],
    name: str,
    curve: Vector,
    levels: Array,
) -> Mask | None:
    """Where a level line would miss the spec. None if the spec is not on each of its points."""
    rows = []
    for level in levels:
        line = {**inputs, name: 0 * curve + level}
        values = [problem.formulas.work_out(r.formula, line, margin=r.margin) for r in rules]
        if any(not isinstance(own, Vector) or len(own) != len(curve) for own in values):
            return None
        pairs = zip(values, rules, strict=True)
        rows.append(np.any([(v.values < r.low) | (v.values > r.high) for v, r in pairs], axis=0))
    return np.array(rows)
