"""The arrays, channels and conditions that `auto` is trained on for panels and hybrid arrays."""

from dataclasses import replace

import numpy as np

from asfest.contract import Observations
from asfest.estimators.auto.arrays.candidates import MOST_TRAINED_RATIO
from asfest.learning.auto.path_mix import ray_clusters, reflections, smooth_clusters
from asfest.learning.cnn.mix import inexact_noise, log_uniform
from asfest.model import families
from asfest.model.array import Array
from asfest.model.asf import Ensemble
from asfest.model.combiners import Groups, pooled
from asfest.model.exact import exact_covariance
from asfest.model.hybrid import combine, draw_combiners
from asfest.model.sampling import complex_normal, draw_factors, gram, noise_power_at

# Rows, columns and polarisations, with their shares of the training steps.
LAYOUTS = {
    (1, 12, 1): 0.04,
    (1, 32, 1): 0.22,
    (1, 64, 1): 0.18,
    (1, 16, 2): 0.03,
    (2, 4, 1): 0.03,
    (3, 10, 1): 0.06,
    (4, 8, 1): 0.15,
    (8, 5, 1): 0.06,
    (2, 10, 2): 0.07,
    (4, 4, 2): 0.08,
    (4, 8, 2): 0.08,
}
_FAMILIES = {
    ray_clusters: 0.41,
    reflections: 0.41,
    families.mixed: 0.1,
    families.rect: 0.04,
    families.laplacian: 0.04,
}


def draw_recordings(
    rng: np.random.Generator, layout: tuple[int, int, int], count: int
) -> tuple[Observations, Ensemble]:
    """Recordings that share a family, an array and T, with more draws from 0 to 20 dB. Also their ASFs."""
    spacings = (
        rng.choice([0.5, 0.4, 0.6], p=[0.86, 0.07, 0.07]),
        rng.choice([0.5, rng.uniform(0.4, 0.9)], p=[0.25, 0.75]),
    )
    array = Array(*layout, *map(float, spacings))
    asf = _draw_asfs(rng, array, count)
    snr_db = rng.choice([rng.uniform(-10, 45), rng.uniform(-2, 22)], p=[0.3, 0.7]) + rng.uniform(-2, 2, count)
    noise, noise_known = noise_power_at(snr_db), rng.random() < 0.8
    noisy = exact_covariance(asf, array) + noise[:, None, None] * np.eye(array.ports)
    if array.is_line or rng.random() < 0.13:
        groups = _hybrid(rng, noisy)
        covariance, n_snapshots, chains = (
            groups.back_projection,
            int(groups.n_snapshots.sum()),
            groups.covariance.shape[-1],
        )
    else:
        ranges = [(12, 200), (3, 16), (128, MOST_TRAINED_RATIO * array.ports)]
        n_snapshots = round(float(log_uniform(rng, *ranges[rng.choice(3, p=[0.74, 0.1, 0.16])])))
        groups, chains = None, array.ports
        covariance = np.array([gram(factor) for factor in draw_factors(rng, noisy, n_snapshots)])
    given = noise if noise_known else inexact_noise(rng, snr_db, chains * n_snapshots)
    vertical, grid = array.grids()
    return Observations(covariance, n_snapshots, given, grid, noise_known, array, vertical, groups), asf


def _draw_asfs(rng: np.random.Generator, array: Array, count: int) -> Ensemble:
    """From one family. A strong line of sight and endfire are rare and costly, so both get extra draws."""
    family = list(_FAMILIES)[rng.choice(len(_FAMILIES), p=list(_FAMILIES.values()))]
    if array.is_line and rng.random() < 0.12:
        return smooth_clusters(rng, count)
    asf = family(rng, 4 * count)
    at_endfire = np.sum(asf.power * (np.abs(asf.centre) > 1 - 0.5 / array.columns), axis=1)
    asf = asf[np.r_[: count - 1, count - 1 + np.argmax(at_endfire[count - 1 :])]]
    strongest = (asf.power == asf.power.max(axis=1, keepdims=True)) & (rng.random((count, 1)) < 0.08)
    power = asf.power * np.where(strongest, log_uniform(rng, 10, 3000, (count, 1)), 1)
    asf = replace(asf, power=power / power.sum(axis=1, keepdims=True))
    polarised = array.polarisations == 2 and asf.polarisation is None and rng.random() < 0.85
    return _polarised(rng, asf) if polarised else asf


def _polarised(rng: np.random.Generator, asf: Ensemble) -> Ensemble:
    """Fully polarised paths, scattered more or less widely round a polarisation of the user's."""
    scatter = log_uniform(rng, 0.15, 3, (len(asf), 1, 1)) * complex_normal(rng, (*asf.power.shape, 2))
    field = complex_normal(rng, (len(asf), 1, 2)) + scatter
    return replace(asf, polarisation=field / np.linalg.norm(field, axis=-1, keepdims=True))


def _hybrid(rng: np.random.Generator, noisy: np.ndarray) -> Groups:
    """Phase shifters, switches or DFT beams: new in each snapshot, or from a codebook of 1 to 48."""
    count, ports, _ = noisy.shape
    chains = round(float(log_uniform(rng, max(1.5, ports / 20), min(ports / 2, 18))))
    n_snapshots = size = round(float(log_uniform(rng, *((40, 280) if rng.random() < 0.85 else (6, 64)))))
    if rng.random() < 0.25:
        n_snapshots, size = round(float(log_uniform(rng, 32, 4000))), round(float(log_uniform(rng, 0.7, 48)))
    n_snapshots = min(n_snapshots, MOST_TRAINED_RATIO * ports**2 // chains)
    kind = rng.choice(3, p=[0.52, 0.4, 0.08])
    codebook = draw_combiners(rng, "switches" if kind else "phases", size, chains, ports)
    combiners = (np.fft.fft(codebook) if kind == 2 else codebook)[np.arange(n_snapshots) % size]
    snapshots = np.linalg.cholesky(noisy) @ complex_normal(rng, (count, ports, n_snapshots))
    return pooled(combine(combiners, snapshots), combiners)
