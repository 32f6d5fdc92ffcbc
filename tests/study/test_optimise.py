"""Designs against closed forms. With x normal about v, the risk of x > 3 is Φ(v − 3)."""

import pytest
from pytest import approx
from scipy import stats

import riskfield as rf


def sized(low=-3, high=2, **keywords):
    return rf.Problem(
        {"x": lambda design: stats.norm(design["v"])},
        {"y": rf.Spec(max=3)},
        **{"variables": {"v": (low, high)}, "optimise": {"maximise": "v"}} | keywords,
    )


def same(point):
    return {"y": point["x"]}


def test_the_design_earns_its_verdict_and_is_kept(tmp_path):
    study = rf.Study(sized(), path=tmp_path)
    result = study.optimise(same, max_risk=1e-3)
    assert (result.verdict, result.held_back_by) == ("pass", ["the spec on y"])
    assert 0.8e-3 < stats.norm.cdf(result.design["v"] - 3) <= 1e-3
    assert (study.trials[-1].purpose, study.trials[-1].point["v"]) == ("audit", result.design["v"])
    assert len(result.trade_off) == 6
    for trade in result.trade_off:
        assert trade.objective == approx(3 + stats.norm.ppf(trade.max_risk), abs=0.1)
    assert rf.Study(sized(), path=tmp_path).run(same).design == result.design


def test_a_variable_that_the_simulator_reads_on_a_grid_by_ask_and_tell():
    """The risk is Φ(−(w² − 4)/√2): 1e-3 needs w = 2.893."""
    problem = rf.Problem(
        {"a": stats.norm(), "b": stats.norm()},
        {"y": rf.Spec(min=4)},
        variables={"w": {"low": 1, "high": 5, "step": 0.25}},
        optimise={"minimise": "w"},
    )
    study = rf.Study(problem, max_risk=1e-3)
    for _ in range(12):
        for trial in study.ask(5):
            study.tell(trial, trial.point["w"] ** 2 + trial.point["a"] + trial.point["b"])
        if (result := study.result()).stop_reason:
            break
    assert (result.verdict, result.design) == ("pass", {"w": 3})
    assert all(trial.point["w"] % 0.25 == 0 for trial in study.trials)


def test_no_design_in_range_meets_the_risk():
    result = rf.Study(sized(low=1)).optimise(same, max_risk=1e-3)
    assert (result.verdict, result.design) == ("fail", {"v": 1})
    assert result.held_back_by == ["the spec on y", "the low end of v"]
    assert result.risk.mean() == approx(stats.norm.cdf(-2), rel=0.1)


def test_a_spent_budget_is_undecided():
    result = rf.Study(sized()).optimise(same, max_risk=1e-3, budget=9)
    assert (result.verdict, result.stop_reason) == ("undecided", "budget")


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("high = 2", "high = 1", "variables.v.*not below"),
        ("std = 1", 'std = "v - 1.5"', "factors.x.*std"),
        ("variables.v", "variables.idle = { low = 0, high = 1 }\nvariables.v", "idle"),
        ('mean = "v"', 'mean = "vv"', "vv"),
    ],
)
def test_a_refusal_comes_before_any_run(tmp_path, old, new, words):
    study = """variables.v = { low = 1, high = 2 }
        factors.x = { mean = "v", std = 1 }
        specs.y.max = 3
        simulator.command = ["echo", "y = {{x}}"]"""
    (path := tmp_path / "s.toml").write_text(study.replace(old, new))
    with pytest.raises(rf.InputError, match=words):
        rf.Study.load(path).optimise()
    assert not (tmp_path / "s.riskfield" / "runs").exists()


def test_a_wild_run_of_a_far_design_is_left_out_with_a_note():
    study = rf.Study(sized(low=-30))
    study.tell({"x": -29, "v": -30}, 1e6)
    result = study.optimise(same, max_risk=1e-3, budget=50)
    assert (result.verdict, result.design["v"]) == ("pass", approx(-0.12, abs=0.04))
    assert "stray_run" in [note.code for note in result.notes]
