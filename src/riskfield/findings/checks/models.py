"""Self-checks: reasons not to trust an estimate, each with what to do about it."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import bdtrc, betainc

from riskfield.core.arrays import Array
from riskfield.core.errors import Notice, counted, listed
from riskfield.core.wording import NEGLIGIBLE, number, percent
from riskfield.findings.corners import Corner
from riskfield.problem.discrete import Discrete
from riskfield.problem.spec import Spec
from riskfield.risk.estimate import Estimate
from riskfield.risk.model import FEWEST_RUNS, MOST_FITTED, Model
from riskfield.sampling.initial import initial_size
from riskfield.surrogates.discontinuities import lone_outlier
from riskfield.surrogates.gp.ensemble import Validation

_BY_CHANCE = 1e-3  # how often a check may fire on good data
_POOR_COVERAGE = 0.75
_TRIFLING = 0.005  # of the runs' spread: an error this small moves no risk
_FAR_FROM_LIMIT = 1.5  # in standard deviations of the response; 30 random runs then reach 3.5σ
_FAR_FROM_RUNS = 1.5  # in σ
_MATTERS = 0.1  # a spec's share of the risk
_LITTLE = 0.6  # share of a factor's distribution that lies within the range of its runs
_FLAT = 0.06  # the runs' least variance in any direction, over that of as many random runs
_FLATTEST = 0.003  # the same over that of production, when the runs are too few to compare
_MUCH_WIDER = 50  # times a factor's spread: more than a tighter tolerance would explain
_STRIDE = 0.05  # share of the way from a run's predicted response to the limit
_EXPLORED = 3  # runs beyond a limit
_ASTONISHING = 0.003  # the chance that the other runs gave to the side that a run took
_RUNS_PER_FACTOR = 1.5
_FEWEST_WIDE = 25


def warnings(estimate: Estimate, corners: Sequence[Corner]) -> list[Notice]:
    if estimate.unfitted:
        return [*_factors(estimate), _no_model(estimate)]
    return [*of_models(estimate), *_reach(estimate, corners), *_whole(estimate)]


def _no_model(estimate: Estimate) -> Notice:
    names = listed(dict.fromkeys(estimate.unfitted))
    found = f"No model explains enough of {names} to reach its tail."
    more = "Where many factors matter alike, a model needs about a run for each."
    if count := estimate.count(estimate.problem.specs):
        failing = f"{count.failures:,} of {counted(count.parts, 'random part')} fail"
        return Notice("only_counted", f"{found} The risk is a plain count: {failing}. {more}")
    return Notice(
        "no_model",
        f"{found} The runs are no random sample to count, so the risk is a guess. {more} Add runs.",
    )


def of_models(estimate: Estimate) -> Iterator[Notice]:
    """The checks that need no sample of failing parts."""
    yield from _factors(estimate)
    for name, response in estimate.responses.items() if not estimate.unfitted else ():
        yield from _lone_jump(estimate, name)
        for model in (branch.model for branch in response.branches):
            yield from _model(name, model, own_repeats=int(not estimate.runs.brought.all()))
            if check := model.validation:
                spec = estimate.problem.responses[name]
                yield from [*_outlier(name, check)] or _surprise(name, spec, check)
        if name in estimate.problem.specs and name not in estimate.problem.rules:
            yield from _limit(estimate, name)


def _factors(estimate: Estimate) -> Iterator[Notice]:
    space, x = estimate.problem.simulated, estimate.runs.x[~estimate.runs.failed]
    if (count := len(x)) < FEWEST_RUNS:
        return
    constant, mismatched = [], bool(estimate.problem.follows)
    for name, law, values in zip(space.names, space.marginals, x.T, strict=True):
        low, high = values.min(), values.max()
        covered = float(law.cdf(high) - law.cdf(low))
        # n random runs cover a share of the distribution that follows Beta(n − 1, 2).
        unusual = betainc(count - 1, 2, covered) < _BY_CHANCE / space.size
        if low == high:
            constant.append(name)
        elif isinstance(law, Discrete) or law.movable:
            continue
        elif (wider := values.std() / law.width()) > _MUCH_WIDER:
            yield Notice(
                "runs_much_wider",
                f"The runs vary {name} about {number(wider, 1)} times as much as production does. "
                'Check its spread: a tolerance of 5 is not one of "5%".',
            )
        elif covered < _LITTLE and unusual and not low < law.ppf(0.25) < law.ppf(0.75) < high:
            mismatched, (least, most) = True, law.ppf([0.01, 0.99])
            apart = high < least or low > most
            yield Notice(
                "runs_outside_distribution" if apart else "runs_cover_little",
                f"The runs have {name} from {number(low)} to {number(high)}, but most parts have "
                f"it from {number(least)} to {number(most)}, so the risk is a guess beyond them. "
                + ("Are both in the same unit? If so, add" if apart else "Add")
                + " runs across that range.",
            )
    if constant:
        yield Notice(
            "constant_factor",
            f"Every run has the same {listed(constant)}, so the effect of varying it is unknown "
            "and the risk may be too low. Add runs that vary it.",
        )
    elif not mismatched and count > 2 * space.size > 2 and not space.discrete.all():
        variances, axes = np.linalg.eigh(np.cov(np.clip(space.normal(x), -6, 6).T))
        random = (1 - np.sqrt((space.size + 2) / count)) ** 2  # the Marchenko-Pastur edge
        if variances[0] < max(_FLAT * random, _FLATTEST):
            tied = [name for name, a in zip(space.names, axes[:, 0], strict=True) if abs(a) > 0.2]
            yield Notice(
                "runs_cover_little",
                f"{listed(tied)} move together in the runs far more than in production, so their "
                "effects cannot be told apart. If one is a result, it is no factor. If not, add "
                "runs that vary them separately.",
            )


def _model(name: str, model: Model, own_repeats: int) -> Iterator[Notice]:
    if model.sides and (misses := int(np.sum(model.sides.chances < _ASTONISHING))) > 1:
        yield Notice(
            "validation_failed",
            f"The model of where {name} fails is too sure of itself: it did not foresee "
            f"{counted(misses, 'run')}. Look for wrong rows, and add runs.",
        )
    if model.ensemble is None and model.distinct_runs:
        yield Notice(
            "constant_response",
            f"{name} is the same in every run, so the risk rests on their count alone. Is it the "
            "right column, and do the factors reach the simulator?",
        )
    if (check := model.validation) is None:
        return
    if model.wide and model.distinct_runs > MOST_FITTED:
        message = f"The model of {name} was fitted to a random {MOST_FITTED:,} of the runs."
        yield Notice("subset_fitted", message)
    if model.repeats > own_repeats:
        message = f"Merged {counted(model.repeats, 'repeated run')} of {name} with the first copy."
        yield Notice("repeats_merged", message)
    if model.held_out:
        yield Notice(
            "subset_fitted",
            f"The model of {name} was fitted to a well-spread subset of {MOST_FITTED:,} of the "
            f"{model.distinct_runs:,} runs, and validated on {len(model.held_out[1]):,} others.",
        )
    count = len(check.rank)
    notable = np.abs(check.observed - check.predicted) > _TRIFLING * check.observed.std()
    misses = int(np.sum(notable & (np.abs(check.rank - 0.5) > 0.45)))
    if misses > (1 - _POOR_COVERAGE) * count and bdtrc(misses - 1, count, 0.1) < 10 * _BY_CHANCE:
        yield Notice(
            "validation_failed",
            f"The model of {name} is too sure of itself: its 90% intervals held only "
            f"{check.coverage:.0%} of the runs that it had not seen. The risk may lie outside its "
            "interval. Look for wrong rows or a jump in the response, and add runs.",
        )


def _lone_jump(estimate: Estimate, name: str) -> Iterator[Notice]:
    jumped = estimate.responses[name].jumped
    y = estimate.runs.given[name].worst(estimate.problem.responses[name])
    others = y[np.isfinite(y) & ~jumped]
    if jumped.sum() == 1 and len(np.unique(others)) > len(others) / 2:
        yield _apart(name, y[jumped][0], others)


def _apart(name: str, value: float, others: Array) -> Notice:
    return Notice(
        "outlier",
        f"One run has {name} = {number(value)}, and the others lie from {number(others.min())} "
        f"to {number(others.max())}. If it is a slip, correct it. If it is real, it shows "
        "another way to fail: add runs near it.",
    )


def _outlier(name: str, check: Validation) -> Iterator[Notice]:
    """A response far from all the others, which they do not foresee."""
    if (row := lone_outlier(check.observed)) is None:
        return
    value, others = check.observed[row], np.delete(check.observed, row)
    gap = np.abs(others - value).min()
    if max(value - check.high[row], check.low[row] - value) > gap / 2:
        yield _apart(name, value, others)


def _surprise(name: str, spec: Spec, check: Validation) -> Iterator[Notice]:
    """A run that breaks from the trend towards a limit which is known mainly by that trend."""
    low, high = spec.bounds
    for sign, limit, chance in ((-1, low, check.rank), (1, high, 1 - check.rank)):
        stride, gap = sign * (check.observed - check.predicted), np.abs(limit - check.predicted)
        odd = (chance < _BY_CHANCE / len(chance)) & (stride > _STRIDE * gap)
        if odd.any() and np.count_nonzero(sign * (check.observed - limit) > 0) < _EXPLORED:
            row = int(np.argmax(stride * odd))
            yield Notice(
                "trend_broken",
                f"One run has {name} = {number(check.observed[row])}, where the others foresee "
                f"{number(check.predicted[row])}. Unless it is a slip, it may be the edge of "
                "another way to fail, which the interval leaves out. Add runs beyond it.",
            )


def _limit(estimate: Estimate, name: str) -> Iterator[Notice]:
    spec, response = estimate.problem.specs[name], estimate.responses[name]
    y = estimate.runs.given[name].worst(spec)
    if len(y := y[np.isfinite(y)]) < FEWEST_RUNS or response.gate:
        return
    low, high = spec.bounds
    seen = (
        f"{name} lies from {number(y.min())} to {number(y.max())} in the runs, and must be {spec}"
    )
    if spec.equals is not None:
        seen = f"{name} is never {spec}"
    risk = estimate.spec_risks[name]
    if ((y < low) | (y > high)).all() and risk.mean() > 0.5:
        yield Notice(
            "all_runs_fail",
            f"Every run misses its spec: {seen}. Check the units, and that min and max give the "
            "passing range.",
        )
    elif _has_other_sign(spec, y):
        yield Notice(
            "sign_differs",
            f"{seen}, so it could never fail. If the limit is on its size, give both min and max. "
            "If not, give a far limit on the other side to say so.",
        )
    elif 0 < _FAR_FROM_LIMIT * y.std() < min(y.min() - low, high - y.max()) and (
        risk.mean() > _MATTERS * estimate.risk.mean()
    ):
        yield Notice(
            "no_run_near_limit",
            f"No run is near a limit: {seen}. Read the interval's upper end as a bound that holds "
            "if the trend goes on. Runs at the limit, from `riskfield run` or `ask`, check it.",
        )


def _has_other_sign(spec: Spec, y: Array) -> bool:
    """Whether the one limit would suit the response's size, as for a deflection downwards."""
    low, high = spec.bounds
    if len(spec.limits) != 1 or not low < 0 < high:
        return False
    sizes = -y / spec.limits[0]
    return bool(sizes.min() > 0 and np.median(sizes) < 1 and sizes.max() > 0.5)


