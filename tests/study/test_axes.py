"""An array's axis is known or stated, and a matrix keeps its rows."""

import numpy as np
import pytest
from pytest import approx

import riskfield as rf
from riskfield.problem.formulas.formula import Formula
from riskfield.simulators.job import WORK, Reading
from riskfield.simulators.outcome import Outcome
from riskfield.simulators.readers.columns import ColumnReader
from tests.spice.support import read, written
from tests.support import edit, program, shell_study

UNEVEN, EVEN, WHOLE, Y = [0, 0.5, 4], [1, 2, 3], [1, 2, 9], [0, 8, 2]
WEIGHTED, PLAIN = (0.5 * 4 + 3.5 * 5) / 4, 10 / 3


def check(text, arrays, expected):
    if isinstance(expected, str):
        with pytest.raises(rf.InputError, match=expected):
            Formula.parse(text).worked_on(arrays)
    else:
        assert np.asarray(Formula.parse(text).worked_on(arrays)).item() == approx(expected)


@pytest.mark.parametrize("separator", [",", ";"])
@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"X": UNEVEN}, WEIGHTED),
        ({"seconds": UNEVEN, "T": EVEN}, WEIGHTED),
        ({"T": EVEN, "Time": UNEVEN}, WEIGHTED),
        ({"step": EVEN, "elapsed_s": UNEVEN}, WEIGHTED),
        ({"node": WHOLE}, PLAIN),
        ({"cycles": WHOLE}, "labels or an axis"),
        ({"index": EVEN, "load": UNEVEN}, "not one curve along index or load"),
        ({"load": EVEN, "rise_time": UNEVEN}, "not one curve along load or rise_time"),
        ({"time": [0, 1, 0.5]}, "not one curve along time"),
        ({"x": [0, 1, 0.5]}, "not one curve along x"),
    ],
    ids=str,
)
def test_the_axis_of_a_table(tmp_path, columns, expected, separator):
    rows = [[*columns, "y"], *zip(*columns.values(), Y, strict=True)]
    (tmp_path / WORK).mkdir()
    (tmp_path / WORK / "h.csv").write_text("\n".join(separator.join(map(str, r)) for r in rows))
    y = ColumnReader().read(tmp_path, "y", Reading(file="h.csv")).vector
    check("mean(y)", {"y": y}, expected)


@pytest.mark.parametrize(
    ("beside", "text", "expected"),
    [
        ({}, "mean(y)", PLAIN),
        ({}, "at(y, 1)", "has no axis"),
        ({"time_s": UNEVEN}, "mean(y)", WEIGHTED),
        ({"t": UNEVEN, "T": EVEN}, "mean(y)", WEIGHTED),
        ({"T": UNEVEN}, "mean(y)", "not one curve along T"),
        ({"T": UNEVEN}, "mean(y, T)", WEIGHTED),
        ({"x": UNEVEN}, "rms(0 * y + 2, x)", 2),
        ({"t": UNEVEN, "freqs": EVEN}, "cross(y, 4)", "t or freqs"),
    ],
    ids=str,
)
def test_the_axis_of_a_function(beside, text, expected):
    check(text, Outcome.of({"y": Y, **beside}, ["y"]).arrays, expected)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("max(u[-1])", 5),
        ("u[0][1]", 1),
        ("sum(u[1:])", 14),
        ("max(u[:2][-1])", 3),
        ("last(u)", "3 by 2"),
        ("at(u, 1, sixes)", "3 by 2"),
        ("max(u + turned)", "unlike shapes"),
        ("u[3]", "3 rows"),
    ],
)
def test_a_matrix_keeps_its_meaning(text, expected):
    u = np.arange(6).reshape(3, 2)
    check(text, Outcome.of({"u": u, "turned": u.T, "sixes": u.ravel()}, ["u"]).arrays, expected)


def test_a_table_with_several_nodes_at_each_time_is_no_curve():
    arrays = Outcome.of({"time": [0, 0, 1, 1, 2, 2], "y": range(6), "z": [1] * 6}, ["z"]).arrays
    check("at(z, 1)", arrays, "several curves")


@pytest.mark.parametrize(
    ("time", "text", "expected"),
    [
        (UNEVEN, "mean(u[0])", WEIGHTED),
        (UNEVEN, "at(u[1], 0.25)", 8),
        (UNEVEN, "mean(u)", "Pick a row"),
        (EVEN, "mean(u)", 1.5 * PLAIN),
    ],
)
def test_the_rows_of_a_matrix_follow_the_time(time, text, expected):
    check(text, Outcome.of({"t": time, "u": np.outer([1, 2], Y)}, ["u"]).arrays, expected)


@pytest.mark.parametrize("separator", [",", ";"])
@pytest.mark.parametrize("heading", ["g (dB)", "g_db"])
def test_a_column_in_decibels_is_no_gain(tmp_path, heading, separator):
    (tmp_path / WORK).mkdir()
    rows = [f"freq{separator}{heading}", *(f"{10**k}{separator}{60 - k**2}" for k in range(6))]
    (tmp_path / WORK / "h.csv").write_text("\n".join(rows))
    g = ColumnReader().read(tmp_path, heading.split()[0], Reading(file="h.csv")).vector
    check("bandwidth(g)", {"g": g}, "in dB")


def test_a_vector_in_decibels_is_no_gain(tmp_path):
    program("ngspice")
    path = written(tmp_path, "ac dec 10 1 1meg\nlet g = db(1e9 / (1 + frequency / 1k))", ["g"])
    check("bandwidth(g)", {"g": read(path)["g"].vector}, "in dB")


@pytest.mark.parametrize(
    ("formula", "unit", "refusal"),
    [
        ("at(h, 1)", "", None),
        ("cross(h, 500m)", "ms", None),
        ("at(h, 1ms)", "", "does not convert 1ms"),
        ("at(h, 1m)", "", "does not convert 1m"),
        ("cross(h, 1)", "s", "State its limits in ms"),
    ],
)
def test_an_axis_in_milliseconds_is_not_taken_for_seconds(tmp_path, formula, unit, refusal):
    script = "printf 'time (ms),h\\n0,0\\n2,2\\n' > h.csv"
    path = shell_study(tmp_path, script, f'responses.h.file = "h.csv"\n[formulas]\ny = "{formula}"')
    edit(path, "max = 3", f'max = 3, unit = "{unit}"')
    study = rf.Study.load(path)
    if refusal:
        with pytest.raises(rf.InputError, match=refusal):
            study.run(budget=2)
    else:
        assert study.run(budget=4).n_runs == 4
