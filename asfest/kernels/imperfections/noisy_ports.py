"""Find ports with far more noise than the others. They are filled in as dead ones are."""

import numpy as np

from asfest.kernels.imperfections.dead_antennas import FALSE_ALARM

_LEAST_POWER = 1.2  # over the usual port's
_LEAST_OWN_POWER = 4.0  # over the usual port's: receivers differ by a few dB
_TOLERANCE = 1.6  # between a port's excess of power, and its excess of own power
_PREDICTORS, _SNAPSHOTS_EACH = 6, 16  # with fewer snapshots for each, they would predict noise


def find_noisy(
    covariance: np.ndarray, n_snapshots: int, false_alarm: float = FALSE_ALARM, polarisations: int = 1
) -> np.ndarray:
    """Which ports are noisy, (B, M), in sample covariances (B, M, M). Each polarisation is judged alone.

    A suspect has more power than is usual, by more than T snapshots explain. So has a port with a high gain,
    or one where coherent paths add up, but those share their excess with other ports. Noise is its own.
    """
    ports = covariance.shape[-1]
    powers = np.einsum("bmm->bm", covariance).real.reshape(len(covariance), -1, polarisations)
    middle = powers.shape[1] // 2
    usual = np.partition(powers, middle, axis=1)[:, middle, None]
    suspect = (powers > _LEAST_POWER * usual) & (usual > 0)
    ratio = (powers / np.where(usual > 0, usual, 1.0))[suspect]
    suspect[suspect] = n_snapshots * (np.log(ratio) + 1 - ratio) < np.log(false_alarm / ports)  # Chernoff
    for trial in np.flatnonzero(suspect.any(axis=(1, 2))):
        own = _own_powers(covariance[trial], n_snapshots).reshape(-1, polarisations)
        usual_own = np.sort(own, axis=0)[middle]
        excess, own_excess = powers[trial] - usual[trial], own - usual_own
        suspect[trial] &= (own > _LEAST_OWN_POWER * usual_own) & (own_excess * _TOLERANCE > excess)
        suspect[trial] &= own_excess < _TOLERANCE * excess  # else it only stands far from the others
    return suspect.reshape(-1, ports)


def _own_powers(covariance: np.ndarray, n_snapshots: int) -> np.ndarray:
    """What is left of each port's power, (M,), once the ports most like it have predicted it."""
    powers = covariance.diagonal().real
    shared = np.abs(covariance) ** 2 / np.where(powers > 0, powers, np.inf)
    np.fill_diagonal(shared, -1)
    count = np.clip(n_snapshots // _SNAPSHOTS_EACH, 1, min(_PREDICTORS, len(powers) - 1))
    others = np.argsort(-shared, axis=1)[:, :count]
    among = covariance[others[:, :, None], others[:, None]] + 1e-9 * powers.mean() * np.eye(count)
    cross = np.take_along_axis(covariance, others, axis=1).conj()
    return powers - np.vecdot(cross, np.linalg.solve(among, cross[..., None])[..., 0]).real
