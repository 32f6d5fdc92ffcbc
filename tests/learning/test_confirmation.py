"""Confirming a risk by counting, against closed forms."""

import json

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import riskfield as rf
from riskfield.learning.confirmation import parts_to_confirm
from tests.support import ADD, PLANE_RISK, codes, edit, normals, plane, riskfield, shell_study


def test_the_count_is_unbiased_when_the_model_is_wrong():
    estimate = rf.Study(normals()).run(plane, budget=12).estimate
    parts = parts_to_confirm(estimate, 40_000, "", 0)
    fails = parts.x @ [1.3, 0.7] > 2.5
    terms = [
        d["expected"] + d["weight"] * (f - d["fails"])
        for d, f in zip(parts.draws, 1 * fails, strict=True)
    ]
    assert np.mean(terms) == approx(stats.norm.sf(2.5 / np.hypot(1.3, 0.7)), rel=0.05)


def test_it_agrees_with_a_right_model_and_is_beyond_the_budget(tmp_path):
    study = rf.Study(normals(), path=tmp_path)
    result = study.run(plane, budget=11, confirm=40)
    found = result.to_dict()["confirmed"]
    assert (found["runs"], found["agrees"], result.n_runs) == (40, True, 51)
    assert found["interval"][0] < PLANE_RISK < found["interval"][1] < 2 * PLANE_RISK
    assert "Counting 40 fresh runs" in repr(result)
    assert study.run(plane, budget=11, confirm=40).n_runs == 51
    assert result.what_if(specs={"y": rf.Spec(max=2)}).confirmed is None
    assert rf.Study(normals(y=rf.Spec(max=2)), path=tmp_path).result().confirmed is None


def test_a_clash_prevents_a_pass_and_the_count_leads():
    study = rf.Study(normals(), max_risk=2 * PLANE_RISK)
    assert study.run(plane).verdict == "pass"
    result = study.run(lambda point: plane(point)["y"] + 0.9, budget=1, confirm=60)
    assert "confirmation_disagrees" in codes(result) and not result.meets_max_risk
    assert result.verdict == "fail" and result.reasons[0].startswith("The count's")
    assert result.confirmed.mean() == approx(stats.norm.sf(2.1 / 2**0.5), rel=0.4)


def test_an_interrupted_count_goes_on(tmp_path):
    calls = []

    def stops(point):
        calls.append(point)
        if len(calls) == 20:
            raise KeyboardInterrupt
        return plane(point)

    assert rf.Study(normals(), path=tmp_path).run(stops, budget=11, confirm=30).n_runs == 19
    result = rf.Study(normals(), path=tmp_path).run(stops, budget=11, confirm=30)
    assert (result.n_runs, result.confirmation.runs, len(calls)) == (41, 30, 42)


@pytest.mark.walkthrough
@pytest.mark.parametrize("size", [3, 60])
def test_with_conditions_a_formula_scatter_and_many_factors(size):
    rng = np.random.default_rng(0)
    factors = {f"x{i}": stats.norm() for i in range(size)} | {"strength": stats.norm(4, 0.5)}
    problem = rf.Problem(factors, {"y": rf.Spec(max="strength")}, conditions={"t": [0, 1]})
    result = rf.Study(problem).run(
        lambda p: 0.8 * p["x0"] + 0.6 * p["x1"] + p["t"] + 0.1 * rng.normal(),
        budget=30,
        confirm=150,
    )
    assert result.confirmed.mean() == approx(stats.norm.sf(3 / 1.26**0.5), rel=0.25)


def test_by_ask_and_tell(tmp_path):
    path = shell_study(tmp_path, ADD, "[run]\nconfirm = 20\nprecision = 0.5")
    study = rf.Study.load(path)
    while sum(trial.rule == "confirmation" for trial in study.trials) < 20:
        assert len(study.trials) < 80
        for trial in study.ask(10):
            study.tell(trial, plane(trial.point))
    assert study.result().confirmed.mean() == approx(PLANE_RISK, rel=0.5)


@pytest.mark.walkthrough
def test_the_command_says_the_cost_and_the_page_has_the_count(tmp_path):
    path = shell_study(tmp_path, ADD)
    assert "`--confirm 200` would check" in riskfield("run", path).stderr
    done = riskfield("run", path, "--confirm", 20, "--json", "--report", tmp_path / "r.html")
    assert json.loads(done.stdout)["confirmed"]["agrees"]
    assert "Counting" in (tmp_path / "r.html").read_text()
    edit(path, "{ max = 3 }", "{ }")
    assert "no simulated response has" in riskfield("run", path, "--confirm", 20, status=2).stderr


def test_it_is_refused_where_it_cannot_work():
    with pytest.raises(rf.InputError, match="confirm"):
        rf.Study(normals()).run(plane, confirm=5)
    with pytest.raises(rf.InputError, match="no model of where"):
        rf.Study(normals()).run(lambda point: 1.0, budget=10, confirm=20)
