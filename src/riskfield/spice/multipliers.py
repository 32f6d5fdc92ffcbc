"""How many units in parallel each mismatch draw stands for.

With `m=n`, ngspice simulates one unit and multiplies its currents, so n units share one draw. In
silicon each has its own. To first order they act through their mean, whose variance is 1/n of one
unit's. A kit may already divide the variance by a count, which must not be done twice.
"""

import math
from collections.abc import Iterator

from riskfield.spice.instances import ONE, Draw, Instance
from riskfield.spice.listing import Listing
from riskfield.spice.symmetry import flattened
from riskfield.spice.values import Value

_COUNTS = ("mult", "par")  # the count parameters of SKY130 and GF180MCU
_SIZES = ("w", "l", "nf")


def units(instance: Instance, scale: float) -> dict[Draw, Value]:
    """The number of units that share each of an instance's own draws, less those the kit counts.

    `scale` multiplies the devices' sizes. A process draw is left out, since all units do share it.
    """
    by_card = {
        line.word: _count(child) if (child := instance.children.get(line)) else element.multiplier
        for line, element in instance.elements.items()
    }
    counts = {}
    for draw in (draw for draw in instance.draws.values() if not draw.is_process):
        is_on_card = draw.slot.kind in ("element", "instance")
        counts[draw] = by_card.get(draw.slot.owner, ONE) if is_on_card else _count(instance)
    if instance.parent and any(count.nominal > 1 for count in counts.values()):
        for draw, counted in _counted_by_kit(instance, scale).items():
            if draw in counts:
                left = max(round(counts[draw].nominal / counted, 3), 1)
                counts[draw] = counts[draw]._replace(nominal=left)
    return counts


def _count(instance: Instance) -> Value:
    """The number of copies of an instance that ngspice simulates in parallel."""
    given = instance.given.get("m", ONE)
    is_passed_on = any("m" in element.values for element in instance.elements.values())
    return given if instance.imposed or is_passed_on else ONE


def _counted_by_kit(instance: Instance, scale: float) -> dict[Draw, float]:
    """For each of a device's draws, the number of units by which the kit divides its variance.

    It is measured, by working the device out again with a count of 1. The count is `m` itself, a
    known parameter such as `mult`, or any other that is given the same value as `m`.
    """
    assert instance.parent
    line = next(line for line, child in instance.parent.children.items() if child is instance)
    written = instance.parent.elements[line].values.get("m", ONE).nominal
    others = {
        key: 1.0
        for key, value in instance.given.items()
        if key in _COUNTS or (value.nominal == written and key not in (*_SIZES, "m"))
    }
    without_m, without_others = (instance.slopes_with(c, scale) for c in ({"m": 1.0}, others))
    counted = {}
    for symbol, draw in instance.draws.items():
        if abs(draw.slope) > 0:
            by_m, by_others = (
                max((slopes.get(symbol, 0) / draw.slope) ** 2, 1)
                for slopes in (without_m, without_others)
            )
            counted[draw] = by_m * min(by_others, max(written, 1))
    return counted


def differences(top: Instance, circuit: Listing) -> Iterator[str]:
    """A sentence for each element whose `m` in ngspice's listing is not what we worked out."""
    for part in flattened(top):
        name = (
            f"{part.word[0]}.{part.instance.path}{part.word}" if part.instance.path else part.word
        )
        ours = part.element.multiplier
        if (
            part.word[0] in "rcmqd"
            and name in circuit.cards
            and ours.nominal > 1
            and not ours.slopes
        ):
            theirs = [1, *(entry.value for entry in circuit.entries(name) if entry.label == "m")][
                -1
            ]
            if theirs and not math.isclose(theirs, ours.nominal, rel_tol=1e-6):
                yield f"in {name}, m is {theirs:g} for ngspice, and {ours.nominal:g} for riskfield"


def ignored(top: Instance) -> Iterator[str]:
    """The name of each device or instance whose `m` does not do what it says.

    Its subcircuit takes `m` as a parameter and never uses it, or ngspice puts the `m` of an outer
    X line in the place of an inner one.
    """
    for instance in top.everyone():
        for line, element in instance.elements.items():
            if _is_one(element.values.get("m", ONE)):
                continue
            child = instance.children.get(line)
            if instance.imposed and not instance.block.nests_multipliers:
                yield from (instance.path + line.word, instance.name)
            elif child and _is_one(_count(child)):
                yield child.name


def _is_one(value: Value) -> bool:
    return value.nominal == 1 and not any(isinstance(key, Draw) for key in value.slopes)
