"""Gain, bandwidth and phase margin, as an engineer reads them off a Bode plot.

Each gives a value only where the sweep shows it to within 2%, or 1°. Otherwise it raises `NoValue`.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.interpolate import CubicSpline

from riskfield.core.arrays import Array
from riskfield.core.axes import is_time
from riskfield.core.errors import InputError
from riskfield.core.wording import number
from riskfield.problem.formulas.array_functions import as_vector, crossings, rising
from riskfield.problem.formulas.measurement import Measurement, NoValue, Trace

_HALF_POWER = 10 * np.log10(2)  # in dB
_TWO_PERCENT = np.log10(1.02)  # in decades, of a frequency or of a gain
_DEGREE = 0.8  # by which two interpolations of a margin may differ, so that it is right to 1°
_NARROWEST = np.log10(5)  # decades between a band's edges. Two real poles give at least 5.8 times.
_FLAT, _DEEPEST = 1.0, 10.0  # dB: the ripple of a flat decade, and how far below the peak it may be
_OFF_BODE = 50.0  # degrees between the phase and that which the gain's slope implies
_HIDDEN = 30.0  # dB: between 10 points a decade, a resonance with a Q of 100 can hide 28
_STEEP = 90.0  # degrees between neighbouring points, as at a resonance that they do not resolve
_NOT_LEVEL = (
    "the gain is not yet level at {} Hz, where the sweep starts. Start it lower, or use "
    "at(db(y), frequency)"
)
_TOO_COARSE = "the sweep has too few points near {} Hz. Use more points a decade"


@dataclass(frozen=True)
class _Bode:
    decades: Array  # log10 of the frequency, rising
    db: Array
    degrees: Array  # unwrapped

    @classmethod
    def of(cls, y: Any) -> "_Bode":
        frequencies, values, axis = rising(y)
        if is_time(axis):
            raise InputError("it needs a response over frequency, and this one is over time.")
        if np.isrealobj(values) and values.min() < 0 and np.ptp(values):
            raise InputError("its values have signs, as if in dB. Give the complex response.")
        if as_vector(y).is_db:
            raise InputError("its values are in dB. Give the complex response, or 10^(y / 20).")
        frequencies, rows = np.unique(frequencies, return_index=True)
        if len(rows) < 3 or frequencies[0] < 0 or not np.isfinite(values).all():
            raise NoValue("it needs finite values at several frequencies, none below 0")
        frequencies[0] = frequencies[0] or frequencies[1] / 1000
        db = 20 * np.log10(np.maximum(np.abs(values[rows]), 1e-300))
        return cls(np.log10(frequencies), db, np.degrees(np.unwrap(np.angle(values[rows]))))

    @property
    def slopes(self) -> Array:
        """The gain's slope between neighbouring points of the sweep, in dB a decade."""
        return np.diff(self.db) / np.diff(self.decades)

    @property
    def to_dc(self) -> float:
        """The estimated change in gain, in dB, from the sweep's first point down to 0 Hz.

        The gain is taken to differ from its value at 0 Hz in proportion to the frequency squared.
        """
        squares = 10 ** (2 * (self.decades[1] - self.decades[0]))
        return float((self.db[0] - self.db[1]) / (min(squares, 10) - 1))

    def smoothed(self) -> "_Bode":
        """This Bode plot on 8 times as many points, by a cubic spline.

        If a reading such as the bandwidth differs between the two, the sweep is too coarse.
        """
        count = len(self.decades)
        decades = np.interp(np.arange(8 * count - 7) / 8, np.arange(count), self.decades)
        db, degrees = CubicSpline(self.decades, [self.db, self.degrees], axis=1)(decades)
        return _Bode(decades, db, degrees)

    def band(self, place: float, level: float) -> tuple[float, float]:
        """The nearest frequencies below and above `place` where the gain is 3 dB below `level`.

        `place` and the results are log10 of a frequency, and `level` is in dB. A side with no such
        frequency gives an infinity.
        """
        edges = crossings(self.decades, self.db - level + _HALF_POWER)
        return edges[edges < place].max(initial=-np.inf), edges[edges > place].min(initial=np.inf)

    def trace(self, *decades: float) -> Trace:
        return Trace(10**self.decades, self.db, [10**place for place in decades], "dB")


def _hertz(decades: float) -> str:
    return number(10**decades, 3)


