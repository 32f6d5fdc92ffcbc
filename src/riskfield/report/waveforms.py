"""A run's waveforms as figures, each with a measure marked where it was taken."""

import numpy as np
from matplotlib.axes import Axes

from riskfield.core.arrays import Indices
from riskfield.core.wording import with_unit
from riskfield.problem.formulas.measurement import Trace
from riskfield.problem.marking import Marked
from riskfield.report.style import (
    BLUE,
    GREY,
    RED,
    figure,
    is_logarithmic,
    label,
    legend,
    log_axis,
    quantity_axis,
)
from riskfield.results.curves import thinned

_UNITS = {"time": "s", "frequency": "Hz"}  # of ngspice's axes
_CLOSE = 20  # marks that lie within the record's length over this are shown close up


@figure
def waveform(axes: Axes, marked: Marked, is_netlist: bool) -> None:
    """A plot of the waveforms from which one number was measured, marked where it was taken.

    A phase is drawn against the right axis. `is_netlist` gives the horizontal axis ngspice's units.
    """
    for place, (trace, name) in enumerate(zip(marked.traces[:2], marked.labels, strict=False)):
        colour = (BLUE, GREY)[place]
        is_phase = trace.unit == "degrees"
        target = axes.twinx() if is_phase else axes
        _draw(target, trace, colour)
        for usual in marked.usual[place : place + 1]:
            rows = _rows(usual)
            target.plot(usual.x[rows], usual.y[rows], color=colour, lw=0.9, ls="--")
        axes.plot([], [], color=colour, label="Phase" if is_phase else label(name))
        if is_phase:
            target.spines["right"].set_visible(True)
            target.axhline(-180, color=GREY, lw=0.6, ls=":")
            target.set(ylabel="Phase (degrees)")
    if marked.usual:
        axes.plot([], [], color=BLUE, lw=0.9, ls="--", label=marked.usual_label)
    first = marked.traces[0]
    if len(first.marks):
        axes.plot([], [], "o", color=RED, label="Measured here")
    elif np.isfinite(marked.value):
        axes.axhline(marked.value, color=RED, ls="--", lw=1, label="Measured value")
    axes.set(ylabel="Gain (dB)" if first.unit == "dB" else "")
    unit = _UNITS.get(marked.axis, "") if is_netlist else ""
    if is_logarithmic(first.x):
        log_axis(axes, marked.axis, unit)
    else:
        marks = [place for trace in marked.traces for place in trace.marks]
        if len(marks) > 1 and 0 < (span := np.ptp(marks)) < np.ptp(first.x) / _CLOSE:
            axes.set(xlim=(max(min(marks) - 3 * span, first.x.min()), max(marks) + 4 * span))
        axes.autoscale_view()
        quantity_axis(axes.xaxis, marked.axis, unit)
    legend(axes)


def _rows(trace: Trace) -> Indices:
    """The points of a trace that are enough to draw it."""
    rows = thinned(np.nan_to_num(trace.y))
    if len(trace.marks) and len(rows) < len(trace.x):  # with every point that a close-up may show
        nearest = np.argsort(np.abs(trace.x - trace.marks[0]))[: len(rows)]
        rows = np.union1d(rows, nearest)
    return rows


def _draw(axes: Axes, trace: Trace, colour: str) -> None:
    rows = _rows(trace)
    axes.plot(trace.x[rows], trace.y[rows], color=colour, lw=1.2)
    order = np.argsort(trace.x, kind="stable")
    heights = np.interp(trace.marks, trace.x[order], trace.y[order])
    axes.plot(trace.marks, heights, "o", color=RED, ms=5)
    for place in trace.marks:
        axes.axvline(place, color=RED, lw=0.6, ls=":")


def caption(marked: Marked, unit: str) -> str:
    """A sentence that gives the value measured from a waveform, or says why there is none."""
    if marked.reason:
        return f"This measure has no value: {marked.reason}."
    return f"The measured value is {with_unit(marked.value, unit, 4)}."
