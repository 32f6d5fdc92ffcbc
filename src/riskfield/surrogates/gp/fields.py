"""The paper's three random fields as public classes: arrays in the user's units, one best θ."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from riskfield.core.arrays import Array
from riskfield.core.blocks import one_blas_thread
from riskfield.core.errors import InputError, require_choice
from riskfield.problem.spec import Spec
from riskfield.surrogates.gp.likelihood import shape_of
from riskfield.surrogates.gp.mle import maximum_likelihood
from riskfield.surrogates.gp.posterior import Posterior, Trend, constant, linear
from riskfield.surrogates.gp.screening import Screen
from riskfield.surrogates.kernels import KERNELS
from riskfield.surrogates.subset import distinct

MOST_RUNS = 5_000  # beyond this one field takes gigabytes and many minutes
_TRENDS: dict[str, Trend] = {"constant": constant, "linear": linear}


@dataclass(frozen=True)
class Prediction:
    """Student distributions of m points, one by one. `df` is infinite for a Gaussian field."""

    loc: Array
    scale: Array
    df: float


@dataclass(frozen=True)
class JointPrediction:
    """The multivariate Student distribution of m points, as in `scipy.stats.multivariate_t`."""

    loc: Array
    shape: Array
    df: float


def _points(name: str, values: ArrayLike, factors: int | None = None) -> Array:
    """The argument `name` as a finite array (points, factors), or else an `InputError`."""
    try:
        x = np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not an array of numbers: {error}.") from None
    if x.ndim < 2:
        x = x.reshape((-1, 1) if factors in (None, 1) else (1, -1))
    if x.ndim != 2 or factors not in (None, x.shape[1]):
        raise InputError(f"{name} has shape {x.shape}. Give it shape (points, {factors or 'D'}).")
    if not np.isfinite(x.sum()):
        row = np.argmin(np.isfinite(x).all(axis=1))
        raise InputError(f"{name} holds NaN or infinity in row {row}. Leave that row out.")
    return x


@dataclass(frozen=True)
class _Field:
    _student: ClassVar[bool] = False  # whether the variance is unknown
    _trend_known: ClassVar[bool] = False

    _posterior: Posterior
    _x_centre: Array
    _x_scale: Array
    _y_centre: float
    _y_scale: float
    _given_variance: float | None

    @classmethod
    def fit(
        cls,
        x: ArrayLike,
        y: ArrayLike,
        *,
        kernel: str = "gamma_exponential",
        trend: str | Callable[[Array], Array] = "constant",
        isotropic: bool = False,
        lengths: ArrayLike | None = None,
        shape: float | None = None,
        mean: float | None = None,
        variance: float | None = None,
        starts: int = 3,
    ) -> Self:
        """Condition on runs x (n, D) and y (n,), with the parameters of highest likelihood.

        `trend` is "constant", "linear", or a function from points (m, D) to terms (m, p).
        `lengths`, in the units of x, and the kernel's `shape` are fitted unless given.
        A Gaussian field can be given its `mean` and `variance`, a random-mean field its `variance`.
        """
        points, values = _points("x", x), _points("y", y, 1)[:, 0]
        if len(points) != len(values) or not 0 < len(values) <= MOST_RUNS:
            raise InputError(
                f"x has {len(points)} rows and y has {len(values)}. Give one response for each "
                f"row, and at most {MOST_RUNS:,}; `assess` takes larger tables."
            )
        if (mean is not None and not cls._trend_known) or (variance is not None and cls._student):
            raise InputError(
                f"{cls.__name__} cannot be given a {'variance' if mean is None else 'mean'}, which "
                "it treats as unknown. Use GaussianField to give one."
            )
        if variance is not None and not variance > 0:
            raise InputError(f"variance is {variance}. Give a positive number.")
        if np.ptp(values) == 0 and variance is None:
            raise InputError("y never varies, so nothing can be learnt. Is it the right column?")
        x_centre = points.mean(axis=0)
        x_scale = np.where(np.ptp(points, axis=0), points.std(0), 1)
        if isotropic:
            x_scale = np.full_like(x_scale, x_scale.max())
        y_centre, y_scale = float(values.mean() if mean is None else mean), float(values.std()) or 1
        points, values = (points - x_centre) / x_scale, (values - y_centre) / y_scale
        kept = np.sort(distinct(points, values))
        points, values = points[kept], values[kept]
        basis = _basis(trend if mean is None else None, points, x_centre, x_scale)
        fixed = _fixed(kernel, lengths, shape, x_scale)
        with one_blas_thread():
            theta = maximum_likelihood(
                points,
                values,
                KERNELS[kernel],
                basis,
                fixed=fixed,
                student=cls._student,
                isotropic=isotropic,
                starts=starts,
            ).theta
            field = Posterior(
                points, values, KERNELS[kernel], basis, theta, trend_known=cls._trend_known
            )
        given = None if variance is None else variance / y_scale**2
        return cls(field, x_centre, x_scale, y_centre, y_scale, given)

    @property
    def lengths(self) -> Array:
        """The correlation lengths, in the units of x."""
        return np.exp(self._posterior.theta["lengths"]) * self._x_scale

    @property
    def shape(self) -> float | None:
        """The kernel's shape: γ if it is γ-exponential, a if rational quadratic, or None."""
        return shape_of(self._posterior.theta) or None

    @property
    def _df(self) -> float:
        return self._posterior.fit.df if self._student else np.inf

    @property
    def _variance(self) -> float:
        if self._student:
            return self._posterior.variance
        return self._given_variance or self._posterior.fit.misfit / len(self._posterior.y)

    def _scaled(self, x: ArrayLike) -> Array:
        scaled = _points("x", x, len(self._x_scale)) - self._x_centre
        scaled /= self._x_scale
        return scaled

    def _prediction(self, loc: Array, squared_scale: Array, df: float) -> Prediction:
        scale = self._y_scale * np.sqrt(squared_scale)
        return Prediction(self._y_centre + self._y_scale * loc, scale, df)

    def predict(self, x: ArrayLike) -> Prediction:
        """The distribution of the response at each of the points (m, D)."""
        loc, spread = self._posterior.predict(self._scaled(x))
        return self._prediction(loc, self._variance * spread, self._df)

    def predict_joint(self, x: ArrayLike) -> JointPrediction:
        """The joint distribution of the responses at the points (m, D)."""
        loc, spread = self._posterior.joint(self._scaled(x))
        shape = self._y_scale**2 * self._variance * spread
        return JointPrediction(self._y_centre + self._y_scale * loc, shape, self._df)

    def leave_one_out(self) -> Prediction:
        """The distribution of each distinct run given the others, with the same parameters."""
        loc, spread, misfit = self._posterior.leave_one_out()
        variance = misfit / max(self._df - 1, 1) if self._student else self._variance
        return self._prediction(loc, variance * spread, self._df - 1)

    def failure_probability(self, x: ArrayLike, spec: Spec) -> Array:
        """The probability that each point misses the spec, to 1e-7 of itself plus 1e-13."""
        low, high = ((limit - self._y_centre) / self._y_scale for limit in spec.bounds)
        screen = Screen(self._posterior, self._variance, self._df, low, high)
        with one_blas_thread():
            return screen(_points("x", x, len(self._x_scale)), self._x_centre, self._x_scale)


