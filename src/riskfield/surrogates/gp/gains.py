"""How the design scales each factor's effect, as a device's area does its mismatch.

A stationary field learns such products slowly. So y ≈ c·t + Σ aᵢ zᵢ exp(bᵢ·t) is fitted first,
where t are the variables and their squares, and a field may then see zᵢ exp(bᵢ·t) in place of zᵢ.
"""

from dataclasses import dataclass

import numpy as np

from riskfield.core.arrays import Array

_RUNS_AN_INPUT = 2  # with fewer, the gains would fit the runs whatever the truth
_RATE_STDS = (0.3, 0.1)  # prior deviations of b, for a variable and for its square
_MISFITS = (0.3, 0.1, 0.03)  # of y's spread, lowered in turn while the fit bears it out
_STEPS = 8


def _terms(variables: Array) -> Array:
    return np.hstack([variables, variables**2])


@dataclass(frozen=True)
class Gains:
    """How V design variables scale the effects of D factors, as area does a device's mismatch.

    Factor i is multiplied by exp(bᵢ·t), where bᵢ is row i of `rates` (D, 2V), and t holds the
    variables and their squares. It applies to points whose columns start with the factors, and end
    with the variables.
    """

    rates: Array

    @classmethod
    def of(cls, view: Array, y: Array, factors: int, variables: int) -> "Gains | None":
        """How the design variables scale each factor's effect on y, at the posterior mode.

        `view` holds the runs' standardised inputs: its first `factors` columns are factors, and its
        last `variables` columns design variables. The result is None if there is no variable or too
        few runs.
        """
        if not variables or len(y) < _RUNS_AN_INPUT * view.shape[1]:
            return None
        z, t = view[:, :factors], _terms(view[:, -variables:])
        plain = np.column_stack([np.ones(len(y)), view[:, factors:-variables], t])
        prior_stds = np.append(
            np.ones(plain.shape[1] + factors), np.tile(np.repeat(_RATE_STDS, variables), factors)
        )
        y = (y - y.mean()) / y.std()

        def predicted(v: Array) -> tuple[Array, Array]:
            """The fitted values at the runs, and their gradient in the parameters v.

            v holds the plain terms' coefficients, the factors' slopes, and the rates at which the
            variables scale those slopes, each divided by its prior deviation.
            """
            c, a, b = np.split(v * prior_stds, [plain.shape[1], plain.shape[1] + factors])
            scaled = z * np.exp(np.clip(t @ b.reshape(factors, -1).T, -9, 9))
            by_rates = ((scaled * a)[:, :, None] * t[:, None]).reshape(len(y), -1)
            return plain @ c + scaled @ a, np.hstack([plain, scaled, by_rates]) * prior_stds

        def cost(v: Array, misfit: float) -> float:
            return float(np.sum((y - predicted(v)[0]) ** 2) / misfit**2 + v @ v)

        v = np.zeros(len(prior_stds))
        for least in np.repeat(_MISFITS, _STEPS):  # Gauss and Newton's steps, solved among the runs
            mean, slopes = predicted(v)
            misfit = max(least, float(np.std(y - mean)))
            gram = slopes @ slopes.T + misfit**2 * np.eye(len(y))
            step = slopes.T @ np.linalg.solve(gram, y - mean + slopes @ v) - v
            tried = [v + share * step for share in (1, 0.5, 0.2, 0.05, 0)]
            v = tried[int(np.argmin([cost(step_end, misfit) for step_end in tried]))]
        return cls((v * prior_stds)[plain.shape[1] + factors :].reshape(factors, -1))

    def __call__(self, view: Array) -> Array:
        factors, variables = len(self.rates), self.rates.shape[1] // 2
        gains = np.exp(_terms(view[:, -variables:]) @ self.rates.T)
        return np.hstack([view[:, :factors] * gains, view[:, factors:]])
