"""A run counts only for the question that it answered, and no command loses a file."""

import sqlite3
from contextlib import chdir, closing

import pytest

import riskfield as rf
from tests.support import (
    ADD,
    FIXTURES,
    PLANE_RISK,
    case,
    codes,
    edit,
    holds,
    normals,
    notes,
    plane,
    program,
    riskfield,
    shell_study,
)


def folder_of(name, tmp_path):
    return case(f"stores/{name}", tmp_path).parent


def with_constants(path, **constants):
    problem = normals()
    return rf.Study(problem.but(factors={**problem.factors, **constants}), path=path)


@pytest.mark.walkthrough
def test_adding_changing_and_removing_a_constant_lose_no_run(tmp_path):
    def shifted(point):
        return {"y": plane(point)["y"] + point.get("shift", 0)}

    counts = []
    for constants in ({}, {"shift": 3}, {"shift": 2}, {}, {"shift": 3}):
        result = (study := with_constants(tmp_path, **constants)).run(shifted, max_risk=0.1)
        assert result.verdict == ("fail" if constants else "pass")
        counts.append(len(study.trials))
    assert counts[0] < counts[1] < counts[2] == counts[3] == counts[4]
    assert "shift was 2 and is 3" in notes(result)["constant_changed"]


@pytest.mark.walkthrough
def test_an_optional_parameter_of_a_python_model(tmp_path):
    folder = folder_of("new-constant", tmp_path)
    assert rf.Study.load(folder / "before.toml").run(max_risk=0.01).verdict == "pass"
    with pytest.raises(rf.InputError, match=r"thickness was not set and is 1\.5"):
        rf.Study.load(folder / "after.toml").assess()
    with pytest.raises(rf.InputError, match="cannot be kept"):
        rf.Study.load(folder / "after.toml").keep_runs()
    edit(folder / "after.toml", "1.5", "2.0")
    (study := rf.Study.load(folder / "after.toml")).keep_runs()
    assert study.assess().earlier_runs == 0
    edit(folder / "after.toml", "2.0", "1.5")
    assert holds(rf.Study.load(folder / "after.toml").run(max_risk=0.01).risk, 0.777)


def test_a_constant_that_only_a_limit_uses_costs_no_run(tmp_path):
    first = rf.Study.load(path := shell_study(tmp_path, ADD)).run(budget=9)
    edit(path, "[specs]\ny = { max = 3 }", 'top = 3\n[specs]\ny = { max = "top" }')
    again = rf.Study.load(path).assess()
    assert (again.n_runs, again.earlier_runs) == (first.n_runs, 0)


def test_told_runs_are_not_those_of_another_constant(tmp_path):
    folder = folder_of("told-constant", tmp_path)
    rf.Study.load(folder / "before.toml").tell_table(folder / "runs.csv")
    (doubt,) = rf.Study.load(folder / "after.toml").assess().doubts
    assert "No run has this value: thickness = 1.5" in doubt.message


@pytest.mark.walkthrough
def test_a_new_temperature_or_supply_is_a_revision(tmp_path):
    program("ngspice")
    folder = folder_of("netlist-new-temp", tmp_path)
    names = ("before", "temp", "supply", "before")
    results = [rf.Study.load(folder / f"{name}.toml").run(max_risk=0.01) for name in names]
    assert [result.verdict for result in results] == ["pass", "fail", "fail", "pass"]
    assert results[3].trials == results[0].trials
    edit(folder / "supply.toml", "2.0", "1.8")  # the deck's own
    assert rf.Study.load(folder / "supply.toml").assess().n_runs == results[0].n_runs


@pytest.mark.walkthrough
def test_a_switch_at_the_kits_default_blocks_nothing(tmp_path):
    program("ngspice")
    path = folder_of("no-effect-switch", tmp_path) / "study.toml"
    first = rf.Study.load(path).run(max_risk=1e-3)
    path.write_text(path.with_name("fixed.toml").read_text())
    again = rf.Study.load(path).run(max_risk=1e-3)
    assert (first.verdict, again.verdict, again.trials) == ("pass", "pass", first.trials)


@pytest.mark.walkthrough
def test_a_constant_response_with_no_limit_is_no_doubt(tmp_path):
    program("ngspice")
    result = rf.Study.load(folder_of("constant-called-coarse", tmp_path) / "study.toml").run()
    assert result.warnings == []
    assert notes(result)["no_spread"] == "v(ref) is a constant: 1.65 in every run."


