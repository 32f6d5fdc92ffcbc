"""A design passes only on an interval that is under the limit, in no doubt, and audited."""

import json

import numpy as np
import pytest

import riskfield as rf
from riskfield.results.audit import Audit
from tests.support import (
    ADD,
    PLANE_RISK,
    codes,
    normals,
    plane,
    random_table,
    riskfield,
    shell_study,
)


def test_without_a_limit_there_is_no_verdict(rc_result):
    assert (rc_result.verdict, rc_result.reasons) == (None, [])
    assert rc_result.to_dict()["verdict"] is None


@pytest.mark.parametrize(
    ("runs", "limit", "verdict", "reason"),
    [
        (30, PLANE_RISK / 2, "fail", "above"),
        (30, 3 * PLANE_RISK, "undecided", "No audit has ended"),
        (400, 3 * PLANE_RISK, "pass", "Counting agrees"),
    ],
)
def test_a_table_passes_only_by_counting(runs, limit, verdict, reason):
    result = rf.assess(normals(), random_table(np.add, runs), max_risk=limit)
    assert result.verdict == verdict
    assert reason in " ".join(result.reasons)
    assert str(result).startswith(verdict.upper())


def test_a_pending_audit_run_covers_nothing():
    study = rf.Study(normals(), max_risk=3 * PLANE_RISK)
    study.tell_table(random_table(np.add, 20, spread=1.3))
    asked = study.ask(40)
    assert any(trial.purpose == "audit" for trial in asked)
    assert study.result().verdict == "undecided"
    for trial in asked:
        study.tell(trial.id, plane(trial.point))
    assert study.run(plane).verdict == "pass"


@pytest.mark.walkthrough
def test_the_exit_status_is_the_verdict(tmp_path):
    path = shell_study(tmp_path, ADD)

    def signed(*words, status):
        done = riskfield(*words, "--sign-off", "--json", status=status)
        return json.loads(done.stdout)["verdict"]

    assert signed("run", path, "--max-risk", "5%", "--budget", 10, status=4) == "undecided"
    rf.Study.load(path).run(max_risk=0.05)
    assert signed("assess", path, "--max-risk", "5%", status=0) == "pass"
    (tmp_path / "sim.sh").write_text("# {{a}} {{b}}\necho y = 9")
    assert signed("assess", path, "--max-risk", "5%", status=4) == "undecided"
    assert rf.Study.load(path, max_risk=1e-3).result().verdict == "undecided"


def test_an_answer_in_doubt_does_not_reassure():
    result = rf.assess(normals(y=rf.Spec(max=60)), random_table(np.add, 20))
    opening = str(result).splitlines()[0]
    assert "no_run_near_limit" in codes(result)
    assert opening.startswith("This answer is in doubt")
    assert "enough" not in opening and "100%" not in opening
    assert "below" in opening and "e-18" not in opening


def test_a_wrong_run_is_cancelled_or_replaced():
    study = rf.Study(normals())
    first, second, third = study.ask(3)
    study.tell(first.id, {"y": 99})
    study.tell(second.id, {"y": 99})
    study.cancel([first.id, third.id])
    study.tell_table({"id": [second.id], "a": [0.5], "b": [0.25], "y": [0.75]}, replace=True)
    assert [trial.status for trial in study.trials] == ["cancelled", "done", "cancelled"]
    assert study.trials[0].responses == {"y": 99}
    assert study.trials[1].point == {"a": 0.5, "b": 0.25}
    study.tell_table(random_table(np.add, 20, spread=1.5))
    assert study.result().n_runs == 21
    assert study.result().risk.mean() == pytest.approx(PLANE_RISK, rel=0.05)
    with pytest.raises(rf.InputError, match="No run has the id 77"):
        study.cancel([second.id, 77])
    assert study.trials[1].status == "done"


def test_a_limit_of_the_other_sign_prevents_a_pass():
    runs = random_table(lambda a, b: -2 + 0.3 * (a + b), 60)
    slip = rf.assess(normals(y=rf.Spec(max=3)), runs, max_risk=0.1)
    assert (slip.verdict, [doubt.code for doubt in slip.doubts]) == ("undecided", ["sign_differs"])
    assert slip.what_if(specs={"y": rf.Spec(-99, 3)}).verdict == "pass"


def test_the_audit_says_what_it_would_find():
    assert str(Audit(runs=18, assurance=0.957, risk=0.01, conditions=1)) == (
        "18 extra runs looked for failure modes that the model misses. They would find one that "
        "affects 1% of parts with a probability of 95%, whatever its direction. That does not "
        "cover a failing region that curves away from nominal, such as a pocket, a band, or one "
        "that needs two factors to be extreme at once."
    )


def test_a_run_that_fails_by_its_scatter_does_not_overrule_a_doubt_of_the_model():
    scatter = np.random.default_rng(1).exponential(size=200) ** 1.5 / 3
    table = random_table(lambda a: a + scatter, 200, "a", spread=2)
    result = rf.assess(normals("a"), table, max_risk=1e-3)
    assert result.risk.bounds[0] > 1e-3 and "scatter_not_normal" in codes(result)
    assert result.verdict == "undecided"
