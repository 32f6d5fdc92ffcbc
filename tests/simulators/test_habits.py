"""What simulators read and print. ngspice and CalculiX are run; the others' lines are written."""

import shutil
import subprocess

import pytest

import riskfield as rf
from riskfield.problem.loading import StudyFile
from riskfield.simulators.job import STDERR, STDOUT
from riskfield.simulators.templates import Template
from riskfield.study.nominal_run import try_nominal
from tests.simulators.support import judged
from tests.support import FIXTURES, program


@pytest.mark.parametrize(
    "line",
    [
        "y                   =  1.500000e+00 at=  5.000000e-06",
        "y = 1.500000e+00 targ=  2.0e+00 trig=  5.0e-01",
        "Y = 1.500000e+00 at time = 5.0e-04",
        "Y = 1.500000e+00 with targ = 2.0e+00 and trig = 5.0e-01",
        "y: MAX(v(out))=1.5 FROM 0 TO 0.001",
        "y: v(out)=1.5 at 0.001",
        "y: v(out)=0.5 AT 1.5",
        "y=1.5 FROM 0.5 TO 2",
        "y: v(out)=(1.5dB,-45°) at 1000",
        "y = 1500 mV",
        "y = 1500 [mV]",
        "y = 1.5 (worst case)",
        "y = 1.5, z = 7",
        "*Error amplifier\n*ERROR AMPLIFIER\n***ERROR AMPLIFIER\ny = 1.5",
    ],
)
def test_a_result_line(tmp_path, line):
    outcome = judged(tmp_path, {STDOUT: line + "\n"})
    assert (outcome.reason, outcome.responses["y"]) == (None, 1.5)


def test_opensees_prints_to_standard_error(tmp_path):
    assert judged(tmp_path, {STDERR: "y = 1.5\n"}).responses == {"y": 1.5}


@pytest.mark.parametrize("encoding", ["utf-16", "utf-16-le", "utf-16-be", "cp1252", "utf-8-sig"])
def test_a_log_in_any_encoding(tmp_path, encoding):
    log = {"o.log": "y = 1500 µV\r\nCircuit: 25 °C\r\n".encode(encoding)}
    outcome = judged(tmp_path, log, 'max = 3, unit = "mV"', reading='file = "o.log"')
    assert outcome.responses == {"y": 1.5}


@pytest.mark.parametrize(
    "line",
    [
        "y = failed",
        "Y = FAILED",
        "Y = 0.000000e+00 FAILED",
        'Measurement "y" FAIL\'ed',
        "y = -1.11111e+36",
        "y = 1.5, 2.5",
        "y = 1.5 (x1000)",
        "y = 1.5 [mm]",
        "y = 1.5 to 2.5",
        "y = 1.5 million",
    ],
)
def test_a_failed_measure_or_a_doubtful_one_gives_no_value(tmp_path, line):
    outcome = judged(tmp_path, {STDOUT: line + "\n"}, 'max = 3, unit = "V"')
    assert "y is not a number" in outcome.reason
    assert "y" not in outcome.responses


@pytest.mark.parametrize("status", [0, 1])
@pytest.mark.parametrize(
    ("file", "line"),
    [
        (STDOUT, "Time step too small near step number: 51 Exiting transient loop."),
        ("deck.log", "Analysis: Time step too small; time = 1.5e-06"),
        (STDOUT, "ERROR (SPECTRE-16080): No DC solution found (no convergence)."),
        (STDOUT, "*ERROR: increment size smaller than minimum"),
        (STDERR, "OpenSees > analyze failed, returned: -3 error flag"),
        ("job.msg", "***ERROR: TOO MANY ATTEMPTS MADE FOR THIS INCREMENT"),
        ("y.txt", "tran simulation(s) aborted"),
    ],
)
def test_giving_up_is_quoted(tmp_path, file, line, status):
    files = {"y.txt": "y = 1\n"}
    files[file] = files.get(file, "") + f" {line}\n"
    outcome = judged(tmp_path, files, status=status, reading='file = "y.txt"')
    assert (outcome.reason, outcome.responses) == (f"the solver gave up: {line}", {})


