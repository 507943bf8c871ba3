"""How the network that blends `auto`'s candidates is trained.

Candidates cost several times more than a training step on them, so a pool of groups is drawn once and
shown again and again, as it is and mirrored. A group is eight ASFs of one family at one M, T and SNR.
"""

from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import torch

from asfest.contract import Observations
from asfest.estimators.auto.line.candidates import candidates
from asfest.estimators.auto.line.features import features, settings, with_endfire
from asfest.estimators.auto.repair.stages import Repair, at_unit_power
from asfest.kernels.clusters.spikes import on_cells
from asfest.learning.auto import blend
from asfest.learning.auto.blend import CELLS_PER_ANTENNA
from asfest.learning.auto.path_mix import ray_clusters, reflections, smooth_clusters
from asfest.learning.auto.recipe import AutoRecipe
from asfest.learning.cnn.mix import crowded, inexact_noise, log_uniform, specular
from asfest.learning.cnn.training import muon_and_adam
from asfest.learning.layers import Layers
from asfest.metrics import l1
from asfest.model import families
from asfest.model.asf import Ensemble
from asfest.model.covariance import lag_counts
from asfest.model.grid import Grid
from asfest.model.impairments import Channel, draw
from asfest.model.sampling import draw_factors, gram, noise_power_at
from asfest.seeds import generator

# Each family's share of the groups, and the loss's weights on l1, downlink NMSE and the LMMSE filter's error.
_SMOOTH, _PATHS = (3.0, 0.1, 0.0), (0.1, 1.8, 0.6)
_MIX: dict[Callable[[np.random.Generator, int], Ensemble], tuple[float, tuple[float, ...]]] = {
    families.rect: (0.1, _SMOOTH),
    families.gaussian: (0.05, _SMOOTH),
    families.laplacian: (0.06, _SMOOTH),
    families.mixed: (0.1, _SMOOTH),
    crowded: (0.09, _SMOOTH),
    smooth_clusters: (0.13, _SMOOTH),
    specular: (0.04, (0.5, 0.5, 0.3)),
    ray_clusters: (0.21, _PATHS),
    reflections: (0.22, _PATHS),
}
_ANTENNA_SHARES = {3: 0.02, 4: 0.04, 8: 0.07, 16: 0.1, 32: 0.35, 64: 0.39, 128: 0.03}
_GROUP_SIZE = 8
_VALIDATION_GROUPS = 12
_CARRIER_RATIO = 1.1
_FILTER_NOISE_FLOOR = 1e-4  # of the LMMSE filter, which sees lags in single precision


class TrainingGroup(NamedTuple):
    """Cell powers have a mean of 1, for half precision. `signal` is the measured power."""

    scans: np.ndarray
    setting: np.ndarray
    power: np.ndarray
    truth: np.ndarray
    lags: np.ndarray  # (8, 2 carriers, real and imaginary part, M)
    signal: np.ndarray
    noise: np.ndarray
    importance: np.ndarray

    def mirrored(self) -> "TrainingGroup":
        def flipped(values: np.ndarray, axis: int) -> np.ndarray:
            return np.roll(np.flip(values, axis), 1, axis)

        return self._replace(
            scans=flipped(self.scans, 1),
            power=flipped(self.power, 2),
            truth=flipped(self.truth, 1),
            lags=self.lags * [[1], [-1]],
        )


