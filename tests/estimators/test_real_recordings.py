"""`auto`'s covariance on what testbeds record: subcarriers of a static channel, symbols and steady parts."""

import numpy as np
import pytest

import asfest
from asfest.estimators.auto import auto
from asfest.estimators.auto.repair import stages
from asfest.kernels.filters import FilterScore, denoised
from asfest.model.array import Array
from asfest.model.sampling import complex_normal
from benchmarks.measured import errors_db, recordings

pytestmark = pytest.mark.filterwarnings("ignore::asfest.AsfestWarning")

LINE, PANEL, NOISE = Array(1, 32), Array(4, 8), 0.01
LAYOUTS = {LINE: None, PANEL: "rows=4,columns=8"}


def paths(rng, array=LINE):
    """Two clusters of 20 rays, (M, 40), of unit power."""
    xi, eta = (rng.normal(rng.uniform(-reach, reach, (2, 1)), 0.04, (2, 20)).ravel() for reach in (0.7, 0.3))
    return array.steering_vector(xi, eta).T / np.sqrt(40)


def band(rng, rays, count, turns=0.7):
    """Subcarriers of one realisation. The mean delay turns the phase so often in 52 of them."""
    delays = rng.exponential(turns, rays.shape[1])
    return (
        rays * complex_normal(rng, delays.shape) @ np.exp(-2j * np.pi * np.outer(delays, range(count)) / 52)
    )


def noisy(rng, channel, noise=NOISE):
    return channel + np.sqrt(noise) * complex_normal(rng, channel.shape)


def phases(rng, degrees):
    return np.exp(1j * np.radians(degrees) * rng.normal(size=(32, 1)))


def error_db(estimates, truths, noise=NOISE):
    """The LMMSE filter's mean error over that of no filter."""
    passed = np.linalg.solve(estimates + noise * np.eye(32), estimates)
    missed = np.eye(32) - passed
    errors = np.sum(missed.conj() * (missed @ truths) + noise * np.abs(passed) ** 2, axis=(-2, -1)).real
    return 10 * np.log10(np.mean(errors) / (32 * noise))


def outer(columns):
    return columns @ columns.conj().mT


def nmse(estimates, truths):
    return np.sum(np.abs(estimates - truths) ** 2) / np.sum(np.abs(truths) ** 2)


def covariance(snapshots, method="auto", noise=NOISE, **settings):
    return asfest.channel_covariance(snapshots, method, noise_power=noise, **settings)


@pytest.mark.parametrize("array", LAYOUTS, ids=["line", "panel"])
def test_symbols_and_shuffling_cost_nothing(rng, array):
    rays = np.array([paths(rng, array) for _ in range(4)])
    plain = noisy(rng, np.array([band(rng, each, 52) for each in rays]))
    keyed = plain * 1j ** rng.integers(0, 4, 52)
    first, *others = (
        error_db(covariance(y, ports=LAYOUTS[array]), outer(rays))
        for y in (plain, keyed, keyed[..., rng.permutation(52)])
    )
    assert first < -3
    assert max(others) < first + 0.3


@pytest.mark.parametrize("noise", [NOISE, None])
def test_repeated_snapshots_count_once(rng, noise):
    rays = np.array([paths(rng) for _ in range(3)])
    once = noisy(rng, rays @ complex_normal(rng, (3, 40, 24)))
    thrice = once.repeat(3, axis=2)[..., rng.permutation(72)]
    first, second = (error_db(covariance(y, noise=noise), outer(rays)) for y in (once, thrice))
    assert second < first + 0.3
    np.testing.assert_allclose(asfest.estimate(thrice).effective_snapshots, 24, rtol=0.4)


@pytest.mark.parametrize("noise", [1, NOISE])
@pytest.mark.parametrize("turns", [0.2, 4])
def test_the_next_band_of_an_uncalibrated_array_is_filtered_without_harm(rng, noise, turns):
    rays = LINE.steering_vector(rng.uniform(-1, 1, 60)).T * np.r_[1, np.full(59, 0.04)]
    channel = np.array([phases(rng, 180) * band(rng, rays, 104, turns) for _ in range(3)])
    channel /= np.sqrt(np.mean(np.abs(channel) ** 2, axis=(1, 2), keepdims=True))
    seen, later = noisy(rng, channel[..., :52], noise), outer(channel[..., 52:]) / 52
    with pytest.warns(asfest.AsfestWarning, match="did not predict"):
        ours = error_db(covariance(seen, noise=noise), later, noise)
    rivals = (error_db(covariance(seen, method, noise), later, noise) for method in ("sample", "shrinkage"))
    assert ours < min(0, *rivals) + 0.5


