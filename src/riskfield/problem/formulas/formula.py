"""One formula: parsed into a tree, and worked out on arrays. It is never run as Python.

General evaluators take `and`, `or` and comparisons on single values, and let NaN compare as false.
Here they work on whole samples, and a part with no value keeps none.
"""

import ast
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import numpy as np
from scipy.special import erf

from riskfield.core.errors import InputError, listed, suggestion
from riskfield.problem.formulas import array_functions, bode, edges
from riskfield.problem.formulas.measurement import Measurement, NoValue
from riskfield.tables.numbers import Convention, Unclear
from riskfield.tables.units import Change, conversion, prefixed

MOST_CHARACTERS = 2000
MOST_DEPTH = 100

_ONE = {
    **{name: getattr(np, name) for name in ("abs", "sqrt", "exp", "log", "log10", "log2", "sign")},
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{name: getattr(np, name) for name in ("floor", "ceil", "round", "degrees", "radians")},
    **{"asin": np.arcsin, "acos": np.arccos, "atan": np.arctan, "ln": np.log, "erf": erf},
    "db": lambda x: 20 * np.log10(np.abs(x)),
    "phase": array_functions.phase,
}
_TWO = {"atan2": np.arctan2, "pow": np.float_power}
_MANY = {"min": np.minimum, "max": np.maximum, "hypot": np.hypot}
_OF_SPECTRA = {"gain": bode.gain, "bandwidth": bode.bandwidth, "phase_margin": bode.phase_margin}
MEASURES: array_functions.Table = {  # each gives a `Measurement`
    **{name: (measure, 1, 1) for name, measure in _OF_SPECTRA.items()},
    "delay": (edges.delay, 2, 3),
    "slew": (edges.slew, 1, 1),
    "overshoot": (edges.overshoot, 1, 1),
    "settling": (edges.settling, 1, 2),
}
REDUCTIONS = array_functions.REDUCTIONS | MEASURES  # each gives one number
_OF_ARRAYS = array_functions.FUNCTIONS | REDUCTIONS
_ARITHMETIC: dict[type, Any] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.float_power,
    ast.Mod: np.mod,
}
_ORDERS: dict[type, Any] = {
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}
_ALLOWED = (
    *(ast.BinOp, ast.UnaryOp, ast.BoolOp, ast.Compare, ast.IfExp, ast.Call, ast.Name, ast.Constant),
    *(ast.Subscript, ast.Slice),
    *(ast.USub, ast.UAdd, ast.Not, ast.And, ast.Or, ast.Load, *_ARITHMETIC, *_ORDERS),
)
_OFTEN_PREFIXED = ("m", "Pa", "N", "Nm", "N/m")  # a structural model is seldom in base units
_KEYWORDS = {"and", "or", "not", "if", "else"}
_LITERALS = {"true": "1.0", "false": "0.0"}
_TOKEN = re.compile(
    r"""(?P<word>"[^"\\]*"|'[^'\\]*')|`(?P<quoted>[^`]+)`"""
    r"|(?P<probe>(?:\w+\.)*[viVI]\([^()]*\))"  # a SPICE vector, such as ac.v(out)
    r"|(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?(?P<tail>\w*))"
    r"(?P<percent>%(?!\s*[\w(`.])|%(?=\s+(?i:and|or|if|else)\b))?"
    r"|(?P<name>[^\W\d]\w*(?:\.\w+)*)(?P<call>\s*\()?|(?P<power>\^)|(?P<odd>[#\\;])"
)

Lookup = Callable[[str, bool], Any]  # a name's value, or with True its margin


