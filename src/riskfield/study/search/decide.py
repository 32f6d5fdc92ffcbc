"""The one place that says which runs a study makes next, and when it may stop.

A study has a list of requirements. The first that is not met gives the next runs, and the study may
stop once all are met. Deciding reads the trials, and changes nothing.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

from riskfield.core.blocks import one_blas_thread
from riskfield.core.trial import Trial
from riskfield.fitting.screening import is_data_sheet, runs_to_screen
from riskfield.learning.planner import ByRule, Planner
from riskfield.learning.review import Review
from riskfield.learning.rules import Request
from riskfield.study.search.cheap_runs import CheapPlan
from riskfield.study.search.input_checks import InputChecks
from riskfield.study.search.optimising import Optimising
from riskfield.study.search.search import Search
from riskfield.thresholds.learning import DOUBTFUL_FAILURES


@dataclass(frozen=True)
class Room:
    """How many new simulator runs a study may ask for now, and how many it must."""

    workers: int = 0  # that are idle
    most: int = 0  # by the budget and the deadline
    least: int = 0  # as `ask` demands, whether or not they are needed
    quick: int = 0  # how many take as long as choosing them. With 0 they come in no batches.

    @classmethod
    def exactly(cls, count: int) -> "Room":
        return cls(count, count, count)


@dataclass(frozen=True)
class State:
    """All that the choice of a study's next runs rests on.

    `search` fits the surrogates, `trials` are the runs of today's true simulator, and `room` says
    how many more may be asked for.
    """

    search: Search
    trials: Sequence[Trial]
    room: Room = Room()
    sigma_search: Search | None = None  # for responses with no limit, beside those with one
    cheap: CheapPlan | None = None
    failures_in_a_row: int = 0

    @cached_property
    def at_design(self) -> Search | None:
        return self.search.at_design(self.trials)

    @cached_property
    def planner(self) -> Planner | None:
        return self.at_design.planner(self.trials) if self.at_design else None

    def runs(self, required: ByRule, count: int) -> list[Request]:
        """Exactly `count` runs: the `required` ones, then those that narrow the interval most.

        `required` has points by the name of the rule that asks for them.
        """
        assert self.at_design and self.planner
        return self.at_design.requests(self.planner.filled(required, count, self.at_design.snapped))

    def refining(self, count: int) -> list[Request]:
        """`count` runs that only narrow the interval, for when no others are needed."""
        if self.sigma_search:
            return State(self.sigma_search, self.trials).refining(count)
        return self.runs({}, count)


class Need(NamedTuple):
    """The runs that a study needs, to meet one of its requirements for stopping.

    A `batch` of 0 means that it should wait for the pending runs.
    """

    batch: int  # how many runs are worth making now
    runs: Callable[[int], list[Request]]  # gives exactly so many


@dataclass(frozen=True)
class Decision:
    """A study's next runs, and why it must go on or may stop.

    `unmet` names the first requirement for stopping that is not met. If all are met, `stop_reason`
    is set instead.
    """

    runs: list[Request]
    unmet: str | None = None
    stop_reason: str | None = None  # `converged` or `decided`


def decide(state: State) -> Decision:
    with one_blas_thread():
        unmet, need = _first_unmet(state) or (None, Need(0, state.refining))
        choose = need.runs
        if state.cheap:  # which puts a cheap twin beside each true run
            choose = partial(state.cheap.next_runs, true_runs=partial(_true_runs, state))
        count = max(min(need.batch, state.room.most), state.room.least)
        runs = choose(count) if count else []
    if unmet:
        return Decision(runs, unmet)
    assert state.planner
    return Decision(runs, stop_reason=state.planner.provisional_stop)


def _first_unmet(state: State) -> tuple[str, Need] | None:
    for requirement in REQUIREMENTS:
        if (need := requirement(state)) is not None:
            return requirement.__name__, need
    return None


def _true_runs(state: State, trials: Sequence[Trial], count: int) -> list[Request]:
    return decide(replace(state, trials=trials, room=Room.exactly(count), cheap=None)).runs


# The requirements, in order. Each gives None if it is met, and may take those before it as met.


def cheap_runs(state: State) -> Need | None:
    """The cheap model's runs that could change the choice of the next true run, or None."""
    if state.cheap and state.room.workers and state.cheap.goes_first:
        return Need(len(state.cheap.required), state.refining)
    return None


