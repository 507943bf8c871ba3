"""A small network that decides, angle by angle, how much of each candidate `auto` takes.

It sees the candidates and their misfits at 4M nodes round the circle of u, and puts out a weight for each
candidate at each node. Between the nodes the weights are interpolated.
"""

from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import softmax

from asfest.contract import Observations
from asfest.learning.auto.candidates import (
    CELLS_PER_ANTENNA,
    CLUSTERS,
    LATE,
    N_CANDIDATES,
    NETWORK,
    NODES_PER_ANTENNA,
    CandidateSet,
)
from asfest.learning.cnn.spectra import N_CONDITIONS, conditions
from asfest.learning.layers import Layers
from asfest.learning.trunk import Trunk
from asfest.learning.weights import load_weights

BLEND_WEIGHTS = Path(__file__).parents[1] / "auto.safetensors"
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


def features(unit: Observations, fits: CandidateSet) -> np.ndarray:
    """Shape (B, 4M, 14): the candidates' levels, their peakedness, and the z-scores of their misfits."""
    root, nodes = np.float32(np.sqrt(unit.n_snapshots)), NODES_PER_ANTENNA * unit.antennas
    power = fits.power.astype(np.float32)
    level, squares = _at_nodes(power), _at_nodes(np.square(power[:, [NETWORK, LATE, CLUSTERS]]))
    noise = unit.noise_power.astype(np.float32)[:, None, None]
    over_noise = np.log1p(level * (nodes / noise))
    misfits = fits.misfits[:LATE] + fits.misfits[CLUSTERS:]
    columns = [
        over_noise[:, :1] / 3,
        np.arcsinh(root * (over_noise[:, 1:] - over_noise[:, :1])) / 2,
        np.log(nodes * level[:, [NETWORK, LATE]] + 1e-3) / 3,
        np.log((CELLS_PER_NODE * squares + 1e-14) / (level[:, [NETWORK, LATE, CLUSTERS]] ** 2 + 1e-14)),
        np.arcsinh(root * np.stack([misfit.by_angle for misfit in misfits], axis=1)),
    ]
    return np.concatenate(columns, axis=1).swapaxes(1, 2)


def with_endfire(scans: np.ndarray, is_endfire: bool) -> np.ndarray:
    """Add two features that mark u = ±1, if that is endfire: power that spills over it belongs back."""
    nodes = scans.shape[1]
    distance = ((np.arange(nodes) + nodes // 2) % nodes - nodes // 2) / NODES_PER_ANTENNA
    marks = 2 * is_endfire * np.exp(-np.abs(distance))[:, None] * np.c_[np.ones(nodes), np.sign(distance)]
    return np.concatenate([scans, np.broadcast_to(marks, (len(scans), nodes, 2))], axis=2, dtype=np.float32)


def settings(unit: Observations, fits: CandidateSet, gain_error: np.ndarray) -> np.ndarray:
    """Shape (B, 13): the network's conditions, the candidates' likelihoods, and what else was fitted."""
    cost = unit.n_snapshots * np.stack([misfit.cost for misfit in fits.misfits], axis=1)
    columns = [
        conditions(unit.covariance, unit.noise_power, unit.n_snapshots, unit.noise_known),
        np.arcsinh(2 * (np.delete(cost, LATE, axis=1) - cost[:, [LATE]]) / unit.antennas) - 1,
        np.arcsinh((cost[:, CLUSTERS] - cost[:, NETWORK]) / 4) / 2,
        fits.clusters.n_clusters / 3 - 1,
        np.arcsinh(np.log(fits.noise[:, CLUSTERS] / fits.noise[:, LATE]) * 4),
        gain_error > 0,
    ]
    return np.clip(np.nan_to_num(np.column_stack(columns)), -8, 8).astype(np.float32)


def outputs(layers: Layers, scans: Any, setting: Any) -> tuple[Any, Any]:
    """The logits of the candidates (B, 4M, 5), and the log of a gain on their blend (B, 4M, 1)."""
    y = BLEND_TRUNK(layers, scans, setting).reshape(len(scans), -1, N_CANDIDATES + 1)
    # The gain shrinks as 1/√T, which the second condition holds, so that the data have the last word.
    return 3 * y[..., :-1], y[..., -1:] * (0.5 * np.e ** -setting[:, None, 1:2].clip(min=0))


def node_weights(unit: Observations, fits: CandidateSet, gain_error: np.ndarray) -> np.ndarray:
    """The weight of each candidate at each node, shape (B, 5, 4M)."""
    scans = with_endfire(features(unit, fits), unit.grid.spacing == 0.5)
    layers = Layers(load_weights(BLEND_WEIGHTS, "auto")[0])
    return weights_of(layers, scans, settings(unit, fits, gain_error))


def weights_of(layers: Layers, scans: np.ndarray, setting: np.ndarray) -> np.ndarray:
    """The same from the network's inputs."""
    logits, gain = (np.ascontiguousarray(part.swapaxes(1, 2)) for part in outputs(layers, scans, setting))
    return softmax(logits, axis=1) * np.exp(np.clip(gain, -5, 5))


def blended(power: Any, weights: Any, ramps: Any) -> Any:
    """Cell powers (B, 32M) from the candidates' (B, 5, 32M). `ramps` is `RAMPS`, in NumPy or in torch."""
    nodes = weights.shape[2]
    ends = weights[..., (np.arange(nodes)[:, None] + np.arange(2)) % nodes]
    return ((ends.reshape(-1, 2) @ ramps).reshape(power.shape) * power).sum(1)


def _at_nodes(power: np.ndarray) -> np.ndarray:
    """Sums over the cells of Grid(4M), whose edges halve a fine cell."""
    half = CELLS_PER_NODE // 2
    shares = np.zeros((CELLS_PER_NODE, 2), dtype=np.float32)
    shares[:half, 0], shares[half], shares[half + 1 :, 1] = 1, 0.5, 1
    parts = (power.reshape(-1, CELLS_PER_NODE) @ shares).reshape(*power.shape[:-1], -1, 2)
    return parts[..., 0] + np.roll(parts[..., 1], 1, axis=-1)
