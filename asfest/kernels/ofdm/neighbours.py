"""Local means of a map over delay and direction, for an array of any shape."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from asfest.kernels.jit import kernel
from asfest.kernels.ofdm.beams import Beams
from asfest.kernels.ofdm.delays import Delays


@dataclass(frozen=True, eq=False)
class Neighbours:
    """Maps have the shape (..., D, G)."""

    delays: Delays
    beams: Beams

    @cached_property
    def density(self) -> np.ndarray:
        """How many entries of a map share the resolution cell of each, (G,)."""
        return np.float32(self.delays.per_cell) * self.beams.density

    def in_angle(self, maps: np.ndarray, width: int) -> np.ndarray:
        """Means by the beams' kernel number `width`."""
        return (maps.reshape(-1, maps.shape[-1]) @ self.beams.kernels[width]).reshape(maps.shape)

    def in_delay(self, maps: np.ndarray, cells: float) -> np.ndarray:
        """Means with weights that fall by 1/e in so many `cells`."""
        rate = 1 / (cells * self.delays.per_cell)
        decay = np.exp(-np.minimum(rate * np.diff(self.delays.index), 20)).astype(np.float32)
        stack = maps.reshape(-1, *maps.shape[-2:])
        return _two_sided(stack, decay, np.float32(np.tanh(rate / 2))).reshape(maps.shape)

    def level(self, power: np.ndarray) -> np.ndarray:
        """About the power that a scan sees at each entry."""
        return self.density * self.in_delay(self.in_angle(power, 0), 0.3)


@kernel
def _two_sided(maps: np.ndarray, decay: np.ndarray, gain: np.float32) -> np.ndarray:
    """A recursive filter down and then up the rows, whose cost does not grow with its width."""
    count, rows, columns = maps.shape
    means = np.empty((count, rows, columns), dtype=np.float32)
    later = np.empty(columns, dtype=np.float32)
    for index in range(count):
        for column in range(columns):
            means[index, 0, column], later[column] = maps[index, 0, column], 0
        for row in range(1, rows):
            for column in range(columns):
                means[index, row, column] = (
                    maps[index, row, column] + decay[row - 1] * means[index, row - 1, column]
                )
        for row in range(rows - 1, -1, -1):
            fall = decay[row - 1] if row else np.float32(0)
            for column in range(columns):
                means[index, row, column] = gain * (means[index, row, column] + later[column])
                later[column] = fall * (later[column] + maps[index, row, column])
    return means
