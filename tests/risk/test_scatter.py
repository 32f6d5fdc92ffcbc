"""Scatter that differs by condition or is shared, errors that cancel, and sweeps."""

import itertools

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import riskfield as rf
from tests.support import codes, holds, normals, random_table

SF = stats.norm.sf
NOISE = np.random.default_rng(1).standard_normal(200)


def notes(result):
    return {note.code for note in result.notes}


def test_plain_scatter_on_a_line_is_found():
    result = rf.assess(normals("abc"), random_table(lambda a, b, c: a + NOISE / 2, 200, "abc"))
    assert result.to_dict()["specs"]["y"]["noise"] == approx(0.5, rel=0.2)
    assert "noise" in codes(result) and holds(result.risk, SF(3 / 1.25**0.5), width=2)


@pytest.mark.parametrize(("hot", "differs"), [(1.0, True), (0.3, False)])
def test_scatter_by_condition(hot, differs):
    t = np.arange(200) % 2
    table = random_table(lambda a: a + np.where(t, hot, 0.3) * NOISE, 200, "a", spread=1.5)
    problem = rf.Problem({"a": stats.norm()}, {"y": rf.Spec(max=3)}, conditions={"t": [0, 1]})
    result = rf.assess(problem, table | {"t": t})
    assert ("scatter_by_condition" in notes(result)) == differs
    assert holds(result.condition_risks["t = 1"], SF(3 / np.hypot(1, hot)), 0.99, width=2.5)
    assert holds(result.condition_risks["t = 0"], SF(3 / np.hypot(1, 0.3)), width=2.5)


@pytest.mark.parametrize(("formula", "spread"), [("y + z", 6**0.5), ("y - z", 2**0.5)])
def test_scatter_that_two_responses_share(formula, spread):
    table = random_table(lambda a, b: a + NOISE, 200, spread=1.5)
    problem = rf.Problem(
        dict.fromkeys("ab", stats.norm()), {"f": rf.Spec(max=2.5 * spread)}, formulas={"f": formula}
    )
    result = rf.assess(problem, table | {"z": table["b"] + NOISE})
    is_difference = "-" in formula
    assert holds(result.risk, SF(2.5), width=0.1 if is_difference else 2)
    assert ("formula_modelled" in notes(result)) == is_difference


@pytest.mark.parametrize(
    ("rows", "response"),
    [
        (np.kron([[-4], [-2], [0], [2], [4]], np.eye(3)), lambda a, b, c: a + b + 0.1 * a * b),
        ([*itertools.product([-3, 3], repeat=3)], lambda a, b, c: a + b + 0.05 * (a * a - 9)),
    ],
    ids=["one at a time", "two levels"],
)
def test_a_sweep_widens_the_interval(rows, response):
    table = dict(zip("abc", np.transpose(rows), strict=True))
    result = rf.assess(normals("abc", y=rf.Spec(max=4.7)), table | {"y": response(**table)})
    parts = np.random.default_rng(0).standard_normal((3, 2_000_000))
    truth = np.mean(response(*parts) > 4.7)
    assert "sweep" in codes(result) and holds(result.risk, truth, width=30)


def test_scatter_that_a_few_runs_take_for_detail_does_not_pass():
    rng, problem = np.random.default_rng([0, 30]), normals("a", y=rf.Spec(-2.6, 2.6))
    study = rf.Study(problem, seed=30, max_risk=SF(2.6 / 2**0.5))
    assert study.run(lambda point: point["a"] + rng.normal(), budget=20).verdict != "pass"


def test_one_repeat_that_nearly_agrees_does_not_settle_the_scatter():
    """With this seed the first repeat is within 0.01, and the true risk is twice that allowed."""
    rng, problem = np.random.default_rng([6, 30]), normals("ab", y=rf.Spec(min=-3))
    risk = stats.norm.cdf(-3 - np.linspace(-0.9, 0.9, 1001)).mean()
    result = rf.Study(problem, seed=36, max_risk=risk / 2).run(
        lambda point: (point["a"] + point["b"]) / 2**0.5 + rng.uniform(-0.9, 0.9), budget=24
    )
    assert result.verdict != "pass"
