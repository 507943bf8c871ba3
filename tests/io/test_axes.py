import h5py
import numpy as np
import pytest
import xarray as xr

from asfest.io.layout.axes import find_antenna_axis
from asfest.io.variable import Variable


def noise(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def csi(rng, antennas, subcarriers, calibrated, longest_delay):
    """(packets, antennas, subcarriers) at 10 to 30 dB. Delays are shares of the symbol."""
    paths = rng.choice([1, 3, 12])
    gains = noise(rng, 20, paths)
    angles = np.exp(1j * np.pi * np.outer(rng.uniform(-1, 1, paths), np.arange(antennas)))
    delays = rng.uniform(0, longest_delay, paths) + rng.normal(0, longest_delay / 10, (20, 1))
    h = np.einsum(
        "pl,lm,pln->pmn", gains, angles, np.exp(-2j * np.pi * delays[..., None] * np.arange(subcarriers))
    )
    h *= 1 if calibrated else np.exp(2j * np.pi * rng.random((antennas, 1)))
    h /= np.sqrt(np.mean(np.abs(h) ** 2, axis=(1, 2), keepdims=True))
    return h + noise(rng, *h.shape) * 10 ** -rng.uniform(0.5, 1.5)


def source(rng, antennas, signal, xi=0.5):
    return np.outer(np.exp(1j * np.pi * xi * np.arange(antennas)), signal) + 0.1 * noise(
        rng, antennas, len(signal)
    )


def found(values):
    try:
        return find_antenna_axis(Variable.of("y", values), list(range(values.ndim)), None, None)[0]
    except ValueError as error:
        assert "--antenna-axis" in str(error)
        return None


@pytest.mark.parametrize("calibrated", [True, False])
@pytest.mark.parametrize(
    ("antennas", "subcarriers", "longest_delay"),
    [(2, 56, 0.25), (3, 30, 0.25), (4, 64, 0.25), (4, 256, 0.25), (8, 52, 0.12), (32, 128, 0.05)],
)
def test_subcarriers_are_never_taken_for_antennas(rng, antennas, subcarriers, longest_delay, calibrated):
    for _ in range(10):
        h = csi(rng, antennas, subcarriers, calibrated, longest_delay)
        assert found(h) in (None, 1)
        assert found(h.T) in (None, 1)
        assert found(h[0]) in (None, 0)
        assert found(h[0].T) in (None, 1)


def test_fewer_subcarriers_than_antennas_are_not_taken_for_them(rng):
    h = np.outer(np.exp(-0.1j * np.arange(32)), np.exp(0.5j * np.pi * np.arange(64)))
    assert found(h + 0.1 * noise(rng, 32, 64)) is None
    assert found(h.T[:16] + 0.1 * noise(rng, 16, 32)) == 0


@pytest.mark.parametrize("cycles", [0, 0.01, 0.3])
def test_a_tone_is_never_taken_for_an_array(rng, cycles):
    def tone(samples):
        return source(rng, 4, np.exp(2j * np.pi * cycles * np.arange(samples)))

    assert found(tone(6000).T) == 1
    assert found(tone(2000)) == 0
    for samples in (100, 2000):
        assert found(tone(samples).T) is None


@pytest.mark.parametrize(
    ("antennas", "n_snapshots"), [(4, 100), (8, 8), (64, 8), (64, 32), (256, 32), (16, 1000)]
)
def test_one_source_and_independent_snapshots_need_no_flag(rng, antennas, n_snapshots):
    assert found(source(rng, antennas, noise(rng, n_snapshots))) == 0


def test_a_source_at_broadside_needs_no_flag_given_enough_snapshots(rng):
    y = source(rng, 32, noise(rng, 32), xi=0), source(rng, 32, noise(rng, 200), xi=0)
    assert [found(each) for each in y] == [0, 0]
    assert [found(each.T) for each in y] == [1, 1]


def test_chance_does_not_make_a_thousand_samples_an_array(rng):
    assert {found(source(rng, 4, noise(rng, 1000)).T) for _ in range(150)} <= {None, 1}


def test_planar_dual_polarised_and_uncalibrated_arrays_get_their_axis(rng):
    line = source(rng, 8, noise(rng, 256))
    planar = np.kron(np.exp(-0.8j * np.arange(4))[:, None], line) + 0.1 * noise(rng, 32, 256)
    dual = np.stack([source(rng, 16, noise(rng, 256)) for _ in range(2)], axis=1).reshape(32, 256)
    uncalibrated = planar * np.exp(2j * np.pi * rng.random((32, 1)))
    assert [found(y) for y in (planar, dual, uncalibrated)] == [0, 0, 0]
    assert [found(y.T) for y in (planar, dual, uncalibrated)] == [1, 1, None]


def test_the_antenna_count_settles_the_axis_or_is_refused(rng, saved, read, assert_reads_as):
    h = csi(rng, 4, 64, False, 0.1)
    assert_reads_as(saved(h), h.swapaxes(0, 1).reshape(4, -1), antennas=4)
    assert_reads_as(saved(h), h, antennas=4, batch_axes=[0])
    with pytest.raises(ValueError, match=r"no axis .* has the 8 antennas"):
        read(saved(h), antennas=8)
    with pytest.raises(ValueError, match=r"M = 64, but --antennas gives 4"):
        read(saved(h), antennas=4, antenna_axis=2)
    with pytest.raises(ValueError, match=r"give --antenna-axis 0 \(M = 4\) or --antenna-axis 1 \(M = 4\)$"):
        read(saved(h[:4]), antennas=4)
    with pytest.raises(ValueError, match="--antennas must be a whole number from 2"):
        read(saved(h), antennas=0)


def test_axes_that_are_named_as_snapshots_are_ruled_out(rng, tmp_path, assert_reads_as):
    h = csi(rng, 4, 64, False, 0.1)
    names = ("packet", "chain", "subcarrier")
    xr.Dataset({"re": (names, h.real), "im": (names, h.imag)}).to_netcdf(tmp_path / "h.nc")
    with h5py.File(tmp_path / "h.h5", "w") as file:
        file["h"] = h
        for axis, name in zip(file["h"].dims, names, strict=True):
            axis.label = name
    for name in ("h.nc", "h.h5"):
        assert_reads_as(tmp_path / name, h.swapaxes(0, 1).reshape(4, -1))
