"""Measures: the numbers that formulas work out from one run's arrays.

Only measures are modelled. So each rule is split in two: the reductions, which a run settles, and
the formula that joins them to the factors. A spec on a whole array is one on its extremes.
"""

import ast
import math
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from riskfield.core.errors import InputError
from riskfield.problem.formulas.formula import MEASURES, REDUCTIONS, Formula
from riskfield.problem.formulas.named import Formulas
from riskfield.problem.rules import Rule

_MOST_NODES = 20_000  # of a formula, once those that it names are written out
_MOST_SIGNED = 8  # names in a scale whose sign is worked out
_OTHER = {"max": "min", "min": "max"}


@dataclass(frozen=True)
class Measure:
    """A formula that reduces a run's arrays to one number, such as `max(stress)`.

    `inputs` are the names in the formula. Each is an input or an output of the simulator, and never
    another formula.
    """

    formula: Formula
    inputs: list[str]

    def key(self, given: Mapping[str, Any]) -> str:
        """The key under which this formula's value is stored, for a run with the inputs `given`."""
        used = "".join(f"; {name} = {given[name]!r}" for name in self.inputs if name in given)
        return self.formula.text + used + ("; format 4" if self._is_redefined else "")

    @cached_property
    def _is_redefined(self) -> bool:
        """Whether this formula calls a function, such as `mean`, whose definition has changed.

        Runs stored in format 3 may then hold a value by the older definition.
        """
        calls = (node for node in ast.walk(self.formula.tree) if isinstance(node, ast.Call))
        return any(getattr(call.func, "id", "") in (*MEASURES, "mean", "rms") for call in calls)

    @cached_property
    def elements(self) -> list[Formula]:
        """The formulas of the arrays whose extreme this formula takes: [y] for max(y) or min(y).

        Any other formula has none. |y| has a kink at 0, so max(abs(y)) gives y and −y.
        """
        match self.formula.tree:
            case ast.Call(ast.Name("max"), [ast.Call(ast.Name("abs"), [inner])]):
                return [_formula(inner), _formula(ast.UnaryOp(ast.USub(), inner))]
            case ast.Call(ast.Name("max" | "min"), [inner]):
                return [_formula(inner)]
        return []


def is_reduction(node: ast.AST) -> bool:
    """Whether a node of a formula turns an array into one number, as `max(y)` and `y[0]` do."""
    match node:
        case ast.Call(func=ast.Name(id=name), args=args):
            return name in REDUCTIONS and len(args) <= REDUCTIONS[name][2]
        case ast.Subscript(slice=index):
            return not isinstance(index, ast.Slice)
    return False


