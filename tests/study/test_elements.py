"""The extreme of an array is modelled by its elements. Each truth is a product of normal laws."""

import numpy as np
import pytest
from scipy import stats

import riskfield as rf
from tests.support import holds, normals, notes

NAMES = "abcde"
ABOVE = 1 - stats.norm.cdf(3) ** 5
OUTSIDE = 1 - (1 - 2 * stats.norm.sf(3)) ** 5


def each(point):
    return {"y": np.array([point[name] for name in NAMES]) + point.get("hot", 0)}


def problem(spec, formula="y", factors=None, **more):
    laws = normals(NAMES).factors | (factors or {})
    return rf.Problem(laws, {"worst": spec}, formulas={"worst": formula}, **more)


@pytest.mark.walkthrough
@pytest.mark.parametrize(
    ("asked", "truth"),
    [
        (problem(rf.Spec(max=3)), ABOVE),
        (problem(rf.Spec(min=-3, max=3)), OUTSIDE),
        (problem(rf.Spec(max=3), "max(abs(y))"), OUTSIDE),
        (problem(rf.Spec(min=np.exp(-0.9)), "exp(0.3 * y)"), ABOVE),
        (problem(rf.Spec(min=0), "3 - max(y)", conditions={"hot": [-1, 0]}), ABOVE),
    ],
    ids=["largest", "two limits", "size", "smallest", "conditions"],
)
def test_five_ways_to_fail_take_few_runs(asked, truth):
    result = rf.Study(asked).run(each, budget=45)
    assert (result.stop_reason, result.trusted) == ("converged", True)
    assert holds(result.risk, truth, width=0.25)
    assert "by_element" in notes(result)


@pytest.mark.walkthrough
def test_the_stored_arrays_serve_again(tmp_path):
    first = rf.Study(problem(rf.Spec(max=3)), path=tmp_path).run(each, budget=20)
    again = rf.Study(problem(rf.Spec(max=3)), path=tmp_path).result()
    assert "by_element" in notes(again)
    assert holds(again.risk, ABOVE)
    assert again.risk.mean() == pytest.approx(first.risk.mean())


@pytest.mark.walkthrough
def test_a_cliff_that_no_element_foretells_does_not_pass():
    def cliff(point):
        return {"y": each(point)["y"] / 2 + 9 * max(point["a"] - point["b"] - 3, 0)}

    result = rf.Study(problem(rf.Spec(max=3))).run(cliff, max_risk=3e-3, budget=30)
    assert result.verdict != "pass"


def noisy(point):
    rng = np.random.default_rng(abs(hash(point["a"])))
    return {"y": each(point)["y"] + rng.normal(0, 0.2, 5)}


def uneven(point):
    return {"y": np.append(each(point)["y"], [-9] * (point["a"] > 0))}


@pytest.mark.parametrize(
    ("simulate", "method"), [(noisy, "bayes"), (uneven, "bayes"), (each, "mle")]
)
def test_where_only_the_extreme_is_modelled(simulate, method):
    study = rf.Study(problem(rf.Spec(max=3)), method=method)
    for trial in study.ask(25):
        study.tell(trial, simulate(trial.point))
    assert "by_element" not in notes(study.result())
