"""Awkward tables: the right risk where there is one to be had, and a warning that says why not."""

import numpy as np
import pytest
from scipy import stats

import riskfield as rf
from riskfield.surrogates.gp import fitting
from tests.support import PLANE_RISK, codes, holds, normals, random_table


def bent(a, b):
    return a + b + 0.1 * a**2


BENT_RISK = stats.norm.expect(lambda a: stats.norm.sf(3 - bent(a, 0)))


def joined(*tables):
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}


@pytest.mark.parametrize("seed", range(3))
def test_good_data_gets_no_warning(seed):
    result = rf.assess(normals(), random_table(bent, 30, seed=seed))
    assert result.warnings == []
    assert result.trusted
    assert holds(result.risk, BENT_RISK)


def test_pasted_rows_are_merged():
    table = random_table(bent, 20)
    once, twice = rf.assess(normals(), table), rf.assess(normals(), joined(table, table))
    assert codes(twice) == {"repeats_merged"}
    assert twice.risk.mean() == pytest.approx(once.risk.mean(), rel=1e-3)


def test_rows_a_hair_apart():
    table = random_table(bent, 20)
    near = {name: values + 1e-10 for name, values in table.items()}
    assert holds(rf.assess(normals(), joined(table, near)).risk, BENT_RISK)


@pytest.mark.parametrize("method", ["bayes", "mle"])
def test_hundreds_of_smooth_runs_in_two_factors(method):
    assert holds(rf.assess(normals(), random_table(bent, 800), method=method).risk, BENT_RISK)


def test_repeats_that_disagree_are_noise_and_the_risk_is_without_it():
    table = joined(*[random_table(np.add, 40, spread=1.5)] * 3)
    table["y"] += np.random.default_rng(1).normal(0, 0.5, 120)
    result = rf.assess(normals(), table)
    assert "noise" in codes(result)
    assert result.to_dict()["specs"]["y"]["noise"] == pytest.approx(0.5, rel=0.25)
    assert holds(result.risk, PLANE_RISK)


def test_rounded_responses_are_noise():
    table = random_table(lambda a, b: np.round(50 + bent(a, b), 1), 50)
    result = rf.assess(normals(y=rf.Spec(max=53)), table)
    assert codes(result) == {"noise"}
    assert holds(result.risk, BENT_RISK)


def test_a_factor_that_never_varies_is_named():
    table = random_table(lambda a, b: 2 * a, 20) | {"b": np.zeros(20)}
    (warning,) = (w for w in rf.assess(normals(), table).warnings if w.code == "constant_factor")
    assert "same b" in warning.message


def test_a_response_that_never_varies_is_no_confident_zero():
    result = rf.assess(normals(), random_table(lambda a, b: 0 * a, 20))
    assert "constant_response" in codes(result)
    assert not result.enough_runs
    assert result.risk.shortest_interval()[1] == pytest.approx(stats.beta.ppf(0.9, 1, 21), rel=0.15)


def test_every_part_fails():
    result = rf.assess(normals(y=rf.Spec(min=1000)), random_table(bent, 20))
    assert result.risk.mean() > 0.99
    assert "all_runs_fail" in codes(result)


def test_no_run_near_the_limit_gives_a_bound_above_zero():
    result = rf.assess(normals(y=rf.Spec(max=1000)), random_table(bent, 20))
    assert 0 < result.risk.shortest_interval()[1] < 1e-6
    assert "no_run_near_limit" in codes(result)


def test_six_sigma_from_ordinary_runs_is_right_and_called_extrapolated():
    result = rf.assess(
        normals("abcd", y=rf.Spec(max=12)), random_table(lambda *x: sum(x), 40, "abcd")
    )
    assert result.risk.mean() == pytest.approx(9.87e-10, rel=0.25)
    assert "extrapolated" in codes(result)


@pytest.mark.parametrize(
    ("change", "code"),
    [(lambda b: b / 20, "runs_cover_little"), (lambda b: b + 1000, "runs_outside_distribution")],
)
def test_runs_unlike_the_distribution_name_the_factor(change, code):
    table = random_table(bent, 20)
    result = rf.assess(normals(), table | {"b": change(table["b"])})
    assert any(w.code == code and "have b from" in w.message for w in result.warnings)


def test_factors_that_moved_together_are_named():
    table = random_table(lambda a, b: 2 * a, 20)
    assert "runs_cover_little" in codes(rf.assess(normals(), table | {"b": table["a"]}))


@pytest.mark.walkthrough
def test_a_large_table_is_fitted_on_a_subset_and_validated_on_the_rest(monkeypatch):
    monkeypatch.setattr(fitting, "MOST_FITTED", 100)
    result = rf.assess(normals(), random_table(bent, 100_000))
    assert codes(result) == {"subset_fitted"}
    assert result.n_runs == 100_000
    assert holds(result.risk, BENT_RISK)


