import h5py
import numpy as np
import pytest
import xarray as xr
from scipy.io import savemat

from asfest.io.paths import read_paths


@pytest.fixture
def users(rng):
    return [{"power": rng.uniform(1, 2, n), "xi": rng.uniform(-1, 1, n)} for n in (3, 1, 7)]


def cells(values):
    array = np.empty(len(values), dtype=object)
    array[:] = values
    return array


def by_name(users):
    return {name: cells([user[name] for user in users]) for name in users[0]}


def save_cells_73(path, users):
    with h5py.File(path, "w") as file:
        for name in users[0]:
            own = [
                file.create_dataset(f"#refs#/{name}{n}", data=[user[name]]).ref
                for n, user in enumerate(users)
            ]
            file.create_dataset(name, data=[own], dtype=h5py.ref_dtype).attrs["MATLAB_class"] = np.bytes_(
                "cell"
            )


RAGGED = {
    "cells of rows": lambda path, users: savemat(path, by_name(users)),
    "cells of columns": lambda path, users: savemat(path, by_name(users), oned_as="column"),
    "cells in a struct": lambda path, users: savemat(path, {"paths": by_name(users)}),
    "cells of structs": lambda path, users: savemat(path, {"users": cells(users)}),
    "array of structs": lambda path, users: savemat(
        path, {"users": np.rec.fromarrays(list(by_name(users).values()), names=list(users[0]))}
    ),
    "version 7.3": save_cells_73,
}


@pytest.mark.parametrize("form", RAGGED)
def test_each_user_may_have_its_own_number_of_paths(tmp_path, users, form):
    RAGGED[form](tmp_path / "city.mat", users)
    expected = [
        np.exp(1j * np.pi * np.outer(range(8), u["xi"])) @ u["power"] / u["power"].sum() for u in users
    ]
    np.testing.assert_allclose(read_paths(tmp_path / "city.mat").lags(8), expected, atol=1e-12)
    users[1]["xi"] = np.zeros(2)
    RAGGED[form](tmp_path / "city.mat", users)
    with pytest.raises(ValueError, match=r"city\.mat: user 2 .* 1 paths in `power`, but 2 in `xi`"):
        read_paths(tmp_path / "city.mat")


def test_polarisation_may_be_ragged_or_have_named_axes(tmp_path, users):
    for user in users:
        user["polarisation"] = np.tile([0.6, 0.8j], (len(user["xi"]), 1))
    savemat(tmp_path / "city.mat", by_name(users))
    np.testing.assert_allclose(read_paths(tmp_path / "city.mat").polarisation[2], users[2]["polarisation"])
    dims = ("user", "path", "port")
    dataset = xr.Dataset({name: (dims[: v.ndim + 1], [v]) for name, v in users[2].items()})
    dataset.transpose().to_netcdf(tmp_path / "city.nc", auto_complex=True)
    np.testing.assert_allclose(read_paths(tmp_path / "city.nc").polarisation[0], users[2]["polarisation"])


@pytest.mark.parametrize(("name", "unit"), [("power", "dBm"), ("azimuth", "degrees"), ("delay", "ns")])
def test_a_declared_unit_is_not_overruled(tmp_path, name, unit):
    units = {"power": "W", "azimuth": "rad", "zenith": "radians", "delay": "s"}
    dataset = xr.Dataset({key: (("user", "path"), np.ones((2, 3)), {"units": units[key]}) for key in units})
    dataset.to_netcdf(tmp_path / "good.nc")
    assert len(read_paths(tmp_path / "good.nc")) == 2
    dataset[name].attrs["units"] = unit
    dataset.to_netcdf(tmp_path / "bad.nc")
    with pytest.raises(ValueError, match=f"`{name}` declares the unit '{unit}'"):
        read_paths(tmp_path / "bad.nc")


def test_too_many_paths_are_refused_before_they_are_read(tmp_path):
    with h5py.File(tmp_path / "city.h5", "w") as file:
        for name in ("power", "xi"):
            file.create_dataset(name, (10**6, 10**5), float, chunks=(10**4, 10**3), compression="lzf")
            file[name].id.write_direct_chunk((10**6 - 10**4, 10**5 - 10**3), b"never read")
    with pytest.raises(ValueError, match="may hold 5,000,000 paths"):
        read_paths(tmp_path / "city.h5")
