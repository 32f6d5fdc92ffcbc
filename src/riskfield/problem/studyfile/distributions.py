"""The distributions that a study file can name, always by named parameters."""

import math
from collections.abc import Callable, Mapping
from inspect import signature
from typing import Any

import numpy as np
from scipy import stats
from scipy.optimize import brentq, newton
from scipy.special import gammaln

from riskfield.core.errors import InputError, listed
from riskfield.problem.marginal import Marginal

_POSITIVE = {"std", "sigma", "shape", "scale", "alpha", "beta", "tolerance", "sigmas", "cpk", "df"}
_RAYLEIGH = math.sqrt(math.pi / (4 - math.pi)), math.sqrt(2 / (4 - math.pi))  # mean, scale; in std
_POSITIVE_MEAN = {"lognormal", "gamma", "exponential", "poisson", "frechet"}
SYNONYMS = {
    **dict.fromkeys(("gaussian", "gauss", "norm"), "normal"),
    **dict.fromkeys(("lognorm", "log_normal"), "lognormal"),
    **dict.fromkeys(("rectangular", "flat"), "uniform"),
    **dict.fromkeys(("triangle", "triang"), "triangular"),
    **{"categorical": "discrete", "genextreme": "gev", "binom": "binomial"},
    **dict.fromkeys(("expon", "exp"), "exponential"),
    **{"fréchet": "frechet", "t": "student", "student_t": "student"},
}


def _lognormal(mean: float, std: float) -> Any:
    ratio = 1 + (std / mean) ** 2
    return stats.lognorm(math.sqrt(math.log1p((std / mean) ** 2)), scale=mean / math.sqrt(ratio))


def _triangular(low: float, mode: float, high: float) -> Any:
    if not low <= mode <= high:
        raise InputError(f"mode ({mode:g}) is not between low and high. Move it inside.")
    return stats.triang((mode - low) / (high - low), low, high - low)


def _gumbel(mean: float, std: float) -> Any:
    scale = std * math.sqrt(6) / math.pi
    return stats.gumbel_r(mean - np.euler_gamma * scale, scale)


def _shifted_lognormal(mean: float, std: float, shift: float) -> Any:
    if mean <= shift:
        raise InputError(f"shift ({shift:g}) is the lowest value, and must be below the mean.")
    plain = _lognormal(mean - shift, std)
    return stats.lognorm(*plain.args, loc=shift, **plain.kwds)


def _weibull(mean: float, std: float, shift: float = 0.0) -> Any:
    def surplus(shape: float) -> float:
        return gammaln(1 + 2 / shape) - 2 * gammaln(1 + 1 / shape) - math.log1p(ratio**2)

    if mean <= shift or not 1e-5 < (ratio := std / (mean - shift)) < 1e3:
        raise InputError(
            "no Weibull distribution has this mean and std. The mean must be above zero."
        )
    shape = brentq(surplus, 0.05, 1e6)
    return stats.weibull_min(shape, shift, (mean - shift) / math.exp(gammaln(1 + 1 / shape)))


def _frechet(mean: float, std: float) -> Any:
    def surplus(shape: float) -> float:
        return gammaln(1 - 2 / shape) - 2 * gammaln(1 - 1 / shape) - math.log1p((std / mean) ** 2)

    if not 1e-5 < std / mean < 1e2:
        raise InputError("no Fréchet distribution has this mean and std. Check them.")
    shape = brentq(surplus, 2 + 1e-9, 1e6)
    return stats.invweibull(shape, 0, mean / math.exp(gammaln(1 - 1 / shape)))


def _student(df: float, mean: float, std: float) -> Any:
    if df <= 2:
        raise InputError("with a df of 2 or less it has no std. Give location and scale.")
    return stats.t(df, mean, std * math.sqrt(1 - 2 / df))


def _gev(mean: float, std: float, shape: float) -> Any:
    """The generalised extreme value distribution with this mean and standard deviation.

    A positive shape is a heavy upper tail, which is the opposite of SciPy's sign.
    """
    if shape >= 0.5:
        raise InputError("with a shape of 0.5 or more it has no std. Give location and scale.")
    plain = stats.genextreme(-shape)
    scale = std / plain.std()
    return stats.genextreme(-shape, mean - scale * plain.mean(), scale)


