"""One true ASF as a function of a few real parameters θ. The genie fits them, and the bound is for them."""

from dataclasses import replace

import numpy as np

from asfest.model.array import Array
from asfest.model.asf import Ensemble
from asfest.model.exact import axes_of, axis_lags, exact_covariance, has_lags, port_powers
from asfest.model.geometry import AnyArray
from asfest.model.shapes import Shape
from asfest.model.stokes import to_matrices

SECTORS = 16
_POLARISED = to_matrices(np.eye(4)[1:, :, None, None])[..., 0, 0]  # ∂P/∂s₁, ∂P/∂s₂ and ∂P/∂s₃
_LEAST_SHARE = 1e-9  # of its true power, below which no fit takes a cluster


class Clusters:
    """Each cluster has a centre and a squared width in η and in ξ, a power, and three Stokes parameters.

    θ leaves out what the array cannot see, and the widths of point sources. A squared width keeps a slope
    at 0.
    """

    def __init__(self, asf: Ensemble, array: Array) -> None:
        self.truth, self.array = asf, array
        (eta, eta_width), (xi, width) = axes_of(asf)
        p = np.zeros((len(xi), 2)) if asf.polarisation is None else asf.polarisation[0]
        stokes = np.einsum("ka,sab,kb->sk", p.conj(), _POLARISED, p).real
        self.table = np.array([eta, eta_width**2, xi, width**2, asf.power[0], *stokes])
        seen = [array.rows > 1] * 2 + [array.columns > 1] * 2 + [True] + [array.polarisations == 2] * 3
        self.free = np.outer(seen, asf.power[0] > 0)
        self.free[[1, 3]] &= self.table[[1, 3]] > 0
        row = np.nonzero(self.free)[0]
        self.start = self.table[self.free]
        self.lower = np.where(
            row == 4, _LEAST_SHARE * self.start, np.array([-1, 0, -1, 0, 0, -1, -1, -1])[row]
        )
        self.upper = np.array([1, 4, 1, 4, np.inf, 1, 1, 1])[row]

    def asf(self, theta: np.ndarray) -> Ensemble:
        """The ASF at θ."""
        table = self.table.copy()
        table[self.free] = theta
        values, vectors = np.linalg.eigh(np.einsum("sk,sab->kab", table[5:], _POLARISED))
        p = vectors[None, ..., 1] * np.sqrt(np.clip(values[:, 1:], 0, 1))
        eta, squared_eta_width, xi, squared_width, power = table[:5, None]
        widths = {"width": np.sqrt(squared_width), "eta_width": np.sqrt(squared_eta_width)}
        return replace(self.truth, centre=xi, eta=eta, power=power, polarisation=p, **widths)

    def derivatives(self, theta: np.ndarray, carrier_ratio: float = 1.0) -> np.ndarray:
        """∂R/∂θ on a perfect array, shape (P, M, M)."""
        asf, array = self.asf(theta), self.array
        eta, xi = axes_of(asf)
        vertical = _lags_and_slopes(asf.shape[0], eta, array.rows, array.row_spacing * carrier_ratio)
        horizontal = _lags_and_slopes(asf.shape[0], xi, array.columns, array.spacing * carrier_ratio)
        ports = [port_powers(asf, array)] * 4 + [port_powers(replace(asf, power=asf.power**0), array)]
        ports += [matrix[..., None] * asf.power[0] for matrix in _POLARISED]
        # A cluster's lags are a product of three factors, and each parameter acts on one of them.
        in_eta, in_xi = (1, 2, 0, 0, 0, 0, 0, 0), (0, 0, 1, 2, 0, 0, 0, 0)
        lags = [
            np.multiply.outer(
                ports[row][..., k], np.outer(vertical[in_eta[row], k], horizontal[in_xi[row], k])
            )
            for row, k in np.argwhere(self.free)
        ]
        return array.from_lags(np.array(lags))


class Powers:
    """The ASF is known but for a factor on the power of each of its parts.

    The parts are its clusters, or with `by_sector` the paths in each of 16 equal sectors in ξ.
    """

    def __init__(self, asf: Ensemble, array: AnyArray, by_sector: bool = False) -> None:
        self.truth, self.array = asf, array
        sector = np.floor((asf.centre[0] + 1) * SECTORS / 2)
        part = sector if by_sector else np.arange(len(sector))
        power = asf.power * (part == np.unique(part[asf.power[0] > 0])[:, None])
        self.parts = replace(asf[np.zeros(len(power), dtype=int)], power=power)
        self.start = np.ones(len(power))
        self.lower, self.upper = _LEAST_SHARE * self.start, np.inf * self.start
        self._covariances: dict[float, np.ndarray] = {}

    def asf(self, theta: np.ndarray) -> Ensemble:
        """The ASF at θ."""
        return replace(self.truth, power=theta[None] @ self.parts.power)

    def derivatives(self, theta: np.ndarray, carrier_ratio: float = 1.0) -> np.ndarray:
        """∂R/∂θ on a perfect array, shape (P, M, M): the parts' covariances, whatever θ is."""
        if carrier_ratio not in self._covariances:
            self._covariances[carrier_ratio] = exact_covariance(self.parts, self.array, carrier_ratio)
        return self._covariances[carrier_ratio]


Parameters = Clusters | Powers


def parameters_of(asf: Ensemble, array: AnyArray, most_clusters: float = np.inf) -> Parameters:
    """The most of one ASF that a fit can find.

    The clusters of `cdl` overlap too much to be placed, and only lags have derivatives in closed form.
    """
    if has_known_angles(asf):
        return Powers(asf, array)
    if asf.n_clusters[0] > most_clusters:
        return Powers(asf, array, by_sector=True)
    return Clusters(asf, array) if has_lags(array, asf) else Powers(asf, array)


def has_known_angles(asf: Ensemble) -> bool:
    """Whether its clusters are those of a table of TR 38.901."""
    return bool((asf.shape == Shape.AZIMUTH).any())


def _lags_and_slopes(shape: np.ndarray, axis: np.ndarray, count: int, spacing: float) -> np.ndarray:
    """`axis_lags`, and their central differences in the centre and in the squared width: (3, K, 2n − 1)."""
    centre, width = axis
    step = 1e-5 / (count * spacing)  # of a beamwidth
    low, high = np.maximum(width**2 - step / (count * spacing), 0), width**2 + step / (count * spacing)
    centres = centre + step * np.array([[0], [1], [-1], [0], [0]])
    widths = np.array([width, width, width, np.sqrt(high), np.sqrt(low)])
    lags = axis_lags(np.tile(shape, 5), np.array([centres.ravel(), widths.ravel()]), count, spacing)
    at, right, left, wider, narrower = np.split(lags, 5)
    return np.array([at, (right - left) / (2 * step), (wider - narrower) / (high - low)[:, None]])
