"""Waveforms: which command made each, what its axis is, and raw files in all their forms."""

import subprocess

import numpy as np
import pytest
from pytest import approx

import riskfield as rf
from riskfield.problem.loading import StudyFile
from riskfield.scaffold.starter import write_for_netlist
from riskfield.simulators.job import Reading
from riskfield.simulators.output import Readers
from riskfield.study.equivalence.equivalence import check_netlist
from tests.spice.support import CIRCUIT, read, written
from tests.support import case

TRAN = "tran 1u 9u"
NOISE = "noise v(out) i1 lin 3 1 3"
THERMAL = np.sqrt(4 * 1.380649e-23 * 300.15 * 1e3)  # of 1 kΩ, in V/√Hz


def test_a_copy_is_no_analysis(tmp_path, ngspice):
    check_netlist(StudyFile.load(path := case("decks/tran2-linearize", tmp_path)))
    vector = read(path)["tran2.v(out)"].vector
    assert vector.values.max() == approx(0.7997, abs=1e-3)
    assert (vector.axis, vector.source) == ("time", "v(out) of `tran 1u 2m` (tb.cir, line 11)")


def test_currents_that_are_saved_empty_do_no_harm(tmp_path, ngspice):
    check_netlist(StudyFile.load(path := case("decks/savecurrents-ac", tmp_path)))
    vector = read(path)["ac.v(out)"].vector
    assert vector.axis == "frequency"
    assert vector.values == approx(1 / (1 + 1j * vector.places["frequency"] / 1591.55), rel=1e-4)


def test_a_deck_may_ask_for_no_padding(tmp_path, ngspice):
    vector = read(case("decks/raw-unpadded", tmp_path))["tran.v(out)"].vector
    assert vector.values.max() == approx(0.79955, abs=1e-4)


@pytest.mark.parametrize("study", ["asc.toml", "bin.toml"])
def test_a_raw_file_is_read_by_its_name(tmp_path, ngspice, study):
    vector = read(case("decks/raw-by-name", tmp_path).with_name(study))["y"].vector
    mean = np.trapezoid(vector.values, vector.places[vector.axis]) / 40e-6
    assert mean == approx(10 / 11 * (1 - 21e-9 / 2e-6), rel=1e-4)


def test_no_study_is_drafted_for_a_broken_deck(tmp_path, ngspice):
    deck = case("decks/init-ok-on-broken-deck", tmp_path).with_name("tb.cir")
    with pytest.raises(rf.InputError, match="Too many parameters for subcircuit"):
        write_for_netlist(deck, tmp_path)
    assert not (tmp_path / "study.toml").exists()


def test_no_study_is_drafted_with_no_spec(tmp_path, ngspice):
    written(tmp_path, "meas tran td when v(out)=7").unlink()
    with pytest.raises(rf.InputError, match="gives no response"):
        write_for_netlist(tmp_path / "tb.cir", tmp_path)


@pytest.mark.parametrize(
    "between",
    [
        "linearize\nfft v(out)",
        "linearize\nspec 0 400k 200k v(out)\nsetplot tran2\npsd 1 v(out)",
        "let cut-tstart=1u\nlet cut-tstop=5u\ncutout",
        "setplot new\nsetplot new\nlet out=vector(3)",
        "destroy all",
        "destroy tran1\nop\nac lin 2 1 2",
        "linearize\ndestroy tran1\nlinearize\ndestroy all",
        "write a.raw\nload a.raw",
        "set filetype=ascii\nset nopadding\nlet short=vector(2)",
    ],
)
def test_analyses_are_counted_whatever_comes_between(tmp_path, ngspice, between):
    commands = f"{TRAN}\n{between}\n{TRAN}\n{between}\nalter i1=2m\n{TRAN}\n{between}"
    results = read(written(tmp_path, commands, [f"tran{n}.v(out)" for n in ("", 2, 3, 4)]))
    assert [result.values for result in results.values()] == [*map(approx, ([1], [1], [2])), []]
    assert results["tran2.v(out)"].vector.axis == "time"


def test_a_noise_analysis_has_two_plots(tmp_path, ngspice):
    names = ["noise.onoise_total", "noise2.onoise_spectrum", "noise2.onoise_total"]
    results = read(written(tmp_path, f"{NOISE}\nalter r1=4k\n{NOISE}", names))
    expected = THERMAL * np.array([2**0.5, 2, 2 * 2**0.5])
    assert [result.values[0] for result in results.values()] == approx(expected, rel=1e-3)
    alone = read(written(tmp_path, NOISE, names[2:]))  # as ngspice names it
    assert alone[names[2]].values == approx(expected[:1], rel=1e-3)


def test_run_makes_an_analysis_of_each_card(tmp_path, ngspice):
    names = ["ac.v(out)", "tran.v(out)", "tran2.v(out)"]
    path = written(tmp_path, f"run\nalter i1=2m\n{TRAN}", names, f".{TRAN}\n.ac lin 2 1 2")
    assert [result.values[0] for result in read(path).values()] == approx([1, 1, 2])
    path = written(tmp_path, "run", names[2:], f".{TRAN}\n.tran 1u 5u")
    assert "runs several .tran cards" in read(path)[names[2]].fault


