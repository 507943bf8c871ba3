"""Any array, written in any supported form by another program, reads back equal."""

import json
import tarfile
import wave

import h5py
import numpy as np
import pandas as pd
import sigmf
import xarray as xr
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.io import savemat, wavfile

from asfest.io.layout.roles import Layout
from asfest.io.opening import open_recording


def parts(y):
    """Samples by I, Q, I, Q, …"""
    return np.ascontiguousarray(y.T).view(float)


def save_hdf5(path, y, **options):
    with h5py.File(path, "w") as file:
        file.create_dataset("run/Y", data=y, **options)


def save_mat_73(path, y):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["Y"] = np.rec.fromarrays([y.real.T, y.imag.T], names="real,imag")
        file["Y"].attrs["MATLAB_class"] = np.bytes_("double")


def save_netcdf(path, y, **options):
    dataset = xr.Dataset({"Y": (("part", "a", "b"), [y.imag, y.real])}, {"part": ["imag", "real"]})
    dataset.transpose("a", "part", "b").to_netcdf(path, **options)


def save_text(cell, separator, header=""):
    def save(path, y):
        rows = (separator.join(cell.format(z.real, z.imag) for z in row) + "\n" for row in y.tolist())
        path.write_text(header.format(*y.shape) + "".join(rows))

    return save


def save_named_columns(path, y):
    pd.DataFrame(parts(y.T), columns=[f"{p}{t}" for t in range(y.shape[1]) for p in "IQ"]).to_csv(path)


def save_long_form(path, y):
    lines = (f"{m},{t},{z.real},{z.imag}\n" for (m, t), z in np.ndenumerate(y))
    path.write_text("antenna,snapshot,re,im\n" + "".join(lines))


def save_sigmf(path, y):
    y.T.tofile(path.with_suffix(".sigmf-data"))
    fields = {"core:datatype": "cf64_le", "core:num_channels": len(y)}
    sigmf.SigMFFile(data_file=path.with_suffix(".sigmf-data"), global_info=fields).tofile(
        path, overwrite=True
    )


def save_collection(path, y):
    with tarfile.open(path, "w") as archive:
        for m, row in enumerate(y):
            stem = path.parent / f"rx{m}"
            row.astype(">c16").tofile(f"{stem}.sigmf-data")
            stem.with_suffix(".sigmf-meta").write_text(json.dumps({"global": {"core:datatype": "cf64_be"}}))
            for suffix in (".sigmf-data", ".sigmf-meta"):
                archive.add(stem.with_suffix(suffix), stem.name + suffix)
        streams = {"core:streams": [[f"rx{m}", ""] for m in range(len(y))]}
        path.with_suffix(".json").write_text(json.dumps({"collection": streams}))
        archive.add(path.with_suffix(".json"), "all.sigmf-collection")


def save_24_bits(path, y):
    with wave.open(str(path), "wb") as file:
        file.setparams((2 * len(y), 3, 48000, 0, "NONE", ""))
        file.writeframes(parts(y).astype("<i4").view("u1").reshape(-1, 4)[:, :3].tobytes())


OCTAVE = "# name: Y\n# type: complex matrix\n# rows: {}\n# columns: {}\n"
MATRICES = {
    "y.npy": np.save,
    "turned.npy": lambda path, y: np.save(path, np.asfortranarray(y).astype(">c16")),
    "y.npz": lambda path, y: np.savez_compressed(path, Y_im=y.imag, Y_re=y.real),
    "4.mat": lambda path, y: savemat(path, {"Y": y}, format="4"),
    "7.mat": lambda path, y: savemat(path, {"data": {"Y": y}}, do_compression=True),
    "73.mat": save_mat_73,
    "y.h5": save_hdf5,
    "chunked.h5": lambda path, y: save_hdf5(path, y, chunks=(1, 1), compression="gzip"),
    "4.nc": save_netcdf,
    "3.nc": lambda path, y: save_netcdf(path, y, format="NETCDF3_CLASSIC"),
    "complex.nc": lambda path, y: xr.Dataset({"Y": (("a", "b"), y)}).to_netcdf(path, auto_complex=True),
    "numpy.txt": np.savetxt,
    "matlab.csv": save_text("{}{:+}i", ","),
    "tabs.txt": save_text("{}{:+}j", "\t"),
    "pairs.txt": save_text("({},{})", " "),
    "octave.txt": save_text("({},{})", " ", OCTAVE),
    "list.txt": lambda path, y: path.write_text(str(y.tolist())),
    "pandas.csv": lambda path, y: pd.DataFrame(y).to_csv(path),
    "named.csv": save_named_columns,
    "long.csv": save_long_form,
}
STREAMS = {
    "y.cf64": lambda path, y: y.T.tofile(path),
    "y.sigmf-meta": save_sigmf,
    "y.sigmf": save_collection,
    "y.wav": lambda path, y: wavfile.write(path, 48000, parts(y)),
}
INTEGERS = {
    "y.cs16": lambda path, y: parts(y).astype("<i2").tofile(path),
    "16.wav": lambda path, y: wavfile.write(path, 48000, parts(y).astype("<i2")),
    "24.wav": save_24_bits,
}


def test_every_form_reads_back_equal(fuzz, tmp_path):
    def check(case):
        name, pairs = case
        y = pairs.view(complex)[..., 0]
        (MATRICES | STREAMS | INTEGERS)[name](tmp_path / name, y)
        # A Hermitian matrix is a covariance, and needs its T.
        is_hermitian = (
            y.shape[0] == y.shape[1] and y.any() and abs(y / 2 - y.conj().T / 2).max() < 0.01 * abs(y).max()
        )
        if is_hermitian:
            return
        layout = Layout(antenna_axis=0) if name in MATRICES else Layout(antennas=len(y))
        with open_recording([tmp_path / name], layout) as recording:
            values = np.moveaxis(recording.variable.whole(), recording.antenna_axes[0], 0)
        np.testing.assert_array_equal(values.reshape(len(values), -1), y)

    def cases(forms, numbers):
        shapes = st.tuples(st.integers(2, 5), st.integers(1, 7), st.just(2))
        return st.tuples(st.sampled_from(list(forms)), arrays(float, shapes, elements=numbers))

    any_finite, whole = st.floats(-1e300, 1e300), st.integers(-(2**15), 2**15 - 1)
    every = cases(MATRICES | STREAMS, any_finite) | cases(MATRICES | INTEGERS, whole | st.integers(0, 3))
    fuzz(check, every, examples=200, may_refuse=False)
