"""All that the user states must act, or the result must say that it does not."""

import json

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import riskfield as rf
from tests.support import ADD, case, codes, edit, normals, program, riskfield, shell_study

pytestmark = pytest.mark.walkthrough


def ran(name, folder, **options):
    program("ngspice")
    return rf.Study.load(case(f"inputs/{name}", folder)).run(max_risk=0.01, **options)


def message(result, code):
    (found,) = (warning.message for warning in result.warnings if warning.code == code)
    return found


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("alter-beats-condition", "alter sets v1 again (deck.cir, line 7)"),
        ("alterparam-beats-condition", "alterparam sets it again (deck.cir, line 7)"),
        ("condition-unused", "no part of the circuit uses its .param (deck.cir, line 2)"),
    ],
)
def test_a_condition_that_the_deck_ignores(tmp_path, name, cause):
    result = ran(name, tmp_path)
    assert result.verdict == "undecided"
    assert cause in message(result, "no_effect")
    assert result.to_dict()["varied"]["no_effect"] == ["vdd"]
    assert "Not varied: vdd, which has no effect." in repr(result)
    assert sum(trial.purpose == "check" for trial in result.trials) <= 2


def test_the_same_condition_as_it_was_meant(tmp_path):
    program("ngspice")
    edit(
        (path := case("inputs/alter-beats-condition", tmp_path)).with_name("deck.cir"), "alter", "*"
    )
    result = rf.Study.load(path).run()
    assert result.risk.mean() == approx(0.94, abs=0.02)
    assert (result.varied.conditions, codes(result)) == ({"vdd": [1.9, 2.1]}, set())


def test_a_factor_that_the_deck_overrides(tmp_path):
    program("ngspice")
    path = case("inputs/alter-beats-condition", tmp_path)
    edit(path, "[conditions]\nvdd = [1.9, 2.1]", "[factors]\nvdd = { mean = 2, std = 0.1 }")
    assert "alter sets v1" in message(rf.Study.load(path).run(max_risk=0.01), "no_effect")


def conditioned(**more):
    factors = {"a": stats.norm(), "b": stats.norm()}
    return rf.Problem(factors, {"y": rf.Spec(max=7)}, **more)


@pytest.mark.parametrize("scatter", [0, 0.3])
@pytest.mark.parametrize(
    "conditions",
    [{"t": [0, 1, 2], "v": [0, 1]}, {"hot": {"t": 1, "v": 0}, "cold": {"t": 0, "v": 1}}],
)
def test_a_condition_that_a_function_ignores(conditions, scatter):
    rng = np.random.default_rng(1)
    study = rf.Study(conditioned(conditions=conditions), max_risk=0.01)
    result = study.run(lambda p: p["a"] + p["b"] + p["v"] + scatter * rng.normal())
    assert (result.verdict, result.varied.no_effect) == ("undecided", ["t"])


def test_a_condition_that_acts_only_off_nominal_at_one_value():
    study = rf.Study(conditioned(conditions={"t": [0, 1, 2]}), max_risk=0.01)
    assert study.run(lambda p: p["a"] * (1 + 0.1 * (p["t"] == 1)) + p["b"]).verdict == "pass"


def test_a_condition_that_acts_only_far_from_the_limit():
    study = rf.Study(conditioned(conditions={"t": [0, 1]}), max_risk=0.01)
    result = study.run(lambda p: p["a"] + p["b"] + 0.01 * p["t"] * (p["a"] + p["b"] < 0.5))
    assert (result.verdict, result.varied.no_effect) == ("pass", [])


def test_a_condition_that_only_moves_a_limit():
    specs = {"y": rf.Spec(max="7 - t")}
    problem = rf.Problem({"a": stats.norm(), "b": stats.norm()}, specs, conditions={"t": [0, 1]})
    result = rf.Study(problem, max_risk=0.01).run(lambda p: p["a"] + p["b"])
    assert result.verdict == "pass"
    assert "check" not in {trial.purpose for trial in result.trials}


def test_a_loop_by_hand_is_asked_for_the_check():
    study = rf.Study(conditioned(conditions={"t": [0, 1]}), max_risk=0.01)
    while len(study.trials) < 14 or not study.result().stop_reason:
        for trial in study.ask(2):
            study.tell(trial, trial.point["a"] + trial.point["b"])
    assert "no_effect" in codes(study.result())


