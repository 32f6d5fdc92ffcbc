"""What every policy must do, on a plane with its limit 2.5σ out at the worse of two conditions."""

import numpy as np
import pytest
from scipy import stats

import riskfield as rf
from riskfield.learning import methods
from riskfield.learning.acquisition import CRITERIA
from riskfield.risk.counting import looks_random


def height(x, cases):
    return 0.8 * x[:, 0] + 0.6 * x[:, 1] + cases


@pytest.fixture(scope="module", params=[3, 60])
def estimate(request):
    names, rng = [f"x{i:02}" for i in range(request.param)], np.random.default_rng(0)
    factors, specs = dict.fromkeys(names, stats.norm()), {"y": rf.Spec(max=3.5)}
    x, cases = rng.standard_normal((36, len(names))), np.arange(36) % 2
    y = height(x, cases) + 0.1 * np.sin(3 * x[:, 2])
    table = {**dict(zip(names, x.T, strict=True)), "t": cases, "y": y}
    return rf.assess(rf.Problem(factors, specs, conditions={"t": [0, 1]}), table).estimate


def policy_of(estimate, criterion="risk"):
    return methods.policy_for(estimate.method, criterion)


def refined(estimate, criterion, pending):
    policy = policy_of(estimate, criterion)
    return policy.refine(estimate.drafted(), pending, 5, np.random.default_rng(0))


def test_the_first_design_is_the_same_in_any_batches_and_covers_all(estimate):
    policy, space, cases = policy_of(estimate), estimate.problem.simulated, estimate.runs.cases
    size, none = policy.first_size(space, cases), estimate.runs.points[:0]
    whole = policy.explore(space, cases, none, size, 0, np.asarray)
    rest = policy.explore(space, cases, whole[:4], size - 4, 0, np.asarray)
    assert np.array_equal(rest.x, whole.x[4:]) and whole.distinct() == size >= 10
    assert set(whole.cases) == {0, 1}
    assert (whole.x.min(axis=0) < -0.3).all() and (whole.x.max(axis=0) > 0.3).all()
    assert looks_random(space, whole.x) == policy.is_random
    assert 1 <= policy.batch_size(40) <= policy.batch_size(400)


def test_refining_gives_new_points_near_the_limit(estimate):
    points = refined(estimate, "risk", estimate.runs.points[:0])
    assert (estimate.runs.points + points).distinct() == len(estimate.runs) + 5
    assert np.median(np.abs(height(points.x, points.cases) - 3.5)) < 0.8


def test_the_criterion_and_the_pending_runs_both_count(estimate):
    none = estimate.runs.points[:0]
    chosen = {criterion: refined(estimate, criterion, none) for criterion in CRITERIA}
    assert len({points.x.tobytes() for points in chosen.values()}) == len(CRITERIA)
    for criterion, pending in chosen.items():
        assert (pending + refined(estimate, criterion, pending)).distinct() == 10
