"""Responses that are no smooth numbers. True risks are from closed forms or ngspice's bisection."""

import shutil

import numpy as np
import pytest
from scipy import stats

import riskfield as rf
from tests.support import FIXTURES, codes, holds, normals, program, random_table

DIVIDER = {"R1": stats.norm(10e3, 100), "R2": stats.norm(10e3, 100)}
VOUT = {"vout": rf.Spec(min=0.48, max=0.508)}
SWITCH = {"dvt1": stats.norm(0, 0.03), "dvt2": stats.norm(0, 0.03)}


def circuit(folder, deck, factors, spec):
    program("ngspice")
    shutil.copy(FIXTURES / deck, folder / "d.cir")
    (folder / "s.toml").write_text(
        f"[factors]\n{factors}\n[specs]\n{spec}\n"
        '[simulator]\ncommand = ["ngspice", "-b", "d.cir"]\ntemplates = ["d.cir"]\n'
    )
    return rf.Study.load(folder / "s.toml")


def test_scatter_counts_unless_it_is_numerical():
    table, factors = FIXTURES / "divider/mismatch.csv", {"R1": stats.norm(10e3, 200)}
    real, numerical = (
        rf.assess(rf.Problem(factors, {"vout": rf.Spec(0.487, 0.513, noise=noise)}), table)
        for noise in ("real", "numerical")
    )
    assert holds(real.risk, 0.0661)
    assert real.to_dict()["specs"]["vout"]["unexplained"] == pytest.approx(0.5**0.5, rel=0.1)
    assert np.ptp(real.risk.bounds) <= np.ptp(real.brute_force.bounds)
    assert holds(numerical.risk, 2 * stats.norm.sf(2.6), width=3)


@pytest.mark.parametrize("levels", [None, [-1.0, 0.0, 1.0]])
def test_a_stray_column_is_named_where_scatter_looks_like_detail(tmp_path, levels):
    rng = np.random.default_rng(0)
    x = rng.standard_normal((90, 8))
    if levels:
        x[:, -1] = rng.choice(levels, len(x))
    rows = np.column_stack([x, x @ np.arange(1, 9) / 15])
    np.savetxt(path := tmp_path / "runs.csv", rows, "%g", ",", header=",".join("abcdefgty"))
    path.write_text(path.read_text().removeprefix("# "))
    result = rf.assess(normals("abcdefg"), path)
    assert any("varies but is no factor (t)" in warning.message for warning in result.warnings)
    assert ("hidden_condition" in codes(result)) == bool(levels)


def test_the_interval_of_scatter_shrinks_with_the_runs():
    def width(count):
        table = random_table(lambda a, b: a + 0.5 * b, count)
        result = rf.assess(normals("a"), table)
        assert holds(result.risk, stats.norm.sf(3 / 1.25**0.5), width=600 / count)
        assert "a column that varies but is no factor (b)" in result.warnings[0].message
        return np.ptp(result.risk.bounds)

    assert width(320) < width(40) / 2


@pytest.mark.walkthrough
def test_rows_at_three_temperatures():
    table = FIXTURES / "divider/corners.csv"
    blind = rf.assess(rf.Problem(DIVIDER, VOUT), table, max_risk=0.05)
    assert blind.verdict == "undecided"
    assert "hidden_condition" in codes(blind) and "'temp'" in " ".join(blind.reasons)
    told = rf.Problem(DIVIDER, VOUT, conditions={"temp": [-40, 27, 125]})
    result = rf.assess(told, table, max_risk=0.05)
    assert (result.verdict, result.worst_conditions) == ("fail", {"vout": "temp = -40"})
    assert result.risk.mean() == pytest.approx(0.095, rel=0.03)


def test_a_response_printed_three_times(tmp_path):
    factors = "R1 = { mean = 10e3, std = 100 }\nR2 = { mean = 10e3, std = 100 }"
    spec = "vout = { min = 0.48, max = 0.508"
    last = circuit(tmp_path, "divider/loop.cir", factors, spec + " }").run(budget=14, max_risk=0.05)
    assert last.verdict == "undecided" and "several_values" in codes(last)
    every = circuit(tmp_path, "divider/loop.cir", factors, spec + ', take = "all" }').result()
    assert holds(every.risk, 0.095) and "several_values" not in codes(every)


def test_a_random_call_with_a_fixed_seed_is_named(tmp_path):
    factors, spec = "R1 = { mean = 10e3, std = 200 }", "vout = { min = 0.487, max = 0.513 }"
    result = circuit(tmp_path, "divider/seeded.cir", factors, spec).run(budget=11)
    assert not result.trusted
    assert any(w.code == "random_call" and "agauss" in w.message for w in result.warnings)


@pytest.mark.walkthrough
def test_parts_that_never_switch():
    def assessed(**more):
        problem = rf.Problem(SWITCH, {"tdelay": rf.Spec(max=125e-12, **more)})
        return rf.assess(problem, FIXTURES / "switch/delays.csv", max_risk=0.01)

    unsaid = assessed()
    assert unsaid.verdict == "undecided" and "missing_unexplained" in codes(unsaid)
    assert holds(unsaid.risk_with_missing, 0.0317)
    assert assessed(missing="fail").verdict == "fail"


def test_a_column_of_words():
    problem = rf.Problem(SWITCH, {"ok": rf.Spec(equals="pass")})
    assert holds(rf.assess(problem, FIXTURES / "switch/words.csv").risk, 0.0317)


@pytest.mark.parametrize(
    ("respond", "spec"),
    [
        (lambda s: s < 1.7, rf.Spec(equals=True)),
        (lambda s: max(s - 1.7, 0), rf.Spec(max=0)),
        (lambda s: None if s > 1.7 else s, rf.Spec(min=-9, missing="fail")),
    ],
    ids=["flag", "plateau", "missing"],
)
@pytest.mark.walkthrough
def test_the_search_finds_a_boundary_from_sides(respond, spec):
    result = rf.Study(normals(y=spec)).run(
        lambda p: {"y": respond(0.6 * p["a"] + 0.8 * p["b"])}, budget=40, precision=0.2
    )
    assert result.risk.mean() == pytest.approx(stats.norm.sf(1.7), rel=0.2)


def test_a_cell_that_flips_or_does_not(tmp_path):
    factors = "da = { mean = 0, std = 0.075 }\ndp = { mean = 0, std = 0.075 }"
    study = circuit(tmp_path, "switch/latch.cir", factors, "qend = { max = 0.5 }")
    assert holds(study.run(budget=30).risk, 0.0018, width=3)
