"""Runs on a Dask cluster: one that exists, or one that is asked of a queue system.

Each run is published on the scheduler under its token. It then outlives a killed driver, and the
next driver takes it up instead of making it again.
"""

import logging
import shutil
import tempfile
import time
from collections.abc import Mapping
from concurrent.futures import Future, wait
from contextlib import suppress
from functools import partial
from pathlib import Path
from threading import Thread
from typing import Any

from riskfield.errors import Fault, InputError
from riskfield.problem.schema import ClusterEntry
from riskfield.simulators.job import JOB, Job
from riskfield.simulators.launch import execute
from riskfield.simulators.outcome import Outcome
from riskfield.simulators.pools import MOST_WORKERS, Pending
from riskfield.simulators.program import Program

_CONNECT_SECONDS = 10
_WORKER_SECONDS = 30  # for workers of a cluster that should already have them
_QUEUE_SECONDS = 86_400  # a job may well wait a day in a queue
_ASK_EVERY = 1.0  # seconds between a task's questions to the scheduler
_MOST_RETURNED = 2**20  # bytes of each file of a failed run that come back from a worker
_MOST_FILES = 50
_QUEUES = {"slurm": "SLURMCluster", "pbs": "PBSCluster", "lsf": "LSFCluster", "sge": "SGECluster"}

Files = dict[str, bytes]
_log = logging.getLogger(__name__)


def _library(name: str) -> Any:
    try:
        return __import__(name)
    except ImportError:
        raise InputError(
            f"Running on a cluster needs {name}. Install riskfield with its `cluster` extra."
        ) from None


def queue_cluster(entry: ClusterEntry) -> Any:
    """A dask-jobqueue cluster with no job submitted yet. Each job makes one run at a time."""
    make = getattr(_library("dask_jobqueue"), _QUEUES[entry.system or ""])
    options = {"cores": 1, "memory": "2GB", "processes": 1, **entry.options}
    options["worker_extra_args"] = [*options.get("worker_extra_args", []), "--nthreads", "1"]
    options["scheduler_options"] = {"dashboard": False, **options.get("scheduler_options", {})}
    try:
        return make(**options)
    except (TypeError, ValueError) as error:
        raise InputError(f"cluster.options: dask-jobqueue refused them: {error}") from None


def _task(job: Job, shared: str) -> tuple[Outcome | None, Files]:
    """One run on a worker: in the study's folder if the worker sees it, else in its own."""
    stop, asked = _library("distributed").Event(job.token), time.monotonic()

    def cancelled() -> bool:
        nonlocal asked
        if time.monotonic() - asked < _ASK_EVERY:
            return False
        asked = time.monotonic()
        with suppress(OSError):
            return bool(stop.is_set())
        return False

    if (Path(shared) / job.token).exists():
        return execute(job, Path(shared), cancelled), {}
    with tempfile.TemporaryDirectory(prefix="riskfield-", ignore_cleanup_errors=True) as name:
        outcome = execute(job, Path(name), cancelled)
        return outcome, _evidence(Path(name)) if outcome and outcome.reason else {}


def _evidence(folder: Path) -> Files:
    files = {}
    paths = (path for path in sorted(folder.rglob("*")) if path.is_file() and path.name != JOB)
    for path in list(paths)[:_MOST_FILES]:
        with path.open("rb") as stream:
            stream.seek(max(0, path.stat().st_size - _MOST_RETURNED))
            files[path.relative_to(folder).as_posix()] = stream.read()
    return files