class BlendTask:
    """Each step takes groups of one M from the pool."""

    network = "auto"
    max_gradient: float | None = 1.0

    def __init__(self, recipe: AutoRecipe) -> None:
        self.recipe = recipe
        self.sizes = blend.BLEND_TRUNK.sizes
        self.pool: dict[tuple[int, int], TrainingGroup] = {}
        streams = [generator(recipe.seed, "auto", "curve", number) for number in range(_VALIDATION_GROUPS)]
        self.validation = [draw_group(stream, 32) for stream in streams]

    def optimizers(self, weights: Mapping[str, torch.Tensor]) -> list[torch.optim.Optimizer]:
        return muon_and_adam(weights, 8e-3, 3e-3)

    def batch(self, step: int) -> tuple[np.ndarray, ...]:
        rng = generator(self.recipe.seed, "auto", "step", step)
        antennas = int(rng.choice(list(_ANTENNA_SHARES), p=list(_ANTENNA_SHARES.values())))
        available = max(1, round(self.recipe.groups * _ANTENNA_SHARES[antennas]))
        groups = []
        for number in rng.integers(available, size=min(8, 320 // antennas)).tolist():
            if (antennas, number) not in self.pool:
                stream = generator(self.recipe.seed, "auto", "training", antennas, number)
                self.pool[antennas, number] = draw_group(stream, antennas)
            group = self.pool[antennas, number]
            group = group.mirrored() if rng.random() < 0.5 else group
            groups.append(group._replace(scans=with_endfire(group.scans, True)))
        return tuple(np.concatenate(parts) for parts in zip(*groups, strict=True))

    def loss(self, layers: Layers, batch: list[torch.Tensor], done: float) -> torch.Tensor:
        """The logs of each group's mean errors, so that a gain of 1% counts alike in every setting."""
        scans, setting, power, truth, lags, signal, noise, importance = batch
        antennas = lags.shape[-1]
        logits, gain = blend.outputs(layers, scans, setting)
        weights = (logits.softmax(dim=2) * gain.exp()).transpose(1, 2)
        shares = blend.blended(power, weights, power.new_tensor(blend.RAMPS))
        shares = shares / shares.sum(dim=1, keepdim=True)
        estimated = (signal[:, None] * (shares @ _cell_lags(antennas).to(power.device))).view(lags.shape)
        counts = lags.new_tensor(lag_counts(antennas))
        errors = [
            _sliding_l1(shares - truth / truth.shape[1]),
            ((estimated - lags)[:, 1] ** 2 @ counts).sum(dim=1) / (lags[:, 1] ** 2 @ counts).sum(dim=1),
            torch.zeros_like(noise),
        ]
        rows = (
            importance[:, 2].repeat_interleave(_GROUP_SIZE) > 0
        )  # the slowest error, so only where it counts
        errors[2][rows] = _filter_excess(estimated[rows, 0], lags[rows, 0], noise[rows])
        means = torch.stack(errors, dim=1).view(-1, _GROUP_SIZE, len(errors)).mean(dim=1)
        return (importance * (means + 1e-6).log()).sum(dim=1).mean()

    def validation_l1(self, layers: Layers) -> float:
        errors = []
        for group in self.validation:
            weights = blend.weights_of(layers, with_endfire(group.scans, True), group.setting)
            power = blend.blended(group.power, weights, blend.RAMPS)
            errors.append(l1(Grid().rebin(power), Grid().rebin(group.truth.astype(float))))
        return float(np.mean(errors))


def draw_group(rng: np.random.Generator, antennas: int) -> TrainingGroup:
    """A family and a setting from the whole training range, with more draws near 0 and 20 dB."""
    family = list(_MIX)[rng.choice(len(_MIX), p=[share for share, _ in _MIX.values()])]
    ranges = [(0.4 * antennas, 20 * antennas), (0.7, antennas), (16 * antennas, 2000 * antennas)]
    n_snapshots = round(float(log_uniform(rng, *ranges[rng.choice(3, p=[0.76, 0.1, 0.14])])))
    level = rng.choice([rng.uniform(-12, 52), rng.normal(20, 5), rng.normal(0, 4)], p=[0.45, 0.3, 0.25])
    snr_db, truth = level + rng.uniform(-2, 2, _GROUP_SIZE), family(rng, _GROUP_SIZE)
    noise, noise_known = noise_power_at(snr_db), rng.random() < 0.78
    if family is specular and rng.random() < 0.5:
        covariance = _coherent(rng, truth, antennas, n_snapshots, noise)
    else:
        size = rng.uniform(0.1, 1) * (rng.random() < 0.08)
        channel = Channel(phase_error_deg=10 * size, gain_error_db=size)
        covariance = draw(channel, rng, rng, truth, antennas, n_snapshots, noise).covariance
    assumed_noise = noise if noise_known else inexact_noise(rng, snr_db, antennas * n_snapshots)
    repair = Repair(Observations(covariance, n_snapshots, assumed_noise, noise_known=noise_known))
    unit, total = at_unit_power(repair.undo_line_gains().corrected())
    fits, cells = candidates(unit), CELLS_PER_ANTENNA * antennas
    lags = np.stack([truth.lags(antennas), truth.lags(antennas, _CARRIER_RATIO)], axis=1)
    return TrainingGroup(
        features(unit, fits).astype(np.float16),
        settings(unit, fits, repair.gain_error),
        np.minimum(fits.power / unit.signal_power[:, None, None] * cells, 6e4).astype(np.float16),
        (on_cells(truth, Grid(cells), keep_angle=True) * cells).astype(np.float16),
        np.stack([lags.real, lags.imag], axis=2),
        unit.signal_power * total,
        np.maximum(noise, _FILTER_NOISE_FLOOR),
        np.array([_MIX[family][1]]),
    )


def _coherent(
    rng: np.random.Generator, paths: Ensemble, antennas: int, n_snapshots: int, noise: np.ndarray
) -> np.ndarray:
    """Sample covariances of paths that all carry one signal."""
    phases = np.pi * (
        paths.centre[:, None] * np.arange(antennas)[:, None] + rng.uniform(0, 2, (len(paths), 1, 8))
    )
    channel = np.exp(1j * phases) @ np.sqrt(paths.power)[..., None]
    covariance = channel * channel.conj().swapaxes(1, 2) + noise[:, None, None] * np.eye(antennas)
    return np.array([gram(factor) for factor in draw_factors(rng, covariance, n_snapshots)])


@lru_cache(maxsize=len(_ANTENNA_SHARES))
def _cell_lags(antennas: int) -> torch.Tensor:
    """From fine cells to a `TrainingGroup`'s lags, flattened: shape (32M, 4M)."""
    both = [Grid(CELLS_PER_ANTENNA * antennas).lags(antennas, ratio) for ratio in (1.0, _CARRIER_RATIO)]
    return torch.tensor(np.vstack([part for lags in both for part in (lags.real, lags.imag)]).T).float()


def _sliding_l1(error: torch.Tensor) -> torch.Tensor:
    """l1 on 4M and on 2M cells, averaged over where their edges lie."""
    error = error.view(len(error), -1, 4).sum(dim=2)
    narrow = error + error.roll(1, 1)
    return (0.4 * narrow.abs() / 2 + 0.6 * (narrow + narrow.roll(2, 1)).abs() / 4).sum(dim=1)


def _filter_excess(lags: torch.Tensor, true_lags: torch.Tensor, noise: torch.Tensor) -> torch.Tensor:
    """How much more error than the true one an LMMSE filter makes, over N₀: N₀ tr(Δ (R + N₀I) Δ).

    Δ is the difference of the two (R + N₀I)⁻¹. A unitary change of basis makes these matrices real.
    """
    size = lags.shape[-1]

    def noisy(parts: torch.Tensor) -> torch.Tensor:
        real, imaginary = parts.double().unbind(1)
        even = torch.cat([real[:, 1:].flip(1), real[:, :1] + noise[:, None], real[:, 1:]], dim=1)
        odd = torch.cat([-imaginary[:, 1:].flip(1), imaginary], dim=1)
        return even.unfold(1, size, 1).flip(1) - odd.unfold(1, size, 1)

    true = noisy(true_lags)
    difference = torch.linalg.inv(noisy(lags)) - torch.linalg.inv(true)
    return noise * ((difference @ true) * difference).sum(dim=(1, 2)).float()
