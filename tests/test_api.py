import subprocess
import sys
import warnings

import numpy as np
import pytest
from scipy.io import loadmat

import asfest
from asfest.estimators import registry
from asfest.measurement import moments
from asfest.model.asf import Ensemble
from asfest.model.covariance import sample_covariance, toeplitz
from asfest.model.sampling import draw_snapshots

pytestmark = pytest.mark.filterwarnings("error")

ASF = Ensemble.flat([-0.5, 0.3], [0.2, 0.1], [0.7, 0.3])
NO_ASF = ("dnn", "gmm", "ls_covariance", "sample", "shrinkage", "toeplitz")  # dnn and gmm need weights


@pytest.fixture
def snapshots(rng):
    return draw_snapshots(rng, ASF.lags(16).repeat(6, axis=0), 0.01, 40).reshape(2, 3, 16, 40)


def test_importing_the_package_loads_no_heavy_library():
    heavy = "xarray pandas numba scipy.optimize torch dask snakemake matplotlib pydantic typer h5py"
    code = f"import sys, asfest, asfest.model.families; print(*set({heavy.split()}) & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == []


def test_result_has_the_documented_layout(snapshots):
    result = asfest.estimate(snapshots, grid=32)
    assert result.power.dims == ("batch_0", "batch_1", "xi")
    assert result.converged.shape == result.noise_power.shape == (2, 3)
    assert result.converged.dtype == bool
    np.testing.assert_allclose(result.xi, np.arange(-16, 16) / 16)
    np.testing.assert_allclose(np.sin(np.radians(result.theta_deg)), result.xi, atol=1e-12)
    assert asfest.estimate(snapshots[0, 0]).power.dims == ("xi",)
    assert asfest.estimate(snapshots[0]).power.dims == ("batch", "xi")


def test_the_automatic_grid_follows_the_antennas_of_one_line(rng):
    snapshots = draw_snapshots(rng, ASF.lags(64).repeat(2, axis=0), 0.01, 40).reshape(128, 40)
    result = asfest.estimate(snapshots, "bartlett", grid="auto", ports="polarisations=2,columns=64")
    assert result.sizes["xi"] == result.attrs["grid"] == 32 * 64


def test_each_item_of_a_batch_equals_its_own_estimate(snapshots, monkeypatch):
    noise, counts = np.array([0.01, 0.02, 0.03]), np.array([[40, 40, 10], [10, 10, 10]])
    covariance = sample_covariance(snapshots)
    monkeypatch.setattr(moments, "BLOCK_ENTRIES", 4 * 16 * 16)
    batch = asfest.estimate_from_covariance(covariance, counts, noise_power=noise)
    estimated = asfest.estimate_from_covariance(covariance, counts)
    for index in np.ndindex(2, 3):
        alone = asfest.estimate_from_covariance(covariance[index], counts[index], noise_power=noise[index[1]])
        np.testing.assert_allclose(batch.power[index], alone.power, atol=1e-9)
        assert batch.noise_power[index] == noise[index[1]]
        alone = asfest.estimate_from_covariance(covariance[index], counts[index])
        np.testing.assert_allclose(estimated.noise_power[index], alone.noise_power)


def test_snapshots_read_in_blocks_equal_their_covariance(snapshots, monkeypatch):
    expected = asfest.estimate_from_covariance(sample_covariance(snapshots), 40)
    monkeypatch.setattr(moments, "BLOCK_ENTRIES", 16 * 17)
    np.testing.assert_allclose(asfest.estimate(snapshots).power, expected.power, atol=1e-8)


@pytest.mark.parametrize("amplitude", [1e-12, 1e12])
@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_result_scales_with_the_input(snapshots, amplitude, dtype):
    expected, scaled = asfest.estimate(snapshots), asfest.estimate((amplitude * snapshots).astype(dtype))
    np.testing.assert_allclose(scaled.power / amplitude**2, expected.power, atol=1e-4)
    np.testing.assert_allclose(scaled.noise_power / amplitude**2, expected.noise_power, rtol=1e-4)


def test_input_is_never_written_to_and_may_have_any_layout(snapshots):
    covariance = sample_covariance(snapshots)
    for array in (snapshots, covariance):
        array.flags.writeable = False
    expected = asfest.estimate(snapshots).power
    for other in (covariance, np.asfortranarray(covariance), covariance.astype(">c16"), covariance.tolist()):
        np.testing.assert_allclose(asfest.estimate_from_covariance(other, 40).power, expected, atol=1e-8)


def test_integers_do_not_overflow(rng):
    samples = rng.integers(-30000, 30000, (8, 50), dtype=np.int16)
    with pytest.warns(asfest.AsfestWarning, match="real-valued"):
        as_integers, as_floats = asfest.estimate(samples), asfest.estimate(samples.astype(float))
    np.testing.assert_array_equal(as_integers.power, as_floats.power)


