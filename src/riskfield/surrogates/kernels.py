"""Correlation families, as functions of the squared scaled distance r²."""

from abc import ABC, abstractmethod

import numpy as np

from riskfield.core.arrays import Array


class Kernel(ABC):
    """A correlation family, with at most one shape parameter."""

    name: str
    shapes: tuple[float, float, float] | None = None  # lowest, first guess, highest

    @abstractmethod
    def correlate(self, r2: Array, shape: float) -> Array:
        """Correlations at squared distances. This is the hot path, so it may overwrite `r2`."""

    @abstractmethod
    def slope(self, r2: Array, k: Array, shape: float) -> Array:
        """The kernel's derivative ∂k/∂r², given its values `k` at squared distances `r2`."""

    def shape_slope(self, r2: Array, k: Array, shape: float) -> Array:
        """The kernel's derivative in its shape parameter, at squared distances `r2`.

        `k` holds the kernel's values there.
        """
        return np.zeros_like(k)


class SquaredExponential(Kernel):
    """The squared-exponential kernel, exp(−r²/2)."""

    name = "squared_exponential"

    def correlate(self, r2: Array, shape: float) -> Array:
        r2 *= -0.5
        return np.exp(r2, out=r2)

    def slope(self, r2: Array, k: Array, shape: float) -> Array:
        return -0.5 * k


class Matern32(Kernel):
    """The Matérn 3/2 kernel, (1 + s) exp(−s), with s = √3 r."""

    name = "matern32"

    def correlate(self, r2: Array, shape: float) -> Array:
        minus_s = np.sqrt(r2, out=r2)
        minus_s *= -np.sqrt(3)
        k = np.exp(minus_s)
        k *= np.subtract(1, minus_s, out=minus_s)
        return k

    def slope(self, r2: Array, k: Array, shape: float) -> Array:
        return -1.5 * k / (1 + np.sqrt(3 * r2))


class Matern52(Kernel):
    """The Matérn 5/2 kernel, (1 + s + s²/3) exp(−s), with s = √5 r."""

    name = "matern52"

    def correlate(self, r2: Array, shape: float) -> Array:
        minus_s = np.sqrt(r2)
        minus_s *= -np.sqrt(5)
        r2 *= 5 / 3
        r2 -= minus_s
        r2 += 1
        r2 *= np.exp(minus_s, out=minus_s)
        return r2

    def slope(self, r2: Array, k: Array, shape: float) -> Array:
        linear = 1 + np.sqrt(5 * r2)
        return -5 / 6 * k * linear / (linear + 5 / 3 * r2)


class GammaExponential(Kernel):
    """The γ-exponential kernel of the paper, exp(−r^γ). Its shape is γ."""

    name = "gamma_exponential"
    shapes = (0.2, 1.8, 2.0)

    def correlate(self, r2: Array, shape: float) -> Array:
        np.power(r2, shape / 2, out=r2)
        return np.exp(np.negative(r2, out=r2), out=r2)

    def slope(self, r2: Array, k: Array, shape: float) -> Array:
        return -shape / 2 * k * np.where(r2 > 0, r2, 1) ** (shape / 2 - 1) * (r2 > 0)

    def shape_slope(self, r2: Array, k: Array, shape: float) -> Array:
        return -0.5 * k * r2 ** (shape / 2) * np.log(np.where(r2 > 0, r2, 1))


class RationalQuadratic(Kernel):
    """The rational quadratic kernel, (1 + r²/2a)^−a. Its shape is a."""

    name = "rational_quadratic"
    shapes = (0.1, 2.0, 20.0)

    def correlate(self, r2: Array, shape: float) -> Array:
        r2 /= 2 * shape
        r2 += 1
        return np.power(r2, -shape, out=r2)

    def slope(self, r2: Array, k: Array, shape: float) -> Array:
        return -0.5 * k / (1 + r2 / (2 * shape))

    def shape_slope(self, r2: Array, k: Array, shape: float) -> Array:
        t = r2 / (2 * shape)
        return k * (t / (1 + t) - np.log1p(t))


KERNELS: dict[str, Kernel] = {
    kind.name: kind()
    for kind in (GammaExponential, SquaredExponential, Matern32, Matern52, RationalQuadratic)
}
