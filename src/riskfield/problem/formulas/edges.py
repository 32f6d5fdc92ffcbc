"""Delay, slew rate, overshoot and settling time, as an engineer reads them off a first edge.

An edge runs from a waveform's first value to the level at which it next comes to rest. Where the
record does not show that level, a measure raises `NoValue`.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from riskfield.core.arrays import Array
from riskfield.core.axes import is_frequency
from riskfield.core.errors import InputError
from riskfield.core.vector import real
from riskfield.core.wording import number as worded
from riskfield.problem.formulas.array_functions import crossings, number, rising
from riskfield.problem.formulas.measurement import Measurement, NoValue, Trace

# The most that a waveform may move in the last third of an edge, as a share of the step. An
# exponential then leaves slew or overshoot, or a delay, within 2% of their true values.
_SETTLED, _SETTLED_FOR_DELAY = 0.012, 0.03
_AT_REST = 0.02  # of the step
_RIPPLE = 0.1  # of the step: a steady ripple up to this size is averaged away
_NOISE = 1e-4  # of a waveform's size: a smaller step is a solver's error
_SMALL_SIGNAL = 0.05  # of a waveform's size: a smaller step shows no slew rate
_SAG = 0.25  # of an output's size: a smaller move may be a gate that has not switched


@dataclass(frozen=True)
class _Wave:
    t: Array
    y: Array

    @classmethod
    def of(cls, waveform: Any) -> "_Wave":
        t, y, axis = rising(waveform)
        if is_frequency(axis):
            raise InputError("it needs a waveform over time, and this one is over frequency.")
        if not np.isfinite(real(y)).all():
            raise NoValue("the waveform has gaps")
        return cls(t, y)

    def part(self, start: float, end: float) -> "_Wave":
        inside = (self.t > start) & (self.t < end)
        first, last = np.interp([start, end], self.t, self.y)
        return _Wave(np.r_[start, self.t[inside], end], np.r_[first, self.y[inside], last])

    def crossings(self, level: float) -> Array:
        return crossings(self.t, self.y - level)

    def leaves(self, level: float, distance: float) -> float:
        """The first time at which the waveform is `distance` from `level`, or infinity if never."""
        return float(crossings(self.t, np.abs(self.y - level) - distance).min(initial=np.inf))

    @property
    def mean(self) -> float:
        return float(np.trapezoid(self.y, self.t) / np.ptp(self.t)) if np.ptp(self.t) else self.y[0]

    @property
    def size(self) -> float:
        return float(np.abs(self.y).max())

    def trace(self, *marks: float) -> Trace:
        return Trace(self.t, self.y, marks)


@dataclass(frozen=True)
class _Edge:
    wave: _Wave  # up to the next edge
    final: float

    @property
    def step(self) -> float:
        return float(self.final - self.wave.y[0])

    def level(self, share: float) -> float:
        return float(self.wave.y[0] + share * self.step)

    @property
    def errors(self) -> Array:
        """The waveform less its final level at each time, as a share of the step from its start."""
        return (self.wave.y - self.final) / self.step


def _first_edge(wave: _Wave, tolerance: float) -> _Edge:
    """A waveform's first transition, from its first value to the level where it next rests.

    `tolerance` is how far the waveform may still move near the end, as a share of the step between
    the two. `NoValue` is raised if it does not move or does not settle.
    """
    reach = np.abs(wave.y - wave.y[0]).max()
    if reach <= _NOISE * wave.size:
        raise NoValue("the waveform does not move")
    start = wave.leaves(wave.y[0], 0.05 * reach)
    wave = wave.part(wave.t[0], _end_of_edge(wave, start, reach))
    end, step = wave.t[-1], abs(wave.y[-1] - wave.y[0])
    if step < 0.2 * np.abs(wave.y - wave.y[0]).max():
        raise NoValue("the waveform goes back to where it started, and rests at no other level")
    sixth = (end - start) / 6
    tail = wave.part(end - 2 * sixth, end)
    distances = np.abs(wave.y - wave.y[0])
    # The top of an overshoot is flat too, and is no final level.
    is_at_peak = wave.t[distances.argmax()] > tail.t[0] and distances.max() > 1.002 * step
    if np.ptp(tail.y) <= tolerance * step and not is_at_peak:
        return _Edge(wave, wave.y[-1])
    drift = wave.part(end - sixth, end).mean - tail.mean
    is_ripple = len(tail.crossings(tail.mean)) > 10 and np.ptp(tail.y) <= _RIPPLE * step
    if is_ripple and abs(drift) <= tolerance * step / 8:
        return _Edge(wave, tail.mean)
    raise NoValue(f"the waveform has not settled by {worded(end, 3)}. Give it longer")


def _end_of_edge(wave: _Wave, start: float, reach: float) -> float:
    """The time at which a waveform's first transition, and the rest that follows it, are over.

    That is shortly before the waveform sets off back to its first level, or else the end of the
    record. It rests once it stays level for half as long as it took to get there. `start` is when
    it began to move, and `reach` its greatest distance from its first value.
    """
    span = wave.t[-1] - start
    for taken in span / 1.5 * np.geomspace(1e-7, 1, 120):
        level = np.interp(start + taken, wave.t, wave.y)
        step = abs(level - wave.y[0])
        if step < 0.2 * reach:
            continue
        if np.ptp(wave.part(start + taken, start + 1.5 * taken).y) < _AT_REST * step:
            rest = wave.part(start + taken, wave.t[-1])
            heights = _Wave(rest.t, (rest.y - wave.y[0]) / (level - wave.y[0]))
            return max(_end_of_rest(heights, taken), start + 1.5 * taken)
    risen = wave.part(wave.leaves(wave.y[0], 0.5 * reach), wave.t[-1])
    if np.abs(risen.y - wave.y[0]).min() < 0.02 * reach or len(risen.crossings(wave.y[0])):
        raise NoValue("the waveform turns back before it has settled. Give it longer")
    return float(wave.t[-1])


def _end_of_rest(heights: _Wave, rise_time: float) -> float:
    """The time shortly before a resting waveform sets off back, or else the end of its record.

    `heights` is the waveform from when it came to rest, scaled so that it went from 0 to 1, which
    took `rise_time`. A transmission line gets to its final level by many stairs, which are all one
    edge. A single further stair may be a second edge or not, so it raises `NoValue`.
    """
    begun = heights.leaves(1, 0.1)
    back = heights.crossings(0.1).min(initial=np.inf)
    if np.isfinite(back):
        falling = heights.part(begun, back).y
        is_direct = (falling - np.minimum.accumulate(falling)).max() < 0.1
        if is_direct or back - begun < 3 * rise_time:
            return begun - 1.5 * min(heights.leaves(1, 0.5) - begun, rise_time)
    else:
        last_move = heights.t[np.abs(heights.y - heights.y[-1]) > 0.03].max(initial=0)
        if abs(heights.y[-1] - 1) <= 0.1 or last_move - begun > 3 * rise_time:
            return float(heights.t[-1])
    raise NoValue(
        "the waveform rests at several levels. Cut out one whole edge, as in between(y, from, to)"
    )


def overshoot(y: Any) -> Measurement:
    """How far the waveform y's first edge goes beyond its final level, as a share of the step."""
    wave = _Wave.of(y)
    edge = _first_edge(wave, _SETTLED)
    if edge.errors.max() > 0.001:  # a small one needs its final level more exactly
        edge = _first_edge(wave, _SETTLED / 3)
    peak = edge.errors.argmax()
    return Measurement(float(edge.errors[peak]), [wave.trace(edge.wave.t[peak], edge.wave.t[-1])])


