"""Whether the surrogates fit the runs, and reach the limits."""

from collections.abc import Iterator

import numpy as np
from scipy.special import bdtrc

from riskfield.core.arrays import Array
from riskfield.core.errors import counted, listed
from riskfield.core.notices import Notice
from riskfield.core.wording import NEGLIGIBLE, number, percent, risk_words, span_words
from riskfield.learning.confirmation import Confirmation
from riskfield.problem.spec import Spec
from riskfield.risk.estimate import Estimate
from riskfield.surrogates.base import FEWEST_RUNS, Surrogate, Validation
from riskfield.surrogates.discontinuities import lone_outlier, strays
from riskfield.thresholds import checks


def surrogate_names(estimate: Estimate, spec: str) -> str | None:
    """The kinds of surrogate behind a spec or a response, joined by commas, or None."""
    responses = [estimate.responses[name] for name in estimate.problem.responses_behind(spec)]
    responses += [fit for key, fit in estimate.direct.items() if key.spec == spec]
    names = (b.surrogate.diagnostics.model for response in responses for b in response.branches)
    screened = "Bayesian linear regression" if spec in estimate.far else None
    return ", ".join(dict.fromkeys(filter(None, names))) or screened


def warnings(estimate: Estimate) -> list[Notice]:
    """Warnings that a surrogate fits poorly, or that the runs do not bear its risk out."""
    return [_no_model(estimate)] if estimate.unfitted else [*of_fits(estimate), *_of_risk(estimate)]


def of_confirmation(confirmation: Confirmation | None) -> Iterator[Notice]:
    """A warning if the count that was to confirm the risk clashes with the model."""
    if confirmation and not confirmation.agrees:
        count = risk_words(confirmation.risk.mean(), *confirmation.risk.bounds)
        yield Notice(
            "confirmation_disagrees",
            f"Counting {counted(confirmation.runs, 'fresh run')} gives a risk of {count}, where "
            f"the model gave {percent(confirmation.modelled)}. Go by the count.",
        )


def _no_model(estimate: Estimate) -> Notice:
    names = listed(dict.fromkeys(estimate.unfitted))
    unfitted = f"No model explains enough of {names} to reach its tail."
    more = "Where many factors matter alike, a model needs about a run for each."
    if estimate.problem.netlist:
        more = next(_other_operating_points(estimate), more)
    if count := estimate.tally.count():
        failing = f"{count.failures:,} of {counted(count.parts, 'random part')} fail"
        return Notice("only_counted", f"{unfitted} The risk is a plain count: {failing}. {more}")
    return Notice(
        "no_model",
        f"{unfitted} The runs are no random sample to count, so the risk is a guess. {more} Add "
        "runs.",
    )


def _other_operating_points(estimate: Estimate) -> Iterator[str]:
    """For each unfitted response with a few values far from the rest, a sentence on the cause."""
    runs = estimate.runs
    for name in estimate.unfitted:
        y = runs.reported[name].low
        for case in range(len(runs.cases)):
            values = y[runs.origins.random & (runs.points.cases == case) & np.isfinite(y)]
            if (far := values[strays(values)]).size:
                yield (
                    f"In {len(far)} of {counted(len(values), 'run')}, {name} is far from its usual "
                    f"{number(np.median(values), 3)}, as at {number(far[0], 3)}. The solver may "
                    "have found another operating point: if silicon cannot, add a .nodeset."
                )


def of_fits(estimate: Estimate) -> Iterator[Notice]:
    """The warnings on how the surrogates fit the runs, and how the runs lie against the limits."""
    for name, response in estimate.responses.items() if not estimate.unfitted else ():
        yield from _lone_jump(estimate, name)
        for surrogate in (branch.surrogate for branch in response.branches):
            yield from _of_surrogate(
                name, surrogate, planned_repeats=int(np.sum(~estimate.runs.origins.brought))
            )
            if check := surrogate.diagnostics.validation:
                spec = estimate.problem.responses[name]
                yield from [*_outlier(name, check)] or _surprise(name, spec, check)
        if name in estimate.problem.specs and name not in estimate.problem.rules:
            yield from _limit(estimate, name)


def _of_surrogate(name: str, surrogate: Surrogate, planned_repeats: int) -> Iterator[Notice]:
    """Warnings from one surrogate's leave-one-out validation, and about how it was fitted.

    `name` is its response. Up to `planned_repeats` repeated runs were made on purpose.
    """
    facts = surrogate.diagnostics
    if (
        facts.signs
        and (misses := int(np.sum(facts.signs.chances < checks.SURPRISING_OUTCOME_PROBABILITY))) > 1
    ):
        yield Notice(
            "validation_failed",
            f"The model of where {name} fails is too sure of itself: it did not predict the "
            f"outcome of {counted(misses, 'run')}. Look for wrong rows, and add runs.",
        )
    if not surrogate.varies and facts.runs:
        yield Notice(
            "constant_response",
            f"{name} is the same in every run, so the risk rests on their count alone. Is it the "
            "right column, and do the factors reach the simulator?",
        )
    if (check := facts.validation) is None:
        return
    if facts.repeats > planned_repeats:
        message = f"Merged {counted(facts.repeats, 'repeated run')} of {name} with the first copy."
        yield Notice("repeats_merged", message)
    if facts.subset:
        yield Notice("subset_fitted", f"The model of {name} was fitted to {facts.subset}.")
    count = len(check.rank)
    notable = (
        np.abs(check.observed - check.predicted)
        > checks.NEGLIGIBLE_VALIDATION_ERROR * check.observed.std()
    )
    misses = int(np.sum(notable & (np.abs(check.rank - 0.5) > 0.45)))
    is_poor = misses > (1 - checks.LEAST_VALIDATION_COVERAGE) * count
    if is_poor and bdtrc(misses - 1, count, 0.1) < checks.VALIDATION_P_VALUE:
        yield Notice(
            "validation_failed",
            f"The model of {name} is too sure of itself: its 90% intervals held only "
            f"{check.coverage:.0%} of the runs that it had not seen. The risk may lie outside its "
            "interval. Look for wrong rows or a jump in the response, and add runs.",
        )


