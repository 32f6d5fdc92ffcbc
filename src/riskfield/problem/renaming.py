"""A guess at which names of one model stand for which of another."""

from collections.abc import Callable, Sequence
from difflib import SequenceMatcher

import numpy as np
from scipy.optimize import linear_sum_assignment

_MOST_PAIRS = 250_000  # that are compared; a model with more that is new has little left to lend
_UNLIKE = 1e6


def renamed(
    old: Sequence[str], new: Sequence[str], may_be: Callable[[str, str], bool]
) -> dict[str, str]:
    """For names that only `new` has, the ones that only `old` has, by spelling and by order.

    `may_be(old name, new name)` rules pairs out. Dotted names must also end alike, as the same
    parameter of a device does.
    """
    gone, come = (
        [n for n in own if n not in other] for own, other in ((old, {*new}), (new, {*old}))
    )
    if not 0 < len(gone) * len(come) <= _MOST_PAIRS:
        return {}

    def cost(row: int, column: int) -> float:
        before, after = gone[row], come[column]
        ends = {name.rpartition(".")[2] for name in (before, after) if "." in name}
        if len(ends) > 1 or not may_be(before, after):
            return _UNLIKE
        likeness = SequenceMatcher(None, before.casefold(), after.casefold()).ratio()
        return abs(row / len(gone) - column / len(come)) / 2 - likeness

    costs = np.array([[cost(i, j) for j in range(len(come))] for i in range(len(gone))])
    pairs = zip(*linear_sum_assignment(costs), strict=True)
    return {come[j]: gone[i] for i, j in pairs if costs[i, j] < _UNLIKE}
