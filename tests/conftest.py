import os

# Tests run side by side, so each keeps to one thread.
os.environ["OMP_NUM_THREADS"] = "1"

import pytest
from hypothesis import HealthCheck, settings

import riskfield as rf
from tests.support import FIXTURES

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
