"""Result files: CalculiX's against a closed form, tables and JSON; and what is refused."""

import subprocess
from contextlib import chdir

import numpy as np
import pytest
from pytest import approx

import riskfield as rf
from riskfield.problem.loading import StudyFile
from riskfield.simulators.calculix.results import Results
from riskfield.simulators.program import Program, changes
from riskfield.study.nominal_run import try_nominal
from tests.support import FIXTURES, edit, program, riskfield, shell_study

OUTPUT = "*NODE FILE\nU\n*EL FILE\nS\n*EL PRINT, ELSET=EALL\nS\n*END STEP\n"
SECOND = "*STEP\n*STATIC\n*DLOAD\n1, P4, -50\n*END STEP\n"


@pytest.fixture
def tie(tmp_path):
    """A bar 100 long, pulled to a stress of 100 and then eased to 50."""
    text = (FIXTURES / "cases/results/collapse-diverges/tie.inp").read_text()
    text = text.replace("{{fy}}", "355").replace("{{pull}}", "100").replace("*END STEP\n", OUTPUT)
    (tmp_path / "tie.inp").write_text(text + SECOND)
    subprocess.run([program("ccx"), "tie"], cwd=tmp_path, check=True, capture_output=True)
    return tmp_path / "tie.frd"


@pytest.mark.parametrize("suffix", [".frd", ".dat"])
def test_results_by_name_set_and_step(tie, suffix):
    own = Results(tie.with_suffix(suffix))
    for name in ("mises", "tresca", "s1", "sxx"):
        assert own.vector(name).values.max() == approx(100, rel=1e-3)
        assert own.vector(name, "eall", 2).values == approx(50, rel=1e-3)
    assert own.vector("s3").values == approx(0, abs=0.01)
    tip = own.vector("ux", "TIP", 1)
    assert tip.axis == "time"
    assert tip.values == approx(tip.places["time"] * 100 * 100 / 210_000, rel=1e-3)
    assert own.vector("displacement", "TIP", last=True).values * 21 == approx([1, 0.5], rel=1e-3)


@pytest.mark.parametrize(
    ("asked", "words"),
    [(["mieses"], "Did you mean 'mises'.*tresca"), (["ux", "TOP"], "TIP"), (["ux", "", 3], "1, 2")],
)
def test_a_wrong_name_gets_the_choices(tie, asked, words):
    with pytest.raises(rf.InputError, match=words):
        Results(tie).vector(*asked)


