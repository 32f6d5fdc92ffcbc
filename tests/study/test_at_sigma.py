"""Responses with no limit, against closed forms."""

import json
import re
import subprocess

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import riskfield as rf
from tests.spice.test_benches import written
from tests.support import PLANE_RISK, codes, normals, plane, random_table, riskfield


def lognormal(a, b):
    return np.exp(0.3 * (a + b) / np.sqrt(2))


def holds(found, truth):
    return found.low <= truth <= found.high and found.value == approx(truth, rel=0.02)


@pytest.mark.walkthrough
def test_a_skewed_response_gets_its_own_tails(tmp_path):
    study = rf.Study(normals(y=rf.Spec()))
    result = study.run(lambda p: {"y": lognormal(p["a"], p["b"])}, sigma=5)
    own, law = result.at_sigma["y"], stats.lognorm(0.3)
    assert (result.stop_reason, result.trusted, own.sigma) == ("converged", True, 5)
    assert holds(own.min, np.exp(-1.5)) and holds(own.max, np.exp(1.5))
    assert holds(own.mean, law.mean()) and holds(own.std, law.std())
    assert own.max.point == approx({"a": 5 / np.sqrt(2), "b": 5 / np.sqrt(2)}, abs=0.1)
    assert max(trial.responses["y"] for trial in study.trials) > np.exp(0.3 * 4.6)
    assert result.to_dict()["risk"] is None and "yield" not in repr(result)
    with pytest.raises(rf.InputError, match="no risk"):
        result.risk.mean()


def test_it_is_no_part_of_the_risk_of_the_others():
    table = random_table(np.add, 40, spread=2)
    table |= {"z": lognormal(table["a"], table["b"]), "flat": np.full(40, 2.5)}
    result = rf.assess(normals(y=rf.Spec(max=3), z=rf.Spec(), flat=rf.Spec()), table, sigma=2)
    assert result.risk.mean() == approx(PLANE_RISK, rel=0.03)
    assert holds(result.at_sigma["z"].max, np.exp(0.6))
    specs = json.loads(json.dumps(result.to_dict(), allow_nan=False))["specs"]
    assert specs["z"]["at_sigma"]["min"]["value"] == approx(np.exp(-0.6), rel=0.02)
    assert specs["flat"]["at_sigma"] is None
    assert "no_spread" in {note.code for note in result.notes}
    assert result.what_if(specs={"y": rf.Spec(max=2)}).risk.mean() > 0.07


def test_a_doubt_about_it_is_said_and_leaves_the_risk_trusted():
    table = random_table(np.add, 60, spread=2)
    table["z"] = np.where(np.arange(60) == 7, 50, table["a"])
    result = rf.assess(normals(y=rf.Spec(max=3), z=rf.Spec()), table)
    assert codes(result) == {"at_sigma_doubt"}
    assert result.trusted and not result.at_sigma["z"].trusted


def test_responses_that_never_vary_do_not_spend_the_budget():
    result = rf.Study(normals(y=rf.Spec())).run(lambda _: 4.0)
    assert (result.n_runs, codes(result), result.at_sigma) == (20, {"constant_response"}, {})


@pytest.mark.parametrize(
    ("spec", "options", "words"),
    [
        (rf.Spec(), {"max_risk": 0.01}, "no risk to judge, as y has no limit"),
        (rf.Spec(), {"sigma": 9}, "Give 1 to 7"),
        (rf.Spec(missing="fail"), {}, "needs a limit"),
    ],
)
def test_a_question_with_no_answer_is_refused(spec, options, words):
    with pytest.raises(rf.InputError, match=words):
        rf.Study(normals(y=spec)).run(plane, **options)


def test_optimising_needs_every_limit():
    with pytest.raises(rf.InputError, match=r"specs\.y: With \[variables\]"):
        rf.Problem({"a": stats.norm()}, {"y": rf.Spec()}, variables={"w": (0, 1)})