def _pass_band(bode: _Bode) -> tuple[float, float]:
    """A frequency in the response's pass band, as log10 of it, and the gain there in dB.

    That is the sweep's start if the gain is level there, or mid-band for an AC-coupled response.
    """
    peak = int(bode.db.argmax())
    # A rise towards a higher level slows, and one from a low-frequency level steepens.
    levels_off = bode.to_dc < -_TWO_PERCENT and bode.slopes[0] >= bode.slopes[:2].max()
    octave = np.interp(bode.decades[0] + np.log10(2), bode.decades, bode.db) - bode.db[0]
    is_level = max(abs(bode.to_dc), abs(octave) / 4) <= 18 * _TWO_PERCENT
    if is_level and not levels_off:
        low, high = bode.band(bode.decades[peak], bode.db[peak])
        if np.isfinite(low) and min(high, bode.decades[-1]) - low > _NARROWEST:
            raise NoValue(
                f"it has two levels, {bode.db[0]:.3g} dB at the start and {bode.db[peak]:.3g} dB "
                "further on. Pick one, as in between(y, from, to)"
            )
        return bode.decades[0], bode.db[0]
    if bode.to_dc > 0 or not (levels_off or bode.slopes[0] > 19):
        raise NoValue(_NOT_LEVEL.format(_hertz(bode.decades[0])))
    return _mid_band(bode, peak)


def _mid_band(bode: _Bode, peak: int) -> tuple[float, float]:
    """The mid-band frequency of an AC-coupled response, as log10 of it, and the gain there in dB.

    That is the flattest point of the first flat stretch, or else the highest gain, which is at the
    index `peak`.
    """
    decades = np.arange(bode.decades[0], bode.decades[-1], 1 / 40)
    db = np.interp(decades, bode.decades, bode.db)
    ripples = np.ptp(sliding_window_view(np.pad(db, 20, constant_values=-np.inf), 41), axis=1)
    is_in_band = (decades < bode.decades[peak]) | (db > bode.db[peak] - _DEEPEST)
    flat = np.flatnonzero((ripples < _FLAT) & is_in_band)
    if len(flat):
        stretch = flat[flat - flat[0] == np.arange(len(flat))]
        flattest = stretch[ripples[stretch].argmin()]
        return decades[flattest], db[flattest]
    if peak == len(bode.db) - 1:
        raise NoValue("the gain still rises where the sweep ends. End it higher")
    if bode.decades[peak] < bode.decades[0] + 1:  # it may be a low-pass with a resonance
        raise NoValue(_NOT_LEVEL.format(_hertz(bode.decades[0])))
    is_sharp = np.ptp(bode.degrees[peak - 1 : peak + 2]) > _STEEP
    if is_sharp or bode.smoothed().db.max() - bode.db[peak] > 15 * _TWO_PERCENT:
        raise NoValue(_TOO_COARSE.format(_hertz(bode.decades[peak])))
    return bode.decades[peak], bode.db[peak]


def gain(y: Any) -> Measurement:
    """The pass-band gain of the frequency response y, in dB.

    It is read at the lowest frequency if the gain is level there, or in mid-band if the response is
    AC-coupled.
    """
    if len(values := np.asarray(y).ravel()) == 1:  # a sweep of one frequency
        return Measurement(float(20 * np.log10(np.abs(values[0]))), [])
    bode = _Bode.of(y)
    place, level = _pass_band(bode)
    return Measurement(float(level), [bode.trace(place)])


def bandwidth(y: Any) -> Measurement:
    """The first frequency above the pass band at which the response y has fallen by 3 dB."""
    bode = _Bode.of(y)
    place, level = _pass_band(bode)
    low, high = bode.band(place, level)
    if np.isinf(high):
        raise NoValue("the gain does not fall by 3 dB within the sweep. End it higher")
    if high - low < _NARROWEST:
        raise NoValue(
            f"it is a band-pass from {_hertz(low)} to {_hertz(high)} Hz, so its width and its "
            "upper edge differ. Find each edge with cross and between"
        )
    smooth = bode.smoothed()
    coarseness = abs(smooth.band(place, level)[1] - high)
    after = np.searchsorted(bode.decades, high)
    is_sharp = np.abs(np.diff(bode.degrees[max(after - 2, 0) : after + 1])).max() > _STEEP
    is_sparse = bode.decades[after] - bode.decades[after - 1] > 0.11  # under 10 points a decade
    if coarseness > 0.6 * _TWO_PERCENT or (is_sharp and is_sparse):
        raise NoValue(_TOO_COARSE.format(_hertz(high)))
    from_dc = bode.band(place, level + bode.to_dc)[1]
    if place == bode.decades[0] and coarseness + abs(from_dc - high) > 0.9 * _TWO_PERCENT:
        raise NoValue(_NOT_LEVEL.format(_hertz(place)))
    return Measurement(float(10**high), [bode.trace(place, high)])


