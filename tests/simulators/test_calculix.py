"""CalculiX's results are read whole, or refused for the true cause: against closed forms."""

import re
import shutil
import subprocess
from contextlib import chdir
from functools import partial

import numpy as np
import pytest

import riskfield as rf
from riskfield.problem.loading import StudyFile
from riskfield.simulators.calculix.results import Results
from riskfield.study.nominal_run import try_nominal
from tests.support import FIXTURES, edit, program, riskfield

approx = partial(pytest.approx, rel=1e-4, abs=1e-9)  # CalculiX extrapolates with five digits
CASES = FIXTURES / "cases/calculix"
# A unit cube of modulus 1000 that is free to contract: a pull of 1 gives a stress of 1.
CUBE = """*NODE, NSET=NALL
1, 0, 0, 0\n2, 1, 0, 0\n3, 1, 1, 0\n4, 0, 1, 0\n5, 0, 0, 1\n6, 1, 0, 1\n7, 1, 1, 1\n8, 0, 1, 1
*ELEMENT, TYPE=C3D8, ELSET=EALL\n1, 1, 2, 3, 4, 5, 6, 7, 8
*NSET, NSET=TIP\n2, 3, 6, 7\n*NSET, NSET=FIX\n1, 4, 5, 8\n*NSET, NSET=ONE\n7
*MATERIAL, NAME=M\n*ELASTIC\n1000, 0\n*DENSITY\n3
*SOLID SECTION, ELSET=EALL, MATERIAL=M\n*BOUNDARY\nFIX, 1, 3
"""
BEAM = (CASES / "local-axes/job.inp").read_text().partition("*TRANSFORM")[0]  # a cantilever
OUTPUT = "*NODE FILE\nU, RF\n*EL FILE\nS\n*NODE PRINT, NSET=NALL\nU, RF\n*EL PRINT, ELSET=EALL\nS\n"
MODES = "*STEP\n*FREQUENCY, STORAGE=YES\n1\n{}*END STEP\n"
BUCKLE = "*STEP\n*BUCKLE\n1\n*CLOAD, OP=NEW\nTIP, 1, -25\n*END STEP\n"
SWEEP = "*STEP\n*STEADY STATE DYNAMICS\n{}, 3, 1\n*MODAL DAMPING\n1, 1, 0.1\n"
SWEEP += "*CLOAD\nTIP, 2, 1\n{}*END STEP\n"
BOTH = pytest.mark.parametrize("suffix", [".frd", ".dat"])


def pull(force, cards="", procedure="*STATIC", options=""):
    return f"*STEP{options}\n{procedure}\n*CLOAD, OP=NEW\nTIP, 1, {force / 4}\n{cards}*END STEP\n"


@pytest.fixture
def solve(tmp_path):
    def results(deck, suffix):
        (tmp_path / "job.inp").write_text(deck)
        subprocess.run([program("ccx"), "job"], cwd=tmp_path, check=True, capture_output=True)
        return Results(tmp_path / f"job{suffix}")

    return results


def case_deck(folder, **values):
    text = (CASES / folder / "job.inp").read_text()
    return re.sub(r"\{\{(\w+)\}\}", lambda name: str(values[name[1]]), text)


def refused(words, results, *asked, **options):
    with pytest.raises(rf.InputError, match=words):
        results.vector(*asked, **options)


@pytest.mark.parametrize(
    ("study", "name", "right"),
    [
        ("harmonic-real-only/study", "amplitude", 2.09),
        ("harmonic-real-only/dat", "amplitude", 2.09),
        ("composite-set/study", "part", 257),
        ("composite-set/lam", "part", 257),
        ("static-after-modes/study", "stress", 504),
        ("local-axes/study", "a", 0.0214),
        ("local-axes/study", "b", 0.0214),
        ("element-lines/study", "rest", None),
        ("step-in-old-ccx/study", "stress", None),
        ("section-forces/study", "stress", "SECTION FORCES"),
        ("section-print/study", "force", "*SECTION PRINT gives section_force"),
    ],
)
def test_a_case(tmp_path, study, name, right):
    program("ccx")
    shutil.copytree(CASES, tmp_path / "cases")
    outcome, _ = try_nominal(StudyFile.load(tmp_path / f"cases/{study}.toml"))
    if isinstance(right, str):
        assert right in outcome.reason
        assert not outcome.responses
    elif right:
        assert outcome.arrays[name].values.max() == approx(right, rel=5e-3)
    elif name == "rest":
        assert set(outcome.arrays[name].places["element"]) == set(range(1, 28))
    else:
        assert outcome.arrays[name].places["time"] == [1]
        assert len(outcome.arrays[name]) == 24