def test_angles_that_move_with_the_frequency_do_no_harm(rng):
    xi, delays, ratios = rng.uniform(-1, 1, 80), rng.exponential(3, 80), np.linspace(0.9, 1.1, 104)
    gains = complex_normal(rng, (80, 1)) * np.exp(-2j * np.pi * np.outer(delays, range(104)) / 52) / 9
    channel = np.column_stack(
        [gains[:, k] @ LINE.steering_vector(xi, 0, r / 2) for k, r in enumerate(ratios)]
    )
    found = covariance(noisy(rng, channel[:, :52]), spacing=0.25 * 0.95)
    assert error_db(found, outer(channel[:, 52:]) / 52) < -0.5


def test_a_hedge_softens_a_sharp_edge_only_where_that_is_free():
    def hedged(xi, floor):
        model = outer(LINE.steering_vector(xi).T) / len(xi) + floor * np.eye(32)
        return FilterScore(model[None], (model + NOISE * np.eye(32))[None], 100, NOISE, LINE).hedged()

    wide, moved = (
        np.linspace(-0.7, 0.7, 200),
        outer(LINE.steering_vector(np.linspace(-0.8, 0.8, 200)).T) / 200,
    )
    scored = hedged(wide, 2 * NOISE)
    assert error_db(scored.covariances, moved) < 0.5 < error_db(scored.models, moved)
    assert hedged(np.array([0.3]), 0).blur == 0


def test_a_spacing_that_is_given_too_small_does_no_harm(rng):
    rays = LINE.steering_vector(0.55 * np.sin(rng.uniform(-1.6, 1.6, 80))).T / np.sqrt(80)
    found = covariance(noisy(rng, band(rng, rays, 52, 3)), spacing=0.25)
    assert error_db(found, outer(rays)) < -1.5


@pytest.mark.parametrize("count", [32, 2048])
def test_a_rician_user_keeps_its_steady_paths_together(rng, count):
    steady, rays = LINE.steering_vector([0.4, -0.3]).T @ [[0.75], [0.6]], 0.3 * paths(rng)
    snapshots = noisy(rng, steady + rays @ complex_normal(rng, (3, 40, count)))
    truth = np.broadcast_to(outer(steady) + outer(rays), (3, 32, 32))
    ours, theirs = covariance(snapshots), covariance(snapshots, "sample")
    assert nmse(ours, truth) < 1.2 * nmse(theirs, truth) and error_db(ours, truth) < error_db(theirs, truth)
    assert (asfest.estimate(snapshots).effective_snapshots == count).all()


@pytest.mark.parametrize("array", LAYOUTS, ids=["line", "panel"])
@pytest.mark.parametrize("degrees", [5, 20])
def test_a_static_channel_keeps_its_small_phase_errors(rng, array, degrees):
    channel = phases(rng, degrees) * array.steering_vector([0.1, -0.5], [0.2, 0]).T @ [[0.8], [0.6j]]
    snapshots = noisy(rng, channel.repeat(100, axis=1))
    ours, theirs = (covariance(snapshots, method, ports=LAYOUTS[array]) for method in ("auto", "sample"))
    assert nmse(ours, outer(channel)) < 1.1 * nmse(theirs, outer(channel))
    assert error_db(ours, outer(channel)) < error_db(theirs, outer(channel))


def test_a_static_channel_on_a_panel_keeps_its_power(rng):
    channel = paths(rng, PANEL) @ complex_normal(rng, (40, 1))
    found = covariance(noisy(rng, channel.repeat(64, axis=1)), ports=LAYOUTS[PANEL])
    assert found.trace().real == pytest.approx(np.sum(np.abs(channel) ** 2), rel=0.02)


def test_a_static_channel_on_an_uncalibrated_array_has_its_snr(rng):
    channel = phases(rng, 180) * band(rng, paths(rng), 100, 0.2)
    snapshots = noisy(rng, channel, 1e-3 * np.mean(np.abs(channel) ** 2))
    assert float(asfest.estimate(snapshots).snr_db) == pytest.approx(30, abs=1)


