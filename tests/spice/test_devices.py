"""Unit devices, multipliers, devices with no mismatch and the solver's tolerance, in ngspice."""

import json

import numpy as np
import pytest
from scipy.special import ndtr
from scipy.stats import norm

import riskfield as rf
from riskfield.scaffold.starter import write_for_netlist
from riskfield.spice import notices, rules
from riskfield.surrogates.base import Observations, Task
from riskfield.surrogates.discontinuities import strays
from riskfield.surrogates.regression.surrogate import fit_regression
from tests.spice.support import read, written
from tests.support import program

# Each source gives 1 mA, with a deviation of 10% at an area of 1.
KIT = """
.subckt source a w=1 l=1 mult=1
r1 a 0 {1k/(1+agauss(0,0.1,1)/sqrt(w*l*mult))}
.ends
.subckt passing a m=1 par=1
r1 a 0 {1k/(1+agauss(0,0.1,1)/sqrt(par))} m={m}
.ends
.subckt scaling a m=1
r1 a 0 {1k/(1+agauss(0,0.1,1)/sqrt(m))} m={m}
.ends
.subckt counting a many=1
r1 a 0 {1k/(1+agauss(0,0.1,1)/sqrt(many))}
.ends
.subckt deaf a m=1
r1 a 0 {1k/(1+agauss(0,0.1,1))}
.ends
.subckt leaky a
r1 a 0 {1k*exp(agauss(0,0.5,1))}
.ends
.subckt ideal a b
r1 a b 1k
.ends
.subckt fet d g s w=1 l=1
m1 d g s 0 n w={w*1u} l={l*1u}
.model n nmos vto={0.5+agauss(0,0.01,1)/sqrt(w*l)} kp=1e-4
.ends
"""
CURRENT = "v1 a 0 1\n.control\nop\nlet y=-i(v1)*1k\nprint y\n.endc"
UNITS = 'multipliers = "units"'


def study(folder, circuit, keys="", spec="max = 99", more="", nests=True):
    program("ngspice")
    (folder / "kit.lib").write_text(KIT)
    (folder / ".spiceinit").write_text("set ngbehavior=hsa\n" if nests else "")
    (folder / "tb.cir").write_text(f"* bench\n.include kit.lib\n{circuit}\n.end\n")
    (path := folder / "study.toml").write_text(
        f'[netlist]\nfile = "tb.cir"\n{keys}\n[specs]\ny = {{ {spec} }}\n{more}'
    )
    return path


def codes(notices):
    return [notice.code for notice in notices]


@pytest.mark.parametrize(
    ("circuit", "units"),
    [
        ("x1 a source m=16", 16),
        ("x1 a source m=16 mult=16", 1),
        ("x1 a source m=4 w=4 l=1", 4),
        ("x1 a passing m=16", 16),
        ("x1 a passing m=16 par=4", 4),
        ("x1 a scaling m=16", 1),
        ("x1 a counting m=16 many=16", 1),
        ("x1 a deaf m=16", 1),
        (".subckt up a\nx1 a source m=4 mult=4\n.ends\nx1 a up m=3", 3),
        (".subckt up a\nx1 a passing par=4\n.ends\nx1 a up m=3", 3),
        (".subckt up a\nx1 a passing m=4\n.ends\nx1 a up m=3", 12),
        (".subckt up a\nx1 a scaling m=4\n.ends\nx1 a up m=3", 1),
        (".param n=8\nr1 a 0 {gauss(1k,0.1,1)} m={2*n}", 16),
        (".param call={gauss(1k,0.1,1)}\n.param lot={call}\nr1 a 0 {lot} m=16", 1),
    ],
)
def test_a_draw_is_the_mean_of_the_units_that_the_kit_does_not_count(tmp_path, circuit, units):
    problem = rf.Problem.load(study(tmp_path, f"{circuit}\n{CURRENT}", UNITS))
    (name,) = problem.netlist.draws
    assert problem.marginal(name).std() == pytest.approx(units**-0.5)