def test_init_drafts_no_stress_from_section_forces(tmp_path):
    program("ccx")
    (tmp_path / "job.inp").write_text(case_deck("section-forces", load=600, depth=0.02))
    with chdir(tmp_path):
        riskfield("init", "job.inp")
    draft = (tmp_path / "study.toml").read_text()
    assert "\nmises" not in draft
    assert re.search("# mises is left out.*SECTION FORCES", draft)


@BOTH
@pytest.mark.parametrize("modes", [MODES.format(""), BUCKLE])
def test_steps_around_modes(solve, suffix, modes):
    results = solve(CUBE + pull(3, OUTPUT) + modes + pull(7) + modes + pull(2), suffix)
    for step, stress in ((1, 3), (3, 7), (5, 2), ("last", 2)):
        assert results.vector("sxx", step=step).values == approx(stress)
    assert results.vector("ux", "ONE").values == approx([3e-3, 7e-3, 2e-3])
    assert set(results.vector("mises", step=4).places) >= {"mode"}
    assert results.vector("mises", "EALL", 3).source == (
        f"job{suffix}: mises, set EALL, step 3 (*STATIC)"
    )


@BOTH
def test_steps_whose_times_repeat(solve, suffix):
    again = pull(8, procedure="*STATIC, DIRECT, TIME RESET\n0.5, 1", options=", NLGEOM")
    results = solve(CUBE + pull(4, OUTPUT) + again + pull(1), suffix)
    assert results.vector("ux", "ONE", 2).values == approx([6e-3, 8e-3], rel=0.02)
    assert results.vector("ux", "ONE", last=True).values == approx([4e-3, 8e-3, 1e-3], rel=0.02)


@BOTH
def test_a_steady_vibration_is_an_oscillator_s(solve, suffix):
    sweeps = SWEEP.format("300, 330", OUTPUT) + SWEEP.format("330, 340", "")
    results = solve(BEAM + MODES.format(OUTPUT) + sweeps, suffix)
    natural = 2 * np.pi * results.vector("frequency").values[0]
    force = results.vector("uy", "TIP", 1).values.sum()  # on the mode, whose mass is 1
    for step in (2, 3):
        tip = results.vector("uy", "ONE", step)
        assert tip.axis == "frequency"
        driving = 2 * np.pi * tip.places["frequency"]
        share = force / (natural**2 - driving**2 + 0.2j * natural * driving)
        for name in ("uy", "sxx"):
            shape = results.vector(name, step=1).values
            right = np.outer(share, shape).ravel()
            assert results.vector(name, step=step).values == approx(
                right, abs=1e-4 * abs(right).max()
            )
    assert results.vector("uy", "ONE", 3).places["frequency"] == approx([330, 335, 340])


def test_what_has_no_amplitude_is_refused(solve, tmp_path):
    results = solve(BEAM + MODES.format("") + SWEEP.format("300, 330", OUTPUT), ".frd")
    refused("no amplitude of error", results, "error")
    refused("no principal values", results, "s1")
    printed = Results(tmp_path / "job.dat").vector("fy").values
    if "Version 2.20" in (tmp_path / "job.frd").read_text():
        refused("wrong forces", results, "fy")
    else:
        assert results.vector("fy").values == approx(printed, abs=1e-4)


@BOTH
def test_complex_modes_are_not_a_history(solve, suffix):
    spin = (
        "*STEP\n*STATIC\n*DLOAD\nEALL, CENTRIF, 1, 0, 0.5, 0.5, 1, 0, 0\n" + OUTPUT + "*END STEP\n"
    )
    modes = "*STEP, PERTURBATION\n*FREQUENCY, STORAGE=YES\n4\n*END STEP\n"
    modes += "*STEP, PERTURBATION\n*COMPLEX FREQUENCY, CORIOLIS\n4\n*END STEP\n"
    results = solve(BEAM + spin + modes, suffix)
    assert len(results.vector("ux")) == 24
    if suffix == ".dat":
        assert np.iscomplexobj(results.vector("ux", step=3).values)
    else:
        refused("only the real part", results, "ux", step=3)
    refused("mode shape|real part", results, "ux", step="last")