def test_a_condition_that_a_table_shows_to_be_idle():
    a, b = np.repeat(np.random.default_rng(0).normal(size=(2, 30)), 2, axis=1)
    table = {"a": a, "b": b, "t": [0, 1] * 30, "y": a + b}
    assert "no_effect" in codes(rf.assess(conditioned(conditions={"t": [0, 1]}), table))


def test_a_variable_that_the_simulator_ignores():
    problem = conditioned(variables={"w": (0, 4), "h": (1, 2)}, optimise={"minimise": "w + h"})
    result = rf.Study(problem, max_risk=1e-3).optimise(lambda p: p["a"] + p["b"] + 5 - p["w"])
    assert (result.verdict, result.varied.no_effect) == ("undecided", ["h"])


def test_a_placeholder_in_a_comment_is_named(tmp_path):
    path = shell_study(tmp_path, f"# at {{{{t}}}}\n{ADD}", "[conditions]\nt = [0, 1]")
    result = rf.Study.load(path).run(max_risk=0.2)
    assert "its placeholder (sim.sh, line 2)" in message(result, "no_effect")


@pytest.mark.parametrize(
    ("name", "code", "vary", "varied"),
    [
        ("process-off", "process_off", "mismatch", (False, 1, 1)),
        ("mismatch-absent", "mismatch_off", "process", (True, 0, 2)),
        ("mismatch-partly-off", "mismatch_off", "both", (True, 1, 3)),
    ],
)
def test_a_kit_with_statistics_off_passes_only_if_that_is_meant(tmp_path, name, code, vary, varied):
    result = ran(name, tmp_path)
    assert (result.verdict, codes(result)) == ("undecided", {code})
    own = result.to_dict()["varied"]
    assert (own["process"], own["mismatch"], own["devices"]) == varied
    edit(path := tmp_path / "case" / "study.toml", "[specs]", f'vary = "{vary}"\n[specs]')
    assert rf.Study.load(path).run(max_risk=0.01).verdict == "pass"


@pytest.mark.parametrize(
    ("name", "old", "new", "risk"),
    [
        ("process-off", "nominal_mm", "both", 0.664),
        ("mismatch-partly-off", "poly\n", "poly local=1\n", 0.157),
    ],
)
def test_a_kit_with_statistics_on(tmp_path, name, old, new, risk):
    program("ngspice")
    edit((path := case(f"inputs/{name}", tmp_path)).with_name("deck.cir"), old, new)
    result = rf.Study.load(path).run()
    assert (result.risk.mean(), codes(result)) == (approx(risk, rel=0.05), set())


def test_a_board_is_not_nagged(tmp_path):
    program("ngspice")
    result = rf.Study.load(case("parser/sourcepath", tmp_path)).run(max_risk=0.1)
    assert (result.verdict, codes(result), result.varied.process) == ("pass", set(), None)


def test_a_tolerance_that_ngspice_drops_from_a_template(tmp_path):
    path = case("inputs/dev-tolerance", tmp_path)
    edit(path.with_name("deck.cir"), "{gauss(1k,0.002,1)}", "{{r}}")
    simulator = '[simulator]\ncommand = ["ngspice", "-b", "deck.cir"]\ntemplates = "deck.cir"'
    edit(
        path,
        '[netlist]\nfile = "deck.cir"',
        f"[factors]\nr = {{ mean = 1e3, std = 2 }}\n{simulator}",
    )
    with pytest.raises(rf.InputError, match="drops the tolerance"):
        rf.Study.load(path).run()


def test_ngspice_is_asked_for_all_its_digits(tmp_path):
    result = ran("few-digits", tmp_path, precision=0.05)
    assert result.verdict == "fail"
    assert result.risk.mean() == approx(0.02275, rel=0.1)


@pytest.mark.parametrize(("limit", "verdict"), [(1003, "undecided"), (1030, "pass")])
def test_coarse_output_is_a_bound(limit, verdict):
    """The true risk at 1003 is 2.28%, and no rounded value is above it below 1005."""
    study = rf.Study(normals("a", y=rf.Spec(max=limit)), max_risk=0.01)
    result = study.run(
        lambda p: round(1000 + 1.5 * p["a"] + 5 * (limit > 1003) * p["a"], -1), budget=60
    )
    assert result.verdict == verdict
    assert ("coarse_output" in codes(result)) == (verdict != "pass")


