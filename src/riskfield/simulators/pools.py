"""Pools: the places where runs are made. A study sees only `submit` and futures."""

import time
from collections.abc import Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from threading import Event
from typing import Protocol, TypeAlias

from riskfield.core.errors import placed
from riskfield.problem.fields import with_values
from riskfield.problem.problem import Problem
from riskfield.simulators.call import Needed, watched
from riskfield.simulators.cheap import CheapProgram
from riskfield.simulators.launch import Launcher
from riskfield.simulators.outcome import Outcome
from riskfield.simulators.program import Program
from riskfield.simulators.templates import NoValue
from riskfield.simulators.usage import Simulate

MOST_WORKERS = 500

Pending: TypeAlias = Future[Outcome | None]  # None if the run was cancelled


def settled(outcome: Outcome | None) -> Pending:
    """A finished future, whose result is this outcome of a run."""
    future: Pending = Future()
    future.set_result(outcome)
    return future


class Pool(Protocol):
    """The interface of whatever makes a study's runs: threads, local processes or a cluster."""

    @property
    def waiting(self) -> int:
        """The number of jobs that are waiting in a cluster's queue."""

    def submit(
        self, point: Mapping[str, float], token: str, folder: Path | None, *, cheap: bool = False
    ) -> Pending:
        """Start a run at this point, of the true model or with `cheap` of the low-fidelity one.

        `token` identifies the run, and `folder` is for its files.
        """

    def capacity(self) -> int:
        """How many simulator runs can go on at once, at present."""

    def close(self) -> None:
        """End the runs that are still going, as far as they can be ended."""


class FunctionPool:
    """A pool that calls a Python function in this process, on threads for several workers."""

    waiting = 0

    def __init__(
        self, simulate: Simulate, problem: Problem, workers: int, cheap: Simulate | None = None
    ) -> None:
        self._simulate = simulate
        self._problem = problem
        self._workers = workers
        self._cheap = cheap
        self._threads = ThreadPoolExecutor(workers) if workers > 1 else None

    def _call(self, simulate: Simulate, point: Mapping[str, float]) -> Outcome | None:
        started = time.monotonic()
        try:
            returned = watched(
                simulate, with_values(self._problem.fields, point), self._problem.withheld
            )
            outcome = Outcome.of(returned, list(self._problem.outputs), self._problem.worded)
        except Needed as needed:
            outcome = Outcome(needs=str(needed))
        except Exception as error:
            outcome = Outcome.told(error, [])
        return replace(outcome, seconds=time.monotonic() - started)

    def submit(
        self, point: Mapping[str, float], token: str, folder: Path | None, *, cheap: bool = False
    ) -> Pending:
        simulate = self._cheap if cheap and self._cheap else self._simulate
        if self._threads:
            return self._threads.submit(self._call, simulate, point)
        return settled(self._call(simulate, point))

    def capacity(self) -> int:
        return self._workers

    def close(self) -> None:
        if self._threads:  # a thread cannot be ended, so its result is waited for and kept
            self._threads.shutdown(cancel_futures=True)


class LocalPool:
    """A pool that runs an external program on this machine."""

    waiting = 0

    def __init__(
        self,
        program: Program,
        workers: int,
        cheap: CheapProgram | None = None,
        *,
        padded: bool = False,
    ) -> None:
        program.check_installed()
        if cheap:
            with placed("simulator.cheap"):
                cheap.program.check_installed()
        self._cheap = cheap
        self._program = program
        self._workers = workers
        self._padded = padded
        self._threads = ThreadPoolExecutor(workers)
        self._closing = Event()
        self._launcher = Launcher()

    def submit(
        self, point: Mapping[str, float], token: str, folder: Path | None, *, cheap: bool = False
    ) -> Pending:
        assert folder is not None
        maker = self._cheap if cheap and self._cheap else self._program
        try:
            job = maker.job(point, token, padded=self._padded)
        except NoValue as error:
            return settled(Outcome(reason=str(error)))
        return self._threads.submit(self._launcher.execute, job, folder, self._closing.is_set)

    def capacity(self) -> int:
        return self._workers

    def close(self) -> None:
        self._closing.set()
        self._threads.shutdown()
        self._launcher.close()