@BOTH
def test_a_request_that_a_later_step_drops(solve, suffix):
    other = "*EL FILE\nE\n*EL PRINT, ELSET=EALL\nE\n*NODE FILE, NSET=FIX\nU\n"
    results = solve(
        CUBE + pull(1) + pull(2, OUTPUT) + pull(9, other + "*NODE PRINT, NSET=FIX\nU\n"), suffix
    )
    for step in (None, "last"):
        refused("not in step 3", results, "mises", step=step)
    refused("step 3 has ux only for FIX", results, "ux")
    refused("lacks 4 of the 4 nodes of TIP in step 3", results, "ux", "TIP")
    assert results.vector("mises", step=2).values == approx(2)
    assert results.vector("exx").source.endswith("not written in step 1, 2")


@BOTH
def test_skipped_increments_are_said(solve, suffix):
    cards = OUTPUT.replace("*EL FILE", "*EL FILE, FREQUENCY=3")
    results = solve(CUBE + pull(1, cards, "*STATIC, DIRECT\n0.25, 1", ", NLGEOM"), suffix)
    tip = results.vector("ux", "ONE")
    assert (tip.axis, list(tip.places["time"])) == ("time", [0.75, 1])
    assert "in 2 of its 4 increments" in tip.source


def test_one_name_for_several_sets(solve):
    cards = "".join(
        f"*NODE PRINT, NSET={s}, TOTALS=YES\nRF\n" for s in ("TIP", "ONE", "FIX", "TIP")
    )
    results = solve(CUBE + pull(4, cards) + pull(8), ".dat")
    assert results.vector("fx", step=1).values == approx([1] * 4 + [-1] * 4)
    assert results.vector("total_fx", "FIX").values == approx([-4, -8])
    assert len(results.vector("fx", "NALL")) == 16
    refused("for each of TIP, ONE, FIX", results, "total_fx")
    refused("for each of", results, "total_fx", "NALL")


def test_a_section_print(solve):
    cards = "*SECTION PRINT, SURFACE=CUT, NAME=P\nSOF, SOM\n"
    results = solve(CUBE + "*SURFACE, NAME=CUT\n1, S4\n" + pull(5, cards) + pull(2), ".dat")
    assert results.vector("section_fx", "CUT").values == approx([5, 2])
    assert results.vector("section.normal_force", step=2).values == approx(2)
    assert results.vector("section_moment").values == approx(0, abs=1e-9)


@pytest.mark.parametrize(
    "axes", ["R\n1, 2, 3, -1, 0, 2", "C\n0, 0, 0, 1, 2, 4", "C\n0, 0, 0, 1, 1, 1"]
)
def test_rows_in_a_transform_are_turned_back(solve, axes):
    step = "*STEP\n*STATIC\n*DLOAD\n1, P4, -1\n" + OUTPUT.replace("FILE", "FILE, GLOBAL=NO")
    deck = CUBE + f"*TRANSFORM, NSET=TIP, TYPE={axes}\n" + step + "*END STEP\n"
    tables, mesh = (solve(deck, suffix) for suffix in (".dat", ".frd"))
    for name, right in (("ux", 1e-3), ("uy", 0), ("uz", 0)):
        assert tables.vector(name, "TIP").values == approx(right, abs=1e-9)
    refused("local axes", mesh, "ux")
    assert mesh.vector("local.ux").values == approx(tables.vector("local.ux").values, abs=1e-8)
    assert mesh.vector("displacement", "TIP").values == approx(1e-3, rel=1e-5)
    assert mesh.vector("ux", "FIX").values == approx(0)


@BOTH
def test_stresses_in_an_orientation(solve, suffix):
    deck = CUBE.replace(
        "*SOLID SECTION", "*ORIENTATION, NAME=90\n0, 1, 0, -1, 0, 0\n*SOLID SECTION, ORIENTATION=90"
    )
    results = solve(deck + pull(5, OUTPUT.replace("EL FILE", "EL FILE, GLOBAL=NO")), suffix)
    refused("GLOBAL=YES", results, "sxx")
    assert results.vector("local.syy").values == approx(5)
    assert results.vector("mises").values == approx(5)
    results = solve(deck + pull(5, OUTPUT.replace("=EALL", "=EALL, GLOBAL=YES")), suffix)
    assert results.vector("sxx").values == approx(5)
    refused("not in local axes", results, "local.sxx")


