"""What a click shows on the page: a spec's distribution at one condition, or one run."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from riskfield.core.arrays import Array
from riskfield.core.wording import number, with_unit
from riskfield.problem.outline import must_be
from riskfield.report import content
from riskfield.report.sketches import Detail, Sketch
from riskfield.results.findings import Findings
from riskfield.risk.quantiles import plain_sample

_POINTS = 33
_PARTS = 512
_REACH, _FURTHEST_LIMIT = 4, 12  # in standard deviations
_SMOOTHING = 0.3  # of the standard deviation, by Silverman's rule for so many parts
_WAVEFORM_POINTS = 120
_LOG_SPAN = 1000


def of_cells(result: Findings, name: str, cases: list[int]) -> Iterator[Detail]:
    """The distribution of a spec's response at each of these cases, with its limits."""
    spec, moments = result.problem.specs[name], result.by_case.moments[name]
    assert moments
    production = None if name in result.estimate.far else result.production(name)
    u = plain_sample(production.estimate, _PARTS).u if production else np.zeros(0)
    for case in cases:
        nominal, std = float(moments.nominal[case]), float(moments.std[case])
        risk = result.by_case.spec_risks[name][case]
        lines = [f"It must be {must_be(spec)}. Its risk here is {content.figure(risk)}."]
        title = f"{name} at {result.problem.conditions.labels[case]}"
        if not (np.isfinite(nominal) and std > 0):
            yield Detail(title, lines, [])
            continue
        x = nominal + std * np.linspace(-_REACH, _REACH, _POINTS)
        if production:
            curve = _density(x, replace(production, case=case).at(u), _SMOOTHING * std)
        else:
            curve = _density(x, np.array([nominal]), std)
        near = [limit for limit in spec.limits if abs(limit - nominal) < _FURTHEST_LIMIT * std]
        span = min([x[0], *near]) - std / 2, max([x[-1], *near]) + std / 2
        caption = "The model's distribution, smoothed." if production else "A normal distribution."
        caption += " An upright line is a limit." if near else " No limit is in view."
        ends = with_unit(span[0], spec.unit, 4), with_unit(span[1], spec.unit, 4)
        yield Detail(title, lines, [Sketch.of([(x, curve)], near, span, ends, caption)])


def _density(x: Array, values: Array, width: float) -> Array:
    return np.nansum(np.exp(-(((x[:, None] - values) / width) ** 2) / 2), axis=1)


def of_run(result: Findings, run: int, rule: str, inputs: dict[str, str], more: int) -> Detail:
    """One run: its `rule`, its `inputs` as text but for so many `more`, and any waveform."""
    lines = [f"The rule that asked for it: {rule}."] if rule else []
    lines.append(", ".join(f"{name} = {text}" for name, text in inputs.items()))
    lines[-1] += f", and {more:,} weaker factors." if more else "."
    for curve in (curve for curve in result.curves.values() if run in curve.runs):
        is_log = curve.x.min() > 0 and curve.x.max() > _LOG_SPAN * curve.x.min()
        kept = np.unique(np.linspace(0, len(curve.x) - 1, _WAVEFORM_POINTS).astype(int))
        x, y = (np.log(curve.x) if is_log else curve.x)[kept], curve.runs[run]
        caption = (
            f"{curve.name}, from {number(y.min(), 4)} to {number(y.max(), 4)}, along {curve.axis}"
            f"{' (logarithmic)' if is_log else ''}. The dashed curve is the nominal part's."
        )
        ends = number(curve.x.min(), 4), number(curve.x.max(), 4)
        curves = [(x, y[kept]), (x, curve.nominal[kept])]
        return Detail(
            f"Run {run}", lines, [Sketch.of(curves, [], (x.min(), x.max()), ends, caption)]
        )
    return Detail(f"Run {run}", lines, [])