def settling(y: Any, share: Any = 0.01) -> Measurement:
    """The time from which the waveform y's first edge stays near its final level.

    Near is within this `share` of the step from the first level to the final one.
    """
    if not 0 < number(share) < 1:
        raise InputError("its band is a share of the step, such as 0.01 for 1%. Give one below 1.")
    wave = _Wave.of(y)
    edge = _first_edge(wave, min(number(share) / 4, _SETTLED_FOR_DELAY))
    if np.ptp(edge.errors[edge.wave.t >= 0.9 * edge.wave.t[-1] + 0.1 * wave.t[0]]) > number(share):
        raise NoValue("the waveform's ripple is wider than the band")
    if _creeps(edge, number(share) / 40):
        raise NoValue("the waveform still creeps at its end. Give it longer")
    time = max(
        crossings(edge.wave.t, edge.errors - side).max(initial=-np.inf)
        for side in (-number(share), number(share))
    )
    return Measurement(float(time), [wave.trace(time, edge.wave.t[-1])])


def _creeps(edge: _Edge, least: float) -> bool:
    """Whether a waveform still drifts at the end of an edge, at a rate that barely slows.

    The time since the edge's halfway point is cut in four. The mean must move by over `least`, a
    share of the edge's step, from the third quarter to the last.
    """
    quarters = np.linspace(edge.wave.crossings(edge.level(0.5))[0], edge.wave.t[-1], 5)
    means = [edge.wave.part(start, end).mean for start, end in pairwise(quarters[1:])]
    earlier, later = np.diff(means) / edge.step
    return bool(abs(later) > least and later * earlier > 0.6 * earlier**2)


def slew(y: Any) -> Measurement:
    """The slew rate of the waveform y's first edge, from 10% to 90% of its step, always above 0."""
    wave = _Wave.of(y)
    try:
        edge = _first_edge(wave, _SETTLED)
    except NoValue:
        if (ramp := _straight_ramp(wave)) is None:
            raise
        edge = ramp
    if abs(edge.step) < _SMALL_SIGNAL * wave.size:
        raise NoValue(
            f"the waveform moves by only {worded(abs(edge.step), 3)}, and so has not switched. If "
            "that is its whole step, write slew(y - first(y))"
        )
    end = edge.wave.crossings(edge.level(0.9))[0]
    starts = edge.wave.crossings(edge.level(0.1))
    start = starts[starts <= end][-1]
    if end == start:
        raise NoValue("the edge takes no time")
    return Measurement(float(0.8 * abs(edge.step) / (end - start)), [wave.trace(start, end)])


