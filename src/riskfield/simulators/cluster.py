"""Runs on a Dask cluster: one that exists, or one that is asked of a queue system.

Each run is published on the scheduler under its token. It then outlives a killed driver, and the
next driver takes it up instead of making it again.
"""

import logging
import math
import tempfile
import time
from collections import Counter
from collections.abc import Mapping
from concurrent.futures import Future, wait
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from threading import Thread
from typing import Any

import psutil

from riskfield.core.errors import Fault, InputError
from riskfield.core.files import last_bytes
from riskfield.core.system import on_ending
from riskfield.problem.studyfile.run_schema import ClusterEntry
from riskfield.simulators.cheap import CheapProgram
from riskfield.simulators.job import ARRAYS, JOB, Job
from riskfield.simulators.launch import Launcher
from riskfield.simulators.outcome import Outcome
from riskfield.simulators.pools import MOST_WORKERS, Pending, settled
from riskfield.simulators.processes import GRACE
from riskfield.simulators.program import Program
from riskfield.simulators.queue import Queue, credentials, library
from riskfield.simulators.templates import NoValue
from riskfield.simulators.walltime import last_start

_CONNECT_SECONDS = 10
_WORKER_SECONDS = 30  # for workers of a cluster that should already have them
_QUEUE_SECONDS = 86_400  # a job may well wait a day in a queue
_ASK_EVERY = 1.0  # seconds between a task's questions to the scheduler
_MOST_RETURNED = 2**20  # bytes of each file of a failed run that come back from a worker
_MOST_FILES = 50
_MOST_LOSSES = 4  # of the job that was making one run

Files = dict[str, bytes]
_log = logging.getLogger(__name__)


def _task(job: Job, shared: str, last_start: float) -> tuple[Outcome | None, Files]:
    """Make one run on a Dask worker. Returns its outcome, and any files to send back.

    The run is made in the folder `shared` if the worker sees it. Otherwise it is made in a
    temporary one, whose files are sent back if the run fails. A worker that is over `last_start`
    seconds old retires, and leaves the run to another.
    """
    dask = library("distributed")
    if time.time() - psutil.Process().create_time() > last_start:
        worker = dask.get_worker()  # its job is too near its end, so it makes way for a new one
        worker.loop.add_callback(worker.close_gracefully)
        time.sleep(_ASK_EVERY)
        raise dask.Reschedule
    stop = dask.Event(job.token)
    asked = time.monotonic()

    def cancelled() -> bool:
        nonlocal asked
        if time.monotonic() - asked < _ASK_EVERY:
            return False
        asked = time.monotonic()
        with suppress(OSError):
            return bool(stop.is_set())
        return False

    with closing(Launcher()) as launcher:
        if (Path(shared) / job.token).exists():
            return launcher.execute(job, Path(shared), cancelled), {}
        with tempfile.TemporaryDirectory(prefix="riskfield-", ignore_cleanup_errors=True) as name:
            outcome = launcher.execute(job, Path(name), cancelled)
            return outcome, _evidence(Path(name)) if outcome and outcome.reason else {}


def _credentials(entry: ClusterEntry, folder: Path) -> Any:
    """The TLS settings for the user's scheduler, or None to leave them to Dask's configuration."""
    if not (entry.ca_file or entry.cert_file or entry.key_file):
        return None
    names = {
        "ca_file": entry.ca_file,
        "cert_file": entry.cert_file,
        "key_file": entry.key_file or entry.cert_file,
    }
    paths = {key: folder / Path(name or "").expanduser() for key, name in names.items()}
    for key, path in paths.items():
        if not path.is_file():
            raise InputError(f"cluster.{key}: name a PEM file that exists, or remove all three.")
    return credentials(paths["ca_file"], paths["cert_file"], paths["key_file"])


def _evidence(folder: Path) -> Files:
    """The last bytes of the files in a failed run's folder, by name, for a worker to send back."""
    paths = [p for p in sorted(folder.rglob("*")) if p.is_file() and p.name not in (JOB, ARRAYS)]
    return {
        path.relative_to(folder).as_posix(): last_bytes(path, _MOST_RETURNED)
        for path in paths[:_MOST_FILES]
    }


