import os

# Two test processes share the cores.
os.environ.setdefault("OMP_NUM_THREADS", "1")
# So a rank that waits for another should leave its core.
os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE", "1")
os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT", "300")

import pytest
from hypothesis import settings
from mpi4py import MPI

import romkit
from tests import small_case
from tests.support import example, trained

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def model_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "model.rom"
    romkit.train(small_case.problem(MPI.COMM_SELF, 1), tol=1e-5, test=3).save(path)
    return path


@pytest.fixture(scope="session")
def thermostat_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("thermostat") / "model.rom"
    trained(example("thermostat")["problem"](MPI.COMM_SELF, 0)).save(path)
    return path
