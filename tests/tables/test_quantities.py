"""A quantity means the same in a study file, in a table's cell and in a simulator's output."""

import math
import os
import random

import pytest

import riskfield as rf
from riskfield.simulators.job import STDOUT
from riskfield.study.exchange.rows import read_runs
from riskfield.tables.numbers import Convention, Unclear
from tests.simulators.support import judged
from tests.support import FIXTURES, riskfield

UNITS = FIXTURES / "units"
PREFIXES = {"f": 1e-15, "p": 1e-12, "n": 1e-9, "u": 1e-6, "µ": 1e-6, "m": 1e-3, "": 1}
PREFIXES |= {"k": 1e3, "M": 1e6, "G": 1e9}
# Each kind's units, by their size in the first.
KINDS = [
    {prefix + base: size for prefix, size in PREFIXES.items()}
    for base in ("V", "A", "F", "H", "s", "Hz", "ohm", "Ω", "m", "N", "Pa", "W", "S")
]
KINDS += [
    {"m": 1, "cm": 0.01, "mm": 1e-3, "in": 0.0254, "mil": 2.54e-5},
    {"Pa": 1, "MPa": 1e6, "N/mm2": 1e6, "bar": 1e5, "psi": 6894.757293168},
    {"Hz": 1, "kHz": 1e3, "rpm": 1 / 60, "rad/s": 1 / (2 * math.pi), "deg/s": 1 / 360},
    {"s": 1, "ms": 1e-3, "min": 60, "h": 3600},
    {"kg": 1, "g": 1e-3, "mg": 1e-6, "t": 1e3},
    {"Nm": 1, "Nmm": 1e-3, "kNm": 1e3, "N*m": 1},
    {"V/s": 1, "V/us": 1e6, "mV/ns": 1e6},
]


def spec(limit, unit):
    return f"max = {limit}" + (f', unit = "{unit}"' if unit else "")


def study(folder, entry, name="y"):
    text = f"[factors]\na = {{ mean = 0, std = 1 }}\n[specs]\n{name} = {{ {entry} }}\n"
    (folder / "s.toml").write_text(text, encoding="utf-8")
    return rf.Problem.load(folder / "s.toml")


def in_a_study_file(folder, text, unit, limit):
    return study(folder, spec(f'"{text}"', unit)).specs["y"].max


def in_a_cell(folder, text, unit, limit):
    (folder / "t.csv").write_text(f"a,y\n0.5,{text}\n", encoding="utf-8")
    return read_runs(study(folder, spec(limit, unit)), folder / "t.csv").columns["y"][0]


def in_output(folder, text, unit, limit):
    outcome = judged(folder, {STDOUT: f"y = {text}\n"}, spec(limit, unit))
    if outcome.reason:
        raise rf.InputError(outcome.reason)
    return outcome.responses["y"]


PLACES = pytest.mark.parametrize("place", [in_a_study_file, in_a_cell, in_output])


def quantities(count):
    """Text, the study's unit, the value in it (None if there is none), and a limit."""
    draw = random.Random(0)
    for _ in range(count):
        kind = draw.choice(KINDS)
        written, unit = draw.choices(list(kind), k=2)
        digits = format(draw.choice([-1, 1]) * 10 ** draw.uniform(-1, 3), draw.choice("feg"))
        value, chance = float(digits) * kind[written] / kind[unit], draw.random()
        limit = abs(value) * 10 ** draw.uniform(-1, 1)
        if chance < 0.15 and len(kind) == len(PREFIXES) and written != "m":  # that is milli
            value, unit = float(digits) * kind[written], ""  # the study is in base units
            limit = abs(value) * 10 ** draw.uniform(-1, 1)
        elif chance < 0.25 and len(written) > 1:
            value, unit = None, "mol"
        elif chance < 0.45 and kind[unit] == 1 and unit not in ("m", "kg"):
            written = draw.choice("f p n u m k K meg MEG".split())  # as SPICE has it
            value = float(digits) * (PREFIXES | {"meg": 1e6})[written.lower()]
        yield digits + draw.choice(["", " "]) + written, unit, value, limit


@PLACES
def test_a_quantity_reads_back_or_is_refused(tmp_path, place):
    cases, refused = list(quantities(120)), 0
    for text, unit, value, limit in cases:
        try:
            found = place(tmp_path, text, unit, limit)
        except rf.InputError:
            refused += value is not None
        else:
            assert found == pytest.approx(value, rel=1e-9, abs=0), (text, unit)
    assert refused < 0.1 * len(cases)