def test_three_runs_fail_no_design(tmp_path):
    study = rf.Study.load(folder_of("early-fail", tmp_path) / "s.toml")
    assert study.run(max_risk=0.05, budget=3).verdict == "undecided"


@pytest.mark.walkthrough
def test_no_command_overwrites_an_input_or_results(tmp_path):
    with chdir(folder := folder_of("overwrite-inputs", tmp_path)):
        riskfield("run", "s.toml", "--budget", 9, "--corners", "parts.csv")
        riskfield("export", "s.toml", "-o", "runs.csv")
        riskfield("assess", "s.toml", "--corners", "parts.csv")  # its own, and blank
        (parts := folder / "parts.csv").write_text(parts.read_text().replace(",\n", ",3.1\n"))
        (folder / "helper.py").write_text("x = 1\n")
        before = {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
        for words in (
            "export s.toml -o measured.csv",
            "ask s.toml -o helper.py",
            "assess s.toml --report model.py",
            "check s.toml --report helper.py",
            "assess s.toml --report s.riskfield/runs.sqlite",
            "assess s.toml --corners runs.csv",
            "assess s.toml --corners parts.csv",
            "run s.toml --start-over --workers 501",
            "run s.toml --start-over --assurance 99.9999%",
            "optimise s.toml --start-over --max-risk 1%",
        ):
            riskfield(*words.split(), status=2)
        assert {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()} == before
        riskfield("export", "s.toml", "-o", "parts.csv")
        assert (folder / "parts.kept-1.csv").read_bytes() == before[parts]


def of_format_3(name, tmp_path):
    """A copy of a case, with the store in which the last release passed it."""
    path = case(f"measures/{name}", tmp_path).with_name("s.toml")
    (store := path.with_suffix(".riskfield")).mkdir()
    with closing(sqlite3.connect(store / "runs.sqlite")) as connection:
        connection.executescript((FIXTURES / f"store_3_{name}.sql").read_text())
    return path


def test_an_old_measure_is_worked_out_again_from_its_arrays(tmp_path):
    study = rf.Study.load(of_format_3("pm-function", tmp_path))
    assert {trial.measures["phase_margin(y)"][0] > 180 for trial in study.trials} == {True}
    result = study.assess()
    assert all(10 < trial.responses["pm"] < 30 for trial in result.trials)
    assert result.risk.mean() > 0.99
    assert "old_reading" not in codes(result)


@pytest.mark.walkthrough
def test_old_runs_whose_arrays_were_misread_are_made_again(tmp_path):
    path = of_format_3("matrix-index", tmp_path)
    before = rf.Study.load(path, max_risk=0.01).result()
    assert before.verdict == "undecided" and "old_reading" in codes(before)
    result = rf.Study.load(path).run(max_risk=0.01)
    assert result.verdict == "fail" and "runs_made_again" in notes(result)
    assert (path.with_suffix(".riskfield") / "earlier-1" / "runs.sqlite").exists()
    (model,) = path.parent.glob("*.py")
    model.write_text(model.read_text() + "\nedited = True\n")
    assert "model_changed" in codes(rf.Study.load(path).result())


@pytest.mark.walkthrough
def test_old_runs_that_repeat_are_kept(tmp_path):
    path = shell_study(tmp_path, ADD.replace("y = %.15g", "x,y\\n0,0\\n2,%.15g"))
    edit(path, "[specs]\ny = { max = 3 }", '[formulas]\nend = "at(y, 2)"\n[specs]\nend.max = 3')
    edit(tmp_path / "sim.sh", "}'", "}' > h.csv")
    path.write_text(path.read_text() + 'responses.y.file = "h.csv"')
    first = rf.Study.load(path).run()
    with closing(sqlite3.connect(tmp_path / "study.riskfield" / "runs.sqlite")) as connection:
        connection.executescript(
            "ALTER TABLE runs DROP rule; ALTER TABLE runs DROP draw; PRAGMA user_version = 3"
        )
    assert "old_reading" in codes(rf.Study.load(path).result())
    again = rf.Study.load(path).run()
    assert [t.point for t in again.trials] == [t.point for t in first.trials] and again.trusted
    assert holds(again.risk, PLANE_RISK)
