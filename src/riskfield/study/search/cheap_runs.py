"""Which runs go to the cheap model: those that teach more for their cost than a true one would."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from riskfield.core.streams import Stream
from riskfield.core.trial import Trial
from riskfield.fitting.multifidelity import CHEAP
from riskfield.fitting.runs import Points, Runs, is_remote
from riskfield.learning.fidelity import variance_ratio
from riskfield.learning.rules import PURPOSES, Request
from riskfield.results.pairs import differences
from riskfield.study.fidelity.cheap_model import TOO_COSTLY, USUAL_COST, CheapModel
from riskfield.study.search.search import Search
from riskfield.study.storage.judging import points_of, runs_of
from riskfield.study.storage.provenance import ByModel
from riskfield.surrogates.multifidelity.surrogate import FEWEST_WITH_PRIOR

_ON_TRIAL = 1.5  # true runs' worth that may go on a model that has not been seen to track
_LEAST_ALLOWANCE = 8  # true runs' worth; beyond that it may cost as much as the true runs have
_MOST_RUNS, _MOST_A_FACTOR = 120, 2
_BATCH_SHARE = 0.2


@dataclass(frozen=True)
class CheapPlan:
    """The runs of the cheap model that are worth making now.

    Each run of the true simulator gets a cheap run at the same point, and the first pairs show
    whether the cheap model follows the true one. If it does, the cheap model makes the initial
    design, and then runs where its surrogate is least certain.
    """

    model: CheapModel
    search: Search
    runs: ByModel

    @property
    def goes_first(self) -> bool:
        """Whether the true simulator's next run should wait for runs of the cheap model.

        It should while cheap runs that may change the choice of its point are still to come.
        """
        is_pending = any(trial.status == "pending" for trial in self.runs.cheap)
        return bool(self.required) or (is_pending and self._tracks)

    def next_runs(
        self, count: int, true_runs: Callable[[Sequence[Trial], int], list[Request]]
    ) -> list[Request]:
        """The next `count` runs, of the cheap model or the true simulator, the cheap ones first.

        `true_runs(trials, n)` gives the next n runs of the true simulator after those trials.
        """
        asked = self.required[:count]
        while len(asked) < count:
            # The first true runs come one by one, so that a batch has their twins too.
            ids = itertools.count(-len(asked))
            new = [Trial(next(ids), r.point, PURPOSES[r.rule], draw=dict(r.draw)) for r in asked]
            true = [*self.runs.true, *(trial for trial in new if not trial.is_cheap)]
            cheap = [*self.runs.cheap, *(trial for trial in new if trial.is_cheap)]
            is_first = len(true) < FEWEST_WITH_PRIOR
            twins = replace(self, runs=ByModel(true, cheap, [])).required if asked else []
            more = twins or true_runs(true, 1 if is_first else count - len(asked))
            if not more:
                break
            asked = (asked + more)[:count]
        return asked

    @cached_property
    def required(self) -> list[Request]:
        """The cheap model's runs that are worth making before the true simulator's next run."""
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
        twins = self._twins()
        rule, points = ("cheap_twin", twins) if twins else ("cheap_design", self._design())
        named = (
            problem.point(x, case) for x, case in zip(points.x, points.cases.tolist(), strict=True)
        )
        return [Request(rule, {**point, **self.model.constants}) for point in named][:room]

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
        return any(difference.tracks for difference in differences(self._true.near, cheap))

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

    def _design(self) -> Points:
        """Points for the cheap model alone to run, or none if no more are worth their cost.

        They fill its initial design first, and then lie where they remove most variance.
        """
        search, count = self.search, max(3, int(_BATCH_SHARE * len(self._asked)))
        if not self._tracks or any(trial.status == "pending" for trial in self.runs.cheap):
            return self._asked[:0]
        low_fidelity = next(model for model in search.method.low_fidelities if model.name == CHEAP)
        if (short := self._first - len(self._asked)) > 0 or low_fidelity.estimate(
            search.problem
        ).unfitted:
            space, cases = search.problem.simulated, self._true.cases
            return search.policy.explore(
                space, cases, self._asked, max(short, 0) or count, search.setup.seed, search.snapped
            )
        planner = search.planner(self.runs.true)
        if planner is None or planner.provisional_stop:
            return self._asked[:0]
        estimate, rng = planner.estimate, Stream.CHEAP.rng(search.setup.seed, len(self._asked))
        # Each variance falls about as 1/n, so a run removes 1/n of it.
        if variance_ratio(estimate, rng) * len(self._true) <= self._cost * len(self._asked):
            return self._asked[:0]
        return self._unasked(planner.policy.refine(estimate, planner.pending, count, rng))
