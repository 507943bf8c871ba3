"""The network that decides, direction by direction, how much of each stop `auto` takes.

It is trained for the least error in the covariance, so it approximates the posterior mean. Its functions run
in NumPy and, for training, in torch.
"""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from asfest.learning.layers import Layers, LayerSizes

ARRAY_WEIGHTS = Path(__file__).parents[1] / "arrays.safetensors"
N_FEATURES, N_CONDITIONS = 19, 13
_CHANNELS = 40
_DILATIONS = (1, 2, 4, 1)  # along the columns
_POOLED_AFTER = 1
_N_OUTPUTS = 7

SIZES: LayerSizes = {
    "stem": (_CHANNELS, 4 * N_FEATURES, 1.0),
    "conditions": (_CHANNELS, N_CONDITIONS, 0.7),
    "pool.gather": (2 * _CHANNELS, _CHANNELS + N_CONDITIONS, 1.0),
    "pool.spread": (_CHANNELS, 2 * _CHANNELS, 0.3),
    "head": (4 * _N_OUTPUTS, _CHANNELS, 0.1),
    **{f"block{block}.across": (_CHANNELS, 3 * _CHANNELS, 1.2) for block in range(len(_DILATIONS))},
    **{f"block{block}.up": (_CHANNELS, 3 * _CHANNELS, 0.3) for block in range(len(_DILATIONS))},
}


class Inputs(NamedTuple):
    """The network's input, and the parts that its output weighs. A density is a power over a share of area.

    features, conditions: shapes (nodes in η, nodes in ξ, 19) and (13,).
    density: the late stop at the nodes, as Stokes parameters.
    threshold: the density at each node that could hide in the sampling error, shape (1, nodes, nodes).
    polarisation: s₁, s₂, s₃ over s₀ of all power together, after a 1: shape (1 or 4, 1, 1).
    power, area: the stops at their points, and each point's share of the area (1, points, points).
    """

    features: np.ndarray
    conditions: np.ndarray
    density: np.ndarray
    threshold: np.ndarray
    polarisation: np.ndarray
    power: np.ndarray
    area: np.ndarray


def blended(layers: Layers, batch: Inputs, vertical: Any, horizontal: Any, trust: float = 0.0) -> Any:
    """The Stokes parameters (B, 1 or 4, points, points) that `auto` makes of B `Inputs`.

    The three stops and a smoothed copy of the last are mixed and scaled, and a floor is added. The
    polarisation is pulled towards the recording's mean, and towards none. `trust` favours the last stop.
    `vertical` and `horizontal` (B, points, nodes) interpolate from the nodes to the points.
    """
    logits = _network(layers, batch.features, batch.conditions).clip(-12, 12)
    early, middle, smooth, floor, gain, common, none = (logits[:, [k]] for k in range(_N_OUTPUTS))
    early, middle, smooth, common, none = (
        np.e ** (x - 2 - trust) for x in (early, middle, smooth, common, none)
    )
    late = np.e ** (gain.clip(-6, 2) * float(np.exp(-trust) / 2)) / (1 + early + middle + smooth)

    def at_points(values: Any) -> Any:
        return vertical[:, None] @ values @ horizontal[:, None].swapaxes(-1, -2)

    spread = late * smooth * batch.density + np.e ** (floor - 4) * batch.threshold * batch.polarisation
    weights = at_points(layers.join([late * early, late * middle, late, spread], axis=1))
    power = weights[:, 3:] * batch.area + (weights[:, :3, None] * batch.power).sum(1)
    if power.shape[1] == 1:
        return power
    mean, own = power[:, :1], 1 / (1 + common + none)
    polarised = at_points(own) * power[:, 1:] + at_points(own * common) * mean * batch.polarisation[:, 1:]
    return layers.join([mean, polarised], axis=1)


def _network(layers: Layers, features: Any, conditions: Any) -> Any:
    """From features (B, nodes, nodes, 19) to outputs (B, 7, nodes, nodes). A position holds 2 × 2 nodes."""
    count, rows, columns = len(features), features.shape[1] // 2, features.shape[2] // 2
    positions = features.reshape(count, rows, 2, columns, -1).swapaxes(2, 3).reshape(count, rows, columns, -1)
    x = layers.linear("stem", positions) + layers.linear("conditions", conditions)[:, None, None]
    for block, dilation in enumerate(_DILATIONS):
        hidden = layers.convolve(f"block{block}.across", x.reshape(-1, columns, _CHANNELS), dilation)
        hidden = layers.relu(hidden).reshape(x.shape).swapaxes(1, 2).reshape(-1, rows, _CHANNELS)
        x = x + layers.convolve(f"block{block}.up", hidden, 1).reshape(count, columns, rows, -1).swapaxes(
            1, 2
        )
        if block == _POOLED_AFTER:  # one cluster tells what kind of channel the others belong to
            summary = layers.relu(layers.linear("pool.gather", layers.join([x.mean((1, 2)), conditions])))
            x = x + layers.linear("pool.spread", summary)[:, None, None]
    y = layers.linear("head", x).reshape(count, rows, columns, 2, -1).swapaxes(2, 3)
    return 2 * y.reshape(count, -1, _N_OUTPUTS).swapaxes(1, 2).reshape(count, -1, 2 * rows, 2 * columns)
