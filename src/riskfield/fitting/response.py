"""What is modelled of one response: its values, and where a part fails outright.

A part fails outright if its response is the wrong word, jumps to a failing level, or has no value.
`gated` fits a classifier to those runs, and `censored` takes them as values beyond a limit.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from riskfield.core.arrays import Array, Mask
from riskfield.fitting.runs import Reported
from riskfield.fitting.scatter import NoiseBySetting
from riskfield.fitting.screening import Linear
from riskfield.problem.spec import Spec
from riskfield.surrogates import discontinuities
from riskfield.surrogates.base import FEWEST_RUNS, Fit, Observations, Surrogate, Task
from riskfield.thresholds.risk import ENOUGH_RUNS_OFF_PLATEAU, RANGES_BEYOND_REACH


@dataclass(frozen=True)
class Branch:
    """One surrogate of a response, and the role that it plays.

    `role` is `value`; `lowest` or `highest`, if a run gives several values; or `gate`, a
    classifier whose latent value is above 0 where a part fails outright.
    """

    role: str
    surrogate: Surrogate
    y: Array  # what it was fitted to in each run, or NaN
    errors: Array  # of its leave-one-out predictions, or NaN
    noise_by_setting: NoiseBySetting | None

    @property
    def misfit(self) -> float:
        """The leave-one-out error divided by the values' spread, or 0 if it was not measured.

        It is infinite if the surrogate explains too little to predict a small risk.
        """
        facts = self.surrogate.diagnostics
        if not facts.reaches_tail:
            return np.inf
        return check.error / (check.observed.std() or 1) if (check := facts.validation) else 0.0


@dataclass(frozen=True)
class Response:
    """The surrogates of one response.

    There are none for a pass/fail flag that every run passes, or for a response that is `far`.
    """

    branches: tuple[Branch, ...]
    jumped: Mask  # the runs whose values are at a separate, failing level
    low_fidelity: str = ""  # the name of the low-fidelity model that is their prior mean, if any
    far: Linear | None = None  # if it is so far from its limits that it needs no surrogate

    @property
    def values(self) -> Surrogate | None:
        """The first surrogate of the response's values, if there is one."""
        return next((b.surrogate for b in self.branches if b.role != "gate"), None)

    @property
    def gate(self) -> Surrogate | None:
        """The classifier of whether a part fails outright, or None if the response has none.

        A part fails outright if its response is the wrong word, jumps to a failing level, or has no
        value.
        """
        return next((b.surrogate for b in self.branches if b.role == "gate"), None)

    @property
    def misfit(self) -> float:
        """The largest, among the surrogates, of the leave-one-out error over the values' spread."""
        return max((branch.misfit for branch in self.branches), default=0.0)

    def each(self, change: Callable[[Surrogate], Surrogate]) -> "Response":
        """The response with `change` applied to each of its surrogates."""
        branches = tuple(replace(b, surrogate=change(b.surrogate)) for b in self.branches)
        return replace(self, branches=branches)

    def updated(self, x: Array, reported: Reported) -> "Response":
        """A copy whose surrogates are conditioned on the values `reported` at the inputs x.

        Their hyperparameters are kept, and each must be of a kind that allows this.
        """
        branches = []
        for branch in self.branches:
            y = reported.high if branch.role == "highest" else reported.low
            known = np.isfinite(y)
            surrogate = branch.surrogate.updated(Observations(x[known], y[known], y[known]))
            branches.append(replace(branch, surrogate=surrogate, y=y))
        return Response(tuple(branches), np.zeros(len(x), bool), far=self.far)


@dataclass(frozen=True)
class Series:
    """One response's results in all runs, sorted into ordinary values and outright failures.

    A part fails outright if its value jumps to a separate, failing level, or is missing.
    """

    spec: Spec
    values: dict[str, Array]  # by role; NaN where a run has none, or has jumped
    jumps: dict[str, Mask]
    absent: Mask  # the part fails because it has no value
    known: Mask  # the run gave a value

    @classmethod
    def of(cls, spec: Spec, reported: Reported, inputs: int) -> "Series":
        """The `reported` results, sorted by `spec` into ordinary values and outright failures.

        `inputs` is the number of a surrogate's inputs: factors, conditions and variables.
        """
        low, high = spec.bounds
        roles = {"value": reported.low}
        if not np.array_equal(reported.low, reported.high, equal_nan=True):
            both = {"lowest": (low, reported.low), "highest": (high, reported.high)}
            roles = {role: y for role, (limit, y) in both.items() if np.isfinite(limit)}
        jumps = {role: _jumped(spec, y, inputs) for role, y in roles.items()}
        values = {role: np.where(jumps[role], np.nan, y) for role, y in roles.items()}
        absent = reported.lacking & (spec.missing == "fail")
        return cls(spec, values, jumps, absent, np.isfinite(reported.low))

    @property
    def jumped(self) -> Mask:
        """The runs in which any value jumped to a failing level."""
        return np.any(list(self.jumps.values()), axis=0)

    @property
    def is_plain(self) -> bool:
        """Whether no part fails outright, and the values have no plateau."""
        values = (y[np.isfinite(y)] for y in self.values.values())
        is_whole = not (self.jumped.any() or self.absent.any())
        return is_whole and not any(discontinuities.plateaus(y) for y in values if len(y))


