import os
import shutil

# Tests run side by side, so each keeps to one thread.
os.environ["OMP_NUM_THREADS"] = "1"

import pytest
from hypothesis import HealthCheck, settings

import riskfield as rf
from riskfield.decks.settings import installed_version
from tests.support import FIXTURES, ROOT, missing

settings.register_profile(
    "quick", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def rc():
    return rf.Problem.load(FIXTURES / "rc.toml")


@pytest.fixture(scope="session")
def rc_result(rc):
    return rf.assess(rc, FIXTURES / "rc_clean.csv")


@pytest.fixture(params=[39, 46])
def ngspice(request, monkeypatch):
    """The version of the ngspice that is now first on the path. `make ngspice` gets the newer."""
    for folder in (ROOT / "build" / "ngspice" / "bin", None):
        path = os.pathsep.join(filter(None, [folder and str(folder), os.environ["PATH"]]))
        if (found := shutil.which("ngspice", path=path)) and installed_version(
            found
        ) == request.param:
            monkeypatch.setenv("PATH", path)
            return request.param
    return missing(f"ngspice {request.param}")
