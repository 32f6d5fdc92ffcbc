"""Problems of 10 to 55 factors, and problems of every size that no default was tuned on."""

from dataclasses import replace

import numpy as np
from scipy import stats
from scipy.special import ndtr

from benchmarks.many import along, differential_pair, one, stages


def noise_margin(u):
    """A memory cell's: the lesser of two mirrored halves, each a little bent."""
    half = u.shape[1] // 2
    left, right = along(u[:, :half], 1.1), along(u[:, half : 2 * half], 1.1)
    return np.minimum(
        5 - left + 0.3 * right - 0.02 * left**2, 5 - right + 0.3 * left - 0.02 * right**2
    )


def mesh_stress(u):
    """The largest of 40 places' stresses, along a bar of uneven thickness."""
    places = np.linspace(0, 1, 40)
    waves = np.cos(np.pi * np.arange(u.shape[1] - 1)[:, None] * places)
    thickness = 1 + 0.04 * (u[:, 1:] / np.arange(1, u.shape[1])) @ waves
    return ((1 + 0.08 * u[:, :1]) * (1 - 0.6 * (places - 0.4) ** 2) / thickness**2).max(axis=1)


MIDDLE = {
    "ridge_20": one("sparse", 20, lambda u: along(u, 1.2), ndtr(-3.5), high=3.5),
    "ridge_45": one("sparse", 45, lambda u: along(u, 1.3), ndtr(-3.5), high=3.5),
    "ridge_55": one("sparse", 55, lambda u: along(u, 1.3), ndtr(-3.5), high=3.5),
    "plane_16": one("dense", 16, lambda u: along(u, 0), ndtr(-3), high=3),
    "pair_24": one("shapes", 24, differential_pair, high=4.6),
    "chain_30": one("shapes", 30, stages, high=7.25),
    "bowl_18": one("shapes", 18, lambda u: along(u, 1) + 0.08 * (u[:, :3] ** 2).sum(1), high=3.3),
    "cell_22": one("shapes", 22, noise_margin, low=1.6),
    "saturating_25": one(
        "shapes", 25, lambda u: np.tanh(along(u, 1.2) / 2.5), ndtr(-3.3), high=np.tanh(3.3 / 2.5)
    ),
    "product_14": one("shapes", 14, lambda u: (5 + along(u, 1.3)) * (8 + along(u, 1.6, 5)), low=15),
    "mesh_15": one("shapes", 15, mesh_stress, high=1.42),
    "skewed_20": one("shapes", 20, lambda x: along(x - 1, 1.2), high=1.0, law=stats.lognorm(0.25)),
}


def _ratio(u):
    return (6 + along(u, 1.4, 11)) / (10 + along(u, 1.1, 12))


def _clipped(u):
    return 4 * np.arctan(along(u, 1.5, 13) / 4) + 0.05 * u[:, 0] * u[:, 1]


def _currents(u):
    return np.exp(0.5 * u * 0.8 ** np.arange(u.shape[1])).sum(axis=1) - u.shape[1]


def _radius(u):
    return np.hypot(2 + along(u, 1.2, 14), 0.7 * along(u, 1.5, 15))


def _softer(u):
    return np.logaddexp(2 * along(u, 1.3, 16), 2 * along(u, 1.6, 17) - 1) / 2


ASIDE = {
    f"{shape.__name__[1:]}_{size}": replace(one("aside", size, shape, high=high), late=True)
    for shape, high, sizes in (
        (_ratio, 1.03, (4, 28, 200)),
        (_clipped, 2.5, (7, 35, 120)),
        (_currents, 4.8, (5, 17, 90)),
        (_radius, 5.0, (3, 40, 150)),
        (_softer, 3.0, (8, 21, 70)),
    )
    for size in sizes
}
