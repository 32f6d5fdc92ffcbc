"""Single runs of real programs."""

import pytest

import riskfield as rf
from riskfield.problem.loading import StudyFile
from riskfield.study.nominal_run import try_nominal
from tests.support import ADD, processes_in, program, shell_study

ONE_FACTOR = "[factors]\nR = { mean = 1000, std = 10 }\n[specs]\n%s = { max = 3 }\n[simulator]\n"
RC = "RC\nV1 in 0 PULSE(0 1 0 1p 1p 1 2)\nR1 in out {{R}}\nC1 out 0 1n\n"
LONG = "time_to_half_of_the_supply_voltage"


def outcome_of(path):
    return try_nominal(StudyFile.load(path))[0]


@pytest.mark.parametrize(
    ("script", "simulator", "value"),
    [
        ("echo 'Y=2.5k'", "", 2500),
        ("echo y = 1; echo '  y =  1.5D+02 at= 3'", "", 150),
        ("cat; echo y = 4", "", 4),
        ("yes filler line | head -c 20000000; echo; echo y = 5", "", 5),
        ("echo 'peak: 6 V'", r"responses.y = { pattern = 'peak: (\S+)' }", 6),
        ("echo y = 7 > out.txt", "responses.y = { file = 'out.txt' }", 7),
        ("echo y = 8; exit 4", "ok_exit_codes = [4]", 8),
        ("test -e ../once && echo y = 9; touch ../once", "retries = 1", 9),
    ],
)
def test_a_response_is_read(tmp_path, script, simulator, value):
    assert outcome_of(shell_study(tmp_path, script, simulator)).responses["y"] == value


@pytest.mark.parametrize(
    ("script", "words"),
    [
        ("echo y = 1; echo no licence >&2; exit 2", "status 2; its last message was: no licence"),
        ("echo y = 1; kill -SEGV $$", "signal 11"),
        ("echo y = 1; echo ' *ERROR in e_c3d'", "the solver gave up: *ERROR in e_c3d"),
        ("echo y = 1; echo y = nan", "y is not a number"),
        ("echo y = 1,5", "y is not a number"),
        ("head -c 9999 /dev/urandom", "has no `y = …` line"),
    ],
)
def test_a_failed_run_keeps_its_reason_and_its_folder(tmp_path, script, words):
    outcome, folder = try_nominal(StudyFile.load(shell_study(tmp_path, script)))
    assert words in outcome.reason
    assert "y" not in outcome.responses
    assert (folder / "work" / "sim.sh").read_text().startswith(f"a={0:.18f}; b={0:.18f}\n")


@pytest.mark.walkthrough
def test_a_timeout_ends_the_whole_tree(tmp_path):
    script = "trap '' TERM; setsid sleep 99 & (sleep 99 &); sleep 99"
    assert "timeout of 0.3 s" in outcome_of(shell_study(tmp_path, script, "timeout = 0.3")).reason
    assert not processes_in(tmp_path)


def test_a_timeout_lets_a_wrapper_give_back_its_licence(tmp_path):
    script = f"trap 'sleep 0.3; echo back > {tmp_path}/licence; exit' TERM; sleep 99 & wait"
    assert "timeout" in outcome_of(shell_study(tmp_path, script, "timeout = 0.3")).reason
    assert (tmp_path / "licence").read_text() == "back\n"


def test_a_command_that_returns_before_its_solver(tmp_path):
    outcome = outcome_of(shell_study(tmp_path, "setsid sleep 99 & sleep 0.1"))
    assert "sleep was still at work in the background" in outcome.reason
    assert not outcome.lacks and not processes_in(tmp_path)


def test_files_are_copied_and_no_shell_sees_the_command(tmp_path):
    (tmp_path / "models").mkdir()
    (tmp_path / "models" / "card").write_text("y = 2\n")
    (tmp_path / "go.sh").write_text('#!/bin/sh\ncat models/card; echo "R = $1"; echo "$2" >&2\n')
    (tmp_path / "go.sh").chmod(0o755)
    settings = 'command = ["./go.sh", "{{R}}", "$(date); *"]\nfiles = ["models"]'
    (tmp_path / "study.toml").write_text(ONE_FACTOR % "y" + settings)
    outcome, folder = try_nominal(StudyFile.load(tmp_path / "study.toml"))
    assert outcome.responses == {"y": 2, "R": 1000}
    assert (folder / "stderr.txt").read_text() == "$(date); *\n"


