"""A shifted Box-Cox warp of the response, with a learned power and shift.

The shift is measured from the runs' extreme value, so the warp does not depend on the response's
unit or offset. A power of 0 is the logarithm. Side −1 mirrors it, for a long lower tail.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import exprel

from riskfield.core.arrays import Array

# Below this share of the shift the warp goes straight on, so that every limit has an image.
_KNEE = 0.01
_STEP = 1e-5  # for central differences of a smooth scalar formula


@dataclass(frozen=True)
class Warp:
    """A shifted Box-Cox transform of responses that were scaled to lie in [0, 1] at the runs.

    It is increasing. `side` is +1 for a long upper tail, −1 for a long lower one, and 0, the
    default, for no transform.
    """

    side: int = 0
    power: float = 1.0
    shift: float = 1.0
    centre: float = 0.0  # the runs' mean of ln(y + shift)

    @classmethod
    def of(cls, y: Array, side: int, parameters: Array) -> "Warp":
        """The Box-Cox transform with `parameters` (power, ln shift), for the runs' values y.

        `side` is +1 for a long upper tail and −1 for a long lower one. The transform is scaled so
        that its Jacobian at y is 1. The likelihood of the transformed runs is then that of the runs
        themselves.
        """
        shift = float(np.exp(parameters[1]))
        centre = float(np.log((y if side > 0 else 1 - y) + shift).mean())
        return cls(side, float(parameters[0]), shift, centre)

    def _base(self, y: Array) -> tuple[Array, Array]:
        """The first step of the Box-Cox transformation: ln(y + shift), less a centring constant.

        A logarithm needs a positive number, so y + shift is first clipped to a positive range. The
        amount that was clipped off is returned too, and is 0 inside that range.
        """
        base = (y if self.side > 0 else 1 - y) + self.shift
        held = np.clip(base, _KNEE * self.shift, 1e12)
        return np.log(held) - self.centre, base - held

    def __call__(self, y: Array) -> Array:
        if not self.side:
            return y
        log, beyond = self._base(y)
        curve = np.exp(self.centre) * log * exprel(self.power * log)
        return self.side * (curve + beyond * np.exp((self.power - 1) * log))

    def image(self, limit: float) -> float:
        """A spec's limit after the Box-Cox transform. An infinite limit stays infinite."""
        return float(self(np.array(limit))) if np.isfinite(limit) else limit

    def linearised(self, warped: Array, limits: Array) -> tuple[Array, Array]:
        """How far Box-Cox-transformed values lie above `limits`, in the untransformed unit.

        The differences are converted by the transform's tangent at each limit. The second result is
        the multiplier that does so: 1 over the tangent's slope.
        """
        stretch = 1 / self.slope(limits)
        return (warped - self(limits)) * stretch, stretch

    def slope(self, y: Array) -> Array:
        """The warp's derivative at y."""
        if not self.side:
            return np.ones_like(y)
        return np.exp((self.power - 1) * self._base(y)[0])

    def invert(self, warped: Array) -> Array:
        """The responses whose Box-Cox transforms are `warped`.

        With a negative power, large transformed values give huge responses.
        """
        if not self.side:
            return warped
        knee = np.array(_KNEE * self.shift - self.shift)
        knee = knee if self.side > 0 else 1 - knee
        beyond = np.minimum(self.side * (warped - self(knee)), 0)
        curve = (self.side * warped - beyond) * np.exp(-self.centre)
        power = self.power or 1e-12
        log = np.log1p(np.maximum(power * curve, -1 + 1e-15)) / power
        y = np.exp(np.minimum(log + self.centre, 100)) - self.shift + beyond / self.slope(knee)
        return y if self.side > 0 else 1 - y


NO_WARP = Warp()


def warp_gradient(y: Array, side: int, parameters: Array) -> Array:
    """The gradient (2, n) of the Box-Cox transform of y (n,) in its power and its ln shift.

    `parameters` holds those two. `side` is +1 for a long upper tail and −1 for a long lower one.
    """
    steps = _STEP * np.eye(2)
    ahead = np.array([Warp.of(y, side, parameters + step)(y) for step in steps])
    behind = np.array([Warp.of(y, side, parameters - step)(y) for step in steps])
    return (ahead - behind) / (2 * _STEP)
