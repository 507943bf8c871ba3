import re

import numpy as np
import pytest

import asfest
from asfest.model.asf import Ensemble
from asfest.model.covariance import toeplitz
from asfest.model.sampling import draw_snapshots

pytestmark = pytest.mark.filterwarnings("error")

ASF = Ensemble.flat([-0.5, 0.3], [0.2, 0.1], [0.7, 0.3])
BEAMS = np.fft.fft(np.eye(32))  # beam k points at ξ = k/16


def through(combiners, snapshots):
    return (combiners @ snapshots.T[..., None])[..., 0].T


@pytest.fixture
def phases(rng):
    return lambda *shape: np.exp(2j * np.pi * rng.random(shape))


@pytest.fixture
def snapshots(rng):
    return draw_snapshots(rng, ASF.lags(32), 0.1, 256)[0]


def test_as_many_chains_as_antennas_give_the_digital_numbers(snapshots, phases):
    expected = asfest.estimate(snapshots).power
    for combiners in (np.eye(32), phases(256, 32, 32)):
        result = asfest.estimate(through(combiners, snapshots), combiners=combiners)
        np.testing.assert_allclose(result.power, expected, atol=1e-8)


@pytest.mark.parametrize("chains", [1, 6])
def test_few_chains_give_the_covariance_and_the_noise(snapshots, phases, nmse, chains):
    combiners = phases(256, chains, 32)
    result = asfest.estimate(through(combiners, snapshots), "auto", combiners=combiners)
    assert nmse(asfest.downlink_covariance(result, 1.1), toeplitz(ASF.lags(32, 1.1))) < 0.8 / chains
    if chains > 1:
        assert result.signal_found
        assert float(result.noise_power) == pytest.approx(0.1, rel=0.4)


def test_a_calibrated_panel_in_another_order(rng, paths_on_panel, phases, nmse):
    snapshots, truth = paths_on_panel((3, 4, 2), [-0.3, 0.2], [0.5, -0.3])
    gains, combiners = rng.uniform(0.8, 1.2, 24) * phases(24), phases(200, 6, 24)
    outputs = through(combiners, gains[:, None] * snapshots.transpose(2, 1, 0, 3).reshape(24, -1))
    ports = "polarisations=2,columns=4,rows=3"
    answer = asfest.channel_covariance(outputs, ports=ports, combiners=combiners, calibration=gains)
    assert nmse(answer, truth(1, (2, 1, 0)) * np.outer(gains, gains.conj())) < 0.06


@pytest.mark.parametrize(
    "antennas", [[0, 1, 2, 3, 4, 9, 14, 19], [0, 3, 6, 9, 4, 8, 12, 16, 20], [0, 4, 8, 12, 16, 5, 10, 15]]
)
def test_nested_and_coprime_antennas_see_more_sources_than_chains(rng, nmse, antennas):
    size = max(antennas) + 1
    lags = Ensemble.flat(np.linspace(-0.8, 0.8, 10), np.zeros(10), np.full(10, 0.1)).lags(size)
    outputs = draw_snapshots(rng, lags, 0.01, 2000)[0, antennas]
    assert nmse(asfest.channel_covariance(outputs, combiners=np.eye(size)[antennas]), toeplitz(lags)) < 0.1


