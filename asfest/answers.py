"""Check an estimator's answer, and read from it the ASF or the covariance that it gives or implies."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from asfest.contract import Estimate, Observations
from asfest.model.checks import HERMITIAN_TOLERANCE
from asfest.model.directions import Directions


def checked_estimate(result: Any, observations: Observations, name: str) -> Estimate:
    """What the estimator `name` returned, as an `Estimate` of arrays, or a ValueError that names it.

    An estimator may also return the cell powers alone, or the pair (powers, converged).
    """
    if not isinstance(result, Estimate):
        result = Estimate(*result) if isinstance(result, tuple) else Estimate(result)
    count, cells = len(observations), observations.cells
    parts: dict[str, Any] = {}
    if result.power is not None:
        parts["power"] = _checked(result.power, (count, *cells), "real cell powers", name, np.float64)
    if result.paths is not None:
        parts["paths"] = _checked_paths(result.paths, observations, name)
    for field in ("covariance", "downlink_covariance"):
        if (matrices := getattr(result, field)) is not None:
            parts[field] = _checked_covariance(matrices, observations.covariance.shape, field, name)
    if not parts:
        raise ValueError(f"{name} must return cell powers, paths or a covariance, but returned none of them")
    if result.polarisation is not None:
        shape = (count, 2, 2, *cells)
        parts["polarisation"] = _checked(result.polarisation, shape, "a polarisation", name, np.complex128)
    return replace(result, **parts, converged=np.full(count, result.converged, dtype=bool))


def covariance_of(
    estimate: Estimate, observations: Observations, downlink: bool = False
) -> np.ndarray | None:
    """The answer's own covariance (B, M, M), or else that of its ASF, or else None.

    An ASF is seen through a perfect array. At the uplink, a port that was filled in gets its own gain back.
    """
    covariance = estimate.downlink_covariance if downlink else estimate.covariance
    if covariance is None:
        covariance = _covariance_of_asf(
            estimate, observations, observations.carrier_ratio if downlink else 1.0
        )
    if covariance is None or downlink or observations.dead is None:
        return covariance
    gains = _gains_of_ports(covariance, observations, observations.dead)
    return covariance * gains[:, :, None] * gains[:, None].conj()


def directions_of(paths: Mapping[str, np.ndarray]) -> Directions:
    """Those of an answer's checked `paths` on an array with positions."""
    return Directions.of_angles(paths["azimuth_deg"], paths["elevation_deg"], paths["distance"])


def _gains_of_ports(answer: np.ndarray, observations: Observations, dead: np.ndarray) -> np.ndarray:
    """Gains (B, M): a dead port's measured row over its filled one, or 0 within chance.

    They are 1 for the other ports, and where the answer's power is already nearer to the measured one.
    """
    filled = observations.covariance * ~dead[:, None]
    gains = np.vecdot(filled, observations.received) / np.maximum(np.vecdot(filled, filled).real, 1e-300)
    measured, expected, given = (
        np.einsum("bmm->bm", r).real for r in (observations.received, observations.covariance, answer)
    )
    as_filled = (given + np.minimum(observations.noise_power[:, None], measured)) ** 2 > measured * expected
    significant = np.abs(gains) ** 2 * expected * observations.n_snapshots > 7 * measured
    return np.where(dead & as_filled, gains * significant, 1)


def _covariance_of_asf(estimate: Estimate, observations: Observations, ratio: float) -> np.ndarray | None:
    array = observations.array
    unpolarised = np.eye(array.polarisations) / array.polarisations
    if (paths := estimate.paths) is not None:
        if array.is_uniform:
            steering = array.steering_vector(paths["xi"], paths.get("eta", 0.0), ratio)
        else:
            steering = array.responses(directions_of(paths), ratio)
        return np.kron((steering.mT * paths["power"][:, None]) @ steering.conj(), unpolarised)
    if estimate.power is None:
        return None
    power = estimate.power.reshape(len(observations), -1, observations.grid.cells)
    if estimate.polarisation is not None:
        power = power[:, None, None] * estimate.polarisation.reshape(len(power), 2, 2, *power.shape[1:])
    elif array.polarisations == 2:
        power = power[:, None, None] * unpolarised[..., None, None]
    return array.forward(power, observations.grids, ratio)


def _checked(values: Any, shape: tuple[int, ...], what: str, name: str, dtype: type) -> np.ndarray:
    array = np.asarray(values)
    if array.shape != shape or not np.can_cast(array.dtype, dtype, "same_kind"):
        raise ValueError(
            f"{name} must return {what} of shape {shape}, not {array.dtype} of shape {array.shape}"
        )
    return array.astype(dtype, copy=False)


def _checked_covariance(values: Any, shape: tuple[int, ...], field: str, name: str) -> np.ndarray:
    matrices = _checked(values, shape, f"a {field}", name, np.complex128)
    if not np.isfinite(matrices).all():
        raise ValueError(f"{name} returned a {field} that is not finite: it holds NaN or infinity")
    size = np.linalg.norm(matrices, axis=(1, 2))
    if np.any(np.linalg.norm(matrices - matrices.conj().mT, axis=(1, 2)) > HERMITIAN_TOLERANCE * size):
        raise ValueError(f"{name} returned a {field} that is not Hermitian")
    return matrices


def _checked_paths(paths: Any, observations: Observations, name: str) -> dict[str, np.ndarray]:
    array, keys = observations.array, ("xi", "power", "eta")[: 1 + len(observations.cells)]
    if not array.is_uniform:
        keys = ("azimuth_deg", "elevation_deg", "power", "distance")
        if isinstance(paths, Mapping) and "power" in paths:
            paths = {"distance": np.full(np.shape(paths["power"]), np.inf), **paths}
    if not isinstance(paths, Mapping) or set(paths) != set(keys):
        given = list(paths) if isinstance(paths, Mapping) else type(paths).__name__
        raise ValueError(f"{name} must return paths as a dict of {', '.join(keys)}, not {given}")
    shape = (len(observations), *(np.shape(paths[keys[0]])[-1:] or (1,)))
    checked = {key: _checked(paths[key], shape, f"real paths[{key!r}]", name, np.float64) for key in keys}
    if not shape[1]:
        return {key: np.full((shape[0], 1), np.inf if key == "distance" else 0.0) for key in keys}
    if array.is_uniform:
        for key, spacing in {"xi": array.spacing, "eta": array.row_spacing}.items():
            # Under half a wavelength, a phase step may stand for a sine past 1.
            if key in keys and np.any(np.abs(checked[key]) > 1.0001 * max(1, 0.5 / spacing)):
                raise ValueError(f"{name} returned paths[{key!r}] beyond ±1: it is a sine, and not an angle")
    elif not np.all(checked["distance"] > 0):
        raise ValueError(f"{name} returned paths['distance'] that are not positive: far paths have infinity")
    return checked