def test_a_failure_from_multiplied_devices_waits_for_the_key(tmp_path):
    circuit = f"x1 a passing m=100\n{CURRENT}"
    verdicts = {}
    for keys in ("", 'multipliers = "shared"', UNITS):
        result = rf.Study.load(study(tmp_path, circuit, keys, "max = 103")).run(max_risk=0.01)
        verdicts[keys] = result.verdict, codes(result.warnings)
    assert list(verdicts.values()) == [
        ("undecided", ["multiplied_mismatch"]),
        ("fail", []),
        ("pass", []),
    ]
    assert result.risk.mean() == pytest.approx(ndtr(-3), rel=0.15)


def test_a_failure_that_the_units_would_not_mend_stands(tmp_path):
    path = study(tmp_path, f"x1 a passing m=2\n{CURRENT}", spec="max = 2.1")
    assert rf.Study.load(path).run(max_risk=0.01).verdict == "fail"


def test_units_with_a_curved_response_do_not_pass_on_their_mean(tmp_path):
    """The mean of 400 lognormal currents is e^0.125 = 1.13 times the median one."""
    path = study(tmp_path, f"x1 a leaky m=400\n{CURRENT}", UNITS, "max = 440")
    result = rf.Study.load(path).run(max_risk=0.01)
    assert (result.verdict, codes(result.doubts)) == ("undecided", ["units_nonlinear"])


def test_an_m_that_ngspice_does_not_apply_is_named(tmp_path):
    circuit = f".subckt up a\nx1 a source m=4\n.ends\nx1 a up m=3\nx2 a deaf m=2\n{CURRENT}"
    netlist = rf.Problem.load(study(tmp_path, circuit, UNITS, nests=False)).netlist
    assert netlist.multiplied == {"x1.x1.value": 3}
    assert {*netlist.ignored_multipliers} == {"x1", "x1.x1", "x2"}
    assert codes(notices.warnings(netlist)) == ["multiplier_ignored"]


def test_ngspice_is_asked_for_each_m(tmp_path, monkeypatch):
    monkeypatch.setattr(rules.Dialect, "nests_multipliers", True)
    circuit = f".subckt up a\nx1 a source m=4\n.ends\nx1 a up m=3\n{CURRENT}"
    with pytest.raises(rf.InputError, match="m is 3 for ngspice, and 12"):
        rf.Study.load(study(tmp_path, circuit, UNITS, nests=False)).run()


def test_units_whose_number_varies_are_refused(tmp_path):
    circuit = f".param n=2\nx1 a source m={{n}}\n{CURRENT}"
    with pytest.raises(rf.InputError, match="needs a fixed m, but n changes"):
        rf.Problem.load(study(tmp_path, circuit, UNITS, more="[conditions]\nn = [2, 4]"))
    problem = rf.Problem.load(study(tmp_path, circuit, UNITS + "\nparams = { n = 9 }"))
    assert problem.netlist.multiplied == {"x1.value": 9}


DIVIDER = """v1 a 0 1
xa a mid ideal
xb mid 0 ideal {}
rload mid 0 1g
i1 0 mid 1n
rbias mid far 10meg
x1 far source
.control
op
let y=v(mid)
print y
.endc"""


def test_devices_with_no_mismatch_that_set_a_response_prevent_a_pass(tmp_path):
    def ran(keys):
        path = study(tmp_path, DIVIDER.format(""), keys, "max = 0.504")
        return rf.Study.load(path).run(max_risk=0.01)

    result = ran("")
    assert (result.verdict, codes(result.doubts)) == ("undecided", ["ideal_devices"])
    assert (result.varied.mismatch, result.varied.devices) == (1, 3)
    assert "xa, xb," in result.doubts[0].message
    assert ran('add_mismatch = { "xa" = 0, "xb" = 0 }').verdict == "pass"


