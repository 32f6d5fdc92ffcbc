"""Failure probabilities of many points, skipping the work for those far from a limit.

With the runs in pivoted order, the first b of them bound what the others can change. Let v = L⁻¹k
and e = L⁻¹(y − Fβ), and split both after b. Since |v| ≤ 1, the rest of v is no longer than
s = √(1 − |v₁|²). By Cauchy-Schwarz the location then lies within s|e₂| of its value so far, and
the scale is bounded too. A point whose bounds put its probability within `TOLERANCE` of 0 or 1 is
settled; the others go on to a dearer stage, and at last to the full formula.
"""

from dataclasses import dataclass
from functools import partial
from itertools import combinations

import numpy as np
from scipy.linalg.lapack import dpstrf

from riskfield.core.arrays import Array
from riskfield.core.blocks import block_size, in_blocks
from riskfield.surrogates.gp.inflation import NO_INFLATION, Inflation
from riskfield.surrogates.gp.posterior import WORTH_FUSING, Posterior
from riskfield.surrogates.solve import column_squares
from riskfield.surrogates.tails import outside, quantile

TOLERANCE = 1e-13  # a ten-thousandth of the smallest risk that riskfield is built for

_PILOT = 512  # points that show which stages pay
_WORTHWHILE = 32 * _PILOT  # with fewer points the pilot costs more than screening saves
_CHUNK = 32_768  # points whose unsettled ones are gathered into full blocks
_ROUNDING = 1e-9  # added to s², to cover rounding in 1 − |v₁|²
# Measured costs per point, in units of one kernel evaluation.
_SOLVE_COST = 0.015  # times the number of runs squared
_STAGE_COST = 20


@dataclass(frozen=True)
class _Stage:
    """One cheap pass that bounds a Gaussian process's predictions from its first `runs` runs.

    With `exact_location` the mean comes from all the runs, and only the deviation is a bound.
    """

    runs: int
    exact_location: bool

    def cost(self, total: int) -> float:
        kernels = total if self.exact_location else self.runs
        return _STAGE_COST + kernels + _SOLVE_COST * self.runs**2


@dataclass(frozen=True)
class Screen:
    """The probability that a process lies outside [low, high], for many points at once.

    Cheap bounds settle the points that are far from both limits. The distribution is Student's. Its
    squared scale is `variance` × (the relative variance that `field` predicts + `extra`), and
    `inflation` then widens the scale.
    """

    field: Posterior
    variance: float
    df: float
    low: float
    high: float
    extra: float = 0.0
    inflation: Inflation = NO_INFLATION

    def __call__(self, x: Array, centre: Array | float = 0.0, scale: Array | float = 1.0) -> Array:
        """The probability at each point x that the process lies outside its limits.

        The points are standardised as (x − centre)/scale, a chunk at a time.
        """
        if len(x) < _WORTHWHILE:
            return self._probability(*self.field.predict((x - centre) / scale))
        field = self.field.fused() if len(x) * len(self.field.x) > WORTH_FUSING else self.field
        order = dpstrf(field.correlations(field.x), tol=0.0)[1] - 1
        ordered = field.conditioned(field.x[order], field.y[order], np.take(field.slack, order))
        stages = self._plan(ordered, (x[:: len(x) // _PILOT] - centre) / scale)

        def chunk(points: Array) -> Array:
            points = (points - centre) / scale
            chances, pending = np.empty(len(points)), np.arange(len(points))
            for stage in stages:
                width = block_size(len(ordered.x) if stage.exact_location else stage.runs)
                settle = partial(self._settle, ordered, stage)
                chances[pending] = verdict = in_blocks(settle, points, width, threads=False)
                unsettled = np.isnan(verdict)
                points, pending = points[unsettled], pending[unsettled]
            chances[pending] = self._probability(*field.predict(points, threads=False))
            return chances

        return in_blocks(chunk, x, min(_CHUNK, len(x) // 10))

    def _probability(self, loc: Array, spread: Array) -> Array:
        scale = self.inflation(loc) * np.sqrt(self.variance * (spread + self.extra))
        return outside(loc, scale, self.df, self.low, self.high)

    def _settle(self, field: Posterior, stage: _Stage, x: Array) -> Array:
        """For each point x: 1 if surely outside the limits, 0 if surely inside, and else NaN.

        It goes by bounds on the prediction of `field`, from as many of its first runs as `stage`
        says.
        """
        fit, basis = field.fit, field.trend(x)
        k = field.correlations(x, None if stage.exact_location else stage.runs)
        white = fit.whitened(k[: stage.runs])
        rest = np.sqrt(np.maximum(1 - column_squares(white), 0) + _ROUNDING)
        trend = np.sqrt(column_squares(fit.mean_error(basis, white))) + rest
        # The unseen part of v adds at most |v₂| to the trend's error, and takes |v₂|² from s².
        reach = np.sqrt(self.variance * (trend**2 + self.extra))
        reach *= max(self.inflation.factors) * quantile(self.df, TOLERANCE / 2)
        loc = basis @ fit.beta
        if stage.exact_location:
            loc += fit.weights @ k
        else:
            loc += fit.residual[: stage.runs] @ white
            reach += rest * np.linalg.norm(fit.residual[stage.runs :])
        inside = np.minimum(loc - self.low, self.high - loc)
        return np.where(np.abs(inside) > reach, inside < 0, np.nan)

    def _plan(self, field: Posterior, pilot: Array) -> tuple[_Stage, ...]:
        """The cheapest sequence of at most three passes that settle points by bounds.

        Each pass bounds the predictions of `field` from its first few runs, and the points that
        none settles need the full formula. The cost is counted on `pilot`, a sample of the points.
        """
        total = len(field.x)
        sizes = [size for size in (12, 24, 48, 96, 192, 384) if size < 0.7 * total]
        stages = [_Stage(size, exact) for size in sizes for exact in (False, True)]
        stages.sort(key=lambda stage: stage.cost(total))
        left = {stage: np.isnan(self._settle(field, stage, pilot)) for stage in stages}

        def cost(plan: tuple[_Stage, ...]) -> float:
            spent, open_ = 0.0, np.ones(len(pilot), bool)
            for stage in plan:
                spent += np.count_nonzero(open_) * stage.cost(total)
                open_ &= left[stage]
            full = _Stage(total, exact_location=True).cost(total) + _STAGE_COST
            return spent + np.count_nonzero(open_) * full

        return min((plan for size in range(4) for plan in combinations(stages, size)), key=cost)
