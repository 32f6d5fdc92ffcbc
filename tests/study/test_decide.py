"""`decide` is given a state, and its answer is checked. No store and no simulator take part."""

import csv
from dataclasses import replace

import numpy as np
import pytest

import riskfield as rf
from riskfield.core.trial import Trial
from riskfield.learning.goal import Goal
from riskfield.learning.planner import AUDIT_RULES
from riskfield.learning.rules import PURPOSES
from riskfield.study.search.decide import REQUIREMENTS, Room, State, decide
from riskfield.study.search.search import Search, Setup
from riskfield.thresholds.learning import DOUBTFUL_FAILURES
from tests.support import PLANE_RISK, ROOT, normals, plane, riskfield, shell_study

ONE_WORKER = Room(workers=1, most=100)


def start(problem=None, **goal):
    return State(
        Search(problem or normals(), Setup(0, "bayes", "risk", Goal(**goal))), [], ONE_WORKER
    )


def after(state, decision, simulate=plane):
    """The state once the decision's runs have been made."""
    made = [
        Trial(id_, point, PURPOSES[rule], "done", simulate(point), rule=rule, draw=dict(draw))
        for id_, (rule, point, draw) in enumerate(decision.runs, len(state.trials) + 1)
    ]
    return replace(state, trials=[*state.trials, *made])


def steps(state, simulate=plane):
    """Each state and its decision, until there is a reason to stop."""
    history = [(state, decide(state))]
    while history[-1][1].unmet:
        assert len(state.trials) < 60
        state = after(*history[-1], simulate)
        history.append((state, decide(state)))
    return history


@pytest.fixture(scope="module")
def to_a_pass():
    return steps(start(max_risk=5 * PLANE_RISK))


def test_with_no_runs_the_initial_design_is_needed():
    decision = decide(replace(start(), room=Room(workers=3, most=100)))
    assert (decision.unmet, decision.stop_reason) == ("initial_design", None)
    assert [run.rule for run in decision.runs] == ["initial_design"] * 3
    assert decision.runs[0].point == {"a": 0, "b": 0}


@pytest.mark.parametrize(
    ("room", "count"), [(Room(), 0), (Room(workers=8, most=2), 2), (Room.exactly(13), 13)]
)
def test_the_room_bounds_the_runs(room, count):
    assert len(decide(replace(start(), room=room)).runs) == count


def test_a_pass_waits_for_the_audit(to_a_pass):
    unmet = [decision.unmet for _, decision in to_a_pass]
    assert list(dict.fromkeys(unmet)) == ["initial_design", "audit", None]
    state, last = to_a_pass[-1]
    assert (last.stop_reason, last.runs) == ("decided", [])
    assert "assurance" in {trial.rule for trial in state.trials}


def test_a_pending_audit_run_is_waited_for(to_a_pass):
    state, decision = to_a_pass[-2]
    pending = [
        Trial(100 + n, run.point, "audit", draw=run.draw) for n, run in enumerate(decision.runs)
    ]
    waiting = decide(replace(state, trials=[*state.trials, *pending]))
    assert (waiting.unmet, waiting.runs) == ("audit", [])


def test_a_row_of_failed_runs_holds_off_the_stop(to_a_pass):
    decision = decide(replace(to_a_pass[-1][0], failures_in_a_row=DOUBTFUL_FAILURES))
    assert (decision.unmet, len(decision.runs)) == ("simulator_works", 1)


def test_runs_that_are_demanded_are_given_beside_the_reason_to_stop(to_a_pass):
    decision = decide(replace(to_a_pass[-1][0], room=Room.exactly(2)))
    assert (decision.stop_reason, len(decision.runs)) == ("decided", 2)


def test_a_narrower_interval_takes_runs_of_the_acquisition():
    state = replace(start(precision=1e-3), room=Room.exactly(10))
    decision = decide(after(state, decide(state), lambda p: {"y": p["a"] + np.sin(2 * p["b"])}))
    assert decision.unmet == "precision"
    assert {run.rule for run in decision.runs} <= {"acquisition", "first_failure"}


def test_the_same_state_gives_the_same_decision_in_a_new_search(to_a_pass):
    state, decision = next(step for step in to_a_pass if step[1].unmet == "audit")
    assert decide(replace(start(max_risk=5 * PLANE_RISK), trials=state.trials)) == decision


def test_a_condition_that_changes_nothing_is_checked_before_the_stop():
    problem = rf.Problem(normals().factors, {"y": rf.Spec(max=3)}, conditions={"t": [0, 1]})
    history = steps(start(problem, max_risk=PLANE_RISK / 5))
    assert history[-2][1].unmet == "inputs_act"
    assert history[-1][0].trials[-1].rule == "input_check"


@pytest.mark.walkthrough
def test_the_export_says_why_each_run_was_made_and_why_the_study_stopped(tmp_path):
    path = shell_study(tmp_path, 'awk "BEGIN { print \\"y =\\", $a + $b }"')
    riskfield("run", path, "--max-risk", "0.1")
    riskfield("export", path, "-o", tmp_path / "runs.csv")
    rows = list(csv.DictReader((tmp_path / "runs.csv").read_text("utf-8-sig").splitlines()))
    assert {"initial_design", "assurance"} <= {row["rule"] for row in rows} <= PURPOSES.keys()
    assert [row["stopped"] for row in rows] == [""] * (len(rows) - 1) + ["decided"]


def test_the_method_page_explains_every_rule_and_requirement():
    page = (ROOT / "docs" / "method.md").read_text()
    names = {*PURPOSES, *(requirement.__name__ for requirement in REQUIREMENTS)}
    assert {rule.__name__ for rule in AUDIT_RULES} <= PURPOSES.keys()
    assert not [name for name in names if f"`{name}`" not in page]
