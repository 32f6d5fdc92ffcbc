"""Asking, telling and running, with a simulator that is a function."""

import itertools
import threading
import time

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import pdist

import riskfield as rf
from tests.support import PLANE_RISK, codes, holds, normals, plane, random_table


def points(trials):
    return np.array([list(trial.point.values()) for trial in trials])


def started(problem=None, simulate=plane, **options):
    study = rf.Study(problem or normals(), **options)
    for trial in study.ask(10):
        study.tell(trial.id, simulate(trial.point))
    return study


@pytest.fixture(scope="module")
def finished():
    study, calls = rf.Study(normals()), []
    return study, study.run(lambda point: calls.append(point) or plane(point)), calls


def test_it_converges_on_the_truth_after_an_audit(finished):
    study, result, calls = finished
    assert result.stop_reason == "converged"
    assert holds(result.risk, PLANE_RISK)
    assert result.n_runs == len(calls) < 25
    assert "audit" in {trial.purpose for trial in study.trials}
    assert not result.warnings


def test_an_answer_with_no_audit_behind_it_says_what_it_leaves_out(finished):
    blind_spot = "covers only the failure modes that these runs show"
    from_table = repr(rf.assess(normals(), random_table(np.add, 30)))
    assert blind_spot in from_table
    assert "`riskfield tell` stores these runs" in from_table
    assert blind_spot not in repr(finished[1])


def test_the_history_ends_at_the_answer(finished):
    _, result, _ = finished
    assert [step.runs for step in result.history] == list(range(10, result.n_runs + 1))
    assert result.history[-1].mean == result.risk.mean()


def test_one_seed_gives_one_sequence_whether_asked_or_run(finished):
    _, result, calls = finished
    study = rf.Study(normals())
    for point in calls:
        (trial,) = study.ask()
        assert trial.point == point
        study.tell(trial, plane(point))
    assert study.result().to_dict() == result.to_dict()
    assert rf.Study(normals(), seed=1).ask(2)[1].point != calls[1]


@pytest.mark.walkthrough
def test_the_audit_finds_a_failure_mode_that_the_first_runs_miss():
    def simulate(point):
        return {"y": max(point["a"], 3 + 10 * (point["b"] - 3.1))}

    truth = 1 - stats.norm.cdf(3) * stats.norm.cdf(3.1)
    study = rf.Study(normals())
    for a, b in np.random.default_rng(0).uniform((-3, -3), (4, 2), (20, 2)):
        study.tell({"a": a, "b": b}, simulate({"a": a, "b": b}))
    fooled = study.result()
    assert fooled.risk.ppf(0.99) < 0.7 * truth
    assert fooled.stop_reason is None
    assert study.run(simulate, budget=60).risk.mean() == pytest.approx(truth, rel=0.15)


@pytest.mark.parametrize("criterion", ["risk", "entropy", "u"])
def test_batches_avoid_each_other_and_stay_in_the_support(criterion):
    problem = rf.Problem({"a": stats.uniform(), "b": stats.expon()}, {"y": rf.Spec(max=3)})
    study = started(problem, lambda p: {"y": np.sin(5 * p["a"]) + p["b"]}, criterion=criterion)
    study.ask(4), study.ask(4)
    x = points(study.trials)
    assert len(x) == 18
    assert pdist(x).min() > 1e-4
    assert (x > 0).all()
    assert (x[:, 0] < 1).all()


def test_runs_go_to_the_spec_that_holds_the_risk():
    def simulate(p):
        return {"y": p["a"] + 0.5 * np.sin(2 * p["b"]), "z": np.sin(p["a"]) - p["b"]}

    study = started(normals(y=rf.Spec(max=2), z=rf.Spec(max=12)), simulate)
    reached = [simulate(trial.point)["y"] for trial in study.ask(4)]
    assert reached == pytest.approx([2] * 4, abs=1)


def test_a_spent_budget_is_not_convergence():
    result = rf.Study(normals()).run(lambda p: 3.3 * np.sin(3 * p["a"] * p["b"]), budget=12)
    assert (result.stop_reason, result.n_runs, result.enough_runs) == ("budget", 12, False)


@pytest.mark.parametrize(("max_risk", "met"), [(0.3, True), (1e-4, False)])
def test_a_decision_needs_no_precision(max_risk, met):
    result = rf.Study(normals()).run(plane, max_risk=max_risk, precision=1e-4)
    assert (result.stop_reason, result.meets_max_risk) == ("decided", met)


def test_a_deadline_stops_it():
    study = started()
    assert study.run(plane, deadline=0).stop_reason == "deadline"
    assert len(study.trials) == 10


