"""A run of several testbenches: which responses each is asked for, and what they give together."""

from collections.abc import Collection, Mapping
from typing import TypeVar

from riskfield.core.errors import listed
from riskfield.simulators.outcome import Outcome, lookup

T = TypeVar("T")


def asked_of(bench: str, benches: Collection[str], names: Collection[str]) -> dict[str, str]:
    """The responses that a bench may give, each with the name that it has there.

    A name that starts with a bench's label and a dot is asked of that bench alone.
    """
    asked = {}
    for name in names:
        label, dot, rest = name.partition(".")
        if not (dot and label.lower() in benches and len(benches) > 1):
            asked[name] = name
        elif label.lower() == bench:
            asked[name] = rest
    return asked


def together(
    outcomes: Mapping[str, Outcome], names: Collection[str], needed: Collection[str]
) -> Outcome:
    """The benches' outcomes as one. A response must come from one bench alone."""
    for bench, own in outcomes.items():
        if own.reason and not own.lacks:
            return Outcome(reason=f"in {bench}, {own.reason}")
    sources: dict[str, list[tuple[str, str]]] = {name: [] for name in names}
    for bench, own in outcomes.items():
        for name, local in asked_of(bench, outcomes, names).items():
            sources[name] += [(bench, local)] * (lookup(own.responses, local) is not None)
    for name in (name for name in needed if len(sources[name]) > 1):
        choices = listed(f"{bench}.{name}" for bench, _ in sources[name])
        return Outcome(reason=f"several benches give {name}. Say which: {choices}")
    found = {name: own[0] for name, own in sources.items() if len(own) == 1}

    def gathered(parts: Mapping[str, Mapping[str, T]]) -> dict[str, T]:
        values = {name: lookup(parts[bench], local) for name, (bench, local) in found.items()}
        return {name: value for name, value in values.items() if value is not None}

    lacks = [name for name in needed if name not in found]
    return Outcome(
        gathered({bench: own.responses for bench, own in outcomes.items()}),
        f"no bench gives {listed(lacks)}" if lacks else None,
        prints=gathered({bench: own.prints for bench, own in outcomes.items()}),
        lacks=lacks,
        arrays=gathered({bench: own.arrays for bench, own in outcomes.items()}),
        notices={code: text for own in outcomes.values() for code, text in own.notices.items()},
    )
