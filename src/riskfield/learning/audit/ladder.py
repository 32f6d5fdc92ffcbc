"""The audit's runs: random parts at an inflated spread, pulled back inside the known limits.

With every factor's spread multiplied by s, a part falls in a half-space of the risk Φ(−β) with the
chance Φ(−β/s), in any direction and for any number of factors. If the passing parts form a convex
set, that is the least chance for any failing region of that risk (Landau and Shepp, 1970). Here
each factor is also held within a simulator's reach, and the part is pulled back. So the power of a
pair is measured: by drawing many, and taking the worst of many directions.

After a failure that the surrogates cannot learn, the audit steps down a ladder of spreads. A mode
that is too far out to matter then stops being met, and one that matters does not.
"""

import math
from dataclasses import dataclass

import numpy as np

from riskfield.core.arrays import Array, Mask
from riskfield.core.streams import Stream
from riskfield.fitting.runs import Points, remote_radius
from riskfield.learning.audit.assurance import Assurance, digest_of
from riskfield.learning.audit.half_spaces import HalfSpaces, coordinates, index_of, strata
from riskfield.learning.audit.known_limits import KnownLimits, known_limits
from riskfield.problem.space import Space
from riskfield.risk.estimate import Estimate
from riskfield.thresholds import learning as thresholds

_PAIRS, _MOST_PAIRS = 768, 8192  # that are drawn to measure the power
_FEW_FACTORS = 3  # among so few, a sample of directions leaves no gaps, and runs can rule all out
_PAIRS_AMONG_FEW = 2  # at once, since they may leave nothing to rule out
_PILOT_PAIRS, _MOST_TWINS = 2, 4  # at once
_BEYOND_INDEX = 1.25  # times the reliability index: the furthest run on a limit's normal
_WORTH_A_RUN = 1.15  # times the power
_MOST_ON_NORMALS = 4  # for each case
_CERTAIN = 0.999
_LEAST_POWER = 0.004  # with less, an audit would take over a thousand runs at one condition


@dataclass(frozen=True)
class _Rung:
    """One step of the ladder: normal parts with this `spread`, each factor held within ±`reach`."""

    space: Space
    risk: float
    spread: float
    reach: float

    @classmethod
    def of(cls, space: Space, risk: float, index: int) -> "_Rung":
        """The rung at this `index` from the top, in search of failure modes with this `risk`.

        Every rung reaches so far that all the factors' tails together hold under half the risk.
        """
        scale = index_of(risk) + thresholds.AUDIT_REACH
        reach = max(index_of(risk / (4 * max(space.size, 2))), 0 if index else 1.25 * scale)
        return cls(space, risk, scale * thresholds.AUDIT_SPREADS[index], reach)

    def pairs(self, count: int, rng: np.random.Generator) -> Array:
        """`count` parts in standard normal space, and then their mirror images.

        A discrete factor takes each value equally often, since a rare one may hold the risk.
        """
        u = self.spread * rng.standard_normal((count, self.space.size))
        u = np.vstack([u, -u])
        for column, (values, _) in strata(self.space, 0).items():
            u[:, column] = self.space.marginals[column].score(rng.choice(values, len(u)))
        return np.clip(u, -self.reach, self.reach)


