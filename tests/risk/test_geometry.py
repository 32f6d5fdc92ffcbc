"""The subspace and the search for design points, against closed forms."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import minimize

from riskfield.risk.design_points import design_points
from riskfield.risk.subspace import Subspace
from tests.support import normals

FULL = normals("abcde", {("a", "c"): 0.5, ("c", "d"): -0.3}).space
WEAK = np.array([0, 0, 1, 2, -1.0])
WEAK /= np.sqrt(WEAK @ FULL.correlation @ WEAK)
SUBSPACE = Subspace(FULL, np.array([0, 1]), WEAK[None], scatters=1)
U = np.random.default_rng(0).standard_normal((50_000, 5))


def test_projected_parts_have_the_law_of_the_subspace():
    projected = SUBSPACE.project(FULL.values(U))
    assert np.cov(projected[:, :3].T) == approx(SUBSPACE.settable.correlation, abs=0.02)
    assert projected.shape[1] == SUBSPACE.space.size == 5 and not projected[:, 3:].any()


def test_a_lifted_point_projects_back_and_is_the_shortest_that_does():
    u, others = U[:20, :3], U[20:40]
    for whole in (SUBSPACE.lift(u), SUBSPACE.lift(u, others)):
        assert SUBSPACE.project(FULL.values(whole)) == approx(SUBSPACE.noiseless(u), abs=1e-4)
    assert np.linalg.norm(SUBSPACE.lift(u), axis=1) == approx(np.linalg.norm(u, axis=1), rel=1e-4)


@pytest.mark.parametrize("bend", [-1, -0.2, 0, 0.1])
def test_both_searches_agree_with_a_general_optimiser(bend):
    def margin(u):
        return u[..., 0] + 0.5 * u[..., 1] + bend * u[..., 1] ** 2 + 0.3 * u[..., 2] - 3

    truth = minimize(lambda u: u @ u, np.ones(3), constraints={"type": "eq", "fun": margin}).x
    options = {"starts": U[:6, :3], "steps": 60, "nudge": 1e-4}
    direct = design_points(margin, stride=1, **options)
    inverse = design_points(margin, radius=np.linalg.norm(truth), **options)
    assert direct.u == approx(np.tile(truth, (6, 1)), abs=0.03)
    assert inverse.u == approx(direct.u, abs=0.05)
    assert direct.distances == approx(np.linalg.norm(truth), abs=0.01)


def test_a_held_coordinate_stays():
    held = np.array([False, True])
    found = design_points(
        lambda u: u.sum(-1) - 3, np.array([[0, 1.0]]), steps=3, nudge=0.1, held=held
    )
    assert found.u[0] == approx([2, 1])
