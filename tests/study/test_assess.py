import json

import numpy as np
import pytest
from scipy import stats

import riskfield as rf
from tests.support import FIXTURES, codes, holds, normals, random_table


def test_the_rc_filter_has_its_true_risk(rc_result):
    assert holds(rc_result.risk, 0.028256)
    assert rc_result.enough_runs
    assert rc_result.sigma == pytest.approx(stats.norm.isf(0.028256), abs=0.01)
    assert repr(rc_result).startswith("The risk of missing a spec is 2.8")


def test_the_papers_model(rc):
    assert holds(rf.assess(rc, FIXTURES / "rc_clean.csv", method="mle").risk, 0.028256)


def test_the_dictionary_is_strict_json(rc_result):
    found = json.loads(json.dumps(rc_result.to_dict(), allow_nan=False))
    assert found == rc_result.to_dict()
    assert found["risk"].keys() == {"mean", "median", "std", "interval", "level"}
    assert (found["runs"], found["failed_runs"], found["stop_reason"], found["seed"]) == (
        24,
        0,
        None,
        0,
    )
    assert found["yield"] == 1 - found["specs"]["f3db"]["risk"]["mean"]
    assert "random sample" in found["brute_force"]["note"]


def test_brute_force_counts_the_runs():
    table = random_table(np.add, 30)
    failures = np.sum(table["y"] > 1)
    result = rf.assess(normals(y=rf.Spec(max=1)), table)
    assert result.brute_force.cdf(0.2) == pytest.approx(
        stats.beta.cdf(0.2, failures + 1, 31 - failures)
    )


def test_several_specs_give_each_risk_and_their_union():
    table = random_table(lambda a, b: a, 20)
    result = rf.assess(normals(y=rf.Spec(max=1), z=rf.Spec(-1, 2)), table | {"z": table["b"]})
    y, z = stats.norm.sf(1), stats.norm.sf(1) + stats.norm.sf(2)
    assert holds(result.spec_risks["y"], y)
    assert holds(result.spec_risks["z"], z)
    assert holds(result.risk, y + z - y * z)


def test_more_runs_leave_fewer_parts_undecided():
    few, many = (
        rf.assess(normals(y=rf.Spec(max=1)), random_table(lambda a, b: np.sin(a) * b, n))
        for n in (10, 50)
    )
    assert many.deficiency.mean() < few.deficiency.mean() / 5
    assert not few.enough_runs


def test_a_cautious_tolerance_gives_a_higher_risk():
    table = random_table(lambda a, b: np.sin(a) * b, 10)
    low, high = (
        rf.assess(normals(y=rf.Spec(max=1)), table, eta=stats.beta(*ab)) for ab in ((9, 1), (1, 9))
    )
    assert high.risk.mean() > 2 * low.risk.mean()


def test_a_mean_outside_its_interval_is_warned_of():
    result = rf.assess(normals(y=rf.Spec(max=20)), random_table(lambda a, b: np.sin(2 * a) * b, 9))
    assert result.risk.mean() > result.risk.shortest_interval()[1]
    assert "mean_outside_interval" in codes(result)


@pytest.mark.parametrize(
    ("table", "options", "words"),
    [
        (random_table(np.add, 4), {}, "too few runs. y has 4 distinct runs"),
        ({"a": [1, 2], "y": [1, 2], "bb": [1, 2]}, {}, "no column is named 'b'. Did you mean 'bb'"),
        ({"a": [1, 2], "b": [1], "y": [1, 2]}, {}, "not lists of one length"),
        ([1, 2], {}, "Give a path"),
        (random_table(np.add, 9), {"method": "mlr"}, "Did you mean 'mle'"),
        (random_table(np.add, 9), {"seed": -1}, "seed is -1"),
    ],
)
def test_bad_input(table, options, words):
    with pytest.raises(rf.InputError, match=words):
        rf.assess(normals(), table, **options)
