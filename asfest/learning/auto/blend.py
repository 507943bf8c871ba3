"""A small network that decides, angle by angle, how much of each candidate `auto` takes.

It sees the candidates and their misfits at 4M nodes round the circle of u, and puts out a weight for each
candidate at each node. Between the nodes the weights are interpolated.
"""

from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import softmax

from asfest.learning.cnn.spectra import N_CONDITIONS
from asfest.learning.layers import Layers
from asfest.learning.trunk import Trunk

BLEND_WEIGHTS = Path(__file__).parents[1] / "auto.safetensors"
CELLS_PER_ANTENNA = 32
NODES_PER_ANTENNA = 4
N_CANDIDATES = 5
CELLS_PER_NODE = CELLS_PER_ANTENNA // NODES_PER_ANTENNA
RAMPS = np.array([np.arange(CELLS_PER_NODE, 0, -1), np.arange(CELLS_PER_NODE)], np.float32) / CELLS_PER_NODE
BLEND_TRUNK = Trunk(
    features=16,
    conditions=N_CONDITIONS + 8,
    outputs=2 * (N_CANDIDATES + 1),
    channels=32,
    dilations=(1, 2, 4, 1),
    pools={1: "pool"},
    pool_channels=64,
    condition_layer="settings",
    condition_gain=0.7,
    pool_gain=0.3,
)


def outputs(layers: Layers, scans: Any, setting: Any) -> tuple[Any, Any]:
    """The logits of the candidates (B, 4M, 5), and the log of a gain on their blend (B, 4M, 1)."""
    y = BLEND_TRUNK(layers, scans, setting).reshape(len(scans), -1, N_CANDIDATES + 1)
    # The gain shrinks as 1/√T, which the second condition holds, so that the data have the last word.
    return 3 * y[..., :-1], y[..., -1:] * (0.5 * np.e ** -setting[:, None, 1:2].clip(min=0))


def weights_of(layers: Layers, scans: np.ndarray, setting: np.ndarray) -> np.ndarray:
    """The same from the network's inputs."""
    logits, gain = (np.ascontiguousarray(part.swapaxes(1, 2)) for part in outputs(layers, scans, setting))
    return softmax(logits, axis=1) * np.exp(np.clip(gain, -5, 5))


def blended(power: Any, weights: Any, ramps: Any) -> Any:
    """Cell powers (B, 32M) from the candidates' (B, 5, 32M). `ramps` is `RAMPS`, in NumPy or in torch."""
    nodes = weights.shape[2]
    ends = weights[..., (np.arange(nodes)[:, None] + np.arange(2)) % nodes]
    return ((ends.reshape(-1, 2) @ ramps).reshape(power.shape) * power).sum(1)