class Splitter:
    """Rewrites limits on formulas of arrays as limits on numbers that a surrogate can model.

    Each reduction of an array to one number, such as `max(stress)`, is replaced by a name, and
    gathered under that name in `measures`. A name that stands for an array's lowest and highest
    values has two.

    `arrays` are the responses that are known to be arrays. `taken` maps a response to the reduction
    that its spec asks for: first, max or min. `varying` are the factors and variables, and `ranges`
    the extreme values of each input of a run.
    """

    def __init__(
        self,
        formulas: Formulas,
        arrays: Collection[str],
        taken: Mapping[str, str],
        varying: Collection[str],
        ranges: Mapping[str, Sequence[Any]],
    ) -> None:
        self._formulas = formulas
        self._arrays = arrays
        self._taken = taken
        self._varying = varying
        self._ranges = ranges
        self._written: dict[str, ast.expr] = {}
        self._labels: dict[ast.AST, str] = {}  # the user's names for parts of the trees
        self.measures: dict[str, tuple[Measure, ...]] = {}

    @cached_property
    def _reducing(self) -> set[str]:
        return {name for name, formula in self._formulas.named.items() if _reduces(formula.tree)}

    def concerns(self, rule: Rule) -> bool:
        """Whether a rule's formula uses an array, or a function of one such as `max(y)`."""
        reached = self._formulas.reached(rule.formula)
        special = {*self._arrays, *self._taken, *self._reducing}
        return _reduces(rule.formula.tree) or not special.isdisjoint(reached)

    def as_response(self, name: str, rule: Rule, *, both: bool) -> bool:
        """Try to model the array `name` by its extremes, and return whether that was done.

        `rule` holds its limits: a lower one needs the minimum, and an upper one the maximum. `both`
        asks for both, whatever the limits. Nothing is done if `name` is no array, or if a factor or
        variable s can be moved outside the extreme, as in max(y − s) = max(y) − s.
        """
        tree = self._written_out(Formula.of_name(name))
        ends = ("min", "max") if both else tuple(end for end, _, _ in _sides(rule))
        if not self._is_array(tree) or any(self._separated(tree, end) for end in ends):
            return False
        self.measures[name] = tuple(self._measure(_call(end, tree)) for end in ends)
        return True

    def split(self, rule: Rule) -> Iterator[Rule]:
        """The rule, a formula with limits, with a name in place of each reduction such as `max(y)`.

        The reductions are recorded in `measures`. A formula that gives an array yields one rule for
        each limit: on its minimum for the lower, and on its maximum for the upper.
        """
        tree = self._written_out(rule.formula)
        if not self._is_array(tree):
            yield self._rule(rule, tree)
        elif not (sides := _sides(rule)):
            raise InputError("it gives an array. Reduce it to one number, as with max(…).")
        else:
            for end, low, high in sides:
                yield self._rule(replace(rule, low=low, high=high), _call(end, tree))

    def _rule(self, rule: Rule, tree: ast.expr) -> Rule:
        formula = _formula(self._lifted(tree), rule.formula.text)
        return replace(rule, formula=formula, inputs=list(formula.names))

    def _written_out(self, formula: Formula) -> ast.expr:
        """A formula's tree, with each named formula that it uses replaced by its definition."""

        def expand(node: ast.expr) -> ast.expr:
            if isinstance(node, ast.Name):
                return self._named(formula.names[node.id])
            return _with_parts(node, expand)

        tree = expand(formula.tree)
        if any(count > _MOST_NODES for count, _ in enumerate(ast.walk(tree))):
            raise InputError("with the formulas that it uses, it is too long. Simplify them.")
        return tree

    def _named(self, name: str) -> ast.expr:
        if name not in self._written:
            tree: ast.expr = ast.Name(name)
            if name in self._formulas.named:
                tree = copy(self._written_out(self._formulas.named[name]))
            elif name in self._taken:
                tree = _call(self._taken[name], ast.Name(name))
            elif name in self._formulas.known:
                tree = ast.Constant(self._formulas.known[name])
            self._written[name] = tree
            self._labels[tree] = name
        return self._written[name]

    def _is_array(self, node: ast.expr) -> bool:
        match node:
            case ast.Name(id=name):
                return name in self._arrays
            case _ if is_reduction(node):
                return False
            case ast.Subscript() | ast.Call(func=ast.Name(id="between")):
                return True
        return any(map(self._is_array, _parts(node)))

    def _lifted(self, node: ast.expr) -> ast.expr:
        """A formula's tree with a name in place of each reduction of an array, such as `max(y)`.

        Each reduction is recorded under its name in `measures`.
        """
        if not is_reduction(node):
            return _with_parts(node, self._lifted)
        match node:
            case ast.Call(func=ast.Name(id="max" | "min" as end), args=[inner]):
                if outside := self._separated(inner, end):
                    return self._lifted(outside)
        name = self._labels.get(node) or _text(self._shortened(node))
        self.measures[name] = (self._measure(node),)
        return ast.Name(name)

    def _separated(self, node: ast.expr, end: str) -> ast.expr | None:
        """The extreme of `node` with a factor or variable s moved outside: max(y − s) = max(y) − s.

        `end` is "max" or "min". The effect of s then needs no surrogate, and costs no run. The
        result is None if nothing can be moved.
        """
        if not isinstance(node, ast.BinOp):
            return None
        is_left = self._is_given(node.left)
        number, array = (node.left, node.right) if is_left else (node.right, node.left)
        if not self._is_given(number):
            return None
        match node.op:
            case ast.Add() | ast.Sub():
                slope = -1 if is_left and isinstance(node.op, ast.Sub) else 1
            case ast.Mult() | ast.Div() if isinstance(node.op, ast.Mult) or not is_left:
                slope = self._sign(number)
            case _:
                return None
        array_end = end if slope > 0 else _OTHER[end]
        varies = not set(_names(number)).isdisjoint(self._varying)
        if not slope or not (varies or self._separated(array, array_end)):
            return None
        left, right = (
            (number, _call(array_end, array)) if is_left else (_call(array_end, array), number)
        )
        return ast.BinOp(left, node.op, right)

    def _is_given(self, node: ast.expr) -> bool:
        return all(name in self._ranges for name in _names(node))

    def _sign(self, node: ast.expr) -> int:
        """1 or −1 if an expression has that sign at all extremes of its inputs' ranges, else 0."""
        if len(names := _names(node)) > _MOST_SIGNED:
            return 0
        grids = np.meshgrid(*(self._ranges[name] for name in names), sparse=True)
        value = _formula(node).worked_on(dict(zip(names, grids, strict=True)))
        return int(np.all(value > 0)) - int(np.all(value < 0))

    def _shortened(self, node: ast.expr) -> ast.expr:
        """A formula's tree, with the user's names put back in place of their definitions."""
        if node in self._labels:
            return ast.Name(self._labels[node])
        return _with_parts(node, self._shortened)

    def _measure(self, tree: ast.expr) -> Measure:
        return Measure(_formula(tree), _names(tree))


