"""Waveform measures: against `control`, closed forms and ngspice's `meas`, and their domains."""

import numpy as np
import pytest
from pytest import approx

import riskfield as rf
from benchmarks.measures import measured, readings
from riskfield.core.vector import Vector
from tests.support import program

T, F = np.linspace(0, 40, 4001), np.geomspace(1e-3, 1e6, 181)
S = 1j * F


def rise(start, tau=1.0):
    return 1 - np.exp(-np.maximum(T - start, 0) / tau)


OVER_TIME = {
    "step": rise(2, 0.01),
    "late": rise(5),
    "slow": rise(2, 30),
    "stairs": rise(2) + 0.4 * rise(25),
    "dip": rise(2) - rise(2.5),
    "glitch": rise(2) + 0.2 * np.exp(-((T - 25) ** 2) * 9),
    "rippling": rise(2) * (1 + 0.02 * np.sin(40 * T)),
    "line": sum(0.5**k * rise(4 * k - 2, 0.02) for k in range(1, 8)),
    "mismatched": sum(1.4 * (-0.4) ** k * rise(3 * k + 2, 0.02) for k in range(12)),
    "doublet": 0.99 * rise(2, 0.1) + 0.01 * rise(2, 800),
    "hazard": rise(2.5, 0.1) - rise(4, 0.1) + rise(9, 0.1),
    "rise": rise(30, 0.1),
    "started": rise(0, 0.1),
    "triangle": 1 - np.abs(T / 20 - 1),
    "sine": np.sin(T),
    "lagging": np.sin(T - 0.3),
}
OVER_FREQUENCY = {
    "pole": 100 / (1 + S),
    "boosted": (1 + S) / (1 + S / 100) / (1 + S / 1e5),
    "tuned": S / 1e3 / (1 + S / 2e3 + (S / 1e3) ** 2),
    "unstable": 100 / (S - 1),
    "delayed": 100 / (1 + S) * np.exp(-S / 100),
}
WAVES = {name: Vector(y).along("time", T) for name, y in OVER_TIME.items()}
WAVES |= {name: Vector(y).along("frequency", F) for name, y in OVER_FREQUENCY.items()}


@pytest.mark.walkthrough
def test_generated_loops_and_edges():
    sample = [reading for _, reading in readings(range(300))]
    assert [reading for reading in sample if reading.is_wrong] == []
    for measure in {reading.measure for reading in sample}:
        values = [r.value for r in sample if r.measure == measure and r.is_ordinary]
        assert np.isfinite(values).mean() >= 0.95


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("delay(step, late, 0.9)", 3 + 0.99 * np.log(10)),
        ("delay(step, slow, 0.5)", 29.99 * np.log(2)),
        ("delay(sine, lagging)", 0.3),
        ("delay(step, 3 * late + 5)", 3 + 0.99 * np.log(2)),
        ("delay(step, slow)", np.nan),
        ("delay(step, 1 - 0.4 * late)", np.nan),
        ("delay(0.01 * step, 1 - 0.1 * late)", np.nan),
        ("delay(step, started)", np.nan),
        ("delay(late, step)", np.nan),
        ("slew(triangle)", 0.05),
        ("slew(1 - 0.01 * late)", np.nan),
        ("overshoot(stairs)", np.nan),
        ("settling(line, 0.02)", 22),
        ("overshoot(mismatched)", 0.4),
        ("overshoot(mismatched - rise)", np.nan),
        ("settling(doublet, 0.001)", np.nan),
        ("delay(step, hazard, 0.5)", np.nan),
        ("overshoot(dip)", np.nan),
        ("overshoot(rippling)", 0.02),
        ("settling(rippling)", np.nan),
        ("settling(glitch)", 25 + np.sqrt(np.log(20) / 9)),
        ("gain(between(pole, 1, 1e5))", np.nan),
        ("gain(boosted)", np.nan),
        ("gain(between(boosted, 10, 1e6))", 40),
        ("gain(tuned)", 6.02),
        ("bandwidth(tuned)", np.nan),
        ("bandwidth(abs(pole))", 1),
        ("phase_margin(delayed)", 90.573 - np.degrees(1)),
        ("phase_margin(unstable)", np.nan),
        ("phase_margin(between(pole, 1, 10))", np.nan),
    ],
)
def test_a_measure_keeps_to_its_domain(text, value):
    assert measured(text, **WAVES) == approx(value, rel=5e-3, nan_ok=True)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("phase_margin(abs(pole))", "no phase"),
        ("bandwidth(db(pole))", "Leave the db out"),
        ("bandwidth(log10(abs(pole)))", "as if in dB"),
        ("gain(step)", "over time"),
        ("slew(abs(pole))", "over frequency"),
        ("settling(late, 5)", "share of the step"),
    ],
)
def test_the_wrong_kind_of_waveform_is_refused(text, words):
    with pytest.raises(rf.InputError, match=words):
        measured(text, **WAVES)


@pytest.mark.walkthrough
def test_pulses_through_generated_circuits_agree_with_meas(tmp_path):
    program("ngspice")
    (tmp_path / "tb.cir").write_text("""an RLC low-pass on a clock
.param r=30 edge=1n
vin in 0 pulse(0 1 1u {edge} {edge} 4u 8u)
r1 in a {r}
l1 a out 1u
c1 out 0 1n
.control
tran 1n 11u
meas tran peak max v(out) from=1u to=5u
meas tran rise trig v(out) val=0.1 rise=1 targ v(out) val=0.9 rise=1
meas tran late trig v(in) val=0.5 rise=1 targ v(out) val=0.5 rise=1
let off = abs(v(out) - 1)
meas tran calm when off=0.01 fall=last to=5u
.endc
""")
    (path := tmp_path / "study.toml").write_text("""netlist.file = "tb.cir"
factors.r = { distribution = "uniform", low = 10, high = 150 }
factors.edge = { distribution = "uniform", low = 1e-9, high = 2e-7 }
formulas.a = "overshoot(v(out)) + 1 - peak"
formulas.b = "slew(v(out)) * rise / 0.8 - 1"
formulas.c = "delay(v(in), v(out)) / late - 1"
formulas.d = "(settling(v(out)) - 1e-6) / (calm - 1e-6) - 1"
specs = { a.max = 1, b.max = 1, c.max = 1, d.max = 1 }
""")
    (study := rf.Study.load(path)).run(budget=10)
    for got in (trial.responses for trial in study.trials):
        assert got["overshoot(v(out))"] == approx(got["peak"] - 1, abs=2e-3)
        assert got["slew(v(out))"] == approx(0.8 / got["rise"], rel=2e-3)
        assert got["delay(v(in), v(out))"] == approx(got["late"], rel=2e-3)
        assert got["settling(v(out))"] == approx(got["calm"], rel=2e-3)
