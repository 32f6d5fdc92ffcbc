"""Which runs go to the cheap model: those that teach more for their cost than a true one would."""

import itertools
import statistics
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from riskfield.core.blocks import one_blas_thread
from riskfield.core.errors import InputError, require_share
from riskfield.core.streams import Stream
from riskfield.core.trial import Trial
from riskfield.fitting.multifidelity import CHEAP
from riskfield.fitting.runs import Points, Runs, is_remote
from riskfield.learning.fidelity import doubt_ratio
from riskfield.problem.loading import StudyFile
from riskfield.results.pairs import differences
from riskfield.simulators.cheap import CheapProgram, cheap_study
from riskfield.study.search.search import Asked, Search
from riskfield.study.storage.judging import points_of, runs_of
from riskfield.study.storage.provenance import ByModel
from riskfield.study.storage.store import Store
from riskfield.surrogates.multifidelity.surrogate import FEWEST_WITH_PRIOR

USUAL_COST = 0.1  # where it is neither given nor timed
TOO_COSTLY = 0.7

_FACT = "cheap"
_ON_TRIAL = 1.5  # true runs' worth that may go on a model that has not been seen to track
_LEAST_ALLOWANCE = 8  # true runs' worth; beyond that it may cost as much as the true runs have
_MOST_RUNS, _MOST_A_FACTOR = 120, 2
_BATCH_SHARE = 0.2


@dataclass(frozen=True)
class CheapModel:
    """`cost` is a share of a true run's. `constants` replace the study's."""

    cost: float | None
    constants: Mapping[str, Any] = field(default_factory=dict)
    fingerprint: Any = None

    def __post_init__(self) -> None:
        if self.cost is not None:
            require_share("cheap_cost", self.cost)

    @classmethod
    def of(cls, study: StudyFile, cost: float | None = None) -> "CheapModel":
        """That of `[simulator.cheap]`. It has no fingerprint if it is run elsewhere."""
        own, today = cheap_study(study), study.problem.conditions.constants
        assert study.cheap
        theirs = own.problem.conditions.constants
        constants = {n: theirs[n] for n in today if theirs.get(n, today[n]) != today[n]}
        fingerprint = None
        with suppress(InputError):  # only `run` needs a working simulator
            fingerprint = CheapProgram.of(study).fingerprint()
        return cls(cost or study.cheap.cost, constants, fingerprint)

    def adopt(self, store: Store) -> None:
        """Make it the store's. The runs of another cheap model are cancelled."""
        old = store.fact(_FACT)
        if old and self.fingerprint and old["fingerprint"] != self.fingerprint:
            store.save([replace(own, status="cancelled") for own in store.trials() if own.is_cheap])
        store.set_fact(_FACT, {**vars(self), "constants": dict(self.constants)})

    @classmethod
    def stored(cls, store: Store) -> "CheapModel | None":
        return (fact := store.fact(_FACT)) and cls(**fact)

    def cost_among(self, runs: ByModel) -> float | None:
        """As given, or else as these runs were timed."""
        times = [
            [t.seconds for t in own if t.status == "done" and t.seconds]
            for own in (runs.cheap, runs.true)
        ]
        if self.cost or not all(times):
            return self.cost
        return statistics.median(times[0]) / statistics.median(times[1])


