"""A program written against the first release, on a store that it wrote."""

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


def test_a_program_goes_on_from_a_store_of_format_1(tmp_path):
    (folder := tmp_path / "study.riskfield").mkdir()
    with closing(sqlite3.connect(folder / "runs.sqlite")) as connection:
        connection.executescript((FIXTURES / "store_1.sql").read_text())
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
