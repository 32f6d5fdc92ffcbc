"""Meshes, modes and histories from real solvers. No right answer here came from riskfield."""

import importlib.util
import json
import runpy
import sys
from contextlib import chdir

import pytest

import riskfield as rf
from tests.support import case, codes, edit, missing, program, riskfield

pytestmark = pytest.mark.walkthrough


def study(name, folder, file="study.toml"):
    path = case(f"results/{name}", folder).with_name(file)
    text = path.read_text()
    if "ccx" in text or name == "coarse-mesh":
        program("ccx")
    path.write_text(text.replace('"python3"', json.dumps(sys.executable)))
    return path


def is_near(risk, truth, share=0.06):
    return risk.bounds[0] / (1 + share) < truth < risk.bounds[1] * (1 + share) < 2 * truth


@pytest.mark.parametrize(
    ("name", "file", "truth"),
    [
        ("all-with-strength", "study.toml", 0.033),
        ("von-mises-formula", "study.toml", 0.0039),
        ("keep-out-band", "study.toml", 0.0237),
        ("time-mask", "study.toml", 0.087),
        ("first-match", "study.toml", 0.0202),
        ("csv-result", "study.toml", 0.00621),
        ("collapse-diverges", "ok-codes.toml", 0.01475),
        ("drawing-tolerance", "study.toml", 0.00221),
    ],
)
def test_a_case_gives_its_risk(name, file, truth, tmp_path):
    result = rf.Study.load(study(name, tmp_path, file)).run()
    assert is_near(result.risk, truth)
    assert result.trusted


def test_a_collapse_is_a_failing_part_or_else_both_risks_are_given(tmp_path):
    path = study("collapse-diverges", tmp_path)
    unsaid = rf.Study.load(path).run(max_risk=0.005)
    assert unsaid.verdict != "pass"
    assert "If parts fail where the simulator gives up" in repr(unsaid)
    edit(path, "timeout = 30", 'crashes = "fail"')
    result = rf.Study.load(path).run()
    assert is_near(result.spec_risks["finishes"], 0.01475)
    assert result.failed_runs == 0


def test_a_script_that_leaves_its_loop_never_passes(tmp_path):
    importlib.util.find_spec("openseespy") or missing("OpenSeesPy")
    path = study("collapse-recovering-script", tmp_path)
    result = rf.Study.load(path).run(max_risk=0.005, budget=25)
    assert result.verdict != "pass"
    assert "gave_up" in codes(result)
    edit(
        path.with_name("tie.py"), 'print("stretch', 'else:\n    print("at the end")\nprint("stretch'
    )
    edit(path, 'abort_patterns = ["Traceback"]', 'finished = "at the end"\ncrashes = "fail"')
    (mended := rf.Study.load(path)).start_over()
    assert is_near(mended.run().risk, 0.01475)


def test_a_skipped_buckling_mode_is_warned_of_and_a_small_load_finds_it(tmp_path):
    path = study("buckle-skipped-mode", tmp_path)
    assert "buckling_factors" in riskfield("check", path).stderr
    edit(path.with_name("strut.inp"), "{{load}}", "{{load / 1000}}")
    edit(path, "min = 1 ", "min = 1000 ")
    edit(path, r"pattern = '^ +1 +(\S+)$'", 'result = "buckling"')
    result = rf.Study.load(path).run(max_risk=0.01, budget=12)
    assert result.risk.mean() > 0.99
    assert "buckling_factors" not in codes(result)


@pytest.mark.parametrize("bad_meshes", [0, 0.2])
def test_a_meshs_steps_stay_out_of_the_risk(bad_meshes, tmp_path):
    path = study("remesh-steps", tmp_path)
    edit(path, "bad_meshes = 0", f"bad_meshes = {bad_meshes}")
    edit(path, "[simulator]", '[simulator]\ncrashes = "ignore"')
    result = rf.Study.load(path).run()
    assert result.risk.bounds[0] < 0.00099 < result.risk.bounds[1] < 0.004
    assert result.n_runs < 80
    assert "mesh_error" in {note.code for note in result.notes}


def test_a_good_design_passes_though_its_mesher_fails(tmp_path):
    importlib.util.find_spec("gmsh") or missing("gmsh")
    path = study("coarse-mesh", tmp_path)
    edit(path, "timeout = 60", 'crashes = "ignore"')
    result = rf.Study.load(path).run(max_risk=0.01, workers=2)
    assert result.verdict == "pass"
    assert result.risk.bounds[0] < 0.001 < result.risk.bounds[1]


def test_a_smooth_field(tmp_path):
    path = study("thickness-field", tmp_path)
    with chdir(path.parent):
        runpy.run_path("make.py")
    result = rf.Study.load(path).run()
    assert is_near(result.risk, 0.00422)
    assert "correlations_weakened" in {note.code for note in result.notes}
