"""A study's state: its store, its search and its simulator, kept in step as the problem is refined.

The problem changes in the course of a study, since only the simulator and its first runs show
which factors it reads and which responses are arrays.
"""

import itertools
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

from riskfield.core.errors import InputError, listed
from riskfield.core.trial import Trial
from riskfield.learning.goal import Goal
from riskfield.problem.loading import StudyFile
from riskfield.problem.problem import Problem
from riskfield.results.record import Step
from riskfield.simulators.outcome import Outcome
from riskfield.simulators.program import Program
from riskfield.study.equivalence.equivalence import EquivalenceCheck
from riskfield.study.exchange import telling
from riskfield.study.fidelity.sources import LowFidelitySources
from riskfield.study.search.characterising import Characterising, ThenCharacterising
from riskfield.study.search.cheap_runs import CheapModel, CheapPlan
from riskfield.study.search.optimising import Optimising
from riskfield.study.search.search import Search
from riskfield.study.storage import identity, revisions
from riskfield.study.storage.ledger import Ledger
from riskfield.study.storage.measuring import refuse_faults
from riskfield.study.storage.provenance import ByModel, unread_constants
from riskfield.study.storage.store import Store


def _search_for(problem: Problem) -> type[Search]:
    if not problem.open_specs:
        return Optimising if problem.variables else Search
    return Characterising if len(problem.open_specs) == len(problem.specs) else ThenCharacterising


def _at_points(trials: Iterable[Trial], points: Mapping[int, dict[str, Any]]) -> list[Trial]:
    """The trials that have an entry in `points`, by their ids, with that point."""
    return [replace(trial, point=points[trial.id]) for trial in trials if trial.id in points]