@pytest.mark.parametrize("noise", [1.0, None])
def test_exact_gains_cost_nothing(rng, noise):
    rays, gains = np.array([paths(rng) for _ in range(4)]), phases(rng, 180) * rng.lognormal(0, 0.3, (32, 1))
    channel, white = rays @ complex_normal(rng, (4, 40, 128)), complex_normal(rng, (4, 32, 128))
    perfect = error_db(covariance(channel + white, noise=noise), outer(rays), 1)
    found, truth = (
        covariance(gains * channel + white, noise=noise, calibration=gains[:, 0]),
        outer(gains * rays),
    )
    excess = error_db(found, truth, 1) - error_db(truth, truth, 1)
    assert excess < perfect - error_db(outer(rays), outer(rays), 1) + 0.1


def test_a_weak_port_gets_its_gain_once(rng):
    rays = paths(rng) * phases(rng, 10) * np.where(np.arange(32) == 9, 10**-0.5, 1)[:, None]
    found = covariance(noisy(rng, rays @ complex_normal(rng, (40, 256))))
    assert found[9, 9].real == pytest.approx(0.1, rel=0.25)


def test_the_asf_of_a_panel_is_repaired(rng):
    channel, white = paths(rng, PANEL) @ complex_normal(rng, (40, 256)), 0.1 * complex_normal(rng, (32, 256))
    errors = phases(rng, 20)
    perfect, faulty = (
        asfest.estimate(
            gains * channel + white, "auto", ports=LAYOUTS[PANEL], along="both", noise_power=NOISE
        )
        for gains in (1, errors)
    )
    empty = perfect.power < 1e-3 * perfect.power.max()
    assert float(faulty.gain_error) == pytest.approx(np.angle(errors).std(), rel=0.2)
    assert faulty.power.where(empty).sum() < 0.03  # unrepaired, a tenth of the power lies all round


def test_a_long_perfect_line_is_not_calibrated(rng, monkeypatch):
    monkeypatch.setattr(stages, "self_calibrate", lambda _: pytest.fail("it was calibrated"))
    monkeypatch.setattr(stages, "shows_errors", lambda *_: True)  # as the fit's own faults can make it
    rays = Array(1, 520).steering_vector(rng.laplace(0.3, 0.03, 40)).T / np.sqrt(40)
    found = covariance(noisy(rng, rays @ complex_normal(rng, (40, 128))))
    assert nmse(found, outer(rays)) < 0.03


def test_simulated_trials_bring_their_own_counts():
    trials = asfest.simulate(antennas=16, n_snapshots=32, trials=4, channel={"snapshot_correlation": 0.99})
    expected = covariance(trials.snapshots, noise=trials.noise_power)
    np.testing.assert_allclose(auto(trials.observations).covariance, expected, atol=1e-6)


def test_the_user_may_give_the_count(rng):
    snapshots = noisy(rng, band(rng, paths(rng), 52))
    given = asfest.estimate(snapshots, "auto", noise_power=NOISE, effective_snapshots=52)
    stored = asfest.estimate_from_covariance(outer(snapshots) / 52, 52, "auto", noise_power=NOISE)
    np.testing.assert_allclose(given.power, stored.power, atol=1e-6)


def test_the_score_of_a_filter_is_its_error(rng):
    model, truth = (outer(paths(rng)) for _ in range(2))
    scored = FilterScore(model[None], (truth + NOISE * np.eye(32))[None], 100, NOISE, LINE)
    assert 10 * np.log10(scored.errors[0] / (32 * NOISE)) == pytest.approx(error_db(model, truth))


def test_a_weak_source_is_shrunk_to_the_power_along_its_sample_eigenvector(rng):
    source = complex_normal(rng, (200, 1)) * 0.15
    sampled = outer(noisy(rng, source * complex_normal(rng, (1, 200)), 1)) / 200
    values, vectors = np.linalg.eigh(denoised(sampled, 1, 200))
    assert values[-1] == pytest.approx(abs(np.vdot(vectors[:, -1], source)) ** 2, rel=0.25)


def test_measured_channels_are_filtered_without_harm(measured):
    channels = dict(recordings(measured("kuleuven").parent))["Leuven ULA"][:2]
    *rivals, ours = errors_db(channels, 20, spread=False)
    assert ours < min(rivals) + 0.5
    unfiltered, *_, ours = errors_db(channels, 20, spread=True)
    assert ours < unfiltered - 1
