import pickle
import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import xarray as xr

from asfest.io import recording
from asfest.io.formats import numpy_files
from asfest.io.formats.detection import open_variables


def records(y, names):
    return np.rec.fromarrays([y.real, y.imag], names=names)


def npy(path, values):
    with path.open("wb") as file:
        np.save(file, values)


def npz(path, save=np.savez, **arrays):
    with path.open("wb") as file:
        save(file, **arrays)


def hdf5(path, **arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)


def mat(path, contents, **options):
    scipy.io.savemat(path, contents, appendmat=False, **options)


def mat73(path, y, inside=""):
    """The layout that MATLAB writes: a 512-byte header, reversed axes, and records for complex numbers."""
    with h5py.File(path, "w", userblock_size=512) as file:
        name = {"": "Y", "struct": "data/Y", "cell": "#refs#/a"}[inside]
        file[name] = records(y.T, "real,imag")
        file[name].attrs["MATLAB_class"] = np.bytes_("double")
        file["title"] = np.array([[104], [105]], dtype=np.uint16)
        file["title"].attrs["MATLAB_class"] = np.bytes_("char")
        if inside == "cell":
            cell = file.create_dataset("users", data=[[file[name].ref]], dtype=h5py.ref_dtype)
            cell.attrs["MATLAB_class"] = np.bytes_("cell")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def netcdf(path, y, **options):
    axes = ("time", "antenna")
    xr.Dataset({"re": (axes, y.real.T), "im": (axes, y.imag.T)}).to_netcdf(path, **options)


def cell(y):
    cells = np.empty(2, dtype=object)
    cells[0], cells[1] = "a title", y
    return cells


