"""The search of a study with variables: one fit for all designs, and a plain search at one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from riskfield.core.arrays import Array
from riskfield.core.blocks import one_blas_thread
from riskfield.core.errors import InputError
from riskfield.core.notices import Notice
from riskfield.core.streams import Stream
from riskfield.core.trial import Trial
from riskfield.fitting.runs import Runs
from riskfield.optimise.choosing import Chooser, Probe, first_count, first_probes
from riskfield.optimise.landscape import Landscape, law_tables
from riskfield.optimise.outliers import without_strays
from riskfield.results.record import Step
from riskfield.risk.estimate import Estimate
from riskfield.study.search.search import ENOUGH_TO_STEER, Asked, Search, Status
from riskfield.study.storage.judging import runs_of

_STILL_SAFE = 0.98  # of the allowed risk: a design under audit is kept while its mean is below this
_FEW_INPUTS = 8  # with fewer, a step is quick, and runs are chosen one at a time
_SPARE_PROBES = 20  # in place of those that have been run
_BATCH_SHARE = 0.08


class _AtDesign(Search):
    """It judges one design with the models that were fitted for all."""

    def __init__(self, whole: Search, design: Mapping[str, float], runs: Runs) -> None:
        super().__init__(
            whole.problem.at(design), whole.seed, whole.method.name, whole.criterion, whole.goal
        )
        self.written, self._whole, self._runs = whole.written, whole, runs
        self._moved: dict[int, Estimate] = {}  # by the id of the estimate for all designs

    @cached_property
    def _full_fit(self) -> Estimate:
        return self._whole.estimate(self._runs)

    @cached_property
    def _quick_fit(self) -> Estimate:
        return self._whole.drafted(self._runs)

    def _at_design(self, fit: Estimate, runs: Runs) -> Estimate:
        return self._moved.setdefault(id(fit), replace(fit, problem=self.problem, runs=runs))

    def estimate(self, runs: Runs) -> Estimate:
        return self._at_design(self._full_fit, runs)

    def drafted(self, runs: Runs) -> Estimate:
        return self._at_design(self._quick_fit, runs)


@dataclass(frozen=True)
class _Plan:
    """`chooser` is None while there is no model. `at` is None while better designs are sought."""

    runs: Runs
    chooser: Chooser | None
    at: Search | None


def _latest(trials: Sequence[Trial]) -> int:
    """The index of the last run that the search chose. A `check` run is at no design of its."""
    return max((row for row, trial in enumerate(trials) if trial.purpose != "check"), default=0)


class Optimising(Search):
    """With a design `held`, it only judges that one."""

    held: Mapping[str, float] | None = None

    def require_limit(self) -> None:
        if self.problem.objective and self.held is None and self.goal.max_risk is None:
            raise InputError(
                "An objective needs a risk to keep under. Give --max-risk, or max_risk under [run]."
            )

    _last: tuple[Any, _Plan] | None = None

    @cached_property
    def _tables(self) -> Any:
        return law_tables(self.problem)

    def _place(self, point: Mapping[str, Any]) -> Array:
        design = self.problem.design | dict(point)
        return np.array([own.place(design[name]) for name, own in self.problem.variables.items()])

    def _design(self, place: Array) -> dict[str, float]:
        variables = self.problem.variables
        design = {name: variables[name].at(at) for name, at in zip(variables, place, strict=True)}
        written = self.written(self._nominal | design)
        return {name: written[name] for name in variables}

    @cached_property
    def _nominal(self) -> dict[str, Any]:
        return self.problem.point(
            np.array([distribution.median() for distribution in self.problem.simulated.marginals]),
            0,
        )

    def _plan(self, trials: Sequence[Trial]) -> _Plan:
        finished = [trial for trial in trials if trial.finished]
        key = finished, self.held, self.goal, len(finished) >= self.patience
        if self._last is None or self._last[0] != key:
            with one_blas_thread():
                self._last = key, self._planned(finished)
        return self._last[1]

    def _modelled(self, trials: Sequence[Trial]) -> tuple[Runs, list[Notice]]:
        """The finished runs, for a model of the design that is held or was last run."""
        runs, finished = runs_of(self.problem, trials), [t for t in trials if t.finished]
        if not finished:
            return runs, []
        here = self._place(self.held or finished[_latest(finished)].point)
        offsets = np.array([self._place(trial.point) for trial in finished]) - here
        return without_strays(self.problem.at(self._design(here)), runs, offsets)

    def _planned(self, trials: Sequence[Trial]) -> _Plan:
        runs, _ = self._modelled(trials)
        if self.held is not None:
            return _Plan(runs, None, _AtDesign(self, self.held, runs))
        first = first_count(self.problem, runs.cases, self.policy)
        known = min((int(runs.informed(name).sum()) for name in runs.reported), default=first)
        if known < ENOUGH_TO_STEER * first or len(trials) < first:
            return _Plan(runs, None, None)
        draft = self.drafted(runs)
        if not all(surrogate.varies for surrogate in draft.surrogates):
            return _Plan(runs, None, None)
        places = np.array([self._place(trial.point) for trial in trials] or [self._place({})])
        crashes = places[runs.failed] if trials else places[:0]
        latest = _latest(trials)
        known_places = [*places[: latest + 1][-2:]]
        chooser = Chooser(
            Landscape(draft.thinned(3), self._tables), self.goal, known_places, crashes
        )

        def at(place: Array) -> _AtDesign:
            search = _AtDesign(self, self._design(place), runs)
            search.goal = replace(self.goal, at_risk_limit=self.problem.objective is not None)
            return search

        def risk(search: Search) -> Any:
            return search.drafted(runs_of(search.problem, trials)).risk

        is_late, last = len(trials) >= self.patience, trials[latest].purpose if trials else ""
        here = [
            t for t, place in zip(trials, places, strict=False) if (place == places[latest]).all()
        ]
        last = "audit" if any(trial.purpose == "audit" for trial in here) else last
        # Once runs are made at one design, it takes a clearer promise to leave it.
        if not is_late and chooser.may_improve({"audit": 3, "refine": 2}.get(last, 1)):
            return _Plan(runs, chooser, None)
        if last == "audit":
            same, limit = at(places[latest]), self.goal.max_risk
            is_aimed = limit and self.problem.objective and chooser.gridded.is_feasible
            cost = chooser.land.costs(places[latest][None])[0]
            is_good = cost < chooser.gridded.cost + 4 * chooser.close
            if not is_aimed or (is_good and risk(same).mean() < _STILL_SAFE * (limit or 1)):
                return _Plan(runs, chooser, same)
        return _Plan(runs, chooser, at(chooser.aimed(lambda place: risk(at(place))).place))

    def outlook(
        self, trials: Sequence[Trial], room: int, *, quick: bool
    ) -> tuple[int, str | None, Step | None]:
        plan = self._plan(trials)
        if plan.at:
            return plan.at.outlook(trials, room, quick=quick)
        batch = max(2, int(_BATCH_SHARE * len(trials))) if quick and room else 0
        return max(room, batch), None, None

    @property
    def is_costly(self) -> bool:
        return self.problem.simulated.size + len(self.problem.conditions.seen_ranges) >= _FEW_INPUTS

    def standing(self, trials: Sequence[Trial]) -> Status:
        plan, (_, notes) = self._plan(trials), self._modelled(trials)
        if plan.at:
            with one_blas_thread():
                is_best = plan.chooser is None or not plan.chooser.may_be_feasible
            return replace(plan.at.standing(trials), notes=notes, is_best=is_best)
        with one_blas_thread():
            place = plan.chooser.gridded.place if plan.chooser else self._place({})
        found = _AtDesign(self, self._design(place), plan.runs).standing(trials)
        return replace(found, stop_reason=None, notes=notes)

    def next_points(self, trials: Sequence[Trial], count: int) -> Asked:
        plan, problem = self._plan(trials), self.problem
        if plan.at:
            return plan.at.next_points(trials, count)
        if plan.chooser is None:
            rows = range(len(trials), len(trials) + count + _SPARE_PROBES)
            probes = first_probes(problem, plan.runs.cases, self.policy, rows, self.seed)
        else:
            pending = sum(trial.status == "pending" for trial in trials)
            rng = Stream.REFINEMENT.rng(self.seed, len(trials))
            with one_blas_thread():
                probes = plan.chooser.probes(count + _SPARE_PROBES, pending, rng)
        taken = [trial.point for trial in trials]
        fresh = (point for point in map(self._point, probes) if point not in taken)
        return [("explore", point) for point in islice(fresh, count)]

    def _point(self, probe: Probe) -> dict[str, Any]:
        problem = self.problem.at(self._design(probe.place))
        x = problem.space.values(probe.u[None])[0, : problem.simulated.size]
        return self.written(problem.point(x, probe.case))
