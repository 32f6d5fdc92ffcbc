import json
import re
import shlex
import socket
import subprocess
import sys
from contextlib import ExitStack, closing, contextmanager

import psutil
import pytest
from distributed import Client, LocalCluster, Security

import riskfield as rf
from riskfield.problem.loading import StudyFile
from riskfield.problem.studyfile.run_schema import ClusterEntry
from riskfield.simulators.cluster import ClusterPool
from riskfield.simulators.outcome import Outcome
from riskfield.simulators.program import Program
from riskfield.simulators.queue import Queue
from riskfield.simulators.walltime import seconds_of
from tests.support import ADD, COMMAND, PLANE_RISK, shell_study, until, with_cheap_script

pytestmark = pytest.mark.walkthrough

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


def test_a_cheap_model_runs_on_the_workers_too(tmp_path, scheduler):
    with worker(scheduler):
        result = rf.Study.load(with_cheap_script(tmp_path)).run(scheduler=scheduler)
    assert result.risk.mean() == pytest.approx(PLANE_RISK, rel=0.1)
    assert result.cheap.risk.high < PLANE_RISK / 10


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
    gone, later = (ClusterPool(program, scheduler, ClusterEntry(), 1, tmp_path) for _ in range(2))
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
        pool = ClusterPool(program, scheduler, ClusterEntry(), 1, tmp_path)
        pool.submit(point, token, tmp_path / token)
        pool._client.close()
    later = ClusterPool(program, scheduler, ClusterEntry(), 1, tmp_path)
    assert sorted(later._client.list_datasets()) == tokens
    with worker(scheduler):
        outcomes = [later.submit(point, token, tmp_path / token).result(60) for token in tokens]
        later.close()
    assert [outcome.responses for outcome in outcomes] == [{"y": 3.5}] * 10


@pytest.mark.parametrize(
    ("system", "line"),
    [("slurm", "#SBATCH -p"), ("pbs", "#PBS -q"), ("lsf", "#BSUB -q"), ("sge", "#$ -q")],
)
def test_the_job_script_of_each_queue_system(tmp_path, system, line):
    options = {"queue": "long", "cores": 4} | ({"use_stdin": True} if system == "lsf" else {})
    with queue(tmp_path, system, options, need=3 * 3600) as opened:
        script = opened.cluster.job_script()
    assert f"{line} long" in script
    assert script.rpartition("--nthreads ")[2].startswith("1")
    assert "06:10" in script


def queue(home, system="slurm", options=(), need=None, **more):
    options = {"scheduler_options": {"host": "127.0.0.1"}, **dict(options)}
    return closing(Queue(ClusterEntry(system=system, options=options, **more), 1, need, home))


@pytest.mark.parametrize(
    ("text", "system", "seconds"),
    [
        ("90", "slurm", 5400),
        ("1:30", "slurm", 90),
        ("2-12", "slurm", 216_000),
        ("1:30", "lsf", 5400),
        ("90", "pbs", 90),
        ("01:00:05", "sge", 3605),
    ],
)
def test_a_walltime_as_each_system_reads_it(text, system, seconds):
    assert seconds_of(text, system) == seconds


def test_a_walltime_that_no_run_fits_in(tmp_path):
    with pytest.raises(rf.InputError, match="cannot hold a run of up to 3600 s"):
        queue(tmp_path, options={"walltime": "01:00:00"}, need=3600)


def listening():
    own = psutil.Process().net_connections()
    return {(c.laddr.ip, c.laddr.port) for c in own if c.status == psutil.CONN_LISTEN}


def test_our_scheduler_is_closed_to_others(tmp_path):
    before = listening()
    with queue(tmp_path) as opened:
        address = opened.cluster.scheduler_address
        assert address.startswith("tls://")
        assert {ip for ip, _ in listening() - before} == {"127.0.0.1"}
        assert len(listening() - before) == 2  # and so the HTTP port is on loopback too
        (keys,) = (tmp_path / "queue").glob("keys-*")
        assert {path.stat().st_mode & 0o077 for path in (keys, *keys.iterdir())} == {0}
        for place, security in ((address, Security.temporary()), (f"tcp{address[3:]}", None)):
            with pytest.raises((OSError, RuntimeError)):
                Client(place, security=security, timeout=1, set_as_default=False)
        with Client(opened.cluster, set_as_default=False) as client:
            assert client.nthreads() == {}
    assert not keys.exists()
    with queue(tmp_path, secure=False) as opened:
        assert opened.cluster.scheduler_address.startswith("tcp://")


