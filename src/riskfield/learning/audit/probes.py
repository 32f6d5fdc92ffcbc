"""The runs that raise an audit's assurance most: a greedy cover of the failure modes that are left.

Candidates lie at several distances, out to the vertices of the cube of the audit's reach. Far ones
rule out most, and are preferred unless the surrogates expect them to fail, or runs that far out
have been failing.
"""

from dataclasses import replace
from itertools import chain, zip_longest

import numpy as np

from riskfield.core.arrays import Array, Mask
from riskfield.core.streams import Stream
from riskfield.fitting.runs import Points
from riskfield.learning.acquisition import feasibility_weight
from riskfield.learning.audit.assurance import Coverage
from riskfield.learning.audit.half_spaces import coordinates, directions, index_of, strata

_PAIRS = 600  # of candidates: a part, and its mirror image
_NEAR = 1.9  # times the reach: a run further out must rule out more to be chosen
_FAR_WEIGHT = 0.7
_ALIKE = 1.25  # times: runs at radii this near share a rate of success
_UNSEEN = 0.3  # weight of the modes that the sample lacks, which keeps the choice from overfitting
_MOST_RUNS, _HOPELESS = 120, 24  # at one case: in all, and if no more could reach the assurance


def probes(measure: Coverage, assurance: float, audited: Mask) -> Points:
    """The points still to run for the audit to reach this `assurance`, taking the cases in turn.

    `measure` says which linear failure modes the runs have ruled out, and `audited` marks the runs
    that an audit made. At a case where the assurance is out of reach, only a limited number is
    tried.
    """
    plans, x = [], None
    for case in measure.cases if measure.specs else ():
        if (measure.shares(left := measure.left(case)) < assurance).any():
            x = _candidates(measure) if x is None else x
            plans.append(
                [(row, case) for row in _cover(measure, assurance, audited, x, case, left)]
            )
    chosen = [pair for pair in chain(*zip_longest(*plans)) if pair]
    if x is None or not chosen:
        return measure.pending[:0]
    rows, cases = np.array(chosen).T
    return Points(x[rows], cases)


def _candidates(coverage: Coverage) -> Array:
    """Candidate parts for the audit, each with its mirror image, the same at every step."""
    space, reach = coverage.estimate.problem.simulated, coverage.reach
    rng, every = Stream.PROBES.rng(coverage.estimate.seed), np.ones(space.size, bool)
    index, corner = index_of(coverage.risk), reach * np.sqrt(space.size)
    near = rng.choice(
        [index + 0.1, index + 0.5, *(reach * np.array([1.2, 1.55, _NEAR]))], _PAIRS // 2
    )
    far = corner * rng.choice([0.3, 0.45, 0.7, 50, 50], _PAIRS // 2)
    u = np.vstack(
        [
            directions(len(near), (1, 2, 4, space.size), every, rng) * near[:, None],
            directions(len(far), (space.size,), every, rng) * far[:, None],
        ]
    )
    x = space.values(np.clip(np.vstack([u, -u]), -reach, reach))
    for column, (values, _) in strata(space, coverage.risk).items():
        x[:, column] = rng.choice(values, len(x)) if len(values) else x[:, column]
    return x


def _cover(
    measure: Coverage, assurance: float, audited: Mask, x: Array, case: int, left: Mask
) -> list[int]:
    """The rows of the candidate parts `x` whose runs, if all pass, would give the `assurance`.

    They are chosen greedily for one `case`. `left` marks the failure modes that `measure` has
    sampled and no run has yet ruled out, and `audited` the runs that an audit made.
    """
    guide, runs = replace(measure, sample=measure.sample + 1), measure.estimate.runs
    done = np.sum(audited & (runs.points.cases == case)) + np.sum(measure.pending.cases == case)
    covers, wanted = guide.holding(x).astype(np.float32), guide.left(case)
    power, worth = guide.half_spaces.by_family(covers), _worth(measure, audited, x, case)
    size, chosen = wanted.shape[1] // guide.half_spaces.families, list[int]()
    while (short := measure.shares(left) < assurance).any():
        weights = (wanted * np.repeat(short, size, axis=1)).astype(np.float32) / size
        unseen = _UNSEEN * (measure.half_spaces.by_family(left) * short) @ power.T
        gains = (worth * (weights @ covers.T + unseen)).sum(axis=0)
        if done + len(chosen) >= _MOST_RUNS or not gains.any():
            return chosen[: max(_HOPELESS - done, 0)]
        chosen.append(best := int(gains.argmax()))
        left = left & ~measure.holding(x[[best]])
        wanted &= covers[best] == 0
        worth *= (x != x[best]).any(axis=1)
    return chosen


def _worth(coverage: Coverage, audited: Mask, x: Array, case: int) -> Array:
    """For each spec (row) and part in x (column), about the chance that its run ends and passes.

    Only such a run rules out failure modes. The chance comes from the surrogates at this `case`,
    and from the earlier runs marked in `audited` that were about as far out.
    """
    estimate, runs, space = (
        coverage.estimate,
        coverage.estimate.runs,
        coverage.estimate.problem.simulated,
    )
    radii, earlier = (
        np.log(np.linalg.norm(coordinates(space, parts, coverage.reach), axis=1) + 1e-9)
        for parts in (x, runs.x[audited])
    )
    alike = 1.0 * (np.abs(earlier[:, None] - radii) < np.log(_ALIKE))
    passed = np.array([estimate.tally.passed(name)[audited] for name in coverage.specs])
    passed |= runs.points.cases[audited] < 0
    worth = ((2 + passed @ alike) / (2 + alike.sum(axis=0))) ** 2
    if not estimate.unfitted:
        worth *= (
            1 - estimate.system.chances_to_miss(coverage.specs, x, case, noisy=True)
        ) ** 2 + 1e-3
    worth *= np.where(radii > np.log(1.01 * _NEAR * coverage.reach), _FAR_WEIGHT, 1)
    points = Points(x, np.full(len(x), case))
    return worth * feasibility_weight(estimate, points, runs.points + coverage.pending)
