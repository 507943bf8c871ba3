"""What attributes and coordinates declare holds alike in NetCDF of any age and in plain HDF5."""

import h5py
import netCDF4
import numpy as np
import pytest
import xarray as xr

from asfest.io.formats.detection import open_variables


def write_hdf5(path, stored, attributes):
    with h5py.File(path, "w") as file:
        file.create_dataset("Y", data=stored).attrs.update(attributes)


def write_netcdf(path, stored, attributes):
    with netCDF4.Dataset(path, "w", auto_complex=True) as file:
        file.createDimension("time", len(stored))
        array = file.createVariable("Y", stored.dtype, ("time",), fill_value=attributes.get("_FillValue"))
        array[:] = stored
        array.setncatts({key: value for key, value in attributes.items() if key != "_FillValue"})


def write_old_netcdf(path, stored, attributes):
    write_netcdf(path, stored, attributes)
    with h5py.File(path, "r+") as file:
        del file.attrs["_NCProperties"]


NAN = np.nan
PACKINGS = {
    "complex scale": (np.array([1 + 2j, 3 - 4j]), {"scale_factor": 0.5}, [0.5 + 1j, 1.5 - 2j]),
    "unsigned": (np.int8([-1, -127, 5]), {"_Unsigned": "true", "add_offset": -128.0}, [127, 1, -123]),
    "unsigned fill": (
        np.int16([-1, -32767]),
        {"_Unsigned": "true", "_FillValue": np.int16(-1)},
        [NAN, 32769],
    ),
    "unsigned range": (
        np.int8([-1, -56]),
        {"_Unsigned": "true", "valid_range": np.int8([0, -6])},
        [NAN, 200],
    ),
    "range": (np.int16([-9, 2, 9]), {"valid_range": np.int16([-5, 5]), "scale_factor": 10.0}, [NAN, 20, NAN]),
    "unpacked range": (np.int16([20, 90]), {"valid_max": 5.0, "scale_factor": 0.1}, [2, NAN]),
    "complex range": (np.array([1 + 9j, 1 - 1j]), {"valid_range": [-5.0, 5.0]}, [NAN, 1 - 1j]),
    "minimum": (np.float32([-2, 2]), {"valid_min": np.float32(0)}, [NAN, 2]),
    "missing as a double": (np.float32([-99.9, 2]), {"missing_value": -99.9}, [NAN, 2]),
    "a full byte": (np.uint8([255, 0]), {}, [255, 0]),
}


@pytest.mark.parametrize("write", [write_hdf5, write_netcdf, write_old_netcdf])
@pytest.mark.parametrize("packing", PACKINGS)
def test_values_do_not_depend_on_the_reader(tmp_path, write, packing):
    stored, attributes, expected = PACKINGS[packing]
    write(tmp_path / "y.nc", stored, attributes)
    with open_variables(tmp_path / "y.nc") as variables:
        np.testing.assert_allclose(next(v for v in variables if v.name == "Y").whole(), expected)


def save(path, values, kind, **coordinates):
    dims = ("antenna", "time", "component")[: values.ndim]
    if kind != "HDF5":
        xr.Dataset({"Y": (dims, values)}, coordinates).to_netcdf(path, format=kind)
        return path
    with h5py.File(path, "w") as file:
        file["Y"] = values
        for name, labels in coordinates.items():
            file[name] = labels
            file[name].make_scale()
            file["Y"].dims[dims.index(name)].attach_scale(file[name])
    return path


@pytest.mark.parametrize("kind", ["NETCDF4", "NETCDF3_CLASSIC", "HDF5"])
def test_labels_outrank_position(tmp_path, y, read, assert_reads_as, kind):
    for parts in (
        {"Imag": y.imag, "Real": y.real},
        {"re": y.real, "im": y.imag},
        {"Q": y.imag, "I": y.real},
        {"quadrature": y.imag, "in-phase": y.real},
        {"phase (deg)": np.angle(y, deg=True), "dB": 20 * np.log10(abs(y))},
    ):
        values = np.stack(list(parts.values()), axis=-1)
        assert_reads_as(save(tmp_path / "y.nc", values, kind, component=list(parts)), y)
    with pytest.raises(ValueError, match="has the labels H and V"):
        read(save(tmp_path / "y.nc", values, kind, component=["H", "V"]))


