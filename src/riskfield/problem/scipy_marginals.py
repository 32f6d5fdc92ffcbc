"""A law as the user gives it in Python, in the tabled form that the statistics use."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from riskfield.core.errors import InputError, placed
from riskfield.problem.discrete import Discrete
from riskfield.problem.marginal import Frozen, Marginal


def marginal_of(name: str, distribution: Any) -> Marginal:
    with placed(f"factors.{name}"):
        if isinstance(distribution, Marginal):
            return distribution
        if isinstance(distribution, Mapping):
            return Discrete.among(list(distribution), list(distribution.values()))
        if hasattr(distribution, "icdf") and not isinstance(distribution, type):
            distribution = Frozen(distribution)
        is_frozen = not hasattr(distribution, "freeze") or hasattr(distribution, "xk")
        if not is_frozen or not all(
            hasattr(distribution, method) for method in ("ppf", "isf", "support")
        ):
            raise InputError(
                "this is not a frozen SciPy distribution. Give one such as stats.norm(10, 0.5)."
            )
        if np.ndim(distribution.support()[0]):
            raise InputError("its parameters are arrays. Give each factor its own.")
        is_discrete = hasattr(getattr(distribution, "dist", distribution), "pmf")
        return Discrete.of_scipy(distribution) if is_discrete else Marginal.of(distribution)
