"""A study: runs chosen one after another until the risk is known well enough."""

import dataclasses
import itertools
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from riskfield.core.errors import InputError, listed, require_whole
from riskfield.findings.record import Step, Trial
from riskfield.problem.problem import Problem
from riskfield.problem.run_schema import RunEntry
from riskfield.problem.studyfile import StudyFile
from riskfield.sampling.stopping import PRECISION, SIGMA, Goal
from riskfield.simulators.call import Needed
from riskfield.simulators.cheap import CheapProgram
from riskfield.simulators.choice import open_pool
from riskfield.simulators.outcome import Outcome
from riskfield.simulators.program import Program, loaded
from riskfield.simulators.usage import Simulate
from riskfield.study import identity, nominal_run, revisions, telling, vouching
from riskfield.study.assess import checked_seed, require_runs
from riskfield.study.characterising import Characterising, ThenCharacterising
from riskfield.study.cheap_runs import CheapModel, CheapPlan
from riskfield.study.conclusion import conclude
from riskfield.study.helping import Help
from riskfield.study.ledger import Ledger
from riskfield.study.loop import Loop, Progress
from riskfield.study.measuring import refuse_faults
from riskfield.study.models import ByModel
from riskfield.study.optimising import Optimising
from riskfield.study.options import Deadline, RunOptions, first
from riskfield.study.result import Result
from riskfield.study.rows import read_runs
from riskfield.study.search import Search
from riskfield.study.store import Store
from riskfield.study.trial import runs_of

MOST_ASKED = 500  # points at once

_SEARCHING_SHARE = 0.5  # of the budget; the rest is kept to confirm the best design


def _search_for(problem: Problem) -> type[Search]:
    if not problem.open_specs:
        return Optimising if problem.variables else Search
    return Characterising if len(problem.open_specs) == len(problem.specs) else ThenCharacterising


