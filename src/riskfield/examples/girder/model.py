"""A simply supported steel girder that rusts. `python model.py` samples its risk, with no model."""

import json
from typing import Any

import numpy as np
from scipy import stats

SPAN = 10  # m
X = np.arange(1, 40) / 4  # as in stations.csv


def simulate(point: dict[str, Any]) -> dict[str, Any]:
    """The line load, in kN/m, at which the girder first yields. `section` has a value at each X."""
    moments = point["fy"] * point["section"] * (1 - point["rust"] * point["year"]) / 1000
    return {"capacity": np.min(moments / (X * (SPAN - X) / 2), axis=-1)}


def reference(count: int = 200_000) -> dict[str, Any]:
    """The risk of study.toml, from random girders and the chance that each survives every year."""
    rng = np.random.default_rng(0)
    fy, rust = (np.sqrt(np.log1p(share**2)) for share in (0.07, 0.4))
    covariance = 33**2 * np.exp(-(((X[:, None] - X) / 5) ** 2))
    girders = {
        "fy": 355 * np.exp(fy * rng.normal(stats.norm.isf(0.05), 1, (count, 1))),
        "section": rng.multivariate_normal(np.full(len(X), 1100), covariance, count),
        "rust": 0.001 * np.exp(rust * rng.normal(-rust / 2, 1, (count, 1))),
    }
    dead, gumbel = rng.normal(8, 0.8, count), stats.gumbel_r()
    location = gumbel.std() / 0.4 - gumbel.mean()
    snow = stats.gumbel_r(location * (scale := 10 / (location + gumbel.ppf(0.98))), scale)
    years = (simulate(girders | {"year": year})["capacity"] for year in range(1, 51))
    risks = -np.expm1(sum(snow.logcdf(capacity - dead) for capacity in years))
    reach = 1.645 * risks.std() / np.sqrt(count)
    risk, *interval = (float(f"{risks.mean() + side * reach:.4g}") for side in (0, -1, 1))
    return {"method": "brute force", "runs": count, "risk": risk, "interval": interval}


if __name__ == "__main__":
    print(json.dumps(reference()))