@dataclass(frozen=True)
class Fitter:
    """What is needed to fit any response: the functions that fit, and the runs' inputs `x`.

    `x` has a row for each run: its factors, then its conditions and variables. `task` holds the
    settings that all responses share.
    """

    regress: Fit
    classify: Fit
    task: Task
    x: Array
    is_audited: bool  # whether some response varies, and an audit will look for failures

    def branch(self, role: str, surrogate: Surrogate, y: Array) -> Branch:
        """A fitted surrogate, bundled with its leave-one-out errors and any model of their size.

        `y` is what it was fitted to in each run, or NaN. `role` names what it predicts, such as
        `value`.
        """
        facts = surrogate.diagnostics
        errors = np.full(len(y), np.nan)
        by_setting = None
        if (check := facts.validation) and check.x is not None:
            predicted = dict(zip(map(np.ndarray.tobytes, check.x), check.predicted, strict=True))
            errors = y - [predicted.get(row.tobytes(), np.nan) for row in self.x]
            if facts.noise and surrogate.support.noise_scores:
                by_setting = NoiseBySetting.fitted(check.x[:, self.task.space.size :], check)
        return Branch(role, surrogate, y, errors, by_setting)

    def task_for(self, spec: Spec, values: Array) -> Task:
        """The shared settings of a fit, with one response's limits, kind of noise and plateaus."""
        levels = {sign: level for level, sign in discontinuities.plateaus(values)}
        saturation = levels.get(-1, -np.inf), levels.get(1, np.inf)
        real = spec.noise == "real"
        return replace(self.task, limits=spec.limits, real_noise=real, saturation=saturation)


def gated(fitter: Fitter, series: Series, earlier: Response | None) -> Response:
    """A response's surrogates: one of its values, and a classifier of outright failure, as needed.

    A part fails outright if its value jumps to a failing level, or is missing. A surrogate of the
    `earlier` fit is used again if it was fitted to the same values.
    """
    spec = series.spec
    outright = series.jumped | series.absent
    is_watched = bool(outright.any()) or fitter.is_audited
    wanted = {
        role: y
        for role, y in series.values.items()
        if _needs_values(spec, y[np.isfinite(y)], bool(series.jumps[role].any()), is_watched)
    }
    if outright.any():
        wanted["gate"] = np.where(series.known | series.absent, outright, np.nan)
    branches = [
        _reusable(earlier, role, y) or fitter.branch(role, _fitted(fitter, spec, role, y), y)
        for role, y in wanted.items()
    ]
    return Response(tuple(branches), series.jumped)


def censored(fitter: Fitter, series: Series, earlier: Response | None) -> Response:
    """A response's surrogates, as regressions that take outright failures as beyond a limit.

    A part fails outright if its value jumps to a failing level, or is missing. Its run becomes a
    censored observation. This suits many factors, of which a classifier would learn too little. A
    surrogate of the `earlier` fit is used again if it was fitted to the same values.
    """
    spec = series.spec
    branches = []
    for role, y in series.values.items():
        failing = series.jumps[role] | series.absent
        known = np.isfinite(y)
        is_flag = np.isin(y[known], (0, 1)).all() and fitter.is_audited
        if is_flag and not failing.any() and all(_within(spec, value) for value in y[known]):
            continue
        if not failing.any() and (same := _reusable(earlier, role, y)):
            branches.append(same)
            continue
        task = fitter.task_for(spec, y[known])
        rows = known | failing
        low, high = _censored_ends(y, task.saturation)
        if failing.any():
            low[failing], high[failing] = _beyond_limit(spec, fitter.x, y, low == high, failing)
        observations = Observations(fitter.x[rows], low[rows], high[rows])
        branches.append(fitter.branch(role, fitter.regress(task, observations), y))
    return Response(tuple(branches), series.jumped)