@pytest.mark.parametrize("suffix", [".frd", ".dat"])
def test_a_cut_off_file_gives_no_number(tie, suffix):
    data = (path := tie.with_suffix(suffix)).read_bytes()
    for end in (len(data) // 2 + 3, len(data) - 20):
        path.write_bytes(data[:end])
        with pytest.raises(rf.InputError, match="cut off"):
            Results(path).vector("mises")


def test_line_ends_and_exponents_of_windows(tie):
    right, data = Results(tie).vector("mises").values, tie.read_bytes().replace(b"\n", b"\r\n")
    for text in (data, data.replace(b"E+", b"E+0").replace(b"E-", b"E-0")):
        heads = zip(text.splitlines(True), data.splitlines(True), strict=True)
        tie.write_bytes(b"".join(old if b"100C" in old else new for new, old in heads))
        assert np.array_equal(Results(tie).vector("mises").values, right)


def test_a_binary_file_is_refused(tie):
    edit(tie.with_suffix(".inp"), "*NODE FILE\nU\n*EL FILE", "*NODE OUTPUT\nU\n*ELEMENT OUTPUT")
    subprocess.run(["ccx", "tie"], cwd=tie.parent, check=True, capture_output=True)
    with pytest.raises(rf.InputError, match="binary"):
        Results(tie)


@pytest.mark.walkthrough
def test_init_drafts_a_study_from_a_deck(tie):
    with chdir(tie.parent):
        riskfield("init", "tie.inp")
        study = tie.with_name("study.toml")
        edit(study, "mises = { }  # 99.99", "mises = { max = 120 }  #")
        edit(study, "displacement = { }", "#")
        assert "tresca" in riskfield("check", study).stdout
        assert rf.Study.load(study).run().risk.mean() == approx(0.02275, rel=0.05)


@pytest.mark.parametrize(
    ("file", "text", "keys", "read"),
    [
        ("h.csv", "time,y\n0,1\n1,5\n2,3\n", "", [1, 5, 3]),
        ("h.csv", "# run 1\nt;y\n0;1,5\n1;2,5\n", "", [1.5, 2.5]),
        ("h.csv", "t,v [mV]\n0,1\n1,2\n", 'column = "v", unit = "V"', [0.001, 0.002]),
        ("h.out", "0 7 8\n1 9 6\n", "column = 3", [8, 6]),
        ("h.json", '{"run": {"time": [0, 1], "y": [4, 5]}}', 'key = "run.y"', [4, 5]),
        ("h.json", '[{"y": 1}, {"y": 2}]', "", [1, 2]),
        ("h.csv", "time,v\n0,1\n1,5\n", "", "no column 'y'. It has time, v"),
        ("h.csv", "time,y\n0,1\n1,5\n2", "", "h.csv"),
        ("h.out", "0 7\n1 9\n", "", "Say which"),
        ("h.json", '{"y": [1, 2', "", "cut off"),
        ("h.json", '{"z": 1}', "", "no key 'y'. It has z"),
    ],
)
def test_a_column_or_a_key(tmp_path, file, text, keys, read):
    (tmp_path / "given.txt").write_text(text)
    entry = ", ".join(filter(None, [f'file = "{file}"', keys]))
    shell_study(tmp_path, f"cp given.txt {file}", f'files = "*.txt"\nresponses.y = {{ {entry} }}')
    outcome, _ = try_nominal(StudyFile.load(tmp_path / "study.toml"))
    if isinstance(read, str):
        assert read in outcome.reason
        assert not outcome.responses
    else:
        assert outcome.arrays["y"].values == approx(read)


def test_the_axis_is_the_time_wherever_it_stands(tmp_path):
    shell_study(
        tmp_path, "printf 'z,y,Time\\n1,5,0\\n2,6,9\\n' > h.csv", 'responses.y.file = "h.csv"'
    )
    outcome, _ = try_nominal(StudyFile.load(tmp_path / "study.toml"))
    assert outcome.arrays["y"].where(1) == "Time 9"


def test_a_formula_in_a_placeholder_is_part_of_the_model(tmp_path):
    shell_study(tmp_path, "echo y = {{half + 2 * 3}}", '[formulas]\nhalf = "(a + 3) / 2"')
    before = StudyFile.load(path := tmp_path / "study.toml")
    assert try_nominal(before)[0].responses == {"y": 7.5}
    edit(path, "/ 2", "/ 4")
    marks = (Program.of(own).fingerprint() for own in (before, StudyFile.load(path)))
    assert changes(*marks) == ["the formula half"]


def test_a_wildcard_brings_no_old_result(tmp_path):
    (tmp_path / "out.csv").write_text("y\n1\n")
    shell_study(tmp_path, "true", 'files = "*.csv"\nresponses.y.file = "out.csv"')
    assert "wrote no out.csv" in try_nominal(StudyFile.load(tmp_path / "study.toml"))[0].reason


@pytest.mark.walkthrough
def test_runs_whose_arrays_have_changed_are_not_kept(tmp_path):
    shell_study(tmp_path, "printf 'y\\n-20\\n%s\\n' $a > h.csv", 'responses.y.file = "h.csv"')
    rf.Study.load(path := tmp_path / "study.toml").run(budget=5)
    edit(tmp_path / "sim.sh", "-20", "-90")
    with pytest.raises(rf.InputError, match="another array for y"):
        rf.Study.load(path).keep_runs()