@dataclass(frozen=True)
class Formula:
    """A formula's text and its checked syntax tree."""

    text: str
    tree: ast.expr
    names: Mapping[str, str]  # from each stand-in in the tree to the user's name
    suffixed: tuple[tuple[str, str], ...] = ()  # each number with letters after it, and those

    @classmethod
    def parse(cls, text: Any) -> "Formula":
        if not isinstance(text, str):
            raise InputError(
                f'{text!r:.40} is not a formula. Write one in quotes, such as "a - b".'
            )
        if len(text) > MOST_CHARACTERS:
            raise InputError(
                f"it is past the limit of {MOST_CHARACTERS:,} characters. Split it into formulas."
            )
        stand_ins: dict[str, str] = {}
        line = " ".join(text.split())
        plain = _TOKEN.sub(lambda token: _plain(token, stand_ins), line)
        suffixed = tuple(
            (token["number"], token["tail"]) for token in _TOKEN.finditer(line) if token["tail"]
        )
        try:
            tree = ast.parse(plain, mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise InputError(
                f"{text!r:.80} cannot be read. Check its brackets, write * between factors and == "
                "to compare, and put a name with other signs in `backticks`."
            ) from None
        _check(tree, 0)
        return cls(text, tree, {stand_in: name for name, stand_in in stand_ins.items()}, suffixed)

    @classmethod
    def of_name(cls, name: str) -> "Formula":
        """The formula that is just this name, whatever characters it has."""
        return cls(name, ast.Name("subject"), {"subject": name})

    def taken_from(self, name: str) -> "Formula":
        """The formula `name - (this formula)`."""
        tree = ast.BinOp(ast.Name("subject"), ast.Sub(), self.tree)
        return Formula(
            f"{name} - ({self.text})", tree, {"subject": name, **self.names}, self.suffixed
        )

    def equal_to(self, value: float | str) -> "Formula":
        tree = ast.Compare(self.tree, [ast.Eq()], [ast.Constant(value)])
        return Formula(f"{self.text} == {value!r}", tree, self.names)

    @property
    def is_logical(self) -> bool:
        negates = isinstance(self.tree, ast.UnaryOp) and isinstance(self.tree.op, ast.Not)
        return negates or isinstance(self.tree, ast.Compare | ast.BoolOp)

    def value(self, lookup: Lookup) -> Any:
        """The formula's value: numbers, with 1 and 0 for true and false; or words.

        `lookup(name, False)` gives a name's value. `lookup(name, True)` gives it as a truth value:
        a number that is above 0 for true, and below 0 for false.
        """
        return self._value(self.tree, lookup)

    def worked_on(self, inputs: Mapping[str, Any]) -> Any:
        """The formula's value from these inputs by name. It must use no other formula."""
        return self.value(
            lambda name, as_margin: truth(inputs[name]) if as_margin else inputs[name]
        )

    def margin(self, lookup: Lookup) -> Any:
        """A number that is above 0 where the formula is true, and further from 0 if clearly so."""
        return self._margin(self.tree, lookup)

    def _value(self, node: ast.expr, lookup: Lookup) -> Any:
        def of(part: ast.expr) -> Any:
            return self._value(part, lookup)

        match node:
            case ast.Constant(value=value):
                return value
            case ast.Name(id=name):
                return lookup(self.names[name], False)
            case ast.BinOp(left=left, op=op, right=right):
                return _ARITHMETIC[type(op)](_number(of(left)), _number(of(right)))
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as op, operand=operand):
                return _number(of(operand)) * (-1 if isinstance(op, ast.USub) else 1)
            case ast.Call(func=ast.Name(id=name), args=args):
                if name in _OF_SPECTRA and _is_in_db(args[0]):
                    raise InputError(f"{name} takes the response itself. Leave the db out.")
                return _function(name, len(args))(*(_number(of(part)) for part in args))
            case ast.Subscript(value=array, slice=ast.Slice(lower=start, upper=stop)):
                return array_functions.sliced(of(array), _index(start), _index(stop))
            case ast.Subscript(value=array, slice=index):
                return array_functions.picked(of(array), _index(index) or 0)
            case ast.IfExp(test=test, body=body, orelse=other):
                margin = self._margin(test, lookup)
                chosen = np.where(margin > 0, _number(of(body)), _number(of(other)))
                return np.where(np.isnan(margin), np.nan, chosen)
        return np.heaviside(self._margin(node, lookup), 0)

    def _margin(self, node: ast.expr, lookup: Lookup) -> Any:
        match node:
            case ast.Name(id=name):
                return lookup(self.names[name], True)
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                return -self._margin(operand, lookup)
            case ast.BoolOp(op=op, values=parts):
                margins = [self._margin(part, lookup) for part in parts]
                sign = 1 if isinstance(op, ast.Or) else -1
                # One part that settles it is enough, even if another has no value.
                surest = reduce(np.fmax, [sign * margin for margin in margins])
                return sign * np.where((surest < 0) & np.isnan(sum(margins)), np.nan, surest)
            case ast.Compare(left=left, ops=ops, comparators=others):
                values = [self._value(part, lookup) for part in (left, *others)]
                return reduce(np.minimum, map(_compared, ops, values, values[1:]))
        return truth(self._value(node, lookup))


def _function(name: str, count: int) -> Callable[..., Any]:
    """The function that a formula calls by this name with `count` arguments."""
    function, fewest, most = _OF_ARRAYS.get(name, (None, 0, 0))
    if function and fewest <= count <= most:
        return partial(_value_or_nan, function) if name in MEASURES else function
    if name in _MANY and count > 1:
        return lambda *values: reduce(_MANY[name], values)
    if function := {1: _ONE, 2: _TWO}.get(count, {}).get(name):
        return function
    raise InputError(
        f"{name or 'a function'} is given the wrong number of values in its brackets ({count}). "
        "Mend it."
    )


def _value_or_nan(measure: Callable[..., Measurement], *values: Any) -> float:
    try:
        return measure(*values).value
    except NoValue:
        return np.nan


def _is_in_db(node: ast.expr) -> bool:
    """Whether an expression is in decibels: it calls `db`, and no power undoes that."""
    calls = (part for part in ast.walk(node) if isinstance(part, ast.Call))
    is_undone = any(isinstance(part, ast.Pow) for part in ast.walk(node))
    return not is_undone and any(getattr(call.func, "id", "") == "db" for call in calls)