def _inversion(bode: _Bode) -> float:
    """The multiple of 180° in a loop's phase that is due to its sign and whole turns, not to lag.

    By Bode's relation, each 20 dB a decade of the gain's slope comes with 90° of phase. The rest of
    the phase must be near one multiple of 180° all through the sweep's first octave.
    """
    rests = (bode.degrees[1:] + bode.degrees[:-1]) / 2 - 4.5 * bode.slopes
    inversion = 180 * np.round(rests[0] / 180)
    first_octave = bode.decades[:-1] <= bode.decades[0] + np.log10(2)
    if np.abs(rests[first_octave] - inversion).max() > _OFF_BODE:
        raise NoValue(
            "where the sweep starts, the phase and the gain's slope do not tell the loop's sign. "
            "Start it lower"
        )
    return float(inversion)


def _worst_margin(bode: _Bode, inversion: float) -> tuple[float, float]:
    """The least phase margin of all gain crossovers in degrees, and log10 of its frequency.

    `inversion` is the multiple of 180° to take off the phase for the loop's sign. The margin is
    below 0 if the closed loop is unstable. By Nyquist's criterion a loop is stable if, where its
    gain is above 1, its phase passes 180° as often one way as the other.
    """
    places = crossings(bode.decades, bode.db)
    phases = np.interp(places, bode.decades, bode.degrees) - inversion
    turns = np.round(phases / 360)
    is_stable = turns[::2].sum() == turns[1::2].sum()
    margins = 180 - np.abs(phases - 360 * turns if is_stable else phases)
    return float(margins.min()), float(places[margins.argmin()])


def _require_crossovers(bode: _Bode) -> None:
    """Raise `NoValue` unless the sweep spans every 0 dB crossing, and is too fine to hide one."""
    if bode.db.max() <= 0:
        raise NoValue("the loop's gain is below 1 all through the sweep")
    if bode.db[-1] >= 0:
        raise NoValue("the loop's gain is above 1 where the sweep ends. End it higher")
    if bode.db[0] + 2 * abs(bode.to_dc) > 0 > bode.db[0] and bode.to_dc > 0:
        raise NoValue("the loop may cross over below the sweep. Start it lower")
    steps, db = np.diff(bode.degrees), (bode.db[1:] + bode.db[:-1]) / 2
    bends = np.gradient(bode.slopes)
    is_resonant = np.abs(bends) > 10  # and not a pure delay, which leaves the gain alone
    hides_crossover = is_resonant & (bends * db > 0) & (np.abs(db) < _HIDDEN)
    # The phase falls where the gain bends down. If it seems to rise, it fell by over 180°.
    is_before_last = np.arange(len(db)) <= np.flatnonzero(bode.db > 0)[-1]
    is_aliased = is_before_last & ~(is_resonant & (steps * bends > 0))
    unresolved = (np.abs(steps) > _STEEP) & (hides_crossover | is_aliased)
    if unresolved.any():
        raise NoValue(_TOO_COARSE.format(_hertz(bode.decades[unresolved.argmax()])))


def phase_margin(y: Any) -> Measurement:
    """The phase margin of the complex loop gain y, in degrees: the least of all its crossovers.

    The loop may have either sign, and may have integrators.
    """
    if np.isrealobj(np.asarray(y)):
        raise InputError("its values have no phase. Give the loop's complex gain.")
    bode = _Bode.of(y)
    _require_crossovers(bode)
    inversion = _inversion(bode)
    margin, place = _worst_margin(bode, inversion)
    if abs(_worst_margin(bode.smoothed(), inversion)[0] - margin) > _DEGREE:
        raise NoValue(_TOO_COARSE.format(_hertz(place)))
    places = crossings(bode.decades, bode.db)
    if np.interp(places[-1], bode.decades, bode.degrees) > inversion:
        raise NoValue(
            "the phase leads where the gain falls through 1, as when the open loop is unstable "
            "itself. Check its operating point, and where it is broken"
        )
    phase = Trace(10**bode.decades, bode.degrees - inversion, [10**place], "degrees")
    return Measurement(margin, [bode.trace(*places), phase])
