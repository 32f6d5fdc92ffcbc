"""A run of several testbenches: which responses each is asked for, and what they give together."""

from collections.abc import Collection, Mapping
from typing import TypeVar

from riskfield.core.errors import listed
from riskfield.simulators.outcome import Outcome, lookup

T = TypeVar("T")


def asked_of(bench: str, benches: Collection[str], names: Collection[str]) -> dict[str, str]:
    """The responses among `names` that `bench` may give, each with its name in that netlist.

    `benches` holds the labels of all the study's benches. If there are several, a name that starts
    with a label and a dot, such as `ac.gain`, is asked of that bench alone, as `gain`.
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
    """The outcomes of a run's testbenches, by label, merged into one.

    `names` are all the responses to read, and `needed` those without which the run fails. Each must
    come from one bench alone.
    """
    for bench, outcome in outcomes.items():
        if outcome.reason and not outcome.lacks:
            return Outcome(reason=f"in {bench}, {outcome.reason}")
    sources: dict[str, list[tuple[str, str]]] = {name: [] for name in names}
    for bench, outcome in outcomes.items():
        for name, local in asked_of(bench, outcomes, names).items():
            if lookup(outcome.responses, local) is not None:
                sources[name].append((bench, local))
    for name in needed:
        if len(sources[name]) > 1:
            choices = listed(f"{bench}.{name}" for bench, _ in sources[name])
            return Outcome(reason=f"several benches give {name}. Say which: {choices}")
    unique = {name: givers[0] for name, givers in sources.items() if len(givers) == 1}

    def gathered(parts: Mapping[str, Mapping[str, T]]) -> dict[str, T]:
        values = {name: lookup(parts[bench], local) for name, (bench, local) in unique.items()}
        return {name: value for name, value in values.items() if value is not None}

    lacks = [name for name in needed if name not in unique]
    return Outcome(
        gathered({bench: outcome.responses for bench, outcome in outcomes.items()}),
        f"no bench gives {listed(lacks)}" if lacks else None,
        prints=gathered({bench: outcome.prints for bench, outcome in outcomes.items()}),
        lacks=lacks,
        arrays=gathered({bench: outcome.arrays for bench, outcome in outcomes.items()}),
        notices={
            code: text for outcome in outcomes.values() for code, text in outcome.notices.items()
        },
    )