class GaussianField(_Field):
    """A Gaussian process whose trend and variance are given, or taken at their best values.

    This is the paper's Theorem 1.
    """

    _trend_known = True


class RandomMeanField(_Field):
    """A Gaussian process with a flat prior on its trend: the paper's Theorem 2.

    Its variance is given, or taken at its likeliest value.
    """


class StudentField(_Field):
    """A Gaussian process with flat priors on its trend and its standard deviation.

    Its predictions are Student distributions. This is the paper's Theorem 3.
    """

    _student = True


def _fixed(
    kernel: str, lengths: ArrayLike | None, shape: float | None, x_scale: Array
) -> dict[str, Array]:
    """The kernel's `lengths` and `shape` that the user gave, checked, as hyperparameters by name.

    The lengths are divided by `x_scale`, the scale of each input, and kept as logarithms.
    """
    require_choice("kernel", kernel, KERNELS)
    fixed = {}
    if lengths is not None:
        given = np.asarray(lengths, dtype=float)
        if given.size not in (1, len(x_scale)) or not (given > 0).all():
            raise InputError("lengths must be one positive length, or one for each column of x.")
        fixed["lengths"] = np.log(given.ravel() / x_scale)
    if shape is not None:
        shapes = KERNELS[kernel].shapes
        if shapes is None or not 0 < shape <= shapes[2]:
            allowed = "no shape" if shapes is None else f"a shape in (0, {shapes[2]:g}]"
            raise InputError(f"shape is {shape}, but the {kernel} kernel takes {allowed}.")
        fixed["shape"] = np.array([float(shape)])
    return fixed


def _basis(trend: str | Trend | None, points: Array, centre: Array, scale: Array) -> Trend:
    """A function from standardised points to the terms of a Gaussian process's mean.

    `trend` is a name, a function of points in the user's units, or None for no terms. `centre` and
    `scale` undo the standardising. Except for a constant, the terms are made orthonormal on the
    runs, `points`.
    """
    if trend is None:
        return lambda x: np.empty((len(x), 0))
    if not callable(trend):
        require_choice("trend", trend, _TRENDS)

    def terms(x: Array) -> Array:
        if callable(trend):
            return np.reshape(trend(x * scale + centre), (len(x), -1)) if len(x) else x[:, :0]
        return _TRENDS[trend](x)

    at_runs = terms(points)
    count = at_runs.shape[1]
    if len(points) < count + 2:
        raise InputError(f"The trend needs {count + 2} distinct runs, but x has {len(points)}.")
    if np.linalg.matrix_rank(at_runs / (np.linalg.norm(at_runs, axis=0) + 1e-300)) < count:
        raise InputError("The trend's terms are not independent on these runs. Use fewer terms.")
    if trend == "constant":
        return constant
    mixing = np.linalg.inv(np.linalg.qr(at_runs, mode="r"))
    return lambda x: terms(x).reshape(len(x), count) @ mixing
