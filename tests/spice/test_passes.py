"""A loop's passes: none that differs is cut off, and none that fails goes unseen."""

import sqlite3
from contextlib import closing

import numpy as np
import pytest
from pytest import approx

import riskfield as rf
from riskfield.problem.loading import StudyFile
from riskfield.problem.studyfile import kit
from riskfield.scaffold.starter import write_for_netlist
from riskfield.spice import loops
from riskfield.study.equivalence import passes
from riskfield.study.equivalence.equivalence import check_netlist
from tests.spice.support import read, written
from tests.support import case, codes, edit, program

DIFFER = r"loop at tb\.cir, line \d+ .* its passes differ"
# With 1 mA the output stays below 1.5 V. With 2 and 3 mA it is there after ln 4 and ln 2 µs.
SWEEP = "foreach i 2m 1m 3m\nalter i1=$i\ntran 5n 5u uic\n{}\nend"
MEAS = "meas tran td when v(out)=1.5"
TIMES = [approx(np.log(4) * 1e-6, rel=0.01), None, approx(np.log(2) * 1e-6, rel=0.01)]


def counting(count, body):
    return f"let k=0\nwhile k<{count}\nreset\n{body}\nlet k=k+1\nend"


@pytest.fixture
def no_rules(monkeypatch):
    """As if the rules took every loop for a Monte Carlo loop."""
    monkeypatch.setattr(loops.Loop, "is_monte_carlo", True)


def test_a_sweep_with_tabs_is_run_whole(tmp_path, ngspice):
    path = case("decks/sweep-tab", tmp_path).with_name("s.toml")
    assert check_netlist(StudyFile.load(path)) == []
    assert read(path)["vo"].values == approx([0.8, 0.9, 1.0])


@pytest.mark.parametrize(
    "commands",
    [
        "FOREACH\ti  1m 2m\nAlterParam   amps = $i ; on\nRESET\nOP\nPRINT\tV(OUT)\nEND",
        "*#foreach i 1m 2m\n*# reset; alter i1=$i ;op\n*#print v(out);end",
        "alias bias alter i1\nforeach i 1m 2m\nreset\nbias = $i\nop\nprint v(out)\nend",
        "let i=1m\n" + counting(2, "if k>0\nlet i=2m\nend\nalter i1=i\nop\nprint v(out)"),
    ],
    ids=["spaces and case", "semicolons", "an alias", "a value set under a test"],
)
def test_a_sweep_is_seen_however_it_is_written(tmp_path, ngspice, commands):
    check_netlist(StudyFile.load(path := written(tmp_path, commands)))
    assert read(path)["v(out)"].values == approx([1, 2])


@pytest.mark.parametrize(
    ("commands", "words"),
    [
        ("alter i1=2m\nrepeat 3\nop\nlet y=1\nprint y\nreset\nend", r"`op` .* not in pass 2"),
        (counting(3, "op\nlet y=v(out)*(k+1)\nprint y"), r"y is 1\.0025 in the first pass"),
        (counting(3, "op\nlet y=v(out)*(k+1)"), r"y is 1\.0025 in the first pass"),
        (counting(3, "tran 1u 9u\nlet y=v(out)*(k+1)"), r"`let y=.* not in pass 2"),
    ],
    ids=["reset undoes an alter", "printed", "computed", "a waveform"],
)
@pytest.mark.walkthrough
def test_passes_that_differ_are_refused(tmp_path, ngspice, commands, words):
    with pytest.raises(rf.InputError, match=f"{DIFFER}: {words}"):
        rf.Study.load(written(tmp_path, commands, ["y"])).ask()


def test_a_late_change_is_seen_with_no_rule(tmp_path, ngspice, no_rules):
    path = written(tmp_path, counting(300, "if k>250\nalter i1=1.1m\nend\nop\nprint v(out)"))
    with pytest.raises(rf.InputError, match=f"{DIFFER}.* not in pass 252"):
        check_netlist(StudyFile.load(path))


