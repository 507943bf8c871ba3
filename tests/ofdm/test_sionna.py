"""Sionna's detector and estimators on what asfest gives."""

import runpy
from pathlib import Path

import numpy as np
import pytest

import asfest

ofdm_blocks = pytest.importorskip("sionna.phy.ofdm")
torch = pytest.importorskip("torch")


def test_the_example_link_detects_nearly_as_well_as_with_the_true_channel():
    example = runpy.run_path(str(Path(__file__).parents[2] / "examples/sionna_link.py"))
    rates = example["bit_error_rates"](slots=2, subcarriers=144, no=0.2)
    assert rates["asfest"] < 2 * rates["the true channel"] < rates["least squares"]


def test_sionna_agrees_on_ls_and_takes_the_covariances_as_they_are(ofdm):
    frequencies, times = 120e3 * np.arange(-16, 16), np.arange(6) / 120e3
    mask = np.zeros((1, 1, 6, 32), bool)
    mask[:, :, [1, 4], ::2] = True
    pattern = ofdm_blocks.PilotPattern(mask, np.ones((1, 1, mask.sum()), np.complex64))
    grid = ofdm_blocks.ResourceGrid(6, 32, 120e3, pilot_pattern=pattern)
    truth = 3 * ofdm.channel(ofdm.line, frequencies, times, paths=ofdm.paths[:2] * [1, 1, 1, 1, 20])
    received = ofdm.noisy(truth, 1.0).astype(np.complex64)

    def ours(method):
        where = {"times": times[[1, 4]], "at": frequencies, "at_times": times}
        return asfest.estimate_channel(received[:, ::2][..., [1, 4]], frequencies[::2], method, **where)

    def theirs(estimator):
        return (
            estimator(torch.from_numpy(received.mT[None, None]), torch.tensor(1.0))[0][0, 0, :, 0, 0]
            .numpy()
            .mT
        )

    def error(*covariances):
        estimator = ofdm_blocks.LMMSEChannelEstimator(
            grid, *map(torch.from_numpy, covariances), order="f-t-s"
        )
        return np.mean(np.abs(theirs(estimator) - truth) ** 2)

    np.testing.assert_allclose(
        ours("ls").channel, theirs(ofdm_blocks.LSChannelEstimator(grid, "lin")), atol=1e-4
    )
    result = ours("auto")
    covariances = [result[f"{name}_covariance"].values for name in ("time", "frequency", "space")]
    assert error(*covariances) < 0.1
    assert error(covariances[0], covariances[1].conj(), covariances[2]) > 1
