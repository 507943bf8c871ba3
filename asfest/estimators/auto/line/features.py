"""What the blend's network sees of a recording: the candidates and their misfits at 4M nodes.

The numbers here only bring each input to about unit size. The shipped weights depend on them.
"""

import numpy as np

from asfest.contract import Observations
from asfest.estimators.auto.line.candidates import CLUSTERS, LATE, NETWORK, CandidateSet
from asfest.learning.auto.blend import BLEND_WEIGHTS, CELLS_PER_NODE, NODES_PER_ANTENNA, weights_of
from asfest.learning.cnn.spectra import conditions
from asfest.learning.layers import Layers
from asfest.learning.weights import load_weights


def node_weights(unit: Observations, fits: CandidateSet, gain_error: np.ndarray) -> np.ndarray:
    """The weight of each candidate at each node, shape (B, 5, 4M)."""
    scans = with_endfire(features(unit, fits), unit.grid.spacing == 0.5)
    layers = Layers(load_weights(BLEND_WEIGHTS, "auto")[0])
    return weights_of(layers, scans, settings(unit, fits, gain_error))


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


def _at_nodes(power: np.ndarray) -> np.ndarray:
    """Sums over the cells of Grid(4M), whose edges halve a fine cell."""
    half = CELLS_PER_NODE // 2
    shares = np.zeros((CELLS_PER_NODE, 2), dtype=np.float32)
    shares[:half, 0], shares[half], shares[half + 1 :, 1] = 1, 0.5, 1
    parts = (power.reshape(-1, CELLS_PER_NODE) @ shares).reshape(*power.shape[:-1], -1, 2)
    return parts[..., 0] + np.roll(parts[..., 1], 1, axis=-1)
