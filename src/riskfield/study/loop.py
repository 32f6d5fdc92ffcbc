"""Keeping a pool busy with a study's runs. One loop serves functions, programs and clusters."""

import shutil
import statistics
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, wait
from contextlib import suppress
from dataclasses import dataclass, field

from riskfield.core.errors import Fault, InputError
from riskfield.core.trial import Trial
from riskfield.results.record import Step
from riskfield.simulators.call import Needed
from riskfield.simulators.job import JOB
from riskfield.simulators.pools import Pending, Pool
from riskfield.study.campaign import Campaign
from riskfield.study.options import RunOptions
from riskfield.study.search.decide import Room
from riskfield.study.storage.judging import ended, is_bad_part, refuse_unknown_names, unmade
from riskfield.study.storage.store import Store

_POLL = 0.5  # seconds between looks at the clock and at the cluster's size
_STEPS_TO_CONCLUDE = 2.5  # a result takes about as long as choosing runs so many times
_GRACE = 2.0  # seconds after the deadline, by which the result should be ready
_FIRST_FAILURES = 6  # in a row, with no result yet: the set-up is wrong
_LATER_FAILURES = 15  # in a row: a licence or a disk has gone, and must not eat the budget


@dataclass(frozen=True)
class Progress:
    """Where a running study stands: its counts of runs, and the seconds since it started.

    `step` is the latest risk with its interval, or None until there is one.
    """

    done: int
    failed: int
    pending: int
    seconds: float
    step: Step | None
    waiting: int = 0  # jobs in a queue
    runs_for_pass: int | None = None  # about the fewest that a pass needs, in all
    cheap: int = 0  # finished runs of the cheap model, which the other counts leave out


