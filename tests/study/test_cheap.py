"""A cheap model lends a trend, and the true one has the last word."""

import csv
import json

import numpy as np
import pytest
from scipy import stats

import riskfield as rf
from benchmarks import helpers
from tests.support import (
    ADD,
    PLANE_RISK,
    edit,
    holds,
    normals,
    notes,
    plane,
    riskfield,
    shell_study,
    with_cheap_script,
)


def low(point):
    """It tracks `plane`, and has a thousandth of its risk."""
    return {"y": 0.9 * (point["a"] + point["b"]) - 2}


LOW_RISK = stats.norm.sf(5 / 0.9 / 2**0.5)


def test_a_cheap_model_that_would_pass_a_bad_design():
    calls = []
    result = rf.Study(normals()).run(
        lambda point: calls.append(point) or plane(point), cheap=low, cheap_cost=0.05, max_risk=1e-3
    )
    assert result.verdict == "fail"
    assert holds(result.risk, PLANE_RISK)
    assert result.n_runs == len(calls) < result.cheap_runs
    assert "helped" in notes(result)
    assert result.cheap.risk.low < 1.1 * LOW_RISK and result.cheap.risk.high < 1e-3
    (y,) = result.cheap.responses
    assert y.offset == pytest.approx(-2 - 0.1 * y.true_mean)
    assert y.scatter < 1e-6


def test_a_useless_one_is_soon_left():
    def useless(point):
        return {"y": np.sin(40 * point["a"])}

    result = rf.Study(normals()).run(plane, cheap=useless, cheap_cost=0.1)
    assert holds(result.risk, PLANE_RISK, width=0.3)
    assert result.cheap_runs <= 15
    assert "help_dropped" in notes(result)


def test_one_that_always_crashes_costs_no_true_run():
    def broken(point):
        raise RuntimeError("no licence")

    result = rf.Study(normals()).run(plane, cheap=broken, cheap_cost=0.1)
    assert result.trials[-1].point == rf.Study(normals()).run(plane).trials[-1].point
    assert (result.failed_runs, result.trusted) == (0, True)
    assert "no licence" in notes(result)["cheap_failed"]


@pytest.mark.walkthrough
def test_a_way_to_fail_that_only_the_true_model_has():
    def true(point):
        return {"y": max(low(point)["y"], 3 + 6 * (-point["a"] - 2.6))}

    max_risk = stats.norm.sf(2.6) / 2
    result = rf.Study(normals()).run(true, cheap=low, cheap_cost=0.1, max_risk=max_risk, budget=30)
    assert result.verdict != "pass"
    assert result.risk.bounds[1] > max_risk


@pytest.mark.walkthrough
def test_with_conditions_and_a_formula():
    problem = rf.Problem(
        normals().factors,
        {"room": rf.Spec(min=0)},
        conditions={"t": [-1, 0]},
        formulas={"room": "3 - y"},
    )
    true, cheap = (lambda p, f=f: {"y": f(p)["y"] + p["t"]} for f in (plane, low))
    result = rf.Study(problem).run(true, cheap=cheap, cheap_cost=0.1)
    assert holds(result.risk, PLANE_RISK, width=0.3)
    assert "helped" in notes(result)


def test_what_cannot_take_help_is_refused():
    with pytest.raises(rf.InputError, match="method mle uses only true runs"):
        rf.Study(normals(), method="mle").run(plane, cheap=low)
    with pytest.raises(rf.InputError, match="cheap_cost"):
        rf.Study(normals()).run(plane, cheap=low, cheap_cost=3)


@pytest.mark.parametrize(
    ("section", "message"),
    [
        ("cost = 0.1", "this is the true model again"),
        ("set = { mesh = 3 }", "'mesh' is no constant"),
        ('file = "other.cir"', r"key of \[netlist\]"),
    ],
)
def test_a_faulty_section(tmp_path, section, message):
    with pytest.raises(rf.InputError, match=message):
        rf.Study.load(shell_study(tmp_path, ADD, f"[simulator.cheap]\n{section}")).run()


@pytest.mark.walkthrough
def test_the_command_with_workers(tmp_path):
    path = with_cheap_script(tmp_path)
    assert "The cheap model took" in riskfield("check", path).stdout
    found = json.loads(riskfield("run", path, "--workers", 2, "--json").stdout)
    assert found["risk"]["mean"] == pytest.approx(PLANE_RISK, rel=0.1)
    rows = list(csv.DictReader(riskfield("export", path).stdout.splitlines()))
    models = [row["model"] for row in rows if row["status"] == "done"]
    assert [*map(models.count, ("today", "cheap"))] == [found["runs"], found["cheap_runs"]]
    edit(tmp_path / "low.sh", "- 2", "- 1")  # no true run is lost to a new cheap model
    assert json.loads(riskfield("run", path, "--json").stdout)["runs"] >= found["runs"]


@pytest.mark.walkthrough
def test_ask_and_tell_by_tables(tmp_path):
    path, sheet = with_cheap_script(tmp_path), tmp_path / "next.csv"
    for _ in range(4):
        rows = list(csv.DictReader(riskfield("ask", path, "-n", 10).stdout.splitlines()))
        for row in rows:
            point = {name: float(row[name]) for name in "ab"}
            row |= (low if row["model"] == "cheap" else plane)(point)
        with sheet.open("w") as stream:
            (writer := csv.DictWriter(stream, rows[0])).writeheader()
            writer.writerows(reversed(rows))
        riskfield("tell", path, sheet)
    result = rf.Study.load(path).result()
    assert result.n_runs + result.cheap_runs == 40
    assert all(trial.responses == plane(trial.point) for trial in result.trials)
    assert holds(result.risk, PLANE_RISK)
    assert "helped" in notes(result)


@pytest.mark.walkthrough
def test_a_cheap_model_that_shows_no_risk_sends_no_run_far_out():
    assert helpers.study("cantilever, saturating", "cheap", 0)["cost"] < 30