def _index(node: ast.expr | None) -> int | None:
    match node:
        case None:
            return None
        case ast.Constant(value=float(value)) if value.is_integer():
            return int(value)
        case ast.UnaryOp(op=ast.USub(), operand=ast.Constant(value=float(value))) if value % 1 == 0:
            return -int(value)
    raise InputError("an index must be a whole number, as in y[0], y[-1] or y[6:]. Mend it.")


def truth(value: Any) -> Any:
    """A number as a signed truth value: 0.5 (true) for any but 0, and −0.5 (false) for 0."""
    return np.sign(np.abs(_number(value))) - 0.5


def _is_words(value: Any) -> bool:
    return np.asarray(value).dtype.kind in "UO"


def _number(value: Any) -> Any:
    if _is_words(value):
        raise InputError(
            "the formula uses a word (a text value) where it needs a number. A word can only be "
            'compared with another, as in maker == "A".'
        )
    return value


def _compared(op: ast.cmpop, left: Any, right: Any) -> Any:
    """The gap between `left` and `right`: positive where the comparison `op` holds, else negative.

    Words, which are only equal or not, give ±0.5.
    """
    if isinstance(op, ast.Eq | ast.NotEq) and _is_words(left) and _is_words(right):
        same = np.char.lower(np.asarray(left, str)) == np.char.lower(np.asarray(right, str))
        return (same == isinstance(op, ast.Eq)) - 0.5
    gap = np.abs(np.subtract(_number(left), _number(right))) + 1e-300
    return np.where(_ORDERS[type(op)](left, right), gap, -gap)


def _plain(token: re.Match[str], stand_ins: dict[str, str]) -> str:
    """One token of a formula, as text that Python's parser takes.

    A name is replaced by one such as `n0`, and recorded in `stand_ins`, since it may be a keyword
    such as `lambda`.
    """
    name = token["name"] or token["quoted"] or token["probe"]
    if token["word"]:
        return token[0]
    if token["power"] or token["odd"]:
        return "**" if token["power"] else "?"
    if token["number"]:
        try:
            value = Convention().read(token["number"])
        except Unclear as error:
            raise InputError(f"{error}.") from None
        if value is None or value != value:
            raise InputError(f"{token[0]!r} is not a number. Write * between a number and a name.")
        if token["percent"] and not _multiplies(token):
            raise InputError(
                f"{token[0]} could be {value / 100:g}, or that share of something. Write the "
                f"number, or multiply by it, as in x * {token[0]}."
            )
        return repr(value / 100 if token["percent"] else value)
    if token["name"] and name.lower() in _KEYWORDS:
        return token[0].lower()
    if token["call"]:
        if name.lower() not in (functions := [*_ONE, *_TWO, *_MANY, *_OF_ARRAYS]):
            raise InputError(
                f"{name} is no function. {suggestion(name, functions)} For a response with "
                f"brackets in its name, write `{name}(…)` in backticks."
            )
        return name.lower() + "("
    return _LITERALS.get(name.lower()) or stand_ins.setdefault(name, f"n{len(stand_ins)}")


def _multiplies(token: re.Match[str]) -> bool:
    """Whether a token stands beside a `*`."""
    before, after = token.string[: token.start()].rstrip(), token.string[token.end() :].lstrip()
    return before.endswith("*") or after.startswith("*")


def check_units(formula: Formula, units: Collection[str]) -> None:
    """Refuse a number with a unit in a formula, if the study may use another unit for it.

    A formula reads such a number in the base unit. `units` are all that the study states. With
    none, electrical values are taken to be in base units.
    """
    for number, tail in formula.suffixed:
        if (base := (prefixed(tail) or ("", ""))[1]) and tail not in ("F", "N"):
            kin = {unit for unit in units if unit and conversion(unit, base)}
            is_suffix = tail == "m"  # a thousandth, unless it could be a metre
            if any(conversion(unit, base) != Change() for unit in kin) or (
                not kin and not is_suffix and base in _OFTEN_PREFIXED
            ):
                raise InputError(
                    f"{number} has a unit, and a formula converts none. Write a plain number, in "
                    f"the unit of what it goes with{f' ({listed(sorted(kin))})' if kin else ''}."
                )


def _check(node: ast.AST, depth: int) -> None:
    """Refuse a tree that is too deep, or holds anything that a formula may not."""
    if depth > MOST_DEPTH:
        raise InputError(f"it is past the limit of {MOST_DEPTH} levels. Split it into formulas.")
    is_odd = isinstance(node, ast.Constant) and not isinstance(node.value, float | str)
    if not isinstance(node, _ALLOWED) or is_odd:
        raise InputError(
            "it holds more than a formula may: + - * / ^ %, comparisons, and, or, not, if … else, "
            "and functions such as min. Write it with those."
        )
    if isinstance(node, ast.Call):
        _function(getattr(node.func, "id", ""), len(node.args))
    if isinstance(node, ast.Subscript):
        if isinstance(index := node.slice, ast.Slice) and index.step is None:
            _index(index.lower)
            _index(index.upper)
        else:
            _index(index)
    for child in ast.iter_child_nodes(node):
        _check(child, depth + 1)
