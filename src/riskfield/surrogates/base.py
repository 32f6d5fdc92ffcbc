"""What a surrogate is fitted to, and what it must be able to say.

A surrogate is a Bayesian model of one response, in the user's units. It is asked about m points at
a time. D is the number of factors that the simulator sees, and C that of the settings: the
conditions and the design variables, as coordinates.
"""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Protocol, Self, TypeAlias

import numpy as np
from scipy.special import stdtr

from riskfield.core.arrays import Array, Indices, Mask
from riskfield.problem.space import Space
from riskfield.surrogates import tails
from riskfield.surrogates.prediction import Prediction, Student

FEWEST_RUNS = 5  # the Student distribution then has three degrees of freedom, and so a variance
MOST_FITTED = 1000  # runs in one surrogate, whose cost is cubic in them
NOTABLE_NOISE = 0.002  # of the response's spread; less is the rounding of any printed number


@dataclass(frozen=True)
class Observations:
    """The runs that a surrogate is fitted to: their inputs, and bounds on their responses.

    Each of the n rows of `x` holds a run's factors, and then its conditions and design variables.
    Its response lies from `low` to `high` (n,). An exact value has `low == high`. A plateau, a sign
    or a missing value is censored: one end is infinite.
    """

    x: Array
    low: Array
    high: Array

    @classmethod
    def of_signs(cls, x: Array, positive: Mask) -> "Observations":
        """Runs that show only whether the response is `positive`."""
        return cls(x, np.where(positive, 0.0, -np.inf), np.where(positive, np.inf, 0.0))

    @property
    def exact(self) -> Mask:
        """Which runs gave a value, and are not censored."""
        return self.low == self.high


@dataclass(frozen=True)
class Task:
    """What a fit knows about a response apart from its runs."""

    space: Space  # the distribution of the D factors in production
    seed: int = 0
    limits: tuple[float, ...] = ()  # where accuracy matters most
    real_noise: bool = True  # whether noise is a difference between parts, or only the solver's
    saturation: tuple[float, float] = (-np.inf, np.inf)  # values that it reaches, and never passes
    levels: tuple[float, float] | None = None  # for a classifier: the value that each sign means
    variables: int = 0  # how many of the last settings are the designer's to choose
    is_one_of_many: bool = False  # whether so many responses are fitted that each must be quick
    alike: Sequence[Indices] = ()  # sets of factors that are thought to share a slope


@dataclass(frozen=True, eq=False)
class Support:
    """The coordinates of a part that a surrogate reads. The risk is sampled in these alone."""

    factors: Indices
    # (b, D): loadings on the factors' normal scores, of unit variance. Each comes with a residual,
    # which is a normal score for all that the direction leaves out.
    directions: Array = field(default_factory=lambda: np.empty((0, 0)))
    scatter: bool = False  # whether it reads a normal score for the scatter between like parts

    @property
    def noise_scores(self) -> int:
        """How many normal scores the surrogate reads for variation that it treats as random.

        There is one for each of `directions` (weighted sums of the factors), for all that the sum
        leaves out, and one more if the response has scatter.
        """
        return len(self.directions) + self.scatter


@dataclass(frozen=True)
class Inputs:
    """Points to predict at, in the coordinates that a surrogate reads: its `Support`.

    Each array has a row for each point.
    """

    factors: Array
    directions: Array
    noise: Array  # the residuals, and then any scatter
    settings: Array
    noise_ratios: Array | float = 1.0  # the noise's size there, divided by the fitted one
    noise_runs: Array | None = None  # how many runs show that size, if not all do

    def __len__(self) -> int:
        return len(self.factors)

    def taken(self, rows: Indices) -> "Inputs":
        """The points in these rows."""
        return Inputs(*(array[rows] if np.ndim(array) else array for array in vars(self).values()))

    @property
    def x(self) -> Array:
        """The points as one array: the factors, and then the conditions and design variables."""
        return np.hstack([self.factors, self.settings]) if self.settings.shape[1] else self.factors


