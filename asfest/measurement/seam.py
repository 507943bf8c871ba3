"""The side on which a source lies, where it falls in the cell that joins the grid's two ends."""

import numpy as np

from asfest.contract import Observations
from asfest.model.covariance import lag_counts

_STANDARD_ERRORS = 3


def source_at_seam(observations: Observations) -> np.ndarray:
    """ξ (B,) of the strongest beam near the seam, or NaN where the data do not tell its side.

    Its distance from the seam must exceed the error of one source's angle, for which all other power counts
    as noise, and the pull of other sources through the sidelobes.
    """
    grid, antennas = observations.grid, observations.antennas
    if observations.panel is not None or observations.hybrid is not None or grid.span < 1:
        return np.full(len(observations), np.nan)
    offsets = np.linspace(-2, 2, 257) / grid.cells
    steering = np.exp(-1j * np.pi * np.outer(np.arange(antennas), 1 + offsets))
    beams = (observations.lags * lag_counts(antennas) @ steering).real / antennas**2
    offset, total = offsets[beams.argmax(axis=1)], observations.total_power
    own = np.maximum(beams.max(axis=1) - observations.noise_power / antennas, 1e-9 * total + 1e-300)
    rest = np.maximum(total - own, 0) / own
    variance = 6 * rest * (1 + rest / antennas) / (observations.n_snapshots * antennas * (antennas**2 - 1))
    pull = 6 * np.maximum(total - own - observations.noise_power, 0) / own / antennas**3
    known = np.abs(offset) > (_STANDARD_ERRORS * np.sqrt(variance) + pull) / np.pi
    return np.where(known, grid.sector * (offset - np.sign(offset)), np.nan)
