"""Continuous, off-grid angular spread functions."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np

from asfest.model.grid import Grid
from asfest.model.shapes import Shape, cluster_cumulative, cluster_lags, paths_cumulative, paths_lags

_FEW_POINTS = 32  # an ASF with more point sources is a list of paths, which are summed all at once
_POLARISATION = 7  # its place among the fields. It is stored as four layers


@dataclass(frozen=True)
class Ensemble:
    """N ASFs, each a sum of K clusters (the paper's equation 6). An unused slot has power 0.

    The fields have shape (N, K).

    centre, width: in ξ. A path is a flat cluster of width 0.
    delay: in seconds, or None for a family that has no delays.
    eta, eta_width: the same as `centre` and `width` in η, or None for a family in one angle. A cluster is
        the product of its shape in ξ and in η.
    polarisation: a vector p over an element's two ports, shape (N, K, 2), or None for unpolarised clusters.
        The share |p|² of the power is polarised along p, and the rest is unpolarised.
    behind: 1 for a path that arrives from behind the array, which ξ and η cannot tell, and else 0.
    distance: of the source from the array's centre, in wavelengths. None stands for the far field.
    doppler: in Hz, if it is given.
    user_azimuth, user_zenith: where each path leaves the user, in radians, if that is known.

    The methods give what a line sees of the far field. `model.exact` has all other cases.
    """

    centre: np.ndarray
    width: np.ndarray
    power: np.ndarray
    shape: np.ndarray
    delay: np.ndarray | None = None
    eta: np.ndarray | None = None
    eta_width: np.ndarray | None = None
    polarisation: np.ndarray | None = None
    behind: np.ndarray | None = None
    distance: np.ndarray | None = None
    doppler: np.ndarray | None = None
    user_azimuth: np.ndarray | None = None
    user_zenith: np.ndarray | None = None

    @classmethod
    def of_paths(cls, power: np.ndarray, azimuth: np.ndarray, zenith: np.ndarray) -> "Ensemble":
        """Point sources at these angles, in radians."""
        zero, used = np.zeros(power.shape), power > 0
        xi, eta, behind = np.sin(zenith) * np.sin(azimuth), np.cos(zenith), 1.0 * (np.cos(azimuth) < 0)
        return cls(xi * used, zero, power, zero.astype(np.int8), None, eta * used, zero, behind=behind * used)

    @classmethod
    def flat(cls, centre: Sequence[float], width: Sequence[float], power: Sequence[float]) -> "Ensemble":
        """One ASF of flat clusters."""
        centres, widths, powers = (np.array([values], dtype=float) for values in (centre, width, power))
        return cls(centres, widths, powers, np.full(centres.shape, Shape.FLAT, dtype=np.int8))

    def __len__(self) -> int:
        return len(self.power)

    def __getitem__(self, index: slice | np.ndarray | tuple[slice | np.ndarray, ...]) -> "Ensemble":
        """Some of the ASFs, or with a second index some of their slots."""
        return Ensemble(**{name: values[index] for name, values in vars(self).items() if values is not None})

    def stacked(self) -> np.ndarray:
        """All fields as one real array (layers, N, K), to store. A field that is None is a layer of NaN."""
        fields, p = list(vars(self).values()), self.polarisation
        fields[_POLARISATION : _POLARISATION + 1] = (
            [None] * 4 if p is None else np.moveaxis(np.dstack([p.real, p.imag]), -1, 0)
        )
        return np.array(
            [np.full(self.power.shape, np.nan) if each is None else each for each in fields], float
        )

    @classmethod
    def unstacked(cls, layers: np.ndarray) -> "Ensemble":
        """The inverse of `stacked`."""
        before, real, imaginary, after = np.split(layers, _POLARISATION + np.array([0, 2, 4]))
        centre, width, power, shape, *optional = chain(before, [np.dstack(real + 1j * imaginary)], after)
        given = (None if np.isnan(values).all() else values for values in optional)
        return cls(centre, width, power, shape.astype(np.int8), *given)

    @property
    def n_clusters(self) -> np.ndarray:
        """K of each ASF, shape (N,)."""
        return np.count_nonzero(self.power, axis=1)

    @property
    def is_path_list(self) -> bool:
        """Whether the ASFs have so many slots that these are rays, and no sources that a fit could place."""
        return self.power.shape[1] > _FEW_POINTS

    @property
    def is_point(self) -> np.ndarray:
        """Which slots hold a point source, shape (N, K)."""
        return (self.power > 0) & (self.width == 0) & (self.shape != Shape.AZIMUTH)

    def lags(self, antennas: int, carrier_ratio: float = 1.0) -> np.ndarray:
        """Exact σ_r = ∫ γ(ξ) exp(jπrνξ) dξ, the paper's equation 5: shape (N, M).

        ν is `carrier_ratio`, or twice the element spacing in wavelengths, which is the same thing.
        """
        return self._sum_clusters(
            cluster_lags, paths_lags, carrier_ratio * np.arange(antennas), np.complex128
        )

    def cumulative(self, xi: np.ndarray) -> np.ndarray:
        """Power below each ξ in [−1, 1], up to a constant: shape (N, len(xi))."""
        return self._sum_clusters(cluster_cumulative, paths_cumulative, xi, np.float64)

    def cell_powers(self, cells: int) -> np.ndarray:
        """Exact power in each cell of the half-wavelength grid, shape (N, G)."""
        return Grid(cells).integrate(self.cumulative)

    def _sum_clusters(
        self,
        of_cluster: Callable[..., np.ndarray],
        of_paths: Callable[..., np.ndarray],
        at: np.ndarray,
        dtype: type,
    ) -> np.ndarray:
        total: np.ndarray = np.zeros((len(self), len(at)), dtype=dtype)
        left = self.power > 0
        if self.is_path_list:
            points = self.is_point
            for row in np.flatnonzero(points.sum(axis=1) > _FEW_POINTS):
                total[row] = of_paths(self.centre[row, points[row]], self.power[row, points[row]], at)
                left[row] &= ~points[row]
        for slot in np.flatnonzero(left.any(axis=0)):
            centre, width, power = self.centre[:, slot], self.width[:, slot], self.power[:, slot]
            for shape in np.unique(self.shape[left[:, slot], slot]):
                rows = (self.shape[:, slot] == shape) & left[:, slot]
                total[rows] += power[rows, None] * of_cluster(Shape(shape), centre[rows], width[rows], at)
        return total