def test_an_analysis_in_a_sweep_counts_in_every_pass(tmp_path, ngspice):
    sweep = f"foreach i 2m 3m\nalter i1=$i\n{TRAN}\nend"
    name = "tran2.v(out)"
    vector = read(written(tmp_path, f"{TRAN}\n{sweep}", [name]))[name].vector
    assert (vector.values.min(), vector.values.max()) == approx((2, 3))
    assert read(written(tmp_path, sweep, [name]))[name].vector.source.endswith("line 9), pass 2")
    assert "may be pass 2 of" in read(written(tmp_path, f"{sweep}\n{TRAN}", [name]))[name].fault


def test_a_waveform_that_each_pass_overwrites_loses_none(tmp_path, ngspice):
    commands = f"let y=0\nforeach i 3m 1m\nalter i1=$i\n{TRAN}\nlet y=2*v(out)\nend"
    vector = read(written(tmp_path, commands, ["y"]))["y"].vector
    assert (vector.values.min(), vector.values.max(), vector.axis) == (approx(2), approx(6), "")


@pytest.mark.parametrize(
    ("commands", "axis", "places"),
    [
        ("dc i1 0 2m 1m\nlet y=v(out)", "i(i-sweep)", {"i(i-sweep)"}),
        ("dc temp 0 9 3\nlet y=v(out)", "temp-sweep", {"temp-sweep"}),
        ("dc i1 0 2m 1m r1 1k 2k 1k\nlet y=v(out)", "", {"i(i-sweep)"}),
        (f"{TRAN} uic\nlet y=2*v(out)\nsetscale out", "time", {"time"}),
        (f"{TRAN}\nlet y=v(out)[0,5]", "", {"point"}),
        (f"{TRAN}\nlinearize\nlet y=v(out)", "time", {"time"}),
        (f"{TRAN}\nsetplot new\nlet x=tran1.time^2\nlet y=tran1.v(out)", "", {"point"}),
        ("op\nlet y=vector(3)", "", {"point"}),
        ("dc i1 0 2m 1m\nlet y=vector(3)\nlet y[1]=5", "", set()),
        (f"foreach c 1n 2n\nalter c1=$c\n{TRAN}\nlet y=v(out)\nend", "", {"pass", "time"}),
        ("dc i1 0 2m 1m\ndc i1 0 4m 2m\nlet y=dc1.v(out)", "", {"point"}),
        ("ac lin 3 1 3\nac lin 3 1 3\nlet y=ac1.v(out)/v(out)", "frequency", {"frequency"}),
    ],
)
def test_an_axis_is_known_or_absent(tmp_path, ngspice, commands, axis, places):
    vector = read(written(tmp_path, commands, ["y"]))["y"].vector
    assert (vector.axis, set(vector.places)) == (axis, places)
    assert vector.source


def test_our_saving_leaves_the_decks_settings(tmp_path, ngspice):
    commands = (
        "set appendwrite\nforeach i 1m 2m\nalter i1=$i\nop\nwrdata y.txt out\ndestroy all\nend"
    )
    reading = '[simulator.responses]\ny = { file = "y.txt", result = 2 }'
    results = read(written(tmp_path, commands, ["y", "v(out)"], more=reading))
    assert results["y"].vector.values == approx([1, 2])


def raw_file(folder, commands, *flags, cards=""):
    """A function that reads a result from the file `out.dat`, which plain ngspice has written."""
    (work := folder / "work").mkdir()
    circuit = CIRCUIT.replace("{gauss(1k,0.01,1)}", "1k")
    (work / "t.cir").write_text(f"{circuit}{cards}\n.control\n{commands}\n.endc\n.end\n")
    subprocess.run(["ngspice", "-b", *flags, "t.cir"], cwd=work, capture_output=True)
    return lambda result: Readers([], folder).read("y", Reading(file="out.dat", result=result))


@pytest.mark.parametrize("padding", ["", "set nopadding"])
@pytest.mark.parametrize("kind", ["ascii", "binary"])
def test_a_raw_file_of_several_plots_and_lengths(tmp_path, ngspice, padding, kind):
    analyses = ["ac lin 3 1k 3k", TRAN, f"alter i1=2m\n{TRAN}", "op"]
    commands = "".join(f"{one}\nlet few=vector(2)+7\nwrite out.dat\n" for one in analyses)
    result = raw_file(tmp_path, f"set filetype={kind}\n{padding}\nset appendwrite\n{commands}")
    frequency = np.array([1e3, 2e3, 3e3])
    assert result("ac.v(out)").vector.values == approx(1 / (1 + 2e-6j * np.pi * frequency))
    assert result("ac.v(out)").vector.places["frequency"] == approx(frequency)
    assert result("tran2.V(out)").vector.values == approx(2)
    assert result("op.v(out)").values == approx([2])
    assert (result("tran1.few").vector.values.tolist(), result("op.few").vector.axis) == (
        [7, 8],
        "",
    )
    assert "tran1.v(out), tran2.v(out)" in result("v(out)").fault
    assert result("tran.v(out)").is_unclear


@pytest.mark.parametrize("kind", ["ascii", "binary"])
def test_a_raw_file_of_batch_mode(tmp_path, ngspice, kind):
    cards = f".{TRAN}\n.ac lin 3 1 3"
    result = raw_file(tmp_path, f"set filetype={kind}", "-r", "out.dat", cards=cards)
    assert result("tran.v(out)").vector.values == approx(1)
    assert result("ac.v(out)").vector.axis == "frequency"
    path = tmp_path / "work" / "out.dat"
    path.write_bytes(path.read_bytes()[:-50])
    assert "cut off" in result("tran.v(out)").fault