@pytest.mark.parametrize(
    "commands",
    [
        counting(20, "tran 1u 9u uic\nprint k\nlet y=vecmax(v(out))\ndestroy all"),
        "repeat 20\nalter c1=1n+0.1n*sgauss(0)\ntran 1u 9u uic\nlet y=v(out)\nend\nquit",
        "foreach i 1m 2m\nrepeat 9\nreset\nalter i1=$i\nop\nlet y=v(out)\nprint y\nend\nend",
    ],
    ids=["a printed counter", "no reset", "within a sweep"],
)
@pytest.mark.walkthrough
def test_passes_that_are_alike_are_confirmed(tmp_path, ngspice, commands):
    assert check_netlist(StudyFile.load(written(tmp_path, commands, ["y"]))) == []


def test_a_draft_has_no_counter(tmp_path, ngspice):
    written(tmp_path, counting(9, "op\nprint k\nprint v(out)")).unlink()
    file = write_for_netlist(tmp_path / "tb.cir", tmp_path)
    assert list(file.problem.specs) == ["v(out)"]


def test_passes_that_there_is_no_time_for_are_said_to_be_unchecked(tmp_path, monkeypatch):
    program("ngspice")
    monkeypatch.setattr(passes, "SECONDS", 1.0)
    path = written(tmp_path, "repeat 10000000\nreset\nop\nprint v(out)\ndestroy all\nend")
    (note,) = check_netlist(StudyFile.load(path))
    assert note.message.startswith("Only the first")
    assert note in rf.Study.load(path).run(budget=3).notes


def test_an_earlier_comparison_spares_no_loop(tmp_path, monkeypatch):
    program("ngspice")
    path = written(tmp_path, "alter i1=0.5m\nrepeat 3\nop\nprint v(out)\nreset\nend")
    with monkeypatch.context() as patch:
        patch.setattr(
            "riskfield.study.equivalence.equivalence.EquivalenceCheck._compare_loops",
            lambda *_: None,
        )
        rf.Study.load(path).run(budget=6)
    with closing(sqlite3.connect(tmp_path / "study.riskfield/runs.sqlite")) as store:
        assert ("compared",) in store.execute("SELECT name FROM facts").fetchall()
    kit._last.clear()
    assert "netlist_unchecked" in codes(rf.Study.load(path).assess())
    with pytest.raises(rf.InputError, match=DIFFER):
        rf.Study.load(path).run()


def test_a_new_response_is_compared_too(tmp_path):
    program("ngspice")
    path = written(tmp_path, counting(3, "op\nlet y=v(out)+k\nprint v(out) y"))
    check_netlist(StudyFile.load(path))
    edit(path, '"v(out)"', "y")
    with pytest.raises(rf.InputError, match=DIFFER):
        check_netlist(StudyFile.load(path))


def test_a_pass_that_always_fails_is_named(tmp_path, ngspice):
    path = case("decks/sweep-pass-always-fails", tmp_path).with_name("s.toml")
    td = read(path)["td"]
    assert [value is None for value in td.values] == [True, False, False]
    assert "line 11) failed in pass 1" in td.fault


@pytest.mark.parametrize(
    ("start", "body", "name"),
    [
        ("", MEAS, "td"),
        ("let td=0", f"{MEAS}\nprint td", "td"),
        ("", f"let td=0\n{MEAS}\nprint td", "td"),
        ("", f"{MEAS}\nlet y=td", "y"),
        ("", f"{MEAS}\nlet y=td\nprint y", "y"),
        ("let y=0", f"{MEAS}\nlet y=td\nprint y", "y"),
        ("let td=0", f"{MEAS}\nlet x=2*td\nlet y=x/2\nprint y", "y"),
        ("let td=0", f'{MEAS}\necho "y = $&td"', "y"),
        ("", f"{MEAS}\necho y = $&td", "y"),
        ("let td=0", f"{MEAS}\nset t=$&td\necho -n y =\necho $t", "td"),
    ],
)
def test_a_result_that_a_pass_does_not_give_shows(tmp_path, ngspice, start, body, name):
    path = written(tmp_path, f"{start}\n{SWEEP.format(body)}", [name])
    assert read(path)[name].values == TIMES


def test_a_failed_measure_card_shows(tmp_path, ngspice):
    path = written(tmp_path, SWEEP.format("") + "\nquit", ["td"], f".{MEAS}")
    assert read(path)["td"].values == TIMES


