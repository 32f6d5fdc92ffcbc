"""The one owner of a study's state: its store, its problem, its settings and its searches.

The problem is replaced in the course of a study, since only the simulator and its first runs show
which factors it reads and which responses are arrays. All that rests on it is then built anew.
"""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

from riskfield.core.errors import InputError, listed
from riskfield.core.trial import Trial
from riskfield.core.vector import Vector
from riskfield.learning.rules import PURPOSES, Request
from riskfield.problem.loading import StudyFile
from riskfield.problem.problem import Problem
from riskfield.results.record import Step
from riskfield.simulators.outcome import Outcome
from riskfield.simulators.program import Program
from riskfield.study.equivalence.equivalence import EquivalenceCheck
from riskfield.study.exchange import telling
from riskfield.study.fidelity.cheap_model import CheapModel
from riskfield.study.fidelity.sources import LowFidelitySources
from riskfield.study.search.characterising import Characterising, with_limits
from riskfield.study.search.cheap_runs import CheapPlan
from riskfield.study.search.decide import Room, State, decide
from riskfield.study.search.optimising import Optimising
from riskfield.study.search.search import Search, Setup
from riskfield.study.storage import identity, revisions
from riskfield.study.storage.ledger import Ledger, with_given_arrays, with_stored_arrays
from riskfield.study.storage.measuring import refuse_faults
from riskfield.study.storage.provenance import ByModel, unread_constants
from riskfield.study.storage.store import STOPS, Store


def _searches(problem: Problem, setup: Setup) -> tuple[Search, Search | None]:
    """The objects that fit the surrogates and choose the runs: a main one, and a second or None.

    There is a second if some specs have a limit and some have none. It looks for the far quantiles
    of those that have none.
    """
    if not problem.open_specs:
        return (Optimising if problem.variables else Search)(problem, setup), None
    if len(problem.open_specs) == len(problem.specs):
        return Characterising(problem, setup), None
    return Search(with_limits(problem), setup), Characterising(problem, setup)


def _at_points(trials: Iterable[Trial], points: Mapping[int, dict[str, Any]]) -> list[Trial]:
    """Copies of the trials whose ids are keys of `points`, each moved to its point there."""
    return [replace(trial, point=points[trial.id]) for trial in trials if trial.id in points]


