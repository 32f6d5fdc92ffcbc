import os
import shutil

# Tests run side by side, so each keeps to one thread.
os.environ["OMP_NUM_THREADS"] = "1"

from contextlib import chdir
from pathlib import Path

import pytest
from distributed import LocalCluster
from hypothesis import HealthCheck, settings

import riskfield as rf
from riskfield.spice.settings import installed_version
from tests.study_case import FILES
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


@pytest.fixture
def filled(tmp_path, request):
    """Works in a folder with FILES, and gives SCHEDULER the address of one with no workers."""

    def filled(words):
        if "SCHEDULER" not in words:
            return words
        cluster = LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0")
        request.addfinalizer(cluster.close)
        return words.replace("SCHEDULER", cluster.scheduler_address)

    with chdir(tmp_path):
        for name, content in FILES.items():
            Path(name).write_text(content)
        yield filled
