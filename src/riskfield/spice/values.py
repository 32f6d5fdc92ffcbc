"""An expression's nominal value, and the draws that it depends on.

The simulator does all the arithmetic of a run. This only tells which draws have any effect, how
large that is, and which branches and bins are in use.
"""

import math
import operator
import re
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple, TypeAlias

from riskfield.spice.rules import NAME, NUMBER

SET_LATER = "set later"  # stands among the slopes for all that a run or the simulator decides
KINKED = "kinked"  # and this, for a draw that has gone through a step or a kink
NEGATIVE = "negative"  # and this, for a normal draw's spread below zero
SPREAD = "rfspread"  # a function that marks such a spread, and leaves it as it is

_TOKEN = re.compile(rf"\b[vi]\s*\([^()]*\)|{NUMBER}|{NAME}|\*\*|[<>=!]=|<>|&&|\|\||\S", re.I)
_SCALE = re.compile(r"([-+]?[\d.]+(?:e[-+]?\d+)?)(meg|mil|[tgkmunpfa]?)[a-z]*")
_SCALES = {"t": 1e12, "g": 1e9, "meg": 1e6, "k": 1e3, "": 1.0, "m": 1e-3, "mil": 25.4e-6}
_SCALES |= {"u": 1e-6, "n": 1e-9, "p": 1e-12, "f": 1e-15, "a": 1e-18}
_NOTHING = 1e-200


def _power(base: float, exponent: float) -> float:
    """`base` to the power `exponent`, or NaN for a negative base unless the exponent is even.

    ngspice's compatibility modes differ on that case.
    """
    return math.nan if base < 0 and exponent % 2 else base**exponent


def _spread(value: float) -> float:
    return value


_OPERATORS: dict[str, tuple[int, Callable[..., float]]] = {
    "||": (1, lambda a, b: bool(a or b)),
    "&&": (2, lambda a, b: bool(a and b)),
    "==": (3, operator.eq),
    "=": (3, operator.eq),
    "!=": (3, operator.ne),
    "<>": (3, operator.ne),
    "<": (3, operator.lt),
    "<=": (3, operator.le),
    ">": (3, operator.gt),
    ">=": (3, operator.ge),
    "+": (4, operator.add),
    "-": (4, operator.sub),
    "%": (5, math.fmod),
    "*": (5, operator.mul),
    "/": (5, operator.truediv),
    "**": (7, _power),
    "^": (7, _power),
}
_SIGNS: dict[str, Callable[..., float]] = {"-": operator.neg, "+": operator.pos, "!": operator.not_}
_FUNCTIONS: dict[str, Callable[..., float]] = {
    **{name: getattr(math, name) for name in "sqrt exp log log10 sin cos tan atan".split()},
    **{name: getattr(math, name) for name in "sinh cosh tanh floor ceil pow".split()},
    **{"ln": math.log, "abs": abs, "min": min, "max": max, "int": int, "nint": round},
    **{"pwr": _power, "sgn": lambda x: (x > 0) - (x < 0), SPREAD: _spread},
    "hypot": math.hypot,
}
_SMOOTH = {
    *(operator.add, operator.sub, operator.mul, operator.truediv, operator.neg, operator.pos),
    *(_power, _spread, math.sqrt, math.exp, math.log, math.log10, math.pow),
}


class Value(NamedTuple):
    """An expression's nominal value, and its derivative by each draw that it depends on.

    `slopes` has a key for every such draw, even where the derivative is 0.
    """

    nominal: float
    slopes: Mapping[Hashable, float]

    @property
    def is_zero(self) -> bool:
        return not self.slopes and abs(self.nominal) < _NOTHING


UNKNOWN = Value(math.nan, {SET_LATER: 0.0})

Lookup: TypeAlias = Callable[[str], Value]
Expression: TypeAlias = Callable[[Lookup], Value]


def number(text: str) -> float | None:
    """The value of a SPICE number such as `4.7k`, or None if the text is not one."""
    match = _SCALE.fullmatch(text.lower())
    try:
        return float(match[1]) * _SCALES[match[2]] if match else None
    except ValueError:
        return None


