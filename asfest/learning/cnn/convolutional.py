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
from asfest.learning.trunk import Trunk
from asfest.learning.weights import load_weights

SHIPPED_WEIGHTS = Path(__file__).parents[1] / "cnn.safetensors"
BINS_PER_ANTENNA = 16
CNN_TRUNK = Trunk(
    features=N_SPECTRA,
    conditions=N_CONDITIONS,
    outputs=BINS_PER_ANTENNA // 2,
    channels=64,
    dilations=(1, 2, 4, 8, 16, 1, 3, 1),
    pools={2: "pool2", 5: "pool5"},
    pool_channels=64,
    condition_layer="conditions",
    condition_gain=0.5,
    pool_gain=0.1,
)
_POSITIONS_AT_ONCE = 1024  # keeps a chunk's activations in the cache


def logits(layers: Layers, scans: Any, setting: Any) -> Any:
    """Spectra (B, 4M, N_SPECTRA) and conditions (B, N_CONDITIONS) to the logits of 16M bins."""
    return 4 * CNN_TRUNK(layers, scans, setting).reshape(len(scans), -1)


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
