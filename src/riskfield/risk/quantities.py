"""What a limit applies to: a modelled response, or a formula of such responses.

Both are functions of points x (m, ·) of the sampled subspace, at one case or at one for each point.
Their methods mean what those of a surrogate's `Prediction` do.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from scipy.special import ndtri, stdtrit

from riskfield.core.arrays import Array, Indices
from riskfield.core.blocks import in_blocks
from riskfield.fitting.formulas import formula_values
from riskfield.fitting.scatter import NoiseBySetting
from riskfield.problem.problem import Problem
from riskfield.problem.rules import Rule
from riskfield.surrogates.base import Inputs, Surrogate
from riskfield.surrogates.prediction import Prediction
from riskfield.surrogates.tails import upper_tail
from riskfield.thresholds.surrogates import FORMULA_DF

Cases: TypeAlias = int | Indices

_DRAWS = 32
_CHANCES = (np.arange(_DRAWS) + 0.5) / _DRAWS
_SCORES = stdtrit(FORMULA_DF, _CHANCES)
_BLOCK = 8192


@dataclass(frozen=True)
class Source:
    """A modelled response that a quantity depends on, and the level that matters at each point."""

    response: "Modelled"
    levels: Array
    share: Array | float  # of the quantity's posterior spread


@dataclass(frozen=True)
class Modelled:
    """A response as its surrogate predicts it at sampled points.

    `factors`, `directions` and `noise` are the columns of a point that the surrogate reads: single
    factors, weighted sums of factors, and noise terms. `settings` has a row for each case.
    """

    surrogate: Surrogate
    settings: Array  # (cases, C)
    factors: slice | Indices
    directions: slice
    noise: slice | Indices
    noise_by_setting: NoiseBySetting | None = None

    @property
    def varies(self) -> bool:
        return self.surrogate.varies

    @property
    def modelled(self) -> list["Modelled"]:
        """The modelled responses that the quantity depends on: here, only itself."""
        return [self]

    def inputs(self, x: Array, case: Cases) -> Inputs:
        """The surrogate's inputs for the points x. `case` is one index, or one for each point."""
        width = self.settings.shape[1]
        settings = np.broadcast_to(self.settings[case if width else 0], (len(x), width))
        sizes = self.noise_by_setting.at(settings) if self.noise_by_setting else ()
        return Inputs(x[:, self.factors], x[:, self.directions], x[:, self.noise], settings, *sizes)

    def predict(self, x: Array, case: Cases) -> Prediction:
        return self.surrogate.predict(self.inputs(x, case))

    def prob_outside(self, x: Array, case: Cases, low: float, high: float) -> Array:
        return self.predict(x, case).prob_outside(low, high)

    def margin(self, x: Array, case: Cases, limit: float) -> Array:
        return self.predict(x, case).margin(limit)

    def margin_std(self, x: Array, case: Cases, limit: float) -> Array:
        return self.predict(x, case).margin_std(limit)

    def quantiles(self, x: Array, case: Cases, t: Array) -> Array:
        return self.predict(x, case).quantiles(t)

    def draws(self, x: Array, case: Cases, chances: Array) -> Array:
        return self.predict(x, case).draws(chances)

    def sources(self, x: Array, case: Cases, limits: Array) -> Iterator[Source]:
        """The modelled responses that make this quantity uncertain: only itself, with the share 1.

        `limits` holds the limit that matters at each point.
        """
        yield Source(self, limits, 1.0)