@dataclass(frozen=True)
class CheapPlan:
    """The cheap runs that are worth making now.

    Each true run gets a twin at its point, and the first pairs show whether the cheap model
    tracks. If it does, it makes the first design, and then runs where its own surrogate is in
    doubt.
    """

    model: CheapModel
    search: Search
    runs: ByModel

    @property
    def goes_first(self) -> bool:
        """Whether a true run should wait, since cheap ones that may change it are still to come."""
        is_pending = any(trial.status == "pending" for trial in self.runs.cheap)
        return bool(self.owed) or (is_pending and self._tracks)

    def next_points(self, count: int) -> Asked:
        """So many points of either model, the cheap ones first."""
        asked = self.owed[:count]
        while len(asked) < count:
            # The first true runs come one by one, so that a batch has their twins too.
            ids = itertools.count(-len(asked))
            new = [Trial(next(ids), point, purpose) for purpose, point in asked]
            true = [*self.runs.true, *(trial for trial in new if not trial.is_cheap)]
            cheap = [*self.runs.cheap, *(trial for trial in new if trial.is_cheap)]
            is_first = len(true) < FEWEST_WITH_PRIOR
            twins = replace(self, runs=ByModel(true, cheap, [])).owed if asked else []
            more = twins or self.search.next_points(true, 1 if is_first else count - len(asked))
            if not more:
                break
            asked = (asked + more)[:count]
        return asked

    @cached_property
    def owed(self) -> Asked:
        cheap, problem = self._asked, self.search.problem
        if self._cost > TOO_COSTLY and len(cheap) >= FEWEST_WITH_PRIOR:
            return []
        most = min(
            (max(_LEAST_ALLOWANCE, len(self.runs.true)) if self._tracks else _ON_TRIAL)
            / self._cost,
            _MOST_RUNS + _MOST_A_FACTOR * problem.simulated.size,
        )
        if not self._tracks:
            most = max(min(most, self._first), FEWEST_WITH_PRIOR)
        if (room := int(most) - len(cheap)) <= 0:
            return []
        points = self._twins() if len(self._twins()) else self._own_runs()
        named = (
            problem.point(x, case) for x, case in zip(points.x, points.cases.tolist(), strict=True)
        )
        return [(CHEAP, {**point, **self.model.constants}) for point in named][:room]

    @cached_property
    def _cost(self) -> float:
        return self.model.cost_among(self.runs) or USUAL_COST

    def _as_true(self, trials: Sequence[Trial]) -> list[Trial]:
        constants = self.search.problem.conditions.constants
        return [replace(trial, point={**trial.point, **constants}) for trial in trials]

    @cached_property
    def _asked(self) -> Points:
        kept = [trial for trial in self.runs.cheap if trial.status != "cancelled"]
        return points_of(self.search.problem, self._as_true(kept))

    @cached_property
    def _true(self) -> Runs:
        return runs_of(self.search.problem, self.runs.true)

    @cached_property
    def _first(self) -> int:
        return self.search.policy.first_size(self.search.problem.simulated, self._true.cases)

    @cached_property
    def _tracks(self) -> bool:
        cheap = runs_of(self.search.problem, self._as_true(self.runs.cheap))
        return any(own.tracks for own in differences(self._true.near, cheap))

    def _unasked(self, points: Points) -> Points:
        taken = {
            (x.tobytes(), case) for x, case in zip(self._asked.x, self._asked.cases, strict=True)
        }
        keys = zip(map(bytes, points.x), points.cases, strict=True)
        firsts = {key: row for row, key in enumerate(keys) if key not in taken}
        return points[list(firsts.values())]

    def _twins(self) -> Points:
        problem = self.search.problem
        wanted = [
            t for t in self.runs.true if t.status in ("pending", "done") and t.purpose != "check"
        ]
        points = points_of(problem, wanted)
        return self._unasked(points[(points.cases >= 0) & ~is_remote(problem.simulated, points.x)])

    def _own_runs(self) -> Points:
        search, count = self.search, max(3, int(_BATCH_SHARE * len(self._asked)))
        if not self._tracks or any(trial.status == "pending" for trial in self.runs.cheap):
            return self._asked[:0]
        low_fidelity = next(own for own in search.method.low_fidelities if own.name == CHEAP)
        if (short := self._first - len(self._asked)) > 0 or low_fidelity.estimate(
            search.problem
        ).unfitted:
            space, cases = search.problem.simulated, self._true.cases
            return search.policy.explore(
                space, cases, self._asked, max(short, 0) or count, search.seed, search.snapped
            )
        planner = search.planner(self.runs.true)
        if planner is None or planner.provisional_stop:
            return self._asked[:0]
        estimate, rng = planner.estimate, Stream.CHEAP.rng(search.seed, len(self._asked))
        with one_blas_thread():
            # Each kind of doubt falls about as 1/n, so a run removes 1/n of it.
            if doubt_ratio(estimate, rng) * len(self._true) <= self._cost * len(self._asked):
                return self._asked[:0]
            return self._unasked(planner.policy.refine(estimate, planner.pending, count, rng))
