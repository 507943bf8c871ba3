"""Refuse input that no estimator can use, with a ValueError that names the cause."""

from typing import Any

import numpy as np

from asfest.model.grid import Grid

MAX_ANTENNAS = 2048
MAX_CELLS = 16384
SPACINGS = (1e-3, 1e3)
POWERS = (1e-100, 1e100)  # the estimators square them

_CACHE_BYTES = 2**19
HERMITIAN_TOLERANCE = 2e-3  # lets through a covariance that was saved with four digits


class AsfestWarning(UserWarning):
    """The estimate was made, but there is a reason to doubt it."""


def numbers(value: Any, name: str) -> np.ndarray:
    """`value` as an array of real or complex numbers, not copied if it is one. Masked entries become NaN."""
    try:
        array = np.asarray(value)
    except (TypeError, ValueError, RuntimeError) as error:
        raise ValueError(f"{name} must be an array of numbers: {error}") from None
    if array.dtype.kind not in "iufc":
        given = repr(value)[:40] if array.ndim == 0 else f"an array of {array.dtype}"
        raise ValueError(f"{name} must be numeric, not {given}")
    return np.where(value.mask, np.nan, array) if np.any(getattr(value, "_mask", False)) else array


def in_range(value: Any, name: str, low: float, high: float, whole: bool = False) -> np.ndarray:
    """`value` as an array of floats, all from `low` to `high`."""
    array = numbers(value, name)
    if array.dtype.kind == "c":
        raise ValueError(f"{name} must be real, not complex")
    array = array.astype(np.float64)
    good = (array >= low) & (array <= high)
    if whole:
        good &= array == np.floor(array)
    if not good.all():
        kind = "a whole number" if whole else "a number"
        raise ValueError(f"{name} must be {kind} from {low:g} to {high:g}, not {array[~good][0]:g}")
    return array


def scalar(value: Any, name: str, low: float, high: float, whole: bool = False) -> float:
    """One number from `low` to `high`."""
    array = in_range(value, name, low, high, whole)
    if array.size != 1:
        raise ValueError(f"{name} must be one number, not an array of shape {array.shape}")
    return array.item()


def per_item(values: np.ndarray, name: str, batch: tuple[int, ...]) -> np.ndarray:
    """One value for each item of the flattened batch."""
    try:
        return np.broadcast_to(values.item() if values.size == 1 else values, batch).flatten()
    except ValueError:
        raise ValueError(f"{name} has shape {values.shape}, which does not fit the batch, {batch}") from None


def checked_grid(cells: Any, spacing: Any, antennas: int | None = None) -> Grid:
    """The grid of the arguments `grid` and `spacing`. Given the number of antennas, it may be "auto"."""
    if antennas is not None and isinstance(cells, str):
        if cells.strip().lower() != "auto":
            raise ValueError(f"grid must be a number of cells or 'auto', not {cells!r}")
        cells = auto_cells(antennas)
    return Grid(
        int(scalar(cells, "grid (the number of cells)", 2, MAX_CELLS, whole=True)),
        checked_spacing(spacing),
    )


def checked_spacing(spacing: Any, name: str = "spacing") -> float:
    """The distance between neighbouring antennas, in wavelengths."""
    return scalar(spacing, f"{name} (in wavelengths)", *SPACINGS)


def check_shape(array: np.ndarray, name: str, layout: str, fewest: int = 2) -> None:
    """Require a shape (..., M, n) that is not empty, with M inside the limits."""
    if array.ndim < 2:
        hint = "; one snapshot y is y[:, None]" if name == "snapshots" else ""
        raise ValueError(f"{name} must have shape {layout}, not {array.shape}{hint}")
    if array.size == 0:
        raise ValueError(f"{name} must not be empty, but the shape is {array.shape}")
    if not fewest <= array.shape[-2] <= MAX_ANTENNAS:
        raise ValueError(
            f"{name} of shape {array.shape}, read as {layout}, would mean M = {array.shape[-2]}, "
            f"but the limits are 2 to {MAX_ANTENNAS} antennas"
        )


def check_powers(powers: np.ndarray, name: str) -> None:
    """Require finite antenna powers (B, M) on a scale that doubles can work with."""
    if not np.isfinite(powers).all():
        raise ValueError(f"there is NaN or infinity in the {name}, or a value too large to square")
    largest = powers.max(axis=1)
    if np.any((largest > POWERS[1]) | ((largest > 0) & (largest < POWERS[0]))):
        raise ValueError(f"the power of the {name} must lie from {POWERS[0]:g} to {POWERS[1]:g}: rescale")