@pytest.mark.parametrize("nests", [False, True])
def test_added_mismatch_has_the_stated_deviation(tmp_path, nests):
    keys = 'add_mismatch = { "XA" = "1%", "xb*" = "1%" }'
    path = study(tmp_path, DIVIDER.format("m=1"), keys, "max = 0.507", nests=nests)
    result = rf.Study.load(path).run()
    assert result.risk.mean() == pytest.approx(ndtr(-0.007 / (0.01 * 2**0.5 / 4)), rel=0.15)
    assert (result.varied.mismatch, result.varied.devices) == (3, 3)


def test_ideal_devices_that_set_nothing_and_a_benchs_load_do_not_matter(tmp_path):
    circuit = "x1 a source\nrload a 0 10\nv2 b 0 1\nxa b 0 ideal\n" + CURRENT
    result = rf.Study.load(study(tmp_path, circuit, spec="max = 101.4")).run(max_risk=0.01)
    assert result.verdict == "pass"
    assert "no_mismatch" in codes(result.notes)


@pytest.mark.parametrize(
    ("circuit", "keys", "message"),
    [
        (
            DIVIDER.format(""),
            '"xc*" = "1%"',
            "no device without mismatch is 'xc.'. Those with none",
        ),
        (DIVIDER.format(""), 'x1 = "1%"', "no device without mismatch"),
        (DIVIDER.format(""), "xa = 4", "add_mismatch"),
        (
            f".subckt up a\nxa a 0 ideal\n.ends\nxu a up m=2\nx1 a source\n{CURRENT}",
            'xa = "1%"',
            "ignores or replaces",
        ),
    ],
)
def test_an_add_mismatch_that_would_not_act_is_refused(tmp_path, circuit, keys, message):
    with pytest.raises(rf.InputError, match=message):
        rf.Problem.load(study(tmp_path, circuit, f"add_mismatch = {{ {keys} }}", nests=False))


def test_a_loose_tolerance_prevents_a_verdict_until_it_is_tightened(tmp_path):
    """An RC decay, in steps that only `reltol` limits, is e^-3 = 0.0498 at the time asked."""
    circuit = """.options reltol={} trtol=7
r1 a 0 {{gauss(1k,0.002,1)}}
c1 a 0 1n ic=1
.control
tran 1m 1m uic
meas tran y find v(a) at=3u
.endc"""
    loose = rf.Study.load(study(tmp_path, circuit.format("1e-2"), spec="max = 0.05"))
    result = loose.run(max_risk=0.01)
    assert (result.verdict, codes(result.doubts)) == ("undecided", ["solver_tolerance"])
    assert ".options reltol=1e-06" in result.doubts[0].message
    (tight := tmp_path / "tight").mkdir()
    path = study(tight, circuit.format("1e-6"), spec="max = 0.05")
    assert rf.Study.load(path).run(max_risk=0.01).verdict == "fail"


PAIR = """vdd vdd 0 3
vp inp 0 1.5
vn inn 0 1.5
it t 0 100u
.subckt side d g t
x1 d g p fet
x2 p g t fet
.ends
.subckt amp a b inp inn t
xa1 a inp t side
xa2 a inp t side
xb1 b inn t side
xb2 b inn t side
.ends
x1 a b inp inn t amp
ra vdd a 10k
rb vdd b 10k
.control
op
let y=v(a)-v(b)
print y {}
.endc"""


def classes(path):
    sets, seen = rf.Problem.load(path).netlist.alike, set()
    first = [names for names in sets if seen.isdisjoint(names) and not seen.update(names)]
    return {frozenset(name.split(".", 1)[1].rpartition(".")[0] for name in s) for s in first}


