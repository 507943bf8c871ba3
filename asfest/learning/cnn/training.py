"""How the convolutional network is trained."""

from collections.abc import Callable, Mapping

import numpy as np
import torch
from scipy.special import softmax

from asfest.learning.cnn import convolutional
from asfest.learning.cnn.convolutional import BINS_PER_ANTENNA
from asfest.learning.cnn.mix import SHARES, inexact_noise, log_uniform
from asfest.learning.cnn.spectra import ANTENNAS, MAX_RATIO, SNR_DB, conditions, spectra
from asfest.learning.layers import Layers
from asfest.learning.recipes import CnnRecipe
from asfest.metrics import l1
from asfest.model.asf import Ensemble
from asfest.model.grid import Grid
from asfest.model.sampling import draw_covariances, noise_power_at
from asfest.seeds import generator

_ANTENNAS_PER_BATCH = 2560  # M times the batch size, so that every step costs the same
_GROUPS = 4  # of one family and one T each, in a batch
_ROUND = 40  # batches that are drawn together, then shown in each of their 4 views


class ConvolutionalTask:
    """Fresh draws throughout, each shown as it is, mirrored, and moved by half a position."""

    network = "cnn"
    max_gradient: float | None = 1.0

    def __init__(self, recipe: CnnRecipe) -> None:
        self.seed = recipe.seed
        self.sizes = convolutional.CNN_TRUNK.sizes
        self.round: tuple[int, dict[int, tuple[np.ndarray, ...]]] = (-1, {})
        rng = generator(self.seed, "cnn", "training curve")
        self.validation = [
            _examples(rng, family, 64, 128, np.full(round(400 * share), 20.0), noise_known=True)
            for family, share in SHARES.items()
        ]

    def optimizers(self, weights: Mapping[str, torch.Tensor]) -> list[torch.optim.Optimizer]:
        return muon_and_adam(weights, 5e-3, 1e-3)

    def batch(self, step: int) -> tuple[np.ndarray, ...]:
        number, position = divmod(step, 4 * _ROUND)
        view, slot = divmod(position, _ROUND)
        if self.round[0] != number:
            self.round = (number, {})
        if slot not in self.round[1]:
            self.round[1][slot] = _draw_batch(generator(self.seed, "cnn", "training", number, slot))
        scans, setting, labels, importance = self.round[1][slot]
        if view % 2:
            scans, labels = scans[:, ::-1], labels[:, ::-1]
        if view // 2:
            scans, labels = np.roll(scans, 1, axis=1), np.roll(labels, BINS_PER_ANTENNA // 4, axis=1)
        return scans, setting, labels, importance

    def loss(self, layers: Layers, batch: list[torch.Tensor], done: float) -> torch.Tensor:
        """ℓ1 on the fine bins and in sliding cells of 4 and of 8 bins, and a fading cross-entropy."""
        scans, setting, labels, importance = batch
        log_shares = convolutional.logits(layers, scans, setting).float().log_softmax(dim=1)
        error = log_shares.exp() - labels
        loss = 0.1 * error.abs() - max(0.03, 1 - 5 * done) * labels * log_shares
        error = error + error.roll(1, 1)
        for bins, weight in ((4, 0.5), (8, 0.4)):
            error = error + error.roll(bins // 2, 1)
            loss = loss + weight / bins * error.abs()
        return (importance * loss.sum(dim=1)).mean()

    def validation_l1(self, layers: Layers) -> float:
        errors = [
            l1(
                Grid().rebin(softmax(convolutional.logits(layers, scans, setting), axis=1)),
                Grid().rebin(labels),
            )
            for scans, setting, labels, _ in self.validation
        ]
        return float(np.concatenate(errors).mean())


def muon_and_adam(
    weights: Mapping[str, torch.Tensor], inner_rate: float, outer_rate: float
) -> list[torch.optim.Optimizer]:
    """In equal time, Muon on the blocks' matrices ends about a fifth lower in l1 than Adam alone."""
    inner = {name for name in weights if name.startswith("block") and name.endswith("weight")}
    outer = [weights[name] for name in sorted(weights.keys() - inner)]
    return [
        torch.optim.Muon([weights[name] for name in sorted(inner)], lr=inner_rate, weight_decay=0.02),
        torch.optim.Adam(outer, lr=outer_rate, betas=(0.9, 0.98), fused=True),
    ]


def _draw_batch(rng: np.random.Generator) -> tuple[np.ndarray, ...]:
    """The whole training range, with more draws where the paper works: M = 32 and 64, near 20 dB."""
    anywhere = round(float(log_uniform(rng, *ANTENNAS)))
    antennas = int(rng.choice([32, 64, anywhere], p=[0.22, 0.36, 0.42]))
    count = round(_ANTENNAS_PER_BATCH / antennas / _GROUPS)
    groups = []
    for _ in range(_GROUPS):
        family = list(SHARES)[rng.choice(len(SHARES), p=list(SHARES.values()))]
        ranges = [(0.4 * antennas, 12 * antennas), (0.7, antennas), (8 * antennas, MAX_RATIO * antennas)]
        n_snapshots = round(float(log_uniform(rng, *ranges[rng.choice(3, p=[0.74, 0.2, 0.06])])))
        snr_db = np.where(
            rng.random(count) < 0.65,
            rng.uniform(SNR_DB[0] - 2, SNR_DB[1] + 2, count),
            rng.normal(20, 5, count),
        )
        groups.append(_examples(rng, family, antennas, n_snapshots, snr_db, noise_known=rng.random() < 0.8))
    return tuple(np.concatenate(parts) for parts in zip(*groups, strict=True))


def _examples(
    rng: np.random.Generator,
    family: Callable[[np.random.Generator, int], Ensemble],
    antennas: int,
    n_snapshots: int,
    snr_db: np.ndarray,
    noise_known: bool,
) -> tuple[np.ndarray, ...]:
    """Spectra, conditions, true fine shares, and each example's weight in the loss."""
    truth, noise = family(rng, len(snr_db)), noise_power_at(snr_db)
    covariance = draw_covariances(rng, truth.lags(antennas), noise, n_snapshots)
    # Roughly one over the error to expect, so that hard settings do not drown out the precise ones.
    importance = (min(n_snapshots * antennas / 8192, 8) / (1 + 0.3 * noise) ** 2) ** 0.35
    if not noise_known:
        noise = inexact_noise(rng, snr_db, antennas * n_snapshots)
    labels = np.diff(truth.cumulative(np.linspace(-1, 1, BINS_PER_ANTENNA * antennas + 1)))
    setting = conditions(covariance, noise, n_snapshots, noise_known)
    return spectra(covariance, noise), setting, labels.astype(np.float32), importance.astype(np.float32)
