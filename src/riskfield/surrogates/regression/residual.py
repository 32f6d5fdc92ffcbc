"""The distribution of all that a regression leaves to its residual, from its cumulants.

The residual is Σᵢ (aᵢ He₁(zᵢ) + bᵢ He₂(zᵢ) + cᵢ He₃(zᵢ)) over the weak factors, plus noise.
Cumulants add over independent terms.
"""

import numpy as np

from riskfield.core.arrays import Array

# Beyond these the expansion stops being monotonic.
_MOST_SKEW = 1.5
_KURTOSES = (-0.6, 3)


def third_cumulant(a: Array, b: Array, c: Array) -> Array:
    """The third cumulant of a He₁(z) + b He₂(z) + c He₃(z), for a standard normal z.

    Heₖ are the Hermite polynomials. E[Heᵢ Heⱼ Heₖ] is i! j! k! / ((s − i)! (s − j)! (s − k)!) where
    s = (i + j + k)/2 is whole, and else 0. That is 2, 8, 6 and 36 for (1,1,2), (2,2,2), (1,2,3) and
    (2,3,3), which come 3, 1, 6 and 3 times in the cube.
    """
    return b * (6 * a**2 + 8 * b**2 + c * (36 * a + 108 * c))


def fourth_cumulants(b: Array, c: Array) -> tuple[Array, Array]:
    """The fourth cumulants of b He₂(z) and of c He₃(z), each alone, for a standard normal z.

    Heₖ are the Hermite polynomials. E[He₂⁴] − 3·2² = 48 and E[He₃⁴] − 3·6² = 3240. Mixed terms are
    left out.
    """
    return 48 * b**4, 3240 * c**4


def cornish_fisher(variance: Array, third: Array, fourth: Array) -> Array:
    """Coefficients (K, 3) of a cubic in a standard normal z, for each of K sets of cumulants.

    The cubic has about that `variance`, and that `third` and `fourth` cumulant. Its terms are the
    Hermite polynomials He₁ to He₃. With skewness γ and excess kurtosis κ, Cornish and Fisher's
    (1938) quantile is z + γ He₂/6 + κ He₃/24 − γ² (2z³ − 5z)/36, and 2z³ − 5z is 2 He₃ + He₁.
    """
    skewness = np.clip(third / variance**1.5, -_MOST_SKEW, _MOST_SKEW)
    kurtosis = np.clip(fourth / variance**2, *_KURTOSES)
    terms = [1 - skewness**2 / 36, skewness / 6, kurtosis / 24 - skewness**2 / 18]
    return np.column_stack(terms) * np.sqrt(variance)[:, None]