def test_parallel_units_are_alike_but_the_sides_of_a_pair_are_not(tmp_path):
    expected = {frozenset({f"x{s}1.x{k}", f"x{s}2.x{k}"}) for s in "ab" for k in "12"}
    assert classes(study(tmp_path, PAIR.format(""))) == expected
    wired = PAIR.replace("xa2 a inp t side", "rw a a2 12\ncw a2 0 1f\nxa2 a2 inp t side")
    assert classes(study(tmp_path, wired.format(""))) == expected
    assert len(classes(study(tmp_path, PAIR.format("v(x1.xa1.p)")))) == 6


@pytest.mark.parametrize("is_true", [True, False])
def test_shared_slopes_save_runs_and_are_overruled_where_they_are_wrong(is_true):
    rng = np.random.default_rng(0)
    size, runs = 200, 40 if is_true else 60
    slopes = np.repeat([1.0, -1, 0.3, 0], 50) if is_true else np.r_[3, -2, np.zeros(size - 2)]
    x = rng.standard_normal((runs, size))
    space = rf.Problem({f"z{i}": norm() for i in range(size)}, {"y": rf.Spec(max=9)}).space
    task = Task(space, alike=np.split(np.arange(size), 4))
    model = fit_regression(task, Observations(x, x @ slopes, x @ slopes))
    assert model.diagnostics.unexplained < 0.02


def test_the_proposed_area_meets_the_allowed_risk(tmp_path):
    circuit = "x1 a source w=2 l=1\nx2 a source w=2 l=1\n" + CURRENT
    result = rf.Study.load(study(tmp_path, circuit, spec="max = 2.15")).run(max_risk=0.002)
    sizing = result.to_dict()["sizing"]
    (pair,) = sizing["sets"]
    assert (pair["devices"], pair["w"], pair["l"], pair["m"]) == (["x1", "x2"], 2, 1, [1, 1])
    assert sizing["risk"] == pytest.approx(ndtr(-1.5 * pair["area"] ** 0.5), rel=0.25)
    assert 0.0005 < sizing["risk"] <= 0.001
    assert "New W" in str(result)


@pytest.mark.parametrize("showing", ["", "print x out\n"])
def test_a_swept_input_is_read_as_it_was_in_its_pass(tmp_path, showing):
    program("ngspice")
    loop = f"let x=1m\nwhile x<3.5m\nalter i1 dc=x\nop\nlet out=v(out)\n{showing}let x=x+1m\nend"
    found = read(written(tmp_path, loop, ["x", "out"]))
    assert found["x"].values == pytest.approx([1e-3, 2e-3, 3e-3])
    assert found["out"].values == pytest.approx([1, 2, 3])


def test_init_drafts_an_amplifiers_gain_and_offset_from_several_benches(tmp_path):
    amplifier = """.subckt amp inp inn out
b1 out 0 v={1000*(v(inp)-v(inn)+agauss(1m,1m,1))}
.ends
vdd vdd 0 3
rdd vdd 0 1k
cdd vdd 0 1n
vin in 0 1 ac 1
"""
    study(tmp_path, amplifier + "x1 in out out amp\n.control\nop\n.endc")
    (tmp_path / "open.cir").write_text(
        f"* open loop\n{amplifier}x1 in 0 o amp\nro o out 1k\nco out 0 1n\n.save all i(vdd)\n"
        ".control\nac dec 20 1 1g\nplot i(vdd)\n.endc\n.end\n"
    )
    write_for_netlist(tmp_path / "tb.cir", draft := tmp_path / "draft", [tmp_path / "open.cir"])
    specs = rf.Problem.load(draft / "study.toml").specs
    assert {"input_offset", "gain_open_v_out"} <= {*specs}
    assert "vdd" not in json.dumps([*specs])


def test_a_few_values_at_another_operating_point_are_told_from_a_tail():
    rng = np.random.default_rng(0)
    y = rng.normal(1.2, 0.01, 150)
    assert not strays(y).any()
    y[:6] = rng.normal(0.1, 0.01, 6)
    assert np.flatnonzero(strays(y)).tolist() == [*range(6)]
