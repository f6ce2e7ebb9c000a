import os
from pathlib import Path

# Tests run in parallel and in other folders, and never go online.
os.environ.update(
    OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MPLBACKEND="agg", IVLAB_OFFLINE="1"
)
if os.environ.get("IVLAB_DATA_MIRROR"):
    os.environ["IVLAB_DATA_MIRROR"] = str(Path(os.environ["IVLAB_DATA_MIRROR"]).resolve())

import pytest
from hypothesis import settings

from ivlab.datasets.engel_simulated import households
from ivlab.datasets.steps import read_package_data
from tests.support import data_file

settings.register_profile("quick", max_examples=12, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def engel():
    return read_package_data(data_file("Engel95.rda"))


@pytest.fixture(scope="session")
def simulated():
    return households(1500, seed=0)
