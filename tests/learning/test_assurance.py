"""The audit against planted failure modes, and its sequential test against simulation."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import riskfield as rf
from riskfield.core.trial import Trial
from riskfield.learning import methods
from riskfield.learning.audit.assurance import Assurance, digest_of
from riskfield.learning.audit.half_spaces import extreme_cases
from riskfield.learning.audit.ladder import next_parts
from riskfield.risk.estimate import Estimate
from riskfield.study.storage.judging import runs_of
from tests.support import codes, normals, notes

RISK, INDEX = 1e-3, stats.norm.isf(1e-3)


def names(count):
    return [f"x{i}" for i in range(count)]


def gentle(point):
    return point["x0"] + 0.5 * point["x1"]


def parts(result):
    return [trial for trial in result.trials if "part" in trial.draw]


@pytest.mark.parametrize("size", [10, 60])
def test_the_stated_power_holds_in_the_worst_of_fresh_directions(size):
    """A planted mode would be met by the audit's pairs at least as often as they say."""
    problem, rng = normals(names(size), y=rf.Spec(max=4.3)), np.random.default_rng(size)
    study = rf.Study(problem)
    for x in rng.normal(0, 1.5, (30, size)):
        study.tell(dict(zip(names(size), x, strict=True)), x[0])
    study.tell(dict.fromkeys(names(size), 0.0) | {"x0": 3.9}, 3.9)
    drawn = next_parts(Assurance.of(study.result().estimate, RISK), 1 - 1e-16, RISK)
    pairs, power = drawn.x.reshape(-1, 2, size), drawn.draws[0]["power"]
    assert len(pairs) > 50 and drawn.x[:, 0].max() < 4.3
    for angle in np.radians([45, 60, 90, 135]):
        others = rng.standard_normal((200, size)) * (rng.random((200, size)).argsort() < 3)
        others[:, :2] = 0, 0.1
        modes = np.sin(angle) * others / np.linalg.norm(others, axis=1, keepdims=True)
        modes[:, 0] = np.cos(angle)
        assert (pairs @ modes.T > INDEX).any(axis=1).mean() > power - 0.03 > 0.2


def audited(outcomes, power=0.4):
    """The assurance of pairs of runs that pass or fail as told, with no surrogate."""
    problem, nominal = normals(names(10), y=rf.Spec(max=1)), dict.fromkeys(names(10), 0)
    draw = {"space": digest_of(problem.space), "risk": RISK, "rung": 0, "power": power}
    trials = [
        Trial(n, nominal | {"x0": n}, "audit", "done", {"y": 2.0 * fails}, draw=draw | {"part": n})
        for n, fails in enumerate(np.repeat(outcomes, 2))
    ]
    runs = runs_of(problem, trials)
    audit = Assurance.of(Estimate(problem, runs, {}, methods.choose(problem), 0), RISK)
    vars(audit)["unexplained"] = {}
    return audit


def test_going_on_after_failures_gives_no_second_chance():
    """However long the audit goes on, a mode that it meets with the stated power seldom passes."""
    needed = [
        next(k for k in range(1, 60) if audited([True] * failures + [False] * k).reached >= 0.95)
        for failures in range(12)
    ]
    assert needed[0] == 7 and needed == sorted(needed) and needed[-1] > 15
    assert 0.03 < sum(0.6**k for k in needed) < 0.05


def test_a_failure_after_the_last_pass_takes_the_assurance_away():
    assert audited([False] * 9).reached > 0.95
    assert audited([False] * 9 + [True]).reached == 0


@pytest.mark.parametrize("size", [5, 60])
@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.walkthrough
def test_a_step_that_leans_on_the_known_limit_prevents_a_pass(size, seed):
    def simulate(point):
        jumps = 0.6 * point["x0"] + 0.64 * point["x1"] + 0.48 * point["x2"] > 2.878
        return max(point["x0"], 4.35) if jumps else point["x0"]

    study = rf.Study(normals(names(size), y=rf.Spec(max=4.3)), seed=seed)
    assert study.run(simulate, max_risk=RISK, budget=40).verdict != "pass"


