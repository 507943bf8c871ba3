import os
from pathlib import Path

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

import numpy as np  # noqa: E402
import pytest  # noqa: E402

from asfest.contract import Observations  # noqa: E402
from asfest.model.grid import Grid  # noqa: E402
from asfest.model.sampling import draw_covariances, noise_power_at  # noqa: E402
from asfest.startup import spare_the_collector  # noqa: E402

spare_the_collector()

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
# The first compiles most kernels, and meanwhile the other workers take files that need none. The quick files
# come last, so that no worker ends alone.
SLOW_FIRST = (
    "estimators/test_contract",
    *(f"study/test_{name}" for name in ("executors", "faults", "conventions", "slurm_faults", "reuse")),
    *("promises/", "test_tutorial", "study/", "test_install", "report/"),
)


def pytest_collection_modifyitems(items):
    def rank(item):
        return [*(item.nodeid.startswith(f"tests/{name}") for name in SLOW_FIRST), True].index(True)

    items.sort(key=rank)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def observe(rng):
    """Draw one sample covariance of each ASF in an ensemble."""

    def draw(ensemble, antennas=32, n_snapshots=128, snr_db=20.0, cells=128, spacing=0.5):
        noise = np.full(len(ensemble), noise_power_at(snr_db))
        covariance = draw_covariances(rng, ensemble.lags(antennas, 2 * spacing), noise, n_snapshots)
        return Observations(covariance, n_snapshots, noise, Grid(cells, spacing))

    return draw


@pytest.fixture
def measured():
    """The path of a measured recording. These are other people's files and lie outside the repository."""

    def path(name):
        if not (SHARED_DATA / name).exists():
            pytest.skip(f"the measured recording {name} is not distributed with asfest")
        return SHARED_DATA / name

    return path
