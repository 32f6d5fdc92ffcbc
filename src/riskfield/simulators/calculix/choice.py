"""Which of a result's blocks answer a question: by step, by set and by increment."""

from collections.abc import Sequence

from riskfield.core.errors import InputError, listed
from riskfield.simulators.calculix.blocks import Block
from riskfield.simulators.calculix.steps import SAME_TIME, Analysis, Job, Step

# What every mechanical or thermal step could give, if it were asked to.
_MECHANICAL = ("U", "RF", "S", "E", "ME", "PEEQ", "ENER", "SOF", "")
_THERMAL = ("NT", "HFL", "RFL")


def in_steps(blocks: list[Block], name: str, step: int | str | None, job: Job) -> list[Block]:
    """Those of a CalculiX result's tables, `blocks`, that belong to the analysis step `step`.

    `step` is a number or `last`. With None, all steps are taken, but not their mode shapes. `name`
    is the result's, for messages, and `job` holds the input deck's steps.
    """
    if step is None:
        unread = (
            {None, *(other.number for other in job.steps if other.fault)} if job.deck else set()
        )
        _require_no_fault([block for block in blocks if block.step in unread])
        chosen = [block for block in blocks if not block.is_mode]
        chosen = chosen or [block for block in blocks if block.when == {"mode": 0}]
        if not chosen:
            raise InputError(
                "the file has that result only in mode shapes, whose size means nothing. To "
                "read those, give their step"
            )
        _require_no_fault(chosen)
        _require_later_steps(chosen, name, job)
        return chosen
    numbers = sorted({block.step for block in blocks if block.step})
    if step == "last" or step not in numbers:
        unplaced = [block for block in blocks if block.step is None]
        _require_no_fault(unplaced)
        if unplaced:
            raise InputError(job.needed("the file's steps cannot be told apart"))
    chosen = [block for block in blocks if block.step == (numbers[-1] if step == "last" else step)]
    if not chosen:
        raise InputError(
            f"the file has that result only in step {listed(numbers)}. Give one of those"
        )
    _require_no_fault(chosen)
    if step == "last":
        if chosen[-1].is_mode and not all(block.is_mode for block in blocks):
            raise InputError(
                f"the file's last {name} is a mode shape, whose size means nothing. Give a "
                "step's number"
            )
        _require_later_steps(chosen, name, job)
    return chosen


def _require_no_fault(blocks: Sequence[Block]) -> None:
    if fault := next((block.fault for block in blocks if block.fault), ""):
        raise InputError(fault)


def could_give(step: Step, block: Block) -> bool:
    """Whether a CalculiX step could write the quantity in `block`, other than in a mode shape."""
    if not block.when:
        return step.analysis.listed == block.quantity
    if step.analysis.listed or step.fault or block.is_mode:
        return False
    if step.is_thermal and block.label in _THERMAL:
        return True
    return step.title != "HEAT TRANSFER" and block.label in _MECHANICAL


def _require_later_steps(blocks: list[Block], name: str, job: Job) -> None:
    """Refuse the result `name` if a later step could write it, but has no table among `blocks`.

    In CalculiX, a card that asks for other output ends an earlier step's request, which is easy to
    miss.
    """
    first = blocks[0]
    numbers = {block.step for block in blocks}
    for step in job.steps[first.step or 0 :]:
        if step.number not in numbers and could_give(step, first):
            raise InputError(
                f"the file has {name} in step {first.step}, but not in {step}. A step's cards for "
                "output replace the earlier ones. Ask for it there too, or give a step's number"
            )


def of_set(blocks: list[Block], group: str, name: str, job: Job) -> list[Block]:
    """Those of the result `name`'s tables, `blocks`, to read for the node or element set `group`.

    In each increment, frequency or mode, that is the table printed for the set, or else all the
    tables. With no `group` all are taken, but it is an error if a step covers less of the model
    than an earlier one.
    """
    printed = {block.state for block in blocks if block.set == group}
    if group:
        return [block for block in blocks if block.set == group or block.state not in printed]
    by_step: dict[int | None, dict[str, Block]] = {}
    for block in blocks:
        by_step.setdefault(block.step, {})[block.set] = block
    earlier: set[str] = set()
    for number, sets in by_step.items():
        if lost := [s for s in sorted(earlier) if not _is_covered(s, [*sets.values()], job)]:
            raise InputError(
                f"step {number} has {name} only for {listed(sets)}, and an earlier one for "
                f"{listed(s or 'the whole model' for s in lost)}. Give a set or a step"
            )
        earlier |= sets.keys()
    return blocks


def _is_covered(name: str, blocks: list[Block], job: Job) -> bool:
    """Whether the result tables `blocks` together cover the node or element set `name`."""
    if any(block.set in (name, "") for block in blocks):
        return True
    for kind, sets in job.deck.sets.items() if job.deck else ():
        if job.deck and all(block.set in sets for block in blocks):
            everything = set(job.deck.nodes if kind == "NSET" else job.deck.elements)
            if sets.get(name, everything) <= set().union(*(sets[b.set] for b in blocks)):
                return True
    return False


def at_ends(blocks: list[Block], name: str, job: Job) -> list[Block]:
    """Those of the result `name`'s tables, `blocks`, that are of each step's last increment.

    It is an error if a step's last table was written before the step's end.
    """
    if job.deck is None and any(block.step is None for block in blocks):
        raise InputError(job.needed("the file's steps cannot be told apart"))
    ends = {block.step: block for block in blocks}
    for number, block in ends.items():
        step = job.step(number)
        if step is None or step.analysis is not Analysis.HISTORY:
            continue
        if block.when["time"] < step.end - 2 * SAME_TIME * abs(step.end):
            raise InputError(
                f"the file's last {name} in {step} is at time {block.when['time']:g}, and that "
                f"step ends at {step.end:g}. Ask for it with FREQUENCY=1"
            )
    return [block for block in blocks if block.state == ends[block.step].state]