@pytest.mark.walkthrough
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_step_onto_a_plateau_overflows_nothing():
    def simulate(point):
        jumps = 0.57 * point["x0"] + 0.702 * point["x2"] - 0.427 * point["x3"] > 2.878
        return max(point["x2"], 4.65) if jumps else point["x2"]

    study = rf.Study(normals(names(6), y=rf.Spec(max=4.6)))
    assert study.run(simulate, max_risk=RISK, budget=110).verdict != "pass"


@pytest.mark.parametrize("size", [3, 12, 60])
def test_with_nothing_hidden_the_audit_is_short(size):
    result = rf.Study(normals(names(size), y=rf.Spec(max=6))).run(gentle, max_risk=RISK)
    assert result.verdict == "pass" and result.audit.assurance >= 0.95
    assert result.audit.runs <= 22
    assert f"probability of {int(100 * result.audit.assurance)}%" in result.reasons[-1]


@pytest.mark.walkthrough
def test_the_audit_counts_for_its_own_question_only(tmp_path):
    def study(spread, max_risk, *temperatures):
        factors, specs = dict.fromkeys(names(10), stats.norm(0, spread)), {"y": rf.Spec(max=9)}
        problem = rf.Problem(factors, specs, conditions={"t": temperatures})
        return rf.Study(problem, path=tmp_path, max_risk=max_risk)

    first = study(1, RISK, 0, 2).run(lambda point: gentle(point) + point["t"] / 10)
    assert (first.verdict, first.audit.conditions) == ("pass", 2)
    assert study(1, 10 * RISK, 0, 1, 2).result().audit.assurance == first.audit.assurance
    for other in (study(1, RISK, 0, 2, 3), study(1.2, RISK, 0, 2), study(1, RISK / 10, 0, 2)):
        assert (other.result().verdict, other.result().audit.assurance) == ("undecided", 0)


def test_extreme_conditions():
    grid = np.array([(a, b) for a in (0, 1, 3.0) for b in (0, 1, 2.0)])
    assert extreme_cases(grid) == [0, 2, 6, 8]
    assert (extreme_cases(np.eye(3)), extreme_cases(np.empty((1, 0)))) == ([0, 1, 2], [0])


def with_mode(distance, outcome, budget=130):
    def simulate(point):
        beyond = sum(point[f"x{i}"] for i in range(10, 14)) / 2 > distance
        return outcome() if beyond else gentle(point)

    problem = normals(names(60), y=rf.Spec(max=7, missing="fail"))
    return rf.Study(problem).run(simulate, max_risk=RISK, budget=budget)


def crash():
    raise RuntimeError("no convergence")


@pytest.mark.parametrize("outcome", [lambda: 99.0, crash])
@pytest.mark.walkthrough
def test_a_failure_too_far_out_to_matter_is_cleared_at_a_lower_spread(outcome):
    result = with_mode(7, outcome, budget=260)
    assert (result.verdict, "far_failure" in notes(result)) == ("pass", True)
    assert parts(result)[-1].draw["rung"] > 0


@pytest.mark.walkthrough
@pytest.mark.parametrize("outcome", [lambda: np.nan, crash])
def test_one_that_matters_prevents_a_pass_and_is_named(outcome):
    result = with_mode(2.7, outcome)
    assert result.verdict != "pass" and "hidden_mode" in codes(result)
    first = next(trial for trial in parts(result) if trial.reason)
    assert any(f"Runs {first.id}, " in warning.message for warning in result.warnings)
    assert result.risk.bounds[1] > stats.norm.sf(2.7) or outcome is crash


@pytest.mark.parametrize(("value", "verdict"), [(0.0, "pass"), (2.5, "undecided")])
def test_a_plateau_passes_on_the_audit_alone_but_any_other_constant_does_not(value, verdict):
    result = rf.Study(normals()).run(lambda point: value, max_risk=1e-5, budget=26)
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
@pytest.mark.parametrize(("size", "radius"), [(5, 9), (60, 26)])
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
