"""For a response that is the extreme of an array: a rival model of the array's elements."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from riskfield.fitting.response import Branch, Fitter, Response, Series
from riskfield.fitting.runs import Reported
from riskfield.fitting.select import winning_rival
from riskfield.surrogates.envelope.surrogate import fit_envelope
from riskfield.thresholds.risk import WORST_ENVELOPE_MISFIT


def with_envelopes(
    fitter: Fitter, series: Series, reported: Reported, fit_extreme: Callable[[], Response]
) -> Response:
    """The fit of a response that is an array's extreme, made from the elements if that is better.

    `fit_extreme` fits surrogates to the extreme itself. Each is replaced by an envelope, which
    models the array's elements and takes their extreme, if that predicts the runs better.
    """
    response = fit_extreme()
    task = fitter.task
    if task.variables or task.space.discrete.any() or not series.is_plain:
        return response

    def envelope_for(role: str) -> Branch | None:
        y = series.values[role]
        rows = np.isfinite(y)
        elements = reported.stacked(rows)
        if elements is None or not (
            envelope := fit_envelope(task, fitter.x[rows], y[rows], elements)
        ):
            return None
        branch = fitter.branch(role, envelope, y)
        return branch if branch.misfit < WORST_ENVELOPE_MISFIT else None

    # An element that is seldom the extreme in the runs hardly adds to the misfit, yet may hold
    # most of the risk. So even a good fit meets its envelope.
    branches = (
        winning_rival(branch.misfit, partial(envelope_for, branch.role), even_if_good=True)
        or branch
        for branch in response.branches
    )
    return replace(response, branches=tuple(branches))
