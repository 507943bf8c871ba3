"""Positions read the same from every form that users keep them in."""

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.io import savemat

from asfest.io.positions import read_positions

# Rows such as 0, 1, 2 and a first column that counts would be titles and labels in a table of samples.
P = np.array([[0, 1, 2], [1, -0.5, 0.25], [2, 0.75, 0], [3.5, 0, 0], [1, 2, 3]])
MM = 100 * P  # at a wavelength of 0.1 m


def text(header, values=P, separator=",", row="{1}"):
    lines = (row.format(m, separator.join(f"{v:g}" for v in point)) for m, point in enumerate(values))
    return lambda path: path.write_text(header + "\n".join(lines) + "\n", encoding="utf-8")


def hdf5(path):
    with h5py.File(path, "w") as file:
        file["Y"] = np.ones((5, 3), complex)
        file.create_dataset("array/elements", data=MM).attrs["units"] = "millimeters"


IN_WAVELENGTHS = {
    "bare.csv": text(""),
    "spaces.txt": text("# x y z\n", separator=" "),
    "turned.csv": text("z,y,x\n", P[:, ::-1]),
    "numbered.txt": text("", separator="\t", row="{0}\t{1}"),
    "named.csv": text("name,id,posX,posY,posZ\n", row="mic,{0},{1}"),
    "station.csv": text("STATION,ID,ETRS-X,ETRS-Y,ETRS-Z,RCU-X,RCU-Y\n", row="RS1,{0},{1},0,1"),
    "titled.csv": text("Our array,,\n"),
    "enu.csv": text("east,north,up\n"),
    "remark.csv": text("# elements about 70 mm apart\n"),
    "pandas.csv": lambda path: pd.DataFrame(P).to_csv(path),
    "pandas_bare.csv": lambda path: pd.DataFrame(P).to_csv(path, index=False),
    "shuffled.csv": lambda path: (
        pd.DataFrame(P, columns=list("xyz")).iloc[[3, 0, 4, 1, 2]].to_csv(path, index_label="port")
    ),
    "list.txt": lambda path: path.write_text(str(P.tolist())),
    "p.npy": lambda path: np.save(path, P),
    "records.npy": lambda path: np.save(path, np.rec.fromarrays(P.T, names="x,y,z")),
    "vectors.npz": lambda path: np.savez(path, x=P[:, 0], y=P[:, 1], z=P[:, 2], gain=np.ones(5)),
    "matlab.mat": lambda path: savemat(path, {"pos": P.T, "sources": P[:2], "k": 3.0}),
    "labelled.nc": lambda path: xr.Dataset(
        {"p": (("axis", "antenna"), P.T[::-1])}, {"axis": list("zyx")}
    ).to_netcdf(path),
}
IN_LENGTHS = {
    "brackets.csv": text("x (mm);y (mm);z (mm)\n", MM, ";"),
    "spaced.txt": text("x [mm] y [mm] z [mm]\n", MM, " "),
    "suffix.csv": text("x_m,y_m,z_m\n", MM / 1000),
    "words.csv": text("X in centimetres,Y in centimetres,Z in centimetres\n", MM / 10),
    "row.csv": text("id,x,y,z\n-,mm,mm,mm\n", MM, row="{0},{1}"),
    "title.csv": text("Antenna positions in mm\nx,y,z\n", MM),
    "comment.csv": text("# units: cm\n", MM / 10),
    "positions_mm.npy": lambda path: np.save(path, MM),
    "attribute.h5": hdf5,
    "attribute.nc": lambda path: xr.Dataset(
        {name: ("antenna", MM[:, at], {"units": "mm"}) for at, name in enumerate("xyz")}
    ).to_netcdf(path),
}


@pytest.mark.parametrize("name", IN_WAVELENGTHS)
def test_without_a_unit_they_are_in_that_of_the_wavelength(tmp_path, name):
    IN_WAVELENGTHS[name](tmp_path / name)
    np.testing.assert_array_equal(read_positions(tmp_path / name).points, P)
    np.testing.assert_array_equal(read_positions(tmp_path / name, 0.5).points, 2 * P)


@pytest.mark.parametrize("name", IN_LENGTHS)
def test_a_stated_unit_is_converted_and_needs_the_wavelength(tmp_path, name):
    IN_LENGTHS[name](tmp_path / name)
    np.testing.assert_allclose(read_positions(tmp_path / name, 0.1).points, P)
    with pytest.raises(ValueError, match="--wavelength"):
        read_positions(tmp_path / name)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("0\n0.5\n1\n", [[0, 0, 0], [0, 0.5, 0], [0, 1, 0]]),
        ("0, 1, 2, 3.5\n", [[0, 0, 0], [0, 1, 0], [0, 2, 0], [0, 3.5, 0]]),
        ("0,1\n1,0\n0,0\n1,2\n", [[0, 1, 0], [1, 0, 0], [0, 0, 0], [1, 2, 0]]),
        ("y/λ,z/λ\n0,1\n2,3\n", [[0, 0, 1], [0, 2, 3]]),
    ],
)
def test_missing_coordinates_are_zero(tmp_path, content, expected):
    (tmp_path / "p.csv").write_text(content, encoding="utf-8")
    np.testing.assert_array_equal(read_positions(tmp_path / "p.csv").points, expected)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("x,y,z\n0,0,0\n1,,0\n", "antenna 1 .* is missing"),
        ("x_m,y_mm\n0,0\n1,1\n", "differ in their units"),
        ("x (px),y (px)\n0,0\n1,1\n", "unit 'px'"),
        ("radius,azimuth\n1,0\n1,90\n", "not the columns radius, azimuth"),
        ("tx_x,tx_y,rx_x,rx_y\n0,0,0,0\n1,1,1,1\n", "more than one set"),
        ("0,1.5,0\n1,0,1.5\n2,-1.5,0\n3,0,-1.5\n", "may count the antennas"),
        ("5,2,3,4,5\n" * 6, "must have the shape"),
        ("x,y\n0 mm,1\n70 mm,2\n", "put it in the header"),
        ("x,y,z\n0 mm,1,2\n70 mm,2,3\n", "'0 mm' is not a number"),
        ("1+2i,3\n4,5\n", "one real array"),
    ],
)
def test_what_is_unclear_is_refused(tmp_path, content, message):
    (tmp_path / "p.csv").write_text(content)
    with pytest.raises(ValueError, match=message):
        read_positions(tmp_path / "p.csv", 1.0)


def test_a_variable_is_chosen_by_its_name_or_its_struct(tmp_path):
    savemat(tmp_path / "all.mat", {"a": P, "b": 2 * P, "rx": dict(zip("xyz", 3 * P.T, strict=True))})
    np.testing.assert_array_equal(read_positions(tmp_path / "all.mat", variable="b").points, 2 * P)
    np.testing.assert_array_equal(read_positions(tmp_path / "all.mat", variable="rx").points, 3 * P)
    with pytest.raises(ValueError, match="FILE:VARIABLE"):
        read_positions(tmp_path / "all.mat")
    with pytest.raises(ValueError, match=r"no such array in .* holds a \(5, 3\)"):
        read_positions(tmp_path / "all.mat", variable="c")