class Study:
    """Ask for points and tell their results, or let `run` do both.

    With a `path` the runs are kept in that folder, and a later study there goes on from them.
    `runs` is a table to start from. `criterion` is `risk`, `entropy` or `u`.
    """

    def __init__(
        self,
        problem: Problem,
        *,
        seed: int | None = None,
        path: str | PathLike[str] | None = None,
        runs: Any = None,
        method: str = "bayes",
        criterion: str = "risk",
        precision: float = PRECISION,
        max_risk: float | None = None,
        assurance: float | None = None,
        sigma: float = SIGMA,
    ) -> None:
        seed, goal = (
            checked_seed(problem, seed, method),
            Goal(precision, max_risk, assurance, sigma),
        )
        folder = None if path is None else Path(path)
        if folder and folder.suffix == ".toml":
            folder = folder.with_suffix(".riskfield")
        self.problem, self._store = problem, Store(folder)
        self._search = _search_for(problem)(problem, seed, method, criterion, goal)
        self._ledger = Ledger(self._store, problem, self._pose)
        self._help = Help(self._ledger, method, seed)
        self._question = identity.question(problem)
        self._cheap: CheapModel | None = None  # if new runs can go to one
        self._file: StudyFile | None = None
        self._program: Program | None = None
        self._model: dict[str, str] | None = None
        self._holds = False  # whether a design is only judged, and no better one sought
        self._driving = ""  # the kind of simulator, while `run` lasts
        self._stopped: tuple[ByModel, str] | None = None
        if stored_cheap := CheapModel.stored(self._store):
            self._ledger.cheap_constants = stored_cheap.constants
        is_open = problem.withheld or any("*" in name for name in problem.factors)
        if is_open and (stored := self.trials):
            self._simulate(stored[0].point)
        if runs is not None:
            self.tell_table(runs)

    @classmethod
    def load(
        cls,
        path: str | PathLike[str],
        *,
        seed: int | None = None,
        method: str = "bayes",
        precision: float | None = None,
        max_risk: float | None = None,
        assurance: float | None = None,
        sigma: float | None = None,
    ) -> "Study":
        """The study of a study file, with its stored runs, simulator and `[run]` settings."""
        file = loaded(path)
        identity.check_moved(file.home, file.store_path)
        study = cls(
            file.problem,
            seed=seed,
            path=file.store_path,
            method=method,
            criterion=file.run.criterion,
            precision=first(precision, file.run.precision, PRECISION),
            max_risk=first(max_risk, file.run.max_risk),
            assurance=first(assurance, file.run.assurance),
            sigma=first(sigma, file.run.sigma, SIGMA),
        )
        study._file = file
        if file.cheap:
            study._use_cheap(CheapModel.of(file))
        with suppress(InputError):  # only `run` needs a working simulator
            study._program = Program.of(file)
            study._model = study._program.fingerprint()
            study._ledger.ends_are_marked = bool(study._program.entry.finished)
            uses = study._program.uses
            study._pose(study.problem.simulating(uses).reading(uses))
        return study

    def _simulate(self, names: Iterable[str]) -> None:
        """The simulator gets these factors: as members of groups, or though formulas use them."""
        names = list(names)
        self._pose(self.problem.among(names).simulating(names))

    def _pose(self, problem: Problem) -> None:
        old, self.problem, self._question = self._search, problem, identity.question(problem)
        self._search = type(old)(problem, old.seed, old.method.name, old.criterion, old.goal)
        self._ledger.problem, self._search.patience = problem, old.patience
        self._help = self._help.anew()
        self._search.written = self._program.as_written if self._program else dict
        self._hold(self._holds)

    def _use_cheap(self, model: CheapModel) -> None:
        if obstacle := self._help.obstacle:
            raise InputError(f"A cheap model cannot be used, as {obstacle}. Take one of them out.")
        self._cheap, self._ledger.cheap_constants = model, model.constants

    def _runs(self) -> ByModel:
        """The stored runs. The search is given those that help."""
        runs, helpers = self._ledger.by_model(), self._help.helpers()
        self._search.take_help(helpers)
        self._search.expects_help = bool(helpers or self._cheap)
        return runs

    def _hand_over(self, name: str) -> None:
        """The runs so far did not ask for this factor, so any value of it is true of them."""
        self._simulate([name])
        law = self.problem.marginal(name)
        usual, stored = {name: law.shown(law.median())}, self._store.trials()
        self._store.save([dataclasses.replace(t, point=usual | t.point) for t in stored])

    @property
    def trials(self) -> list[Trial]:
        """Every run in the store: the cheap model's too, and those at earlier constants."""
        return self._ledger.trials()

    @property
    def history(self) -> list[Step]:
        """The risk at each point where the study has looked at its runs."""
        return self._store.history(self._question)

    @contextmanager
    def _writing(self) -> Iterator[None]:
        with self._store.locked():
            if not self._driving:
                identity.adopt(self._store, self.problem, self._model, keep=False)
                if self._cheap:
                    self._cheap.adopt(self._store)
            yield

    def keep_runs(self, *, scheduler: str | None = None) -> None:
        """Keep the runs of a changed simulator, if two of them come out the same again."""
        with self._store.locked():
            identity.check_factors(self._store, self.problem)
            changed = identity.changed_parts(self._store, self._model)
            if changed and (own := self._vouching(scheduler)):
                own.repeat(self._runs().true, f"There is a change to {listed(changed)}")
                own.vouch(repeated=True)
            identity.adopt(self._store, self.problem, self._model, keep=True)

    def _vouching(self, scheduler: str | None = None) -> vouching.Vouching | None:
        if self._file is None or self._program is None:
            return None
        return vouching.Vouching(self._file, self._program, self._ledger, scheduler)

    def start_over(self) -> Path | None:
        """Set the stored runs aside, and give the folder that now holds them, if there were any."""
        if self._store.folder is None:
            raise InputError("This study is in memory. To start over, make a new one.")
        with self._store.locked():
            return self._set_aside(to_help=False)

    def reuse(self) -> Path | None:
        """After a change to the model, make the stored runs an earlier revision, which helps.

        It gives the folder that now holds them. Where a study file shows that nothing has changed,
        the runs stay today's.
        """
        with self._store.locked():
            if self.trials and not identity.has_changed(self._store, self.problem, self._model):
                return None
            return self._set_aside(to_help=True)

    def _set_aside(self, *, to_help: bool) -> Path | None:
        aside = revisions.set_aside(self._store, to_help=to_help)
        self._pose(self.problem)
        return aside.folder if aside else None

    def ask(self, n: int = 1) -> list[Trial]:
        """The best points to run next. They complement each other and the pending ones."""
        require_whole("The number of points", n, 1)
        if n > MOST_ASKED:
            raise InputError(
                f"{n:,} points are past the limit of {MOST_ASKED} at once. Ask for fewer."
            )
        if not self.problem.responses:
            raise InputError(
                "The specs use no response, so no run is needed. Use `run` or `result`."
            )
        self._search.require_limit()
        with self._writing():
            if not self._driving and (own := self._vouching()):
                own.vouch()
            self._outlook(0)
            refuse_faults(self.problem, (runs := self._runs()).true)
            ids = itertools.count(max((trial.id for trial in self.trials), default=0) + 1)
            plan = self._cheap and CheapPlan(self._cheap, self._search, runs)
            points = plan.next_points(n) if plan else self._search.next_points(runs.true, n)
            asked = [Trial(next(ids), point, purpose) for purpose, point in points]
            self._store.save(asked)
        return asked

    def _outlook(self, room: int) -> tuple[int, str | None]:
        """How many more runs are worth making, with room for so many; and any reason to stop."""
        runs, search = self._runs(), self._search
        if room and self._cheap and (plan := CheapPlan(self._cheap, search, runs)).goes_first:
            return len(plan.owed), None
        quick = search.may_batch(runs.true, is_program=self._driving == "program")
        wanted, reason, step = search.outlook(runs.true, room, quick=quick)
        if step and step not in self.history:
            self._store.remember(self._question, step)
            revisions.remember(self._store, self.problem, step)
        return wanted, reason

    def tell(
        self, trial: int | Trial | Mapping[str, Any], responses: Any, *, replace: bool = False
    ) -> None:
        """Give the responses of a trial, by its id, or of any point.

        For a failed run give None, NaN, or the exception. `replace` corrects an earlier result.
        """
        self._tell(trial, telling.outcome_of(self.problem, responses), replace)

    def _tell(
        self, trial: int | Trial | Mapping[str, Any], outcome: Outcome, replace: bool
    ) -> None:
        with self._writing():
            if isinstance(trial, Mapping) and not self.trials:
                self._simulate(trial)
            matcher = telling.Matcher(self.problem, self._store.trials())
            if isinstance(trial, Mapping):
                changed = matcher.tell(self.problem.checked_point(trial), outcome, "", replace)
            elif (id_ := trial.id if isinstance(trial, Trial) else trial) in matcher.trials:
                changed = telling.updated(matcher.trials[id_], outcome, replace=replace)
            else:
                raise InputError(f"No run has the id {id_!r}. Give an id from `ask`, or a point.")
            if changed:
                self._ledger.save(changed, outcome.arrays)

    def tell_table(self, runs: Any, *, replace: bool = False) -> telling.Told:
        """Give a table of runs, asked for or not. Rows that the study has already add nothing."""
        is_first = not self.trials
        table = read_runs(self.problem, runs)
        with self._writing():
            if is_first and not self._program:
                self._simulate([*table.columns, *table.labels])
            told = telling.tell_table(self.problem, self._store.trials(), table, replace)
            self._ledger.save_told(told.trials)
        return told

    def cancel(self, ids: int | Trial | Iterable[int | Trial]) -> None:
        """Set pending or finished runs aside. They stay in the store, and count for nothing."""
        given = ids if isinstance(ids, Iterable) else [ids]
        wanted = [one.id if isinstance(one, Trial) else one for one in given]
        with self._store.locked():
            self._store.save(telling.cancelled(self._store.trials(), wanted))

    def run(
        self,
        simulate: Simulate | None = None,
        *,
        budget: int | None = None,
        precision: float | None = None,
        max_risk: float | None = None,
        assurance: float | None = None,
        deadline: Deadline | None = None,
        workers: int | None = None,
        scheduler: str | None = None,
        progress: Callable[[Progress], None] | None = None,
        sigma: float | None = None,
        cheap: Simulate | None = None,
        cheap_cost: float | None = None,
    ) -> Result:
        """Run `simulate`, or the study file's simulator, until there is a reason to stop.

        `budget` counts all the study's runs: by default 200, and more where the audit or the
        factors need it.
        `deadline` is a time, or seconds from now. A function gets a thread for each worker.
        `cheap` is a rougher function that helps `simulate`. `cheap_cost` is the cost of its run,
        as a share of a true one's; by default both are timed.
        """
        if cheap is not None and not (callable(cheap) and callable(simulate)):
            raise InputError("Give both models as functions, or both in the study file.")
        self._hold(True)
        given = precision, max_risk, assurance, budget, deadline, workers, scheduler, sigma
        if simulate:
            self._cheap = None
        if cheap:
            self._use_cheap(CheapModel(cheap_cost))
        elif self._file and self._file.cheap and not simulate:
            self._use_cheap(CheapModel.of(self._file, cheap_cost))
        return self._drive(simulate, self._options(*given), progress, cheap)

    def optimise(
        self,
        simulate: Simulate | None = None,
        *,
        budget: int | None = None,
        precision: float | None = None,
        max_risk: float | None = None,
        assurance: float | None = None,
        deadline: Deadline | None = None,
        workers: int | None = None,
        scheduler: str | None = None,
        progress: Callable[[Progress], None] | None = None,
    ) -> Result:
        """As `run`, but it chooses the best design that meets `max_risk`, and judges that one."""
        if not self.problem.variables:
            raise InputError("The study has nothing to choose. Add [variables], or use `run`.")
        self._hold(False)
        given = precision, max_risk, assurance, budget, deadline, workers, scheduler
        result = self._drive(simulate, self._options(*given), progress)
        with self._store.locked():
            self._store.set_fact("design", [self._ranges, result.design])
        return result

    optimize = optimise

    @property
    def _ranges(self) -> dict[str, list[float]]:
        return {n: [own.low, own.high, own.first] for n, own in self.problem.variables.items()}

    def _hold(self, holds: bool) -> None:
        """A held design is the one last chosen, unless the ranges or starts have changed since."""
        self._holds, self._stopped = holds, None
        if isinstance(self._search, Optimising):
            ranges, chosen = self._store.fact("design") or (None, None)
            own = chosen if ranges == self._ranges else self.problem.design
            self._search.held = own if holds else None

    def _options(self, *given: Any) -> RunOptions:
        return RunOptions.of(self._search, self._file.run if self._file else RunEntry(), *given)

    def _drive(
        self,
        simulate: Simulate | None,
        options: RunOptions,
        progress: Callable[[Progress], None] | None,
        cheap: Simulate | None = None,
    ) -> Result:
        self._search.goal = options.goal
        self._search.require_limit()
        self._search.patience = _SEARCHING_SHARE * options.budget
        if not self.problem.responses:
            return self._result(self._runs(), None)
        simulator = self._file and self._file.simulator
        second: Simulate | CheapProgram | None = cheap
        if simulate is None and self._file:
            Program.of(self._file)  # a faulty deck must be named before a changed one is
            second = CheapProgram.of(self._file) if self._file.cheap else None
        with self._writing():
            if own := self._vouching(options.scheduler):
                own.vouch()
            tried = nominal_run.tried(self._store, self._model, self.problem)
            if tried and simulate is None:
                with suppress(InputError):  # the factors have changed since
                    self._tell(*tried, False)
            loop = partial(
                Loop,
                ask=self.ask,
                outlook=self._outlook,
                history=lambda: self.history,
                ledger=self._ledger,
                budget=options.budget,
                seconds=options.seconds,
                keep_folders=bool(simulator and simulator.keep_folders),
                progress=progress,
                runs_for_pass=options.runs_for_pass,
                has_cheap=bool(second),
            )
            self._driving, reason = "function" if simulate else "program", None
            try:
                while reason is None:
                    pool = open_pool(
                        simulate or self._file,
                        self.problem,
                        options.workers,
                        options.scheduler,
                        second,
                    )
                    try:
                        reason = loop(pool=pool).run()
                    except Needed as needed:
                        self._hand_over(str(needed))
            finally:
                self._driving = ""
        self._stopped = self._runs(), reason
        return self._result(*self._stopped)

    def result(self) -> Result:
        """The answer so far. It has a `stop_reason` once the goal is met and audited."""
        identity.check_factors(self._store, self.problem)
        self._search.require_limit()
        trials = (runs := self._runs()).true
        if self._stopped and self._stopped[0] == runs:
            return self._result(*self._stopped)
        refuse_faults(self.problem, trials)
        require_runs(self._search.estimate(runs_of(self._search.problem, trials)), str(self._store))
        return self._result(runs, None)

    def assess(self) -> Result:
        """The stored runs' answer for one design: the one last chosen, or else the first."""
        self._hold(True)
        return dataclasses.replace(self.result(), stop_reason=None)

    def _result(self, runs: ByModel, reason: str | None) -> Result:
        optimised = bool(self.problem.variables) and not self._holds
        known = self._search, self._ledger, self._program, self._help, runs
        return conclude(*known, reason=reason, optimised=optimised, from_file=bool(self._file))

    def __repr__(self) -> str:
        counts = Counter(trial.status for trial in self.trials)
        return f"<Study: {listed(f'{counts[s]} {s}' for s in ('done', 'failed', 'pending'))}>"
