"""What a limit applies to: a modelled response, or a formula of such responses.

Both are functions of a sample's points x (m, D), at one case or at a case for each point.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from scipy.special import betaincc, stdtrit

from riskfield.core.arrays import Array, Indices, Mask
from riskfield.core.blocks import in_blocks
from riskfield.problem.problem import Problem
from riskfield.problem.rules import Rule
from riskfield.risk.model import Model
from riskfield.surrogates.tails import upper_tail

Cases: TypeAlias = int | Indices

_DRAWS = 32
_CHANCES = (np.arange(_DRAWS) + 0.5) / _DRAWS
_DF = 12  # of the law by which the draws go on beyond the furthest
_SCORES = stdtrit(_DF, _CHANCES)
_BLOCK = 8192


@dataclass(frozen=True)
class Lead:
    """A model that a quantity rests on, with the levels that matter and its share in the doubt."""

    seen: "Seen"
    levels: Array
    share: Array | float


@dataclass(frozen=True)
class Seen:
    """A model as a sample's points see it."""

    model: Model
    columns: slice | Indices  # of the points, that are its inputs
    settings: Array  # (cases, C)
    luck_column: int | None = None  # where each part's own scatter is, as a normal score

    @property
    def is_known(self) -> bool:
        return self.model.ensemble is not None

    def inputs(self, x: Array, case: Cases) -> Array:
        if not self.settings.shape[1]:
            return x[:, self.columns]
        settings = np.broadcast_to(self.settings[case], (len(x), self.settings.shape[1]))
        return np.hstack([x[:, self.columns], settings])

    def luck(self, x: Array) -> Array | None:
        return None if self.luck_column is None else x[:, self.luck_column]

    def quantiles(self, x: Array, case: Cases, t: Array) -> Array:
        """Values (fields, m) at t scales above the location."""
        return self.model.quantiles(self.inputs(x, case), t, self.luck(x))

    def draws(self, x: Array, case: Cases, chances: Array) -> Array:
        return self.model.draws(self.inputs(x, case), chances, self.luck(x))

    def outside(self, x: Array, case: Cases, low: float, high: float) -> Array:
        model, inputs = self.model, self.inputs(x, case)
        if model.ensemble is None:
            # A response that never varied tells only how many runs passed. These memberships,
            # which favour no place, give the brute-force law for that count.
            scrambled = (model.coordinates(inputs)[0].sum(axis=1) * 1e6) % 1
            doubt = betaincc(1, model.distinct_runs + 1, scrambled)
            return doubt if low <= model.origin <= high else 1 - doubt
        start, end = map(model.scaled, self._ends(low, high))
        m = model.ensemble.outside(model.coordinates(inputs), start, end, self.luck(x))
        for level, rests in model.chances_to_rest(inputs):
            m += rests * ((not low <= level <= high) - m)
        return m

    def misses(self, x: Array, case: Cases, low: float, high: float) -> Mask:
        """Whether each draw of a wide model is outside, (K, m)."""
        model = self.model
        assert model.wide
        start, end = map(model.scaled, self._ends(low, high))
        return model.wide.misses(model.coordinates(self.inputs(x, case)), start, end)

    def outcomes(self, x: Array, case: Cases) -> Array:
        """Each draw's value (K, m)."""
        model = self.model
        assert model.wide
        scaled = model.wide.outcomes(model.coordinates(self.inputs(x, case)))
        return np.clip(model.origin + model.span * scaled, *model.rests)

    def _ends(self, low: float, high: float) -> tuple[float, float]:
        """The limits for the field, which goes on where the response has come to rest."""
        foot, top = self.model.rests
        if high < foot or low > top:
            return (high, high) if high < foot else (low, low)
        return -np.inf if low <= foot else low, np.inf if high >= top else high

    def above(self, x: Array, case: Cases, limit: float) -> Array:
        """How far it lies above the limit, in spans of the runs."""
        model = self.model
        if model.ensemble is None:
            return np.zeros(len(x))
        views = model.coordinates(self.inputs(x, case))
        return model.ensemble.thinned(3).excess(views, model.scaled(limit), self.luck(x))

    def doubt(self, x: Array, case: Cases, limit: float) -> Array:
        """The deviation of that."""
        model = self.model
        assert model.ensemble
        views = model.coordinates(self.inputs(x, case))
        return model.ensemble.thinned(3).doubt(views, model.scaled(limit), self.luck(x))

    def leads(self, x: Array, case: Cases, limits: Array) -> Iterator[Lead]:
        yield Lead(self, limits, 1.0)