def test_a_cantilever_s_section(solve):
    deck = case_deck("section-forces", load=600, depth=0.02)
    results = solve(deck, ".frd")
    assert abs(results.vector("beam.moment_1").values).max() == approx(600, rel=0.01)
    assert results.vector("beam.moment_2").values == approx(0, abs=1)
    deck = deck.replace(", SECTION FORCES", "")
    refused("leaves out bending", results := solve(deck, ".frd"), "mises")
    assert results.vector("averaged.sxx").values == approx(0, abs=1e3)
    results = solve(deck.replace(", OUTPUT=2D", ""), ".frd")
    assert results.vector("sxx", "EALL").values.max() == approx(6 * 600 / 0.02**3, rel=0.01)
    refused("Give an element set", results, "uz", "NALL")


def test_each_layer_belongs_to_its_element(solve):
    deck = case_deck("composite-set", load=20).replace("*NSET", "*ELSET, ELSET=SECOND\n2\n*NSET")
    results = solve(deck, ".frd")
    first, second = (results.vector("mises", name).places["node x"] for name in ("LAM", "SECOND"))
    assert (second.min(), second.max(), len(second)) == (first.max() / 2, first.max(), 40)


def test_an_axisymmetric_force(solve):
    deck = "*NODE, NSET=NALL\n1, 1, 0\n2, 2, 0\n3, 2, 1\n4, 1, 1\n*NSET, NSET=FIX\n1, 2\n"
    deck += "*ELEMENT, TYPE=CAX4, ELSET=EALL\n1, 1, 2, 3, 4\n*MATERIAL, NAME=M\n*ELASTIC\n1000, 0\n"
    deck += "*SOLID SECTION, ELSET=EALL, MATERIAL=M\n*BOUNDARY\nFIX, 2\n*STEP\n*STATIC\n"
    deck += "*CLOAD\n3, 2, 90\n*NODE FILE\nRF\n*NODE PRINT, NSET=FIX, TOTALS=ONLY\nRF\n*END STEP\n"
    assert solve(deck, ".frd").vector("fy", "FIX").values.sum() == approx(-90, rel=1e-4)
    refused("sector of 2°", results := solve(deck, ".dat"), "total_fy")
    assert 180 * results.vector("sector.total_fy").values == approx(-90, rel=1e-4)


@BOTH
def test_an_analysis_that_is_not_read_blocks_only_itself(solve, suffix):
    green = "*STEP\n*GREEN\n*CLOAD, OMEGA0=1e-5, OP=NEW\n7, 1, 1\n*END STEP\n"
    results = solve(CUBE + pull(3, OUTPUT) + green, suffix)
    refused(r"step 2 \(\*GREEN\)", results, "ux")
    assert results.vector("mises", step=1).values == approx(3)


@BOTH
def test_an_option_that_is_not_read_blocks_only_its_card(solve, suffix):
    results = solve(CUBE + pull(3, re.sub(r"(EL FILE|=EALL)", r"\1, NOVEL", OUTPUT)), suffix)
    refused("has NOVEL", results, "mises")
    assert results.vector("ux", "ONE").values == approx(3e-3)


@BOTH
def test_another_deck_or_none(solve, tmp_path, suffix):
    solve(CUBE + pull(3, OUTPUT), suffix)
    path = tmp_path / f"job{suffix}"
    edit(tmp_path / "job.inp", "*STATIC", "*FREQUENCY\n1")
    refused("do not fit", Results(path), "mises")
    (tmp_path / "job.inp").unlink()
    stress = Results(path).vector("mises")
    assert stress.values == approx(3)
    assert "no job.inp lies beside it" in stress.source
    refused("no job.inp lies beside it", Results(path), "ux", "TIP")


def test_without_a_deck_modes_are_not_taken_for_loads(solve, tmp_path):
    solve(BEAM + MODES.format(OUTPUT) + pull(72), ".dat")
    (tmp_path / "job.inp").unlink()
    refused("no job.inp", Results(tmp_path / "job.dat"), "mises")
    assert Results(tmp_path / "job.frd").vector("sxx").values.mean() == approx(3, rel=0.02)
    for suffix in (".dat", ".frd"):
        frequency = Results(tmp_path / f"job{suffix}").vector("frequency")
        assert frequency.values == approx(
            0.5596 * 4 * (210e3 / 12 / 7.85e-9) ** 0.5 / 1e4, rel=0.03
        )