class Campaign:
    """A study's changing state, which `Study.ask`, `Study.tell` and `Study.run` share.

    It holds the store of runs, the problem, the settings, and the searches, which fit the
    surrogates and choose the runs. Other code reads its fields, and changes them only through its
    methods.
    """

    def __init__(self, problem: Problem, store: Store, setup: Setup) -> None:
        self.store, self.setup = store, setup
        self.file: StudyFile | None = None
        self.program: Program | None = None
        self.fingerprint: dict[str, str] | None = None  # the program's
        self.cheap: CheapModel | None = None  # if new runs can go to one
        self.last_stop: tuple[ByModel, str] | None = None  # the last `run`'s runs, and its reason
        self._is_writing = False
        if stored := store.trials():
            problem = problem.among(stored[0].point).simulating(stored[0].point)
            with suppress(InputError):  # `update` will say so, and the runs can still be set aside
                problem = with_stored_arrays(problem, store)
        self._set_problem(problem)

    def _set_problem(self, problem: Problem) -> None:
        cheap, program = self.cheap or CheapModel.stored(self.store), self.program
        self.problem, self.last_stop = problem, None
        self._question = identity.question(problem)
        self.ledger = Ledger(
            self.store,
            problem,
            ends_are_marked=bool(program and program.entry.finished),
            unread_constants=unread_constants(problem, program),
            cheap_constants=cheap.constants if cheap else {},
        )
        self.sources = LowFidelitySources(self.ledger, self.setup.method, self.setup.seed)
        self.setup = replace(self.setup, low_fidelities=())
        self.search, self.sigma_search = _searches(problem, self.setup)

    def configure(self, **changes: Any) -> None:
        """Change the study's settings, such as its goal. If any differs, the cached fits are lost.

        Each keyword is a field of `Setup`.
        """
        if (setup := replace(self.setup, **changes)) != self.setup:
            self.setup = setup
            self.search, self.sigma_search = _searches(self.problem, setup)

    def use_file(self, file: StudyFile) -> None:
        """Take the simulator and the cheap model of a study file."""
        self.file, problem = file, self.problem
        with suppress(InputError):  # only `run` needs a working simulator
            self.program = Program.of(file)
            self.fingerprint = self.program.fingerprint()
            self.setup = replace(self.setup, rounding=self.program.as_written)
            problem = problem.simulating(self.program.uses).reading(self.program.uses)
        self._set_problem(problem)
        self.use_cheap(CheapModel.of(file) if file.cheap else None)

    def use_cheap(self, model: CheapModel | None) -> None:
        if model and (obstacle := self.sources.obstacle):
            raise InputError(f"A cheap model cannot be used, as {obstacle}. Take one of them out.")
        self.cheap = model
        if model and model.constants != self.ledger.cheap_constants:
            self._set_problem(self.problem)

    def expand_factors(self, names: Iterable[str]) -> None:
        """Count the named factors among those that the simulator is given.

        A name may be one that matches a pattern such as `cell*`, or one that only formulas used.
        """
        names = list(names)
        self._set_problem(self.problem.among(names).simulating(names))

    def pass_to_simulator(self, name: str) -> None:
        """From now on, pass this factor to the simulator. Earlier runs are stored with its median.

        The simulator did not read the factor in those runs, so any value is true of them.
        """
        self.expand_factors([name])
        marginal = self.problem.marginal(name)
        median = {name: marginal.shown(marginal.median())}
        self.store.save([replace(t, point=median | t.point) for t in self.store.trials()])

    @property
    def _ranges(self) -> dict[str, list[float]]:
        return {name: [v.low, v.high, v.first] for name, v in self.problem.variables.items()}

    def fix_design(self, is_fixed: bool) -> None:
        """Switch between judging one design and searching for the best.

        The design to judge is the last one chosen, unless the variables' ranges or starts have
        changed since.
        """
        self.last_stop = None
        if self.problem.variables:
            ranges, chosen = self.store.fact("design") or (None, None)
            design = chosen if ranges == self._ranges else self.problem.design
            self.configure(fixed_design=design if is_fixed else None)

    def remember_design(self, design: Mapping[str, float]) -> None:
        with self.store.locked():
            self.store.set_fact("design", [self._ranges, design])

    def history(self) -> list[Step]:
        return self.store.history(self._question)

    def update(self) -> ByModel:
        """Bring the problem up to date with the stored runs, and give those runs in three lists.

        The runs show which responses are arrays. The lists are the runs of today's simulator, of
        the cheap model, and at earlier constants.
        """
        if (problem := with_stored_arrays(self.problem, self.store)) is not self.problem:
            self._set_problem(problem)
        if self.store.is_locked:
            self.ledger.save_measures()
        self.configure(low_fidelities=self.sources.low_fidelities())
        return self.ledger.by_model()

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Hold the store's lock, once its runs are known to be of today's model."""
        with self.store.locked():
            was_writing, self._is_writing = self._is_writing, True
            try:
                if not was_writing:
                    self._adopt()
                yield
            finally:
                self._is_writing = was_writing

    def _adopt(self) -> None:
        """Record today's models as the store's, or refuse if its runs are of another."""
        identity.adopt(self.store, self.problem, self.fingerprint, keep=False)
        if self.cheap:
            self.cheap.adopt(self.store)

    def equivalence(self, scheduler: str | None = None) -> EquivalenceCheck | None:
        if self.file is None or self.program is None:
            return None
        return EquivalenceCheck(self.file, self.program, self.ledger, scheduler)

    def advance(self, room: Room, failures_in_a_row: int = 0) -> tuple[list[Trial], str | None]:
        """The study's next runs, now stored as pending, and its reason to stop or None.

        `room` says how many runs may be asked for. `failures_in_a_row` counts the latest runs that
        gave no result.
        """
        runs = self.update()
        refuse_faults(self.problem, runs.true)
        cheap = CheapPlan(self.cheap, self.search, runs) if self.cheap else None
        state = State(self.search, runs.true, room, self.sigma_search, cheap, failures_in_a_row)
        decision = decide(state)
        has_risk = not isinstance(self.search, Characterising)
        if has_risk and decision.unmet != "screening_runs" and state.planner:
            estimate = state.planner.review.estimate
            if (step := Step.of(len(estimate.runs), estimate.risk)) not in self.history():
                self.store.remember(self._question, step)
                revisions.remember(self.store, self.problem, step)
        return self.request(decision.runs), decision.stop_reason

    def ask(self, count: int) -> list[Trial]:
        """Exactly `count` new pending runs.

        Once the study could stop, they are first the runs that a study file's `confirm` asks for.
        """
        asked = []
        if wanted := self.file.run.confirm if self.file else None:
            self.search.require_confirmable()
            trials = self.update().true
            is_begun = any(trial.rule == "confirmation" for trial in trials)
            if is_begun or decide(State(self.search, trials)).stop_reason:
                asked = self.request(self.search.confirming_runs(trials, wanted)[:count])
        return asked + (self.advance(Room.exactly(left))[0] if (left := count - len(asked)) else [])

    def request(self, runs: Iterable[Request]) -> list[Trial]:
        """Store these runs as pending, and give their trials."""
        first = max((trial.id for trial in self.store.trials()), default=0) + 1
        asked = [
            Trial(id_, point, PURPOSES[rule], rule=rule, draw=dict(draw))
            for id_, (rule, point, draw) in enumerate(runs, first)
        ]
        if asked:
            self.store.save(asked)
        return asked

    def save(self, trial: Trial, arrays: Mapping[str, Vector]) -> None:
        """Store a finished run."""
        problem = self.problem if trial.is_cheap else with_given_arrays(self.problem, arrays)
        if problem is not self.problem:
            self._set_problem(problem)
        self.ledger.save(trial, arrays)

    def record_stop(self, reason: str) -> ByModel:
        """Store why `Study.run` stopped, and give all stored runs, by the model that made them."""
        runs = self.update()
        self.last_stop = runs, reason
        if runs.true:
            stops = self.store.fact(STOPS) or {}
            self.store.set_fact(STOPS, stops | {str(runs.true[-1].id): reason})
        return runs

    def tell(self, trial: int | Trial | Mapping[str, Any], outcome: Outcome, replace: bool) -> None:
        """Store a run's outcome. `trial` is a `Trial`, a trial's id, or the inputs' values by name.

        With `replace`, the outcome may correct an earlier result.
        """
        with self.writing():
            if isinstance(trial, Mapping) and not self.store.trials():
                self.expand_factors(trial)
            matcher = telling.Matcher(self.ledger.constants, self.store.trials())
            if isinstance(trial, Mapping):
                changed = matcher.tell(self.problem.checked_point(trial), outcome, "", replace)
            elif (id_ := trial.id if isinstance(trial, Trial) else trial) in matcher.trials:
                changed = telling.updated(matcher.trials[id_], outcome, replace=replace)
            else:
                raise InputError(f"No run has the id {id_!r}. Give an id from `ask`, or a point.")
            if changed:
                self.save(changed, outcome.arrays)

    def keep_runs(self, scheduler: str | None) -> None:
        """Let the stored runs count after a change, if two of them repeat with the same results.

        The change may be to the simulator, or a constant may have been added to the study or taken
        out of it. `scheduler` is the address of a Dask cluster for the repeats.
        """
        with self.store.locked():
            identity.check_factors(self.store, self.problem)
            changed = identity.changed_parts(self.store, self.fingerprint)
            runs, constants = self.update(), self.ledger.constants
            restated = {} if runs.true else constants.restated(runs.earlier)
            if (changed or restated) and (equivalence := self.equivalence(scheduler)):
                kept = runs.true or _at_points(runs.earlier, restated)
                equivalence.repeat(
                    kept, f"There is a change to {listed(changed or ['a constant'])}"
                )
                self.store.save(_at_points(self.store.trials(), restated))
                equivalence.confirm(repeated=True)
            identity.adopt(self.store, self.problem, self.fingerprint, keep=True)
        self._set_problem(self.problem)

    def set_aside(self, *, as_revision: bool) -> Store | None:
        """Move the runs to a separate store, and give that store.

        With `as_revision`, they still serve as a prior mean for the next model's surrogates.
        """
        aside = revisions.set_aside(self.store, as_revision=as_revision)
        if self._is_writing:  # the emptied store must know which model its next runs are of
            self._adopt()
        self._set_problem(self.problem)
        return aside
