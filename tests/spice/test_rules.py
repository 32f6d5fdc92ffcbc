"""Decks on which a plain reading parts from ngspice's. Plain `ngspice -b` gave the right values."""

import pytest
from pytest import approx
from scipy import stats

import riskfield as rf
from riskfield.simulators.launch import Launcher
from riskfield.simulators.program import Program, loaded
from riskfield.spice import notices
from riskfield.study.equivalence.equivalence import check_netlist
from riskfield.study.nominal_run import nominal_point
from tests.support import case

# Each case's response at nominal.
VALUES = {
    **dict.fromkeys(("not-equal-if", "include-first-line", "subckt-name-next-line"), 1),
    **dict.fromkeys(("modulo", "params-glued", "para", "backslash-continuation"), 2),
    **dict.fromkeys(("xspice-array-call", "psa-dollar-nodes", "include-order"), 2),
    **dict.fromkeys(("micro-cp1252", "slash-comment-in-continuation"), 0.5),
    **dict.fromkeys(("ps-include", "ps-include-if"), 1.5),
    **{"alter-bin": 0.911, "scale-in-spiceinit": 0.483, "psa-ako": 1.41, "userinit-dir": 0.125},
}
# The risk, where the response is nearly linear in its draws.
RISKS = {
    **dict.fromkeys(("pspice-include-param", "sourcepath", "side-file"), 0.02275),
    "pspice-include-pass": 0.0206,
    "star-hash-random": 0.4211,
}
REFUSED = {
    "trrandom-no-brackets": "t.cir, line 4: trrandom",
    "compose-gauss": "t.cir, line 5: gauss",
    "psa-lib-missing": "t.cir, line 2: nothere.lib was not found",
}


def moments(path):
    """The response at nominal, and its deviation by one run for each draw."""
    check_netlist(file := loaded(path))
    program, nominal, launcher = Program.of(file), nominal_point(file.problem), Launcher()
    (name,), values = file.problem.responses, []
    for index, moved in enumerate([{}, *({draw: 0.1} for draw in file.problem.factors)]):
        job = program.job(nominal | moved, f"{path}-{index}")
        values.append(launcher.execute(job, path.parent / f"run-{index}", bool).responses[name])
    launcher.close()
    return values[0], 10 * sum((value - values[0]) ** 2 for value in values) ** 0.5


@pytest.mark.parametrize("name", VALUES)
def test_a_value(tmp_path, monkeypatch, ngspice, name):
    path = case(f"parser/{name}", tmp_path)
    monkeypatch.setenv("SPICE_USERINIT_DIR", str(path.parent / "init"))
    assert moments(path)[0] == approx(VALUES[name], rel=1e-3)


@pytest.mark.parametrize("name", RISKS)
@pytest.mark.walkthrough
def test_a_risk(tmp_path, ngspice, name):
    mean, std = moments(path := case(f"parser/{name}", tmp_path))
    ((limit,),) = (spec.limits for spec in rf.Problem.load(path).specs.values())
    assert stats.norm.sf(abs(limit - mean) / std) == approx(RISKS[name], rel=0.12)


@pytest.mark.parametrize("name", REFUSED)
def test_a_refusal(tmp_path, ngspice, name):
    with pytest.raises(rf.InputError, match=REFUSED[name]):
        rf.Problem.load(case(f"parser/{name}", tmp_path))


def test_a_bare_name_is_a_gain(tmp_path, ngspice):
    assert moments(case("parser/bare-gain", tmp_path)) == approx((2, 0.1), rel=1e-3)


def test_the_power_of_a_negative_number_follows_the_mode(tmp_path, ngspice):
    assert moments(case("parser/pow-neg-hs", tmp_path))[1] == approx(0.1, rel=1e-3)


def test_a_negative_spread_follows_the_version(tmp_path, ngspice):
    path = case("parser/negative-variation", tmp_path)
    assert moments(path)[1] == approx({39: 0.1, 46: 0.001}[ngspice], rel=1e-3)
    problem = rf.Problem.load(path)
    assert list(problem.factors) == ["r1.value", "r2.value"]
    warned = [warning.message[:13] for warning in notices.warnings(problem.netlist)]
    assert warned == {39: [], 46: ["t.cir, line 4"]}[ngspice]


def test_a_missing_comma_gives_no_spread_and_a_warning(tmp_path, ngspice):
    path = case("parser/missing-comma", tmp_path)
    assert moments(path) == (1, 0)
    result = rf.Study.load(path).run(budget=8, max_risk=0.5)
    (warning,) = (warning for warning in result.warnings if warning.code == "spread_dropped")
    assert warning.message.startswith("kit.lib, line 2")
    assert "checked_in_part" in {note.code for note in result.notes}
    assert result.verdict != "pass"


def test_a_vendors_model_gets_its_true_verdict(tmp_path, ngspice):
    result = rf.Study.load(case("parser/pspice-include-pass", tmp_path)).run(max_risk=0.01)
    assert result.verdict == "fail"
    assert result.risk.mean() == approx(0.0206, rel=0.15)


def test_a_changed_data_file_is_a_changed_model(tmp_path, ngspice):
    rf.Study.load(path := case("parser/side-file", tmp_path)).run(budget=6)
    path.with_name("stim.txt").write_text("0 0\n1e-6 2e-3\n3e-6 2e-3\n")
    with pytest.raises(rf.InputError, match=r"has changed.*stim\.txt"):
        rf.Study.load(path).run()
