"""One part in several testbenches, and the switches and files of a bench."""

import pytest
from pytest import approx
from scipy import stats

import riskfield as rf
from riskfield.problem.loading import StudyFile
from riskfield.scaffold.kit_switches import switched_on
from riskfield.spice import notices
from riskfield.study.equivalence.equivalence import check_netlist
from riskfield.study.nominal_run import try_nominal
from tests.spice.test_benches import CIRCUIT, written
from tests.support import edit

POLY = ".subckt poly a b\nr1 a b {gauss(1k,0.01,1)}\n.ends\n"


def two(folder, specs, keys='same = [["x1", "xdut"]]'):
    (folder / "dc.cir").write_text(
        f"t\n.param k=1m\n{POLY}i1 0 out {{k}}\nx1 out 0 poly\n.control\nop\nprint v(out)\n.endc\n"
    )
    (folder / "far").mkdir()
    (folder / "far" / "tb ac.cir").write_text(
        f"t\n{POLY}i1 0 out ac 2m\nxdut out 0 poly\n.ac dec 3 1 10\n.end\n"
    )
    (path := folder / "study.toml").write_text(
        f'[netlist]\nfile = ["dc.cir", "far/tb ac.cir"]\n{keys}\n{specs}\n'
    )
    return path


def warned(path):
    return {warning.code for warning in notices.warnings(rf.Problem.load(path).netlist)}


@pytest.mark.walkthrough
def test_a_run_is_one_part_in_all_its_benches(tmp_path, ngspice):
    specs = '[formulas]\nsum = "dc.v(out) + max(abs(tb_ac.v(out)))"\n[specs]\nsum.max = 3.06'
    result = rf.Study.load(path := two(tmp_path, specs)).run()
    assert result.risk.mean() == approx(stats.norm.sf(2), rel=0.02)
    assert result.trusted and list(result.problem.factors) == ["x1.value"]
    edit(tmp_path / "far" / "tb ac.cir", "2m", "3m")
    with pytest.raises(rf.InputError, match="the simulator has changed"):
        rf.Study.load(path).run()


def test_a_name_that_two_benches_give_must_say_which(tmp_path, ngspice):
    outcome, _ = try_nominal(StudyFile.load(two(tmp_path, '[specs]\n"v(out)".max = 2')))
    assert outcome.reason == "several benches give v(out). Say which: dc.v(out), tb_ac.v(out)"


def test_benches_that_do_not_hold_one_part_at_one_condition_are_pointed_out(tmp_path):
    path = two(tmp_path, '[specs]\n"ac.v(out)".max = 3\n[conditions]\nk = ["1m", "2m"]', "")
    assert warned(path) == {"benches_untied", "bench_not_varied"}


def test_commands_in_an_included_file_give_their_waveforms(tmp_path, ngspice):
    (tmp_path / "run.lib").write_text(".control\nac dec 3 1 10\n.endc\n")
    path = written(tmp_path, "", '"v(out)".max = 2')
    (tmp_path / "deck.cir").write_text(f"{CIRCUIT}.include run.lib\n.end\n")
    check_netlist(file := StudyFile.load(path))
    assert try_nominal(file)[0].responses["v(out)"] == approx(1, rel=1e-3)


@pytest.mark.parametrize("is_read", [True, False])
def test_a_file_is_written_only_if_it_is_read(tmp_path, ngspice, is_read):
    reading = '\n[simulator.responses]\n"v(out)" = { file = "out/v.txt", result = 2 }' * is_read
    path = written(
        tmp_path, "op\nwrdata out/v.txt v(out)\nprint v(out)", f'"v(out)".max=2{reading}'
    )
    outcome, folder = try_nominal(StudyFile.load(path))
    assert outcome.responses["v(out)"] == approx(1)
    assert (folder / "work" / "out" / "v.txt").exists() == is_read
    assert not (tmp_path / "out").exists()


def switches(folder, kit, section):
    (folder / "kit.lib").write_text(kit)
    (deck := folder / "deck.cir").write_text(f"t\n.lib kit.lib {section}\nx1 1 0 poly\n.end\n")
    return "\n".join(switched_on([deck])[1])


def section(name, params, value):
    return f".lib {name}\n.param {params}\n.subckt poly a b\nr1 a b {{{value}}}\n.ends\n.endl\n"


def test_a_kit_with_process_and_mismatch_apart_says_so(tmp_path):
    kit = section("res_typ", "a=1", "1k") + section("res_typ_mismatch", "a=1", "agauss(1k,9,1)")
    lines = switches(tmp_path, kit + section("res_typ_stat", "a=agauss(0,9,1)", "1k+a"), "res_typ")
    assert 'sections = { res_typ = "res_typ_mismatch" }' in lines and "_stat" in lines


def test_another_kits_switches_are_listed(tmp_path):
    kit = section("nom", "local=0 idle=0", "1k+local*agauss(0,9,1)") + section("slow", "a=1", "2k")
    lines = switches(tmp_path, kit + section("wafer", "a=agauss(0,9,1) b=a", "1k+b"), "nom")
    assert lines.splitlines()[1:] == [
        "# params = { local = 1 }  # mismatch",
        '# sections = { nom = "wafer" }  # process',
    ]


def test_a_section_with_no_model_for_a_devices_size_is_not_chosen(tmp_path):
    def kit(name, longest, shift):
        bins = "".join(
            f".model n.{i} nmos lmin={i}u lmax={top}u wmin=0 wmax=1 vto={{{shift}}}\n"
            for i, top in enumerate((1, longest))
        )
        device = ".subckt poly a b\nm1 a a b b n l=5u w=1u delvto={mc_mm_switch*agauss(0,1,1)}\n"
        head = f".lib {name}\n.param mc_mm_switch=0 a=agauss(0,1,1) lot=a\n"
        return f"{head}{device}{bins}.ends\n.endl\n"

    lines = switches(tmp_path, kit("tt", 9, "0") + kit("mc", 2, "lot"), "tt")
    assert "no model for the size of x1" in lines and "sections" not in lines
