"""The size of a response's noise, and the error that numerical noise leaves in the risk."""

import numpy as np
from scipy.special import ndtri

from riskfield.risk.estimate import Estimate
from riskfield.thresholds.risk import MOST_MESH_ERROR, UNAVERAGED_MESH_NOISE

_POINTS = 512


def has_scatter(estimate: Estimate) -> bool:
    """Whether like parts differ in some response, so that one run may fail by chance."""
    return any(surrogate.support.scatter for surrogate in estimate.surrogates)


def noise_share(estimate: Estimate, name: str) -> float:
    """A response's noise, divided by its standard deviation in production at the first case."""
    surrogate = estimate.values_of(name)
    if surrogate is None or not (noise := surrogate.diagnostics.noise):
        return 0.0
    system = estimate.system.thinned(1)
    quantity = next(
        modelled for role, modelled in system.quantities[name].items() if role != "gate"
    )
    u = np.random.default_rng(0).standard_normal((_POINTS, system.subspace.settable.size))
    explained = quantity.quantiles(system.subspace.noiseless(u), 0, np.array(0.0))
    spread = np.ptp(np.quantile(explained, [0.16, 0.84])) / 2
    return float(noise / np.hypot(noise, spread))


def mesh_error(estimate: Estimate) -> float:
    """The relative error in the risk that numerical noise leaves, however many runs are made.

    A margin that is off by δ of its spread moves the risk by the share βδ, where β is the
    reliability index.
    """
    numerical = (n for n, spec in estimate.problem.responses.items() if spec.noise == "numerical")
    share = max((noise_share(estimate, name) for name in numerical), default=0.0)
    index = max(-float(ndtri(estimate.risk.mean())), 1.0)
    return min(UNAVERAGED_MESH_NOISE * index * share, MOST_MESH_ERROR)
