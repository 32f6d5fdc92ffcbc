"""The page's sliders. Each stop is a what-if that is worked out here, just as `whatif` does it."""

import math
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from riskfield.core import system
from riskfield.core.arrays import Array
from riskfield.core.errors import InputError, listed
from riskfield.core.wording import NEGLIGIBLE, percent, with_unit
from riskfield.report import content, grids, questions
from riskfield.report.sketches import Sketch
from riskfield.results import sweeps
from riskfield.results.findings import Findings
from riskfield.risk.distribution import RiskDistribution

SECONDS = 4.0  # for all the stops; those that do not fit are left out

_CHIEF = 2  # specs, and factors
_SHIFTS = (0.5, -0.5, 1, -1)  # in standard deviations, the most telling first
_SPREADS = (0.8, 1.25, 0.6, 1.5)
_AREAS = (2, 0.5, 4, 1.5)
_POINTS = 40


@dataclass(frozen=True)
class Stop:
    """One place of a slider. The study as it stands has no `command`."""

    label: str
    words: str
    command: str
    sketch: Sketch


@dataclass(frozen=True)
class Slider:
    title: str
    stops: list[Stop]
    start: int  # the stop of the study as it stands


@dataclass
class _Plan:
    """A slider that is being worked out.

    `settings` has the values of `NAME.KEY` that each place on it stands for, and `found` the risk
    at some places, with whether that is beyond the runs.
    """

    title: str
    unit: str
    start: float
    settings: dict[float, dict[str, float]]
    found: dict[float, tuple[RiskDistribution, bool]] = field(default_factory=dict)


def sliders(result: Findings) -> list[Slider]:
    """Sliders for the chief limits, factors and devices, with as many stops as time allows."""
    if result.origin.supposed or result.risk.mean() < NEGLIGIBLE or result.estimate.unfitted:
        return []
    plans = [*_limits(result), *_areas(result), *_factors(result)]
    turns = [(turn, plan, x) for plan in plans for turn, x in enumerate(plan.settings)]
    started = time.monotonic()
    for done, (_, plan, place) in enumerate(sorted(turns, key=lambda turn: turn[0])):
        if done and (time.monotonic() - started) * (done + 1) / done > SECONDS:
            break
        with suppress(InputError):  # such as a limit that would cross the other one
            moved = sweeps.with_settings(result, plan.settings[place])
            plan.found[place] = moved.risk, sweeps.is_extrapolated(moved)
    return [_slider(result, plan) for plan in plans if plan.found]


def _rounded(value: float, step: float) -> float:
    """The value with as few digits as show a change of `step` to about a tenth."""
    return round(value, 1 - math.floor(math.log10(step)))


def _shifted(target: str, unit: str, start: float, std: float) -> _Plan:
    values = [_rounded(start + shift * std, std) for shift in _SHIFTS]
    return _Plan(target, unit, start, {value: {target: value} for value in values})


def _limits(result: Findings) -> Iterator[_Plan]:
    for name in grids.riskiest(result, _CHIEF):
        spec = result.problem.specs[name]
        if name in result.estimate.far or not (production := result.production(name)):
            continue
        moments = production.capability(result.spec_risks[name].bounds)
        ends = [(key, x) for key in ("min", "max") if isinstance(x := getattr(spec, key), float)]
        if ends and moments.std > 0:
            key, limit = min(ends, key=lambda end: abs(end[1] - moments.mean))
            yield _shifted(f"{name}.{key}", spec.unit, limit, moments.std)


def _areas(result: Findings) -> Iterator[_Plan]:
    netlist = result.problem.netlist
    for chief in result._sizing.sets[:1] if netlist else ():  # noqa: SLF001
        assert netlist
        devices = [d for members in netlist.matched for d in members if d.name in chief.devices]
        settings = {
            float(area): {
                f"{name}.std": float(f"{factor * result.problem.marginal(name).std():.4g}")
                for device in devices
                for name, factor in device.spreads_at(area).items()
                if name in result.problem.factors
            }
            for area in _AREAS
        }
        yield _Plan(f"Mismatch of {listed(chief.devices, 3)}, by area", "times", 1, settings)


def _factors(result: Findings) -> Iterator[_Plan]:
    problem = result.problem
    for name in (influence.factor for influence in result.influences()[:_CHIEF]):
        if name not in problem.factors or problem.space.discrete[problem.space.places[name]]:
            continue
        unit, marginal = problem.units[name], problem.marginal(name)
        if not 0 < (std := marginal.std()) < np.inf or name in problem.by_case:
            continue
        spreads = [float(f"{times * std:.3g}") for times in _SPREADS]
        yield _Plan(f"{name}.std", unit, std, {x: {f"{name}.std": x} for x in spreads})
        if not (problem.netlist and name in problem.netlist.draws):  # whose mean nobody can move
            yield _shifted(f"{name}.mean", unit, marginal.mean(), std)


def _slider(result: Findings, plan: _Plan) -> Slider:
    found = dict(sorted((plan.found | {plan.start: (result.risk, False)}).items()))
    ends = {x: np.log(risk.ppf([0.002, 0.998]).clip(NEGLIGIBLE)) for x, (risk, _) in found.items()}
    allowed = [math.log(result.max_risk)] if result.max_risk else []
    every = np.concatenate([*ends.values(), allowed])
    span = every.min() - 0.2, min(every.max() + 0.2, 0)
    labels = percent(math.exp(span[0]), 2), percent(math.exp(span[1]), 2)
    caption = "The risk's distribution, on a logarithmic axis. Dashed: as the study stands."
    caption += " Upright: the allowed risk." if allowed else ""

    def curve(place: float) -> tuple[Array, Array]:
        edges = np.linspace(ends[place][0], ends[place][1], _POINTS)
        heights = np.pad(np.diff(found[place][0].cdf(np.exp(edges))), 1)
        return np.append(edges, edges[-1]), heights / (heights.max() or 1)

    stops = []
    for place, (risk, is_beyond) in found.items():
        words = f"{content.figure(risk)} (90% interval {content.interval(risk)})"
        stops.append(
            Stop(
                with_unit(place, plan.unit, 6 if place != plan.start else 4),
                f"{words}, {questions.BEYOND}" if is_beyond else words,
                "" if place == plan.start else _command(result, plan.settings[place]),
                Sketch.of([curve(place), curve(plan.start)], allowed, span, labels, caption),
            )
        )
    return Slider(plan.title, stops, list(found).index(plan.start))


def _command(result: Findings, settings: dict[str, float]) -> str:
    """The command, or with no study file the Python, that gives the risk with these settings."""
    if not ((source := result.problem.source) and source.entry):
        return "; ".join(f"result.sweep({name!r}, [{x!r}])" for name, x in settings.items())
    words = ["riskfield", "whatif", source.path.name]
    if len(result.estimate.runs) and not result.trials:
        words.append("TABLE")
    words += [word for name, x in settings.items() for word in ("--set", f"{name}={x!r}")]
    if result.seed != result.problem.seed:
        words += ["--seed", str(result.seed)]
    if result.method != "bayes":
        words += ["--method", result.method]
    if result.max_risk:
        words += ["--max-risk", f"{result.max_risk:.6g}"]
    return " ".join(map(system.quoted, words))
