"""Influences, corners, what-if, limits and centring, against closed forms and brute force."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import riskfield as rf
from benchmarks.problems import CASES, as_problem, as_table
from tests.support import codes, holds, normals, random_table

SLOPES = np.array([2.0, -1, 0])


@pytest.fixture(scope="module", params=[(0.0, 2.0), (0.6, 2.0), (-0.5, 5.5)], ids=str)
def linear(request):
    """y = 2a − b, with c idle but correlated, and the limit β deviations out."""
    rho, beta = request.param
    matrix = np.array([[1, rho, rho], [rho, 1, 0], [rho, 0, 1]])
    limit = beta * np.sqrt(SLOPES @ matrix @ SLOPES)
    problem = normals("abc", {("a", "b"): rho, ("a", "c"): rho}, y=rf.Spec(max=limit))
    return rf.assess(problem, random_table(lambda *x: SLOPES @ x, 30, "abc")), matrix, limit


def exact(matrix, limit, mean=(0, 0, 0), spread=(1, 1, 1)):
    slopes = SLOPES * spread
    return stats.norm.sf(limit, SLOPES @ mean, np.sqrt(slopes @ matrix @ slopes))


def test_linear_influences(linear):
    result, matrix, limit = linear
    found = result.influences()
    assert [(i.factor, i.direction) for i in found] == [("a", "high"), ("b", "low"), ("c", "none")]
    assert_allclose([i.share.value for i in found], [0.8, 0.2, 0], atol=0.02)
    for influence, step in zip(found, np.eye(3), strict=True):
        risks = [influence.mean_up.value, influence.mean_down.value, influence.tighter.value]
        moves = [{"mean": step / 2}, {"mean": -step / 2}, {"spread": 1 - step / 5}]
        assert_allclose(risks, [exact(matrix, limit, **move) for move in moves], rtol=0.06)


def test_linear_corner(linear):
    result, matrix, limit = linear
    (corner,) = result.corners
    assert_allclose(
        list(corner.point.values()), matrix @ SLOPES * limit / (SLOPES @ matrix @ SLOPES), atol=0.02
    )
    assert (corner.spec, corner.limit, corner.share.value) == (
        "y",
        "max",
        pytest.approx(1, abs=0.01),
    )


def test_linear_what_if(linear):
    result, matrix, limit = linear
    changed = result.what_if({"a": stats.norm(0.3, 0.7)}, {"y": rf.Spec(max=limit - 0.5)})
    assert holds(changed.risk, exact(matrix, limit - 0.5, (0.3, 0, 0), (0.7, 1, 1)))


@pytest.mark.parametrize("risk", [0.01, 1e-8])
def test_linear_limit_for_a_yield(linear, risk):
    result, matrix, _ = linear
    found = result.limits_for(1 - risk)
    assert found.min is None
    assert found.max.value == pytest.approx(
        stats.norm.isf(risk) * np.sqrt(SLOPES @ matrix @ SLOPES), rel=0.01
    )


def test_two_limits_share_the_loss_and_fail_either_way():
    result = rf.assess(normals(y=rf.Spec(-2.5, 2.5)), random_table(lambda a, b: a + 0 * b, 20))
    found = result.limits_for(0.95)
    assert_allclose([found.min.value, found.max.value], [-1.96, 1.96], atol=0.02)
    assert [i.direction for i in result.influences()] == ["both", "none"]
    assert sorted(corner.limit for corner in result.corners) == ["max", "min"]


def test_nonlinear_advice_agrees_with_brute_force():
    laws = {"a": stats.lognorm(0.3), "b": stats.uniform(1, 1), "c": stats.gumbel_r(0, 0.2)}
    rng = np.random.default_rng(0)
    parts = {name: law.rvs(2_000_000, random_state=rng) for name, law in laws.items()}

    def y(a, b, c):
        return a * b**2 + np.exp(c)

    table = {name: values[:70] for name, values in parts.items()}
    result = rf.assess(rf.Problem(laws, {"y": rf.Spec(max=6)}), table | {"y": y(**table)})
    for found in result.influences():
        x, law = parts[found.factor], laws[found.factor]
        moved = x + law.std() / 2, x - law.std() / 2, law.mean() + 0.8 * (x - law.mean())
        counted = [np.mean(y(**parts | {found.factor: values}) > 6) for values in moved]
        assert_allclose(
            [found.mean_up.value, found.mean_down.value, found.tighter.value], counted, rtol=0.07
        )
    failing = y(**parts) > 6
    scores = np.array([stats.norm.ppf(law.cdf(parts[name][failing])) for name, law in laws.items()])
    assert result.corners[0].sigma == pytest.approx(np.linalg.norm(scores, axis=0).min(), abs=0.03)
    assert [found.factor for found in result.influences()] == list(
        np.array(list(laws))[np.argsort(-scores.mean(axis=1))]
    )
    assert holds(
        result.what_if({"b": stats.uniform(1, 0.8)}).risk,
        np.mean(y(**parts | {"b": 0.2 + 0.8 * parts["b"]}) > 6),
    )


def test_four_branches_give_four_corners():
    case = CASES["four_branch_6"]
    x = 10 * stats.qmc.Sobol(2, rng=0).random(128) - 5
    found = rf.assess(as_problem(case), as_table(case, x)).corners
    assert sorted(tuple(np.sign(list(c.point.values()))) for c in found) == [
        (-1, -1),
        (-1, 1),
        (1, -1),
        (1, 1),
    ]
    assert_allclose([corner.sigma for corner in found], 3, atol=0.1)
    assert_allclose([corner.share.value for corner in found], [0.3, 0.3, 0.2, 0.2], atol=0.04)


def test_a_what_if_beyond_the_runs_is_wider_and_says_so():
    result = rf.assess(normals(y=rf.Spec(max=1)), random_table(lambda a, b: np.sin(a) + b / 2, 30))
    moved = result.what_if({"a": stats.norm(7, 1)})
    assert moved.risk.std() > 10 * result.risk.std()
    assert "runs_outside_distribution" in codes(moved) - codes(result)


@pytest.mark.walkthrough
def test_centring_finds_the_middle_of_the_passing_range():
    result = rf.assess(normals(y=rf.Spec(-2, 6)), random_table(np.add, 25, spread=2))
    proposal = result.centre({"a": (-4, 4)})
    assert proposal.means["a"] == pytest.approx(2, abs=0.1)
    assert proposal.result.risk.mean() == pytest.approx(2 * stats.norm.sf(4 / np.sqrt(2)), rel=0.05)
    assert result.centre({"a": (-1, 0.5)}).means["a"] == pytest.approx(0.5, abs=0.01)


@pytest.mark.walkthrough
def test_centring_does_not_flee_to_where_nothing_is_known():
    table = random_table(lambda a, b: np.cos(2 * a) + b / 3, 40)
    proposal = rf.assess(normals(y=rf.Spec(max=1.2)), table).centre({"a": (-30, 30)})
    assert abs(proposal.means["a"]) < 4
