import numpy as np
import pytest
import xarray as xr

from asfest.io.formats.detection import open_variables
from asfest.io.writers import write_dataset


def test_an_npz_file_holds_the_dataset_and_nothing_else(tmp_path):
    dataset = xr.Dataset({"power": ("xi", [1.0, 2.0])}, {"xi": [-0.5, 0.5]}, {"file": "y.npy"})
    write_dataset(dataset, tmp_path / "e.npz")
    with np.load(tmp_path / "e.npz") as stored:
        assert {name: values.tolist() for name, values in stored.items()} == {
            "file": "y.npy",
            "power": [1.0, 2.0],
            "xi": [-0.5, 0.5],
        }


@pytest.mark.parametrize("suffix", [".nc", ".mat", ".npz", ".csv"])
def test_a_complex_covariance_reads_back_from_every_format(tmp_path, y, suffix):
    covariance = y @ y.conj().T
    arrays = {"power": ("xi", [1.0, 2.0]), "channel_covariance": (("row", "column"), covariance)}
    write_dataset(
        xr.Dataset(arrays, {"theta_deg": ("xi", [-30, 30])}), tmp_path / f"e{suffix}", "channel_covariance"
    )
    with open_variables(tmp_path / f"e{suffix}") as variables:
        (stored,) = (variable.whole() for variable in variables if variable.is_complex)
    np.testing.assert_array_equal(stored, covariance)
