"""Studies of waveforms and tables. Each right answer is from ngspice's `meas` or a closed form."""

import json
import re

import pytest
from pytest import approx

import riskfield as rf
from tests.support import case, codes, holds, notes, program, riskfield, shell_study

pytestmark = pytest.mark.walkthrough


def study(name, folder):
    name, _, file = name.partition(":")
    path = case(f"measures/{name}", folder).with_name(f"{file or 'study'}.toml")
    if path.with_name("tb.cir").exists():
        program("ngspice")
    return path


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("pm-inverted-loop", {"pm": 17.97}),
        ("pm-second-crossover", {"pm": -55.7}),
        ("delay-negative", {"td": -77.5e-12}),
        ("bandwidth-ac-coupled", {"bw": 15.2e3}),
        ("step-pulse", {"sr": 1.88e7, "os": 0.351, "td": 37.65e-9, "tdw": 37.65e-9}),
        ("wrdata-mean:all", dict.fromkeys(["m_bare", "m_named", "m_time_s", "m_X"], 0.8995)),
        ("wrdata-mean:axis", {"average": 1000 / 1100}),
        ("mean-unweighted:s", {"mean_time_s": 0.045}),
        ("matrix-index:s", {"final": 3}),
        ("wrdata-ac", {"bw": 1591.55}),
    ],
)
def test_the_nominal_value(name, values, tmp_path):
    said = riskfield("check", study(name, tmp_path)).stdout.partition("At the nominal")[2]
    shown = {key: float(re.search(rf"^ +{key} +(\S+)", said, re.M)[1]) for key in values}
    assert shown == approx(values, rel=3e-3)


@pytest.mark.parametrize(
    ("name", "limit", "verdict", "truth"),
    [
        ("delay-stuck", 0.01, "fail", 0.68),
        ("temperature-axis:s", 0.01, "fail", 0.841),
        ("take-all-varying-length:s", 0.01, "pass", 0.00087),
        ("long-waveform:s", 0.007, "fail", 0.00765),
    ],
)
def test_the_risk(name, limit, verdict, truth, tmp_path):
    result = rf.Study.load(study(name, tmp_path)).run(max_risk=limit)
    assert result.verdict == verdict
    assert holds(result.risk, truth)


def test_check_shows_sources_and_draws_a_measure_that_has_no_value(tmp_path):
    path = study("delay-stuck", tmp_path)
    done = riskfield("check", path, "--report", page := tmp_path / "run.html", status=2)
    assert re.search(r"tran.v\(out\) .*tran 5p 5n.* time, 0 to 5e-9", done.stdout, re.S)
    assert "has not switched" in done.stderr
    assert "This measure has no value: the output only moves" in page.read_text()
    assert page.read_text().count("<img") == 1


def test_the_report_draws_the_worst_run(tmp_path):
    result = rf.Study.load(study("pm-inverted-loop", tmp_path)).run(budget=9)
    result.report(page := tmp_path / "page.html")
    worst = min(result.trials, key=lambda trial: trial.responses["pm"])
    assert f"pm in run {worst.id}, the worst" in page.read_text()


def test_a_pass_with_no_value_is_missing_though_every_run_has_one(tmp_path):
    path = shell_study(tmp_path, "echo y = nan; echo y = $a; echo y = $b")
    assert "several_values" in codes(rf.Study.load(path).run(budget=8))
    path.write_text(path.read_text().replace("max = 3", 'max = 3, take = "all", missing = "fail"'))
    result = rf.Study.load(path).run(max_risk=0.01)
    assert result.verdict == "fail"
    assert "some of the 3 values of y are missing" in notes(result)["failure_reason"]


def test_a_count_of_lines_that_varies_is_no_missing_value(tmp_path):
    lines = 'for (k = 0; k < 30 + 9 * b; k++) print "y = " a'
    path = shell_study(tmp_path, f"awk -v a=$a -v b=$b 'BEGIN {{ print \"y = \" a; {lines} }}'")
    path.write_text(path.read_text().replace("max = 3", 'max = 3, take = "all", missing = "fail"'))
    risk = json.loads(riskfield("run", path, "--json").stdout)["risk"]["mean"]
    assert risk == approx(0.00135, rel=0.1)


def test_a_measure_that_fails_in_one_pass_of_every_run(tmp_path):
    program("ngspice")
    path = case("decks/sweep-pass-always-fails", tmp_path).with_name("s.toml")
    result = rf.Study.load(path).run(max_risk=0.01)
    assert result.verdict == "fail"
    assert result.risk.bounds[1] == approx(1, abs=1e-3)