@dataclass(frozen=True)
class Derived:
    """A formula of modelled responses, whose uncertainty comes from their posterior draws.

    The formula has no surrogate of its own, so it may have a crease, such as that of a `max`.
    """

    problem: Problem
    rule: Rule
    responses: Mapping[str, Modelled]
    places: Mapping[str, int]  # each factor's column in the points
    ties: Array | None = None  # the correlations of the responses' errors, if there are any

    @property
    def varies(self) -> bool:
        return all(response.varies for response in self.responses.values())

    @property
    def modelled(self) -> list[Modelled]:
        return list(self.responses.values())

    def worked_out(self, x: Array, case: Cases, responses: Mapping[str, Any]) -> Array:
        """The formula's value, given those of its responses. It is NaN where it has none."""
        return formula_values(self.problem, self.rule, self.places, x, case, responses)

    def _medians(self, x: Array, case: Cases) -> dict[str, Array]:
        """The posterior median at each point x of every response in the formula, by name."""
        half = np.full(3, 0.5)
        return {
            name: np.median(response.draws(x, case, half), axis=0)
            for name, response in self.responses.items()
        }

    def at_medians(self, x: Array, case: Cases) -> Array:
        """The formula's value with each response at its posterior median."""
        return self.worked_out(x, case, self._medians(x, case))

    def draws(self, x: Array, case: Cases) -> Array:
        """Posterior draws of the formula: a row for each draw, and a column for each point x.

        They come from a Latin hypercube over the responses that the formula reads.
        """
        rng = np.random.default_rng(0)
        chances = [rng.permutation(_CHANCES) for _ in self.responses]
        if self.ties is not None:  # Iman and Conover's (1982) way to correlate a hypercube
            scores = np.linalg.cholesky(self.ties) @ ndtri(chances)
            chances = list(_CHANCES[scores.argsort(axis=1).argsort(axis=1)])
        pairs = zip(self.responses.items(), chances, strict=True)
        drawn = {name: response.draws(x, case, shuffled) for (name, response), shuffled in pairs}
        return np.broadcast_to(self.worked_out(x, case, drawn), (_DRAWS, len(x)))

    def prob_outside(self, x: Array, case: Cases, low: float, high: float) -> Array:
        """The probability that the formula lies outside [low, high], or has no value."""

        def block(rows: Any) -> Array:
            draws = self.draws(x[rows], case if isinstance(case, int) else case[rows])
            return _chance_above(np.maximum(low - draws, draws - high))

        return in_blocks(block, np.arange(len(x)), _BLOCK, threads=False)  # type: ignore[arg-type]

    def margin(self, x: Array, case: Cases, limit: float) -> Array:
        return np.nan_to_num(self.at_medians(x, case) - limit)

    def margin_std(self, x: Array, case: Cases, limit: float) -> Array:
        """The formula's posterior standard deviation at each point x, from quantiles of its draws.

        It is the distance from the median to the nearer of the 16% and 84% quantiles, since a
        skewed posterior may send the other very far. `limit` is not used.
        """
        low, middle, high = np.quantile(self.draws(x, case), [0.16, 0.5, 0.84], axis=0)
        return np.nan_to_num(np.minimum(high - middle, middle - low))

    def quantiles(self, x: Array, case: Cases, t: Array) -> Array:
        rows = np.clip(np.searchsorted(_SCORES, np.broadcast_to(t, len(x))), 0, _DRAWS - 1)
        return np.sort(self.draws(x, case), axis=0)[rows, np.arange(len(x))][None]

    def sources(self, x: Array, case: Cases, limits: Array) -> Iterator[Source]:
        """The formula's responses, each with its share of the formula's uncertainty.

        The share goes by how far the response's posterior range moves the formula.
        """
        medians, moves = self._medians(x, case), {}
        for name, response in self.responses.items():
            ends = response.draws(x, case, np.array([0.03, 0.97]))
            values = self.worked_out(x, case, medians | {name: ends})
            moves[name] = np.nan_to_num(np.abs(values[1] - values[0])) + 1e-100
        for name, response in self.responses.items():
            yield Source(response, medians[name], moves[name] / sum(moves.values()))


def _chance_above(draws: Array) -> Array:
    """For each column of `draws`, the probability that the quantity drawn there is above 0.

    The sorted draws are set against quantiles of Student's t, and interpolated or extrapolated to
    0. NaN counts as above.
    """
    absent = np.isnan(draws)
    ordered = np.sort(np.where(absent, 1e151, draws), axis=0)
    under = (ordered <= 0).sum(axis=0)
    first = np.select([under == 0, under == _DRAWS], [0, _DRAWS * 5 // 8], under - 1)
    second = np.select([under == 0, under == _DRAWS], [_DRAWS * 3 // 8, _DRAWS - 1], under)
    start, end = (np.take_along_axis(ordered, rows[None], axis=0)[0] for rows in (first, second))
    share = np.clip(-start / np.maximum(end - start, 1e-150), -1e6, 1e6)
    share[(end == start) & (start == 0)] = 1e6  # on the limit is within it
    return upper_tail(_SCORES[first] + share * (_SCORES[second] - _SCORES[first]), FORMULA_DF)