def test_credentials_for_a_scheduler_of_ones_own(tmp_path):
    security = Security.temporary()
    (tmp_path / "cert.pem").write_text(security.tls_client_cert)
    (tmp_path / "key.pem").write_text(security.tls_client_key)
    keys = (
        '[cluster]\nca_file = "cert.pem"\ncert_file = "cert.pem"\nkey_file = "key.pem"\nwait = 0.1'
    )
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tls://"}
    with LocalCluster(n_workers=0, security=security, **loopback) as cluster:
        with pytest.raises(OSError, match="no workers"):
            rf.Study.load(shell_study(tmp_path, ADD, keys)).run(scheduler=cluster.scheduler_address)
        with pytest.raises(rf.InputError, match="One with TLS needs ca_file"):
            rf.Study.load(shell_study(tmp_path, ADD)).run(scheduler=cluster.scheduler_address)


def submitted(home, monkeypatch, system, command, options=()):
    """The queue after one try, where this shell script stands in for its submit command."""
    (home / "bin").mkdir(parents=True)
    for name in ("bsub", "qsub"):
        (home / "bin" / name).write_text(f"#!/bin/sh\n{command}\n")
        (home / "bin" / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(home / "bin"), prepend=":")
    lsf = {"use_stdin": True} if system == "lsf" else {}
    with queue(home, system, {**lsf, **dict(options)}) as opened:
        opened.tend([])
        return opened


@pytest.mark.parametrize("system", ["slurm", "pbs", "lsf", "sge"])
def test_a_job_script_holds_paths_with_spaces(tmp_path, system):
    home = tmp_path / "my study"
    with queue(home, system, {"use_stdin": True} if system == "lsf" else {}) as opened:
        lines = [shlex.split(line) for line in opened.cluster.job_script().splitlines()]
    words = [word for line in lines for word in line if "my" in word and str(tmp_path) in word]
    assert len(words) >= 5
    assert all(word.startswith(f"{home}/queue") for word in words)


def test_a_refusal_by_lsf_is_shown(tmp_path, monkeypatch):
    refusal = "grep -q BSUB && echo 'long: No such queue. Job not submitted.' >&2; exit 255"
    with pytest.raises(rf.InputError, match="refused the job: long: No such queue"):
        submitted(tmp_path, monkeypatch, "lsf", refusal)


@pytest.mark.parametrize(
    ("system", "words"),
    [
        ("sge", "job rejected: only 50 jobs are allowed per user (current job count: 50)"),
        ("pbs", "qsub: would exceed queue generic per-user limit"),
        ("lsf", "User <me>: Pending job threshold reached."),
    ],
)
def test_a_passing_limit_is_tried_again(tmp_path, monkeypatch, system, words):
    assert submitted(tmp_path, monkeypatch, system, f"echo '{words}' >&2; exit 1").excuse == words


@pytest.mark.parametrize(
    ("options", "lines"),
    [
        ({"cores": 4, "memory": "8GiB"}, ["-pe smp 4", "-l mem_free=2048M"]),
        ({"cores": 4, "job_extra_directives": ["-pe mine 4"]}, ["-pe mine 4"]),
        ({"memory": "8GiB", "resource_spec": "h_vmem=8G"}, ["-l h_vmem=8G"]),
    ],
)
def test_grid_engine_is_asked_for_cores_and_memory(tmp_path, options, lines):
    with queue(tmp_path, "sge", options) as opened:
        assert re.findall(r"#\$ (-pe .*|-l .*mem.*)", opened.cluster.job_script()) == lines


def test_arrays_come_home_from_a_disk_of_its_own(tmp_path, scheduler):
    path = shell_study(tmp_path, "(echo y; seq 5000) > h.csv", 'responses.y.file = "h.csv"')
    program, folder = Program.of(StudyFile.load(path)), tmp_path / "run"
    with closing(ClusterPool(program, scheduler, ClusterEntry(), 1, tmp_path)) as pool:
        future = pool.submit({"a": 1.5, "b": 2.0}, "token", folder)
        (folder / "token").unlink()  # so the worker takes the disk for another one
        with worker(scheduler):
            assert future.result(60).arrays["y"].values.sum() == 5000 * 5001 / 2
    assert len(Outcome.load(folder, "token").arrays["y"]) == 5000
