"""How large a surrogate's noise is, beside all that makes its response vary."""

import numpy as np

from riskfield.risk.estimate import Estimate

_POINTS = 512


def noise_share(estimate: Estimate, name: str) -> float:
    """A response's noise, divided by its standard deviation in production at the first case."""
    surrogate = estimate.values_of(name)
    if surrogate is None or not (noise := surrogate.diagnostics.noise):
        return 0.0
    system = estimate.system.thinned(1)
    quantity = next(own for role, own in system.quantities[name].items() if role != "gate")
    u = np.random.default_rng(0).standard_normal((_POINTS, system.subspace.settable.size))
    explained = quantity.quantiles(system.subspace.noiseless(u), 0, np.array(0.0))
    spread = np.ptp(np.quantile(explained, [0.16, 0.84])) / 2
    return float(noise / np.hypot(noise, spread))
