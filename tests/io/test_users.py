import h5py
import numpy as np
import pytest
import xarray as xr
from scipy.io import savemat

from asfest.io import recording
from asfest.io.users import holds_recordings, open_users


def save_netcdf(path, y):
    dims = ("user", "antenna", "time")
    parts = xr.Dataset({"snapshots_real": (dims, y.real), "snapshots_imag": (dims, y.imag)})
    parts.transpose("time", "user", "antenna").to_netcdf(path)


def save_hdf5(path, y):
    with h5py.File(path, "w") as file:
        file["snapshots"] = np.stack([y.real, y.imag], axis=-1)


def save_labelled(path, y):
    dims = ("part", "user", "port", "time")
    xr.Dataset({"snapshots": (dims, [y.imag, y.real])}, {"part": ["imag", "real"]}).to_netcdf(path)


WRITERS = {
    "labelled.nc": save_labelled,
    "y.npy": np.save,
    "y.npz": lambda path, y: np.savez(path, snapshots=y, other=2 * y),
    "y.mat": lambda path, y: savemat(path, {"H": y, "T": 30, "carriers": [1.0, 2.0]}),
    "y.nc": save_netcdf,
    "y.h5": save_hdf5,
}


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("block", [40, 2**20])
def test_users_come_in_order_without_their_bad_snapshots(tmp_path, draw, monkeypatch, name, block):
    monkeypatch.setattr(recording, "_BLOCK_VALUES", block)
    y = np.stack([draw(2, 30) for _ in range(5)])
    y[2, 1, 3] = np.nan
    WRITERS[name](tmp_path / name, y)
    assert holds_recordings(tmp_path / name)
    with open_users(tmp_path / name) as users:
        assert (users.batch, users.antennas, max(users.pooled_shape)) == ((5,), 2, 30)
        np.testing.assert_array_equal(list(users.snapshots(3, 5)), y[3:])
        first, second = users.snapshots(1, 3, most=25)
    np.testing.assert_array_equal(first, y[1, :, :25])
    np.testing.assert_array_equal(second, np.delete(y[2], 3, axis=1)[:, :25])


def test_a_stream_is_one_user(tmp_path, y):
    y.T.tofile(tmp_path / "y.cf64")
    assert holds_recordings(tmp_path / "y.cf64")
    with open_users(tmp_path / "y.cf64", ports=12) as users:
        np.testing.assert_array_equal(list(users.snapshots(0, 1)), [y])


def test_paths_and_covariances_are_no_recordings(tmp_path, y):
    np.savez(tmp_path / "paths.npz", power=np.ones((3, 4)), xi=np.zeros((3, 4)))
    assert not holds_recordings(tmp_path / "paths.npz")
    np.savez(tmp_path / "r.npz", snapshots=y @ y.conj().T, T=30)
    with (
        pytest.raises(ValueError, match=r"r\.npz must hold .* is a covariance"),
        open_users(tmp_path / "r.npz"),
    ):
        pass
