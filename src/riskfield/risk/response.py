"""What is modelled of one response: its values, and where it fails outright."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from riskfield.core.arrays import Array, Mask
from riskfield.problem.space import Space
from riskfield.problem.spec import Spec
from riskfield.risk.many import MANY, is_wide, wide_model
from riskfield.risk.model import FEWEST_RUNS, Model
from riskfield.risk.runs import Given
from riskfield.surrogates import discontinuities

_OUT_OF_REACH = 10  # times a level's range: a limit this far off is met only by the jump


@dataclass(frozen=True)
class Branch:
    """A field, and what it stands for.

    `role` is `value`; `lowest` or `highest`, if a run gives several values; or `gate`, which is
    above 0 where a part fails outright: by its word, by a jump, or by having no value.
    """

    role: str
    model: Model
    y: Array  # what it was fitted to in each run, or NaN


@dataclass(frozen=True)
class Response:
    """It has no branch if it is a flag that every run passes."""

    branches: tuple[Branch, ...]
    jumped: Mask  # the runs whose values are at a failing level of their own

    @property
    def values(self) -> Model | None:
        return next((b.model for b in self.branches if b.role != "gate"), None)

    @property
    def gate(self) -> Model | None:
        return next((b.model for b in self.branches if b.role == "gate"), None)

    def each(self, change: Callable[[Model], Model]) -> "Response":
        branches = tuple(replace(b, model=change(b.model)) for b in self.branches)
        return replace(self, branches=branches)

    def given(self, x: Array, given: Given) -> "Response":
        """Conditioned on other runs, with the parameters that it has. It must be plain."""
        branches = []
        for branch in self.branches:
            y = given.high if branch.role == "highest" else given.low
            known = np.isfinite(y)
            branches.append(Branch(branch.role, branch.model.given(x[known], y[known]), y))
        return Response(tuple(branches), np.zeros(len(x), bool))


@dataclass(frozen=True)
class Fitter:
    """Fits responses to the runs at `x`."""

    space: Space
    x: Array
    method: str
    seed: int
    searched: bool  # whether some response varies, and an audit will look for failures
    variables: int  # how many of the last columns of x are the designer's to choose

    def fit(self, spec: Spec, given: Given, earlier: Response | None = None) -> Response:
        """A branch of `earlier` is used again if it stands for the same values."""
        known, absent = np.isfinite(given.low), given.lacking & (spec.missing == "fail")
        series = {role: (y, self._jumped(spec, y)) for role, y in _series(spec, given).items()}
        jumped = np.any([beyond for _, beyond in series.values()], axis=0)
        if is_wide(self.space, self.method):
            return Response(tuple(self._wide(spec, series, absent, earlier)), jumped)
        wanted, gated = {}, bool((jumped | absent).any())
        for role, (y, beyond) in series.items():
            y = np.where(beyond, np.nan, y)
            if self._needs_values(spec, y[np.isfinite(y)], bool(beyond.any()), gated):
                wanted[role] = y
        if gated:
            wanted["gate"] = np.where(known | absent, jumped | absent, np.nan)
        branches = [
            _same(earlier, role, y) or Branch(role, self._model(spec, role, y), y)
            for role, y in wanted.items()
        ]
        return Response(tuple(branches), jumped)

    def _wide(
        self,
        spec: Spec,
        series: dict[str, tuple[Array, Mask]],
        absent: Mask,
        earlier: Response | None,
    ) -> Iterator[Branch]:
        """Among many factors, sides alone show too little. They bound the values instead."""
        low, high = spec.bounds
        for role, (y, beyond) in series.items():
            y, failing = np.where(beyond, np.nan, y), beyond | absent
            same = None if failing.any() else _same(earlier, role, y)
            is_flag = np.isin(y[np.isfinite(y)], (0, 1)).all() and self.searched
            if failing.any() or not is_flag or ((y < low) | (y > high)).any():
                yield same or Branch(
                    role, wide_model(spec, self.space, self.x, y, failing, self.seed), y
                )

    def _jumped(self, spec: Spec, y: Array) -> Mask:
        known, (low, high) = np.isfinite(y), spec.bounds
        values, beyond = y[known], np.zeros(len(y), bool)
        if not len(values):
            return beyond
        missed = (values < low) | (values > high)
        beyond[known] = discontinuities.beyond_jump(values, low, high)
        if rests := discontinuities.resting_ends(values):
            if self._can_bound(values, rests):
                beyond[:] = False
            elif not beyond.any() and not missed.all():
                beyond[known] = missed
        return beyond

    def _can_bound(self, y: Array, rests: list[tuple[float, int]]) -> bool:
        """Whether the values off the plateaus are enough to fit a field that runs into them."""
        free = y[~np.isin(y, [level for level, _ in rests])]
        enough = len(np.unique(free)) >= max(FEWEST_RUNS + 1, min(self.x.shape[1], MANY) + 3)
        return enough and all(discontinuities.rises_from(level, free) for level, _ in rests)

    def _needs_values(self, spec: Spec, y: Array, jumps: bool, gated: bool) -> bool:
        if (
            not len(y)
            or not spec.limits
            or not all(spec.bounds[0] <= end <= spec.bounds[1] for end in (y.min(), y.max()))
        ):
            return True
        room = min(y.min() - spec.bounds[0], spec.bounds[1] - y.max())
        if jumps:
            is_rest = np.mean(y == np.median(y)) > 0.5
            return len(y) >= FEWEST_RUNS and not is_rest and room < _OUT_OF_REACH * np.ptp(y)
        # A flag that every run passes has no trend to follow, and is left to the audit.
        is_flag = not np.ptp(y) and y[0] in (0, 1, *spec.limits)
        return not (is_flag and (gated or self.searched))

    def _model(self, spec: Spec, role: str, y: Array) -> Model:
        x, y = self.x[np.isfinite(y)], y[np.isfinite(y)]
        if role == "gate":
            return Model.of_sides(self.space, x, y > 0, real=spec.noise == "real")
        if not spec.limits and len(levels := np.unique(y)) == 2:
            model = Model.of_sides(self.space, x, y == levels[1], real=spec.noise == "real")
            return replace(model, levels=(levels[0], levels[1]))
        rests = discontinuities.resting_ends(y)
        bounding = bool(rests) and self._can_bound(y, rests)
        resting = np.isin(y, [level for level, _ in rests]) & bounding
        ends = [level for level, _ in rests]
        model = Model.of_values(
            spec, self.space, x[~resting], y[~resting], self.method, self.seed, ends, self.variables
        )
        for level, side in rests:
            leaving = Model.of_sides(self.space, x, y != level, real=False) if bounding else None
            model = model.resting(x[y == level], level, side, leaving)
        return model


def _series(spec: Spec, given: Given) -> dict[str, Array]:
    low, high = spec.bounds
    if np.array_equal(given.low, given.high, equal_nan=True):
        return {"value": given.low}
    both = {"lowest": (low, given.low), "highest": (high, given.high)}
    return {role: y for role, (limit, y) in both.items() if np.isfinite(limit)}


def _same(earlier: Response | None, role: str, y: Array) -> Branch | None:
    for branch in earlier.branches if earlier else ():
        if branch.role == role and np.array_equal(branch.y, y, equal_nan=True):
            return branch
    return None