class ClusterPool:
    """An external program on Dask workers, which need riskfield and the simulator installed."""

    def __init__(
        self,
        program: Program,
        scheduler: str | None,
        entry: ClusterEntry,
        workers: int | None,
    ) -> None:
        dask = _library("distributed")
        logging.getLogger("distributed").setLevel(logging.CRITICAL)
        self._program, self._workers = program, workers or MOST_WORKERS
        self._queue = None if scheduler else queue_cluster(entry)
        self._patience = entry.wait or (_WORKER_SECONDS if scheduler else _QUEUE_SECONDS)
        self._address = scheduler or f"the {entry.system} queue"
        try:
            self._client = dask.Client(
                scheduler or self._queue, timeout=_CONNECT_SECONDS, set_as_default=False
            )
        except (OSError, ValueError) as error:
            raise InputError(
                f"The scheduler at {scheduler} cannot be reached ({error}). Start it with `dask "
                "scheduler`, and give the address that it prints."
            ) from None
        if self._queue is not None:
            if not shutil.which(submit := self._queue.job_cls.submit_command):
                self._client.close()
                self._queue.close()
                raise InputError(f"cluster.system: {submit} was not found. Run on a login node.")
            # Adapting between equal bounds replaces the jobs that reach their time limit.
            self._queue.adapt(minimum_jobs=workers or 1, maximum_jobs=workers or 1)
        self._running: dict[str, tuple[Any, Pending]] = {}  # Dask's future and ours, by token
        self._idle_since: float | None = None

    def capacity(self) -> int:
        try:
            threads = sum(self._client.nthreads().values())
        except Exception as error:
            raise self._lost(error) from None
        if threads:
            self._idle_since = None
        elif self._idle_since is None:
            self._idle_since = time.monotonic()
            _log.warning(
                "%s has no workers. Waiting up to %g s for one.", self._address, self._patience
            )
        elif time.monotonic() - self._idle_since > self._patience:
            raise Fault(
                f"{self._address} still has no workers. Start some with `dask worker ADDRESS`, or "
                "wait longer with [cluster] wait. No stored run is lost."
            )
        return min(threads, self._workers)

    def _lost(self, error: BaseException) -> Fault:
        if isinstance(error, Fault):
            return error
        return Fault(
            f"The cluster at {self._address} failed ({type(error).__name__}: {error}). Check that "
            "it is up and that its workers have riskfield, and run again. No stored run is lost."
        )

    def _stop_signal(self, token: str) -> Any:
        return _library("distributed").Event(token, client=self._client)

    def submit(self, point: Mapping[str, float], token: str, folder: Path | None) -> Pending:
        assert folder is not None
        pending: Pending = Future()
        if outcome := Outcome.load(folder, token):
            pending.set_result(outcome)
            return pending
        folder.mkdir(parents=True, exist_ok=True)
        (folder / token).touch()  # a worker that sees this shares our disk
        try:
            self._stop_signal(token).clear()
            if (future := self._client.get_dataset(token, default=None)) is None:
                job = self._program.job(point, token)
                future = self._client.submit(_task, job, str(folder.absolute()), pure=False)
                self._client.publish_dataset(future, name=token)
        except Exception as error:
            raise self._lost(error) from None
        self._running[token] = future, pending
        # Dask has one thread for all callbacks, and a call to a closing client may never return.
        finishing = Thread(target=self._finish, args=(token, folder), daemon=True)
        future.add_done_callback(lambda _: finishing.start())
        return pending

    def _finish(self, token: str, folder: Path) -> None:
        future, pending = self._running[token]
        try:
            outcome = _brought_home(future, token, folder)
        except BaseException as error:
            settle = partial(pending.set_exception, self._lost(error))
        else:
            settle = partial(pending.set_result, outcome)
        with suppress(Exception):  # the cluster may be what failed
            if self._client.status == "running":  # else the run is left for the next driver
                self._client.unpublish_dataset(token)
        del self._running[token]
        settle()

    def close(self) -> None:
        with suppress(Exception):
            running = dict(self._running)
            for token in running:
                self._stop_signal(token).set()
            wait([pending for _, pending in running.values()], 5 * _ASK_EVERY)
        for part in (self._client, self._queue):
            with suppress(Exception):
                part.close()  # type: ignore[union-attr]


def _brought_home(future: Any, token: str, folder: Path) -> Outcome | None:
    """A task's outcome, once it and the files that came with it are in the run's folder."""
    try:
        outcome, files = future.result()
    except _library("distributed").KilledWorker:
        return Outcome(reason="every worker that tried it died")
    with suppress(OSError):  # the store may still have room for the outcome
        if outcome:
            outcome.save(folder, token)
        for name, data in files.items():
            if (path := folder / name).resolve().is_relative_to(folder.resolve()):
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(data)
    return outcome