@pytest.mark.parametrize(
    ("body", "reason"),
    [
        ("return {'y': point['R'] / 3}", None),
        ("raise ValueError('no mesh')", "ValueError: no mesh"),
        ("import os; os.abort()", "signal 6"),
        ("import time; time.sleep(99)", "timeout"),
    ],
)
def test_a_python_function_has_its_own_process(tmp_path, body, reason):
    (tmp_path / "model.py").write_text(f"def simulate(point):\n    {body}\n")
    settings = f'python = "model.py:simulate"\ntimeout = {1 if reason == "timeout" else 60}'
    (tmp_path / "study.toml").write_text(ONE_FACTOR % "y" + settings)
    outcome = outcome_of(tmp_path / "study.toml")
    assert reason in outcome.reason if reason else outcome.responses == {"y": 1000 / 3}


@pytest.mark.parametrize(
    ("name", "deck", "expected"),
    [
        (LONG, f".tran 1n 5u\n.meas tran {LONG} WHEN v(out)=0.5", 6.93e-7),
        ("y", ".tran 1n 5u\n.meas tran t WHEN v(out)=2\n.meas tran y PARAM='t*2'", "not a number"),
        ("y", ".control\ntran 1n 5u\nmeas tran y MAX v(out)\n.endc", 0.9933),
        (
            "y",
            "V2 in 0 2\n.control\ntran 1n 5u\nmeas tran y MAX v(out)\nquit\n.endc",
            "the solver gave up",
        ),
    ],
    ids=["good measure", "never met", "no quit", "no convergence"],
)
def test_ngspice_is_judged_rightly_with_no_setting(tmp_path, name, deck, expected):
    settings = f'command = ["{program("ngspice")}", "-b", "rc.cir"]\ntemplates = ["rc.cir"]'
    (tmp_path / "rc.cir").write_text(f"{RC}{deck}\n.end\n")
    (tmp_path / "study.toml").write_text(ONE_FACTOR % name + settings)
    outcome = outcome_of(tmp_path / "study.toml")
    if isinstance(expected, str):
        assert expected in outcome.reason
    else:
        assert (outcome.reason, outcome.responses[name]) == (None, pytest.approx(expected, 1e-3))


@pytest.mark.parametrize(
    ("file", "old", "new", "words"),
    [
        ("sim.sh", "{{b}}", "{{bb}}", r"sim.sh, line 1: \{\{bb\}\} is no factor"),
        ("sim.sh", "{{b}}", "0", "b would never reach the simulator"),
        ("study.toml", '["sim.sh"]', '["sim.shh"]', "sim.shh cannot be read"),
        ("study.toml", '"sh", ', '"no-such-solver", ', "was not found. Install it"),
        ("study.toml", '"sh", "sim.sh"', '"sh sim.sh"', "There is no shell"),
    ],
)
def test_a_faulty_set_up_is_refused_before_any_run(tmp_path, file, old, new, words):
    path = shell_study(tmp_path, ADD)
    (tmp_path / file).write_text((tmp_path / file).read_text().replace(old, new))
    study = rf.Study.load(path)
    with pytest.raises(rf.InputError, match=words):
        study.run()
    assert not study.trials


@pytest.mark.parametrize("read", ["point[KEY]", "point.get(KEY, 0)", "dict(point)[KEY]"])
def test_a_python_model_gets_the_factor_that_it_asks_for(tmp_path, read):
    (tmp_path / "m.py").write_text(f"KEY = 'b'\ndef f(point):\n    return point['a'] + {read}")
    (path := tmp_path / "s.toml").write_text(
        "factors.a = { mean = 0, std = 1 }\nfactors.b = { mean = 0, std = 1 }\n"
        'specs.y.max = "3 + b"\nsimulator.python = "m.py:f"'
    )
    trials = rf.Study.load(path).run(budget=2).trials
    assert [t.responses["y"] for t in trials] == [t.point["a"] + t.point["b"] for t in trials]
    assert len(trials) == 2 and trials[1].point["b"]