class ClusterPool:
    """Makes a study's runs on Dask workers, which need the simulator and riskfield installed."""

    def __init__(
        self,
        program: Program,
        scheduler: str | None,
        entry: ClusterEntry,
        workers: int | None,
        home: Path,
        cheap: CheapProgram | None = None,
    ) -> None:
        dask = library("distributed")
        logging.getLogger("distributed").setLevel(logging.CRITICAL)
        self._program = program
        self._cheap = cheap
        self._workers = workers or MOST_WORKERS
        self._patience = entry.wait or (_WORKER_SECONDS if scheduler else _QUEUE_SECONDS)
        self._address = scheduler or f"the {entry.system} queue"
        self._running: dict[str, tuple[Any, Pending]] = {}  # Dask's future and ours, by token
        self._idle_since: float | None = None
        self._queue: Queue | None = None
        self._losses = Counter[str]()
        tries = program.entry.retries + 1
        self._need = tries * (program.entry.timeout + GRACE) if program.entry.timeout else 0.0
        with ExitStack() as stack:
            if not scheduler:
                stack.enter_context(on_ending())
                self._queue = Queue(entry, workers or 1, self._need, home)
                stack.callback(self._queue.close)
                self._queue.check_installed()
            try:
                self._client = dask.Client(
                    self._queue.cluster if self._queue else scheduler,
                    timeout=_CONNECT_SECONDS,
                    set_as_default=False,
                    security=_credentials(entry, program.folder) if scheduler else None,
                )
            except InputError:
                raise
            except (OSError, ValueError, TypeError, RuntimeError) as error:
                raise InputError(
                    f"The scheduler at {scheduler} cannot be reached ({error}). Start it with "
                    "`dask scheduler`, and give the address that it prints. One with TLS needs "
                    "ca_file, cert_file and key_file under [cluster]."
                ) from None
            stack.callback(self._client.close)
            self._opened = stack.pop_all()

    @property
    def waiting(self) -> int:
        return self._queue.waiting if self._queue else 0

    def capacity(self) -> int:
        try:
            threads = sum(self._client.nthreads().values())
        except Exception as error:
            raise self._lost(error) from None
        if queue := self._queue:
            queue.tend([worker.name for worker in [*queue.cluster.scheduler.workers.values()]])
        if threads:
            self._idle_since = None
        elif self._idle_since is None:
            self._idle_since = time.monotonic()
            if not queue:
                _log.warning(
                    "%s has no workers. Waiting up to %g s for one.", self._address, self._patience
                )
        elif time.monotonic() - self._idle_since > self._patience:
            mend = "Start some with `dask worker ADDRESS`, or wait"
            if queue:
                mend = f"The queue said: {queue.excuse}. Wait" if queue.excuse else "Wait"
            raise Fault(
                f"{self._address} still has no workers. {mend} longer with [cluster] wait. No "
                "stored run is lost."
            )
        return min(threads, self._workers)

    def _lost(self, error: BaseException) -> Fault | InputError:
        """The error to show the user in place of `error`, which the Dask cluster raised."""
        if isinstance(error, Fault | InputError):
            return error
        return Fault(
            f"The cluster at {self._address} failed ({type(error).__name__}: {error}). Check that "
            "it is up and that its scheduler and workers have riskfield, and run again. No stored "
            "run is lost."
        )

    def _stop_signal(self, token: str) -> Any:
        return library("distributed").Event(token, client=self._client)

    def submit(
        self, point: Mapping[str, float], token: str, folder: Path | None, *, cheap: bool = False
    ) -> Pending:
        assert folder is not None
        maker = self._cheap if cheap and self._cheap else self._program
        if outcome := Outcome.load(folder, token):
            return settled(outcome)
        folder.mkdir(parents=True, exist_ok=True)
        (folder / token).touch()  # a worker that sees this shares our disk
        try:
            self._stop_signal(token).clear()
            if (future := self._client.get_dataset(token, default=None)) is None:
                job = replace(maker.job(point, token), queued=bool(self._queue))
                last = last_start(self._queue.walltime, self._need) if self._queue else math.inf
                future = self._client.submit(_task, job, str(folder.absolute()), last, pure=False)
                self._client.publish_dataset(future, name=token)
        except NoValue as error:
            return settled(Outcome(reason=str(error)))
        except Exception as error:
            raise self._lost(error) from None
        pending: Pending = Future()
        self._running[token] = future, pending
        # Dask has one thread for all callbacks, and a call to a closing client may never return.
        finishing = Thread(target=self._finish, args=(token, folder), daemon=True)
        future.add_done_callback(lambda _: finishing.start())
        return pending

    def _finish(self, token: str, folder: Path) -> None:
        future, pending = self._running[token]
        try:
            outcome = self._brought_home(future, token, folder)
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
            wait([pending for _, pending in running.values()], GRACE + 3 * _ASK_EVERY)
        with suppress(Exception):
            self._opened.close()

    def _brought_home(self, future: Any, token: str, folder: Path) -> Outcome | None:
        """The outcome of a run on a Dask worker, after saving it and its files in `folder`.

        `future` is Dask's future for the run, and `token` the run's identifier. None means that the
        run was cancelled, or that its worker was ended first.
        """
        try:
            outcome, files = future.result()
        except library("distributed").KilledWorker:
            if not self._queue:
                return Outcome(reason="every Dask worker that tried this run died")
            outcome = None
            files = {}
            self._losses[token] = _MOST_LOSSES
        self._losses[token] += outcome is None
        if self._queue and self._losses[token] > _MOST_LOSSES:
            raise Fault(
                f"{folder}: job after job has ended while making this run. Give a longer walltime "
                "or more memory under [cluster], and run again. No stored run is lost."
            )
        if outcome and not self._program.entry.timeout:
            self._need = max(self._need, outcome.seconds)
        with suppress(OSError):  # the store may still have room for the outcome
            if outcome:
                outcome.save(folder, token)
            for name, data in files.items():
                if (path := folder / name).resolve().is_relative_to(folder.resolve()):
                    path.parent.mkdir(parents=True, exist_ok=True)
                    path.write_bytes(data)
        return outcome
