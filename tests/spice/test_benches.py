"""Testbenches as designers write them: loops, waveforms, copies and switches, in real ngspice."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import riskfield as rf
from riskfield.core.vector import Vector
from riskfield.problem.formulas.formula import Formula
from riskfield.problem.loading import StudyFile
from riskfield.scaffold.starter import write_for_netlist
from riskfield.study.equivalence.equivalence import check_netlist
from riskfield.study.nominal_run import try_nominal
from tests.support import case, codes, edit, program

CIRCUIT = """a resistor
.param x=1
.subckt poly a b
r1 a b {gauss(1k,0.01,1)}
.ends
i1 0 out 1m ac 1m
x1 out 0 poly
c1 out 0 1n
"""


def written(folder, commands, specs='"v(out)".max = 2', netlist="", circuit=CIRCUIT):
    (folder / "deck.cir").write_text(f"{circuit}.control\n{commands}\n.endc\n.end\n")
    (path := folder / "study.toml").write_text(
        f'[netlist]\nfile = "deck.cir"\n{netlist}\n[specs]\n{specs}\n'
    )
    return path


@pytest.mark.walkthrough
@pytest.mark.parametrize(
    ("name", "truth"),
    [
        *((name, stats.norm.sf(2)) for name in ("mc-loop", "control-draws", "waveform-only")),
        *((name, stats.norm.sf(2)) for name in ("echo-result", "results-to-file")),
        *((name, stats.norm.sf(2)) for name in ("print-expression", "dut-copies")),
        ("sweep-loop-reset", 0.0238),
        ("multiplier", stats.norm.sf(1)),
        ("ltspice-mc", 0.1),
    ],
)
def test_a_bench_gives_its_risk(name, truth, tmp_path, ngspice):
    path = case(f"benches/{name}", tmp_path)
    write_for_netlist(path.with_name("deck.cir"), tmp_path)
    draft = (tmp_path / "study.toml").read_text()
    assert " at nominal" in draft
    if name == "dut-copies":
        same = next(line for line in draft.splitlines() if line.startswith("# same"))
        edit(path, "[specs]", f"{same[2:]}\n[specs]")
    result = rf.Study.load(path).run()
    assert result.risk.mean() == approx(truth, rel=0.02)
    assert codes(result) == ({"multiplied_mismatch"} if name == "multiplier" else set())


@pytest.mark.parametrize(
    ("commands", "kinds"),
    [
        ("repeat 9\nreset\nop\nend", [True]),
        ("let k=0\nwhile k<9\nif k>0\nreset\nend\nop\nwrite f{$&k}\nlet k=k+1\nend", [True]),
        ("foreach s 1 2 3\nsetseed $s\nreset\nop\nend", [True]),
        ("repeat 9\nalterparam x=1\nreset\nop\nalterparam x=2\nreset\nop\nend", [True]),
        ("repeat 9\nreset\nforeach t 0 99\nset temp=$t\nop\nend\nend", [False, True]),
        ("let k=0\nwhile k<9\nreset\nlet t=k*9\nset temp=$&t\nop\nlet k=k+1\nend", [False]),
        ("let k=0\nwhile k<9\nreset\nif k>4\nalter c1=2n\nend\nop\nlet k=k+1\nend", [False]),
        ("repeat 2\nreset\nop\nalterparam x=2\nend", [False]),
        ("foreach n out 0\nreset\nop\nprint v($n)\nend", [False]),
        ("repeat 9\nop\nend", [False]),
        ("repeat 9\nalter c1=1n+1p*sgauss(0)\nop\nlet c=@c1[c]\nprint c\nend", [True]),
        ("repeat 9\nsetseed 1\nlet c=@c1[c]\nlet d=2*c\nalter c1=d\nop\nend", [False]),
        ("repeat 9\nsetseed 1\nalter c1=2*@c1[c]\nop\nend", [False]),
        ("let s=0\nrepeat 9\nreset\nop\nlet s=s+v(out)\nend\nalter i1=s/9k\nop", [False]),
    ],
)
def test_a_loop_makes_one_pass_only_if_all_are_alike(tmp_path, commands, kinds):
    (variant,) = rf.Problem.load(written(tmp_path, commands)).netlist.variants
    assert [loop.is_monte_carlo for loop in variant.commands.loops] == kinds


def test_a_sum_over_the_passes_gives_no_number(tmp_path, ngspice):
    loop = "let k=0\nlet s=vector(9)\nwhile k<9\nreset\nop\nlet s[k]=v(out)\nlet k=k+1\nend"
    path = written(tmp_path, f"{loop}\nlet m=mean(s)\nprint m", "m.max = 2")
    assert "no m" in try_nominal(StudyFile.load(path))[0].reason


@pytest.mark.parametrize("start", ["", "let level=0\n"])
def test_a_sweep_loses_no_pass(tmp_path, start, ngspice):
    sweep = "foreach i 3m 1m\nalter i1=$i\ntran 1u 9u\nlet level=vecmax(v(out))\ndestroy all\nend"
    path = written(tmp_path, start + sweep, 'level.max = 2\n"tran.v(out)".max = 2')
    outcome, _ = try_nominal(file := StudyFile.load(path))
    assert file.problem.specs["level"].take == "all"
    assert outcome.prints["level"] == approx([2, 1, 3])
    assert outcome.prints["tran.v(out)"][1:] == approx([1, 3])


@pytest.mark.walkthrough
def test_a_waveform_of_one_among_several_analyses(tmp_path, ngspice):
    specs = 'f.min = 1\n[formulas]\nf = "bandwidth(ac.v(out)) * last(tran2.v(out))"'
    path = written(tmp_path, "op\nac dec 50 1 1g\ntran 1u 9u\nalter i1=2m\ntran 1u 9u", specs)
    check_netlist(StudyFile.load(path))
    study = rf.Study.load(path)
    study.run(budget=1)
    (trial,) = study.trials
    resistance = 1e3 * (1 + 0.01 * trial.point["x1.value"])
    assert trial.responses["bandwidth(ac.v(out))"] == approx(1e9 / 2 / np.pi / resistance, 1e-3)
    assert trial.responses["last(tran2.v(out))"] == approx(2e-3 * resistance)
    edit(path, "ac.v", "v")
    assert "several analyses give v(out)" in try_nominal(StudyFile.load(path))[0].reason


@pytest.mark.walkthrough
def test_a_deck_with_no_commands_and_no_draws(tmp_path):
    program("ngspice")
    (deck := tmp_path / "deck.cir").write_text("t\nI1 0 out 1m\nR1 out 0 1k\n.tran 1u 9u\n.end\n")
    write_for_netlist(deck, tmp_path)
    text = (path := tmp_path / "study.toml").read_text()
    path.write_text(text[: text.index("max_v_out = { }")] + "max_v_out.max = 1.005")
    assert rf.Study.load(path).run().risk.mean() == approx(stats.norm.sf(1.5), rel=0.02)


KIT = """.lib typical
.param sw_stat_global=0 sw_stat_mismatch=0 lot=0
.lib kit.lib parts
.endl
.lib statistical
.param sw_stat_global=0 sw_stat_mismatch=0 drawn=agauss(0,30,1) lot=drawn
.lib kit.lib parts
.endl
.lib parts
.subckt poly a b
r1 a b {1k + sw_stat_global*lot + sw_stat_mismatch*agauss(0,40,1)}
.ends
.endl
"""


@pytest.mark.walkthrough
def test_init_switches_a_kits_statistics_on(tmp_path, ngspice):
    (tmp_path / "kit.lib").write_text(KIT)
    circuit = "t\n.lib kit.lib typical\ni1 0 out 1m\nx1 out 0 poly\n"
    (path := written(tmp_path, "op\nprint v(out)", circuit=circuit)).unlink()
    write_for_netlist(tmp_path / "deck.cir", tmp_path)
    edit(path, "{ }  #", "{ max = 1.1 }  #")
    result = rf.Study.load(path).run()
    assert result.risk.mean() == approx(stats.norm.sf(2), rel=0.02)
    assert result.trusted


def test_a_corner_needs_no_placeholder_in_the_deck(tmp_path, ngspice):
    (tmp_path / "kit.lib").write_text(".lib tt\n.param k=1m\n.endl\n.lib ss\n.param k=2m\n.endl\n")
    circuit = CIRCUIT.replace("out 1m ac 1m", "out {k}\n.lib kit.lib tt $ typical")
    specs = '"v(out)".max = 2.04\n[conditions]\ncorner = ["tt", "ss"]'
    path = written(tmp_path, "op\nprint v(out)", specs, 'sections.tt = "{{corner}}"', circuit)
    check_netlist(StudyFile.load(path))
    variants = rf.Problem.load(path).netlist.benches[0].variants
    assert ["2m" in own.text for own in variants.values()] == [False, True]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ("params.xx = 1", "no top-level parameter 'xx'. Did you mean 'x'"),
        ('sections.tt = "ff"', "no .lib line of the deck names 'tt'"),
        ('same = [["x1", "x2"]]', "no instance is named 'x2'"),
    ],
)
def test_a_key_that_would_do_nothing_is_refused(tmp_path, keys, words):
    with pytest.raises(rf.InputError, match=words):
        rf.Problem.load(written(tmp_path, "op", netlist=keys))


F, T = np.geomspace(1e-3, 1e4, 3000), np.linspace(0, 40, 40_000)
WAVES = {
    "pole": Vector(-100 / (1 + 1j * F)).along("frequency", F),
    "two": Vector(4 / (1 + 1j * F) ** 2).along("frequency", F),
    "ramp": Vector(np.clip(T - 1, 0, 2)).along("time", T),
    "rise": Vector(1 - np.exp(-np.maximum(T - 2, 0))).along("time", T),
    "ring": Vector(np.exp(-T / 2) * (np.cos(T) + np.sin(T) / 2)).along("time", T),
}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("gain(pole)", 40),
        ("bandwidth(pole)", 1),
        ("phase_margin(pole)", 90.573),
        ("phase_margin(two)", 60),
        ("phase_margin(two / 9)", np.nan),
        ("delay(ramp, rise)", np.log(2)),
        ("slew(-3 * ramp)", 3),
        ("settling(rise, 0.02)", 2 + np.log(50)),
        ("overshoot(ring)", np.exp(-np.pi / 2)),
    ],
)
def test_a_designers_measure(text, value):
    assert Formula.parse(text).worked_on(WAVES) == approx(value, rel=1e-3, nan_ok=True)


@pytest.mark.parametrize(
    "circuit",
    [
        CIRCUIT + ".title From a schematic\n",
        CIRCUIT.replace("c1 out 0 1n", ".probe p(r2)\nr2 out 0 1g\n.model unused d"),
        CIRCUIT + "a1 out held clamp\n.model clamp limit(out_upper_limit={x} out_lower_limit=0)\n",
    ],
    ids=["a title card", "a probe of the last part", "XSPICE's limiter"],
)
def test_a_schematic_editor_s_cards_are_taken(tmp_path, circuit, ngspice):
    file = StudyFile.load(written(tmp_path, "op\nprint v(out)", circuit=circuit))
    check_netlist(file)
    assert try_nominal(file)[0].responses["v(out)"] == approx(1, rel=1e-5)


def test_a_section_is_swapped_in_a_file_that_the_deck_includes(tmp_path, ngspice):
    sections = {"tt": "1", "mc": "{agauss(1,0.1,1)}"}
    kit = "".join(f".lib {name}\n.param y={y}\n.endl\n" for name, y in sections.items())
    (tmp_path / "kit.lib").write_text(kit)
    (tmp_path / "corner.inc").write_text(".lib kit.lib tt\n")
    circuit = "t\n.include corner.inc\nv1 out 0 {y}\n"
    path = written(tmp_path, "op\nprint v(out)", netlist='sections.tt = "mc"', circuit=circuit)
    check_netlist(file := StudyFile.load(path))
    assert [draw.spread for draw in file.problem.netlist.draws.values()] == approx([0.1])


def test_a_draft_tells_like_names_apart_and_takes_the_size_of_a_complex_sweep(tmp_path, ngspice):
    circuit = CIRCUIT + "r3 out a+ 1g\nr4 a+ a- 1g\nr5 a- 0 1g\n"
    sweep = "foreach c 1n 2n\nalter c1=$c\nac dec 2 1 1k\nend\nplot v(a+) v(a-)"
    written(tmp_path, sweep, circuit=circuit)
    write_for_netlist(tmp_path / "deck.cir", tmp_path / "draft")
    study = rf.Study.load(tmp_path / "draft" / "study.toml")
    assert [*study.problem.specs] == ["max_v_a_plus", "max_v_a_minus"]
    study.run(budget=1)
    upper, lower = (y for name, y in study.trials[0].responses.items() if name.startswith("max"))
    assert (upper, lower) == approx((2 / 3, 1 / 3), rel=0.05)


def test_a_function_that_draws_may_be_defined_in_the_settings(tmp_path, ngspice):
    (tmp_path / ".spiceinit").write_text("define spread(n, r) (n + n*r*sgauss(0))\n")
    path = written(tmp_path, "repeat 9\nalter i1=spread(1m, 0.1)\nop\nprint v(out)\nend")
    check_netlist(file := StudyFile.load(path))
    assert [*file.problem.netlist.draws] == ["i1.drawn", "x1.value"]
