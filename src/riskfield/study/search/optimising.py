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
from riskfield.learning.goal import Goal
from riskfield.learning.rules import Request
from riskfield.optimise.choosing import Chooser, Probe, first_count, first_probes
from riskfield.optimise.landscape import Landscape, law_tables
from riskfield.optimise.outliers import without_strays
from riskfield.risk.estimate import Estimate
from riskfield.study.search.search import Search
from riskfield.study.storage.judging import runs_of
from riskfield.thresholds.learning import ENOUGH_TO_STEER

_STILL_SAFE = 0.98  # of the allowed risk: a design under audit is kept while its mean is below this
_FEW_INPUTS = 8  # with fewer, a step is quick, and runs are chosen one at a time
_SPARE_PROBES = 20  # in place of those that have been run
_BATCH_SHARE = 0.08


class _AtDesign(Search):
    """Active learning of the risk at one design, with surrogates that span all designs.

    `whole` is the search over all designs, which fits those surrogates to `runs`.
    """

    def __init__(self, whole: Search, design: Mapping[str, float], runs: Runs, goal: Goal) -> None:
        super().__init__(whole.problem.at(design), replace(whole.setup, goal=goal))
        self._whole, self._runs = whole, runs
        self._moved: dict[bool, Estimate] = {}  # by whether it is the draft

    def _moved_here(self, is_draft: bool, runs: Runs) -> Estimate:
        if is_draft not in self._moved:
            fit = self._whole.drafted if is_draft else self._whole.estimate
            self._moved[is_draft] = replace(fit(self._runs), problem=self.problem, runs=runs)
        return self._moved[is_draft]

    def estimate(self, runs: Runs) -> Estimate:
        return self._moved_here(False, runs)

    def drafted(self, runs: Runs) -> Estimate:
        return self._moved_here(True, runs)


@dataclass(frozen=True)
class _Plan:
    """The state of an optimisation after some runs.

    `chooser` picks designs to try, and is None until there are surrogates. `at` is the search for
    the risk at the chosen design, and is None while better designs are sought.
    """

    runs: Runs
    chooser: Chooser | None
    at: Search | None


def _latest(trials: Sequence[Trial]) -> int:
    """The index of the last trial that was not made just to check that an input has an effect."""
    return max((row for row, trial in enumerate(trials) if trial.purpose != "check"), default=0)


class Optimising(Search):
    """The search for the best design that meets the allowed risk.

    If `setup.fixed_design` is given, it only estimates the risk of that design.
    """

    _last: tuple[list[Trial], _Plan] | None = None

    def require_limit(self) -> None:
        if (
            self.problem.objective
            and self.setup.fixed_design is None
            and self.goal.max_risk is None
        ):
            raise InputError(
                "An objective needs a risk to keep under. Give --max-risk, or max_risk under [run]."
            )

    @cached_property
    def _tables(self) -> Any:
        return law_tables(self.problem)

    def _place(self, point: Mapping[str, Any]) -> Array:
        design = self.problem.design | dict(point)
        return np.array([v.place(design[name]) for name, v in self.problem.variables.items()])

    def _design(self, place: Array) -> dict[str, float]:
        variables = self.problem.variables
        design = {name: variables[name].at(at) for name, at in zip(variables, place, strict=True)}
        written = self.setup.rounded(self._nominal | design)
        return {name: written[name] for name in variables}

    @cached_property
    def _nominal(self) -> dict[str, Any]:
        return self.problem.point(
            np.array([distribution.median() for distribution in self.problem.simulated.marginals]),
            0,
        )

    def _plan(self, trials: Sequence[Trial]) -> _Plan:
        finished = [trial for trial in trials if trial.finished]
        if self._last is None or self._last[0] != finished:
            with one_blas_thread():
                self._last = finished, self._planned(finished)
        return self._last[1]

    def _modelled(self, trials: Sequence[Trial]) -> tuple[Runs, list[Notice]]:
        """The finished runs to fit the surrogates to, and notes on any outliers that are left out.

        Outliers are judged from the design that the settings fix, or else from the one that was
        last run.
        """
        runs, finished = runs_of(self.problem, trials), [t for t in trials if t.finished]
        if not finished:
            return runs, []
        here = self._place(self.setup.fixed_design or finished[_latest(finished)].point)
        offsets = np.array([self._place(trial.point) for trial in finished]) - here
        return without_strays(self.problem.at(self._design(here)), runs, offsets)

    def _planned(self, trials: Sequence[Trial]) -> _Plan:
        runs, _ = self._modelled(trials)
        if self.setup.fixed_design is not None:
            return _Plan(runs, None, _AtDesign(self, self.setup.fixed_design, runs, self.goal))
        first = first_count(self.problem, runs.cases, self.policy)
        known = min((int(runs.informed(name).sum()) for name in runs.reported), default=first)
        if self.problem.responses and (known < ENOUGH_TO_STEER * first or len(trials) < first):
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
            goal = replace(self.goal, at_risk_limit=self.problem.objective is not None)
            return _AtDesign(self, self._design(place), runs, goal)

        def risk(search: Search) -> Any:
            return search.drafted(runs_of(search.problem, trials)).risk

        is_late, last = (
            len(trials) >= self.setup.search_runs,
            trials[latest].purpose if trials else "",
        )
        here = [
            t for t, place in zip(trials, places, strict=False) if (place == places[latest]).all()
        ]
        last = "audit" if any(trial.purpose == "audit" for trial in here) else last
        # Once runs are made at one design, it takes a clearer promise to leave it.
        is_late |= not self.problem.responses  # with formulas alone, no run could tell more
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

    def at_design(self, trials: Sequence[Trial]) -> Search | None:
        return self._plan(trials).at

    def batch_size(self, trials: Sequence[Trial], workers: int, *, quick: int) -> int:
        """How many runs to ask for at once while better designs are sought."""
        return max(workers, 2, int(_BATCH_SHARE * len(trials))) if quick and workers else workers

    @property
    def is_costly(self) -> bool:
        return self.problem.simulated.size + len(self.problem.conditions.seen_ranges) >= _FEW_INPUTS

    def best_so_far(self, trials: Sequence[Trial]) -> tuple[Search, bool, list[Notice]]:
        plan, (_, notes) = self._plan(trials), self._modelled(trials)
        if plan.at:
            return plan.at, plan.chooser is None or not plan.chooser.may_be_feasible, notes
        place = plan.chooser.gridded.place if plan.chooser else self._place({})
        return _AtDesign(self, self._design(place), plan.runs, self.goal), True, notes

    def design_runs(self, trials: Sequence[Trial], count: int) -> list[Request]:
        """The next runs of the search for a better design."""
        plan, problem, seed = self._plan(trials), self.problem, self.setup.seed
        if plan.chooser is None:
            rows = range(len(trials), len(trials) + count + _SPARE_PROBES)
            probes = first_probes(problem, plan.runs.cases, self.policy, rows, seed)
        else:
            pending = sum(trial.status == "pending" for trial in trials)
            rng = Stream.REFINEMENT.rng(seed, len(trials))
            probes = plan.chooser.probes(count + _SPARE_PROBES, pending, rng)
        taken = [trial.point for trial in trials]
        fresh = (point for point in map(self._point, probes) if point not in taken)
        return [Request("design_search", point) for point in islice(fresh, count)]

    def _point(self, probe: Probe) -> dict[str, Any]:
        problem = self.problem.at(self._design(probe.place))
        x = problem.space.values(probe.u[None])[0, : problem.simulated.size]
        return self.setup.rounded(problem.point(x, probe.case))