def test_a_failed_let_shows(tmp_path, ngspice):
    body = "let y=ln(abs(vecmax(v(out))-1.5)+vecmax(v(out))-1.5-1m)\nprint y"
    values = read(written(tmp_path, "let y=0\n" + SWEEP.format(body), ["y"]))["y"].values
    assert [value is None for value in values] == [False, True, False]


@pytest.mark.parametrize(
    ("start", "body", "end"),
    [
        ("let k=0\nlet a=vector(3)*0", "let a[k]=td\nlet k=k+1", "let y=vecmax(a)\nprint y"),
        ("let k=0\nlet y=vector(3)*0", "let y[k]=td\nlet k=k+1", ""),
        ("let y=0", "if td > y\nlet y=td\nend", "print y"),
        ("let w=0", "if td > const.w\nlet const.w=td\nend", "let y=const.w\nprint y"),
    ],
    ids=["gathered", "an array", "the worst so far", "in another plot"],
)
def test_a_sum_that_lacks_a_pass_has_no_value(tmp_path, ngspice, start, body, end):
    path = written(tmp_path, "\n".join([start, SWEEP.format(f"{MEAS}\n{body}"), end]), ["y"])
    assert None in read(path)["y"].values
    edit(tmp_path / "tb.cir", "2m 1m 3m", "3m 4m 2m")
    assert read(path)["y"].values == TIMES[:1]


@pytest.mark.parametrize(
    ("body", "reading"),
    [
        ('echo "Delay: $&td s"', r"{ pattern = 'Delay: (\S+) s' }"),
        ("echo y = $&td >> y.txt", '{ file = "y.txt" }'),
        ("set appendwrite\nwrdata y.txt td", '{ file = "y.txt", result = 2 }'),
    ],
)
def test_a_pass_that_is_missing_from_a_file_or_a_pattern_shows(tmp_path, ngspice, body, reading):
    commands = "let td=0\n" + SWEEP.format(f"{MEAS}\n{body}")
    path = written(tmp_path, commands, ["y"], more=f"[simulator.responses]\ny = {reading}")
    assert None in read(path)["y"].values
    edit(tmp_path / "tb.cir", "2m 1m 3m", "3m 4m 2m")
    assert read(path)["y"].values[-1] == TIMES[0]


@pytest.mark.parametrize("name", ["y", "tran.y"])
def test_a_waveform_that_a_pass_does_not_give_shows(tmp_path, ngspice, name):
    path = written(tmp_path, SWEEP.format(f"{MEAS}\nlet y=v(out)*td"), [name])
    assert np.isnan(read(path)[name].vector.values).sum() == 1


def test_an_analysis_with_no_plot_leaves_no_stale_value(tmp_path, ngspice):
    commands = "foreach n 9 0 8\ntran 1u {$n}u\nmeas tran y max v(out)\nend"
    path = written(tmp_path, commands, ["y", "tran.v(out)"])
    results = read(path)
    assert results["y"].values == [approx(1), None, approx(1)]
    waveform = results["tran.v(out)"].vector
    assert waveform.places["pass"][np.isnan(waveform.values)].tolist() == [2]


@pytest.mark.parametrize(
    ("body", "name", "values"),
    [
        (f"if vecmax(v(out)) > 1.5\n{MEAS}\nend", "td", TIMES[::2]),
        (f"let td=1\n{MEAS}\nlet y=td\nprint y", "y", [TIMES[0], 1, TIMES[2]]),
        (f"let y=vecmax(v(out))\n{MEAS}\nprint y", "y", approx([2, 1, 3], rel=0.01)),
    ],
    ids=["under a test", "with a default", "another result"],
)
def test_what_the_deck_expects_is_no_failure(tmp_path, ngspice, body, name, values):
    assert read(written(tmp_path, SWEEP.format(body), [name]))[name].values == values


def test_a_pattern_may_span_commands(tmp_path, ngspice):
    reading = "[simulator.responses]\ny = { pattern = 'at 2m\\nv.out. = (\\S+)' }"
    commands = "foreach i 1m 2m 3m\nalter i1=$i\nop\necho at $i\nprint v(out)\nend"
    assert read(written(tmp_path, commands, ["y"], more=reading))["y"].values == approx([2])
