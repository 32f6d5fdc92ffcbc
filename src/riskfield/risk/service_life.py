"""The risk over a life of many years, in each of which some factors are drawn anew.

The sampled parts hold one draw of those factors for all years, and are aimed at failing in any.
So they cover each year's failures too. A part first fails in year y if it fails then, and has
survived the years before. Given its lasting factors, those years are independent of that one, so
one fresh history for each part gives its survival without bias.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from riskfield.core.arrays import Array
from riskfield.core.streams import Stream
from riskfield.risk.distribution import RiskDistribution
from riskfield.risk.estimators import Risk
from riskfield.risk.events import AnyOf
from riskfield.risk.sampler import outlooks, resampled
from riskfield.risk.system import System

_POINTS, _DRAFT_POINTS = 2048, 256
_MODELS = 2


@dataclass(frozen=True)
class Life:
    """When failing parts first fail, in units of the risk with one draw for all the years."""

    firsts: Array  # (years, parts): the mean of a row is the chance of a first failure in that year
    model_error: float  # the deviation of ln of their total, beyond that of the risk itself

    @classmethod
    def of(cls, system: System, specs: Sequence[str], memberships: Array) -> "Life":
        """The life of parts that fail by missing any of the `specs`.

        `memberships` has each sampled part's probability of that, with one draw for all the years.
        """
        problem, sample, space = system.problem, system.sample, system.subspace.space
        years = problem.conditions.values("year", np.arange(len(problem.conditions)))
        rows = resampled(sample.weights * memberships, _DRAFT_POINTS if system.draft else _POINTS)
        u, states = sample.u[rows], system.thinned(_MODELS).limit_states
        x = space.values(u)
        yearly = [space.places[name] for name in problem.yearly if name in space.places]
        rng = Stream.YEARS.rng(system.seed)
        is_sound, failing, sound = np.ones(len(u)), [], []
        for year in np.unique(years):
            cases = np.flatnonzero(years == year).tolist()
            events = [AnyOf([s.at(case) for s in states[n] for case in cases]) for n in specs]
            failing.append(np.minimum(sum(event.membership(x) for event in events), 1))
            sound.append(is_sound)
            fresh = u.copy()
            fresh[:, yearly] = rng.standard_normal((len(u), len(yearly)))
            margins = [event.margin(space.values(fresh)) for event in events]
            is_sound = is_sound * (np.max(margins, axis=0) <= 0)
        # The parts were chosen in proportion to their memberships, which this undoes.
        views = outlooks(np.array(failing)) / np.maximum(memberships[rows], 1e-300)
        ever = views.max(axis=1).mean(axis=1)
        best, _, high = views * sound / np.maximum(ever, 1e-300)[:, None, None]
        if not best.sum() > 0:  # no year can be told from another, so each counts in full
            return cls(np.ones(best.shape), 0.0)
        return cls(best, float(np.log(max(high.sum() / best.sum(), 1))) / 1.645)

    def over(self, years: slice, risk: RiskDistribution) -> RiskDistribution:
        """The risk of a first failure in these years, given the `risk` with one draw for all."""
        parts = self.firsts[years].sum(axis=0)
        count = len(parts)
        mean = max(parts.mean(), 1 / count)  # with no part to show it, it is known to be under that
        error = np.hypot(parts.std() / np.sqrt(count), 1 / count) / mean
        return risk.scaled(float(mean), float(np.hypot(error, self.model_error)))

    def whole(self, risk: Risk) -> Risk:
        """The `risk` with one draw for all the years, turned into that over the whole life."""
        ratio, (low, high) = float(self.firsts.sum(axis=0).mean()), risk.model_range
        return replace(
            risk,
            distribution=self.over(slice(None), risk.distribution),
            modelled=(modelled := self.over(slice(None), risk.modelled)),
            cautious=modelled
            if risk.cautious is risk.modelled
            else self.over(slice(None), risk.cautious),
            model_range=(min(ratio * low, 1), min(ratio * high, 1)),
        )
