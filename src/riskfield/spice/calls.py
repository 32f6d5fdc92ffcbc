"""Random calls, and the definitions that ngspice pastes in anew at each use.

A `.param` whose own text holds a random call is such a macro, as is every `.func`. With those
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
    """`names` are a function's arguments. A parameter has None."""

    names: tuple[str, ...] | None
    text: str


def pasted(text: str, macros: Callable[[str], Macro | None], depth: int = 0) -> str:
    pieces, done, size = [], 0, 0
    for found in _WORDS.finditer(text):
        macro = macros(found[1].lower()) if found[1] and found.start() >= done else None
        if macro is None or (macro.names is not None and not found[2]):
            continue
        if depth > _MOST_DEPTH or size > _MOST_CHARACTERS:
            raise ValueError(f"{found[1]} is defined in a circle, or grows too large. Simplify it.")
        body, end = macro.text, found.end(1)
        if macro.names is not None:
            given, end = arguments(text, found.end() - 1)
            if len(given) != len(macro.names):
                raise ValueError(f"{found[1]} takes {len(macro.names)} arguments. Give as many.")
            body = _with(body, dict(zip(macro.names, given, strict=True)))
        pieces += [text[done : found.start()], f"({pasted(body, macros, depth + 1)})"]
        done, size = end, size + len(pieces[-1])
    return "".join([*pieces, text[done:]])


def _with(body: str, given: Mapping[str, str]) -> str:
    def one(found: re.Match[str]) -> str:
        name = (found[1] or "").lower()
        return f"({given[name]}){found[2] or ''}" if name in given else found[0]

    return _WORDS.sub(one, body)


def marked(text: str, origin: str) -> str:
    """With each call marked as this macro's."""
    return RANDOM.sub(lambda found: f"{found[1]}@{origin}@(", text)


def lacks_a_comma(text: str, *, clamps: bool) -> bool:
    """Whether a normal call has two arguments: ngspice then gives its nominal, without a word.

    It refuses other slips. With `clamps`, as in PSpice mode, `limit` is not random.
    """
    lacks = False
    for found in RANDOM.finditer(text):
        name, count = found[1].lower(), len(arguments(text, found.end() - 1)[0])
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
    """With each call replaced by its formula. `slot(law, origin)` names the draw."""
    pieces, done = [], 0
    while found := RANDOM.search(text, done):
        name, (given, end) = found[1].lower(), arguments(text, found.end() - 1)
        parts, distribution = [taken_over(own, slot) for own in given], rules.CALLS[name][0]
        if name == "limit" and len(parts) == 3:
            value = f"limit({','.join(parts)})"
        elif distribution == "normal" and len(parts) == 2:  # it stays a draw, with no spread
            value = f"(({parts[0]})+({slot(distribution, found[2] or '')})*{NO_SPREAD})"
        else:
            value = formula(name, parts, slot(distribution, found[2] or ""))
        pieces += [text[done : found.start()], value]
        done = end
    return "".join([*pieces, text[done:]])


def formula(call: str, parts: Sequence[str], z: object) -> str:
    """The value of a call with these arguments, if it draws z."""
    distribution, text = rules.CALLS[call]
    if distribution != "normal":
        return text.format(n=parts[0], a=parts[-1], z=z)
    spread, sigmas = (own if (number(own) or 0) > 0 else f"{SPREAD}({own})" for own in parts[1:])
    # Kits switch a draw off with no deviations, which ngspice takes so from version 42.
    divisor = f"({sigmas})" if number(sigmas) else f"(({sigmas})+(({sigmas})==0)*1e300)"
    return text.format(n=parts[0], a=spread, s=divisor, z=z)


def as_run(text: str, dialect: rules.Dialect) -> str:
    """With our marks replaced by what this ngspice does with a missing or a negative spread."""
    text = text.replace(NO_SPREAD, "0")
    return text.replace(f"{SPREAD}(", "max(0," if dialect.drops_negative_spreads else "(")