def _sides(rule: Rule) -> list[tuple[str, float, float]]:
    """For each finite limit of a rule on an array: which extreme it bounds, and the passing range.

    A lower limit gives ("min", low, inf), and an upper one ("max", −inf, high).
    """
    sides = [("min", rule.low, math.inf), ("max", -math.inf, rule.high)]
    return [side for side in sides if math.isfinite(side[1]) or math.isfinite(side[2])]


def _reduces(tree: ast.expr) -> bool:
    """Whether a formula has a reduction, a slice or another operation that needs an array."""
    return any(
        is_reduction(node)
        or isinstance(node, ast.Subscript)
        or getattr(node, "id", "") == "between"
        for node in ast.walk(tree)
    )


def _call(function: str, tree: ast.expr) -> ast.expr:
    return ast.Call(ast.Name(function), [tree], [])


def _parts(node: ast.expr) -> list[ast.expr]:
    if isinstance(node, ast.Call):
        return node.args
    return [part for part in ast.iter_child_nodes(node) if isinstance(part, ast.expr)]


def _with_parts(node: ast.expr, change: Any) -> ast.expr:
    """A copy of the node, with each of its operands changed."""
    changed = copy(node)
    for key, part in ast.iter_fields(node):
        if isinstance(part, list):
            setattr(changed, key, [change(p) if isinstance(p, ast.expr) else p for p in part])
        elif isinstance(part, ast.expr) and key != "func":
            setattr(changed, key, change(part))
    return changed


def _names(node: ast.expr) -> list[str]:
    if isinstance(node, ast.Name):
        return [node.id]
    return list(dict.fromkeys(name for part in _parts(node) for name in _names(part)))


def _text(tree: ast.expr) -> str:
    return re.sub(r"(?<![\w.])(\d+)\.0\b", r"\1", ast.unparse(tree))


def _formula(tree: ast.expr, text: str = "") -> Formula:
    return Formula(text or _text(tree), tree, {name: name for name in _names(tree)})