def _reach(estimate: Estimate, corners: Sequence[Corner]) -> Iterator[Notice]:
    """How far each corner lies beyond the run that goes furthest in its direction."""
    problem, space, far = estimate.problem, estimate.problem.simulated, 0.0
    runs = space.normal(estimate.runs.x[~estimate.runs.failed])
    for corner in corners if estimate.responses else ():
        u = space.normal(problem.rows([corner.point]))[0]
        distance = float(np.linalg.norm(u))
        reached = (runs @ u).max(initial=0) / max(distance, 1e-9)
        far += corner.share.value * (distance - reached > _FAR_FROM_RUNS)
    if far > 0.3:
        yield Notice(
            "extrapolated",
            f"{far:.0%} of the risk comes from parts far outside the runs, where the model only "
            "extends their trend. Simulate the corners, or let `riskfield run` choose runs there.",
        )


def _whole(estimate: Estimate) -> Iterator[Notice]:
    size, models = estimate.problem.simulated.size, estimate.models
    needed = _FEWEST_WIDE if estimate.is_wide else max(8, int(_RUNS_PER_FACTOR * size))
    is_exhausted = (
        len(estimate.runs) >= initial_size(estimate.problem.simulated, estimate.runs.cases) < needed
    )
    if any(model.distinct_runs < needed for model in models) and not is_exhausted:
        yield Notice(
            "few_runs",
            f"There are too few runs to learn the effects of {counted(size, 'factor')}. Add runs: "
            f"{max(10, 2 * needed)} in all would be a fair start.",
        )
    low, high = estimate.risk.shortest_interval()
    mean = estimate.risk.mean()
    if not low <= mean <= high and mean > NEGLIGIBLE and not estimate.measured:
        yield Notice(
            "mean_outside_interval",
            "A small chance of a far different risk pulls on the mean, and the interval was "
            "stretched to hold it. Quote the interval, and add runs near the limits.",
        )
    count = estimate.count(estimate.problem.specs)
    if count and estimate.is_contradicted:
        low, high = estimate.modelled_risk.bounds
        yield Notice(
            "count_disagrees",
            f"The runs look like a random sample, and {count.failures:,} of {count.parts:,} fail, "
            f"which contradicts the model's {percent(low)} to {percent(high)}. The interval spans "
            "both. Let `riskfield run` or `ask` add runs at the limits.",
        )
