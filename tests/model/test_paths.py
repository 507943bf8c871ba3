import h5py
import numpy as np
import pytest
import xarray as xr
from scipy.io import savemat

from asfest.io.paths import read_paths
from asfest.model.asf import Ensemble
from asfest.model.paths import ensemble_from
from asfest.model.shapes import Shape

SIZE = (3, 90)


@pytest.fixture
def arrays(rng):
    used = np.arange(SIZE[1]) < np.array([[90], [40], [5]])  # the last user is summed path by path
    return {
        "power": 1e-9 * rng.exponential(size=SIZE) * used,
        "azimuth": rng.uniform(-np.pi, np.pi, SIZE),
        "zenith": rng.uniform(1, 2, SIZE),
        "delay": np.where(used, rng.uniform(0, 1e-6, SIZE), -1),
    }


def assert_same(first, second):
    np.testing.assert_allclose(first.stacked(), second.stacked(), rtol=1e-12, atol=1e-15)


@pytest.mark.parametrize("antennas", [1, 2, 16, 77])
@pytest.mark.parametrize("carrier_ratio", [1.0, 1.1])
def test_lags_are_the_plain_sum_over_paths(antennas, carrier_ratio, arrays):
    xi = np.sin(arrays["zenith"]) * np.sin(arrays["azimuth"])
    waves = np.exp(1j * np.pi * carrier_ratio * xi[..., None] * np.arange(antennas))
    expected = np.einsum("np,npm->nm", arrays["power"], waves) / arrays["power"].sum(axis=1, keepdims=True)
    np.testing.assert_allclose(ensemble_from(arrays, "x").lags(antennas, carrier_ratio), expected, atol=1e-12)


@pytest.mark.parametrize("cells", [7, 128])
def test_a_path_goes_wholly_to_its_cell_even_at_endfire(cells, arrays, rng):
    xi = rng.uniform(-1, 1, SIZE)
    xi[:, :2] = -1, 1
    asf = ensemble_from({"power": arrays["power"], "xi": xi}, "x")
    nearest = np.round((xi + 1) * cells / 2).astype(int) % cells
    expected = [np.bincount(*user, cells) for user in zip(nearest, asf.power, strict=True)]
    np.testing.assert_allclose(asf.cell_powers(cells), expected, atol=1e-14)


def test_a_users_numbers_depend_on_neither_padding_nor_the_other_users(arrays):
    asf = ensemble_from(arrays, "x")
    for user, paths in enumerate(asf.n_clusters):
        alone = asf[user : user + 1, :paths]
        np.testing.assert_array_equal(alone.lags(16)[0], asf.lags(16)[user])
        np.testing.assert_array_equal(alone.cell_powers(64)[0], asf.cell_powers(64)[user])


def test_diffuse_clusters_may_stand_among_many_paths(rng):
    xi, width = rng.uniform(-1, 1, (1, 50)), 0.2 * np.eye(1, 50)
    asf = ensemble_from({"power": np.ones((1, 50)), "xi": xi, "width": width, "shape": "gaussian"}, "x")
    waves = np.exp(1j * np.pi * np.outer(xi, np.arange(8)))
    waves[0] *= np.exp(-((np.pi * np.arange(8) * 0.2) ** 2) / 24)
    assert (asf.shape == Shape.GAUSSIAN).all() and asf.delay is None
    np.testing.assert_allclose(asf.lags(8)[0], waves.mean(axis=0))


@pytest.mark.parametrize("side", [1, -1])
def test_a_flat_cluster_past_endfire_comes_back_at_the_other_end(side):
    whole = Ensemble.flat([0.9 * side], [0.4], [1])
    pieces = Ensemble.flat([0.85 * side, -0.95 * side], [0.3, 0.1], [0.75, 0.25])
    np.testing.assert_allclose(whole.lags(9, 1.13), pieces.lags(9, 1.13), atol=1e-12)


def test_degrees_and_radians_give_the_same_users(arrays):
    in_degrees = {f"{angle}_deg": np.degrees(arrays[angle]) for angle in ("azimuth", "zenith")}
    in_degrees |= {"power": arrays["power"], "delay": arrays["delay"], "position": np.zeros((3, 3))}
    assert_same(ensemble_from(in_degrees, "x"), ensemble_from(arrays, "x"))


def with_nan(values):
    return np.where(np.eye(*SIZE, k=7), np.nan, values)


