"""The measures that circuit designers take of a waveform. One with no answer gives NaN."""

from typing import Any

import numpy as np

from riskfield.core.vector import Vector, real
from riskfield.problem.array_functions import Table, at, cross, curve, number

_LOG = "ln frequency"
_HALF_POWER = 10 * np.log10(2)  # in dB


def _bode(y: Any) -> tuple[Vector, Vector]:
    """The size in dB and the phase in degrees, along the logarithm of the frequency."""
    x, values, _ = curve(y)
    logs, phase = np.log(x), np.degrees(np.unwrap(np.angle(values)))
    return Vector(20 * np.log10(np.abs(values))).along(_LOG, logs), Vector(phase).along(_LOG, logs)


def gain(y: Any) -> float:
    """In dB, at the lowest frequency."""
    return float(_bode(y)[0].values[0])


def _falls_to(size: Vector, level: float) -> float:
    """The ln frequency at which it first does so, after its peak."""
    after = size.taken(slice(int(np.argmax(size.values)), None))
    return cross(after, level) if after.values[0] > level else np.nan


def bandwidth(y: Any) -> float:
    """The frequency at which the gain has fallen by 3 dB."""
    return float(np.exp(_falls_to(_bode(y)[0], gain(y) - _HALF_POWER)))


def phase_margin(y: Any) -> float:
    """In degrees, where a loop's gain falls to 1. An inversion at the start is no lag."""
    size, phase = _bode(y)
    inversion = 180.0 * (abs(phase.values[0]) > 135) * np.sign(phase.values[0])
    return float(180 + at(phase, _falls_to(size, 0)) - inversion)


def _level(y: Any, share: float) -> float:
    values = real(curve(y)[1])
    return float(values.min() + share * np.ptp(values)) if np.ptp(values) else np.nan


def delay(cause: Any, effect: Any) -> float:
    """From the first time that one is halfway through its range, to the next that the other is."""
    start, x = cross(cause, _level(cause, 0.5)), curve(effect)[0]
    later = effect.taken(slice(max(int(np.searchsorted(x, start)) - 1, 0), None))
    return cross(later, _level(effect, 0.5)) - start


def slew(y: Any) -> float:
    """The slope of its first edge, between 10% and 90% of its range. It is above 0."""
    low, high = _level(y, 0.1), _level(y, 0.9)
    return float(np.divide(high - low, abs(cross(y, high) - cross(y, low))))


def _errors(y: Any) -> Any:
    """A step response, less its last value and divided by its step."""
    values = real(curve(y)[1])
    return (values - values[-1]) / (values[-1] - values[0])


def overshoot(y: Any) -> float:
    """As a share of the step from its first value to its last."""
    return float(_errors(y).max())


def settling(y: Any, share: Any = 0.01) -> float:
    """The time from which it stays within this share of its step from its last value."""
    sizes, x = np.abs(_errors(y)), curve(y)[0]
    return cross(Vector(sizes[::-1]), number(share), x[::-1])


MEASURES: Table = {
    **{own.__name__: (own, 1, 1) for own in (gain, bandwidth, phase_margin, slew, overshoot)},
    "delay": (delay, 2, 2),
    "settling": (settling, 1, 2),
}
