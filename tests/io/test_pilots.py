"""Pilots come as ports by subcarriers by symbols, whatever their order in the file."""

import itertools

import numpy as np
import pytest
import xarray as xr
from scipy.io import savemat

from asfest.io import recording
from asfest.io.layout.roles import Layout
from asfest.io.opening import open_recording
from asfest.io.pilots import read_pilots
from asfest.model.sampling import complex_normal

OFFSETS = 120e3 * np.arange(-24, 24)


@pytest.fixture
def h(rng):
    """(8 ports, 48 subcarriers, 20 symbols) of two paths that fade independently."""
    space = np.exp(1j * np.pi * np.outer(np.arange(8), [0.5, -0.7]))
    delay = np.exp(-2j * np.pi * np.outer(OFFSETS, [1e-7, 4e-7]))
    return np.einsum("mp,np,ps->mns", space, delay, complex_normal(rng, (2, 20))) + 0.1 * complex_normal(
        rng, (8, 48, 20)
    )


def pilots(path, **layout):
    with open_recording([path], Layout(pilots=True, **layout)) as opened:
        return read_pilots(opened)


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
@pytest.mark.parametrize("symbols", [1, 4, 20])
def test_the_number_of_antennas_settles_all_axes(saved, h, order, symbols):
    path = saved(h[..., :symbols].transpose(order))
    np.testing.assert_array_equal(pilots(path, antennas=8).values, h[..., :symbols])


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
@pytest.mark.parametrize("symbols", [1, 4, 20])
def test_without_it_the_axes_are_right_or_asked_for(saved, h, order, symbols):
    try:
        np.testing.assert_array_equal(
            pilots(saved(h[..., :symbols].transpose(order))).values, h[..., :symbols]
        )
    except ValueError as error:
        assert "--antenna-axis" in str(error) and order != (0, 1, 2)


def test_the_files_frequencies_and_times_are_read_in_their_units(tmp_path, h):
    times, h = np.arange(20) / 14, h[:, :40]
    axes = {
        "frequency": ("frequency", OFFSETS[:40] / 1e6, {"units": "MHz"}),
        "time": ("time", times, {"units": "ms"}),
    }
    xr.Dataset({"H": (("time", "frequency", "rx"), h.T)}, axes).to_netcdf(
        tmp_path / "h.nc", auto_complex=True
    )
    savemat(
        tmp_path / "h.mat", {"H": h.swapaxes(1, 2), "freq_kHz": OFFSETS[:40] / 1e3, "t": times / 1e3, "M": 8}
    )
    for name in ("h.nc", "h.mat"):
        read = pilots(tmp_path / name)
        np.testing.assert_array_equal(read.values, h)
        np.testing.assert_allclose(read.frequencies, OFFSETS[:40])
        np.testing.assert_allclose(read.times, times / 1e3)
    rows = (
        f"{f / 1e9 + 3.5}," + ",".join(map(str, row)) for f, row in zip(OFFSETS, h[..., 0].T, strict=False)
    )
    (tmp_path / "h.csv").write_text(
        "\n".join(["freq (GHz)," + ",".join(f"s{m}" for m in range(8)), *rows, ""])
    )
    read = pilots(tmp_path / "h.csv")
    np.testing.assert_array_equal(read.values, h[..., :1])
    np.testing.assert_allclose(read.frequencies, 3.5e9 + OFFSETS[:40])


def test_empty_subcarriers_and_symbols_are_left_out(saved, h, monkeypatch):
    monkeypatch.setattr(recording, "_BLOCK_VALUES", 2**9)
    grid = np.zeros((2, 8, 48, 20), complex)
    grid[..., 1::2, [2, 11, 15]] = np.stack([h, 2 * h])[..., 1::2, [2, 11, 15]]
    grid[0, 3, 5, 11] = np.nan
    read = pilots(saved(np.asfortranarray(grid)), antennas=8, batch_axes=[0], subcarrier_axis=2)
    kept = [n for n in range(1, 48, 2) if n != 5]
    assert (read.shape, read.subcarriers.tolist(), read.symbols.tolist()) == ((48, 20), kept, [2, 11, 15])
    np.testing.assert_array_equal(read.values, grid[:, :, kept][..., [2, 11, 15]])
    assert "dropped 1 " in read.warnings[0] and read.warnings[1].startswith("2 pilots are unused")


def test_what_holds_no_pilots_is_refused(saved, h):
    for values, message in (
        (h[:, 0] @ h[:, 0].conj().T, "covariance"),
        (h[:, 0, 0], "no axis left"),
        (h.real, "complex"),
    ):
        with pytest.raises(ValueError, match=message):
            pilots(saved(values), antennas=8)
