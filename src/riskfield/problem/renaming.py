"""A guess at which names of one model stand for which of another."""

from collections.abc import Callable, Sequence
from difflib import SequenceMatcher

import numpy as np
from scipy.optimize import linear_sum_assignment

_MOST_PAIRS = 250_000  # that are compared; with more, the earlier runs are of little use
_UNLIKE = 1e6


def renamed(
    old: Sequence[str], new: Sequence[str], may_be: Callable[[str, str], bool]
) -> dict[str, str]:
    """The likely old name of each name that only `new` has, by spelling and by order.

    `may_be(old name, new name)` rules pairs out. Dotted names must also end alike, as the same
    parameter of a device does.
    """
    both = {*old} & {*new}
    gone = [name for name in old if name not in both]
    come = [name for name in new if name not in both]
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