@PLACES
@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("950 ps", "", 950e-12),
        ("950 ps", "ns", 0.95),
        ("955.9 mA", "A", 0.9559),
        ("10K", "ohm", 1e4),
        ("10K", "K", 10),
        ("10PF", "F", 1e-11),
        ("3000 rpm", "Hz", 50),
        ("25 °C", "K", 298.15),
        ("5%", "", 0.05),
    ],
)
def test_the_stated_unit_decides(tmp_path, place, text, unit, value):
    assert place(tmp_path, text, unit, value) == value


@PLACES
@pytest.mark.parametrize(
    ("text", "unit", "words"),
    [
        ("1.5M", "ohm", "could be 0.0015 or 1500000"),
        ("30K", "", "could be 30000 or 30"),
        ("2k", "kHz", "could be 2000 or 2"),
        ("2m", "mbar", "could be 0.002 or 2"),
        ("5 mil", "", "the study states none"),
        ("5 N", "V", "in V|to V"),
        ("5%", "V", "in V|to V"),
        ("10-100", "", "not a number"),
    ],
)
def test_what_is_open_is_refused(tmp_path, place, text, unit, words):
    limit = {"2k": 60, "2m": 0.06}.get(text, 1000)
    with pytest.raises(rf.InputError, match=words):
        place(tmp_path, text, unit, limit)


def test_one_small_value_is_not_taken_for_a_suffix():
    kelvins = Convention(figure=50)
    with pytest.raises(Unclear, match=r"100 or 0\.1"):
        kelvins.read("0.1K")
    cells = ["0.1K", "30K", "40K"]
    assert [*map(kelvins.for_column(cells).read, cells)] == [0.1, 30, 40]


def test_a_table_reads_a_suffix_one_way_in_a_whole_column(tmp_path):
    (tmp_path / "t.csv").write_text("a,y\n1,0.1K\n2,3K\n3,40K\n4,9K\n")
    for limit, scale in (10, 1), (10e3, 1000):
        found = read_runs(study(tmp_path, spec(limit, "")), tmp_path / "t.csv").columns["y"]
        assert [*found / scale] == [0.1, 3, 40, 9]


@pytest.mark.parametrize(
    ("name", "unit", "value"),
    [("T_rise", "K", 30), ("y", "delta_K", 30), ("y", "K", 303.15), ("T_diffuser", "K", 303.15)],
)
def test_a_rise_in_temperature_takes_no_offset(tmp_path, name, unit, value):
    problem = study(tmp_path, spec('"30 degC"', unit), name)
    assert problem.specs[name].max == value
    assert [*read_runs(problem, {"a": [0], f"{name} [degC]": [30]}).columns[name]] == [value]


def test_a_rise_that_is_not_named_as_one_is_refused(tmp_path):
    with pytest.raises(rf.InputError, match=r"could be 303\.15 or 30, as a temperature or a rise"):
        read_runs(study(tmp_path, spec(40, "K")), {"a": [0], "y [degC]": [30]})


def test_a_prefix_in_the_header_that_the_study_may_not_share(tmp_path):
    runs = {"a": [0, 1], "y [ps]": [900, 1000]}
    assert [*read_runs(study(tmp_path, "min = 950"), runs).columns["y"]] == [900, 1000]
    with pytest.raises(rf.InputError, match=r"9\.5e-10 could be in ps or in s"):
        read_runs(study(tmp_path, 'min = "950 ps"'), runs)


def test_angular_speeds():
    problem = rf.Problem.load(UNITS / "speed.toml")
    hertz = read_runs(problem, UNITS / "hertz.csv").columns["f"]
    assert read_runs(problem, UNITS / "radians.csv").columns["f"] == pytest.approx(hertz, 1e-14)
    assert rf.assess(problem, UNITS / "rpm.csv").risk.mean() == pytest.approx(0.0934, rel=0.002)


def test_cells_in_newtons():
    result = rf.assess(rf.Problem.load(UNITS / "force.toml"), UNITS / "newtons.csv")
    assert result.risk.mean() == pytest.approx(0.0912, rel=0.002)


def test_a_unit_repeated_in_the_study_file():
    problem = rf.Problem.load(UNITS / "typed.toml")
    laws = [problem.marginal(name) for name in ("w", "load")]
    assert [x for law in laws for x in (law.mean(), law.std())] == pytest.approx([20, 0.2, 200, 25])


def test_a_broken_pint_is_an_error(tmp_path):
    (tmp_path / "pint.py").write_text("raise TypeError('cannot inherit frozen dataclass')")
    paths = os.pathsep.join([str(tmp_path), os.environ.get("PYTHONPATH", "")])
    files = UNITS / "speed.toml", UNITS / "rpm.csv"
    done = riskfield("assess", *files, status=1, env=os.environ | {"PYTHONPATH": paths})
    assert "pint is broken" in done.stderr
    assert not done.stdout