def _applied(function: Callable[..., float] | None, parts: Sequence[Value]) -> Value:
    """The function's value at the arguments `parts`, with its derivative by each draw.

    The derivatives come from finite differences and the chain rule. An unknown function, None,
    gives NaN.
    """

    def at(values: list[float]) -> float:
        try:
            return float(function(*values)) if function else math.nan
        except (ArithmeticError, ValueError, TypeError):
            return math.nan

    if function is operator.mul and any(part.is_zero for part in parts):
        return Value(0.0, {})
    nominals = [part.nominal for part in parts]
    nominal = at(nominals)
    slopes = dict[Hashable, float]()
    for index, part in enumerate(parts):
        if part.slopes:
            step = 1e-6 * max(abs(part.nominal), *map(abs, part.slopes.values())) or 1e-6
            rise = at([*nominals[:index], part.nominal + step, *nominals[index + 1 :]]) - nominal
            for key, slope in part.slopes.items():
                slopes[key] = slopes.get(key, 0) + rise / step * slope
    if function not in _SMOOTH and any(not isinstance(key, str) for key in slopes):
        slopes[KINKED] = 0.0
    if function is _spread and nominal < 0:
        slopes[NEGATIVE] = 0.0
    return Value(nominal, slopes if nominal == nominal else {**slopes, SET_LATER: 0.0})


def product(one: Value, other: Value) -> Value:
    return _applied(operator.mul, [one, other])


def _chosen(test: Expression, yes: Expression, no: Expression) -> Expression:
    """The expression `test ? yes : no`."""

    def value(lookup: Lookup) -> Value:
        if not (condition := test(lookup)).slopes:
            return (yes if condition.nominal else no)(lookup)
        return _applied(lambda t, a, b: a if t else b, [condition, yes(lookup), no(lookup)])

    return value


def _call(function: Callable[..., float] | None, *parts: Expression) -> Expression:
    return lambda lookup: _applied(function, [part(lookup) for part in parts])


def _named(name: str) -> Expression:
    return lambda lookup: lookup(name)


class _Parser:
    """A precedence-climbing parser, from an expression's tokens to a function that evaluates it."""

    def __init__(self, tokens: list[str]) -> None:
        self.left = ["", *reversed(tokens)]

    def _take(self, token: str) -> bool:
        return self.left[-1] == token and bool(self.left.pop())

    def _need(self, token: str) -> None:
        if not self._take(token):
            raise ValueError(token)

    def whole(self) -> Expression:
        test = self._above(0)
        if not self._take("?"):
            return test
        yes = self.whole()
        self._need(":")
        return _chosen(test, yes, self.whole())

    def _above(self, least: int) -> Expression:
        left = self._single()
        while (binary := _OPERATORS.get(self.left[-1])) and binary[0] > least:
            self.left.pop()
            left = _call(binary[1], left, self._above(binary[0]))
        return left

    def _single(self) -> Expression:
        token = self.left.pop()
        if sign := _SIGNS.get(token):
            return _call(sign, self._above(6))
        if token == "(":
            inner = self.whole()
            self._need(")")
            return inner
        if (plain := number(token)) is not None:
            return lambda _: Value(plain, {})
        if not token[:1].isidentifier():
            raise ValueError(token)
        if not self._take("("):
            return _named(token)
        parts = [self.whole()]
        while self._take(","):
            parts.append(self.whole())
        self._need(")")
        if token in ("ternary_fcn", "if") and len(parts) == 3:
            return _chosen(*parts)
        return _call(_FUNCTIONS.get(token), *parts)


def is_function(name: str) -> bool:
    return name in _FUNCTIONS or name in ("ternary_fcn", "if")


@lru_cache(maxsize=50_000)
def parsed(text: str) -> Expression:
    """A function that evaluates the expression, given a lookup of names.

    An expression that cannot be parsed depends on every name in it, and has no known value.
    """
    tokens = _TOKEN.findall(text.lower())
    parser = _Parser(tokens)
    try:
        whole = parser.whole()
        if parser.left == [""]:
            return whole
    except (ValueError, IndexError):
        pass
    return _call(None, *(_named(token) for token in tokens if token[0].isidentifier()))