def test_crashes_in_one_region_give_both_risks():
    table = random_table(lambda a, b: np.where(a < -1, np.nan, a + b), 80)
    result = rf.assess(normals(), table)
    assert {"failed_runs", "crash_region", "missing_unexplained"} == codes(result)
    assert result.failed_runs == np.sum(table["a"] < -1)
    assert holds(result.risk, PLANE_RISK)
    assert holds(result.risk_with_crashes, PLANE_RISK + stats.norm.cdf(-1))


def test_scattered_crashes_make_no_region():
    table = random_table(np.add, 60)
    table["y"][::5] = np.nan
    assert codes(rf.assess(normals(y=rf.Spec(max=3, missing="ignore")), table)) == {"failed_runs"}


def test_a_large_offset():
    table = random_table(lambda a, b: 2.4e9 + (a + b) / 3, 20)
    result = rf.assess(normals(y=rf.Spec(2.4e9 - 1, 2.4e9 + 1)), table)
    assert holds(result.risk, 2 * PLANE_RISK)
    assert result.enough_runs


def test_a_response_over_decades_is_warped():
    table = random_table(lambda a, b: np.exp(3 * (a + b)), 25)
    result = rf.assess(normals(y=rf.Spec(max=np.exp(9))), table)
    assert result.risk.mean() == pytest.approx(PLANE_RISK, rel=0.1)


def test_an_oblique_wave_is_learnt():
    table = random_table(lambda a, b, c: np.sin(2 * a - 2 * b + c), 50, "abc")
    grid = np.linspace(-20, 20, 400_001)
    truth = stats.norm.pdf(grid, 0, 3) @ (np.sin(grid) > 0.8) * 1e-4
    problem = normals("abc", y=rf.Spec(max=0.8))
    assert (
        rf.assess(problem, table).risk.std()
        < 0.015
        < rf.assess(problem, table, method="mle").risk.std()
    )
    assert holds(rf.assess(problem, table).risk, truth)


@pytest.mark.parametrize(("size", "code"), [(12, "few_runs"), (30, "only_counted")])
def test_too_few_runs_for_many_factors_ask_for_more(size, code):
    names = [f"x{i}" for i in range(size)]
    result = rf.assess(normals(names), random_table(lambda *x: sum(x) / 4, 12, names))
    assert code in codes(result)
    assert not result.enough_runs


def test_a_model_that_is_too_sure_is_caught():
    # Fitted where the response is smooth, and checked where it is not.
    result = rf.assess(normals(), random_table(np.add, 30))
    (model,) = result.estimate.surrogates
    unseen = random_table(lambda a, b: a + b + np.sin(9 * a), 50, seed=1)
    held = (
        model.coordinates(np.column_stack([unseen["a"], unseen["b"]])),
        model.scale.scaled(unseen["y"]),
    )
    vars(model).update(held_out=held)
    del vars(model)["diagnostics"]
    assert "validation_failed" in codes(result)


def test_a_mistyped_cell_is_named_but_a_long_tail_is_not():
    table = random_table(lambda a, b: 6 + (a + b) / 4, 30)
    table["y"][7] *= 10
    (warning,) = (
        w for w in rf.assess(normals(y=rf.Spec(max=7)), table).warnings if w.code == "outlier"
    )
    assert f"y = {table['y'][7]:.6g}" in warning.message
    table = random_table(lambda a, b: np.exp(3 * a + b), 30, seed=3)
    assert table["y"].max() > 5 * np.sort(table["y"])[-2]
    assert "outlier" not in codes(rf.assess(normals(y=rf.Spec(max=100)), table))


@pytest.mark.parametrize("sign", [1, -1])
def test_the_edge_of_a_second_way_to_fail_is_warned_of(sign):
    def response(a, b):
        return sign * np.maximum(a, 4 * b - 9)

    table = random_table(response, 40, spread=0.8)
    table["a"][0], table["b"][0], table["y"][0] = 0, 2.5, response(0, 2.5)
    towards, away = (rf.Spec(max=3), rf.Spec(min=-3))[::sign]
    assert "trend_broken" in codes(rf.assess(normals(y=towards), table))
    assert "trend_broken" not in codes(rf.assess(normals(y=away), table))


def test_a_spread_far_smaller_than_the_runs_is_questioned():
    assert "runs_much_wider" in codes(rf.assess(normals(), random_table(np.add, 20, spread=500)))


def test_a_result_listed_as_a_factor_is_warned_of():
    table = random_table(np.add, 40)
    table["c"] = (table["a"] - table["b"] + 0.15 * table["a"] ** 2) / 1.4
    assert "runs_cover_little" in codes(rf.assess(normals("abc"), table))