@pytest.mark.parametrize(("version", "good"), [(39, True), (42, False)])
def test_status_1_with_no_quit_is_good_only_from_an_old_ngspice(tmp_path, version, good):
    files = {STDOUT: f"y = 1\nngspice-{version} done\n", STDERR: "Note: no simulations run\n"}
    assert (judged(tmp_path, files, status=1).reason is None) == good


def copied(name, folder):
    return shutil.copytree(FIXTURES / name, folder / name) / "study.toml"


def test_an_abort_that_ngspice_writes_only_to_its_log(tmp_path):
    program("ngspice")
    outcome, _ = try_nominal(StudyFile.load(copied("abort", tmp_path)))
    assert "Timestep too small" in outcome.reason
    assert not outcome.responses


@pytest.mark.parametrize("home", [".", "decks"])
def test_spiceinit_goes_with_the_deck(tmp_path, home):
    (tmp_path / "decks").mkdir()
    (tmp_path / home / ".spiceinit").write_text("set gain=3\n")
    (tmp_path / "decks" / "t.cir").write_text(
        "t\nV1 a 0 {{a}}\nR1 a 0 1\n.control\nop\nlet y = v(a) * $gain\nprint y\nquit\n.endc\n.end"
    )
    (tmp_path / "s.toml").write_text(
        "[factors]\na = { mean = 2, std = 1 }\n[specs]\ny = { max = 9 }\n[simulator]\n"
        f'command = ["{program("ngspice")}", "-b", "decks/t.cir"]\ntemplates = ["decks/t.cir"]\n'
    )
    assert try_nominal(StudyFile.load(tmp_path / "s.toml"))[0].responses["y"] == 6


EXPRESSIONS = "X**2 X^2 2*X 2-X 2+X -X 2*-X 2/X 2/-X 2**X -X**2 2-X**2 1-X*X 2^-X abs(X)".split()
EXPRESSIONS += ["2 - X", "2* - X", "max(0.1,-X)"]


@pytest.mark.parametrize("source", ["V{0} n{0} 0 '{1}'", "B{0} n{0} 0 V={1}"])
@pytest.mark.parametrize("placeholder", ["{{x}}", "{{x:.4f}}", "{{x:12}}"])
def test_a_negative_value_in_a_spice_expression(tmp_path, source, placeholder):
    lines = [source.format(i, e.replace("X", placeholder)) for i, e in enumerate(EXPRESSIONS)]
    prints = [f"print v(n{i})" for i in range(len(lines))]
    deck = "\n".join(["title", *lines, ".control", "op", *prints, "quit", ".endc", ".end"])
    (tmp_path / "t.cir").write_bytes(Template.of(deck.encode(), "t", "x").filled({"x": -0.5}))
    printed = subprocess.check_output([program("ngspice"), "-b", tmp_path / "t.cir"], text=True)
    found = [float(line.split()[-1]) for line in printed.splitlines() if line.startswith("v(n")]
    right = [eval(e.replace("^", "**"), {"X": -0.5}) for e in EXPRESSIONS]
    assert found == pytest.approx(right, rel=1e-5)


def test_calculix_reads_the_numbers_that_are_stored(tmp_path):
    program("ccx")
    study = rf.Study.load(copied("bar", tmp_path))
    result = study.run(budget=8)
    for trial in study.trials:
        growth = 100 * trial.point["alpha"] * trial.point["dT"]
        assert trial.responses["growth"] == pytest.approx(growth, rel=1e-6)
    assert result.risk.mean() == pytest.approx(0.0066, rel=0.1)


def test_calculix_gives_its_own_reason(tmp_path):
    program("ccx")
    deck = copied("bar", tmp_path).with_name("bar.inp")
    deck.write_text(deck.read_text().replace("MATERIAL=STEEL", "MATERIAL=STEAL"))
    outcome, _ = try_nominal(StudyFile.load(deck.with_name("study.toml")))
    assert outcome.reason.startswith("the solver gave up: *ERROR reading *SOLID SECTION")
