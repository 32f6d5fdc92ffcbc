"""Jobs in a queue system, each of which is a Dask worker.

dask-jobqueue writes the job scripts and starts the scheduler. The jobs are submitted from here,
since its scaling loses a refusal inside an event loop.
"""

import asyncio
import itertools
import logging
import math
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Collection, Mapping
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

from riskfield.core.errors import Fault, InputError, counted
from riskfield.problem.studyfile.run_schema import ClusterEntry
from riskfield.simulators import walltime
from riskfield.simulators.logs import last_line

# Each system's class in dask-jobqueue, and a command that lists the user's unfinished jobs.
_SYSTEMS = {
    "slurm": ("SLURMCluster", "squeue --noheader --me --format=%i"),
    "pbs": ("PBSCluster", "qstat"),
    "lsf": ("LSFCluster", "bjobs"),
    "sge": ("SGECluster", "qstat"),
}
_PASSING = re.compile(
    r"timed? ?out|temporar|try again|unable to contact|cannot connect|connection re|not responding"
    r"|max\w*submit|maximum number of jobs|job limit|threshold reached"
    r"|jobs are allowed per user|would exceed.*limit of jobs|would exceed.*per-user limit",
    re.IGNORECASE,
)
_LOOPBACK = "127.0.0.1:0"
_LIST_EVERY = 10.0  # seconds: a queue's controller is everyone's
_FIRST_PAUSE, _LONGEST_PAUSE = 2.0, 120.0  # seconds before a submission is tried again
_MOST_STILLBORN = 3  # rounds of jobs in a row that end before their workers are seen
_log = logging.getLogger(__name__)


def library(name: str) -> Any:
    """The optional module of this name, or an error that says how to install it."""
    try:
        return import_module(name)
    except ImportError:
        raise InputError(
            f"Running on a cluster needs {name}. Install riskfield with its `cluster` extra."
        ) from None


def credentials(authority: Path, certificate: Path, key: Path) -> Any:
    """Dask's settings for TLS, with one certificate in every role."""
    files = {"tls_ca_file": str(authority)}
    for role in ("client", "scheduler", "worker"):
        files |= {f"tls_{role}_cert": str(certificate), f"tls_{role}_key": str(key)}
    return library("distributed").Security(require_encryption=True, **files)


def _temporary_credentials(folder: Path) -> Any:
    """New TLS settings, with their keys in files in this folder that only the user can read."""
    library("cryptography")
    made = library("distributed").Security.temporary()
    for name, text in (("cert.pem", made.tls_ca_file), ("key.pem", made.tls_worker_key)):
        (folder / name).touch(0o600)
        (folder / name).write_text(text)
    return credentials(folder / "cert.pem", folder / "cert.pem", folder / "key.pem")


def _mended(plain: Any) -> Any:
    """A subclass of `plain`, a job class of dask-jobqueue, that mends two of its faults.

    It quotes the paths in a job's script, and keeps the message with which LSF refuses a job.
    """

    class Mended(plain):  # type: ignore[misc]
        def __init__(self, *arguments: Any, **options: Any) -> None:
            super().__init__(*arguments, **options)
            security = options.get("security")
            keys = security.get_tls_config_for_role("worker").values() if security else ()
            for path in {*keys, options.get("local_directory")}:
                if isinstance(path, str) and path in self._command_template:
                    self._command_template: str = self._command_template.replace(
                        f" {path}", f" {shlex.quote(path)}"
                    )
            if re.search(r"[\s#']", logs := str(self.log_directory or "")):
                self.job_header: str = re.sub(rf"{re.escape(logs)}\S*", r'"\g<0>"', self.job_header)

        async def _submit_job(self, script: str) -> Any:
            if not getattr(self, "use_stdin", False):
                return await super()._submit_job(script)
            with Path(script).open("rb") as stream:
                return await self._call(shlex.split(self.submit_command), stdin=stream)

    return Mended


