"""Predictions, Sobol indices, sweeps, fragility curves and evidence, against closed forms."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats
from scipy.special import ndtr

import riskfield as rf
from benchmarks import questions

NORMAL = stats.norm()


def assessed(problem, respond, count=30, **conditions):
    rng = np.random.default_rng(0)
    runs = {name: problem.marginal(name).ppf(rng.random(count)) for name in problem.factors}
    runs |= {name: np.resize(values, count) for name, values in conditions.items()}
    return rf.assess(problem, runs | respond(runs))


@pytest.fixture(scope="module")
def plane():
    problem = rf.Problem(
        {"a": NORMAL, "b": NORMAL, "c": NORMAL},
        {"y": rf.Spec(max=6), "twice": rf.Spec(max=30), "free": rf.Spec()},
        conditions={"t": [1, 2]},
        formulas={"twice": "2 * y + c"},
    )
    return assessed(problem, lambda p: {"y": p["a"] * p["t"] + p["b"], "free": p["a"]}, t=[1, 2])


def test_responses_and_formulas_are_predicted_at_any_condition(plane):
    points = {"a": [1, -1], "b": 0.5, "c": 1, "t": [2, 1]}
    for given in (points, pd.DataFrame(points), pd.DataFrame(points).to_dict("records")):
        found = plane.predict(given)
        for name, truth in {"y": [2.5, -0.5], "twice": [6, 0], "free": [1, -1]}.items():
            assert found[name].value == approx(truth, abs=0.05)
            assert (found[name].low <= found[name].value).all()
    near, far = np.subtract(
        *map(vars(plane.predict(points | {"a": [0, 8]})["y"]).get, ("high", "low"))
    )
    assert far > 3 * near


@pytest.mark.parametrize(
    ("points", "message"),
    [
        ({"a": 1, "b": 1, "c": 1}, "have no t"),
        ({"a": 1, "b": 1, "c": 1, "t": 3}, "no condition"),
        ({"a": [1, 2], "b": [1, 2, 3], "c": 1, "t": 1}, "one length"),
        ({"a": np.nan, "b": 1, "c": 1, "t": 1}, "lack a value"),
        (np.zeros((2, 3)), "by name"),
    ],
)
def test_bad_points_are_refused(plane, points, message):
    with pytest.raises(rf.InputError, match=message):
        plane.predict(points)


@pytest.mark.parametrize("size", [2, 60])
def test_a_predictions_interval_holds_the_scatter(size):
    names, rng = [f"x{i}" for i in range(size)], np.random.default_rng(1)

    def respond(p):
        return {"y": p["x0"] + p["x1"] + 0.3 * rng.standard_normal(len(p["x0"]))}

    result = assessed(rf.Problem(dict.fromkeys(names, NORMAL), {"y": rf.Spec(max=4)}), respond, 120)
    points = dict(zip(names, rng.standard_normal((size, 400)), strict=True))
    found, y = result.predict(points)["y"], respond(points)["y"]
    assert 0.8 < np.mean((found.low < y) & (y < found.high)) < 0.99
    assert [index.total.value for index in result.sobol("y")[:2]] == approx([0.5, 0.5], abs=0.08)


def test_a_word_is_a_factor_like_any_other():
    problem = rf.Problem({"a": NORMAL, "lot": {"new": 1, "old": 1}}, {"y": rf.Spec(max=4)})
    result = rf.Study(problem).run(lambda p: {"y": p["a"] + 2 * (p["lot"] == "old")}, budget=20)
    assert result.predict({"a": 0, "lot": ["new", "old"]})["y"].value == approx([0, 2], abs=0.05)
    assert [index.first.value for index in result.sobol("y")] == approx([0.5, 0.5], abs=0.02)


def test_sobol_indices_follow_the_condition(plane):
    def firsts(*given):
        return {index.factor: index.first.value for index in plane.sobol(*given)}

    assert firsts("y") == approx({"a": 0.8, "b": 0.2, "c": 0}, abs=0.02)
    assert firsts("twice", {"t": 1}) == approx({"a": 4 / 9, "b": 4 / 9, "c": 1 / 9}, abs=0.02)


def test_correlated_factors_share_one_sobol_index():
    factors = dict.fromkeys("abc", NORMAL)
    problem = rf.Problem(factors, {"y": rf.Spec(max=6)}, {("a", "b"): 0.5}, formulas={"y": "a+b+c"})
    found = {i.factor: i.total.value for i in rf.Study(problem).run(lambda _: {}).sobol("y")}
    assert found == approx({"a, b": 0.75, "c": 0.25}, abs=0.01)


@pytest.mark.walkthrough
@pytest.mark.parametrize("function", [questions.ishigami, questions.sobols_g])
def test_sobol_indices_agree_with_closed_forms(function):
    error, held, _ = questions.of_sobol(function, 1)
    assert error < 0.03 and held >= 0.85


@pytest.mark.parametrize(
    ("name", "value", "index"),
    [
        ("y.max", 2, 2 / 2**0.5),
        ("a.mean", 1, 2 / 2**0.5),
        ("a.std", 2, 3 / 5**0.5),
        ("a.value", 1, 2),
    ],
)
def test_a_sweep_agrees_with_the_closed_form(name, value, index):
    problem = rf.Problem({"a": NORMAL, "b": NORMAL}, {"y": rf.Spec(max=3)})
    (row,) = assessed(problem, lambda p: {"y": p["a"] + p["b"]}).sweep(name, [value])
    assert (row.value, row.risk.mean()) == (value, approx(ndtr(-index), rel=0.05))


def test_a_factor_that_is_fixed_beyond_the_runs_says_so():
    problem = rf.Problem({"a": NORMAL, "b": NORMAL}, {"y": rf.Spec(max=2)})
    result = assessed(problem, lambda p: {"y": p["a"] / 9 + p["b"]})
    assert [row.extrapolated for row in result.sweep("a.value", [1, 9])] == [False, True]
    assert not result.what_if({"a": 1}).warnings


def test_a_sweep_keeps_what_was_changed_since_the_study_file(tmp_path):
    text = 'factors.a = { mean = 0, std = 1 }\nformulas.y = "a + 0"\nspecs.y.max = 3'
    (tmp_path / "s.toml").write_text(text)
    problem = rf.Problem.load(tmp_path / "s.toml").changed({"a": stats.norm(1)})
    (row,) = rf.Study(problem).run(lambda _: {}).sweep("a.std", [2])
    assert row.risk.mean() == approx(ndtr(-1), rel=0.03)


def test_a_sweep_widens_beyond_the_runs_and_says_so():
    problem = rf.Problem({"a": NORMAL, "b": NORMAL}, {"y": rf.Spec(max=3)})
    result = assessed(problem, lambda p: {"y": p["a"] + np.sin(p["b"])}, 15)
    near, far = rows = result.sweep("y.max", [1, 6])
    assert (near.extrapolated, far.extrapolated) == (False, True)
    assert far.risk.std() / far.risk.mean() > 3 * near.risk.std() / near.risk.mean()
    assert "beyond the runs" in rows._repr_html_()


def test_a_constant_is_swept_only_if_no_simulator_has_it():
    problem = rf.Problem({"a": NORMAL, "k": 2}, {"y": rf.Spec(max=0)}, formulas={"y": "a - k"})
    (row,) = rf.Study(problem).run(lambda _: {}).sweep("k.value", [3])
    assert row.risk.mean() == approx(ndtr(-3), rel=0.03)
    result = rf.Study(problem.but(formulas=None)).run(lambda p: {"y": p["a"] - p["k"]})
    with pytest.raises(rf.InputError, match="k is a constant"):
        result.sweep("k.value", [3])


def test_a_notebook_shows_each_answer_as_a_table(plane):
    predicted = plane.predict({"a": 0, "b": 0, "c": 0, "t": 1})["y"]
    for shown in (plane.corners, plane.influences(), plane.sobol("y"), predicted):
        assert "<table>" in shown._repr_html_()


@pytest.mark.walkthrough
def test_each_point_of_a_fragility_curve_is_settled():
    result, ratios = questions.fragile(0)
    assert ratios == approx(1, abs=0.2) and result.n_runs <= 80 and result.enough_runs
    for risk in result.condition_risks.values():
        assert np.ptp(risk.shortest_interval()) <= 0.2 * risk.mean()
    (line, *_) = rf.figures.fragility(result).axes[0].lines
    assert list(line.get_xdata()) == questions.INTENSITIES


@pytest.mark.walkthrough
@pytest.mark.parametrize("name", questions.EVIDENCE)
def test_evidence_agrees_with_brute_force(name):
    result, truth, prior = questions.with_evidence(name, 0)
    assert (result.risk.mean(), result.prior_risk.mean()) == approx((truth, prior), rel=0.1)
    assert result.stop_reason == "converged" and "Before that, it was" in str(result)


def observing(observed, size=2, **more):
    factors = {f"x{i}": NORMAL for i in range(2, size)} | {"a": NORMAL, "b": NORMAL}
    return rf.Problem(factors, {"y": rf.Spec(max=4)}, observed=observed, **more)


def total(point):
    return {"y": point["a"] + point["b"] + point.get("t", 0)}


@pytest.mark.walkthrough
@pytest.mark.parametrize("more", [{}, {"size": 60}, {"conditions": {"t": [-1, 0]}}], ids=str)
def test_a_bad_measurement_turns_a_pass_into_a_fail(more):
    problem = observing({"a": {"value": 2, "std": 0.5}}, **more)
    result = rf.Study(problem).run(total, max_risk=0.005)
    low, high = result.risk.interval(0.99)
    assert result.verdict == "fail" and result.prior_risk.mean() < 0.005
    assert 0.97 * low < ndtr(-2.4 / 1.2**0.5) < 1.03 * high


@pytest.mark.walkthrough
def test_the_audit_looks_further_given_unlikely_evidence():
    result = rf.Study(observing({"a": {"value": -2, "std": 0.5}})).run(total, max_risk=1e-3)
    chance = (0.25 / 1.25) ** 0.5 * np.exp(-4 / 2.5)
    assert result.verdict == "pass" and 1e-3 * chance / 2 < result.audit.risk <= 1e-3 * chance


def test_a_few_runs_leave_the_evidence_uncertain():
    problem = rf.Problem(
        {"a": NORMAL, "b": NORMAL},
        {"g": rf.Spec(max=2)},
        formulas={"g": "a + 0"},
        observed={"test": "y < 1"},
        simulated=["a"],
    )
    result = assessed(problem, lambda p: {"y": p["a"] + np.sin(3 * p["b"])}, 10)
    assert np.ptp(result.risk.bounds) > 0.5 * result.risk.mean()


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: observing({"p": "a + 1"}), "not true or false"),
        (lambda: assessed(observing({"p": "a == 1"}), total), "impossible"),
        (lambda: observing({"a": {"value": 1}}), "`value` and `std`"),
        (lambda: observing({"a": {"value": 1, "std": 0}}), "not above zero"),
        (lambda: observing({"p": "y < 1"}, conditions={"t": [0, 1]}), "differ by condition"),
        (lambda: observing({"p": "y < 1"}, variables={"v": (0, 1)}), "variables"),
        (lambda: observing({"p": "y < 1"}, samples={"a": 9}), "few measurements"),
        (lambda: observing({"p": "y < 1"}, years=5, yearly=["a"]), "yearly"),
        (lambda: rf.Study(observing({"p": "y < 1"})).run(total, confirm=50), "no regard"),
        (lambda: assessed(observing({"p": "y < 1"}), total).limits_for(0.9), "sweep"),
        (lambda: assessed(observing({"a": {"value": 9, "std": 0.1}}), total), "impossible"),
        (lambda: rf.Study(observing(None), each_condition=True), r"no \[conditions\]"),
    ],
)
def test_what_cannot_be_answered_is_refused(attempt, message):
    with pytest.raises(rf.InputError, match=message):
        attempt()
