"""The audit's runs. Among few factors `covering` chooses them, and among more they are drawn here.

They are random parts at an inflated spread, pulled back inside the known limits.

With every factor's spread multiplied by s, a part falls in a half-space of the risk Φ(−β) with the
chance Φ(−β/s), in any direction and for any number of factors. If the passing parts form a convex
set, that is the least chance for any failing region of that risk (Landau and Shepp, 1970). Here
each factor is also held within a simulator's reach, and the part is pulled back. So the power of a
pair is measured: by drawing many, and taking the worst of many directions.

After a failure that the surrogates cannot learn, the audit steps down a ladder of spreads. A mode
that is too far out to matter then stops being met, and one that matters does not.
"""

import math

import numpy as np

from riskfield.core.arrays import Array
from riskfield.core.streams import Stream
from riskfield.fitting.runs import Points, remote_radius
from riskfield.learning.audit.assurance import Assurance, digest_of
from riskfield.learning.audit.covering import Candidates, hull_runs
from riskfield.learning.audit.half_spaces import HalfSpaces, coordinates, most_values
from riskfield.learning.audit.known_limits import known_limits
from riskfield.learning.audit.rungs import Rung
from riskfield.risk.estimate import Estimate
from riskfield.thresholds import learning as thresholds

_PAIRS, _MOST_PAIRS = 768, 8192  # that are drawn to measure the power
_PILOT_PAIRS, _MOST_TWINS = 2, 4  # at once
_TAUGHT = 4  # failures, after which more runs are unlikely to teach the surrogates
_LEANING = (0.2, 0.9)  # shares of the way from a random direction to a known limit's
_WORTH_A_RUN = 1.15  # times the power
_WEAKEST = 100  # modes, by which the parts on a normal are compared
_MOST_RAYS = 4  # for each case and discrete value
_LEAST_POWER = 0.004  # with less, an audit would take over a thousand runs at one condition


def next_parts(audit: Assurance, wanted: float, risk: float) -> Points:
    """The parts whose runs, if all pass, would bring the `audit` to the `wanted` assurance.

    Random ones are drawn for failure modes with this `risk`. There are none once the ladder has no
    lower rung, or at a case where the known limits leave the parts next to no power.
    """
    cases = [case for case in audit.cases if audit.error(case) > 1 - wanted]
    if not cases or audit.rung == len(thresholds.AUDIT_SPREADS):
        return audit.pending[:0]
    if twins := _near_twins(audit):
        return twins
    if audit.is_by_hull:
        return hull_runs(audit, cases)
    return _random_parts(audit, cases, wanted, risk)


def _random_parts(audit: Assurance, cases: list[int], wanted: float, risk: float) -> Points:
    """The ladder's next pairs at these cases, or the runs that should come before them."""
    estimate, space, required = audit.estimate, audit.space, audit.pending[:0]
    draws = (estimate.runs.points + audit.pending).drawn
    pilots, rays = (sum(kind in draw for draw in draws) for kind in ("pilot", "ray"))
    # The modes are drawn again after each run that was aimed at some of them.
    rung, rng = Rung.of(space, risk, audit.rung), Stream.SUSPECTS.rng(0, rays)
    values = most_values(space)
    sample = rung.pairs(min(_PAIRS * values, _MOST_PAIRS), rng)
    modes = HalfSpaces.random(space, risk, rng)
    shares = rng.uniform(*_LEANING, (len(modes), 1))
    failures = sum("part" in draw for draw in estimate.runs.points[audit.failed].drawn)
    caution = 1 + thresholds.CAUTION_A_FAILURE * failures
    limits = known_limits(estimate, audit.specs, cases, sample, caution)
    first_runs = required
    for case, known in zip(cases, limits, strict=True):
        if known.is_unsure and pilots < thresholds.PILOTS_A_FAILURE * min(failures, _TAUGHT):
            u = rung.pairs(_PILOT_PAIRS, Stream.PILOTS.rng(estimate.seed, pilots))
            x = _fittable(estimate, known.pulled_back(u, rung.reach))
            return Points(x, np.resize(np.roll(cases, -pilots), len(x)), ({"pilot": 1},) * len(x))
        left = modes + modes.turned(known.normals, shares)
        left = audit.unknown(left.empty_of(*audit.passing(case, required[:0])), case)
        x = space.values(known.pulled_back(sample, rung.reach))
        first, second = np.split(left.holding(coordinates(space, x, rung.reach), x), 2)
        powers = (first | second).mean(axis=0)
        if rays < _MOST_RAYS * values * len(audit.cases):
            first_runs += _on_normals(audit, case, known.normals, left, powers)
        if (power := powers.min(initial=0.5)) < _LEAST_POWER:
            continue
        count = math.ceil(math.log((1 - wanted) / audit.error(case)) / math.log(1 - power))
        numbers = range(start := audit.next_part(case), 2 * (start // 2 + count))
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
    if not rows or len(known) > 2 * _MOST_TWINS:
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


def _on_normals(
    audit: Assurance, case: int, normals: Array, modes: HalfSpaces, powers: Array
) -> Points:
    """A part on one of the known limits' `normals`, if it would rule out the weakest `modes`.

    Those have the least `powers` since they are nearly parallel to the limit, so that a part which
    is pulled back falls short of them.
    """
    weak = modes.taken(powers < _WORTH_A_RUN * max(powers.min(initial=0.5), _LEAST_POWER))
    if not 0 < len(weak) < len(modes) / 2:
        return audit.pending[:0]
    leaning = modes.taken(np.argsort(powers)[:_WEAKEST])
    candidates = Candidates.on_rays(audit, case, weak.turned(normals, 1))
    return candidates.best(leaning, np.full(len(leaning), -1.0), modes.taken(powers.argsort()[:1]))