@pytest.mark.walkthrough
def test_a_pass_beside_conditions_an_array_and_a_formula():
    specs = {"y": rf.Spec(max=6), "z": rf.Spec(), "w": rf.Spec(), "twice": rf.Spec()}
    factors = {name: stats.norm() for name in "ab"}
    problem = rf.Problem(factors, specs, conditions={"t": [1, 2]}, formulas={"twice": "2 * y"})

    def simulate(p):
        return {**plane(p), "z": 9 + p["a"] * p["t"], "w": np.arange(1, 4) * (1 + p["b"] / 10)}

    result = rf.Study(problem).run(simulate, max_risk=1e-3)
    z, w, twice = result.at_sigma.values()
    assert result.verdict == "pass"
    assert holds(z.min, 3) and holds(z.max, 15) and z.max.condition == {"t": 2}
    assert holds(w.min, 0.7) and holds(w.max, 3.9) and w.mean is None
    assert holds(twice.max, 6 * np.sqrt(2))


@pytest.mark.walkthrough
def test_the_deck_of_a_far_part_gives_that_value(tmp_path, ngspice):
    path = written(tmp_path, "op\nprint v(out)", '"v(out)" = { }')
    more = "--corners", tmp_path / "part.cir", "--report", tmp_path / "r.html"
    found = json.loads(riskfield("run", path, "--sigma", 4, "--json", *more).stdout)
    assert found["specs"]["v(out)"]["at_sigma"]["max"]["value"] == approx(1.04, abs=5e-4)
    assert "Responses with no limit" in (page := (tmp_path / "r.html").read_text())
    assert "Yield" not in page
    command = ["ngspice", "-b", "part-v-out-min.cir"]
    printed = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout
    assert float(re.search(r"v\(out\) = (\S+)", printed)[1]) == approx(0.96, abs=5e-4)


def test_a_rounded_response_beside_one_that_never_varies():
    table = random_table(lambda a, b: np.round(a + b, 1), 60, spread=2) | {"flat": np.full(60, 2.5)}
    result = rf.assess(normals(y=rf.Spec(), flat=rf.Spec()), table)
    assert result.to_dict()["specs"]["y"]["at_sigma"]["max"]["value"] == approx(4.24, abs=0.1)


def test_a_formula_may_be_named_after_its_response():
    specs, formulas = (
        {"max_noise_spectrum": rf.Spec()},
        {"max_noise_spectrum": "max(noise_spectrum)"},
    )
    assert [*rf.Problem({"a": stats.norm()}, specs, formulas=formulas).outputs] == [
        "noise_spectrum"
    ]


def test_an_array_that_always_starts_at_zero():
    result = rf.Study(normals(y=rf.Spec())).run(lambda p: [0, 9 + p["a"], 1], budget=14)
    assert (result.at_sigma["y"].min.value, result.at_sigma["y"].max.value) == approx(
        (0, 12), abs=0.1
    )


def test_values_that_no_model_explains_are_in_doubt():
    names = [f"x{i}" for i in range(60)]
    table = random_table(lambda *x: np.sin(9 * sum(x)), 30, names)
    result = rf.assess(normals(names, y=rf.Spec()), table)
    assert "no_model" in codes(result) and not result.at_sigma["y"].trusted


def test_random_parts_give_the_mean_and_spread_where_no_model_fits():
    names, rng = [f"x{i}" for i in range(60)], np.random.default_rng(0)
    x = rng.standard_normal((50, 60))
    y = np.log(np.abs(x.sum(axis=1)) / np.sqrt(60))  # as a rejection in dB, which may cancel
    problem = rf.Problem(dict.fromkeys(names, stats.norm()), {"y": rf.Spec()})
    result = rf.assess(problem, {**dict(zip(names, x.T, strict=True)), "y": y})
    own = result.at_sigma["y"]
    assert (own.mean.value, own.std.value) == approx((y.mean(), y.std(ddof=1)))
    assert own.mean.low < -(np.euler_gamma + np.log(2)) / 2 < own.mean.high
    assert own.std.low < np.pi / np.sqrt(8) < own.std.high
    assert own.min.low < np.log(stats.halfnorm.ppf(stats.norm.cdf(-3))) < own.min.high
    assert not own.trusted and "50 random parts" in str(result.warnings)