def _for_grid_engine(options: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """The dask-jobqueue option that asks Grid Engine for a job's cores and memory, if needed.

    `given` holds the user's cluster options, and `options` the same with defaults. A directive that
    the user wrote is not repeated. Each site names its parallel environment and memory resource;
    the usual `smp` and `mem_free` are taken.
    """
    directives = list(options.get("job_extra_directives") or [])
    written = " ".join([*directives, options.get("resource_spec") or ""])
    cores = options["cores"]
    if isinstance(cores, int) and cores > 1 and "-pe " not in written:
        directives.append(f"-pe smp {cores}")
    if "memory" in given and not re.search(r"mem|rss|h_data|virtual_free", written):
        size = library("dask.utils").parse_bytes(options["memory"])
        per_slot = math.ceil(size / max(int(cores), 1) / 2**20)
        directives.append(f"-l mem_free={per_slot}M")
    return {"job_extra_directives": directives} if directives else {}


class Queue:
    """Keeps `jobs` Dask workers waiting or running in a queue system such as Slurm.

    `need` is the longest that a run may take in seconds, if there is a timeout. `home` is a folder
    that the nodes can see, for logs and keys.
    """

    def __init__(self, entry: ClusterEntry, jobs: int, need: float | None, home: Path) -> None:
        self._system = str(entry.system)
        self._wanted = jobs
        self._logs = home.absolute() / "queue"
        options = {"cores": 1, "memory": "2GB", "processes": 1, "nanny": False, **entry.options}
        if need and "walltime" not in options:
            options["walltime"] = walltime.derived(need, self._system)
        if self._system == "sge":
            options |= _for_grid_engine(options, entry.options)
        make = getattr(library("dask_jobqueue"), _SYSTEMS[self._system][0])
        usual = library("dask").config.get(f"jobqueue.{self._system}.walltime")
        self.walltime = walltime.seconds_of(options.get("walltime", usual), self._system)
        walltime.last_start(self.walltime, need or 0)
        self._logs.mkdir(parents=True, exist_ok=True)
        self._keys = tempfile.TemporaryDirectory(prefix="keys-", dir=self._logs)
        closed = {"dashboard": False, "dashboard_address": _LOOPBACK}
        options["scheduler_options"] = closed | options.get("scheduler_options", {})
        fixed = ["--nthreads", "1", "--no-dashboard", "--dashboard-address", _LOOPBACK]
        options["worker_extra_args"] = [*options.get("worker_extra_args", []), *fixed]
        defaults: dict[str, Any] = {"log_directory": str(self._logs)}
        if entry.secure:
            defaults["security"] = _temporary_credentials(Path(self._keys.name))
        defaults["python"] = shlex.quote(sys.executable)
        try:
            self.cluster = make(**defaults | options, job_cls=_mended(make.job_cls))
        except (TypeError, ValueError) as error:
            raise InputError(f"cluster.options: dask-jobqueue refused them: {error}") from None
        self._jobs: dict[str, Any] = {}  # by their workers' names
        self._seen: set[str] = set()
        self._names = (f"job-{number}" for number in itertools.count(1))
        self._next_list = self._next_try = time.monotonic()
        self._pause = _FIRST_PAUSE
        self._stillborn = 0
        self.waiting = 0
        self.excuse = ""

    def check_installed(self) -> None:
        if not shutil.which(submit := self.cluster.job_cls.submit_command):
            raise InputError(f"cluster.system: {submit} was not found. Run on a login node.")

    def tend(self, workers: Collection[str]) -> None:
        """Submit new queue jobs in place of those that ended. `workers` names the live workers."""
        self._seen |= self._jobs.keys() & {*workers}
        if any(name in self._jobs for name in workers):
            self._stillborn = 0
        self._cancel([name for name in self._jobs if name in self._seen and name not in workers])
        if time.monotonic() > self._next_list:
            self._next_list = time.monotonic() + _LIST_EVERY
            self._forget_stillborn(bool(workers))
        if len(self._jobs) < self._wanted and time.monotonic() >= self._next_try:
            self._submit()
        self.waiting = len(self._jobs.keys() - self._seen)

    def _forget_stillborn(self, any_works: bool) -> None:
        """Drop the queue jobs that ended before their Dask workers connected.

        If that keeps happening while no worker is connected (`any_works` is false), raise `Fault`.
        """
        unseen = {name: job.job_id for name, job in self._jobs.items() if name not in self._seen}
        with suppress(FileNotFoundError, subprocess.SubprocessError):
            words = _SYSTEMS[self._system][1].split()
            if not unseen:
                return
            listing = subprocess.check_output(words, stderr=subprocess.DEVNULL, timeout=60)
            alive = re.findall(r"\d+", listing.decode(errors="replace"))
            if gone := [name for name, id_ in unseen.items() if id_ not in alive]:
                self._stillborn += not any_works
                self._cancel(gone)
        if self._stillborn >= _MOST_STILLBORN:
            raise Fault(
                f"The {self._system} jobs keep ending before their workers start. "
                f"{self._last_words()} Each node needs this Python, and must see this folder and "
                "reach this machine. No stored run is lost."
            )

    def _last_words(self) -> str:
        logs = [path for path in self._logs.iterdir() if path.is_file() and path.stat().st_size]
        if not logs:
            return f"The jobs left no log in {self._logs}."
        last = max(logs, key=lambda path: path.stat().st_mtime)
        return f"{last} ends with: {last_line(last)}."

    def _submit(self) -> None:
        while len(self._jobs) < self._wanted:
            spec = self.cluster.new_spec
            name = next(self._names)
            job = spec["cls"](self.cluster.scheduler_address, name=name, **spec["options"])
            self._jobs[name] = job  # first, so that Ctrl-C leaves none behind
            try:
                self.cluster.sync(job.start)
            except (RuntimeError, ValueError) as error:
                del self._jobs[name]
                self._refused(" ".join(str(error).rpartition("stderr:")[2].split()) or str(error))
                return
        self._pause = _FIRST_PAUSE
        self.excuse = ""

    def _refused(self, words: str) -> None:
        """Raise an error for a job that the queue refused with the message `words`.

        If the message shows a temporary cause, put off the next submission instead.
        """
        if not _PASSING.search(words):
            raise InputError(
                f"The {self._system} queue refused the job: {words}. Mend `options` under "
                "[cluster]. No stored run is lost."
            )
        if not self.excuse:
            taken = counted(len(self._jobs), "job")
            _log.warning("The queue took %s, and then said: %s. Trying again.", taken, words)
        self._next_try = time.monotonic() + self._pause
        self.excuse = words
        self._pause = min(2 * self._pause, _LONGEST_PAUSE)

    def _cancel(self, names: Collection[str]) -> None:
        async def all_at_once(jobs: list[Any]) -> None:
            await asyncio.gather(*(job.close() for job in jobs), return_exceptions=True)

        if names:
            self.cluster.sync(all_at_once, [self._jobs.pop(name) for name in list(names)])

    def close(self) -> None:
        try:
            self._cancel(self._jobs)
            self.cluster.close()
        finally:
            self._keys.cleanup()