def test_an_interruption_gives_the_answer_so_far_and_can_be_resumed():
    count = itertools.count(1)

    def simulate(point):
        if next(count) == 12:
            raise KeyboardInterrupt
        return plane(point)

    study = rf.Study(normals())
    result = study.run(simulate)
    assert (result.stop_reason, result.n_runs) == ("interrupted", 11)
    assert study.run(simulate).stop_reason == "converged"
    assert {trial.status for trial in study.trials} == {"done"}


def test_workers_do_not_wait_for_a_slow_run():
    order, released = itertools.count(), threading.Event()

    def simulate(point):
        if (number := next(order)) == 0:
            assert released.wait(60)
        elif number == 8:
            released.set()
        time.sleep(0.01)
        return plane(point)

    result = rf.Study(normals()).run(simulate, workers=2)
    assert (result.stop_reason, result.failed_runs) == ("converged", 0)


def test_a_table_is_a_start():
    study = rf.Study(normals(), runs=random_table(np.add, 20))
    result = study.run(plane)
    assert [trial.purpose for trial in study.trials[:20]] == ["told"] * 20
    assert "explore" not in {trial.purpose for trial in study.trials}
    assert holds(result.risk, PLANE_RISK)


def test_scattered_failures_cost_only_their_runs():
    count = itertools.count()

    def simulate(point):
        if (turn := next(count) % 6) == 2:
            raise ZeroDivisionError
        return np.nan if turn == 5 else plane(point)

    study = rf.Study(normals(y=rf.Spec(max=3, missing="ignore")))
    result = study.run(simulate)
    assert holds(result.risk, PLANE_RISK)
    assert result.n_runs == next(count)
    assert "ZeroDivisionError" in study.trials[2].reason
    assert codes(result) == {"failed_runs"}


def test_a_crash_region_is_reported_and_left_alone():
    result = rf.Study(normals()).run(lambda p: np.nan if p["a"] < -1.5 else plane(p), budget=60)
    assert result.stop_reason == "converged"
    assert holds(result.risk, PLANE_RISK)
    assert result.failed_runs < 10
    assert "crash_region" in codes(result)
    assert holds(result.risk_with_crashes, PLANE_RISK + stats.norm.cdf(-1.5), width=1.5)


def test_it_stops_early_when_the_first_runs_all_fail():
    study = rf.Study(normals())
    with pytest.raises(rf.InputError, match=r"first 6 runs all failed.*KeyError: 'A'"):
        study.run(lambda point: point["A"])
    assert study.run(plane).failed_runs == 0


@pytest.mark.walkthrough
def test_a_simulator_that_stops_working_does_not_eat_the_budget():
    study = started()
    with pytest.raises(OSError, match="last 15 runs all failed"):
        study.run(lambda point: 1 / 0)
    assert study.run(plane).failed_runs == 0


def test_a_response_that_never_varies_never_converges():
    result = rf.Study(normals()).run(lambda point: 1.0, budget=15)
    assert result.stop_reason == "budget"
    assert "constant_response" in codes(result)
    assert result.risk.ppf(0.95) > 0.05


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda study: study.ask(0), "whole number"),
        (lambda study: study.ask(10**6), "limit of 500"),
        (lambda study: study.tell(7, 1.0), "No run has the id 7"),
        (lambda study: study.tell({"a": 1}, 1.0), "b"),
        (lambda study: study.tell({"a": 1, "b": 1}, {"why": 1}), "a value for each of y"),
        (lambda study: study.run(), "Give `run` a function"),
        (lambda study: study.run(plane, precision=10), "between 0 and 1"),
        (lambda study: study.result(), "too few runs"),
    ],
)
def test_bad_input(call, words):
    with pytest.raises(rf.InputError, match=words):
        call(rf.Study(normals()))


@pytest.mark.walkthrough
def test_a_steep_second_way_to_fail_gets_a_run_on_its_limit():
    def two_ways(point):
        return {"y": max(point["a"] + 0.4, 3 + 4 * (point["b"] - 2.7))}

    result = rf.Study(normals("abc")).run(two_ways)
    assert (
        min(abs(trial.point["b"] - 2.7) for trial in result.trials if trial.point["a"] < 2) < 0.25
    )
    assert result.risk.mean() == pytest.approx(1 - stats.norm.cdf([2.6, 2.7]).prod(), rel=0.1)


def test_a_wavy_limit_is_not_run_again_and_again():
    def waves(point):
        a, b = point["a"] + 1.5, point["b"] + 2.5
        return {"y": np.sin(2.5 * a) + 2 - (a**2 + 4) * (b - 1) / 20}

    result = rf.Study(normals(y=rf.Spec(min=0))).run(waves, budget=40)
    assert result.stop_reason == "converged"
    assert result.risk.mean() == pytest.approx(0.0313, rel=0.1)  # the published risk of RP53
