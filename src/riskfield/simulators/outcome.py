"""What came of one run."""

import json
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from numbers import Real
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

from riskfield.core.errors import InputError, listed
from riskfield.simulators.job import OUTCOME, write_whole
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

    @classmethod
    def of(cls, returned: Any, needed: Sequence[str], words: Collection[str] = ()) -> "Outcome":
        """What a function returned: a mapping, or a bare value if there is one response."""
        if not hasattr(returned, "items"):
            if len(needed) > 1:
                reason = f"it gave {returned!r:.80}, not values for {', '.join(needed)}"
                return cls(reason=reason, lacks=list(needed) if _is_nothing(returned) else [])
            returned = {needed[0]: returned}
        given = {str(name): value for name, value in returned.items()}
        given |= {name: lookup(given, name) for name in needed}
        found, prints = {}, {}
        for name, value in given.items():
            several = name in needed and _is_list(value)
            values = [_value(one, word=name in words) for one in (value if several else [value])]
            if values and values[-1] is not None:
                found[name] = values[-1]
            if several:
                prints[name] = summary(values)
        lacks = [name for name in needed if name not in found]
        reason = f"it gave no finite value for {', '.join(lacks)}: {returned!r:.200}"
        return cls(found, reason if lacks else None, prints=prints, lacks=lacks)

    @classmethod
    def told(cls, responses: Any, needed: Sequence[str], words: Collection[str] = ()) -> "Outcome":
        """What a user says that a run gave. A wrong name is a slip to mend, not a failed run."""
        if isinstance(responses, BaseException):
            return cls(reason=f"{type(responses).__name__}: {responses}")
        if _is_nothing(responses):
            lacks = [] if responses is None else list(needed)
            return cls(reason="it was told with no result", lacks=lacks)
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
        write_whole(folder / OUTCOME, json.dumps({"token": token, **asdict(self)}))

    @classmethod
    def load(cls, folder: Path, token: str) -> "Outcome | None":
        """The outcome that this run left in its folder, if it finished."""
        try:
            saved = json.loads((folder / OUTCOME).read_text())
        except (OSError, ValueError):
            return None
        return cls(**saved) if saved.pop("token") == token else None


def lookup(responses: Mapping[str, T], name: str) -> T | None:
    """A response by its name, or else by that name in another letter case."""
    if name in responses:
        return responses[name]
    return next((v for key, v in responses.items() if key.casefold() == name.casefold()), None)


def summary(values: Sequence[Value | None]) -> list[Value]:
    """Of a response that came several times: how many had a value, then the extreme ones."""
    numbers = [value for value in values if isinstance(value, float)]
    words = [value for value in values if isinstance(value, str)]
    extremes = [min(numbers), max(numbers)] if numbers else []
    return [len(numbers) + len(words), *extremes, *list(dict.fromkeys(words))[:2]]


def _is_nothing(value: Any) -> bool:
    return value is None or (isinstance(value, Real) and not math.isfinite(value))


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple) or (getattr(value, "ndim", 0) == 1 and len(value) != 1)


def _value(value: Any, *, word: bool) -> Value | None:
    try:
        number = float(value.item() if hasattr(value, "item") else value)
    except (TypeError, ValueError, OverflowError):
        return value.strip() if word and isinstance(value, str) and not is_no_word(value) else None
    return number if math.isfinite(number) else None