def _straight_ramp(wave: _Wave) -> _Edge | None:
    """The edge from a waveform's first value to its furthest, or None if it is no straight ramp.

    A straight ramp gives a slew rate even if the waveform never settles.
    """
    distances = np.abs(wave.y - wave.y[0])
    if not distances.any():
        return None
    edge = _Edge(wave, wave.y[np.argmax(distances > 0.99 * distances.max())])
    times = np.diff([wave.crossings(edge.level(share))[0] for share in (0.1, 0.3, 0.5, 0.7, 0.9)])
    return edge if np.ptp(times) < 0.02 * times.mean() else None


def delay(cause: Any, effect: Any, level: Any = None) -> Measurement:
    """The time from the first edge of the input `cause` to the edge of the output `effect`.

    It is below 0 if the output switches first. Both are timed where they cross `level`, or else
    each halfway through its own edge.
    """
    given, answer = _Wave.of(cause), _Wave.of(effect)
    ends = _input_levels(given)
    threshold = float(np.mean(ends)) if level is None else number(level)
    begin, start, *later = _input_times(given, threshold)
    if not answer.t[0] <= begin < answer.t[-1]:
        raise NoValue("the output's record does not hold the input's first edge")
    if level is None:
        threshold = _output_threshold(answer.part(begin, answer.t[-1]), ends)
    times = answer.crossings(threshold)
    if not (times >= begin).any():
        raise NoValue(f"the output never crosses {worded(threshold, 3)} after the input moves")
    end, before = times[times >= begin][0], times[times < begin].max(initial=-np.inf)
    if later and end > later[0]:
        raise NoValue("the input switches again before the output does. Use between, or cross")
    count = np.sum((times >= begin) & (times < min(later, default=np.inf) - (start - begin)))
    if count > 1 and count % 2:
        raise NoValue(
            f"the output crosses {worded(threshold, 3)} {count} times after one input edge, as "
            "with a glitch. Use between, or cross"
        )
    lead_in = answer.part(max(begin - abs(end - begin), answer.t[0]), begin)
    was_moving = np.ptp(lead_in.y) > 0.1 * abs(threshold - lead_in.y[-1])
    if start - before < end - start or (was_moving and (end < start or not len(later))):
        raise NoValue("the output was switching before the input moved. Use between, or cross")
    return Measurement(float(end - start), [given.trace(start), answer.trace(end)])


def _input_levels(wave: _Wave) -> tuple[float, float]:
    """The levels of an input waveform before and after its first edge.

    A stimulus that never rests, such as a sine, gives its lowest and highest values.
    """
    try:
        edge = _first_edge(wave, _SETTLED_FOR_DELAY)
    except NoValue:
        return float(wave.y.min()), float(wave.y.max())
    return edge.level(0), edge.level(1)


def _input_times(wave: _Wave, threshold: float) -> list[float]:
    """When an input waveform's first whole edge begins, then each time it crosses `threshold`."""
    distances = np.abs(wave.y - threshold)
    clear = np.argmax(distances >= min(0.1 * np.ptp(wave.y), distances.max()))
    times = wave.crossings(threshold)
    if np.ptp(wave.y) <= _NOISE * wave.size or not len(times := times[times >= wave.t[clear]]):
        raise NoValue(f"the input never crosses {worded(threshold, 3)}")
    before = distances[: max(np.searchsorted(wave.t, times[0]), 1)]
    begun = wave.t[np.flatnonzero(before >= 0.98 * before.max())[-1]]
    return [max(begun - 0.1 * (times[0] - begun), wave.t[0]), *times]


def _output_threshold(wave: _Wave, input_levels: tuple[float, float]) -> float:
    """The level halfway through an output waveform's first edge, at which a delay is timed.

    `NoValue` is raised if the output only sags and does not switch. The supply is not known, so an
    output has switched if it passes the middle of the range that it, the input and ground span, or
    if it follows or clearly amplifies the step between the `input_levels`.
    """
    input_step = np.ptp(input_levels)
    try:
        edge = _first_edge(wave, _SETTLED_FOR_DELAY)
    except NoValue as reason:
        if np.allclose([wave.y.min(), wave.y.max()], sorted(input_levels), 0, 0.01 * input_step):
            return float(np.mean(input_levels))
        raise NoValue(f"in the output, {reason}, or give a level: delay(a, b, level)") from None
    levels = [edge.level(0), edge.level(1)]
    spanned = [0.0, *levels, *input_levels]
    middle = (min(spanned) + max(spanned)) / 2
    passes_middle = abs(middle - edge.level(0.5)) <= 0.505 * abs(edge.step)
    ratio = abs(edge.step) / input_step
    follows = ratio > 0.95 and (ratio < 2 or abs(edge.step) > _SAG * wave.size)
    if not (passes_middle or follows):
        raise NoValue(
            f"the output only moves from {worded(levels[0], 3)} to {worded(levels[1], 3)}, and so "
            "has not switched. If that is its whole swing, write cross(b, …) - cross(a, …)"
        )
    return edge.level(0.5)
