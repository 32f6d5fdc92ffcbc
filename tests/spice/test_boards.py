"""PSpice's tolerances, and parts that a study sets by name, in real ngspice."""

import re
import subprocess

import pytest
from pytest import approx

import riskfield as rf
from riskfield.problem.loading import StudyFile
from riskfield.scaffold.starter import write_for_netlist
from riskfield.simulators.program import Program
from riskfield.study.equivalence.equivalence import check_netlist
from tests.spice.test_benches import written
from tests.support import case


def at(path, **point):
    """The one value that the rewritten deck prints, with all other draws at nominal."""
    (deck,) = Program.of(StudyFile.load(path)).decks
    command = ["ngspice", "-b"]
    done = subprocess.run(command, input=deck.filled(point), cwd=path.parent, capture_output=True)
    return float(re.search(rb"\) = (\S+)", done.stdout)[1])


@pytest.mark.walkthrough
def test_a_dev_tolerance_gives_its_risk(tmp_path, ngspice):
    result = rf.Study.load(case("inputs/dev-tolerance", tmp_path)).run(precision=0.01)
    assert result.risk.mean() == approx(0.93, abs=0.005)
    assert "tolerances_drawn" in {note.code for note in result.notes}


def test_lot_is_shared_and_dev_is_not(tmp_path, ngspice):
    circuit = """t
i1 0 out 1m
r1 out mid rm 1k
r2 mid 0 2k rm
.model rm res(r=1 dev/gauss 1%
+ lot=5% tc1=0)
"""
    path = written(tmp_path, "op\nprint v(out)", circuit=circuit)
    check_netlist(file := StudyFile.load(path))
    draws = file.problem.netlist.draws
    kinds = {name: draw.distribution for name, draw in draws.items()}
    assert kinds == {"rm_r_lot": "uniform", "r1.value": "normal", "r2.value": "normal"}
    assert at(path, **{"rm_r_lot": 1, "r2.value": -2}) == approx(1.05 + 2 * 1.03)


def test_each_transistor_gets_its_own_model(tmp_path, ngspice):
    circuit = """t
.subckt sink c
ib 0 b 1u
q1 c b 0 qn
.model qn npn(bf=100 dev=10 is=1f)
.ends
v1 c 0 5
x1 c sink
x2 c sink
"""
    path = written(tmp_path, "op\nprint i(v1)", '"i(v1)".max = 0', circuit=circuit)
    check_netlist(file := StudyFile.load(path))
    first, _ = file.problem.netlist.draws
    assert at(path, **{first: 0.5}) == approx(-205e-6, rel=1e-4)


def test_a_tracked_tolerance_is_refused(tmp_path):
    circuit = "t\ni1 0 out 1m\nr1 out 0 rm 1k\n.model rm res(r=1 lot/1=5%)\n"
    with pytest.raises(rf.InputError, match="line 4: ngspice drops the tolerance `lot/1`"):
        rf.Problem.load(written(tmp_path, "op", circuit=circuit))


def test_a_part_follows_its_parameter_and_a_source_is_set_by_name(tmp_path, ngspice):
    (tmp_path / "values.inc").write_text(".param r=2k bias='1m'\n")
    circuit = "t\n.include values.inc\nIin 0 out dc bias\nR1 out 0 {r}\n"
    (path := written(tmp_path, "op\nprint v(out)", circuit=circuit)).unlink()
    write_for_netlist(tmp_path / "deck.cir", tmp_path)
    draft = path.read_text()
    assert 'R1 = { nominal = 2000, tolerance = "1%" }' in draft
    path.write_text(draft + '[conditions]\nr = ["2k", "4k"]\nIin = ["1m", "3m"]\n')
    assert at(path, R1=2020, r=4000, Iin=3e-3) == approx(3 * 4.04)


def test_a_loop_whose_first_pass_is_nominal_still_draws(tmp_path, ngspice):
    commands = (
        "let run = 0\ndowhile run < 9\nif run > 0\nalter r1 = 1k + 10 * sgauss(0)\nend\n"
        "op\nprint v(out)\nlet run = run + 1\nend"
    )
    path = written(tmp_path, commands, circuit="t\ni1 0 out 1m\nr1 out 0 1k\n")
    check_netlist(StudyFile.load(path))
    assert at(path, **{"r1.drawn": 2}) == approx(1.02)
