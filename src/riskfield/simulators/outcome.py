"""The outcome of one run: its responses, or the reason that it failed."""

import json
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import numpy as np

from riskfield.core.axes import with_axes
from riskfield.core.errors import InputError, listed
from riskfield.core.vector import Vector, packed, unpacked
from riskfield.simulators.job import ARRAYS, OUTCOME, write_whole
from riskfield.tables.words import is_no_word

T = TypeVar("T")
Value: TypeAlias = float | str


@dataclass(frozen=True)
class Outcome:
    """A run's responses, and the reason if it failed to give them all."""

    responses: dict[str, Value] = field(default_factory=dict)  # the last value of each
    reason: str | None = None
    seconds: float = 0.0
    prints: dict[str, list[Value]] = field(default_factory=dict)  # see `summary`
    lacks: list[str] = field(default_factory=list)  # responses missing from a run that ended well
    needs: str | None = None  # a withheld factor that the run asked for; it then has no result
    arrays: dict[str, Vector] = field(default_factory=dict)
    notices: dict[str, str] = field(default_factory=dict)  # a message, by its code

    @classmethod
    def of(cls, returned: Any, needed: Sequence[str], words: Collection[str] = ()) -> "Outcome":
        """A run's outcome, from what a Python simulator returned.

        `returned` maps names to values, or is a bare value if there is one response. `needed` names
        the responses that it must give, and `words` those that may be text.
        """
        if not hasattr(returned, "items"):
            if len(needed) > 1:
                reason = f"the simulator gave {returned!r:.80}, not values for {', '.join(needed)}"
                return cls(reason=reason, lacks=list(needed) if _is_nothing(returned) else [])
            returned = {needed[0]: returned}
        given = {str(name): value for name, value in returned.items()}
        for name in needed:  # under the study's spelling
            given[name] = given.pop(lookup({key: key for key in given}, name) or name, None)
        responses = {}
        prints = {}
        arrays = {}
        for name, value in given.items():
            if (vector := array_in(value)) is not None:
                arrays[name] = replace(vector, source="returned by the function")
                values = [last_of(vector)]
                prints[name] = summary_of(vector)
            elif name in needed and isinstance(value, list | tuple):
                values = [_value(one, word=name in words) for one in value]
                prints[name] = summary(values)
            else:
                values = [_value(value, word=name in words)]
            if values and values[-1] is not None:
                responses[name] = values[-1]
        lacks = [name for name in needed if name not in responses]
        reason = f"the simulator gave no finite value for {', '.join(lacks)}: {returned!r:.200}"
        return cls(
            responses,
            reason if lacks else None,
            prints=prints,
            lacks=lacks,
            arrays=with_axes(arrays),
        )

    @classmethod
    def told(cls, responses: Any, needed: Sequence[str], words: Collection[str] = ()) -> "Outcome":
        """A run's outcome, from the `responses` that a user reports with `Study.tell`.

        None, NaN or an exception makes a failed run. A missing name among the `needed` responses
        does not: it is refused as the user's mistake. `words` names the responses that may be text.
        """
        if isinstance(responses, BaseException):
            return cls(reason=f"{type(responses).__name__}: {responses}")
        if _is_nothing(responses):
            lacks = [] if responses is None else list(needed)
            return cls(reason="the run was reported with no result", lacks=lacks)
        outcome = cls.of(responses, needed, words)
        given = dict.fromkeys(map(str, responses.keys()), 0) if hasattr(responses, "keys") else None
        if outcome.reason and (
            given is None or any(given and lookup(given, n) is None for n in needed)
        ):
            raise InputError(
                f"The responses are {responses!r:.80}. Give a value for each of {listed(needed)}, "
                "or None for a failed run."
            )
        return outcome

    def save(self, folder: Path, token: str) -> None:
        if self.arrays:
            write_whole(folder / ARRAYS, packed(self.arrays))
        saved = {"token": token, **vars(self), "arrays": bool(self.arrays)}
        write_whole(folder / OUTCOME, json.dumps(saved))

    @classmethod
    def load(cls, folder: Path, token: str) -> "Outcome | None":
        """The outcome saved in `folder` by the run whose identifier is `token`, or None."""
        try:
            saved = json.loads((folder / OUTCOME).read_text())
            saved["arrays"] = (
                unpacked((folder / ARRAYS).read_bytes()) if saved.get("arrays") else {}
            )
        except (OSError, ValueError):
            return None
        return cls(**saved) if saved.pop("token") == token else None


def lookup(responses: Mapping[str, T], name: str) -> T | None:
    """A response by its name, or else by that name in another letter case."""
    if name in responses:
        return responses[name]
    return next((v for key, v in responses.items() if key.casefold() == name.casefold()), None)


def summary(values: Sequence[Value | None]) -> list[Value]:
    """A list that sums up the values of a response that one run gave several times.

    It holds their count, the least and the greatest number, and up to two of the values that are
    text. If any value is None, the extremes are not known, and it holds only the count.
    """
    if None in values:
        return [len(values)]
    numbers = [value for value in values if isinstance(value, float)]
    words = [value for value in values if isinstance(value, str)]
    extremes = [min(numbers), max(numbers)] if numbers else []
    return [len(numbers) + len(words), *extremes, *list(dict.fromkeys(words))[:2]]


def array_in(value: Any) -> Vector | None:
    """The value as an array of numbers, or None if it is a lone real number or text."""
    if not (isinstance(value, list | tuple | complex) or getattr(value, "shape", None)):
        return None
    try:
        values = np.array(value)
        values = values.astype(complex if np.iscomplexobj(values) else float)
    except (TypeError, ValueError, OverflowError):
        return None
    if values.size > 1 or (values.size == 1 and np.iscomplexobj(values)):
        return Vector(values.ravel(), dimensions=values.shape if values.ndim > 1 else ())
    return None


def last_of(vector: Vector) -> Value | None:
    """An array's last element, or None if that is not finite."""
    return _value(vector.reals[-1], word=False)


def summary_of(vector: Vector) -> list[Value]:
    """An array's length and, if all its elements are finite, the least and the greatest."""
    if not np.isfinite(values := vector.reals).all():
        return [len(values)]
    return [len(values), float(values.min()), float(values.max())]


def _is_nothing(value: Any) -> bool:
    return value is None or (isinstance(value, Real) and not math.isfinite(value))


def _value(value: Any, *, word: bool) -> Value | None:
    """A simulator's result as a finite float, or None if it is not one.

    With `word`, a text such as `pass` is returned too, unless it stands for a missing value.
    """
    try:
        number = float(value.item() if hasattr(value, "item") else value)
    except (TypeError, ValueError, OverflowError):
        return value.strip() if word and isinstance(value, str) and not is_no_word(value) else None
    return number if math.isfinite(number) else None