NO_ANGLES = {"azimuth": None, "zenith": None}
SLIPS = {
    "`azimuth` reaches .* `azimuth_deg`": lambda a: {"azimuth": np.degrees(a["azimuth"])},
    "`zenith` reaches .* `zenith_deg`": lambda a: {"zenith": np.degrees(a["zenith"])},
    "`azimuth_deg` .* in radians": lambda a: {"azimuth": None, "azimuth_deg": a["azimuth"]},
    "`zenith_deg` .* in radians": lambda a: {"zenith": None, "zenith_deg": a["zenith"]},
    "`zenith` .* elevation": lambda a: {"zenith": np.pi / 2 - a["zenith"]},
    "`zenith` .* straight up, so .* elevation": lambda a: {"zenith": (a["zenith"] - 1) / 10},
    "`zenith_deg` .* straight up": lambda a: {"zenith": None, "zenith_deg": 40 * (a["zenith"] - 1)},
    "`xi` is a sine": lambda a: NO_ANGLES | {"xi": a["azimuth"]},
    "give the angles once.*xi": lambda a: {"xi": np.zeros(SIZE)},
    "give the angles once.*found: power, azimuth, delay": lambda a: {"zenith": None},
    "`power` is missing.*Power": lambda a: {"power": None, "Power": a["power"]},
    "`power` .* dB": lambda a: {"power": 10 * np.log10(a["power"] + 1e-30)},
    "`power` must be real": lambda a: {"power": a["power"] * 1j},
    "`power` must be numeric": lambda a: {"power": "strong"},
    "`power` has NaN.*user 0, path 7": lambda a: {"power": with_nan(a["power"])},
    "`power` is all 0 for 1 of 3 users, first for user 1": lambda a: {"power": a["power"] * [[1], [0], [1]]},
    "`power` must have shape": lambda a: {"power": a["power"][0]},
    "`zenith` has NaN": lambda a: {"zenith": with_nan(a["zenith"])},
    r"`delay` has shape \(90, 3\)": lambda a: {"delay": a["delay"].T},
    "`delay` must be in seconds": lambda a: {"delay": 1e6 * a["delay"]},
    "`delay` is negative": lambda a: {"delay": -a["delay"]},
    "`delays` would be ignored": lambda a: {"delay": None, "delays": a["delay"]},
    "`width` is in ξ": lambda a: {"width": np.full(SIZE, 5.0)},
    "`shape` must hold": lambda a: {"width": np.zeros(SIZE), "shape": np.full(SIZE, 3)},
    "`shape` must be one of": lambda a: {"width": np.zeros(SIZE), "shape": "ring"},
    "`shape` .* needs their `width`": lambda a: {"shape": "flat"},
}


@pytest.mark.parametrize("message", SLIPS)
def test_a_slip_is_refused_by_the_arrays_name(message, arrays):
    changed = {
        name: values for name, values in (arrays | SLIPS[message](arrays)).items() if values is not None
    }
    with pytest.raises(ValueError, match=f"^city.npz: .*{message}"):
        ensemble_from(changed, "city.npz")


def save_mat_73(path, arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in arrays.items():
            file.create_dataset(name, data=values.T).attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def save_netcdf(path, arrays, order=("user", "path")):
    dataset = xr.Dataset({name: (("user", "path"), values) for name, values in arrays.items()})
    dataset.assign_attrs(power=46.0).transpose(*order).to_netcdf(path)


WRITERS = {
    "plain.npz": lambda path, arrays: np.savez(path, note="Munich", **arrays),
    "plain.mat": savemat,
    "struct.mat": lambda path, arrays: savemat(path, {"paths": arrays, "carrier": 3.5e9}),
    "large.mat": save_mat_73,
    "plain.nc": save_netcdf,
    "turned.nc": lambda path, arrays: save_netcdf(path, arrays, ("path", "user")),
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_users(name, arrays, tmp_path):
    WRITERS[name](tmp_path / name, arrays)
    assert_same(read_paths(tmp_path / name), ensemble_from(arrays, name))


def test_a_bad_file_is_named(arrays, tmp_path):
    savemat(tmp_path / "two.mat", {"north": arrays, "south": arrays})
    np.savez(tmp_path / "snapshots.npz", y=np.ones((4, 4)))
    np.savez(tmp_path / "text.npz", **arrays, width=np.zeros(SIZE), shape="gaussian")
    for name, message in {
        "two.mat": "one set of paths",
        "snapshots.npz": "`power` is missing .found: y",
        "text.npz": "needs the array `shape`",
        "absent.npz": "No such file",
    }.items():
        with pytest.raises(ValueError, match=f"{name}: .*{message}"):
            read_paths(tmp_path / name)
