"""Random calls, and the definitions that ngspice pastes in anew at each use.

A `.param` whose text itself holds a random call is such a macro, as is every `.func`. With those
pasted in, each call that is left is one draw.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from riskfield.spice import rules
from riskfield.spice.fields import arguments
from riskfield.spice.rules import NAME, NUMBER
from riskfield.spice.values import SPREAD, number

_KEYS = r"\s*\w+\s*=(?!=)"  # these follow XSPICE's model type `limit`, which is no call
RANDOM = re.compile(rf"(?<![\w.])({'|'.join(rules.CALLS)})(?:@(\S+?)@)?\s*\((?!{_KEYS})", re.I)

NO_SPREAD = "rfnothing_"  # it is 0 in a run, and unknown until then

_MOST_DEPTH = 40
_MOST_CHARACTERS = 1_000_000  # of one expression, with its macros pasted in
_WORDS = re.compile(rf"\b[vi]\s*\([^()]*\)|{NUMBER}|({NAME})(\s*\()?", re.I)


@dataclass(frozen=True)
class Macro:
    """A definition that is pasted in at each use: a function, or a random parameter.

    `names` are a function's arguments, and None for a parameter.
    """

    names: tuple[str, ...] | None
    text: str


def pasted(text: str, macros: Callable[[str], Macro | None], depth: int = 0) -> str:
    """The expression with each use of a function or a random parameter replaced by its text.

    `macros` gives the definition for a name, or None to leave the name as it is.
    """
    pieces = []
    done = 0
    size = 0
    for word in _WORDS.finditer(text):
        macro = macros(word[1].lower()) if word[1] and word.start() >= done else None
        if macro is None or (macro.names is not None and not word[2]):
            continue
        if depth > _MOST_DEPTH or size > _MOST_CHARACTERS:
            raise ValueError(f"{word[1]} is defined in a circle, or grows too large. Simplify it.")
        body = macro.text
        end = word.end(1)
        if macro.names is not None:
            given, end = arguments(text, word.end() - 1)
            if len(given) != len(macro.names):
                raise ValueError(f"{word[1]} takes {len(macro.names)} arguments. Give as many.")
            body = _with(body, dict(zip(macro.names, given, strict=True)))
        pieces += [text[done : word.start()], f"({pasted(body, macros, depth + 1)})"]
        done = end
        size = size + len(pieces[-1])
    return "".join([*pieces, text[done:]])


def _with(body: str, given: Mapping[str, str]) -> str:
    """A function's body with the `given` expressions in place of its arguments."""

    def substitute(word: re.Match[str]) -> str:
        name = (word[1] or "").lower()
        return f"({given[name]}){word[2] or ''}" if name in given else word[0]

    return _WORDS.sub(substitute, body)


def marked(text: str, origin: str) -> str:
    """The text with each random call tagged with the name of the parameter that holds it.

    `agauss(` becomes `agauss@origin@(`.
    """
    return RANDOM.sub(lambda call: f"{call[1]}@{origin}@(", text)


def lacks_a_comma(text: str, *, clamps: bool) -> bool:
    """Whether an `agauss` or `gauss` call in the text has two arguments, and not three.

    ngspice then silently gives the nominal value. Any other wrong count in a random call raises
    ValueError. `clamps` says that `limit(x, low, high)` is a clamp, as in PSpice, and not random.
    """
    lacks = False
    for call in RANDOM.finditer(text):
        name = call[1].lower()
        count = len(arguments(text, call.end() - 1)[0])
        is_normal = rules.CALLS[name][0] == "normal"
        if name == "limit" and count == 3 and not clamps:
            raise ValueError(
                "to ngspice, limit with three arguments is a random call, and no clamp. Write "
                "min(max(x, low), high) for a clamp, or limit(nominal, step) for a draw. For a "
                "PSpice model, put `set ngbehavior=ps` in a .spiceinit beside the deck."
            )
        if name == "flat":
            if count != 1:
                raise ValueError("flat takes one argument. Give as many.")
        elif count != 2 and (count != 3 or not (is_normal or name == "limit")):
            raise ValueError(f"{name} takes {3 if is_normal else 2} arguments. Give as many.")
        lacks |= is_normal and count == 2
    return lacks


def taken_over(text: str, slot: Callable[[str, str], str]) -> str:
    """The expression with each random call replaced by arithmetic on a symbol for its draw.

    So `aunif(n, a)` becomes n + z·a, where z is the symbol. `slot(distribution, origin)` gives that
    symbol; `origin` is the top-level parameter that held the call, or "".
    """
    pieces = []
    done = 0
    while call := RANDOM.search(text, done):
        name, (given, end) = call[1].lower(), arguments(text, call.end() - 1)
        parts = [taken_over(argument, slot) for argument in given]
        distribution = rules.CALLS[name][0]
        if name == "limit" and len(parts) == 3:
            value = f"limit({','.join(parts)})"
        elif distribution == "normal" and len(parts) == 2:  # it stays a draw, with no spread
            value = f"(({parts[0]})+({slot(distribution, call[2] or '')})*{NO_SPREAD})"
        else:
            value = formula(name, parts, slot(distribution, call[2] or ""))
        pieces += [text[done : call.start()], value]
        done = end
    return "".join([*pieces, text[done:]])


def formula(call: str, parts: Sequence[str], z: object) -> str:
    """The arithmetic that replaces a random call, such as n + z·a for `aunif(n, a)`.

    `call` is the call's name, `parts` are its arguments, and `z` is the draw, as a symbol or a
    number.
    """
    distribution, text = rules.CALLS[call]
    if distribution != "normal":
        return text.format(n=parts[0], a=parts[-1], z=z)
    spread, sigmas = (
        part if (number(part) or 0) > 0 else f"{SPREAD}({part})" for part in parts[1:]
    )
    # Kits switch a draw off with no deviations, which ngspice takes so from version 42.
    divisor = f"({sigmas})" if number(sigmas) else f"(({sigmas})+(({sigmas})==0)*1e300)"
    return text.format(n=parts[0], a=spread, s=divisor, z=z)


def as_run(text: str, dialect: rules.Dialect) -> str:
    """The text as it is to be run, without the markers that rewriting puts in normal draws.

    One marker stands for a missing spread, and becomes 0. The other wraps a spread that may be
    negative, which is cut off at 0 if this version of ngspice does so.
    """
    text = text.replace(NO_SPREAD, "0")
    return text.replace(f"{SPREAD}(", "max(0," if dialect.drops_negative_spreads else "(")
