"""The rules of the contest between two models of the same runs."""

from types import SimpleNamespace

import numpy as np
import pytest

import riskfield as rf
from riskfield.fitting.select import winning_rival
from tests.support import normals, notes


@pytest.mark.parametrize(
    ("first", "second", "wins"),
    [(0.1, 0.05, True), (0.1, 0.08, False), (0.3, 0.28, True), (0.3, 0.32, False)],
)
def test_a_rival_needs_a_margin_unless_the_first_model_is_poor(first, second, wins):
    rival = SimpleNamespace(misfit=second)
    assert winning_rival(first, lambda: rival) is (rival if wins else None)


def test_no_rival_is_fitted_to_a_good_model():
    assert winning_rival(0.01, pytest.fail) is None


def test_an_element_that_is_seldom_the_extreme_gets_its_envelope():
    def elements(point):
        a, b, c = point["a"], point["b"], point["c"]
        return {"y": np.array([a, 0.85 * a + 0.4 * (b - 1.2)]) + 0.2 * c}

    problem = rf.Problem(normals("abcd").factors, {"w": rf.Spec(max=3.3)}, formulas={"w": "max(y)"})
    assert "by_element" in notes(rf.Study(problem).run(elements, budget=21))
