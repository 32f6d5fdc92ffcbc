"""A law as the user gives it in Python, in the tabled form that the statistics use."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from riskfield.core.errors import InputError, placed
from riskfield.problem.discrete import Discrete
from riskfield.problem.marginal import Frozen, Marginal


def marginal_of(name: str, law: Any) -> Marginal:
    with placed(f"factors.{name}"):
        if isinstance(law, Marginal):
            return law
        if isinstance(law, Mapping):
            return Discrete.among(list(law), list(law.values()))
        if hasattr(law, "icdf") and not isinstance(law, type):
            law = Frozen(law)
        is_frozen = not hasattr(law, "freeze") or hasattr(law, "xk")
        if not is_frozen or not all(hasattr(law, method) for method in ("ppf", "isf", "support")):
            raise InputError(
                "this is not a frozen SciPy distribution. Give one such as stats.norm(10, 0.5)."
            )
        if np.ndim(law.support()[0]):
            raise InputError("its parameters are arrays. Give each factor its own.")
        is_discrete = hasattr(getattr(law, "dist", law), "pmf")
        return Discrete.of_scipy(law) if is_discrete else Marginal.of(law)
