"""The audit among few factors, against brute force over directions."""

import numpy as np
import pytest
from scipy import stats

import riskfield as rf
from benchmarks import hidden
from riskfield.learning.audit.half_spaces import HalfSpaces
from tests.support import normals

RISK, INDEX = 1e-3, stats.norm.isf(1e-3)


def least_reach(parts):
    """The least, over 200,000 directions, of how far some part has gone in that direction."""
    directions = np.random.default_rng(0).standard_normal((parts.shape[1], 200_000))
    return (parts @ (directions / np.linalg.norm(directions, axis=0))).max(axis=0).min()


@pytest.mark.parametrize("names", ["a", "ab", "abcde"])
def test_after_a_pass_every_half_space_of_the_allowed_risk_holds_a_passing_run(names):
    study = rf.Study(normals(names, y=rf.Spec(max=4.2)))
    result = study.run(lambda p: p["a"] + 0.05 * p[names[-1]] ** 2, max_risk=RISK)
    passing = [[*t.point.values()] for t in result.trials if t.responses["y"] <= 4.2]
    assert result.verdict == "pass" and least_reach(np.array(passing)) > INDEX - 1e-3
    assert result.audit.runs <= 3 * len(names) + 3


def test_each_value_of_a_discrete_factor_has_its_own_hull():
    kinds = {"plain": 0.9, "thin": 0.1}
    problem = rf.Problem(normals().factors | {"kind": kinds}, {"y": rf.Spec(max=6)})
    result = rf.Study(problem).run(lambda p: p["a"] + (p["kind"] == "thin"), max_risk=RISK)
    assert result.verdict == "pass"
    for kind, share in kinds.items():
        passing = [t for t in result.trials if t.point["kind"] == kind and t.responses["y"] <= 6]
        parts = np.array([[t.point["a"], t.point["b"]] for t in passing])
        assert least_reach(parts) > stats.norm.isf(RISK / share)


@pytest.mark.parametrize(("radius", "gaps"), [(0.99, 2**6), (1.01, 0)])
def test_the_facets_show_gaps_that_a_sample_of_directions_misses(radius, gaps):
    """The facets of a cross-polytope lie at 1/√D of its radius."""
    parts = radius * INDEX * 6**0.5 * np.vstack([np.eye(6), -np.eye(6)])
    sample = HalfSpaces.random(normals("abcdef").space, RISK, np.random.default_rng(0))
    assert not sample.some(100).empty_of(parts, parts)
    assert len(sample.along_facets(parts, parts)) == gaps


@pytest.mark.walkthrough
@pytest.mark.parametrize("seed", [102, 108])
def test_a_mode_that_the_surrogate_has_partly_learned_does_not_pass(seed):
    assert hidden.study("leaning", seed, 50)["verdict"] != "pass"
