"""A bad weekend: kills, a second driver, and a simulator that misbehaves."""

import json
import signal
import subprocess
import time

import numpy as np
import pytest

import riskfield as rf
from tests.support import ADD, COMMAND, PLANE_RISK, processes_in, riskfield, shell_study, until

pytestmark = pytest.mark.walkthrough


def driver(path, *flags):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([*COMMAND, "run", str(path), "--json", *flags], **pipes)


def lines(path):
    return path.read_text().splitlines() if path.exists() else []


def done_runs(path):
    return [trial for trial in rf.Study.load(path).trials if trial.status == "done"]


def test_kills_lose_no_run_and_repeat_none(tmp_path):
    calls, rng = tmp_path / "calls", np.random.default_rng(0)
    path, kept = shell_study(tmp_path, f"echo $a $b >> {calls}; sleep 0.2; {ADD}"), []
    for started in (2, 7, 11):
        with driver(path, "--workers", "2") as process:
            until(lambda started=started: len(lines(calls)) >= started)
            time.sleep(rng.uniform(0, 0.3))
            process.kill()
        assert all(trial in done_runs(path) for trial in kept)
        kept = done_runs(path)
    found = json.loads(riskfield("run", path, "--json").stdout)
    assert found["stop_reason"] == "converged"
    assert found["risk"]["mean"] == pytest.approx(PLANE_RISK, rel=0.05)
    assert len(lines(calls)) == len(set(lines(calls))) == found["runs"]


def test_a_running_study_can_be_read_but_not_driven_and_ctrl_c_answers(tmp_path):
    calls = tmp_path / "calls"
    script = f"echo >> {calls}; test $(wc -l < {calls}) -gt 8 && sleep 99; {ADD}"
    with driver(path := shell_study(tmp_path, script)) as process:
        try:
            until(lambda: len(lines(calls)) == 9)
            with pytest.raises(rf.InputError, match="already running"):
                rf.Study.load(path).run()
            assert rf.Study.load(path).result().n_runs == 8
            assert riskfield("export", path).stdout.count(",pending,") == 1
        finally:
            process.send_signal(signal.SIGINT)
        output, progress = process.communicate(timeout=60)
    assert [json.loads(output)[key] for key in ("stop_reason", "runs")] == ["interrupted", 8]
    assert "8 done, 0 failed, 1 pending" in progress
    assert not processes_in(tmp_path)


def test_a_simulator_that_crashes_hangs_and_babbles(tmp_path):
    script = f"""
        case $PWD in
            *3/work) kill -SEGV $$ ;;
            *06/work) sleep 99 & sleep 99 ;;
            *8/work) head -c 999 /dev/urandom; echo; echo 'y = ***'; exit ;;
        esac; {ADD}"""
    study = rf.Study.load(shell_study(tmp_path, script, "timeout = 2"))
    result = study.run(workers=2)
    assert result.stop_reason == "converged"
    assert result.risk.mean() == pytest.approx(PLANE_RISK, rel=0.05)
    kept = {int(folder.name) for folder in (tmp_path / "study.riskfield" / "runs").iterdir()}
    assert kept == {trial.id for trial in study.trials if trial.status == "failed"} != set()
    assert not processes_in(tmp_path)
