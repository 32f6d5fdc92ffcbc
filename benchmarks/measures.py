"""Waveform measures against oracles: `python -m benchmarks.measures [COUNT] [FIRST SEED]`.

Loops and amplifiers are judged by the `control` library, and edges by their closed forms. A case is
ordinary if a designer would expect a value: its sweep or record is long and fine enough.
"""

import argparse
from collections import Counter
from typing import NamedTuple

import control
import numpy as np
from scipy.optimize import brentq
from scipy.special import erf

from benchmarks.common import heading, row
from riskfield.core.vector import Vector
from riskfield.problem.formulas.formula import Formula


class Reading(NamedTuple):
    measure: str
    value: float
    truth: float  # NaN if there must be no value
    is_ordinary: bool
    slack: float = 0.0  # an absolute error that is allowed in place of 2%

    @property
    def is_wrong(self):
        allowed = self.slack or 0.02 * abs(self.truth)
        return not np.isnan(self.value) and not abs(self.value - self.truth) <= allowed


def measured(text, **waves):
    with np.errstate(all="ignore"):
        return float(Formula.parse(text).worked_on(waves))


def pair(frequency, q):
    return list(np.roots([1, frequency / q, frequency**2]))


def swept(rng, zeros, poles, gain, low, high, points):
    """The response with either sign, on a sweep in a random unit of frequency."""
    w = np.geomspace(low, high, 1 + int(points * np.log10(high / low)))
    s = 1j * w[:, None]
    values = gain * rng.choice([-1, 1]) * np.prod(s - zeros, 1) / np.prod(s - poles, 1)
    unit = 10 ** rng.uniform(0, 8)
    return Vector(values).along("frequency", unit * w), unit


def loop(seed):
    """Up to three integrators, poles, zeros of either side, resonances and AC coupling."""
    rng = np.random.default_rng([1, seed])
    integrators, q = rng.choice(4, p=[0.45, 0.3, 0.15, 0.1]), 1.0
    poles = [0.0] * integrators + list(-(10 ** rng.uniform(-1, 2, rng.integers(1, 4))))
    zeros = list(-(10 ** rng.uniform(-2, 0.5, max(integrators - rng.integers(1, 3), 0))))
    if not integrators:
        poles.append(-(10 ** rng.uniform(-5, -1)))
        if rng.random() < 0.15:
            zeros, poles = [0.0], [*poles, poles[-1] / 10 ** rng.uniform(1, 2)]
    if rng.random() < 0.2:
        zeros.append(10 ** rng.uniform(0, 2))
    if rng.random() < 0.35:
        poles += pair(10 ** rng.uniform(-1, 1.5), q := 10 ** rng.uniform(-0.2, 1.7))
    gain = abs(np.prod(1j - np.array(poles)) / np.prod(1j - np.array(zeros)))
    gain *= 10 ** rng.uniform(-0.3, 0.3)
    system = control.zpk(zeros, poles, gain * (-1) ** sum(zero > 0 for zero in zeros))
    _, margins, _, _, crossovers, _ = control.stability_margins(system, returnall=True)
    low, high = 10 ** rng.uniform(-8, -1), 10 ** rng.uniform(1, 4)
    points = rng.choice([5, 10, 20, 50, 100, 200])
    wave, _ = swept(rng, zeros, poles, gain, low, high, points)
    inside = (crossovers > low) & (crossovers < high)
    if not inside.any():
        truth = np.nan
    elif (control.feedback(system).poles().real < 0).all():
        truth = np.abs(margins[inside]).min()
    else:  # the library wraps its margins, so the lag is summed factor by factor
        s = 1j * crossovers[inside, None]
        lags = [np.angle(1 - s / root if root else s, deg=True) for root in [*poles, *zeros]]
        truth = np.min(180 - np.abs(sum(lags[: len(poles)]) - sum(lags[len(poles) :])))
    is_ordinary = inside.any() and inside.all() and points >= max(10, 10 * q)
    return [Reading("phase_margin", measured("phase_margin(y)", y=wave), truth, is_ordinary, 1.0)]


def amplifier(seed):
    """A low-pass of up to fifth order, perhaps with peaking, perhaps AC-coupled."""
    rng = np.random.default_rng([2, seed])
    poles = [-1.0, *-(10 ** rng.uniform(0, 3, rng.integers(0, 3)))]
    if rng.random() < 0.3:
        poles = [*poles[1:], *pair(1, 10 ** rng.uniform(-0.3, 0.7))]
    size = 10 ** rng.uniform(-1, 5)
    gain, zeros = size * abs(np.prod(poles)), []
    truth = control.bandwidth(control.zpk([], poles, gain), dbdrop=-10 * np.log10(2))
    low = 10 ** rng.uniform(-5, 0)
    is_ordinary = low < 0.1 * min(truth, 1)
    if rng.random() < 0.35:
        corners = list(-(10 ** rng.uniform(-5, -2.7, rng.integers(1, 3))))
        zeros, poles = [0.0] * len(corners), poles + corners
        low, is_ordinary = -min(corners) * 10 ** rng.uniform(-2, 0.7), True
    points, high = rng.choice([5, 10, 20, 50, 100]), 10 ** rng.uniform(-0.3, 4)
    wave, unit = swept(rng, zeros, poles, gain, low, max(high, 30 * low), points)
    is_ordinary &= points >= 10 and high > 3
    return [
        Reading("gain", measured("gain(y)", y=wave), 20 * np.log10(size), is_ordinary, 0.172),
        Reading("bandwidth", measured("bandwidth(y)", y=wave), unit * truth, is_ordinary),
    ]


