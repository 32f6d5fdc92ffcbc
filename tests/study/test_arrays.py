"""Arrays in a study: measures against closed forms, with the other features, and in the store."""

import json

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import riskfield as rf
from riskfield.core.vector import Vector
from riskfield.problem.formulas.formula import Formula
from riskfield.study.storage import ledger
from tests.support import PLANE_RISK, codes, holds, riskfield

TIME = np.linspace(0, 2, 41)
NORMALS = {"a": stats.norm(), "b": stats.norm()}


def bump(point):
    """Its peak, at time 1, is a + b."""
    return {"time": TIME, "y": point["a"] + point["b"] + point.get("hot", 0) - (TIME - 1) ** 2}


def problem(specs, formulas=None, factors=None, **more):
    return rf.Problem(NORMALS | (factors or {}), specs, formulas=formulas, **more)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("max(y) - min(y)", 4),
        ("first(y) + last(y) + y[1] + y[-2]", 8),
        ("mean(y)", 2.5),  # the area under it, over its span
        ("rms(y[:2] * 0 + 3)", 3),
        ("at(y, 3)", 3),
        ("sum(y)", 8),
        ("cross(y, 3)", 1.5),
        ("cross(y, 3, 2 * t)", 3),
        ("min(between(y, 0.5, 3))", 1),
        ("max((1 if t < 2 else 9) - y)", 7),
        ("cross(y, 9)", np.nan),
        ("at(y, 5)", np.nan),
        ("at(db(z), 1) + last(phase(z))", 20 + 270),
    ],
)
def test_a_function_of_arrays(text, value):
    t = np.array([0.0, 1, 2, 4])
    given = {"t": t, "y": np.array([0.0, 2, 4, 2]), "z": np.array([1, 10j, -1, -1j])}
    arrays = {name: Vector(values).along("t", t) for name, values in given.items()}
    found = np.asarray(Formula.parse(text).worked_on(arrays)).item()
    assert found == approx(value, nan_ok=True)


@pytest.mark.parametrize(
    ("specs", "formulas", "truth", "modelled"),
    [
        ({"y": rf.Spec(max=3)}, {}, PLANE_RISK, "y"),
        ({"y": rf.Spec(-4, 3)}, {}, 2 * PLANE_RISK, "y"),
        ({"y": rf.Spec(max="s")}, {}, stats.norm.sf(4 / 2.25**0.5), "max(y)"),
        ({"u": rf.Spec(max=1)}, {"u": "y / s"}, stats.norm.sf(4 / 2.25**0.5), "max(y)"),
        ({"u": rf.Spec(max=0)}, {"u": "tanh((y - s) / 9)"}, stats.norm.sf(4 / 2.25**0.5), "u"),
        ({"y": rf.Spec(max="9 if time < 1.5 else 2.75")}, {}, PLANE_RISK, None),
    ],
)
@pytest.mark.walkthrough
def test_a_spec_holds_for_all_of_an_array(specs, formulas, truth, modelled):
    factors = {"s": stats.norm(4, 0.5)} if truth not in (PLANE_RISK, 2 * PLANE_RISK) else {}
    result = rf.Study(problem(specs, formulas, factors)).run(bump)
    assert holds(result.risk, truth, 0.999, 0.5)
    assert modelled is None or [*result.problem.responses] == [modelled]
    assert result.to_dict()["specs"][next(iter(specs))]["where"].startswith("time ")


def test_a_new_measure_or_a_new_random_mask_costs_no_run(tmp_path):
    first = rf.Study(problem({"y": rf.Spec(max=3)}), path=tmp_path).run(bump)
    edited = problem({"late": rf.Spec(max=2)}, {"late": "at(y, 2)"})
    again = rf.Study(edited, path=tmp_path).result()
    assert again.n_runs == first.n_runs
    assert holds(again.risk, PLANE_RISK, 0.999)
    scaled = problem({"u": rf.Spec(max=0)}, {"u": "tanh((y - s) / 9)"}, {"s": stats.norm(3, 0.01)})
    assert holds(rf.Study(scaled, path=tmp_path).result().risk, PLANE_RISK, 0.999, 2)


def test_past_the_limit_only_the_measures_are_kept(tmp_path, monkeypatch):
    monkeypatch.setattr(ledger, "MOST_STORED", 100)
    peak = problem({"p": rf.Spec(max=3)}, {"p": "at(y, 1)"})
    rf.Study(peak, path=tmp_path).run(bump)
    result = rf.Study(peak, path=tmp_path).result()
    assert holds(result.risk, PLANE_RISK, 0.999)
    assert "arrays_not_kept" in {note.code for note in result.notes}


@pytest.mark.walkthrough
def test_arrays_at_conditions():
    own = problem({"y": rf.Spec(max=4)}, conditions={"hot": [0, 1]})
    result = rf.Study(own).run(bump, max_risk=PLANE_RISK / 2)
    assert (result.verdict, result.worst_conditions) == ("fail", {"y": "hot = 1"})


@pytest.mark.walkthrough
def test_arrays_among_many_factors():
    names = [f"x{i}" for i in range(60)]
    many = rf.Problem(dict.fromkeys(names, stats.norm()), {"y": rf.Spec(max=3)})
    result = rf.Study(many).run(lambda p: bump({"a": p["x0"], "b": p["x1"]}), max_risk=0.008)
    assert result.verdict == "fail"


@pytest.mark.walkthrough
def test_optimising_on_an_array():
    own = problem({"y": rf.Spec(max=3)}, variables={"hot": (-3, 1)}, optimise={"maximise": "hot"})
    result = rf.Study(own).optimise(bump, max_risk=1e-3)
    assert result.design["hot"] == approx(3 - 2**0.5 * stats.norm.isf(1e-3), abs=0.08)


