"""Named streams of random numbers, so that no step's draws depend on those of another."""

from enum import IntEnum

import numpy as np


class Stream(IntEnum):
    """The ids of independent streams of random numbers, one for each use that a study has.

    The ids never change, so that a seed gives the same study in every release.
    """

    SAMPLE = 1
    FIRST_DESIGN = 2
    REFINEMENT = 3
    AUDIT = 4
    LIMITS = 5
    PRODUCTION = 6
    WORST_CASES = 7
    OTHER_CASES = 8
    DESIGN_POINT = 9
    PATTERNS = 10
    GROUPS = 11
    SUSPECTS = 12
    PROBES = 13
    CHEAP = 15
    CONFIRMATION = 16
    PILOTS = 17
    YEARS = 18

    def rng(self, seed: int, *step: int) -> np.random.Generator:
        """This stream's generator for a study's seed, and perhaps for one step of the study."""
        return np.random.default_rng([seed, self.value, *step])
