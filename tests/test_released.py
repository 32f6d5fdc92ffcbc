"""Programs written against each release, on stores that it wrote."""

import json
import sqlite3
from contextlib import closing

from pytest import approx
from scipy import stats

import riskfield as rf
from tests.support import ADD, FIXTURES, PLANE_RISK, plane, riskfield, shell_study

JSON_KEYS = """title risk yield sigma ppm runs failed_runs stop_reason enough_runs trusted max_risk
specs deficiency brute_force risk_with_crashes influences corners history warnings notes seed method
version"""
SECOND_JSON_KEYS = """conditions design groups held_back_by next_step objective reasons
risk_with_missing trade_off verdict"""
SPEC_KEYS = """equals influences max min missing noise risk take unexplained unit
validation_coverage worst_condition"""
NAMES = {
    rf.Problem: """among at but changed checked_point grids in_formulas inputs law_for load marginal
        place_of point reading rows simulating user_of worded""",
    rf.Study: """ask assess cancel history keep_runs load optimise optimize result run start_over
        tell tell_table trials""",
    rf.Result: """audited brute_force by_case centre condition_risks corners deficiency design
        doubts enough_runs failed_runs groups held_back_by history influences limits_for max_risk
        meets_max_risk method n_runs next_step notes objective optimised problem production reasons
        report risk risk_with_crashes risk_with_missing seed sigma spec_risks stop_reason to_dict
        trade_off trials trusted verdict warnings what_if worst_conditions yield_""",
}


def stored(version, tmp_path):
    (folder := tmp_path / "study.riskfield").mkdir()
    with closing(sqlite3.connect(folder / "runs.sqlite")) as connection:
        connection.executescript((FIXTURES / f"store_{version}.sql").read_text())
    return folder


def test_a_program_goes_on_from_a_store_of_format_1(tmp_path):
    folder = stored(1, tmp_path)
    factors = {"a": stats.norm(), "b": stats.norm()}
    problem = rf.Problem(factors, {"y": rf.Spec(None, 3, unit="V")}, {}, units={"a": "V"}, seed=0)
    study = rf.Study(problem, path=folder, precision=0.1)
    before = study.trials
    assert [trial.status for trial in before] == ["done"] * 11 + ["failed", "pending"]
    assert all(trial.responses == plane(trial.point) for trial in before[:11])
    assert before[11].reason == "RuntimeError: no licence"
    assert [step.runs for step in study.history] == [11]

    study.tell(before[12], plane(before[12].point))
    result = study.run(plane, budget=60, workers=1)
    assert study.trials[:12] == before[:12]
    assert (result.stop_reason, result.enough_runs, result.trusted) == ("converged", True, True)
    assert result.risk.mean() == approx(PLANE_RISK, rel=0.05)
    assert result.influences("y")[0].share.value == approx(0.5, abs=0.1)
    assert (result.corners[0].spec, result.corners[0].limit) == ("y", "max")
    assert result.what_if({"a": stats.norm(-1)}, None, None).risk.mean() < PLANE_RISK / 5
    assert result.limits_for(1 - PLANE_RISK, "y").max.value == approx(3, rel=0.02)

    path = shell_study(tmp_path, ADD)
    done = riskfield("assess", path, "--json", "--max-risk", "1%", status=3)
    assert set(JSON_KEYS.split()) <= json.loads(done.stdout).keys()


def test_a_program_goes_on_from_a_store_of_format_2(tmp_path):
    def simulate(p):
        return {"y": p["a"] + p["t"] + 0.5 * (p["kind"] == "thin"), "z": [p["a"], p["a"] - 1]}

    problem = rf.Problem(
        {"a": stats.norm(), "kind": {"thin": 0.5, "thick": 0.5}, "top": stats.norm(4, 0.5)},
        {"y": rf.Spec(max="top", missing="fail"), "z": rf.Spec(max=9, take="all")},
        conditions={"t": [0, 1]},
    )
    study = rf.Study(problem, path=stored(2, tmp_path), seed=3)
    before = study.trials
    assert [t.status for t in before] == ["done"] * 12 + ["failed", "cancelled", "pending"]
    assert all(t.prints["z"] == [2, t.point["a"] - 1, t.point["a"]] for t in before[:12])
    assert [step.runs for step in study.history] == [11, 12]

    result = study.run(simulate, max_risk=0.002)
    assert study.trials[:14] == before[:14] and study.trials[14].status == "done"
    assert result.risk.mean() == approx(stats.norm.sf([3, 2.5], 0, 1.25**0.5).mean(), rel=0.05)
    assert (result.verdict, result.worst_conditions["y"]) == ("fail", "t = 1")
    found = result.to_dict()
    assert {*JSON_KEYS.split(), *SECOND_JSON_KEYS.split()} <= found.keys()
    assert {*SPEC_KEYS.split()} <= found["specs"]["y"].keys()


def test_released_names_stay():
    assert [n for kind, names in NAMES.items() for n in names.split() if not hasattr(kind, n)] == []
