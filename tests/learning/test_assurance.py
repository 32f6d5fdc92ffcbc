"""The assurance against closed forms and planted modes, and the follow-up of a far failure."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import riskfield as rf
from riskfield.learning.audit import mode_posterior
from riskfield.learning.audit.half_spaces import extreme_cases
from tests.support import codes, normals, random_table

RISK, INDEX = 1e-3, stats.norm.isf(1e-3)


def names(count):
    return [f"x{i}" for i in range(count)]


def gentle(point):
    return point["x0"] + 0.5 * point["x1"]


def notes(result):
    return {note.code for note in result.notes}


def test_a_run_on_a_circle_rules_out_its_arc():
    angles = np.pi / 2 * np.arange(4)
    near = random_table(lambda a, b: a / 100, 8, spread=0.5)
    far = {"a": 3.6 * np.cos(angles), "b": 3.6 * np.sin(angles), "y": 0.036 * np.cos(angles)}
    table = {name: np.append(near[name], far[name]) for name in near}
    found = rf.assess(normals(), table, max_risk=RISK).audit.assurance
    assert 0 < 4 * np.arccos(INDEX / 3.6) / np.pi - found < 0.05


@pytest.mark.parametrize("size", [3, 12, 60])
def test_the_stated_assurance_is_true(size):
    problem, rng = normals(names(size), y=rf.Spec(max=6)), np.random.default_rng(size)
    result = rf.Study(problem).run(gentle, max_risk=RISK)
    assert result.verdict == "pass" and result.audit.assurance >= 0.95
    assert f"probability of {int(100 * result.audit.assurance)}%" in result.reasons[-1]
    u = np.array([[*t.point.values()] for t in result.trials if t.responses["y"] <= 6])
    for active in (1, 3, size):
        modes = rng.standard_normal((4000, size)) * (rng.random((4000, size)).argsort() < active)
        met = (modes @ u.T).max(axis=1) > INDEX * np.linalg.norm(modes, axis=1)
        assert met.mean() >= result.audit.assurance - 0.01


@pytest.mark.walkthrough
def test_runs_count_only_at_their_own_condition(tmp_path):
    def study(limit, *temperatures):
        factors, specs = dict.fromkeys(names(2), stats.norm()), {"y": rf.Spec(max=limit)}
        problem = rf.Problem(factors, specs, conditions={"t": temperatures})
        return rf.Study(problem, path=tmp_path, max_risk=RISK)

    first = study(9, 0, 2).run(lambda point: gentle(point) + point["t"] / 10)
    assert (first.verdict, first.audit.conditions) == ("pass", 2)
    assert study(9, 0, 1, 2).result().audit.assurance == first.audit.assurance
    hotter = study(9, 0, 2, 3).result()
    assert (hotter.verdict, hotter.audit.assurance < 0.2) == ("undecided", True)


def test_extreme_conditions():
    grid = np.array([(a, b) for a in (0, 1, 3.0) for b in (0, 1, 2.0)])
    assert extreme_cases(grid) == [0, 2, 6, 8]
    assert (extreme_cases(np.eye(3)), extreme_cases(np.empty((1, 0)))) == ([0, 1, 2], [0])


def test_a_modes_distance_has_the_posterior_that_rejection_sampling_gives():
    rng = np.random.default_rng(0)
    u = rng.normal(0, 3, (14, 3))
    fails = u @ [0.6, 0.8, 0] > 3
    prior = (
        rng.standard_normal((400_000, 3))
        / 3**0.5
        / rng.choice(mode_posterior._SCALES, (400_000, 1))
    )
    exact = prior[((prior @ u.T > 1) == fails).all(axis=1)]
    found = mode_posterior._on_factors(u, np.where(fails, 1, -1), rng)[0]
    rough = mode_posterior._on_factors(u, np.where(fails, 1, -1), rng, most_exact=0)[0]
    expected, *others = (
        np.quantile(np.linalg.norm(w, axis=1), [0.1, 0.5, 0.9]) for w in (exact, found, rough)
    )
    assert others == [approx(expected, rel=0.06), approx(expected, rel=0.15)]
    assert mode_posterior.posterior(np.array([[1.0], [2.0]]), np.array([True, False]), rng) is None


def with_mode(distance, outcome):
    def simulate(point):
        beyond = sum(point[f"x{i}"] for i in range(10, 14)) / 2 > distance
        return outcome() if beyond else gentle(point)

    problem = normals(names(60), y=rf.Spec(max=7, missing="fail"))
    return rf.Study(problem).run(simulate, max_risk=RISK, budget=110)


def crash():
    raise RuntimeError("no convergence")


@pytest.mark.parametrize("outcome", [lambda: 99.0, crash])
def test_a_failure_too_far_out_to_matter_is_followed_up_and_noted(outcome):
    result = with_mode(8, outcome)
    assert (result.verdict, "far_failure" in notes(result)) == ("pass", True)


@pytest.mark.walkthrough
@pytest.mark.parametrize("outcome", [lambda: np.nan, crash])
def test_one_that_matters_prevents_a_pass(outcome):
    result = with_mode(2.7, outcome)
    assert result.verdict != "pass" and "hidden_mode" in codes(result)
    assert result.risk.bounds[1] > stats.norm.sf(2.7) or outcome is crash


@pytest.mark.parametrize(("value", "verdict"), [(0.0, "pass"), (2.5, "undecided")])
def test_a_plateau_passes_on_the_audit_alone_but_any_other_constant_does_not(value, verdict):
    result = rf.Study(normals()).run(lambda point: value, max_risk=1e-5, budget=22)
    assert result.verdict == verdict
    assert result.risk.bounds[1] > 1e-6


def test_a_response_that_nothing_fits_passes_far_from_its_limit():
    problem = normals(names(64), y=rf.Spec(max=10))
    result = rf.Study(problem).run(lambda point: max(map(abs, point.values())), max_risk=RISK)
    assert (result.verdict, result.n_runs < 60) == ("pass", True)


@pytest.mark.walkthrough
def test_an_estimate_gets_the_long_audit_only_if_it_asks():
    short, long = (rf.Study(normals(names(10)), assurance=a).run(gentle) for a in (None, 0.98))
    assert short.audit.assurance < 0.98 <= long.audit.assurance
    assert str(short.audit) in " ".join(str(short).split())


@pytest.mark.walkthrough
@pytest.mark.parametrize(("size", "radius"), [(5, 6.5), (60, 22)])
def test_a_simulator_that_breaks_far_out_does_not_block_a_good_design(size, radius):
    def simulate(point):
        return crash() if np.linalg.norm([*point.values()]) > radius else gentle(point)

    result = rf.Study(normals(names(size), y=rf.Spec(max=6))).run(simulate, max_risk=RISK)
    assert (result.verdict, result.failed_runs > 0) == ("pass", True)


@pytest.mark.parametrize("seed", [0, 3, 5])
def test_a_far_limit_that_the_model_knows_is_not_counted_again(seed):
    problem = normals("abcde", y=rf.Spec(max=2), z=rf.Spec(-2.7, 2.7))
    result = rf.Study(problem, seed=seed).run(
        lambda point: {"y": point["a"], "z": (point["b"] + point["c"]) / 2**0.5}, max_risk=0.05
    )
    truth = 1 - stats.norm.cdf(2) * (1 - 2 * stats.norm.sf(2.7))
    assert result.risk.mean() == approx(truth, rel=0.03)