def test_arithmetic_in_a_placeholder(tmp_path):
    result = rf.Study.load(case("inputs/placeholder-arithmetic", tmp_path)).run()
    assert result.risk.mean() == pytest.approx(0.025, rel=0.1)


def test_a_revised_design_keeps_no_runs(tmp_path):
    program("ccx")
    rf.Study.load(path := case("inputs/design-revision", tmp_path)).run(budget=10)
    edit(path.with_name("arm.inp"), "*STEP", "** only a comment\n*STEP")
    rf.Study.load(path).keep_runs()
    edit(path.with_name("arm.inp"), "20.0", "19.0")
    done = riskfield("run", path, "--keep-runs", status=2)
    assert "The stored runs cannot be kept. There is a change to arm.inp" in done.stderr
    assert len(rf.Study.load(path).trials) == 10
    result = json.loads(riskfield("run", path, "--start-over", "--json").stdout)
    assert result["risk"]["mean"] == approx(0.0125, rel=0.1)


@pytest.mark.parametrize("shift", [0, 2])
def test_kept_runs_may_differ_by_their_scatter(tmp_path, shift):
    """The scatter cycles through four values, by a counter beside the study."""
    count = f"echo >> {tmp_path}/count; n=$(wc -l < {tmp_path}/count); "
    script = count + ADD.replace("-v b=$b", "-v b=$b -v n=$n").replace(
        "a + b", "a + b + n * 7 % 5 / 50"
    )
    rf.Study.load(path := shell_study(tmp_path, script)).run(budget=10)
    edit(tmp_path / "sim.sh", "a + b", f"a + b + {shift}")
    if shift:
        with pytest.raises(rf.InputError, match="cannot be kept"):
            rf.Study.load(path).keep_runs()
    else:
        rf.Study.load(path).keep_runs()
    assert ("model_changed" in codes(rf.Study.load(path).result())) == bool(shift)


def assessed(name, folder):
    path = case(f"inputs/{name}", folder)
    return rf.assess(rf.Problem.load(path), path.with_name("runs.csv"))


def test_a_percentage_in_a_formula(tmp_path):
    assert assessed("formula-percent", tmp_path).risk.mean() == approx(1e-9, rel=0.2)
    with pytest.raises(rf.InputError, match=r"5% could be 0\.05, or that share"):
        normals(y=rf.Spec(max="a + 5%"))
    assert normals(y=rf.Spec(max="a + 5%2")).rules["y"][0].formula.text.endswith("5%2)")


def test_a_unit_in_a_formula(tmp_path):
    with pytest.raises(rf.InputError, match=r"line 5: specs\.sag: 2mm has a unit.*\(mm\)"):
        assessed("formula-unit", tmp_path)
    assert normals(y=rf.Spec(max="a + 5mV", unit="V")).rules


def test_a_capital_m_in_a_heading(tmp_path):
    with pytest.raises(rf.InputError, match="'MA', whose M could be milli or mega"):
        assessed("header-capital-m", tmp_path)
    edit(
        path := tmp_path / "case" / "study.toml", "[specs]", '[table]\nsuffix_m = "milli"\n[specs]'
    )
    result = rf.assess(rf.Problem.load(path), path.with_name("runs.csv"))
    assert result.risk.mean() == approx(0.5, abs=0.01)


def test_words_come_back_from_a_spreadsheet(tmp_path):
    path, table = case("inputs/word-round-trip", tmp_path), tmp_path / "asked.csv"
    riskfield("ask", path, "-n", 8, "-o", table)
    head, *rows = table.read_text().splitlines()
    assert "'-slow" in rows[0]
    table.write_text("\n".join([head, *(row + row.split(",")[1] for row in rows)]))
    rf.Study.load(path).tell_table(table)
    assert [trial.status for trial in rf.Study.load(path).trials] == ["done"] * 8


def test_factors_are_counted_before_they_are_built(tmp_path, monkeypatch):
    monkeypatch.setattr("riskfield.problem.studyfile.distributions.build", None)
    entry = '{ distribution = "weibull", mean = 5, std = 1, count = 5000 }'
    factors = "".join(f"{name} = {entry}\n" for name in "abc")
    (path := tmp_path / "s.toml").write_text(f"[factors]\n{factors}[specs]\ny.max = 1")
    with pytest.raises(rf.InputError, match="there are 15,000, and the limit is 5,000"):
        rf.Problem.load(path)