@pytest.mark.parametrize("shape", [(2, 1), (2, 30), (16, 1), (40, 1), (40, 3)])
def test_smallest_inputs_give_a_finite_estimate(rng, shape):
    result = asfest.estimate(draw_snapshots(rng, ASF.lags(shape[0]), 0.01, shape[1])[0])
    assert np.isfinite(result.noise_power)
    assert result.power.min() >= 0
    assert 0 < result.power.sum() < np.inf


@pytest.mark.parametrize("antennas", [4, 32])
def test_all_zero_data_give_zero_power_and_a_warning(antennas):
    with pytest.warns(asfest.AsfestWarning, match="all zero"):
        result = asfest.estimate_from_covariance(np.zeros((antennas, antennas)), 5)
    assert not result.power.any()
    assert result.noise_power == 0


@pytest.mark.parametrize(
    ("data", "arguments", "message"),
    [
        (np.ones(4), {}, r"shape \(\.\.\., M, T\)"),
        (np.ones((4, 0)), {}, "empty"),
        (np.ones((1, 86)), {}, "M = 1,"),
        (np.ones((5000, 2)), {}, "2048 antennas"),
        ([[1, 2], [3]], {}, "array of numbers"),
        (None, {}, "numeric"),
        (np.full((4, 4), "a"), {}, "numeric"),
        ([[1, np.nan], [1j, 1]], {}, "NaN"),
        ([[1, np.inf], [1j, 1]], {}, "infinity"),
        (np.ma.masked_equal([[1, 2], [3, 4]], 2), {}, "NaN"),
        (np.full((4, 4), 1e70), {}, "rescale"),
        *((np.eye(4), {"grid": grid}, "grid") for grid in (1, 2.5, 10**6, "many", True, [8, 16])),
        *((np.eye(4), {"spacing": spacing}, "spacing") for spacing in (0, -0.5, np.nan, None)),
        *((np.eye(4), {"noise_power": noise}, "noise_power") for noise in (-1, np.inf, 1j, [1, 2], "low")),
        (np.eye(4), {"method": "genie"}, "unknown method"),
        (np.eye(4), {"method": None}, "method must be a name"),
        (np.eye(4), {"width": 3}, "no option 'width'"),
        (np.eye(4), {"p0": 0}, "p0"),
        (np.ones((4, 1)), {"remove_dc": True}, "single snapshot"),
        *(
            (np.eye(4), {"calibration": gains}, "calibration")
            for gains in (1, [1, 1], np.ones((2, 2)), [1, 1, np.nan, 1], [0, 0, 0, 1], "gains.npy")
        ),
        *(
            (np.eye(4), {"ports": ports}, "ports")
            for ports in (
                "",
                "2x2",
                "columns=8",
                "rows=4",
                "columns=2,columns=2",
                "columns=-4",
                (2, 2),
                {"columns": 2.5},
            )
        ),
        *((np.eye(4), {"along": along}, "along") for along in ("columns", "up")),
    ],
)
def test_bad_input_is_refused_by_name(data, arguments, message):
    with pytest.raises(ValueError, match=message):
        asfest.estimate(data, **arguments)


@pytest.mark.parametrize("n_snapshots", [0, -3, 2.5, np.nan, None, [4, 4], "nnls"])
def test_bad_snapshot_count_is_refused(n_snapshots):
    with pytest.raises(ValueError, match="n_snapshots"):
        asfest.estimate_from_covariance(np.eye(4), n_snapshots)


def test_one_bad_entry_anywhere_in_a_batch_is_found(snapshots, rng):
    good = sample_covariance(snapshots)
    for change, message in [(np.nan, "NaN"), (np.inf, "infinity"), (0.3j, "Hermitian")] * 20:
        bad = good.copy()
        bad[tuple(rng.integers(good.shape))] += change
        with pytest.raises(ValueError, match=message):
            asfest.estimate_from_covariance(bad, 40)


def test_matrices_that_are_no_covariance_are_refused(snapshots):
    good = sample_covariance(snapshots[0])
    for bad, message in [
        (snapshots, "square"),
        (snapshots @ snapshots.mT, "Hermitian"),
        (good[0] - 0.5 * np.eye(16), "semidefinite"),
        (np.stack([good[0], -good[1]]), "semidefinite"),
        (np.stack([good[0], good[1] - 0.5 * np.eye(16)]), "semidefinite"),
    ]:
        with pytest.raises(ValueError, match=message):
            asfest.estimate_from_covariance(bad, 40)


@pytest.mark.parametrize("antennas", [2, 8, 64])
def test_rounded_singular_covariances_are_accepted(rng, antennas):
    single = draw_snapshots(rng, ASF.lags(antennas).repeat(50, axis=0), 0.0, 1)
    covariance = sample_covariance(single / np.abs(single).max(axis=1, keepdims=True)).round(4)
    with warnings.catch_warnings(action="ignore"):
        assert np.isfinite(asfest.estimate_from_covariance(covariance, 1).power).all()


