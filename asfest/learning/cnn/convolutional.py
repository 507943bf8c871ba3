"""A shift-equivariant network that serves every array size.

It runs on 2M positions round the circle of u, so the array's blur is the same number of positions for
every M. Each position puts out 8 bins, fine enough to be gathered into any grid.
"""

from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import softmax

from asfest.contract import Observations
from asfest.learning.cnn.spectra import N_CONDITIONS, N_SPECTRA, conditions, spectra
from asfest.learning.layers import Layers
from asfest.learning.weights import load_weights

SHIPPED_WEIGHTS = Path(__file__).parents[1] / "cnn.safetensors"
CHANNELS = 64
DILATIONS = (1, 2, 4, 8, 16, 1, 3, 1)
BINS_PER_ANTENNA = 16
_POOLED_AFTER = (2, 5)
_POSITIONS_AT_ONCE = 1024  # keeps a chunk's activations in the cache


def layer_sizes() -> dict[str, tuple[int, int, float]]:
    """Each layer's outputs, inputs, and gain at the start of training."""
    sizes = {
        "stem": (CHANNELS, 3 * 2 * N_SPECTRA, 1.0),
        "conditions": (CHANNELS, N_CONDITIONS, 0.5),
        "head": (BINS_PER_ANTENNA // 2, CHANNELS, 0.1),
    }
    for block in range(len(DILATIONS)):
        sizes[f"block{block}.wide"] = (CHANNELS, 3 * CHANNELS, 1.2)
        sizes[f"block{block}.mix"] = (CHANNELS, CHANNELS, 0.3)
    for block in _POOLED_AFTER:
        sizes[f"pool{block}.gather"] = (CHANNELS, CHANNELS + N_CONDITIONS, 1.0)
        sizes[f"pool{block}.spread"] = (CHANNELS, CHANNELS, 0.1)
    return sizes


def logits(layers: Layers, scans: Any, setting: Any) -> Any:
    """Spectra (B, 4M, N_SPECTRA) and conditions (B, N_CONDITIONS) to the logits of 16M bins."""
    x = layers.convolve("stem", scans.reshape(len(scans), -1, 2 * N_SPECTRA), 1)
    x += layers.linear("conditions", setting)[:, None]
    for block, dilation in enumerate(DILATIONS):
        hidden = layers.relu(layers.convolve(f"block{block}.wide", x, dilation))
        x = x + layers.linear(f"block{block}.mix", hidden)
        if block in _POOLED_AFTER:  # lets each cluster learn from the shapes of the others
            summary = layers.relu(layers.linear(f"pool{block}.gather", layers.join([x.mean(1), setting])))
            x += layers.linear(f"pool{block}.spread", summary)[:, None]
    return 4 * layers.linear("head", x).reshape(len(x), -1)


def fine_shares(observations: Observations, weights: Path | None = None) -> np.ndarray:
    """The share of the power in each of 16M equal bins of u from −1: shape (B, 16M)."""
    layers = Layers(load_weights(weights or SHIPPED_WEIGHTS, "cnn")[0])
    shares = np.empty((len(observations), BINS_PER_ANTENNA * observations.antennas))
    chunk = max(1, _POSITIONS_AT_ONCE // (2 * observations.antennas))
    for start in range(0, len(observations), chunk):
        part = observations[start : start + chunk]
        setting = conditions(part.covariance, part.noise_power, part.n_snapshots, part.noise_known)
        scans = spectra(part.covariance, part.noise_power)
        shares[start : start + chunk] = softmax(logits(layers, scans, setting).astype(np.float64), axis=1)
    return shares