@dataclass(frozen=True)
class Derived:
    """A formula, worked out on draws from its responses' fields. So a `max` puts no kink in one."""

    problem: Problem
    rule: Rule
    responses: Mapping[str, Seen]
    places: Mapping[str, int]  # each factor's column in the points

    @property
    def is_known(self) -> bool:
        return all(seen.is_known for seen in self.responses.values())

    def worked_out(self, x: Array, case: Cases, responses: Mapping[str, Any]) -> Array:
        problem, inputs = self.problem, dict(responses)
        for name in self.rule.inputs:
            if name in problem.factors:
                column = x[:, self.places[name]]
                words = getattr(problem.marginal(name), "words", ())
                inputs[name] = np.array(words)[column.astype(int)] if words else column
            elif name not in inputs:
                inputs[name] = problem.conditions.values(name, case)
        value = problem.formulas.work_out(self.rule.formula, inputs, margin=self.rule.margin)
        return np.clip(value + np.zeros(len(x)), -1e150, 1e150)

    def _middles(self, x: Array, case: Cases) -> dict[str, Array]:
        half = np.full(3, 0.5)
        return {
            n: np.median(seen.draws(x, case, half), axis=0) for n, seen in self.responses.items()
        }

    def middle(self, x: Array, case: Cases) -> Array:
        """With each response at its best guess. It is NaN where the formula has no value."""
        return self.worked_out(x, case, self._middles(x, case))

    def _draws(self, x: Array, case: Cases) -> Array:
        """(k, m), from a Latin hypercube over the responses' doubts."""
        rng = np.random.default_rng(0)
        drawn = {
            n: seen.draws(x, case, rng.permutation(_CHANCES)) for n, seen in self.responses.items()
        }
        return np.broadcast_to(self.worked_out(x, case, drawn), (_DRAWS, len(x)))

    def quantiles(self, x: Array, case: Cases, t: Array) -> Array:
        rows = np.clip(np.searchsorted(_SCORES, np.broadcast_to(t, len(x))), 0, _DRAWS - 1)
        return np.sort(self._draws(x, case), axis=0)[rows, np.arange(len(x))][None]

    def outside(self, x: Array, case: Cases, low: float, high: float) -> Array:
        """A draw for which the formula has no value counts as outside."""

        def block(rows: Any) -> Array:
            draws = self._draws(x[rows], case if isinstance(case, int) else case[rows])
            return _chance_above(np.maximum(low - draws, draws - high))

        return in_blocks(block, np.arange(len(x)), _BLOCK, threads=False)  # type: ignore[arg-type]

    def misses(self, x: Array, case: Cases, low: float, high: float) -> Mask:
        drawn = {name: seen.outcomes(x, case) for name, seen in self.responses.items()}
        value = self.worked_out(x, case, drawn)
        return ~((value >= low) & (value <= high))

    def above(self, x: Array, case: Cases, limit: float) -> Array:
        return np.nan_to_num(self.middle(x, case) - limit)

    def doubt(self, x: Array, case: Cases, limit: float) -> Array:
        """From its nearer quantile: a warp may send the other very far."""
        low, middle, high = np.quantile(self._draws(x, case), [0.16, 0.5, 0.84], axis=0)
        return np.nan_to_num(np.minimum(high - middle, middle - low))

    def leads(self, x: Array, case: Cases, limits: Array) -> Iterator[Lead]:
        """Each response's share is how far its own doubt moves the formula."""
        middles, moves = self._middles(x, case), {}
        for name, seen in self.responses.items():
            ends = seen.draws(x, case, np.array([0.03, 0.97]))
            values = self.worked_out(x, case, middles | {name: ends})
            moves[name] = np.nan_to_num(np.abs(values[1] - values[0])) + 1e-100
        for name, seen in self.responses.items():
            levels = np.zeros(len(x)) if seen.model.levels else middles[name]
            yield Lead(seen, levels, moves[name] / sum(moves.values()))


def _chance_above(draws: Array) -> Array:
    """P(value > 0) from its draws (k, m), read off between and beyond them on a Student scale."""
    absent = np.isnan(draws)
    ordered = np.sort(np.where(absent, 1e151, draws), axis=0)
    under = (ordered <= 0).sum(axis=0)
    first = np.select([under == 0, under == _DRAWS], [0, _DRAWS * 5 // 8], under - 1)
    second = np.select([under == 0, under == _DRAWS], [_DRAWS * 3 // 8, _DRAWS - 1], under)
    start, end = (np.take_along_axis(ordered, rows[None], axis=0)[0] for rows in (first, second))
    part = np.clip(-start / np.maximum(end - start, 1e-150), -1e6, 1e6)
    part[(end == start) & (start == 0)] = 1e6  # on the limit is within it
    return upper_tail(_SCORES[first] + part * (_SCORES[second] - _SCORES[first]), _DF)
