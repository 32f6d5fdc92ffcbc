"""What a run's measure was read from: for a picture, or for the reason why it has no value."""

import ast
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from riskfield.core.vector import Vector
from riskfield.problem.formulas.array_functions import as_vector, number
from riskfield.problem.formulas.formula import MEASURES, Formula
from riskfield.problem.formulas.measurement import NoValue, Trace
from riskfield.problem.measures import Measure, is_reduction

_AXIS_ARGUMENT = {"mean": 2, "rms": 2, "at": 3, "cross": 3}  # its position, from 1
_REASONS = {"cross": "it never reaches that level", "at": "that place is beyond its axis"}


@dataclass(frozen=True)
class Marked:
    """A number read off one run's arrays, such as a delay, and the curves that it was read from.

    The curves, `traces`, are marked where it was read. Values on a mesh have no curve.
    """

    name: str
    value: float  # NaN if it has none
    reason: str  # why it has none
    axis: str
    labels: Sequence[str]  # one for each trace
    traces: Sequence[Trace]
    usual: Sequence[Trace] = ()  # the same curves of a part to compare with
    usual_label: str = ""  # which part that is


def marked(name: str, measure: Measure, inputs: Mapping[str, Any]) -> Marked:
    """The value of `measure`, a formula such as `max(y)`, and its curves marked where it was read.

    `inputs` are one run's arrays and numbers. If there is no value, the result says why.
    """
    with np.errstate(all="ignore"):
        nodes = [node for node in ast.walk(measure.formula.tree) if is_reduction(node)]
        outer = _marked(name, measure.formula, nodes[0], inputs)
        if np.isnan(outer.value):  # the innermost measure with no value is the cause
            inner = (_marked(name, measure.formula, node, inputs) for node in reversed(nodes))
            return replace(outer, reason=next(part.reason for part in inner if part.reason))
    return outer


def _marked(name: str, formula: Formula, node: Any, inputs: Mapping[str, Any]) -> Marked:
    """The value of one `node` of a formula, such as `max(y)`, and the curves it was read from.

    The node reduces an array to a number, and the curves are marked where that was read.
    """
    is_call = isinstance(node, ast.Call)
    function, parts = (node.func.id, node.args) if is_call else ("", [node.value])
    values = [replace(formula, tree=part).worked_on(inputs) for part in parts]
    if len(values) == _AXIS_ARGUMENT.get(function):
        values[0] = as_vector(values[0]).along(ast.unparse(parts[-1]), values.pop().values)
    curves = {
        ast.unparse(part): value
        for part, value in zip(parts, values, strict=False)
        if isinstance(value, Vector) and value.axis
    }
    axis = next((curve.axis for curve in curves.values()), "")
    labels = list(curves)
    traces = [*map(_trace, curves.values())]
    if function in MEASURES:
        try:
            taken = MEASURES[function][0](*values)
        except NoValue as error:
            return Marked(name, np.nan, str(error), axis, labels, traces)
        labels += labels[-1:] * (len(taken.traces) - len(labels))
        return Marked(name, taken.value, "", axis, labels, taken.traces)
    result = as_vector(replace(formula, tree=node).worked_on(inputs))
    if not np.isfinite(value := float(result.reals[0])):
        has_gaps = not np.isfinite(as_vector(values[0]).values).all()
        gaps = "its array has gaps, or does not reach so far"
        reason = gaps if has_gaps else _REASONS.get(function, "it is not a finite number")
        return Marked(name, np.nan, reason, axis, labels, traces)
    if function in ("at", "cross"):
        marks = [number(values[1]) if function == "at" else value]
    else:
        marks = result.places[axis][:1].tolist() if axis in result.places else []
    traces = [replace(trace, marks=marks) for trace in traces[:1]]
    return Marked(name, value, "", axis, labels[:1], traces)


def _trace(curve: Vector) -> Trace:
    """A curve to draw. A complex one is drawn as its gain in dB."""
    x = curve.places[curve.axis]
    if np.iscomplexobj(curve.values):
        return Trace(x, 20 * np.log10(curve.reals), unit="dB")
    return Trace(x, curve.values)
