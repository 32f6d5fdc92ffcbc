"""A number read off a waveform, with the points at which it was read."""

from collections.abc import Sequence
from dataclasses import dataclass

from riskfield.core.arrays import Array


class NoValue(Exception):
    """A waveform does not show the value sought, such as a bandwidth. The message says why."""


@dataclass(frozen=True)
class Trace:
    """A curve to draw, with marks at the places `marks` on its axis."""

    x: Array
    y: Array
    marks: Sequence[float] = ()
    unit: str = ""  # "dB" or "degrees", if it is a part of a Bode plot


@dataclass(frozen=True)
class Measurement:
    """A number read off a waveform, such as a delay, and the curves that it was read from."""

    value: float
    traces: Sequence[Trace]
