"""Studies on a real Slurm. `make queue` starts one, and runs these beside it."""

import json
import signal
import subprocess
from contextlib import contextmanager

import psutil
import pytest

import riskfield as rf
from tests.support import ADD, COMMAND, PLANE_RISK, riskfield, shell_study, until


def study(folder, script, options=""):
    cluster = f'[cluster]\nsystem = "slurm"\noptions = {{ interface = "lo"{options} }}'
    return shell_study(folder, script, f"timeout = 60\n{cluster}")


def jobs(state="all"):
    states = [] if state == "all" else ["--states", state]
    return subprocess.check_output(["squeue", "-h", "-o", "%i", *states], text=True).split()


def lines(path):
    return path.read_text().splitlines() if path.exists() else []


@contextmanager
def driver(path, workers):
    command = [*COMMAND, "run", str(path), "--json", "--workers", str(workers)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, **pipes) as process:
        try:
            yield process
        finally:
            process.terminate()


def test_a_cancelled_job_costs_no_run(tmp_path):
    begun, ended = tmp_path / "begun", tmp_path / "ended"
    script = f"echo $SLURM_JOB_ID >> {begun}; sleep 1; {ADD}; echo $a $b >> {ended}"
    with driver(path := study(tmp_path, script), 3) as process:
        until(lambda: len(lines(begun)) >= 5)
        open_ports = [c for c in psutil.net_connections() if c.status == psutil.CONN_LISTEN]
        ours = [c.laddr.ip for c in open_ports if "python" in psutil.Process(c.pid).name()]
        subprocess.run(["scancel", lines(begun)[-1]], check=True)
        output, progress = process.communicate(timeout=200)
    found, trials = json.loads(output), rf.Study.load(path).trials
    assert (found["stop_reason"], found["failed_runs"]) == ("converged", 0)
    assert found["risk"]["mean"] == pytest.approx(PLANE_RISK, rel=0.05)
    assert len(set(lines(ended))) == len({str(t.point) for t in trials}) == found["runs"]
    assert len(lines(begun)) > found["runs"] and len(set(lines(begun))) > 2
    assert "1 job waiting in the queue" in progress and "Traceback" not in progress
    assert len(ours) == 6 and all(ip.startswith("127.") for ip in ours)
    until(lambda: not jobs())


def test_a_refused_job_ends_the_command(tmp_path):
    done = riskfield("run", study(tmp_path, ADD, ', queue = "nowhere"'), status=2)
    assert "refused the job" in done.stderr and "nvalid partition" in done.stderr


def test_jobs_that_cannot_start_a_worker(tmp_path):
    done = riskfield("run", study(tmp_path, ADD, ', python = "/no/python"'), status=1)
    assert "keep ending" in done.stderr and "/no/python" in done.stderr


def test_a_lost_terminal_leaves_no_job(tmp_path):
    begun = tmp_path / "begun"
    with driver(path := study(tmp_path, f"echo >> {begun}; sleep 50"), 4) as process:
        until(lambda: len(lines(begun)) == 2)
        assert len(jobs("pending")) == 2
        process.send_signal(signal.SIGHUP)
        process.communicate(timeout=60)
    until(lambda: not jobs(), 15)
    assert {trial.status for trial in rf.Study.load(path).trials} == {"pending"}
