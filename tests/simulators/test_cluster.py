import json
import socket
import subprocess
import sys
from contextlib import ExitStack, contextmanager

import pytest

import riskfield as rf
from riskfield.problem.schema import ClusterEntry
from riskfield.problem.studyfile import StudyFile
from riskfield.simulators.cluster import ClusterPool, queue_cluster
from riskfield.simulators.program import Program
from tests.support import ADD, COMMAND, PLANE_RISK, shell_study, until

DASK = [sys.executable, "-m", "dask"]


@contextmanager
def running(*command, **options):
    with subprocess.Popen([*map(str, command)], stderr=subprocess.DEVNULL, **options) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.fixture
def scheduler(tmp_path):
    file = tmp_path / "scheduler.json"
    flags = "--host 127.0.0.1 --port 0 --no-dashboard --dashboard-address 127.0.0.1:0".split()
    with running(*DASK, "scheduler", *flags, "--scheduler-file", file):
        until(lambda: file.exists() and file.read_text().endswith("}"))
        yield json.loads(file.read_text())["address"]


def worker(address):
    flags = "--host 127.0.0.1 --nthreads 1 --no-nanny --dashboard-address 127.0.0.1:0".split()
    return running(*DASK, "worker", address, *flags, "--no-dashboard")


def test_a_killed_worker_costs_no_run(tmp_path, scheduler):
    calls = tmp_path / "calls"
    path = shell_study(tmp_path, f"echo $a $b >> {calls}; sleep 0.3; {ADD}")
    with ExitStack() as stack:
        workers = [stack.enter_context(worker(scheduler)) for _ in range(2)]
        command = *COMMAND, "run", path, "--scheduler", scheduler, "--json"
        driver = stack.enter_context(running(*command, stdout=subprocess.PIPE))
        until(lambda: calls.exists() and len(calls.read_text().splitlines()) >= 6)
        workers[0].kill()
        found = json.loads(driver.communicate(timeout=120)[0])
    assert (found["stop_reason"], found["failed_runs"]) == ("converged", 0)
    assert found["risk"]["mean"] == pytest.approx(PLANE_RISK, rel=0.05)
    assert len(calls.read_text().splitlines()) == found["runs"]


def test_a_scheduler_with_no_workers_is_no_silent_wait(tmp_path, scheduler, caplog):
    study = rf.Study.load(shell_study(tmp_path, ADD, "[cluster]\nwait = 0.5"))
    with pytest.raises(OSError, match="still has no workers"):
        study.run(scheduler=scheduler)
    assert "Waiting up to 0.5 s" in caplog.text


def test_an_unreachable_scheduler(tmp_path, monkeypatch):
    monkeypatch.setattr("riskfield.simulators.cluster._CONNECT_SECONDS", 0.5)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(rf.InputError, match="cannot be reached"):
            rf.Study.load(shell_study(tmp_path, ADD)).run(
                scheduler=f"127.0.0.1:{deaf.getsockname()[1]}"
            )


def test_a_run_on_a_disk_of_its_own_outlives_its_driver(tmp_path, scheduler):
    calls, folder, point = tmp_path / "calls", tmp_path / "run", {"a": 1.5, "b": 2.0}
    path = shell_study(tmp_path, f"pwd >> {calls}; echo $a > mesh.log; exit 3")
    program = Program.of(StudyFile.load(path))
    gone, later = (ClusterPool(program, scheduler, ClusterEntry(), 1) for _ in range(2))
    gone.submit(point, "token", folder)
    (folder / "token").unlink()  # so the worker takes the disk for another one
    gone._client.close()
    with worker(scheduler):
        until(calls.exists)
        outcome = later.submit(point, "token", folder).result(60)
        assert not later._client.list_datasets()
        later.close()
    (place,) = calls.read_text().splitlines()
    assert not place.startswith(str(tmp_path))
    assert "status 3" in outcome.reason
    assert (folder / "work" / "mesh.log").read_text() == "1.5\n"


def test_a_closing_client_leaves_its_runs_to_the_next_driver(tmp_path, scheduler):
    program = Program.of(StudyFile.load(shell_study(tmp_path, ADD)))
    point, tokens = {"a": 1.5, "b": 2.0}, [f"token-{number}" for number in range(10)]
    for token in tokens:
        pool = ClusterPool(program, scheduler, ClusterEntry(), 1)
        pool.submit(point, token, tmp_path / token)
        pool._client.close()
    later = ClusterPool(program, scheduler, ClusterEntry(), 1)
    assert sorted(later._client.list_datasets()) == tokens
    with worker(scheduler):
        outcomes = [later.submit(point, token, tmp_path / token).result(60) for token in tokens]
        later.close()
    assert [outcome.responses for outcome in outcomes] == [{"y": 3.5}] * 10


@pytest.mark.parametrize(
    ("system", "line"),
    [("slurm", "#SBATCH -p"), ("pbs", "#PBS -q"), ("lsf", "#BSUB -q"), ("sge", "#$ -q")],
)
def test_the_job_script_of_each_queue_system(system, line):
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    options = {"queue": "long", "cores": 4, "scheduler_options": loopback}
    options |= {"use_stdin": True} if system == "lsf" else {}
    with queue_cluster(ClusterEntry(system=system, options=options)) as cluster:
        script = cluster.job_script()
    assert f"{line} long" in script
    assert script.rpartition("--nthreads ")[2].startswith("1")
