"""One run of the simulator, as a study stores it."""

from dataclasses import dataclass, field
from typing import Any, Literal

from riskfield.core.arrays import Array


@dataclass(frozen=True)
class Trial:
    """One run of the simulator: its point, its status and its responses.

    Its `purpose` is `explore`, `refine`, `audit`, or `told` if it was never asked for. A `check`
    run differs from an earlier one in one input, to show that the input has an effect. A `cheap`
    one is of the cheap model. `rule` names the rule that asked for the run; it is empty for a told
    run, and for one from an older store.
    """

    id: int
    point: dict[str, Any]
    purpose: str
    status: Literal["pending", "done", "failed", "cancelled"] = "pending"
    responses: dict[str, Any] = field(default_factory=dict)
    reason: str | None = None  # why it failed
    seconds: float = 0.0
    prints: dict[str, list[Any]] = field(default_factory=dict)  # how often each came; its extremes
    lacks: list[str] = field(default_factory=list)  # responses missing, though it ended well
    # Of each array: whether it is `kept`, is only a `repeated` print, the `span` of its axis, and
    # from format 4 on its `size` and its `axis_unit`.
    arrays: dict[str, dict[str, Any]] = field(default_factory=dict)
    # By formula: its value and the place of that; or None, any fault in the formula, and any
    # reason why this run has no value.
    measures: dict[str, list[Any]] = field(default_factory=dict)
    notices: dict[str, str] = field(default_factory=dict)  # a message, by its code
    # By response: the values of which it is the largest or the smallest. They are not stored.
    elements: dict[str, Array] = field(default_factory=dict, compare=False, repr=False)
    rule: str = ""  # the name of the rule that asked for it, if one did and that was stored
    # How a random part of an audit or a confirmation was drawn, which gives its result its weight.
    draw: dict[str, Any] = field(default_factory=dict, repr=False)

    @property
    def finished(self) -> bool:
        return self.status in ("done", "failed")

    @property
    def is_cheap(self) -> bool:
        return self.purpose == "cheap"
