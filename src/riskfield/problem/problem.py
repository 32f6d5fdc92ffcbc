"""What is asked: how the factors vary, and which responses must stay within which limits."""

import math
from collections.abc import Mapping
from numbers import Real
from os import PathLike
from typing import Any

import numpy as np

from riskfield.arrays import Array
from riskfield.errors import InputError, listed, suggestion
from riskfield.problem.marginal import Frozen, Marginal
from riskfield.problem.space import Space
from riskfield.problem.spec import Spec
from riskfield.tables.options import TableOptions

MOST_FACTORS = 500
_LEAST_EIGENVALUE = 1e-9  # of the correlation matrix; below it one factor is fixed by the others


class Problem:
    """Factors with their distributions, and specs on the responses.

    `factors` maps names to frozen continuous SciPy distributions. `correlations` maps pairs of
    names to the correlation of their normal scores. `units` maps factors' names to their units.
    """

    def __init__(
        self,
        factors: Mapping[str, Any],
        specs: Mapping[str, Spec],
        correlations: Mapping[tuple[str, str], float] | None = None,
        *,
        units: Mapping[str, str] | None = None,
        title: str = "",
        seed: int = 0,
        table: TableOptions | None = None,
    ) -> None:
        _check_names(factors, specs)
        self.factors: Mapping[str, Any] = dict(factors)
        self.specs: Mapping[str, Spec] = dict(specs)
        self.correlations: Mapping[tuple[str, str], float] = dict(correlations or {})
        self.units = {name: spec.unit for name, spec in specs.items()}
        self.units |= {name: (units or {}).get(name, "") for name in factors}
        self.title, self.seed, self.table = title, seed, table or TableOptions()
        names = tuple(sorted(factors))
        marginals = tuple(_marginal(name, factors[name]) for name in names)
        self.space = Space(names, marginals, _correlation_matrix(names, self.correlations))

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "Problem":
        """The problem of a study file."""
        from riskfield.problem.building import build
        from riskfield.problem.source import read_entry

        return build(cls, *read_entry(path))

    @property
    def responses(self) -> Mapping[str, Spec]:
        """What the simulator must give."""
        return self.specs

    @property
    def worded(self) -> list[str]:
        """The responses that may be words."""
        return [name for name, spec in self.responses.items() if spec.equals is not None]

    def marginal(self, name: str) -> Marginal:
        """A factor's distribution in tabled form."""
        if name not in self.factors:
            raise InputError(f"{name!r} is not a factor. {suggestion(name, self.factors)}")
        return self.space.marginals[self.space.names.index(name)]

    def point(self, x: Array) -> dict[str, float]:
        """A row of values by name, in the user's order."""
        values = dict(zip(self.space.names, x.tolist(), strict=True))
        return {name: values[name] for name in self.factors}

    def checked_point(self, point: Mapping[str, Any]) -> dict[str, float]:
        """A user's point, with a finite number for every factor."""
        for name in self.factors:
            if not isinstance(value := point.get(name), Real) or not math.isfinite(value):
                raise InputError(
                    f"The point has {name} = {value!r}. Give a number for each factor."
                )
        return {name: float(point[name]) for name in self.factors}

    def changed(
        self,
        factors: Mapping[str, Any] | None = None,
        specs: Mapping[str, Spec] | None = None,
        correlations: Mapping[tuple[str, str], float] | None = None,
    ) -> "Problem":
        """This problem with some factors or specs replaced, or with other correlations."""
        for name in factors or {}:
            self.marginal(name)
        for name in specs or {}:
            if name not in self.specs:
                raise InputError(f"{name!r} has no spec. {suggestion(name, self.specs)}")
        return Problem(
            {**self.factors, **(factors or {})},
            {**self.specs, **(specs or {})},
            self.correlations if correlations is None else correlations,
            units=self.units,
            title=self.title,
            seed=self.seed,
            table=self.table,
        )

    def __repr__(self) -> str:
        specs = listed(f"{name} {spec}" for name, spec in self.specs.items())
        return f"<Problem: factors {listed(self.factors)}; specs {specs}>"


def _check_names(factors: Mapping[str, Any], specs: Mapping[str, Spec]) -> None:
    for what, given in (("factors", factors), ("specs", specs)):
        if not isinstance(given, Mapping) or not given:
            raise InputError(f"{what}: there are none. Give at least one, by name.")
        if not all(isinstance(name, str) and name.strip() for name in given):
            raise InputError(f"{what}: a name is empty or not text. Name each as in the table.")
    if len(factors) > MOST_FACTORS:
        raise InputError(f"factors: there are {len(factors)}, and the limit is {MOST_FACTORS}.")
    for name, spec in specs.items():
        if not isinstance(spec, Spec):
            raise InputError(f"specs.{name}: {spec!r} is not a Spec. Write rf.Spec(min=…, max=…).")
        if name in factors:
            raise InputError(f"specs.{name}: a factor has this name too. Rename one of them.")


def _marginal(name: str, law: Any) -> Marginal:
    if hasattr(law, "icdf") and not isinstance(law, type):
        law = Frozen(law)
    frozen = all(hasattr(law, method) for method in ("ppf", "isf", "pdf", "support"))
    if not frozen or hasattr(law, "freeze"):
        raise InputError(
            f"factors.{name}: this is not a frozen continuous SciPy distribution. "
            "Give one such as stats.norm(10, 0.5)."
        )
    if np.ndim(law.support()[0]):
        raise InputError(f"factors.{name}: its parameters are arrays. Give each factor its own.")
    try:
        return Marginal.of(law)
    except InputError as error:
        raise InputError(f"factors.{name}: {error}") from None


def _correlation_matrix(names: tuple[str, ...], pairs: Mapping[tuple[str, str], float]) -> Array:
    matrix = np.eye(len(names))
    for pair, value in pairs.items():
        if isinstance(pair, str) or len(pair) != 2 or pair[0] == pair[1]:
            raise InputError(f"correlations: {pair!r} does not name two different factors.")
        for name in pair:
            if name not in names:
                raise InputError(
                    f"correlations: {name!r} is not a factor. {suggestion(name, names)}"
                )
        i, j = map(names.index, pair)
        if not -1 < value < 1:
            raise InputError(
                f"correlations: {pair[0]} with {pair[1]} is {value:g}. Give a value strictly "
                "between -1 and 1; factors that move as one are one factor."
            )
        if matrix[i, j] not in (0, value):
            raise InputError(f"correlations: {pair[0]} with {pair[1]} is given twice. Keep one.")
        matrix[i, j] = matrix[j, i] = value
    values, vectors = np.linalg.eigh(matrix)
    if values[0] < _LEAST_EIGENVALUE:
        involved = [
            name for name, part in zip(names, vectors[:, 0], strict=True) if abs(part) > 0.1
        ]
        raise InputError(
            f"correlations: no distribution can have those given among {listed(involved)} (the "
            "matrix is not positive definite). Weaken them, or add the pairs that they imply."
        )
    return matrix
