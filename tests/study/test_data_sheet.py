"""Many specs at many conditions: screening, batches, the deadline and the table."""

import os
import time

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import riskfield as rf
from riskfield.fitting.screening import far_responses
from riskfield.report import data_sheet
from riskfield.simulators.program import Program, loaded
from riskfield.study.storage.judging import runs_of
from tests.support import ADD, edit, normals, notes, riskfield, shell_study

CONDITIONS = {"t": [-1, 0, 1], "corner": ["ff", "ss"]}


def simulate(point):
    shift = point["t"] + (point["corner"] == "ss")
    far = {f"far{n}": n * shift * 10 + (n + 1) * point["b"] for n in range(4)}
    return far | {"near": point["a"] + 0.5 * shift, "low": point["a"] + point["b"] - 8 * shift}


def problem(limit):
    specs = {f"far{n}": rf.Spec(max=200) for n in range(4)}
    specs |= {"near": rf.Spec(max=limit), "low": rf.Spec(min=-60)}
    return rf.Problem(normals().factors, specs, conditions=CONDITIONS)


@pytest.fixture(scope="module")
def failing():
    return rf.Study(problem(3)).run(simulate, max_risk=1e-3)


def test_far_specs_get_no_surrogate_and_the_risk_is_right(failing):
    assert failing.estimate.far == {"far0", "far1", "far2", "far3", "low"}
    assert "far0" in notes(failing)["far_from_limits"]
    assert failing.risk.mean() == approx(stats.norm.sf(2), rel=0.1)


def test_a_near_failing_run_spares_the_audit_of_other_conditions(failing):
    assert failing.verdict == "fail" and not any(t.purpose == "audit" for t in failing.trials)
    assert "Other conditions may add" in failing.reasons[-1]


def test_each_condition_has_each_specs_figures(failing):
    for condition in failing.to_dict()["conditions"]:
        nominal = simulate({"a": 0, "b": 0, **condition["values"]})
        for name, std in {"near": 1, "far3": 4, "low": 2**0.5}.items():
            found = condition["specs"][name]
            assert (found["nominal"], found["std"]) == approx((nominal[name], std), 0.05, 0.05)
        risk = condition["specs"]["near"]["risk"]["mean"]
        assert risk == approx(stats.norm.sf(3 - nominal["near"]), rel=0.2)


def test_the_worst_condition_of_a_spec_with_no_risk_is_the_nearest(failing):
    assert (
        failing.worst_conditions["far3"] == failing.worst_conditions["low"] == "t = 1, corner = ss"
    )
    first, second = data_sheet.by_condition(failing)
    assert first.rows[5][4] == "60 ±\xa04, 35.0σ, worst" and (5, first.header[4]) in first.marked
    assert second.header[0] == "t, corner" and "-1, ff" in repr(failing)


def test_a_far_spec_gets_a_surrogate_when_a_question_needs_one(failing):
    tighter = failing.what_if(specs={"far3": rf.Spec(max=68)})
    assert tighter.spec_risks["far3"].mean() == approx(stats.norm.sf(2), rel=0.1)
    assert failing.limits_for(stats.norm.cdf(3), "far3").max.value == approx(72, abs=0.3)
    wider = failing.what_if({"b": stats.norm(0, 15)})
    assert wider.spec_risks["far3"].mean() == approx(stats.norm.sf(140 / 60), rel=0.3)


@pytest.mark.parametrize(
    ("shape", "limit"), [(np.exp, 150), (np.square, 30), (lambda z: z**3, 150)]
)
def test_a_curved_response_is_not_screened_out_by_its_small_slope(shape, limit):
    specs = {"curved": rf.Spec(max=limit), "near": rf.Spec(max=1), "straight": rf.Spec(max=limit)}
    study = rf.Study(normals(**specs))
    for a, b in np.random.default_rng(0).uniform(-3, 3, (30, 2)):
        study.tell({"a": a, "b": b}, {"curved": shape(a), "near": b, "straight": a})
    assert [*far_responses(study.problem, runs_of(study.problem, study.trials))] == ["straight"]


@pytest.mark.walkthrough
def test_a_step_in_a_far_spec_at_one_corner_prevents_a_pass():
    def stepping(point):
        jumps = point["b"] > 2.7 and point["t"] == -1 and point["corner"] == "ff"
        return simulate(point) | ({"far0": 250} if jumps else {})

    assert rf.Study(problem(6)).run(simulate, max_risk=1e-3).verdict == "pass"
    result = rf.Study(problem(6)).run(stepping, max_risk=1e-3, budget=100)
    assert result.verdict != "pass" and "far0" not in result.estimate.far


def test_a_deadline_may_be_a_span_and_gives_the_answer_so_far():
    def slow(point):
        time.sleep(0.1)
        return point["a"] + np.sin(3 * point["b"])

    result = rf.Study(normals(), precision=1e-4).run(slow, deadline="2s")
    assert result.stop_reason == "deadline" and 0 < result.n_runs <= 20
    with pytest.raises(rf.InputError, match="not a time span"):
        rf.Study(normals()).run(slow, deadline="soon")


@pytest.mark.walkthrough
def test_check_all_tabulates_the_nominal_part_and_stores_its_runs(tmp_path):
    script = ADD.replace("a + b", "a + b + {{t}}")
    path = shell_study(tmp_path, script, "[conditions]\nt = [1, 2, 4]")
    for _ in range(2):
        table = riskfield("check", path, "--all").stdout.partition("at each condition")[2]
        assert table.split()[1:9] == ["t", "y", "1", "1", "2", "2", "4", "4*"]
        assert [t.responses["y"] for t in rf.Study.load(path).trials] == [1, 2, 4]


def test_ngspice_gets_one_thread_unless_the_user_says(tmp_path, monkeypatch):
    edit(path := shell_study(tmp_path, ADD), '"sh", "sim.sh"', '"ngspice", "sim.sh"')
    program, point = Program.of(loaded(path)), {"a": 0, "b": 0}
    monkeypatch.delitem(os.environ, "OMP_THREAD_LIMIT", raising=False)
    assert program.job(point, "").environment == {"OMP_THREAD_LIMIT": "1"}
    monkeypatch.setenv("OMP_THREAD_LIMIT", "4")
    assert program.job(point, "").environment == {"OMP_THREAD_LIMIT": "4"}
