"""Calls a Python simulator once, as a program: FOLDER MODULE:FUNCTION, in a run's `work/`.

It needs only the standard library of Python 3.8, so that it can run in the model's environment.
A study with a random field needs NumPy there too.
"""

from __future__ import annotations

import base64
import importlib
import json
import sys
from array import array
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any

POINT = "riskfield-point.json"
RETURNED = "riskfield-returned.json"
NEEDS = "riskfield-needs.txt"  # holds the withheld factor that the simulator asked for
DOUBLES = "riskfield doubles"  # the key of an array's real and imaginary parts, in base 64


class Needed(BaseException):
    """Raised, with the factor's name, when a Python simulator asks for a withheld factor.

    A factor is withheld, or left out of the simulator's inputs, if only the study's formulas seem
    to use it. This is no `Exception`, so that a simulator's `except Exception` cannot hide it.
    """


def watched(simulate: Callable[..., Any], point: Mapping[str, Any], names: Collection[str]) -> Any:
    """What `simulate` returns for the input values in `point`.

    The factors in `names` that `point` lacks were left out on purpose. If `simulate` reads one of
    them, `Needed` is raised with that factor's name.
    """
    withheld = [name for name in names if name not in point]
    try:
        return simulate(_Point(point, withheld) if withheld else dict(point))
    except (KeyError, TypeError) as error:  # from a copy of the point, or from f(**point)
        is_lookup = isinstance(error, KeyError) or "missing" in str(error)
        for name in withheld:
            if is_lookup and repr(name) in str(error):
                raise Needed(name) from None
        raise


class _Point(dict):  # type: ignore[type-arg]
    """A simulator's inputs by name, which raise `Needed` on a look-up of a withheld factor.

    `withheld` names the factors that were left out since the simulator did not seem to use them.
    """

    def __init__(self, point: Mapping[str, Any], withheld: Collection[str]) -> None:
        super().__init__(point)
        self._withheld = withheld

    def get(self, name: str, default: Any = None) -> Any:
        if name in self._withheld:
            raise Needed(name)
        return super().get(name, default)

    def __missing__(self, name: str) -> Any:
        raise Needed(name) if name in self._withheld else KeyError(name)


def _encoded(value: Any) -> Any:
    """A value that a Python simulator returned, in a form that JSON can hold.

    An array of floats is written in base 64, so that it keeps every bit.
    """
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, complex):
        value = [value]
    if isinstance(value, (list, tuple)):
        if not set(map(type, value)) <= {float, complex}:
            return [_encoded(item) for item in value]
        parts = [value]
        if complex in set(map(type, value)):
            parts = [[item.real for item in value], [item.imag for item in value]]
        return {DOUBLES: [base64.b64encode(array("d", part)).decode() for part in parts]}
    if value is None or isinstance(value, (str, int, float)):
        return value
    return float(value) if hasattr(value, "__float__") else repr(value)


def _main(home: str, target: str) -> None:
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(encoding="utf-8", errors="replace")  # type: ignore[union-attr]
    folder = Path.cwd()
    request = json.loads(Path(POINT).read_text())
    module, _, function = target.rpartition(":")
    # The run's copy comes first, and then the study's folder, for the model's other modules.
    sys.path[:0] = [str(folder), home]
    simulate = getattr(importlib.import_module(module), function)
    for name in request.get("fields", ()):
        request["point"][name] = importlib.import_module("numpy").array(request["point"][name])
    try:
        returned = watched(simulate, request["point"], request.get("withheld", ()))
    except Needed as needed:
        (folder / NEEDS).write_text(str(needed), encoding="utf-8")
        return
    if hasattr(returned, "items"):
        encoded = {str(name): _encoded(value) for name, value in returned.items()}
    else:
        encoded = _encoded(returned)
    (folder / RETURNED).write_text(json.dumps(encoded))


if __name__ == "__main__":
    _main(*sys.argv[1:])