WRITERS = {
    "npy": npy,
    "npy column-major": lambda p, y: npy(p, np.asfortranarray(y)),
    "npy big-endian": lambda p, y: npy(p, y.astype(">c16")),
    "npy records": lambda p, y: npy(p, records(y, "I,Q")),
    "npy parts last": lambda p, y: npy(p, np.stack([y.real, y.imag], axis=-1)),
    "npy parts first": lambda p, y: npy(p, np.stack([y.real, y.imag])),
    "npz": lambda p, y: npz(p, Y=y, frequency=np.arange(30), note="text", extra={"a": 1}),
    "npz compressed": lambda p, y: npz(p, np.savez_compressed, Y=np.asfortranarray(y)),
    "npz parts": lambda p, y: npz(p, H_real=y.real, H_imag=y.imag),
    "mat 4": lambda p, y: mat(p, {"Y": y}, format="4"),
    "mat 5": lambda p, y: mat(p, {"Y": y, "fc": 2.4e9}),
    "mat 7": lambda p, y: mat(p, {"Y": y}, do_compression=True),
    "mat struct": lambda p, y: mat(p, {"data": {"site": "roof", "rx": {"Y": y}}}),
    "mat cell": lambda p, y: mat(p, {"users": cell(y)}),
    "mat 7.3": mat73,
    "mat 7.3 struct": lambda p, y: mat73(p, y, "struct"),
    "mat 7.3 cell": lambda p, y: mat73(p, y, "cell"),
    "hdf5": lambda p, y: hdf5(p, **{"run/Y": y, "label": "text"}),
    "hdf5 parts": lambda p, y: hdf5(p, **{"Y/real": y.real, "Y/imag": y.imag}),
    "netcdf 4": netcdf,
    "netcdf 3": lambda p, y: netcdf(p, y, format="NETCDF3_CLASSIC"),
    "netcdf 3 records": lambda p, y: netcdf(p, y, format="NETCDF3_64BIT", unlimited_dims=["time"]),
    "netcdf parts": lambda p, y: xr.Dataset(
        {"Y": (("a", "ri", "b"), np.stack([y.real, y.imag], 1))}
    ).to_netcdf(p),
    "netcdf complex": lambda p, y: xr.Dataset({"Y": (("a", "b"), y)}).to_netcdf(p, auto_complex=True),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_every_format_gives_the_same_covariance(tmp_path, y, assert_reads_as, kind, monkeypatch):
    WRITERS[kind](tmp_path / "no suffix", y)
    assert_reads_as(tmp_path / "no suffix", y)
    monkeypatch.setattr(recording, "_BLOCK_VALUES", 12 * 7)
    monkeypatch.setattr(numpy_files, "_LARGE_MEMBER", 0)
    assert_reads_as(tmp_path / "no suffix", y)


@pytest.mark.parametrize("kind", WRITERS)
def test_a_cut_file_is_refused(tmp_path, y, read, kind):
    path = tmp_path / "cut"
    WRITERS[kind](path, y)
    whole = path.read_bytes()
    for length in (3, 30, 200, len(whole) // 2, len(whole) - 30):
        path.write_bytes(whole[:length])
        with pytest.raises(ValueError, match=r"cannot read .*cut"):
            read(path)


def test_axes_of_a_version_7_3_file_count_as_in_matlab(tmp_path, y, assert_reads_as):
    mat73(tmp_path / "y.mat", y, "cell")
    assert_reads_as(tmp_path / "y.mat", y, antenna_axis=0, variable="users{1}")


def test_files_that_matlab_itself_wrote_agree_across_versions():
    folder = Path(scipy.io.__file__).parent / "matlab" / "tests" / "data"
    if not folder.exists():
        pytest.skip("this SciPy was installed without its test data")
    for name in (
        "testhdf5_7.4_GLNX86",
        "testdouble_7.4_GLNX86",
        "testdouble_4.2c_SOL2",
        "testdouble_6.1_SOL2",
    ):
        with open_variables(folder / f"{name}.mat") as (variable,):
            np.testing.assert_allclose(variable.whole(), [np.pi / 4 * np.arange(9)])
    with open_variables(folder / "teststructarr_7.4_GLNX86.mat") as variables:
        assert [variable.name for variable in variables] == ["teststructarr(1).one", "teststructarr(1).two"]


def test_packed_netcdf_is_unpacked_and_its_missing_values_dropped(tmp_path, y, assert_reads_as):
    gap = y.copy()
    gap[3, 0] = np.nan
    packing = {"dtype": "int16", "scale_factor": 1e-3, "_FillValue": -9999}
    netcdf(tmp_path / "y.nc", gap, encoding={"re": packing, "im": packing})
    assert_reads_as(tmp_path / "y.nc", y[:, 1:], atol=1e-3)


class Marker:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_nothing_is_unpickled(tmp_path, read):
    objects = np.array([Marker(tmp_path / "unpickled")] * 2)
    npy(tmp_path / "a", objects)
    npz(tmp_path / "b", Y=objects)
    (tmp_path / "c").write_bytes(pickle.dumps(objects))
    for name in "abc":
        with pytest.raises(ValueError, match="never loaded"):
            read(tmp_path / name)
    assert not (tmp_path / "unpickled").exists()


@pytest.mark.parametrize("column_major", [False, True])
def test_a_long_recording_is_never_held_whole(tmp_path, rng, read, monkeypatch, column_major):
    values = rng.standard_normal((8, 200_000)).view(complex)
    np.save(tmp_path / "long.npy", np.asfortranarray(values) if column_major else values)
    monkeypatch.setattr(recording, "_BLOCK_VALUES", 2**14)
    tracemalloc.start()
    covariance, _ = read(tmp_path / "long.npy")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < values.nbytes / 5
    np.testing.assert_allclose(covariance, values @ values.conj().T / 100_000, atol=1e-12)


def test_matlabs_logicals_and_objects_are_not_offered_as_data(tmp_path, y):
    def names(path):
        with open_variables(path) as variables:
            return [variable.name for variable in variables]

    mask = y.real > 0
    mat(tmp_path / "5.mat", {"Y": y, "mask": mask, "s": {"Y": y, "mask": mask, "bits": mask.astype("u1")}})
    assert names(tmp_path / "5.mat") == ["Y", "s.Y", "s.bits"]
    mat73(tmp_path / "7.mat", y)
    with h5py.File(tmp_path / "7.mat", "r+") as file:
        for kind in ("string", "datetime", "table", "logical"):
            file[kind] = np.uint32([[3707764736, 2, 1, 1, 1, 1]])
            file[kind].attrs["MATLAB_class"] = np.bytes_(kind)
    assert names(tmp_path / "7.mat") == ["Y"]
    with h5py.File(tmp_path / "octave.h5", "w") as file:
        for name, kind in {"Y": "matrix", "mask": "bool matrix", "site": "sq_string"}.items():
            file[f"{name}/type"], file[f"{name}/value"] = np.bytes_(kind), np.int8(mask)
            file[name].attrs["OCTAVE_NEW_FORMAT"] = 1
    assert names(tmp_path / "octave.h5") == ["Y"]
    if (
        strings := Path(scipy.io.__file__).parent / "matlab/tests/data/testmatlabstring_7_WIN64.mat"
    ).exists():
        assert names(strings) == []
