"""The paper's fully connected network: 128-256-512-1024-G, ReLU, softmax."""

from itertools import pairwise
from typing import Any

import numpy as np

from asfest.learning.layers import Layers, LayerSizes

HIDDEN = (128, 256, 512, 1024)


def layer_sizes(antennas: int, cells: int) -> LayerSizes:
    widths = (2 * antennas, *HIDDEN, cells)
    return {f"layer{i}": (outputs, inputs, 2**0.5) for i, (inputs, outputs) in enumerate(pairwise(widths))}


def unit_lags(lags: np.ndarray, noise_power: np.ndarray) -> np.ndarray:
    """The network's input: lags (B, M) over the total power, less the noise, as complex64."""
    total = np.where(lags[:, 0].real > 0, lags[:, 0].real, 1.0)
    unit = (lags / total[:, None]).astype(np.complex64)
    unit[:, 0] -= noise_power / total
    return unit


def logits(layers: Layers, x: Any) -> Any:
    """The lags' real and imaginary parts, interleaved (B, 2M), to the logits of G cells."""
    for i in range(len(HIDDEN)):
        x = layers.relu(layers.linear(f"layer{i}", x))
    return layers.linear(f"layer{len(HIDDEN)}", x)
