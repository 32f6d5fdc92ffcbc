"""The rules that ask for runs. Each trial stores the name of the one that asked for it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

# Each rule's name, with the `purpose` of its runs. The method page says what each is for.
PURPOSES = {
    "initial_design": "explore",
    "design_search": "explore",
    "earlier_audit": "audit",
    "confirm_failure": "refine",
    "repeat_before_pass": "audit",
    "towards_limit": "audit",
    "locate_limit": "audit",
    "assurance": "audit",
    "other_conditions": "audit",
    "short_audit": "audit",
    "nominal_part": "refine",
    "repeat_for_noise": "refine",
    "first_failure": "refine",
    "acquisition": "refine",
    "confirmation": "refine",
    "input_check": "check",
    "cheap_twin": "cheap",
    "cheap_design": "cheap",
}


class Request(NamedTuple):
    """A run to make: the rule that asks for it, and all that the simulator is given."""

    rule: str
    point: dict[str, Any]
    draw: Mapping[str, Any] = {}  # as in `Trial`