def step_response(rng):
    """A function of time that goes from 0 to 1."""
    kind, zeta, ratio = rng.integers(5), rng.uniform(0.1, 0.95), rng.uniform(0.1, 0.8)
    w = np.sqrt(1 - zeta**2)
    return [
        lambda t: 1 - np.exp(-t),
        lambda t: 1 - np.exp(-zeta * t) * (np.cos(w * t) + zeta / w * np.sin(w * t)),
        lambda t: 1 - (np.exp(-t) - ratio * np.exp(-t / ratio)) / (1 - ratio),
        lambda t: np.minimum(t / 2, 1),
        lambda t: (1 + erf(2 * t - 5)) / 2,
    ][kind]


def edge(seed):
    """A step, a pulse or a clock, rising or falling, with an offset and uneven time steps."""
    rng = np.random.default_rng([3, seed])
    shape, fine = step_response(rng), np.linspace(0, 120, 120_001)
    errors = shape(fine) - 1

    def reaches(level):
        index = np.argmax(errors >= level - 1)
        return brentq(lambda t: shape(t) - level, fine[index - 1], fine[index])

    def settles(share):
        return fine[np.flatnonzero(np.abs(errors) > share)[-1]]

    start, width = rng.uniform(0.5, 20), settles(0.01) * 10 ** rng.uniform(-0.4, 1.3)
    count, ramp = rng.choice([1, 1, 2, 3, 6]), rng.choice([0.01, rng.uniform(0.1, 3)])
    width = max(width, 1.1 * reaches(0.9)) if count > 1 else width
    ramp = min(ramp, 0.8 * width)
    t = np.linspace(0, start + count * width, int(rng.uniform(15, 60) * (start + count * width)))
    starts = start + width * np.arange(count)
    t[1:-1] += rng.uniform(-0.3, 0.3, len(t) - 2) * t[1]
    t = np.union1d(t, [*starts, *starts + ramp])
    signs = (-1.0) ** np.arange(count)
    given = np.clip((t[:, None] - starts) / ramp, 0, 1) @ signs
    answer = shape(np.maximum(t[:, None] - starts, 0)) @ signs
    supply, swing = 10 ** rng.uniform(-1, 1), rng.choice([1, 1, rng.uniform(0.6, 2)])
    is_stuck, unit = rng.random() < 0.1, 10 ** rng.uniform(-12, 0)
    a = supply * (given if rng.random() < 0.5 else 1 - given)
    b = supply * swing * (answer if rng.random() < 0.5 else 1 - answer)
    if is_stuck:
        b = supply * (1 - rng.uniform(0.001, 0.04) * answer)
    elif swing == 1 and rng.random() < 0.3:
        a, b = np.array([a, b]) + supply * rng.uniform(-3, 3)
    a, b = (Vector(y).along("time", unit * t) for y in (a, b))
    is_ordinary = width > 1.5 * settles(0.002) and width > 3 * ramp and not is_stuck
    share, moves = rng.choice([0.01, 0.02, 0.05]), np.nan if is_stuck else 1
    slew = 0.8 * supply * swing / (reaches(0.9) - reaches(0.1)) / unit
    delay, overshoot = reaches(0.5) - ramp / 2, max(errors.max(), 0)
    settling = measured(f"settling(b, {share})", b=b) / unit - start
    # A ring that only grazes the band has two settling times, half a period apart.
    nearby = [settles(share * factor) for factor in np.linspace(0.9, 1.1, 21)]
    jumps = np.abs(np.diff(nearby)).max() > 0.5
    truth = min(nearby, key=lambda time: abs(time - settling)) if jumps else settles(share)
    return [
        Reading("slew", measured("slew(b)", b=b), slew * moves, is_ordinary),
        Reading("settling", settling, truth, is_ordinary),
        Reading(
            "overshoot",
            measured("overshoot(b)", b=b),
            overshoot,
            is_ordinary,
            0.02 * max(overshoot, 0.1),
        ),
        Reading(
            "delay",
            measured("delay(a, b)", a=a, b=b) / unit,
            delay * moves,
            is_ordinary,
            0.02 * max(abs(delay), reaches(0.5)),
        ),
    ]


def readings(seeds):
    for seed in seeds:
        for family in (loop, amplifier, edge):
            yield from ((seed, reading) for reading in family(seed))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", nargs="?", type=int, default=2000)
    parser.add_argument("first", nargs="?", type=int, default=0)
    options, counts = parser.parse_args(), {}
    for seed, reading in readings(range(options.first, options.first + options.count)):
        has_value = not np.isnan(reading.value)
        counts.setdefault(reading.measure, Counter()).update(
            {
                "Cases": 1,
                "With a value": int(has_value),
                "Wrong": int(reading.is_wrong),
                "Ordinary": int(reading.is_ordinary),
                "Ordinary, with a value": int(reading.is_ordinary and has_value),
            }
        )
        if reading.is_wrong:
            print(f"Seed {seed}: {reading}")
    heading("Measure", *counts["gain"])
    for measure, count in counts.items():
        row(f"`{measure}`", *count.values())


if __name__ == "__main__":
    main()