def next_parts(audit: Assurance, wanted: float, risk: float) -> Points:
    """The parts whose runs, if all pass, would bring the `audit` to the `wanted` assurance.

    They are drawn for failure modes with this `risk`. There are none once the ladder has no lower
    rung, or at a case where the known limits leave the parts next to no power.
    """
    estimate, required = audit.estimate, audit.pending[:0]
    cases = [case for case in audit.cases if audit.error(case) > 1 - wanted]
    if not cases or audit.rung == len(thresholds.AUDIT_SPREADS):
        return required
    if twins := _near_twins(audit):
        return twins
    space = estimate.problem.simulated
    rung, rng = _Rung.of(space, risk, audit.rung), Stream.SUSPECTS.rng(0)
    values = max((len(atoms) for atoms, _ in strata(space, 0).values()), default=1)
    sample = rung.pairs(min(_PAIRS * values, _MOST_PAIRS), rng)
    modes = HalfSpaces.random(space, risk, rng)
    pilots = sum("pilot" in draw for draw in (estimate.runs.points + audit.pending).drawn)
    caution = 1 + thresholds.CAUTION_A_FAILURE * int(audit.failed.sum())
    limits = known_limits(estimate, audit.specs, cases, sample, caution)
    first_runs = required
    for case, known in zip(cases, limits, strict=True):
        if known.is_unsure and pilots < thresholds.MOST_PILOTS:
            u = rung.pairs(_PILOT_PAIRS, Stream.PILOTS.rng(estimate.seed, pilots))
            x = _fittable(estimate, known.pulled_back(u, rung.reach))
            return Points(x, np.resize(np.roll(cases, -pilots), len(x)), ({"pilot": 1},) * len(x))
        left = _not_ruled_out(audit, case, known, modes.with_leaning(known.normals), rung.reach)
        powers = _powers(space, left, known.pulled_back(sample, rung.reach), rung.reach)
        power = powers.min(initial=_CERTAIN if space.size <= _FEW_FACTORS else 0.5)
        first_runs += _on_normals(audit, case, known, left, powers)
        if power < _LEAST_POWER:
            continue
        count = math.ceil(math.log((1 - wanted) / audit.error(case)) / math.log(1 - power))
        if space.size <= _FEW_FACTORS:
            count = min(count, _PAIRS_AMONG_FEW * values * (1 + audit.rung))
        first = audit.next_part(case)
        numbers = range(first, 2 * (first // 2 + count))
        u = np.array(
            [rung.pairs(1, Stream.PROBES.rng(estimate.seed, n // 2))[n % 2] for n in numbers]
        )
        x = space.values(known.pulled_back(u, rung.reach))
        draw = {"space": digest_of(space), "risk": risk, "rung": audit.rung, "power": float(power)}
        required += Points(x, np.full(len(x), case), tuple(draw | {"part": n} for n in numbers))
    return first_runs or required


def _near_twins(audit: Assurance) -> Points:
    """For a few remote runs that missed a spec, a like part that the surrogates can learn from."""
    runs = audit.estimate.runs
    known = {draw.get("twin") for draw in (runs.points + audit.pending).drawn}
    missed = np.flatnonzero(audit.failed & runs.origins.remote & ~runs.failed).tolist()
    rows = [row for row in missed if row not in known][:_MOST_TWINS]
    if not rows or len(known) > thresholds.MOST_PILOTS:
        return audit.pending[:0]
    x = _fittable(audit.estimate, audit.estimate.problem.simulated.normal(runs.x[rows]))
    return Points(x, runs.points.cases[rows], tuple({"twin": row} for row in rows))


def _fittable(estimate: Estimate, u: Array) -> Array:
    """The factors' values of parts like u, but near enough for the surrogates to be fitted to.

    They are as far out as they can be in the coordinates that the surrogates read.
    """
    subspace, space = estimate.system.subspace, estimate.problem.simulated
    axes = subspace.lift(np.eye(subspace.settable.size))[:, : space.size]
    u = u.clip(-8, 8)
    read = u @ axes.T @ axes
    near = read + (u - read) / np.sqrt((u**2).mean(axis=1, keepdims=True))
    radii = np.linalg.norm(near @ space.root, axis=1, keepdims=True)
    return space.values(near * np.minimum(0.99 * remote_radius(space) / radii, 1))


def _not_ruled_out(
    audit: Assurance, case: int, known: KnownLimits, modes: HalfSpaces, reach: float
) -> HalfSpaces:
    """Those of the linear failure `modes` that are still to be looked for at a case.

    A passing run inside a mode rules it out. A mode whose typical part the surrogates fail is no
    hidden one. The audit's own parts count only among few factors, where the modes are dense.
    """
    space, points = audit.estimate.problem.simulated, audit.estimate.runs.points
    is_chosen = np.array(["part" not in draw for draw in points.drawn], bool) | (
        space.size <= _FEW_FACTORS
    )
    coming = audit.pending[np.array(["part" not in draw for draw in audit.pending.drawn], bool)]
    passing = points[audit.passed & is_chosen] + coming
    x = passing.x[passing.cases == case]
    u = coordinates(space, x, reach)
    is_near: Mask = np.abs(u).max(axis=1, initial=0) < 2 * reach  # no mode is linear much further
    modes = modes.taken(modes.holding(u[is_near], x[is_near]).sum(axis=0) == 0)
    return modes.taken(~known.fails(modes.typical_parts(space))) if len(modes) else modes


def _powers(space: Space, modes: HalfSpaces, u: Array, reach: float) -> Array:
    """For each of the `modes`, the share of the pairs of parts in u that have one inside it."""
    x = space.values(u)
    first, second = np.split(modes.holding(coordinates(space, x, reach), x), 2)
    return (first | second).mean(axis=0)


def _on_normals(
    audit: Assurance, case: int, known: KnownLimits, modes: HalfSpaces, powers: Array
) -> Points:
    """A part on a known limit's normal, if it would rule out the `modes` of least `powers`.

    Those are nearly parallel to the limit, and a part that is pulled back falls short of them.
    """
    estimate, space = audit.estimate, audit.estimate.problem.simulated
    x = space.values(known.on_normals(_BEYOND_INDEX * index_of(audit.risk)))
    inside = modes.holding(space.normal(x), x)
    gains = np.where(inside, 1, powers).min(axis=1, initial=1) / (powers.min(initial=1) + 1e-9)
    is_few = sum("normal" in draw for draw in estimate.runs.points.drawn) < _MOST_ON_NORMALS * len(
        audit.cases
    )
    rows = np.flatnonzero((gains > _WORTH_A_RUN) & is_few)[:1]
    return Points(x[rows], np.full(len(rows), case), ({"normal": 1},) * len(rows))
