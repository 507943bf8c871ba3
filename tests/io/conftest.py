from types import SimpleNamespace

import numpy as np
import pytest

from asfest.io.layout.roles import Layout
from asfest.io.opening import open_recording
from asfest.model.asf import Ensemble
from asfest.model.sampling import draw_snapshots


@pytest.fixture
def draw(rng):
    def snapshots(antennas, n_snapshots):
        lags = Ensemble.flat([-0.5, 0.3], [0.2, 0.1], [0.7, 0.3]).lags(antennas)
        return draw_snapshots(rng, lags, 0.01, n_snapshots)[0]

    return snapshots


@pytest.fixture
def y(draw):
    return draw(12, 30)


@pytest.fixture
def load():
    """All that a recording yields, with its snapshots summed as the command line sums them."""

    def everything(paths, **layout):
        sums, counts, dropped, empty = [], [], 0, 0
        with open_recording(paths if isinstance(paths, list) else [paths], Layout(**layout)) as recording:
            for run in recording.runs():
                total = count = 0
                for block in run:
                    y = block.values
                    total += y.sum(axis=3) if recording.is_covariance else y @ y.conj().mT
                    count += block.valid.sum(axis=1)
                    dropped, empty = dropped + block.dropped, empty + block.empty
                sums.append(total / count[:, None, None])
                counts.append(count * recording.snapshots_each)
        return SimpleNamespace(
            covariance=np.concatenate(sums).reshape(*recording.batch, *sums[0].shape[1:]),
            counts=np.concatenate(counts).reshape(recording.batch),
            dropped=dropped,
            empty=empty,
            notes=" | ".join(recording.variable.notes),
        )

    return everything


@pytest.fixture
def read(load):
    def covariances(paths, **layout):
        loaded = load(paths, **layout)
        return loaded.covariance, loaded.counts

    return covariances


@pytest.fixture
def saved(tmp_path):
    def save(values, name="y.npy"):
        np.save(tmp_path / name, values)
        return tmp_path / name

    return save


@pytest.fixture
def assert_reads_as(load):
    def check(path, snapshots, atol=1e-12, **layout):
        loaded = load(path, **layout)
        covariance, counts = loaded.covariance, loaded.counts
        expected = np.einsum("...mt,...nt->...mn", snapshots, snapshots.conj()) / snapshots.shape[-1]
        assert covariance.shape == expected.shape
        np.testing.assert_allclose(covariance, expected, atol=atol)
        assert (counts == snapshots.shape[-1]).all()
        return loaded

    return check