@pytest.mark.parametrize("kind", ["NETCDF4", "HDF5"])
def test_antennas_go_in_the_order_of_their_coordinate(tmp_path, y, rng, assert_reads_as, kind):
    order, parts = rng.permutation(len(y)), np.stack([y.real, y.imag], axis=-1)
    for labels in (order + 1, [f"rx{m}" for m in order]):
        assert_reads_as(save(tmp_path / "y.nc", parts[order], kind, antenna=labels), y)
    assert_reads_as(save(tmp_path / "y.nc", parts, kind, antenna=7 * order), y)  # serial numbers


def test_both_axes_of_a_covariance_follow_the_antennas_coordinate(tmp_path, y, assert_reads_as):
    covariance, numbers = y[::-1] @ y[::-1].conj().T / 30, np.arange(12)[::-1]
    dataset = xr.Dataset({"R": (("antenna", "other"), covariance)}, {"antenna": numbers, "other": numbers})
    dataset.to_netcdf(tmp_path / "r.nc", auto_complex=True)
    assert_reads_as(tmp_path / "r.nc", y, n_snapshots=30)


@pytest.mark.parametrize("kind", ["i2", "i4"])
def test_the_default_fill_of_unsigned_integers_is_missing(tmp_path, rng, kind):
    def stored_and_read(samples):
        with netCDF4.Dataset(tmp_path / "y.nc", "w", format="NETCDF3_CLASSIC") as file:
            file.createDimension("time", len(samples) + 3)
            array = file.createVariable("Y", kind, ("time",))
            array[: len(samples)] = samples.astype(kind.replace("i", "u")).view(kind)
            array.setncattr("_Unsigned", "true")
        with open_variables(tmp_path / "y.nc") as (variable,):
            return variable.whole()

    samples = rng.integers(0, 60000, 50)
    np.testing.assert_array_equal(stored_and_read(samples), [*samples, NAN, NAN, NAN])
    faint = np.iinfo(kind).max + rng.integers(-9, 9, 2000)  # offset samples, which often equal the fill
    np.testing.assert_array_equal(stored_and_read(faint)[:-3], faint)


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC"])
@pytest.mark.parametrize("counted", [{}, {"part": [0, 1]}])
def test_auxiliary_labels_name_the_parts(tmp_path, y, assert_reads_as, form, counted):
    labels = {"source": ("part", ["adc1", "adc0"]), "component": ("part", ["imag", "real"]), **counted}
    dataset = xr.Dataset({"Y": (("part", "antenna", "time"), [y.imag, y.real])}, labels)
    dataset.to_netcdf(tmp_path / "y.nc", format=form)
    assert_reads_as(tmp_path / "y.nc", y)


def test_auxiliary_labels_may_lie_in_another_group_or_in_plain_hdf5(tmp_path, y, assert_reads_as):
    with netCDF4.Dataset(tmp_path / "y.nc", "w") as file:
        for name, length in zip(("part", "antenna", "time"), (2, *y.shape), strict=True):
            file.createDimension(name, length)
        file.createVariable("/labels/component", str, ("part",))[:] = np.array(["imag", "real"], object)
        array = file.createVariable("/run/Y", float, ("part", "antenna", "time"))
        array[:], array.coordinates = [y.imag, y.real], "../labels/component missing"
    assert_reads_as(tmp_path / "y.nc", y)
    with h5py.File(tmp_path / "y.h5", "w") as file:
        file["component"] = ["imag", "real"]
        file.create_dataset("Y", data=[y.imag, y.real]).attrs["coordinates"] = "component"
    assert_reads_as(tmp_path / "y.h5", y, antennas=len(y))