def checked_covariances(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Matrices (B, M, M) as complex128, if they are finite, Hermitian and not plainly indefinite.

    Comparing R with Rᴴ entry by entry would take as long as an estimate. So each matrix is multiplied
    from both sides by one vector v of scattered phases: NaN spreads to the product, Rv differs from
    Rᴴv unless R is Hermitian, and |(Rv)_m|² ≤ R_mm·vᴴRv if R is positive semidefinite. Only the first
    matrix is factorised, which finds any negative eigenvalue.

    Also returns ‖R‖²_F (B,), which the diagnostics need and which is cheap while R is in the cache.
    """
    covariance = np.ascontiguousarray(matrices, dtype=np.complex128)
    count, antennas, _ = covariance.shape
    corners = np.abs(covariance[:, [0, 0, -1], [0, -1, 0]])
    if not np.all(corners > 0):
        covariance = _completed(covariance)
    probe = np.exp(1j * np.arange(antennas) ** 2)
    right, left = np.empty((2, count, antennas), dtype=np.complex128)
    entries, energy = covariance.reshape(count, -1).view(np.float64), np.empty(count)
    step = max(1, _CACHE_BYTES // covariance[0].nbytes)
    with np.errstate(all="ignore"):
        for start in range(0, count, step):
            rows = slice(start, start + step)
            np.vecdot(entries[rows], entries[rows], out=energy[rows])
            np.matmul(covariance[rows], probe, out=right[rows])
            np.matmul(probe.conj(), covariance[rows], out=left[rows])
    if not np.isfinite(right).all():
        raise ValueError("there is NaN or infinity in the covariance")
    powers = np.einsum("bmm->bm", covariance).real.copy()
    check_powers(np.abs(powers), "covariance")

    slack = HERMITIAN_TOLERANCE * np.abs(powers).max(axis=1)
    left -= right.conj()
    if np.any(np.vecdot(left, left).real > (antennas * slack) ** 2):
        raise ValueError("the covariance is not Hermitian: it must be Y Yᴴ / T, with the conjugate transpose")

    loading = np.sqrt(antennas) * slack
    powers += loading[:, None]
    right += loading[:, None] * probe
    bound = powers * (right @ probe.conj()).real[:, None]
    if powers.min() < 0 or np.any(np.abs(right) ** 2 > bound) or not _definite(covariance[0], loading[0]):
        raise ValueError(
            "the covariance is not positive semidefinite: give the sample covariance with its noise left in"
        )
    return covariance, energy


def _completed(covariance: np.ndarray) -> np.ndarray:
    """Correlators often store one triangle, which tells the other, or drop the diagonal, which is refused."""
    filled = np.nan_to_num(covariance) != 0
    lower, upper = (side.any(axis=(1, 2)) for side in (np.tril(filled, -1), np.triu(filled, 1)))
    if np.any((lower | upper) & ~np.einsum("bmm->bm", filled).any(axis=1)):
        raise ValueError(
            "the covariance's diagonal was removed: give it with each antenna's power, noise included. "
            "If that is lost, put minus the smallest eigenvalue of this matrix there"
        )
    if not (halves := lower != upper).any():
        return covariance
    covariance = covariance.copy()
    covariance[halves] += covariance[halves].conj().mT * ~np.eye(covariance.shape[1], dtype=bool)
    return covariance


def _definite(matrix: np.ndarray, loading: float) -> bool:
    try:
        np.linalg.cholesky(matrix + (loading or 1.0) * np.eye(len(matrix)))
    except np.linalg.LinAlgError:
        return False
    return True


def auto_cells(antennas: int) -> int:
    """What `grid="auto"` stands for: cells so fine that they limit nothing."""
    return min(max(32 * antennas, 1024), MAX_CELLS)


def checked_gains(calibration: Any, ports: int) -> np.ndarray:
    """One complex gain for each port, (ports,). A gain of 0 marks a dead one."""
    gains = numbers(calibration, "the calibration")
    if gains.size != ports or max(gains.shape, default=0) != ports:
        raise ValueError(
            f"the calibration must hold one gain for each of {ports} antennas, not the shape {gains.shape}"
        )
    gains = gains.astype(np.complex128).ravel()
    sizes = np.abs(gains[gains != 0])
    if len(sizes) < 2 or not np.all((sizes > 1e-20) & (sizes < 1e20)):
        raise ValueError(
            "the calibration's gains must be finite complex factors, with 0 for a dead antenna "
            "and at least two that work"
        )
    return gains
