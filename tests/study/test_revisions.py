"""Earlier revisions give a prior, and prove nothing. Every risk here has a closed form."""

import csv
import json
import shutil
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

import riskfield as rf
from riskfield.problem.loading import StudyFile
from riskfield.study.nominal_run import try_nominal
from tests.spice.test_benches import CIRCUIT, written
from tests.support import ADD, edit, holds, normals, notes, plane, program, riskfield, shell_study

NAMES = "abcdef"
SLOPES = np.array([1, 0.6, 0.3, 0.2, 0.1, 0])


def linear(slopes, offset=0.0, names=NAMES, response="y"):
    return lambda point: {response: offset + slopes @ [point[name] for name in names]}


def risk_of(slopes, offset=0.0):
    return stats.norm.sf((3 - offset) / np.linalg.norm(slopes))


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    path = tmp_path_factory.mktemp("first") / "store"
    return path, rf.Study(normals(NAMES), path=path).run(linear(SLOPES))


@pytest.fixture
def revise(first, tmp_path):
    """Gives a study of a problem, with the first one's runs as its earlier revision."""

    def revise(problem=None):
        path = shutil.copytree(first[0], tmp_path / "store")
        (study := rf.Study(problem or normals(NAMES), path=path)).reuse()
        return study

    return revise


@pytest.mark.walkthrough
def test_a_revision_is_helped_and_compared(first, revise):
    slopes, before = SLOPES * [0.8, 1.2, 1, 1, 1, 1], first[1]
    result = revise().run(linear(slopes, -0.3))
    assert holds(result.risk, risk_of(slopes, -0.3), width=0.3)
    assert result.n_runs < before.n_runs == result.earlier_runs
    assert "helped" in notes(result)
    found = result.to_dict()["earlier"]
    assert found["risks"][0]["mean"] == pytest.approx(risk_of(SLOPES), rel=0.1)
    (y,) = found["responses"]
    assert (y["mean_before"], y["mean"]) == pytest.approx((0, -0.3), abs=0.03)
    assert [y["std_before"], y["std"]] == pytest.approx(
        np.linalg.norm([SLOPES, slopes], axis=1), 0.03
    )
    assert {own["factor"]: own["after"] > own["before"] for own in found["shares"]} == {
        "a": False,
        "b": True,
    }


def test_earlier_runs_alone_give_no_answer(revise):
    with pytest.raises(rf.InputError, match="too few runs"):
        revise().result()


@pytest.mark.walkthrough
def test_an_edit_that_adds_a_way_to_fail_does_not_pass(revise):
    def gouged(point):
        return {"y": max(linear(SLOPES, -2)(point)["y"], 3 + 6 * (-point["f"] - 2.6))}

    result = revise().run(gouged, max_risk=stats.norm.sf(2.6) / 2, budget=40)
    assert result.verdict != "pass"
    assert result.risk.bounds[1] > stats.norm.sf(2.6) / 2


def test_a_pass_has_an_audit_of_its_own(revise):
    result = revise().run(linear(SLOPES, -2), max_risk=1e-3)
    assert result.verdict == "pass"
    assert result.audit.assurance >= 0.95
    assert result.audit.runs == sum(trial.purpose == "audit" for trial in result.trials) > 4


@pytest.mark.walkthrough
def test_a_revision_that_misleads_is_dropped(revise):
    result = revise().run(linear(SLOPES[::-1]))
    assert holds(result.risk, risk_of(SLOPES), width=0.3)
    assert "help_dropped" in notes(result)


@pytest.mark.walkthrough
def test_names_may_come_and_go(revise):
    names, slopes = ["a", "b_2", "c", "d", "e", "new"], np.array([1, 0.6, 0.3, 0.2, 0.1, 0.4])
    result = revise(normals(names, y_2=rf.Spec(max=3))).run(linear(slopes, 0, names, "y_2"))
    assert holds(result.risk, risk_of(slopes), width=0.3)
    assert "helped" in notes(result)
    assert "b to b_2" in notes(result)["names_changed"]
    assert "y to y_2" in notes(result)["names_changed"]


def test_starting_over_ends_the_help(revise):
    (study := revise()).start_over()
    assert study.run(linear(SLOPES), budget=10).earlier_runs == 0


