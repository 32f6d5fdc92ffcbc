"""Where a response is the extreme of an array, a model of its elements is a rival to its own."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from riskfield.fitting.response import Branch, Fitter, Response, Series
from riskfield.fitting.runs import Reported
from riskfield.surrogates.envelope.surrogate import fit_envelope

_CLEARLY = 0.6  # its leave-one-out error, divided by that of the response's own surrogate
_POOR_FIT = 0.3  # the same, divided by the spread


def with_envelopes(
    fitter: Fitter, series: Series, reported: Reported, whole: Callable[[], Response]
) -> Response:
    """The response as it is fitted `whole`, but with envelopes where they predict it better."""
    found, task = whole(), fitter.task
    if task.variables or task.space.discrete.any() or not series.is_plain:
        return found
    return replace(
        found, branches=tuple(_better(fitter, series, reported, own) for own in found.branches)
    )


def _better(fitter: Fitter, series: Series, reported: Reported, whole: Branch) -> Branch:
    y = series.values[whole.role]
    rows = np.isfinite(y)
    elements = reported.stacked(rows)
    envelope = elements is not None and fit_envelope(fitter.task, fitter.x[rows], y[rows], elements)
    if not (envelope and (check := envelope.diagnostics.validation)):
        return whole
    facts, allowed = whole.surrogate.diagnostics, _POOR_FIT * envelope.unit
    if facts.validation and facts.reaches_tail:
        allowed = min(allowed, _CLEARLY * facts.validation.error)
    return fitter.branch(whole.role, envelope, y) if check.error < allowed else whole
