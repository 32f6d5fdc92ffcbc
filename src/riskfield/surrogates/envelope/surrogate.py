"""The largest or smallest of an array's elements as a `Surrogate`."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from riskfield.core.arrays import Array, Indices
from riskfield.core.blocks import block_size, in_blocks
from riskfield.surrogates.base import Diagnostics, Inputs, Support, Surrogate, Task, Validation
from riskfield.surrogates.envelope.kriging import Kriging
from riskfield.surrogates.prediction import Prediction, Student
from riskfield.surrogates.scale import Scale
from riskfield.thresholds.surrogates import ENVELOPE_INFLATION, LEAST_ENVELOPE_ERROR

_RUNS = range(10, 501)
_MOST_FACTORS = 200  # the risk is sampled in all of them
_MOST_ELEMENTS = 256
_BLOCK = 2_000_000  # values of blends that are held at once
_BLENDS = 1000  # random blends of the runs, which stand for likely parts
_WIDEST = 3.0  # the largest spread of the blends, divided by that of the runs
_MOST_NOISE = 0.02  # of the spread
_REACH = 2.0  # in deviations: an element that may be this much larger widens the interval


@dataclass(frozen=True)
class Envelope(Surrogate):
    """A surrogate of a response that is the largest or smallest element of an array.

    It models the elements by kriging, as logarithms if that suits them.
    """

    kriging: Kriging
    x: Array  # the runs
    y: Array
    factors: int
    centres: Array  # (E,): of the elements, as they are modelled
    sign: float  # −1 for the smallest, whose elements are negated
    log_sign: float  # that of all those elements, or 0 if no logarithm is taken
    bias: float = 0.0  # the elements' errors raise their extreme
    widening: float = 1.0

    @property
    def support(self) -> Support:
        return Support(np.arange(self.factors))

    @property
    def unit(self) -> float:
        """The standard deviation of the runs' responses: the unit of the model's predictions."""
        return float(self.y.std())

    def _extreme(self, means: Array, variances: Array) -> Array:
        """The Student location and scale (2, m) of an array's extreme element, at m points.

        `means` (elements, m) and the relative `variances` (m,) are the kriging's prediction of the
        elements. The results follow from the extreme with all the elements too high, and with all
        of them too low.
        """
        means = means + self.centres[:, None]
        reach = np.outer(self.kriging.deviations, np.sqrt(variances))
        ends = np.array([(means + side * _REACH * reach).max(axis=0) for side in (-1, 1)])
        if self.log_sign:
            ends = self.log_sign * np.exp(np.minimum(self.log_sign * ends, 200))
        scale = np.hypot((ends[1] - ends[0]) / (2 * _REACH), LEAST_ENVELOPE_ERROR * self.unit)
        return np.array([self.sign * ends.mean(axis=0) + self.bias, self.widening * scale])

    def _parameters(self, at: Inputs) -> Array:
        """The Student location and scale (2, m) of the array's extreme element at m points.

        Both are divided by the standard deviation of the runs' responses.
        """
        z, size = _standardised(at.x, self.x), block_size(len(self.x) + len(self.centres))
        return (
            in_blocks(lambda part: self._extreme(*self.kriging.predict(part)), z, size) / self.unit
        )

    def predict(self, at: Inputs) -> Prediction:
        return Prediction([Student(*self._parameters(at))], Scale(0.0, self.unit))

    def joint(self, at: Inputs, limits: Array) -> tuple[Array, Array, Array]:
        location, scale = self._parameters(at)
        ties = self.kriging.correlations(_standardised(at.x, self.x))
        return location - limits / self.unit, ties * np.outer(scale, scale), np.zeros(len(at))

    @property
    def noise(self) -> float:
        """The prediction's standard deviation, at a typical run, that no more runs would remove."""
        least = np.full(len(self.y), self.kriging.nugget)
        return float(np.median(self._extreme(self.kriging.y, least)[1]))

    @cached_property
    def left_out(self) -> Array:
        """The Student location and scale (2, runs) of each run's response, given the others."""
        return self._extreme(*self.kriging.solution.leave_one_out())

    @cached_property
    def diagnostics(self) -> Diagnostics:
        check = Validation.of(self.y, [Student(*self.left_out)], self.x)
        return Diagnostics(
            len(self.x),
            validation=check,
            elements=len(self.centres),
            model="kriging of the array's elements",
        )


def fit_envelope(task: Task, x: Array, y: Array, elements: Array) -> Envelope | None:
    """A model of y (n,) as the largest or smallest of the elements (n, E) of the runs at x.

    It is None if y is no such extreme, if the same element always gives it, if the elements are
    noisy, or if the runs or the factors are too few or too many.
    """
    if len(y) not in _RUNS or task.space.size > _MOST_FACTORS or not y.std():
        return None
    sign = 1.0 if np.array_equal(elements.max(axis=1), y) else -1.0
    if not np.array_equal((signed := sign * elements).max(axis=1), sign * y):
        return None
    if len(np.unique(signed.argmax(axis=1))) == 1:
        return None
    signed = signed[:, _contenders(signed)]
    z = _standardised(x, x)

    def fitted(log_sign: float) -> Envelope:
        values = log_sign * np.log(log_sign * signed) if log_sign else signed
        centres = values.mean(axis=0)
        kriging = Kriging.fit(z, (values - centres).T)
        return Envelope(kriging, x, y, task.space.size, centres, sign, log_sign)

    log_signs = [0.0, *(side for side in (-1.0, 1.0) if (side * signed > 0).all())]
    best = min(map(fitted, log_signs), key=lambda rival: np.std(rival.left_out[0] - y))
    if best.noise > _MOST_NOISE * best.unit:
        return None
    location, scale = best.left_out
    overconfidence = max(1.0, float(np.sqrt(np.mean(((y - location) / scale) ** 2))))
    return replace(
        best, bias=float(np.median(y - location)), widening=ENVELOPE_INFLATION * overconfidence
    )


def _standardised(x: Array, runs: Array) -> Array:
    return (x - runs.mean(axis=0)) / np.where(np.ptp(runs, axis=0), runs.std(axis=0), 1)


def _contenders(elements: Array) -> Indices:
    """The columns of `elements` (n, E) that can be the largest, or nearly so, in a likely part.

    Random blends of the runs stand for such parts. The elements that are largest in some run come
    first. Each next one is the largest in the blend that those so far miss by most.
    """
    centres, runs = elements.mean(axis=0), len(elements)
    deviations = elements - centres
    shares = np.random.default_rng(0).standard_normal((_BLENDS, runs)) / np.sqrt(runs)
    shares *= np.linspace(1, _WIDEST, _BLENDS)[:, None]
    blocks = np.array_split(shares, 1 + _BLENDS * len(centres) // _BLOCK)
    winners = np.concatenate([(centres + block @ deviations).argmax(axis=1) for block in blocks])
    chosen = np.unique(elements.argmax(axis=1))
    values = centres[winners] + shares @ deviations[:, winners]  # (blends, their winners)
    reached = (centres[chosen] + shares @ deviations[:, chosen]).max(axis=1)
    for _ in range(_MOST_ELEMENTS):
        missed = (values.diagonal() - reached).argmax()
        if winners[missed] in chosen:
            break
        chosen = np.union1d(chosen, winners[missed])
        reached = np.maximum(reached, values[:, missed])
    return chosen