def best_design(state: State) -> Need | None:
    """The runs in search of a better design, or None once no design may be better."""
    if state.at_design:
        return None
    assert isinstance(state.search, Optimising)
    batch = state.search.batch_size(state.trials, state.room.workers, quick=state.room.quick)
    return Need(batch, partial(state.search.design_runs, state.trials))


def screening_runs(state: State) -> Need | None:
    """For a data sheet with quick runs, those that show which specs need no closer look, or None.

    They cost less than a fit: the median part at each condition, and enough for every slope.
    """
    room, search = state.room, state.search
    if not (room.quick and is_data_sheet(search.problem)):
        return None
    nominal = search.nominal_runs(state.trials) if len(search.cases) > 1 else []
    made = sum(trial.rule != "nominal_part" for trial in state.trials)
    others = max(runs_to_screen(search.problem) - made, 0)
    if not 0 < len(nominal) + others <= room.most / 2:
        return None
    required = nominal + (search.initial_runs(state.trials, others) if others else [])
    return Need(len(required), lambda count: required[:count])


def initial_design(state: State) -> Need | None:
    """The initial design's next runs, or None once there are enough to fit the surrogates."""
    if state.planner:
        return None
    search, batch = state.at_design, state.room.workers
    assert search
    if batch and not (state.trials or state.cheap or search.setup.low_fidelities):
        batch = max(batch, search.policy.batch_size(0))
    return Need(batch, partial(search.initial_runs, state.trials))


def audit(state: State) -> Need | None:
    """The runs that the audit needs, or None if it needs none and waits for none.

    The audit starts only once the interval is nearly good enough to stop.
    """
    planner, room = state.planner, state.room
    if planner and (
        planner.audit_runs or (planner.provisional_stop and planner.awaits_audit_results)
    ):
        batch = planner.audit_batch_size(room.workers, quick=room.quick)
        return Need(batch, partial(state.runs, planner.audit_runs))
    return None


def precision(state: State) -> Need | None:
    """The runs that narrow the risk's interval, or None if there is no need.

    There is none once it is narrow enough, or wholly on one side of the allowed risk.
    """
    planner, room = state.planner, state.room
    if planner and not planner.provisional_stop:
        return Need(planner.batch_size(room.workers, quick=room.quick), partial(state.runs, {}))
    return None


def each_condition(state: State) -> Need | None:
    """If the goal asks for it, the runs that narrow the risk at one condition alone, or None."""
    planner, search = state.planner, state.at_design
    assert planner and search
    if (estimate := planner.goal.imprecise_case(planner.estimate)) is None:
        return None
    there = replace(planner, review=Review(estimate, estimate))
    batch = there.batch_size(state.room.workers, quick=state.room.quick)
    return Need(batch, lambda count: search.requests(there.filled({}, count, search.snapped)))


def inputs_act(state: State) -> Need | None:
    """The runs that test whether each condition and variable changes a response.

    It gives None once each has been seen to change one, or was tried at every value.
    """
    assert state.planner
    checks = InputChecks(state.planner.estimate, state.trials)
    if checks.is_settled:
        return None
    rounded = state.search.setup.rounded
    required = [Request("input_check", rounded(point)) for point in checks.required()]

    def runs(count: int) -> list[Request]:
        return required[:count] + state.runs({}, max(count - len(required), 0))

    return Need(min(len(required), state.room.workers), runs)


def values_at_sigma(state: State) -> Need | None:
    """The runs needed for the far quantiles, such as ±3σ, of responses with no limit, or None.

    Their search must meet the same requirements for stopping as the search for the risk.
    """
    if state.sigma_search and (
        unmet := _first_unmet(State(state.sigma_search, state.trials, state.room))
    ):
        return unmet[1]
    return None


def simulator_works(state: State) -> Need | None:
    """A call for one more run if the last few all failed, or else None.

    They would all fail if a licence or a disk had gone, and the study must not stop on that.
    """
    if state.failures_in_a_row < DOUBTFUL_FAILURES:
        return None
    is_waiting = any(trial.status == "pending" for trial in state.trials)
    return Need(0 if is_waiting else min(state.room.workers, 1), state.refining)


REQUIREMENTS = (
    cheap_runs,
    best_design,
    screening_runs,
    initial_design,
    audit,
    precision,
    each_condition,
    inputs_act,
    values_at_sigma,
    simulator_works,
)