@pytest.mark.walkthrough
def test_a_crossing_that_never_comes_counts_as_the_spec_says():
    def low(point):
        return {"time": TIME, "y": np.tanh(3 * TIME) * (4 - point["a"] - point["b"])}

    strict = problem({"rise": rf.Spec(max=9, missing="fail")}, {"rise": "cross(y, 1)"})
    assert rf.Study(strict).run(low, max_risk=PLANE_RISK / 3).verdict == "fail"


def test_arrays_of_unequal_length_stop_the_study_and_lose_nothing():
    study = rf.Study(problem({"d": rf.Spec(max=3)}, {"d": "y - z"}))
    with pytest.raises(rf.InputError, match=r"formulas\.d: .* unequal length, 41 and 3"):
        study.run(lambda point: bump(point) | {"z": [1, 2, 3]})
    assert len(study.trials) == 1


@pytest.mark.walkthrough
def test_a_history_that_stops_short_is_no_result():
    def stopping(point):
        count = 10 if point["a"] + point["b"] > 3 else None
        return {name: values[:count] for name, values in bump(point).items()}

    result = rf.Study(problem({"y": rf.Spec(max=9)})).run(stopping, max_risk=PLANE_RISK / 3)
    assert result.verdict != "pass"
    assert "failed_runs" in codes(result)
    assert any("stopped short" in (trial.reason or "") for trial in result.trials)


@pytest.mark.parametrize(("crashes", "verdict"), [("fail", "fail"), ("ignore", "pass")])
@pytest.mark.walkthrough
def test_what_a_crash_means(crashes, verdict):
    def crashing(point):
        return {"y": point["a"] + 0.1 * point["b"] + 0 * (1 / int(point["b"] < 2.2))}

    own = problem({"y": rf.Spec(max=5)}, crashes=crashes)
    result = rf.Study(own).run(crashing, max_risk=0.004, assurance=0.5)
    assert result.verdict == verdict
    assert ("could not look where the runs crash" in str(result)) == (crashes == "ignore")


@pytest.mark.walkthrough
@pytest.mark.parametrize("seed", [0, 2])
def test_ignored_crashes_do_not_excuse_a_failure_mode_that_reaches_beyond_them(seed):
    """Of the parts that give a result, 8.8e-4 fail, by quadrature."""

    def crashing(point):
        a, b, c, t = (point[name] for name in "abct")
        jumps = t < 0 and (b + c) / 2**0.5 > 2.9
        return (5.1 if jumps else a + 0.1 * b + 0.1 * t) + 0 * (1 / int(b <= 2.2))

    factors, specs = dict.fromkeys("abc", stats.norm()), {"y": rf.Spec(max=5)}
    leaning = rf.Problem(factors, specs, conditions={"t": [-1, 1]}, crashes="ignore")
    assert rf.Study(leaning, seed=seed).run(crashing, max_risk=5e-4, budget=80).verdict != "pass"


@pytest.mark.walkthrough
def test_a_python_model_its_page_and_its_export(tmp_path):
    (tmp_path / "model.py").write_text(
        "def f(p):\n    t = [k / 20 for k in range(41)]\n"
        "    return {'time': t, 'y': [p['a'] + p['b'] - (x - 1) ** 2 for x in t]}"
    )
    (path := tmp_path / "s.toml").write_text(
        "factors = { a = { mean = 0, std = 1 }, b = { mean = 0, std = 1 } }\n"
        'formulas.room = "(9 if time < 1.5 else 2.75) - y"\nspecs.room.min = 0\n'
        'simulator = { python = "model.py:f", interpreter = "python3" }'
    )
    assert "time 1.5" in riskfield("check", path).stdout
    result = rf.Study.load(path).run()
    curve = result.curves["room"]
    assert curve.nominal == approx(-((TIME - 1) ** 2), abs=0.02)
    assert np.ptp(curve.band, axis=0) == approx(2 * 2.576 * 2**0.5, rel=0.02)
    assert np.array_equal(curve.mask, curve.levels[:, None] > np.where(TIME < 1.5, 9, 2.75))
    result.report(page := tmp_path / "page.html")
    assert "y along time" in page.read_text()
    riskfield("export", path, "-o", table := tmp_path / "runs.csv")
    again = json.loads(riskfield("assess", path, table, "--json").stdout)["risk"]["mean"]
    assert again == approx(stats.norm.sf(3 / 2**0.5), rel=0.02)


@pytest.mark.walkthrough
def test_a_short_run_shows_among_ends_that_jitter():
    def stopping(point):
        own = bump(point) | {"time": TIME * (1 + 1e-6 * point["a"])}
        return {name: values[: 10 if point["b"] > 1 else None] for name, values in own.items()}

    own = problem({"y": rf.Spec(max=9)}, crashes="fail")
    assert rf.Study(own).run(stopping, max_risk=0.02, budget=30).verdict == "fail"


def test_two_limits_pass_and_a_what_if_takes_no_new_one():
    assert rf.Study(problem({"y": rf.Spec(-9, 9)})).run(bump, max_risk=1e-3).verdict == "pass"
    result = rf.Study(problem({"y": rf.Spec(max=3)})).run(bump)
    assert holds(result.what_if(specs={"y": rf.Spec(max=2)}).risk, stats.norm.sf(2**0.5), 0.999)
    with pytest.raises(rf.InputError, match=r"needs min\(y\)"):
        result.what_if(specs={"y": rf.Spec(-1, 3)})


def test_node_numbers_are_no_weights():
    at_nodes = Vector(np.array([1.0, 1, 4])).along("node", np.array([1.0, 2, 1001]))
    assert Formula.parse("mean(y)").worked_on({"y": at_nodes}) == 2