def test_estimator_is_told_whether_the_noise_is_known_and_may_refine_it(snapshots):
    def refine(observations):
        noise = None if observations.noise_known else np.full(len(observations), 7.0)
        return asfest.Estimate(np.zeros((len(observations), 128)), noise_power=noise)

    assert (asfest.estimate(snapshots, refine).noise_power == 7).all()
    assert (asfest.estimate(snapshots, refine, noise_power=0.01).noise_power == 0.01).all()


def test_details_of_unequal_length_are_padded(snapshots, monkeypatch):
    def detailed(observations):
        count = len(observations)
        return asfest.Estimate(np.zeros((count, 128)), details={"centre": (("cluster",), np.eye(count))})

    monkeypatch.setattr(moments, "BLOCK_ENTRIES", 2 * 16 * 40)
    centre = asfest.estimate(snapshots[0], detailed).centre
    assert centre.dims == ("batch", "cluster")
    np.testing.assert_array_equal(centre, [[1, 0], [0, 1], [1, np.nan]])


@pytest.mark.parametrize("method", [name for name in registry.snapshot_methods() if name not in NO_ASF])
@pytest.mark.parametrize("spacing", [0.25, 0.8])
def test_every_method_finds_the_true_angle_at_any_spacing(rng, method, spacing):
    source = Ensemble.flat([np.sin(np.radians(25))], [0.1], [1.0])
    snapshots = draw_snapshots(rng, source.lags(32, 2 * spacing), 0.01, 200)[0]
    with warnings.catch_warnings(action="ignore", category=asfest.AsfestWarning):
        result = asfest.estimate(snapshots, method, spacing=spacing)
    assert np.abs(result.xi).max() <= min(1, 0.5 / spacing)
    assert result.power[np.abs(result.theta_deg - 25) < 7].sum() > 0.8 * result.power.sum()


def test_wide_spacing_names_its_sector():
    with pytest.warns(asfest.AsfestWarning, match="±30.0°"):
        result = asfest.estimate_from_covariance(toeplitz(ASF.lags(8))[0], 100, spacing=1.0)
    assert result.attrs["sector_deg"] == pytest.approx(30)


def test_nnls_puts_the_radar_power_on_its_reflectors(measured):
    result = asfest.estimate(loadmat(measured("radar_ula86.mat"))["bv_final"].T, "nnls")
    near = (np.abs(result.theta_deg) <= 1.5) | (np.abs(result.theta_deg - 7) <= 1.5)
    assert result.power[near].sum() >= 0.9 * result.power.sum()


@pytest.mark.parametrize("call", [asfest.estimate, asfest.channel_covariance])
@pytest.mark.parametrize("value", [-0.1, np.nan, np.inf])
def test_an_impossible_asf_of_a_users_function_is_refused(call, value, rng):
    def broken(observations):
        power = np.ones((len(observations), observations.grid.cells))
        power[:, 3] = value
        return power

    with pytest.raises(ValueError, match="broken returned an ASF that holds NaN, infinity or negative power"):
        call(rng.normal(size=(8, 32)) + 1j * rng.normal(size=(8, 32)), broken)


def test_one_triangle_of_a_covariance_is_enough_but_its_diagonal_is_needed():
    covariance = asfest.simulate(antennas=8, trials=1).covariance[0]
    given = np.array([covariance, np.triu(covariance), np.tril(covariance)])
    power = asfest.estimate_from_covariance(given, 128, "bartlett").power.values
    np.testing.assert_allclose(power[1:], power[[0, 0]], atol=1e-12)
    assert not given[1, -1, 0]
    for removed in (0, np.nan):
        with pytest.raises(ValueError, match="diagonal was removed"):
            asfest.estimate_from_covariance(np.where(np.eye(8), removed, covariance), 128)


def test_the_effective_snapshots_may_be_given():
    snapshots = asfest.simulate(antennas=8, n_snapshots=20, trials=2).snapshots
    result = asfest.estimate(snapshots, "bartlett", effective_snapshots=[5, 20])
    assert result.effective_snapshots.values.tolist() == [5, 20]
    with pytest.raises(ValueError, match="cannot exceed the 20"):
        asfest.channel_covariance(snapshots, effective_snapshots=21)


def test_subcarriers_get_a_pointer_to_the_channel_estimator(rng):
    delays = np.arange(20)
    taps = (rng.normal(size=(16, 20, 2)) @ [1, 1j]) * np.exp(-delays / 6)
    with warnings.catch_warnings(action="ignore", category=asfest.AsfestWarning):
        assert "estimate_channel" in asfest.estimate(np.fft.fft(taps, 256), "bartlett").attrs["note"]
    assert "note" not in asfest.estimate(asfest.simulate(antennas=16, trials=1).snapshots, "bartlett").attrs
