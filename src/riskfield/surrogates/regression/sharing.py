"""The prior on a regression's slopes, under which some factors are thought to share one.

A class of like factors, such as the units of a transistor array, enters as its sum. So it costs the
runs of one factor. Each member may still depart from its class, under a prior scale that the runs
set, so a wrong class is overruled.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from riskfield.core.arrays import Array, Indices
from riskfield.surrogates.regression.horseshoe import Group


@dataclass(frozen=True)
class Sharing:
    """Sums of D factors that each have a slope in a regression. Each sum has unit variance."""

    sums: csr_array  # (sums, D): the classes, which hold each factor once, and then coarser sets
    classes: int  # how many of the sums are classes
    members: Indices  # the factors that are not alone in their class

    @classmethod
    def of(cls, alike: Sequence[Indices], size: int) -> "Sharing":
        """The sums for `size` factors. A factor's class is the first set in `alike` that has it."""
        is_taken = np.zeros(size, bool)
        classes, coarser = list[Indices](), list[Indices]()
        for factors in filter(len, alike):
            (coarser if is_taken[factors].any() else classes).append(factors)
            is_taken[factors] = True
        classes += list(np.flatnonzero(~is_taken)[:, None])
        sets = [*classes, *coarser]
        counts = np.array([len(factors) for factors in sets])
        places = np.repeat(np.arange(len(sets)), counts), np.concatenate(sets)
        sums = csr_array((np.repeat(counts**-0.5, counts), places), shape=(len(sets), size))
        members = [factor for factors in classes if len(factors) > 1 for factor in factors]
        return cls(sums, len(classes), np.array(members, int))

    @property
    def group_count(self) -> int:
        return 3 if len(self.members) else 2

    def groups(self, values: Array) -> list[Group]:
        """The groups of linear terms, for runs with these standardised `values` (runs, D).

        The sums have a sparse prior, and the classes an even one too, for when many matter alike.
        The last group, if any, has the members' departures from their classes.
        """
        sums = np.ascontiguousarray(values @ self.sums.T)
        return [
            Group(sums, 0.5 / sums.shape[1] ** 0.75),
            Group(sums[:, : self.classes], 0.2 / np.sqrt(self.classes), every=0),
            Group(values[:, self.members], 0.05 / values.shape[1] ** 0.75),
        ][: self.group_count]

    def slopes(self, coefficients: Sequence[Array]) -> Array:
        """Each factor's slope, from the `coefficients` of the groups of linear terms."""
        of_sums = coefficients[0].copy()
        of_sums[: self.classes] += coefficients[1]
        slopes = of_sums @ self.sums
        if len(self.members):
            slopes[self.members] += coefficients[2]
        return slopes