# Each family's forms. A form's argument names are the keys that the study file must give.
FAMILIES: dict[str, list[Callable[..., Any]]] = {
    "normal": [
        lambda mean, std: Marginal.normal(mean, std),
        lambda nominal, tolerance, sigmas=3.0: Marginal.normal(nominal, tolerance / sigmas),
        lambda nominal, tolerance, cpk: Marginal.normal(nominal, tolerance / (3 * cpk)),
    ],
    "lognormal": [
        _lognormal,
        _shifted_lognormal,
        lambda mu, sigma, shift=0.0: stats.lognorm(sigma, shift, math.exp(mu)),
    ],
    "uniform": [
        lambda low, high: stats.uniform(low, high - low),
        lambda nominal, tolerance: stats.uniform(nominal - tolerance, 2 * tolerance),
    ],
    "triangular": [_triangular],
    "beta": [lambda alpha, beta, low=0.0, high=1.0: stats.beta(alpha, beta, low, high - low)],
    "weibull": [lambda shape, scale, shift=0.0: stats.weibull_min(shape, shift, scale), _weibull],
    "gumbel": [_gumbel, lambda location, scale: stats.gumbel_r(location, scale)],
    "frechet": [lambda shape, scale, shift=0.0: stats.invweibull(shape, shift, scale), _frechet],
    "student": [lambda df, location, scale: stats.t(df, location, scale), _student],
    "rayleigh": [
        lambda scale, shift=0.0: stats.rayleigh(shift, scale),
        lambda mean: stats.rayleigh(0, mean * math.sqrt(2 / math.pi)),
        lambda mean, std: stats.rayleigh(mean - std * _RAYLEIGH[0], std * _RAYLEIGH[1]),
    ],
    "gev": [_gev, lambda location, scale, shape: stats.genextreme(-shape, location, scale)],
    "gamma": [lambda mean, std: stats.gamma((mean / std) ** 2, scale=std**2 / mean)],
    "exponential": [lambda mean: stats.expon(scale=mean)],
    "poisson": [lambda mean: stats.poisson(mean)],
    "binomial": [lambda n, p: stats.binom(n, p)],
}
# Names that mean the same in a family that has no other use for them.
_ALSO = {"nominal": "mean", "mean": "nominal", "mu": "mean", "sigma": "std"}


def build(family: str, given: Mapping[str, float]) -> Any:
    """The distribution of this family, such as `normal`, with the parameters `given` by name.

    `low` and `high` truncate a continuous family that has no such parameters of its own.
    """
    check_order(given)
    for form in FAMILIES[family]:
        keys = signature(form).parameters
        renames = family == "normal" or "nominal" in given
        named = {k if k in keys or not renames else _ALSO.get(k, k): v for k, v in given.items()}
        ends = () if family in ("poisson", "binomial") else ("low", "high")
        cuts = {end: named.pop(end) for end in ends if end in named and end not in keys}
        needed = {key for key, parameter in keys.items() if parameter.default is parameter.empty}
        if len(named) + len(cuts) == len(given) and needed <= named.keys() <= keys.keys():
            for key, value in named.items():
                is_positive = key in _POSITIVE and (family, key) != ("gev", "shape")
                is_positive |= key == "mean" and family in _POSITIVE_MEAN and "shift" not in named
                if value <= 0 and is_positive:
                    raise InputError(f"{key} is {value:g}. Give a number above zero.")
            try:
                return Marginal.of(form(**named), **cuts) if cuts else form(**named)
            except ArithmeticError:
                raise InputError("its parameters are too large or small. Check them.") from None
    forms = " or ".join(f"({listed(signature(form).parameters)})" for form in FAMILIES[family])
    raise InputError(f"a {family} distribution takes {forms}, but has ({listed(given)}).")


def mean_for(
    value: float, fractile: float, with_mean: Callable[[float], Any], spread: float
) -> float:
    """The mean at which a distribution has this `value` at this `fractile`.

    `with_mean` gives the distribution for any mean. `spread` is its standard deviation, or 0 if
    that is a share of the mean.
    """
    if not spread:  # all its quantiles are then in proportion to the mean
        if not (quantile := with_mean(value).ppf(fractile)) * value > 0:
            raise InputError("with this spread, no mean gives that value. Check the std.")
        return float(value**2 / quantile)

    def surplus(mean: float) -> float:
        return float(with_mean(mean).ppf(fractile) - value)

    try:
        mean = float(newton(surplus, value, x1=value + spread / 100, tol=1e-9 * spread))
    except (RuntimeError, InputError):
        raise InputError("with this spread, no mean gives that value. Check the std.") from None
    return mean


def check_order(given: Mapping[str, float]) -> None:
    if given.get("low", -math.inf) >= given.get("high", math.inf):
        raise InputError(
            f"low ({given['low']:g}) is not below high ({given['high']:g}). Swap them."
        )