def _lone_jump(estimate: Estimate, name: str) -> Iterator[Notice]:
    """A warning if just one run has jumped to a failing value of the response `name`."""
    jumped = estimate.responses[name].jumped
    y = estimate.runs.near.reported[name].worst(estimate.problem.responses[name])
    others = y[np.isfinite(y) & ~jumped]
    if jumped.sum() == 1 and len(np.unique(others)) > len(others) / 2:
        yield _apart(name, y[jumped][0], others)


def _apart(name: str, value: float, others: Array) -> Notice:
    return Notice(
        "outlier",
        f"One run has {name} = {number(value)}, and the others lie from {number(others.min())} to "
        f"{number(others.max())}. If it is a mistake, correct it. If it is real, it shows another "
        "failure mode: add runs near it.",
    )


def _outlier(name: str, check: Validation) -> Iterator[Notice]:
    """A warning if one run's response is far from all the others, which do not predict it.

    `check` is the leave-one-out validation of the response `name`.
    """
    if (row := lone_outlier(check.observed)) is None:
        return
    value, others = check.observed[row], np.delete(check.observed, row)
    gap = np.abs(others - value).min()
    if max(value - check.high[row], check.low[row] - value) > checks.OUTLIER_GAP_SHARE * gap:
        yield _apart(name, value, others)


def _surprise(name: str, spec: Spec, check: Validation) -> Iterator[Notice]:
    """A warning if a run is far off its prediction, towards a limit that few runs lie beyond.

    `check` is the leave-one-out validation of the response `name`.
    """
    low, high = spec.bounds
    for sign, limit, chance in ((-1, low, check.rank), (1, high, 1 - check.rank)):
        stride = sign * (check.observed - check.predicted)
        gap = np.abs(limit - check.predicted)
        odd = (chance < checks.TREND_BREAK_P_VALUE / len(chance)) & (
            stride > checks.TREND_BREAK_SHARE_TO_LIMIT * gap
        )
        beyond = np.count_nonzero(sign * (check.observed - limit) > 0)
        if odd.any() and beyond < checks.TREND_BREAK_RUNS_BEYOND_LIMIT:
            row = int(np.argmax(stride * odd))
            yield Notice(
                "trend_broken",
                f"One run has {name} = {number(check.observed[row])}, where the others predict "
                f"{number(check.predicted[row])}. Unless it is a mistake, it may be the edge of "
                "another failure mode, which the interval leaves out. Add runs beyond it.",
            )


def _limit(estimate: Estimate, name: str) -> Iterator[Notice]:
    """A warning if the limits of the spec `name` look wrong for its values in the runs.

    That is so if every run misses the spec, if all lie far inside it, or if their sign is opposite
    to the limit's.
    """
    spec = estimate.problem.specs[name]
    response = estimate.responses[name]
    y = estimate.runs.near.reported[name].worst(spec)
    if len(y := y[np.isfinite(y)]) < FEWEST_RUNS or response.gate:
        return
    low, high = spec.bounds
    seen = (
        f"{name} lies from {number(y.min())} to {number(y.max())} in the runs, and must be {spec}"
    )
    if spec.equals is not None:
        seen = f"{name} is never {spec}"
    risk = estimate.spec_risks[name]
    if ((y < low) | (y > high)).all() and risk.mean() > checks.ALL_RUNS_FAIL_RISK:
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
    elif 0 < checks.FAR_FROM_LIMIT_STDS * y.std() < min(y.min() - low, high - y.max()) and (
        risk.mean() > checks.FAR_LIMIT_RISK_SHARE * estimate.risk.mean()
    ):
        yield Notice(
            "no_run_near_limit",
            f"No run is near a limit: {seen}. Read the interval's upper end as a bound that holds "
            "if the trend goes on. Runs at the limit, from `riskfield run` or `ask`, check it.",
        )


def _has_other_sign(spec: Spec, y: Array) -> bool:
    """Whether a spec's only limit seems meant for |y|, as the runs' values y have the other sign.

    A maximum of 3 on a deflection of about −2 is such a case.
    """
    low, high = spec.bounds
    if len(spec.limits) != 1 or not low < 0 < high:
        return False
    sizes = -y / spec.limits[0]
    return bool(
        sizes.min() > 0 and np.median(sizes) < 1 and sizes.max() > checks.OTHER_SIGN_SIZE_SHARE
    )


def _of_risk(estimate: Estimate) -> Iterator[Notice]:
    """Warnings that the risk's posterior is very skewed, or conflicts with a count of failures."""
    low, high = estimate.risk.shortest_interval()
    mean = estimate.risk.mean()
    if not low <= mean <= high and mean > NEGLIGIBLE and not estimate.overall.measured_factor:
        yield Notice(
            "mean_outside_interval",
            "A small chance of a far different risk pulls on the mean, and the interval was "
            "stretched to hold it. Quote the interval, and add runs near the limits.",
        )
    count = estimate.tally.count()
    if count and estimate.overall.is_contradicted:
        span = span_words(*estimate.overall.modelled.bounds)
        yield Notice(
            "count_disagrees",
            f"The runs look like a random sample, and {count.failures:,} of {count.parts:,} fail, "
            f"which contradicts the model's {span}. The interval spans both. Let `riskfield run` "
            "or `ask` add runs at the limits.",
        )
