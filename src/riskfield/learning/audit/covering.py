"""Choosing audit runs that rule out linear failure modes: a greedy set cover.

A run that passes inside a half-space shows that it is no failure mode. Among few factors, a few far
runs lie in all the half-spaces of a risk: their convex hull holds the ball whose radius is that
risk's reliability index.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from riskfield.core.arrays import Array
from riskfield.core.streams import Stream
from riskfield.fitting.runs import Points
from riskfield.learning.audit.assurance import Assurance, is_blind_where_runs_crash
from riskfield.learning.audit.half_spaces import HalfSpaces, coordinates, index_of, most_values
from riskfield.learning.audit.known_limits import KnownLimits, known_limits
from riskfield.learning.audit.rungs import Rung

_SPREADS, _PAIRS = (10, 10, 10, 1, 0.55, 0.35), 80  # of random candidates, times the top rung's
_MODES = 450  # by which candidates are compared
_RAYS = 24  # modes, along whose normals there are candidates
_DEPTHS = (0.03, 0.15, 0.3, 0.5, 1.0)  # in σ: how far inside their modes
_LEAST_CHANCE = 0.05  # of passing
_SCATTER = 1.0  # a normal score
_RUNS_A_FACTOR = 3  # the most that are planned at once, for one case and discrete value
_FEW_LEFT = 30  # open modes, under which they are worked out again
_NORMALS, _LAST_FAILURES = 200, 30  # for the guess at where an unexplained failure begins


@dataclass(frozen=True)
class Candidates:
    """Parts that might be run at one case, their `coordinates`, and the chance that each passes."""

    points: Points
    u: Array
    chances: Array

    def __add__(self, other: "Candidates") -> "Candidates":
        u, chances = np.vstack([self.u, other.u]), np.append(self.chances, other.chances)
        return Candidates(self.points + other.points, u, chances)

    @classmethod
    def of(cls, audit: Assurance, case: int, u: Array, draw: dict[str, int]) -> "Candidates":
        """The parts u, in standard normal space, at a case. Each is to be stored with `draw`."""
        x = audit.space.values(u.clip(-audit.reach, audit.reach))
        u = coordinates(audit.space, x, audit.reach)
        chances = (1 - audit.chance_to_fail(x, case, _SCATTER)) * _avoids_failures(audit, case, u)
        if is_blind_where_runs_crash(audit.estimate):
            # A part beside the crashes is a last resort, but may be the only one in its mode.
            is_safe = audit.chance_to_fail(x, case, _SCATTER) < 0.5
            chances = np.maximum(chances, 2 * _LEAST_CHANCE * is_safe)
            chances *= ~audit.likely_to_crash(x, case)
        return cls(Points(x, np.full(len(x), case), (draw,) * len(x)), u, chances)

    @classmethod
    def on_rays(cls, audit: Assurance, case: int, modes: HalfSpaces) -> "Candidates":
        """Parts on the normals of some of the `modes`, a little way inside them.

        If runs crash in a region that the study ignores, some lie beside the normals too.
        """
        u = np.vstack([modes.some(_RAYS).parts(audit.space, depth) for depth in _DEPTHS])
        if is_blind_where_runs_crash(audit.estimate):
            u = np.vstack([u, *modes.some(_RAYS).scattered_parts(audit.space)])
        return cls.of(audit, case, u, {"ray": 1})

    def best(self, modes: HalfSpaces, depths: Array, wanted: HalfSpaces) -> Points:
        """The part that goes deepest into the `modes`, beyond the `depths` of the runs so far.

        It must lie in one of the `wanted` modes, and may pass. There is none if no part does.
        """
        x = self.points.x
        gains = np.maximum(_cost(depths) - _cost(modes.depths(self.u, x)), 0).sum(axis=1)
        is_useful = (self.chances > _LEAST_CHANCE) & wanted.holding(self.u, x).any(axis=1)
        rows = np.flatnonzero(is_useful)
        return self.points[rows[np.argsort(-(gains * self.chances**2)[rows])[:1]]]


def _cost(depths: Array) -> Array:
    """What a mode still costs if the deepest run is so many σ inside it.

    Depth counts as well as being inside, since it also covers the directions between the modes.
    """
    return np.exp(-np.maximum(depths, -1)) + np.float32(0.5) * (depths <= 0)


def hull_runs(audit: Assurance, cases: Sequence[int]) -> Points:
    """The runs that, if all pass, leave no linear failure mode of the audit's risk at the cases."""
    rng, top = Stream.PROBES.rng(audit.estimate.seed), Rung.of(audit.space, audit.risk, 0)
    u = np.vstack([replace(top, spread=s * top.spread).pairs(_PAIRS, rng) for s in _SPREADS])
    limits = known_limits(audit.estimate, audit.specs, cases, u, caution=1)
    by_case = (_covering(audit, *pair, u) for pair in zip(cases, limits, strict=True))
    return sum(by_case, audit.pending[:0])


def _covering(audit: Assurance, case: int, known: KnownLimits, far: Array) -> Points:
    """The runs for one case, chosen one by one from the `far` parts and from parts on rays."""
    sample, required = audit.sample, audit.pending[:0]
    pool = Candidates.of(audit, case, known.pulled_back(far, audit.reach), {"rung": 0})
    pool += Candidates.on_rays(audit, case, sample.turned(known.normals, 1))
    left = audit.open_modes(case, required)
    while left and len(required) < _RUNS_A_FACTOR * audit.space.size * most_values(audit.space):
        wanted = left.some(_MODES // 2)
        modes = sample.some(_MODES) + wanted
        depths = modes.depths(*audit.passing(case, required)).max(axis=0, initial=-1)
        best = pool.best(modes, depths, wanted)
        if not (best := best or Candidates.on_rays(audit, case, left).best(modes, depths, wanted)):
            break
        required += best
        if len(left := left.empty_of(*audit.passing(case, required))) < _FEW_LEFT:
            left = audit.open_modes(case, required)
    return required


def _avoids_failures(audit: Assurance, case: int, parts: Array) -> Array:
    """For each of the `parts`, a rough chance of escaping the failures that no surrogate shows.

    Each lies in a half-space of any direction, which begins anywhere beyond the passing runs. The
    guess only steers the runs, and has no part in the assurance.
    """
    points, chances = audit.estimate.runs.points, np.ones(len(parts))
    is_here = points.cases == case
    rows = np.flatnonzero(
        is_here & (audit.unlearned | ~audit.passed & ~audit.estimate.tally.missed)
    )
    if not len(rows):
        return chances
    runs = coordinates(audit.space, points.x, audit.reach)
    for failure in runs[rows[-_LAST_FAILURES:]]:
        normals = np.random.default_rng(0).standard_normal((_NORMALS, len(failure)))
        normals += failure / (np.linalg.norm(failure) + 1e-9) * np.linspace(0, 8, _NORMALS)[:, None]
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        starts = (runs[is_here & audit.passed] @ normals.T).max(axis=0, initial=0)
        starts = np.maximum(starts, 0.9 * index_of(audit.risk))
        spans = np.maximum(normals @ failure - starts, 0)
        if spans.any():
            chances *= 1 - np.clip(parts @ normals.T - starts, 0, spans).sum(axis=1) / spans.sum()
    return chances
