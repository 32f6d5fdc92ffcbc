"""Scatter that no factor explains: how much there is, and what may cause it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import stats

from riskfield.core.arrays import Array, Indices, Mask
from riskfield.core.errors import listed
from riskfield.core.notices import Notice
from riskfield.core.wording import NO_BREAK, percent, with_unit
from riskfield.risk.estimate import Estimate
from riskfield.risk.noise import noise_share
from riskfield.surrogates.base import NOTABLE_NOISE, Surrogate, Validation
from riskfield.thresholds import checks


@dataclass(frozen=True)
class NoiseSources:
    """What varies from run to run but is no factor, and so may cause scatter."""

    columns: Mapping[str, Sequence[str | float]] = field(default_factory=dict)  # of the first runs
    draws: Sequence[str] = ()  # random calls in a deck, each with its place
    calls: Sequence[str] = ()  # and in a program, where they may have another use


def warnings(estimate: Estimate, noise_sources: NoiseSources) -> Iterator[Notice]:
    """Warnings on scatter that no factor explains, and on random numbers that cause no scatter."""
    scatters = False
    for name, response in estimate.responses.items():
        gate = response.gate
        if gate and gate.support.scatter and (signs := gate.diagnostics.signs) and signs.is_noisy:
            scatters = True
            yield Notice(
                "noise",
                f"The factors do not wholly decide whether a part fails on {name}. That scatter "
                f"counts in the risk.{_causes(noise_sources)}",
            )
            yield from _conditions(estimate, name, noise_sources)
        if not (surrogate := response.values) or not (check := surrogate.diagnostics.validation):
            continue
        if surrogate.diagnostics.noise > NOTABLE_NOISE * check.observed.std():
            share = noise_share(estimate, name)
            scatters |= (
                share > checks.VISIBLE_SCATTER_SHARE and not surrogate.diagnostics.repeatable
            )
            yield from _of_values(estimate, name, surrogate, share, noise_sources)
        else:
            yield from _taken_for_detail(estimate, name, check, noise_sources)
    is_real = any(spec.noise == "real" for spec in estimate.problem.responses.values())
    if noise_sources.draws and is_real and not scatters:
        yield Notice(
            "random_call",
            f"The deck draws random numbers ({listed(noise_sources.draws)}), but the runs show no "
            "scatter from them. With a fixed seed every run has the same draw, and the risk is "
            "that of one chance part. Make each draw a factor, or let the seed vary. If they are "
            'switched off, write noise = "numerical" in the specs.',
        )


def _of_values(
    estimate: Estimate, name: str, surrogate: Surrogate, share: float, noise_sources: NoiseSources
) -> Iterator[Notice]:
    """Warnings on scatter in the response `name`. The scatter is this `share` of its spread."""
    facts = surrogate.diagnostics
    assert facts.validation
    size = with_unit(facts.noise, estimate.problem.units[name], 2).replace(NO_BREAK, " ")
    scatter = (
        f"{name} has scatter that no factor explains: about {size}, or {percent(share, 2)} of its "
        "spread."
    )
    if estimate.problem.responses[name].noise == "numerical":
        yield Notice("noise", f"{scatter} The spec calls it numerical, so the risk is without it.")
        return
    causes = _causes(noise_sources) if share > checks.VISIBLE_SCATTER_SHARE else ""
    yield Notice(
        "noise",
        f"{scatter} It counts in the risk.{causes} If it is only the solver's, write noise = "
        '"numerical" in the spec.',
    )
    if share < checks.LARGE_SCATTER_SHARE:
        return
    scores = stats.norm.ppf(np.clip(facts.validation.rank, 1e-6, 1 - 1e-6))[:5000]
    is_assumed = surrogate.support.scatter and estimate.overall.basis == "model"
    if conditions := list(_conditions(estimate, name, noise_sources)):
        yield from conditions
    elif facts.repeatable:
        yield Notice(
            "rough_response",
            f"A repeated run gave the same {name}, so its scatter is detail finer than the runs "
            "resolve, such as steps or a sawtooth. Add runs, or judge a smoother quantity.",
        )
    elif is_assumed and stats.shapiro(scores).pvalue < checks.SCATTER_NORMALITY_P_VALUE:
        yield Notice(
            "scatter_not_normal",
            f"The scatter of {name} is not shaped like a normal distribution, as the model takes "
            "it to be. It may be steps or a sawtooth, or have a cause that should be a factor. "
            "Make the cause one, or give enough random runs to count the failures.",
        )


def _taken_for_detail(
    estimate: Estimate, name: str, check: Validation, noise_sources: NoiseSources
) -> Iterator[Notice]:
    """A warning if a response is predicted poorly, and something that is no factor varies by run.

    `check` is the leave-one-out validation of the response `name`. Among several factors no two
    runs are close, so a surrogate may mistake scatter for fine detail.
    """
    share = check.error / float(check.observed.std() or 1)
    if share > checks.LARGE_SCATTER_SHARE and (causes := _causes(noise_sources)):
        yield Notice(
            "noise",
            f"Predictions of {name} are off by about {percent(share, 2)} of its spread. It may "
            f"need more runs, or have scatter that no factor explains.{causes}",
        )
        yield from _conditions(estimate, name, noise_sources)


def _causes(noise_sources: NoiseSources) -> str:
    """A sentence that names the likely causes of scatter, with a leading space. Empty if none."""
    varying = [name for name, cells in noise_sources.columns.items() if len(set(cells)) > 1]
    causes = [
        f"the random call {call}" for call in (*noise_sources.draws, *noise_sources.calls)[:3]
    ]
    if varying:
        causes.append(f"a column that varies but is no factor ({listed(varying)})")
    return f" Likely cause: {', or '.join(causes)}." if causes else ""


def _conditions(estimate: Estimate, name: str, noise_sources: NoiseSources) -> Iterator[Notice]:
    """A warning if the response `name` depends on a column of the runs' table that is no input.

    Only a column with a few distinct values is tested, as it may be a condition that the study
    omits.
    """
    runs = estimate.runs
    spec = estimate.problem.responses[name]
    left = _left_over(runs.inputs, runs.reported[name].worst(spec))
    for column, cells in noise_sources.columns.items():
        levels, groups = np.unique(np.array(cells, dtype=str), return_inverse=True)
        residuals = left[: len(groups)]
        parts = [
            residuals[(groups == level) & np.isfinite(residuals)] for level in range(len(levels))
        ]
        most = min(checks.MOST_HIDDEN_CONDITION_LEVELS, len(groups) / 3)
        if not (1 < len(levels) <= most and all(map(len, parts))):
            continue
        is_exact = all(np.ptp(part) == 0 for part in parts)
        if is_exact or stats.f_oneway(*parts).pvalue < checks.HIDDEN_CONDITION_P_VALUE:
            if _only_tells_failure(groups, runs.reported[name].misses(spec)):
                continue
            yield Notice(
                "hidden_condition",
                f"{name} depends on the column {column!r} ({listed(levels)}), which the study does "
                "not name, so the risk is that of a row, not of a part. If each part must pass at "
                "all of these, list them under [conditions]. If it varies by part, make it a "
                "factor.",
            )
            return


def _only_tells_failure(groups: Indices, missed: Mask) -> bool:
    """Whether a column of the runs' table only records which runs `missed` their spec.

    `groups` holds the column's value in each run, coded as an integer.
    """
    pairs = np.unique(np.column_stack([groups, missed[: len(groups)]]), axis=0)
    return len(pairs) == len(np.unique(groups)) and len(np.unique(pairs[:, 1])) > 1


def _left_over(x: Array, y: Array) -> Array:
    """The residuals of a linear regression of the response y on the inputs x."""
    known = np.isfinite(y)
    terms = np.column_stack([np.ones(len(x)), (x - x.mean(axis=0)) / (x.std(axis=0) + 1e-300)])
    return y - terms @ np.linalg.lstsq(terms[known], y[known])[0]
