"""A distribution as the user gives it in Python, in the tabled form that the statistics use."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from riskfield.core.errors import InputError, placed
from riskfield.problem.discrete import Discrete
from riskfield.problem.marginal import Marginal


class _Frozen:
    """One of SciPy's newer distributions, such as `stats.Normal`, under the older names."""

    def __init__(self, distribution: Any) -> None:
        self.cdf = distribution.cdf
        self.sf = distribution.ccdf
        self.ppf = distribution.icdf
        self.isf = distribution.iccdf
        self.support = distribution.support
        if np.isinf(distribution.pdf(distribution.median())):  # how SciPy marks a discrete one
            self.pmf = distribution.pmf
        self.label = type(distribution).__name__.lower().removesuffix("distribution") or "custom"


def marginal_of(name: str, distribution: Any) -> Marginal:
    """The factor `name`'s distribution as a `Marginal`, from SciPy's or from `{value: weight}`."""
    with placed(f"factors.{name}"):
        if isinstance(distribution, Marginal):
            return distribution
        if isinstance(distribution, Mapping):
            return Discrete.among(list(distribution), list(distribution.values()))
        if hasattr(distribution, "icdf") and not isinstance(distribution, type):
            distribution = _Frozen(distribution)
        is_frozen = not hasattr(distribution, "freeze") or hasattr(distribution, "xk")
        if not is_frozen or not all(
            hasattr(distribution, method) for method in ("ppf", "isf", "support")
        ):
            raise InputError(
                "this is not a frozen SciPy distribution. Give one such as stats.norm(10, 0.5)."
            )
        if np.ndim(distribution.support()[0]):
            raise InputError("its parameters are arrays. Give each factor a separate distribution.")
        is_discrete = hasattr(getattr(distribution, "dist", distribution), "pmf")
        return Discrete.of_scipy(distribution) if is_discrete else Marginal.of(distribution)