def _fitted(fitter: Fitter, spec: Spec, role: str, y: Array) -> Surrogate:
    """A surrogate of y, which holds a value or NaN for each run: a classifier or a regression.

    It is a classifier if `role` is `gate`, so that y marks the parts that fail outright, or if the
    spec has no limits and y has only two values.
    """
    x, y = fitter.x[np.isfinite(y)], y[np.isfinite(y)]
    task = fitter.task_for(spec, y)
    levels = np.unique(y)
    of_signs = replace(task, saturation=(-np.inf, np.inf))
    if role == "gate":
        return fitter.classify(of_signs, Observations.of_signs(x, y > 0))
    if not spec.limits and len(levels) == 2:
        of_signs = replace(of_signs, levels=(levels[0], levels[1]))
        return fitter.classify(of_signs, Observations.of_signs(x, y == levels[1]))
    low, high = _censored_ends(y, task.saturation) if _can_censor(y, x.shape[1]) else (y, y)
    return fitter.regress(task, Observations(x, low, high))


def _censored_ends(y: Array, saturation: tuple[float, float]) -> tuple[Array, Array]:
    """The lower and upper bound that each value y puts on the uncensored response.

    `saturation` holds the low and the high plateau. A value on one is unbounded on that side, and
    any other value is both of its own bounds.
    """
    return np.where(y == saturation[0], -np.inf, y), np.where(y == saturation[1], np.inf, y)


def _beyond_limit(
    spec: Spec, x: Array, y: Array, exact: Mask, failing: Mask
) -> tuple[Array, Array]:
    """Lower and upper bounds on the response in the `failing` runs, which gave no usable value.

    Each is taken to lie beyond one of the spec's limits: the one towards which the linear trend
    leads at its inputs x. That trend comes from the values y of the `exact` runs.
    """
    low, high = spec.bounds
    above = np.ones(np.count_nonzero(failing), bool)
    if exact.any():
        z = (x - x[exact].mean(axis=0)) / (x[exact].std(axis=0) + 1e-100)
        above = z[failing] @ ((y[exact] - y[exact].mean()) @ z[exact]) > 0
    above = (above | np.isinf(low)) & np.isfinite(high)
    return np.where(above, high, -np.inf), np.where(above, np.inf, low)


def _jumped(spec: Spec, y: Array, inputs: int) -> Mask:
    """The runs whose value y is at a separate, failing level that no smooth model could reach."""
    low, high = spec.bounds
    known = np.isfinite(y)
    values = y[known]
    jumped = np.zeros(len(y), bool)
    if not len(values) or _can_censor(values, inputs):
        return jumped
    missed = (values < low) | (values > high)
    jumped[known] = discontinuities.beyond_jump(values, low, high)
    if discontinuities.plateaus(values) and not jumped.any() and not missed.all():
        jumped[known] = missed
    return jumped


def _can_censor(y: Array, inputs: int) -> bool:
    """Whether the values y have plateaus, and enough other values for a censored regression.

    `inputs` is the number of inputs that the regression would have.
    """
    levels = [level for level, _ in discontinuities.plateaus(y)]
    free = y[~np.isin(y, levels)]
    enough = len(np.unique(free)) >= np.clip(inputs + 3, FEWEST_RUNS + 1, ENOUGH_RUNS_OFF_PLATEAU)
    return bool(levels and enough) and all(discontinuities.rises_from(at, free) for at in levels)


def _needs_values(spec: Spec, y: Array, jumps: bool, is_watched: bool) -> bool:
    """Whether the values y could reach a limit, and so need a surrogate.

    `jumps` says that other runs jumped to a failing level, and `is_watched` that a classifier or an
    audit looks for failures.
    """
    if not len(y) or not spec.limits or not (_within(spec, y.min()) and _within(spec, y.max())):
        return True
    room = min(y.min() - spec.bounds[0], spec.bounds[1] - y.max())
    if jumps:
        is_plateau = np.mean(y == np.median(y)) > 0.5
        return len(y) >= FEWEST_RUNS and not is_plateau and room < RANGES_BEYOND_REACH * np.ptp(y)
    # A flag that every run passes has no trend to follow.
    is_flag = not np.ptp(y) and y[0] in (0, 1, *spec.limits)
    return not (is_flag and is_watched)


def _reusable(earlier: Response | None, role: str, y: Array) -> Branch | None:
    """The surrogate of the `earlier` fit that has this `role` and the same values y, or None.

    `role` names what it predicts, such as `value`. A fit with a low-fidelity prior mean is not
    used.
    """
    for branch in earlier.branches if earlier and not earlier.low_fidelity else ():
        if branch.role == role and np.array_equal(branch.y, y, equal_nan=True):
            return branch
    return None


def _within(spec: Spec, value: float) -> bool:
    return spec.bounds[0] <= value <= spec.bounds[1]
