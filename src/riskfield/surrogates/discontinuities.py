"""Plateaus, jumps and outliers, as a response's values alone show them."""

import numpy as np

from riskfield.core.arrays import Array, Mask

_FEWEST_ON_PLATEAU = 3  # runs with one value, and as many times those with any other
_APART = 3  # a gap of this many times a level's range parts it from the next
_ALONE = 10  # takes the place of `_APART` if only one run is beyond the gap
_SKEWED = 5  # the far half of a level over its near half: such a tail explains a gap
_AT_LEVEL = 0.05  # a value within this share of the range from an end is at that end
_MOSTLY = 0.8  # the share of the runs that must be at the ends for a switch
_FEWEST_USUAL = 10  # values, to tell others from them
_WIDE_GAP = 0.2  # share of the range


def plateaus(y: Array) -> list[tuple[float, int]]:
    """The values at which a response saturates, each with −1 for a floor or +1 for a ceiling.

    The lowest or the highest value counts if many runs have exactly that value.
    """
    values, counts = np.unique(y, return_counts=True)
    if len(values) < 2:
        return []
    least = max(_FEWEST_ON_PLATEAU, _FEWEST_ON_PLATEAU * counts[1:-1].max(initial=0))
    return [(float(values[i]), side) for i, side in ((0, -1), (-1, 1)) if counts[i] >= least]


def lone_outlier(y: Array) -> int | None:
    """The row of a value that lies far from all the others, if there is one. NaN is skipped."""
    if len(np.unique(y[np.isfinite(y)])) <= _FEWEST_ON_PLATEAU:
        return None
    row = int(np.nanargmax(np.abs(y - np.nanmedian(y))))
    others = np.delete(y, row)
    others = others[np.isfinite(others)]
    return row if np.abs(others - y[row]).min() > _APART * np.ptp(others) else None


def strays(y: Array) -> Mask:
    """The few values that are over twice as far from the median as any of the others."""
    distances = np.abs(y - np.median(y)) if len(y) else y
    ordered = np.sort(distances)[max(int(_MOSTLY * len(y)), _FEWEST_USUAL) - 1 :]
    edges = ordered[:-1][(ordered[1:] > 2 * ordered[:-1]) & (ordered[:-1] > 0)]
    return distances > edges.min(initial=np.inf)


def rises_from(level: float, others: Array) -> bool:
    """Whether the values off a plateau come close to its `level`, and so do not jump from it."""
    return bool(np.abs(others - level).min() < np.ptp(others) / 2)


def beyond_jump(y: Array, low: float, high: float) -> Mask:
    """Which values lie outside [low, high], and across a gap from those that lie inside."""
    missed = (y < low) | (y > high)
    if missed.all() or not missed.any():
        return np.zeros(len(y), bool)
    if len(np.unique(y)) == 2 or _is_two_levels(y, missed):
        return missed
    return _above_jump(y, high) | _above_jump(-y, -low)


def _is_two_levels(y: Array, missed: Mask) -> bool:
    """Whether the values y switch between two levels, one in the spec and one out of it.

    Most of them must lie at the two ends of their range. `missed` marks the values that miss the
    spec.
    """
    place = (y - y.min()) / np.ptp(y)
    foot, top = place < _AT_LEVEL, place > 1 - _AT_LEVEL
    enough = 2 if (foot | top).all() else 3
    if min(foot.sum(), top.sum()) < enough or (foot | top).mean() < _MOSTLY:
        return False
    return bool(any(missed[a].all() and not missed[b].any() for a, b in ((foot, top), (top, foot))))


def _above_jump(y: Array, limit: float) -> Mask:
    """Which of the values y exceed an upper `limit` and lie above a gap too wide for chance.

    The gap that holds the limit is tried first, and then the widest one from there up.
    """
    ordered = np.sort(y)
    first = int(np.searchsorted(ordered, limit, side="right"))  # of the failing values
    if 3 <= first < len(y):
        split = first + int(np.diff(ordered[first - 1 :]).argmax())
        for at in (first, split):
            if _is_jump(ordered[:at], ordered[at:], at_limit=at == first):
                return y >= ordered[at]
    return np.zeros(len(y), bool)


def _is_jump(near: Array, far: Array, *, at_limit: bool) -> bool:
    """Whether the gap between two sorted sets of values is too wide to be chance.

    `near` lie below the gap and `far` above it. `at_limit` says that the limit is in the gap.
    """
    gap, middle = far[0] - near[-1], np.median(near)
    if gap > _APART * np.ptp(near):
        skewed = near[-1] - middle > _SKEWED * (middle - near[0])
        if len(far) == 1:
            return not skewed and gap > _ALONE * np.ptp(near)
        return not skewed or gap > _APART * np.ptp(far)
    # Runs that were aimed at the limit have landed on either side of it, and none near it.
    beside = np.ptp(near[-3:]) + np.ptp(far[:3])
    wide = gap > _WIDE_GAP * (far[-1] - near[0]) and gap > _APART * beside
    return at_limit and len(far) >= 3 and wide
