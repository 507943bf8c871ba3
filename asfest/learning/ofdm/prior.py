"""A learned guess at the diffuse power over delay and direction, from the resolved paths and what they leave.

With one symbol, likelihood steps on that power fit the noise. Here a small network reads the residual's
periodogram and the paths over several neighbourhoods of each cell. It gives the cell's power, and says how
much of a path's power to keep. It sees no coordinates, so one set of weights serves any array and any comb.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from asfest.kernels.ofdm.band import Band, total
from asfest.kernels.ofdm.delays import Delays, Profile, mean_power, noise_limit
from asfest.kernels.ofdm.neighbours import Neighbours
from asfest.kernels.ofdm.paths import Paths, resolved_paths
from asfest.kernels.ofdm.scatter import Scatter
from asfest.learning.layers import LayerSizes, Weights

OFDM_WEIGHTS = Path(__file__).parents[1] / "ofdm.safetensors"
_FEATURES, _WIDTH, _CANDIDATES = 37, 48, 7
SIZES: LayerSizes = {
    "first": (_WIDTH, _FEATURES, 1.2),
    "second": (_WIDTH, _WIDTH, 1.4),
    "last": (_CANDIDATES + 1, _WIDTH, 0.0),
    "direct": (_CANDIDATES + 1, _FEATURES, 0.0),
}
MOST_LAYERS = 16  # symbols and polarisations, as in training

_MARGIN = 3.0  # cells round the channel's delays
_SURPRISE = 2.5  # beyond the logarithm of the number of cells: a peak that adds its delay to those
_CELLS_AT_ONCE = 4096  # so that the hidden layers stay in the processor's cache
# The factor of each neighbourhood's mean residual, which brings it to about unit spread under noise.
_GAINS = (0.7, 1, 1, 2, 2, 3, 3, 3, 2)
_FLOORS = np.array([0.3, 0.05, 0.03], dtype=np.float32)[:, None, None]


@dataclass(frozen=True)
class Evidence:
    """What the network reads.

    features, candidates: for each cell of `delays` and the beams, (features, cells) and (candidates, cells).
    homes: the cell of each of the `paths`.
    """

    paths: Paths
    delays: Delays
    features: np.ndarray
    candidates: np.ndarray
    homes: np.ndarray


def evidence_of(data: np.ndarray, band: Band, profile: Profile) -> Evidence:
    """That of `data` (S, N, E). All delays are searched at the end, as the profile hides weak paths."""
    paths, whole, layers = (
        resolved_paths(data, band, profile.near_channel(_MARGIN)),
        profile.delays,
        len(data),
    )
    residual = paths.solve(data)[1]
    shown = total(mean_power(band.scan(layer[None], whole)) for layer in residual) / np.float32(layers)
    hot = shown.max(axis=1) > noise_limit(layers, np.log(shown.size) + _SURPRISE)
    delays = profile.near_channel(_MARGIN, np.concatenate([paths.delay, whole.seconds[hot]]))
    shown = shown[delays.index - whole.index[0]]

    middle = len(band.squint) // 2
    rows = delays.nearest(paths.delay)
    homes = rows * len(band.beams) + np.abs(paths.vectors[middle].conj() @ band.vectors[middle].T).argmax(
        axis=1
    )
    known = np.bincount(homes, paths.power, shown.size).astype(np.float32).reshape(shown.shape)
    return Evidence(paths, delays, *_inputs(shown, known, Neighbours(delays, band.beams), layers), homes)


def _inputs(
    shown: np.ndarray, known: np.ndarray, around: Neighbours, layers: int
) -> tuple[np.ndarray, np.ndarray]:
    """From the residual's power and the paths', (D, G). Most features are logarithms of unit spread."""
    density, root = around.density, np.float32(layers**0.5)
    excess = np.maximum(shown - 1, 0) * root  # in the noise's standard deviations
    # A strong path says little more of its surroundings than a moderate one.
    maps = np.stack([shown, excess**2 / (excess + 4) + 1e-3, np.log1p(known * root) * density + 1e-3])
    narrow, medium, wide = (around.in_angle(maps, width) for width in range(3))
    means = [
        maps,
        around.in_delay(narrow, 0.35),
        medium,
        around.in_delay(medium, 1.5),
        around.in_delay(wide, 0.2),
        around.in_delay(wide, 4.0),
        maps.mean(axis=1, keepdims=True),
        maps.mean(axis=2, keepdims=True),
        around.in_delay(narrow, 3.0),
    ]
    features = np.empty((_FEATURES, *shown.shape), dtype=np.float32)
    for group, mean, gain in zip(
        features.reshape(-1, *shown.shape)[:27].reshape(9, *maps.shape), means, _GAINS, strict=True
    ):
        logs = np.log(mean + _FLOORS)
        logs[0] = np.clip((logs[0] - np.float32(np.log(1.3))) * (gain * root**0.5), -6, 6)
        logs[1:] = 0.5 * logs[1:] + 0.6
        group[...] = logs
    activity = np.maximum(means[1][1] - 0.3, 0.002) + 2 * means[1][2]
    by_delay = activity.sum(axis=1, keepdims=True)
    product = by_delay * (activity.sum(axis=0) / by_delay.sum())
    blurred = around.in_delay(around.in_angle(np.minimum(known * root, 100), 0), 0.15)
    others = (
        0.4 * np.log(product) + 1,
        0.4 * np.log(blurred * density + 0.05),
        np.minimum(excess / 5, 4),
        0.3 * np.log(np.cumsum(by_delay, axis=0) / by_delay.sum())
        + 0.5,  # nothing comes before the first path
        0.2 * np.log(known.sum() + 10) - 1.5,
        0.4 * np.log(known * root + 10) - 0.9,
        np.log(root),
        np.log(density) - 1.4,
        0.5 * np.log(shown.shape[1]) - 2.2,
        0.5 * np.log(len(shown)) - 2,
    )
    for feature, values in zip(features[27:], others, strict=True):
        feature[...] = values
    # Before any training, the power is the sum of these.
    smoothed = (share * mean[1] for share, mean in zip((0.2, 0.2, 0.1, 0.05), means, strict=False))
    candidates = np.stack([*smoothed, 0.2 * product, np.full_like(shown, 0.02), 0.02 * blurred * density])
    candidates /= density * root
    return features.reshape(_FEATURES, -1), candidates.reshape(_CANDIDATES, -1)


def log_factors(weights: Weights, features: Any) -> Any:
    """Of each candidate, and last of a path's power, in NumPy or torch. Long rows make the products fast."""

    def linear(layer: str, x: Any) -> Any:
        y = weights[f"{layer}.weight"] @ x
        y += weights[f"{layer}.bias"][:, None]
        return y

    hidden = linear("second", linear("first", features).clip(0, None)).clip(0, None)
    return (linear("last", hidden) + linear("direct", features)).clip(-12, 8)


def learned_scatter(evidence: Evidence, weights: Weights) -> Scatter:
    """The covariance that the network reads from the `evidence`."""
    starts = range(0, evidence.features.shape[1], _CELLS_AT_ONCE)
    blocks = [log_factors(weights, evidence.features[:, start : start + _CELLS_AT_ONCE]) for start in starts]
    factors = np.exp(np.concatenate(blocks, axis=1))
    power = np.einsum("ck,ck->k", factors[:-1], evidence.candidates) + np.float32(1e-6)
    paths = evidence.paths.with_power(evidence.paths.power * factors[-1, evidence.homes])
    return Scatter(paths, evidence.delays, power.reshape(len(evidence.delays), -1))