@dataclass(frozen=True)
class Validation:
    """Runs (n,) as predicted by a surrogate that has not seen them."""

    observed: Array
    predicted: Array
    low: Array  # ends of the 90% interval
    high: Array
    rank: Array  # the predicted probability of a lower value than the one observed
    x: Array | None = None  # the runs, as in `Observations`

    @classmethod
    def of(cls, y: Array, mixture: Sequence[Student], x: Array | None = None) -> "Validation":
        """The validation of the runs' values y (n,) against predictions made without them.

        `mixture` holds the weighted Student distributions that together predict the runs, and x is
        the runs' inputs.
        """
        bands, ranks = [], []
        for part in mixture:
            bands.append(part.quantile(tails.quantile(part.df, 0.05) * np.array([[0], [-1], [1]])))
            ranks.append(part.weight * stdtr(part.df, (part.warp(y) - part.location) / part.scale))
        predicted, low, high = np.median(bands, axis=0)
        return cls(y, predicted, low, high, np.sum(ranks, axis=0), x)

    @property
    def coverage(self) -> float:
        """The share of the runs that lie within their 90% intervals."""
        return float(np.mean(np.abs(self.rank - 0.5) <= 0.45))

    @property
    def error(self) -> float:
        """The standard deviation of the prediction errors."""
        return float(np.std(self.observed - self.predicted))

    def mapped(self, increasing: Callable[[Array], Array], x: Array) -> "Validation":
        """The validation in another unit, given by `increasing`, with x as the runs' inputs."""
        columns = self.observed, self.predicted, self.low, self.high
        observed, predicted, low, high = map(increasing, columns)
        return Validation(observed, predicted, low, high, self.rank, x)


@dataclass(frozen=True)
class SignValidation:
    """How well a classifier predicts the signs of runs that it has not seen."""

    chances: Array  # of the sign that each run took, given the others
    log_odds: float  # that the signs follow the factors, against falling at random
    is_noisy: bool  # whether most of the posterior has noise in the signs


@dataclass(frozen=True)
class Diagnostics:
    """What a surrogate reports about its fit, for the checks that give warnings."""

    runs: int  # distinct ones, or 0 if they were too few to fit
    runs_needed: int = 0  # to learn the effects of its factors
    repeats: int = 0  # runs that were merged with an equal one
    repeatable: bool = False  # whether runs were repeated, and all gave the same again
    subset: str = ""  # how the fitted runs were picked, if they were too many
    validation: Validation | None = None
    signs: SignValidation | None = None
    noise: float = 0.0  # its standard deviation at a typical run
    unexplained: float | None = None  # the share of the variance that the residuals stand for
    saturation: tuple[float, float] = (-np.inf, np.inf)
    reaches_tail: bool = True  # False if it explains too little for a small risk
    is_updatable: bool = False  # whether `updated` takes in the runs
    elements: int = 0  # of an array, if it models those in place of their extreme
    caveat: str = ""  # a sentence on factors that it had to simplify
    model: str = ""  # the kind of surrogate, in the literature's words


class Surrogate(Protocol):
    """The posterior of one response, given the runs that it was fitted to."""

    @property
    @abstractmethod
    def support(self) -> Support:
        """The coordinates of a part that the surrogate reads, and so those of its `Inputs`."""

    @property
    @abstractmethod
    def diagnostics(self) -> Diagnostics:
        """The surrogate's report on its fit."""

    @property
    def varies(self) -> bool:
        """False if all the runs gave one value, so that there is no trend to follow."""
        return True

    @abstractmethod
    def predict(self, at: Inputs) -> Prediction:
        """The posterior distribution of the response at each point, taken alone."""

    @abstractmethod
    def joint(self, at: Inputs, limits: Array) -> tuple[Array, Array, Array]:
        """The joint posterior of the response at m points, as heights above their `limits`.

        It gives the mean (m,) of the response less each point's limit, the covariance (m, m) of
        these heights, and the noise variance (m,) that a run at each point would have. The unit is
        the model's own, as in `Prediction.margin`.
        """

    def updated(self, observations: Observations) -> Self:
        """The posterior given other runs, with the hyperparameters kept.

        A surrogate whose diagnostics do not say `is_updatable` comes back unchanged.
        """
        return self

    def thinned(self, count: int) -> Self:
        """A quicker and rougher surrogate, which averages about `count` models."""
        return self

    def compiled(self) -> Self:
        """An equal surrogate that is slower to start and quicker for very many predictions."""
        return self


Fit: TypeAlias = Callable[[Task, Observations], Surrogate]