@dataclass
class Loop:
    """Keeps a pool's workers busy with a study's runs, until there is a reason to stop."""

    campaign: Campaign
    pool: Pool
    options: RunOptions
    progress: Callable[[Progress], None] | None
    is_program: bool  # whether the simulator is the study file's, and no function
    chooses: bool = True  # whether it asks for new runs, or only makes the pending ones
    _running: dict[Pending, Trial] = field(default_factory=dict)
    _streak: list[Trial] = field(default_factory=list)
    _again: list[int] = field(default_factory=list)  # the ids of runs that get a second try
    _needs: str | None = None  # a withheld factor that a run asked for; the run stays pending
    _choosing: float = 0.0  # the seconds of processor time that the last new estimate took
    _started: float = field(default_factory=time.monotonic)

    @property
    def store(self) -> Store:
        return self.campaign.store

    @property
    def _keeps_folders(self) -> bool:
        file = self.campaign.file
        return bool(file and file.simulator and file.simulator.keep_folders)

    def _is_bad_part(self, trial: Trial) -> bool:
        return is_bad_part(self.campaign.problem, trial)

    def run(self) -> str:
        """Choose runs, submit them and store their results, until there is a reason to stop.

        It gives that reason, such as `converged` or `budget`.
        """
        try:
            self._retry()
            while not (reason := self._start_runs()):
                self._report()
                if not self._running:
                    time.sleep(_POLL)  # for a cluster's first worker
                for future in wait(self._running, _POLL, FIRST_COMPLETED).done:
                    self._collect(future)
                if self._needs:
                    raise Needed(self._needs)
                self._give_up_if_broken()
        except KeyboardInterrupt:
            reason = "interrupted"
        finally:
            self.pool.close()
            for future in list(self._running):
                if future.done() and not future.cancelled() and not future.exception():
                    self._collect(future)
        self._report()
        return reason

    def _start_runs(self) -> str | None:
        """Fill the free workers with runs that are worth making, or give the reason to stop."""
        runs, busy = self.campaign.ledger.by_model(), {trial.id for trial in self._running.values()}
        trials, cheap = runs.true, runs.cheap if self.campaign.cheap else []
        waiting = [t for t in cheap + trials if t.status == "pending" and t.id not in busy]
        budgeted = (trial for trial in trials if trial.rule != "confirmation")
        paid = sum(trial.finished or trial.id in busy for trial in budgeted)
        left = self.options.ends - time.monotonic()
        usual = statistics.median(
            [t.seconds for t in trials if t.status == "done" and t.seconds] or [0]
        )
        # A run that could not end before the deadline would be paid for and thrown away.
        is_in_time = left > usual + max(_STEPS_TO_CONCLUDE * self._choosing - _GRACE, 0)
        room = self.options.budget - paid if is_in_time else 0
        if room <= 0 and is_in_time:  # runs that confirm the risk are beyond the budget
            waiting = [trial for trial in waiting if trial.rule == "confirmation"]
        most = len(waiting) if room <= 0 and is_in_time else room
        free = max(0, min(self.pool.capacity() - len(busy), most))
        if waiting and (free or (busy and left > 0)):
            batch = waiting
        elif left <= 0 or not (busy or is_in_time):
            return "budget" if paid >= self.options.budget else "deadline"
        elif not self.chooses:
            return None if busy or waiting else "done"
        else:
            batch, reason = self._advance(trials, free, max(room, 0))
            if not busy and (reason or room <= 0):
                return reason or "budget"
            if time.monotonic() + usual > self.options.ends:
                return None
        for trial in batch[:free]:
            place = self.store.token(trial), self.store.run_folder(trial)
            self._running[self.pool.submit(trial.point, *place, cheap=trial.is_cheap)] = trial
        return None

    def _advance(self, trials: list[Trial], free: int, room: int) -> tuple[list[Trial], str | None]:
        """The next runs for so many `free` workers, at most `room`, and any reason to stop."""
        search, started = self.campaign.search, time.thread_time()
        quick = search.quick_runs(trials, self._choosing, is_program=self.is_program)
        decision = self.campaign.advance(Room(free, room, quick=quick), len(self._streak))
        # A step that needs no new fit is short, and says nothing of the next that does.
        self._choosing = max(time.thread_time() - started, self._choosing / 2)
        return decision

    def _collect(self, future: Pending) -> None:
        if (outcome := future.result()) and outcome.needs:
            self._needs = outcome.needs
            self._clear(self._running[future])
        elif outcome:
            self.campaign.save(ended(asked := self._running[future], outcome), outcome.arrays)
            trial = next(t for t in self.campaign.ledger.trials() if t.id == asked.id)
            # Until some run has given every response, a missing one may be a slip in its name.
            has_passes = all(int(outcome.prints.get(name, [0])[0]) > 1 for name in outcome.lacks)
            is_named = self._any_done() or not outcome.reason or (outcome.lacks and has_passes)
            is_result = not trial.reason or (self._is_bad_part(trial) and is_named)
            if not trial.is_cheap:
                self._streak = [] if is_result else [*self._streak, trial]
            if not outcome.reason and not self._keeps_folders:
                self._clear(trial)
        del self._running[future]

    def _any_done(self) -> bool:
        return any(
            trial.status == "done" and not trial.is_cheap for trial in self.campaign.ledger.trials()
        )

    def _clear(self, trial: Trial) -> None:
        if folder := self.store.run_folder(trial):
            with suppress(OSError):  # first, so that no late watcher finds a job with no outcome
                (folder / JOB).unlink()
            shutil.rmtree(folder, ignore_errors=True)

    def _give_up_if_broken(self) -> None:
        if self._streak and not self._any_done():
            refuse_unknown_names(self.campaign.problem, self._streak[-1])
        if len(self._streak) < min(_FIRST_FAILURES, self.options.budget):
            return
        last, folder = self._streak[-1], self.store.run_folder(self._streak[-1])
        why = f"Run {last.id}: {last.reason}." + (
            f" See {folder}." if folder and folder.exists() else ""
        )
        if not self._any_done():
            self.store.set_fact("to retry", [trial.id for trial in self._streak])
            raise InputError(
                f"The first {len(self._streak)} runs all failed. {why} Mend it, and run again."
            )
        if len(self._streak) >= _LATER_FAILURES:
            self.store.set_fact("to retry", [t.id for t in self._streak if t.id not in self._again])
            raise Fault(
                f"The last {len(self._streak)} runs all failed. {why} The earlier runs are kept: "
                "mend it, and run again to go on."
            )

    def _retry(self) -> None:
        """Make pending again the runs whose failures in a row made the study give up last time.

        Such runs failed through a wrong set-up, and say nothing of their points.
        """
        self._again = self.store.fact("to retry") or []
        again = [
            t for t in self.campaign.ledger.trials() if t.id in self._again and t.status == "failed"
        ]
        for trial in again:
            self._clear(trial)
        self.store.save([*map(unmade, again)])
        self.store.set_fact("to retry", None)

    def _report(self) -> None:
        if self.progress:
            runs, history = self.campaign.ledger.by_model(), self.campaign.history()
            count = Counter(
                "done" if t.reason and self._is_bad_part(t) else t.status for t in runs.true
            )
            seconds, step = time.monotonic() - self._started, history[-1] if history else None
            counts = count["done"], count["failed"], count["pending"]
            cheap = sum(trial.finished for trial in runs.cheap)
            self.progress(
                Progress(
                    *counts, seconds, step, self.pool.waiting, self.options.runs_for_pass, cheap
                )
            )
