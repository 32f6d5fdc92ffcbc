"""Random calls, and the definitions that ngspice pastes in anew at each use.

A `.param` whose own text holds a random call is such a macro, as is every `.func`. With those
pasted in, each call that is left is one draw.
"""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from riskfield.netlist.fields import NAME, NUMBER, arguments
from riskfield.netlist.values import number

# Each call's law, and its value in its arguments and the draw z.
CALLS = {
    "agauss": ("normal", "(({0})+({z})*({1})/{2})"),
    "gauss": ("normal", "(({0})*(1+({z})*({1})/{2}))"),
    "aunif": ("uniform", "(({0})+({z})*({1}))"),
    "unif": ("uniform", "(({0})*(1+({z})*({1})))"),
    "limit": ("sign", "(({0})+({z})*({1}))"),
}
RANDOM = re.compile(rf"(?<![\w.])({'|'.join(CALLS)})(?:@(\S+?)@)?\s*\(", re.I)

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


def taken_over(text: str, slot: Callable[[str, str], str], *, clamps: bool) -> str:
    """With each call replaced by its formula. `slot(law, origin)` names the draw.

    With `clamps`, as in PSpice mode, a `limit` of three arguments is not random.
    """
    pieces, done = [], 0
    while found := RANDOM.search(text, done):
        name, (given, end) = found[1].lower(), arguments(text, found.end() - 1)
        parts, (law, formula) = [taken_over(a, slot, clamps=clamps) for a in given], CALLS[name]
        if name == "limit" and len(parts) == 3 and clamps:
            value = f"limit({','.join(parts)})"
        elif name == "limit" and len(parts) == 3:
            raise ValueError(
                "to ngspice, limit with three arguments is a random call, and no clamp. Write "
                "min(max(x, low), high) for a clamp, or limit(nominal, step) for a draw."
            )
        elif len(parts) != (count := 3 if law == "normal" else 2):
            raise ValueError(f"{name} takes {count} arguments. Give as many.")
        else:
            value = formula.format(*parts[:2], sigmas(parts[-1]), z=slot(law, found[2] or ""))
        pieces += [text[done : found.start()], value]
        done = end
    return "".join([*pieces, text[done:]])


def sigmas(text: str) -> str:
    """As a divisor. Kits switch a draw off with 0, which ngspice takes so from version 42."""
    return f"({text})" if number(text) else f"(({text})+(({text})==0)*1e300)"
