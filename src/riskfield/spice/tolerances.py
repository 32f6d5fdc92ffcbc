"""PSpice's `dev` and `lot` tolerances, which ngspice drops, rewritten as random calls.

Each follows the model parameter that it varies. `lot` is one draw for all the devices of a model,
and `dev` one more for each. They are uniform, or with `/gauss` the value is one standard deviation.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from riskfield.spice import rules
from riskfield.spice.confining import Confinement
from riskfield.spice.fields import fields, unwrapped
from riskfield.spice.lines import Line

_VALUE = rf"\{{[^{{}}]*\}}|[-+]?{rules.NUMBER}"
_TOLERANCE = re.compile(rf"(?i)[\s,]+(dev|lot)(?:/(gauss|uniform))?(?:\s*=\s*|\s+)({_VALUE})(%?)")
_PARAMETER = re.compile(rf"(?i)\b(?!dev|lot)(\w+)\s*=\s*({_VALUE})((?:{_TOLERANCE.pattern[4:]})+)")
_MAY_HAVE = re.compile(r"(?i)\b(dev|lot)\b")

_Scope: TypeAlias = tuple[Line, ...]  # the heads of the subcircuits round a line


@dataclass(frozen=True)
class _Model:
    """A `.model` card that has `dev` or `lot` tolerances."""

    line: Line

    @property
    def parameters(self) -> list[re.Match[str]]:
        return list(_PARAMETER.finditer(self.line.text))

    def _lot(self, key: str) -> str:
        return re.sub(r"\W", "_", f"{self.line.name}_{key}_lot").lower()

    def lots(self) -> Iterator[str]:
        """The `.param` lines that draw the model's `lot` tolerances, which all its devices share.

        Each tolerance takes two lines. ngspice draws a random parameter anew at each use, but works
        out only once a second parameter that names it.
        """
        for parameter in self.parameters:
            if shift := _shift(parameter, "lot"):
                name = self._lot(parameter[1])
                yield from (f".param {name}_call={{{shift}}}", f".param {name}={{{name}_call}}")

    def _varied(self, parameter: re.Match[str]) -> str:
        lot = self._lot(parameter[1]) if _shift(parameter, "lot") else ""
        return "+".join(filter(None, [unwrapped(parameter[2]), lot, _shift(parameter, "dev")]))

    @property
    def plain(self) -> str:
        return _PARAMETER.sub(r"\1=\2", self.line.text)

    def device(self, line: Line, word: re.Match[str]) -> list[str]:
        """The card of an element that uses this model, and a copy of the model with its own draws.

        `word` is where `line` names the model. In PSpice a resistor model's `r` multiplies the
        element's value, as do `c` and `l` for their kinds. ngspice does not read them so, and their
        tolerance therefore goes on the element's value.
        """
        kind = line.word[0]
        name = f"{word[0]}_{line.word}"
        scale = next(
            (parameter for parameter in self.parameters if parameter[1].lower() == kind in "rcl"),
            None,
        )

        def drawn(parameter: re.Match[str]) -> str:
            is_scale = scale and parameter.start() == scale.start()
            value = parameter[2] if is_scale else f"{{{self._varied(parameter)}}}"
            return f"{parameter[1]}={value}"

        _, _, rest = _PARAMETER.sub(drawn, self.line.text).split(maxsplit=2)
        text = line.text[: word.start()] + name + line.text[word.end() :]
        if scale:
            values = (f for f in [*fields(text)][3:] if f.key in ("", kind) and f.text != name)
            if (value := next(values, None)) is None:
                raise line.error("this element has no value for its tolerance to vary. Give one.")
            scaled = f"({unwrapped(value.text)})*({self._varied(scale)})/({unwrapped(scale[2])})"
            # ngspice takes a value in braces only after the model's name.
            before = re.sub(r"\w\s*=\s*$", "", text[: value.start])
            words = [token for token in (before + text[value.end :]).split() if token != name]
            text = " ".join([*words[:3], name, f"{{{scaled}}}", *words[3:]])
        return [text, f".model {name} {rest}"]


def _shift(parameter: re.Match[str], kind: str) -> str:
    """The sum of random calls for a model parameter's tolerances of one kind, or "" if it has none.

    `kind` is PSpice's `dev`, drawn for each device, or `lot`, drawn once for all.
    """
    calls = []
    for its_kind, distribution, size, percent in _TOLERANCE.findall(parameter[3]):
        reach = (
            f"abs({unwrapped(parameter[2])})*{unwrapped(size)}/100" if percent else unwrapped(size)
        )
        call = f"agauss(0,{reach},1)" if distribution.lower() == "gauss" else f"aunif(0,{reach})"
        if its_kind.lower() == kind:
            calls.append(call)
    return "+".join(calls)


def _scoped(lines: Sequence[Line]) -> Iterator[tuple[_Scope, Line]]:
    """Each line outside `.control` blocks, as (the `.subckt` lines that enclose it, the line)."""
    scope: _Scope = ()
    in_control = False
    for line in lines:
        in_control = line.word == ".control" or (in_control and line.word != ".endc")
        scope = (*scope, line) if line.word == ".subckt" else scope
        if not in_control:
            yield scope, line
        scope = scope[:-1] if line.word == ".ends" else scope


def _is_understood(line: Line) -> bool:
    """Whether a `.model` card has PSpice `dev` or `lot` tolerances, and all can be rewritten.

    A card with one in any other form is left as it is, and is refused if the circuit uses it.
    """
    has_some = _MAY_HAVE.search(line.raw) and _PARAMETER.search(line.text)
    return bool(has_some) and not rules.DROPPED_TOLERANCE.search(_Model(line).plain)


def with_tolerances(lines: list[Line], confinement: Confinement) -> tuple[list[Line], list[Line]]:
    """The lines with random calls for `dev` and `lot` tolerances, and the models that had some."""
    if not any(line.word == ".model" and _is_understood(line) for line in lines):
        return lines, []
    models = {(scope, line.name): line for scope, line in _scoped(lines) if line.word == ".model"}
    bases = {
        base[1].lower() for line in models.values() if (base := rules.BASE_MODEL.search(line.text))
    }
    known = {line for line in models.values() if line.name not in bases and _is_understood(line)}
    texts: dict[Line, list[str]] = {}
    for scope, line in _scoped(lines):
        words = [*re.finditer(r"[^\s(),=]+", line.text)][3:] if line.word[:1] not in ".x" else []
        for word in reversed(words):
            keys = ((scope[:depth], word[0].lower()) for depth in range(len(scope), -1, -1))
            if (card := next((models[key] for key in keys if key in models), None)) in known:
                model = _Model(card)
                texts[line] = model.device(line, word)
                texts[card] = [*model.lots(), model.plain]
                break
    for line, cards in texts.items():
        confinement.edited(line, "\n".join(cards))
    edited = [new for line in lines for new in [*map(line.saying, texts.get(line, ()))] or [line]]
    return edited, [line for line in texts if line.word == ".model"]