def test_a_changed_constant_makes_a_revision_by_itself(tmp_path):
    def study(gain):
        problem = rf.Problem({**normals().factors, "gain": gain}, {"y": rf.Spec(max=3)})
        return rf.Study(problem, path=tmp_path).run(lambda p: {"y": p["gain"] * (p["a"] + p["b"])})

    before, after = study(1.0), study(0.8)
    assert holds(after.risk, risk_of([0.8, 0.8]), width=0.3)
    assert "gain was 1 and is 0.8" in notes(after)["constant_changed"]
    assert after.earlier_runs == before.n_runs
    assert study(1.0).trials == before.trials


@pytest.mark.walkthrough
def test_a_parameter_that_the_study_newly_sets_had_the_decks_value(tmp_path):
    circuit = CIRCUIT.replace("out 1m", "out {x * 1m}")

    def study(params):
        return rf.Study.load(written(tmp_path, "op", '"v(out)".max = 1.02', params, circuit))

    program("ngspice")
    try_nominal(StudyFile.load(written(tmp_path, "op", circuit=circuit)))
    before = study("").run()
    assert study("params = { x = 1 }").trials == before.trials
    after = study("params = { x = 1.01 }").run()
    assert holds(after.risk, stats.norm.sf(1 / 1.01), width=0.3)
    assert "x was 1 and is 1.01" in notes(after)["constant_changed"]
    assert after.earlier.risks[0].mean == pytest.approx(before.risk.mean())


@pytest.mark.walkthrough
def test_a_chain_of_edits_by_the_command(tmp_path):
    path = shell_study(tmp_path, ADD)
    runs = [json.loads(riskfield("run", path, "--json").stdout)["runs"]]
    for old, new in (("a + b", "a + 0.8 * b"), ("0.8", "0.6")):
        edit(tmp_path / "sim.sh", old, new)
        assert "--reuse" in riskfield("run", path, status=2).stderr
        done = riskfield("run", path, "--reuse", "--json", "--report", tmp_path / "page.html")
        runs.append((found := json.loads(done.stdout))["runs"])
    assert found["risk"]["mean"] == pytest.approx(risk_of([1, 0.6]), rel=0.1)
    assert found["earlier_runs"] == sum(runs[:2])
    assert "by revision" in (tmp_path / "page.html").read_text()
    assert json.loads(riskfield("run", path, "--reuse", "--json").stdout)["runs"] == runs[2]
    models = [row["model"] for row in csv.DictReader(riskfield("export", path).stdout.splitlines())]
    assert [*map(models.count, ("earlier 1", "earlier 2", "today"))] == runs


KILLED = """
import os, shutil, signal, sys
import riskfield as rf

rf.Study.load(f"{sys.argv[1]}/0/study.toml")  # so that no child has to import

def count(frame, event, function):
    global left
    name = getattr(function, "__name__", "")
    if event == "c_call" and name in ("execute", "rename", "mkdir"):
        if (left := left - 1) == 0:
            os.kill(os.getpid(), signal.SIGKILL)

for step in range(1, 200):
    home = shutil.copytree(f"{sys.argv[1]}/0", f"{sys.argv[1]}/{step}")
    if os.fork() == 0:
        study, left = rf.Study.load(f"{home}/study.toml"), step
        sys.setprofile(count)
        study.reuse()
        os._exit(0)
    if os.wait()[1] != signal.SIGKILL:
        break
print(step)
"""


@pytest.mark.walkthrough
def test_a_kill_at_any_step_of_reuse_loses_nothing(tmp_path):
    """A process is killed before its first call to SQLite or to move a file, then its second…"""
    (home := tmp_path / "0").mkdir()
    study = rf.Study.load(shell_study(home, ADD))
    for trial in study.ask(12):
        study.tell(trial.id, plane(trial.point))
    edit(home / "sim.sh", "a + b", "b + a")
    done = subprocess.run([sys.executable, "-c", KILLED, tmp_path], capture_output=True, text=True)
    steps = int(done.stdout)
    assert (done.stderr, steps > 10) == ("", True)
    for step in range(1, steps + 1):
        (again := rf.Study.load(tmp_path / str(step) / "study.toml")).reuse()
        for trial in again.ask(5):
            again.tell(trial.id, plane(trial.point))
        assert (again.result().earlier_runs, len(again.trials)) == (12, 5)