class Campaign:
    """All that asking, telling and running share. `Study` is its public face."""

    def __init__(
        self, problem: Problem, store: Store, seed: int, method: str, criterion: str, goal: Goal
    ) -> None:
        self.problem, self.store = problem, store
        self.search = _search_for(problem)(problem, seed, method, criterion, goal)
        self.ledger = Ledger(store, problem, self.set_problem)
        self.help = LowFidelitySources(self.ledger, method, seed)
        self.file: StudyFile | None = None
        self.program: Program | None = None
        self.fingerprint: dict[str, str] | None = None  # the program's
        self.cheap: CheapModel | None = None  # if new runs can go to one
        self.holds = False  # whether a design is only judged, and no better one sought
        self.driving = ""  # the kind of simulator, while a `run` lasts
        self.stopped: tuple[ByModel, str] | None = None  # the last `run`'s runs, and its reason
        self._question = identity.question(problem)
        if stored_cheap := CheapModel.stored(store):
            self.ledger.cheap_constants = stored_cheap.constants
        is_open = problem.withheld or any("*" in name for name in problem.factors)
        if is_open and (stored := self.ledger.trials()):
            self.simulate(stored[0].point)

    def use_file(self, file: StudyFile) -> None:
        self.file = file
        if file.cheap:
            self.use_cheap(CheapModel.of(file))
        with suppress(InputError):  # only `run` needs a working simulator
            self.program = Program.of(file)
            self.fingerprint = self.program.fingerprint()
            self.ledger.ends_are_marked = bool(self.program.entry.finished)
            self.set_problem(self.problem.simulating(self.program.uses).reading(self.program.uses))
        self.ledger.unread_constants = unread_constants(file, self.program)

    def use_cheap(self, model: CheapModel) -> None:
        if obstacle := self.help.obstacle:
            raise InputError(f"A cheap model cannot be used, as {obstacle}. Take one of them out.")
        self.cheap, self.ledger.cheap_constants = model, model.constants

    def set_problem(self, problem: Problem) -> None:
        """Go on with this form of the problem."""
        old, self.problem, self._question = self.search, problem, identity.question(problem)
        self.search = type(old)(problem, old.seed, old.method.name, old.criterion, old.goal)
        self.ledger.problem, self.search.patience = problem, old.patience
        self.help = self.help.anew()
        self.search.written = self.program.as_written if self.program else dict
        self.hold(self.holds)

    def simulate(self, names: Iterable[str]) -> None:
        """The simulator gets these factors: as members of groups, or though formulas use them."""
        names = list(names)
        self.set_problem(self.problem.among(names).simulating(names))

    def pass_to_simulator(self, name: str) -> None:
        """The runs so far did not ask for this factor, so any value of it is true of them."""
        self.simulate([name])
        distribution = self.problem.marginal(name)
        usual, stored = {name: distribution.shown(distribution.median())}, self.store.trials()
        self.store.save([replace(trial, point=usual | trial.point) for trial in stored])

    @property
    def _ranges(self) -> dict[str, list[float]]:
        return {n: [own.low, own.high, own.first] for n, own in self.problem.variables.items()}

    def hold(self, holds: bool) -> None:
        """A held design is the one last chosen, unless the ranges or starts have changed since."""
        self.holds, self.stopped = holds, None
        if isinstance(self.search, Optimising):
            ranges, chosen = self.store.fact("design") or (None, None)
            own = chosen if ranges == self._ranges else self.problem.design
            self.search.held = own if holds else None

    def remember_design(self, design: Mapping[str, float]) -> None:
        with self.store.locked():
            self.store.set_fact("design", [self._ranges, design])

    def history(self) -> list[Step]:
        return self.store.history(self._question)

    def runs(self) -> ByModel:
        """The stored runs. The search is given those that help."""
        runs, low_fidelities = self.ledger.by_model(), self.help.low_fidelities()
        self.search.take_help(low_fidelities)
        self.search.expects_help = bool(low_fidelities or self.cheap)
        return runs

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Hold the store's lock, once its runs are known to be of today's model."""
        with self.store.locked():
            if not self.driving:
                identity.adopt(self.store, self.problem, self.fingerprint, keep=False)
                if self.cheap:
                    self.cheap.adopt(self.store)
            yield

    def equivalence(self, scheduler: str | None = None) -> EquivalenceCheck | None:
        if self.file is None or self.program is None:
            return None
        return EquivalenceCheck(self.file, self.program, self.ledger, scheduler)

    def outlook(self, room: int) -> tuple[int, str | None]:
        """How many more runs are worth making, with room for so many; and any reason to stop."""
        runs, search = self.runs(), self.search
        if room and self.cheap and (plan := CheapPlan(self.cheap, search, runs)).goes_first:
            return len(plan.owed), None
        quick = search.may_batch(runs.true, is_program=self.driving == "program")
        wanted, reason, step = search.outlook(runs.true, room, quick=quick)
        if step and step not in self.history():
            self.store.remember(self._question, step)
            revisions.remember(self.store, self.problem, step)
        return wanted, reason

    def ask(self, count: int) -> list[Trial]:
        """The best points to run next, stored as pending."""
        with self.writing():
            if not self.driving and (own := self.equivalence()):
                own.confirm()
            self.outlook(0)
            refuse_faults(self.problem, (runs := self.runs()).true)
            ids = itertools.count(max((trial.id for trial in self.store.trials()), default=0) + 1)
            plan = self.cheap and CheapPlan(self.cheap, self.search, runs)
            points = plan.next_points(count) if plan else self.search.next_points(runs.true, count)
            asked = [Trial(next(ids), point, purpose) for purpose, point in points]
            self.store.save(asked)
        return asked

    def tell(self, trial: int | Trial | Mapping[str, Any], outcome: Outcome, replace: bool) -> None:
        with self.writing():
            if isinstance(trial, Mapping) and not self.store.trials():
                self.simulate(trial)
            matcher = telling.Matcher(self.problem, self.store.trials())
            if isinstance(trial, Mapping):
                changed = matcher.tell(self.problem.checked_point(trial), outcome, "", replace)
            elif (id_ := trial.id if isinstance(trial, Trial) else trial) in matcher.trials:
                changed = telling.updated(matcher.trials[id_], outcome, replace=replace)
            else:
                raise InputError(f"No run has the id {id_!r}. Give an id from `ask`, or a point.")
            if changed:
                self.ledger.save(changed, outcome.arrays)

    def keep_runs(self, scheduler: str | None) -> None:
        """Make the stored runs today's, if two of them come out the same again.

        That covers a changed simulator, and constants that the latest runs or the study lack.
        """
        with self.store.locked():
            identity.check_factors(self.store, self.problem)
            changed = identity.changed_parts(self.store, self.fingerprint)
            runs, constants = self.runs(), self.ledger.constants
            restated = {} if runs.true else constants.restated(runs.earlier)
            if (changed or restated) and (equivalence := self.equivalence(scheduler)):
                kept = runs.true or _at_points(runs.earlier, restated)
                equivalence.repeat(
                    kept, f"There is a change to {listed(changed or ['a constant'])}"
                )
                self.store.save(_at_points(self.store.trials(), restated))
                equivalence.confirm(repeated=True)
            identity.adopt(self.store, self.problem, self.fingerprint, keep=True)
        self.set_problem(self.problem)

    def set_aside(self, *, to_help: bool) -> Store | None:
        aside = revisions.set_aside(self.store, to_help=to_help)
        self.set_problem(self.problem)
        return aside