def test_a_codebook_is_told_the_sector_that_it_misses(snapshots, warnings_of):
    def messages(beams):
        combiners = np.tile(BEAMS[beams].reshape(-1, 4, 32), (1024 // len(beams), 1, 1))
        return warnings_of(
            through(combiners, snapshots), method="bartlett", combiners=combiners, noise_power=0.1
        )

    assert messages(np.arange(32)) == []
    (message,) = messages(np.arange(-8, 8))
    assert "unobserved" in message
    assert list(map(int, re.findall(r"(-?\d+)°", message))) == pytest.approx([-90, -37, 33, 90], abs=6)


def test_fixed_combiners_are_told_what_they_confuse(snapshots, phases, warnings_of):
    for combiners in (phases(4, 32), np.eye(32)[::2]):
        (message,) = warnings_of(
            combiners @ snapshots, method="bartlett", combiners=combiners, noise_power=0.1
        )
        assert "from -90° to 90° ambiguous" in message
    first, second = np.sin(np.radians(list(map(int, re.findall(r"(-?\d+)°", message)[2:]))))
    assert abs(first - second) == pytest.approx(1, abs=0.02)


def test_noise_alone_is_no_signal(white, phases):
    combiners = phases(64, 4, 16)
    result = asfest.estimate(
        (combiners @ white(300, 64, 16, 1))[..., 0].mT, "bartlett", combiners=combiners, noise_power=1
    )
    assert result.signal_found.mean() < 0.01


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"combiners": np.ones(8)}, "shape"),
        ({"combiners": np.eye(8)[:3]}, "do not fit outputs of 4 chains"),
        ({"combiners": np.eye(8)[:, :4]}, "do not fit outputs of 4 chains"),
        ({"combiners": np.tile(np.eye(8)[:4], (9, 1, 1))}, "10 snapshots"),
        ({"combiners": np.ones((4, 8))}, "deficient rank"),
        ({"combiners": np.full((4, 8), np.nan)}, "NaN"),
        ({"method": "gnnls"}, "needs every antenna"),
        ({"ports": "rows=2,columns=4"}, "along both"),
        ({"ports": "rows=2,columns=2", "along": "both"}, "makes 4 of them, but the combiners have 8"),
        ({"calibration": np.arange(8)}, "dead antennas"),
    ],
)
def test_bad_combiners_are_refused(white, arguments, message):
    with pytest.raises(ValueError, match=message):
        asfest.estimate(white(4, 10), **{"method": "auto", "combiners": np.eye(8)[:4]} | arguments)


def test_switches_may_be_booleans(rng, snapshots):
    switches = np.eye(32, dtype=bool)[rng.random((256, 32)).argsort()[:, :4]]
    outputs = through(switches, snapshots)
    answers = [
        asfest.channel_covariance(outputs, "bartlett", combiners=w) for w in (switches, 1.0 * switches)
    ]
    np.testing.assert_array_equal(*answers)


@pytest.mark.parametrize("polarisation", [[1, 0], [1, 1j]])
@pytest.mark.parametrize("method", ["auto", "em"])
def test_combiners_that_see_one_polarisation_fit_it_with_a_warning(
    paths_on_panel, phases, nmse, polarisation, method
):
    snapshots, truth = paths_on_panel((3, 4, 2), [-0.3, 0.2], [0.5, -0.3])
    combiners, seen = np.kron(phases(200, 4, 12), polarisation), np.kron(np.eye(12), polarisation)
    outputs, ports = through(combiners, snapshots.reshape(24, -1)), "rows=3,columns=4,polarisations=2"
    with pytest.warns(asfest.AsfestWarning, match="leave one polarisation unobserved"):
        answer = asfest.channel_covariance(outputs, method, combiners=combiners, ports=ports)
    assert nmse(*(seen @ matrix @ seen.conj().T for matrix in (answer, truth(1)))) < 0.1
    assert answer.trace().real < 2 * truth(1).trace().real


def test_each_recording_may_have_its_own_combiners():
    trials = asfest.simulate(antennas=8, n_snapshots=24, trials=4, array={"rf_chains": 3})
    snapshots, combiners = (
        each.reshape(2, 2, *each.shape[1:]) for each in (trials.snapshots, trials.combiners)
    )
    together = asfest.estimate(snapshots, "bartlett", combiners=combiners, noise_power=0.01)
    alone = asfest.estimate(snapshots[1, 0], "bartlett", combiners=combiners[1, 0], noise_power=0.01)
    np.testing.assert_allclose(together.power[1, 0], alone.power, atol=1e-12)
    with pytest.raises(ValueError, match="do not fit the batch"):
        asfest.estimate(snapshots, "bartlett", combiners=combiners[0])
