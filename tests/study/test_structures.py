"""A code check, random fields and a service life, against closed forms and quadrature."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats
from scipy.special import ndtr

import riskfield as rf
from benchmarks import structures
from benchmarks.public import gumbel, lognormal
from riskfield.problem.fields import with_values
from tests.support import ROOT, program, riskfield


def solved(problem, **goal):
    return rf.Study(problem, **goal).run(lambda _: {})


def loaded(folder, text):
    (folder / "s.toml").write_text(text)
    return rf.Problem.load(folder / "s.toml")


def margin(factors, formula, **more):
    return rf.Problem(factors, {"g": rf.Spec(min=0)}, formulas={"g": formula}, **more)


def codes(notices):
    return [notice.code for notice in notices]


def test_the_code_check_of_a_linear_margin():
    factors = {"R": stats.norm(10, 0.6), "S": stats.norm(6, 0.8)}
    result = solved(margin(factors, "R - S", characteristic={"R": 9, "S": 7}), beta=3.8)
    assert (result.verdict, result.max_risk) == ("pass", approx(ndtr(-3.8)))
    assert result.beta.low < 4.002 and result.beta.high > 3.998
    assert result.corners[0].alphas == approx({"R": 0.6, "S": -0.8}, abs=0.01)
    assert result.corners[0].partial_factors == approx({"R": 9 / 8.56, "S": 8.56 / 7}, rel=0.005)
    assert "reliability index β is 4.00" in str(result) and "ield" not in str(result)[:200]


@pytest.mark.parametrize("seed", range(3))
def test_shares_and_moved_means_under_correlation(seed):
    share, moved = structures.of_causes(seed)
    assert share < 0.05 and moved < 0.15


def test_a_load_beside_a_smooth_field_keeps_its_share():
    x, names = np.linspace(0, 1, 12), [f"t{i}" for i in range(12)]
    matrix = np.exp(-(((x[:, None] - x) / 0.5) ** 2))
    pairs = {(names[i], names[j]): matrix[i, j] for i in range(12) for j in range(i)}
    factors = dict.fromkeys(names, stats.norm(10, 1.5)) | {"load": stats.norm(5, 1)}
    result = solved(margin(factors, f"({'+'.join(names)})/12 - load", correlations=pairs))
    found, std = {i.factor: i for i in result.influences()}, np.sqrt(1 + 2.25 * matrix.mean())
    assert found["load"].share.value == approx(1 / std**2, abs=0.02)
    assert found["t3"].direction == "low"
    assert found["t3"].mean_up.value == approx(ndtr(-(5 + 0.75 / 12) / std), rel=0.05)


def test_moved_means_agree_with_what_if_for_few_samples():
    result = solved(margin({"R": stats.norm(1, 0.1)}, "R - 0.7", samples={"R": 5}))
    (row,), scale = result.influences(), 0.1 * np.sqrt(1 + 1 / 5)
    assert row.mean_up.value == approx(stats.t(4).cdf(-0.35 / scale), rel=0.15)
    assert row.mean_down.value == approx(stats.t(4).cdf(-0.25 / scale), rel=0.15)


@pytest.mark.walkthrough
def test_a_nominal_history_is_straight_under_correlation():
    time, names = np.linspace(0, 50, 26), [f"S{i}" for i in range(26)]
    matrix = np.exp(-(((time[:, None] - time) / 10) ** 2))
    problem = rf.Problem(
        {"R": stats.norm(5, 0.3)} | dict.fromkeys(names, stats.norm(3, 0.5)),
        {"g": rf.Spec(min=0)},
        {(names[i], names[j]): matrix[i, j] for i in range(26) for j in range(i)},
    )
    result = rf.Study(problem).run(
        lambda p: {"g": p["R"] - 0.01 * time - [p[name] for name in names], "time": time}, budget=60
    )
    assert result.curves["g"].nominal == approx(2 - 0.01 * time, abs=0.02)
    assert "R" in [row.factor for row in result.influences()[:3]]


def test_a_total_is_never_below_one_condition():
    folder = ROOT / "tests/fixtures/cases/structures/total-below-condition"
    result = rf.assess(rf.Problem.load(folder / "study.toml"), folder / "runs.csv")
    assert max(risk.mean() for risk in result.condition_risks.values()) <= result.risk.mean() + 1e-9


def test_a_what_if_holds_a_factor_at_a_value():
    result = solved(margin({"R": stats.norm(5, 1), "S": stats.norm(2, 1)}, "R - S"))
    assert result.what_if(factors={"S": 3}).risk.mean() == approx(ndtr(-2), rel=0.03)


def test_formulas_alone_are_optimised_and_the_trade_off_is_true():
    problem = margin(
        {"R": stats.norm(1, 0.1), "S": stats.norm(1, 0.2)},
        "z * R - S",
        variables={"z": (1.5, 5)},
        optimise={"minimise": "z"},
    )
    result = rf.Study(problem).optimise(lambda _: {}, beta=3.8)

    def risk(z):
        return ndtr(-(z - 1) / np.hypot(0.1 * z, 0.2))

    assert result.verdict == "pass"
    assert 0.7 * result.max_risk < risk(result.design["z"]) < result.max_risk
    assert len(result.trade_off) > 2
    for row in result.trade_off:
        assert risk(row.design["z"]) == approx(row.max_risk, rel=0.3)


def test_a_distribution_follows_the_load_combination(tmp_path):
    problem = loaded(
        tmp_path,
        """conditions = { snow = { lead = 3 }, wind = { lead = 2 } }
        factors = { R = { mean = 7, std = 1 }, Q = { mean = "lead", std = 1 } }
        formulas.g = "R - Q"
        specs.g.min = 0""",
    )
    risks = {name: risk.mean() for name, risk in solved(problem).condition_risks.items()}
    assert risks == approx({"snow": ndtr(-4 / 2**0.5), "wind": ndtr(-5 / 2**0.5)}, rel=0.1)


LIFE = {"R": lognormal(2.9, 0.29), "rate": lognormal(0.002, 0.0008), "Q": gumbel(1, 0.2)}


def test_the_risk_by_year_agrees_with_quadrature():
    result = solved(margin(LIFE, "R * (1 - rate * year) - Q", years=50, yearly=["Q"]), beta=3.3)
    z, weights = np.polynomial.hermite_e.hermegauss(24)
    strength, rate = np.meshgrid(
        LIFE["R"].ppf(ndtr(z).clip(0, 1 - 1e-15)), LIFE["rate"].isf(ndtr(z))
    )
    held = np.cumprod([LIFE["Q"].cdf(strength * (1 - rate * y)) for y in range(1, 51)], axis=0)
    survival = held @ weights @ weights / weights.sum() ** 2
    assert [year.risk.mean() for year in result.by_year] == approx(1 - survival, rel=0.1)
    annual = [year.annual.mean() for year in result.by_year[1:]]
    assert annual == approx(1 - survival[1:] / survival[:-1], rel=0.1)
    assert result.verdict == "fail" and "over 50 years" in result.reasons[0]


def test_years_written_as_a_condition_get_a_note():
    problem = margin(LIFE, "R * (1 - rate * year) - Q", conditions={"year": [1, 2, 3, 4, 5]})
    assert "years_as_conditions" in codes(solved(problem).notes)


@pytest.mark.walkthrough
def test_a_life_with_a_simulated_resistance_takes_few_runs():
    runs, risk, _ = structures.member(2, None)
    assert runs <= 40 and float(risk.partition("%")[0]) == approx(0.179, rel=0.1)


@pytest.mark.walkthrough
def test_a_peak_between_the_years_that_were_run_does_not_pass():
    """Its risk is about twice the allowed one, and 0.4 times without the peak."""
    factors = {"a": stats.norm(), "b": stats.norm()}
    problem = rf.Problem(factors, {"y": rf.Spec(max=5.5)}, years=20, yearly=["b"])

    def simulate(p):
        return {"y": 0.7 * p["a"] + p["b"] + 1.2 * np.exp(-(((p["year"] - 5) / 1.5) ** 2))}

    assert rf.Study(problem).run(simulate, max_risk=1.8e-4).verdict == "fail"


@pytest.mark.walkthrough
def test_a_field_on_300_elements_takes_few_runs():
    runs, risk, _ = structures.beam(0, None)
    assert runs <= 45 and float(risk.partition("%")[0]) == approx(0.0159, rel=0.1)


def field(points=(0.0, 1, 2, 3), **keys):
    keys = {"points": points, "length": 2} | keys
    return rf.Problem({"t": stats.norm(10, 1)}, {"y": rf.Spec(min=8)}, fields={"t": keys})


@pytest.mark.parametrize(("kernel", "power"), [("gaussian", 2), ("exponential", 1)])
def test_the_simulator_gets_the_whole_covariance(kernel, power):
    rng = np.random.default_rng(0)
    points = rng.random((400, 2))
    problem = field(points, length=[0.5, 1], kernel=kernel)
    parts = rng.standard_normal((3000, len(problem.factors)))
    values = [
        with_values(problem.fields, dict(zip(problem.factors, u, strict=True))) for u in parts
    ]
    distances = np.linalg.norm((points[:, None] - points) / [0.5, 1], axis=2)
    found = np.cov([each["t"] for each in values], rowvar=False)
    assert np.abs(found - np.exp(-(distances**power))).mean() < 0.02
    assert found.diagonal() == approx(1, abs=0.12)


def test_a_field_is_one_cause_and_its_study_resumes(tmp_path):
    def study():
        return rf.Study(field(), path=tmp_path / "runs")

    study().run(lambda p: {"y": p["t"].mean()}, budget=8)
    result = study().run(lambda p: {"y": p["t"].mean()})
    x = np.arange(4)
    std = np.sqrt(np.exp(-(((x[:, None] - x) / 2) ** 2)).mean())
    assert result.risk.mean() == approx(ndtr(-2 / std), rel=0.1) and not result.earlier_runs
    assert [(row.factor, row.direction) for row in result.influences()] == [("t", "low")]
    assert "field_modes" in codes(result.notes)
    longer = rf.Study(field(length=1.9), path=tmp_path / "runs")
    assert longer.run(lambda p: {"y": p["t"].mean()}).earlier_runs == result.n_runs


def test_named_axes_are_taken_in_their_order(tmp_path):
    (tmp_path / "p.csv").write_text("Y,id,X\n5,7,0\n6,8,1\n")
    assert field(tmp_path / "p.csv").fields["t"].points.tolist() == [[0, 5], [1, 6]]


@pytest.mark.parametrize(
    ("table", "keys", "message"),
    [
        ("x\n0\n1", "length = 0", "above zero"),
        ("x\n0\n1", "length = [1, 2]", "2 lengths, for 1 axes"),
        ("x,y\n0,1\n1,", "length = 1", "'y' is not all numbers"),
        ("x,kind\n0,web\n1,web", "length = 1", "'kind' is not all numbers"),
        ("id,x\n1,0\n1,1", "length = 1", "not all whole and different"),
        ("node,x\n1,0\n2,1", "length = 1", "Call it `id`"),
        ("a,b,c,d\n1,2,3,4\n2,3,4,5", "length = 1", "one to three coordinates"),
        ("x\n0\n1", 'length = 1, set = "ALL"', "go together"),
    ],
)
def test_a_bad_field_is_refused(tmp_path, table, keys, message):
    (tmp_path / "p.csv").write_text(table)
    factor = f'factors.t = {{ mean = 1, std = 1, field = {{ points = "p.csv", {keys} }} }}'
    with pytest.raises(rf.InputError, match=message):
        loaded(tmp_path, f"{factor}\nspecs.y.max = 1")


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: margin(LIFE, "R - Q", yearly=["Q"]), "no years"),
        (
            lambda: margin(LIFE, "R - Q", yearly=["Q"], years=5, pearson={("R", "Q"): 0.3}),
            "lasting",
        ),
        (
            lambda: margin(LIFE, "z - Q", yearly=["Q"], years=5, variables={"z": (1, 2)}),
            "variables",
        ),
        (lambda: margin(LIFE, "R - y", fields={"R": {"points": [0, 1], "length": 1}}), "formula"),
        (lambda: rf.Study(field(), beta=3, max_risk=0.1), "the same thing"),
    ],
)
def test_what_would_give_a_wrong_risk_is_refused(attempt, message):
    with pytest.raises(rf.InputError, match=message):
        attempt()


@pytest.mark.walkthrough
def test_a_field_reaches_a_calculix_deck(tmp_path):
    program("ccx")
    (tmp_path / "plate.inp").write_text(structures.plate_deck())
    (tmp_path / "s.toml").write_text(structures.PLATE)
    riskfield("run", "s.toml", "--budget", "2", cwd=tmp_path)
    study = rf.Study.load(tmp_path / "s.toml")
    point = with_values(study.problem.fields, (trial := study.trials[-1]).point)
    assert np.ptp(point["t"]) > 0.05
    expected = point["p"] * structures.sag(point["t"])
    assert np.max(trial.responses["sag"]) == approx(expected, rel=1e-4)
