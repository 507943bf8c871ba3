"""Turn the arrays of a path file, or of a user's family, into ASFs. Refuse what is plainly a slip."""

import difflib
import warnings
from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np

from asfest.model.asf import Ensemble
from asfest.model.checks import AsfestWarning, numbers
from asfest.model.shapes import Shape

_ANGLE_ARRAYS = ("xi", "azimuth", "azimuth_deg", "zenith", "zenith_deg")
_OPTIONAL_ARRAYS = ("delay", "width", "eta_width", "shape", "polarisation")
# Files also use these names for one number a user, such as its range. That is no array of paths.
SHARED_NAMES = ("distance", "doppler")
ARRAYS = ("power", *_ANGLE_ARRAYS, "eta", *_OPTIONAL_ARRAYS, *SHARED_NAMES)

# Past these widths, the tails that the closed forms neglect would hold over 0.1% of the power.
_WIDEST_CLUSTER = {Shape.FLAT: 2.0, Shape.GAUSSIAN: 1.0, Shape.LAPLACIAN: 0.7}
_LONGEST_SPREAD_S = 1e-3
_SLACK = 1 + 1e-4  # π and 1 may have been rounded up
_OVERHEAD = np.pi / 6
_ENOUGH_TO_TELL = 20  # different azimuths


def ensemble_from(arrays: Mapping[str, Any], name: str) -> Ensemble:
    """ASFs of unit power from arrays of shape (users, paths). `name` opens the message of any ValueError.

    power: linear, on any scale. Padding has power 0.
    azimuth and zenith in radians (azimuth_deg, zenith_deg), or xi = sin(zenith)·sin(azimuth) and, for an
        array of several rows, eta = cos(zenith).
    delay, doppler: in seconds and in Hz; optional.
    distance: of the source from the array's centre, in wavelengths, or infinite; optional.
    polarisation: each path's unit vector over an element's two ports, (users, paths, 2); optional.
    width, eta_width, shape: optional, for diffuse clusters. A width is √12 standard deviations in ξ or η.
        The shape is "flat", "gaussian" or "laplacian" for all, or an array of 0, 1 and 2 for these.

    Any other array is ignored with a warning, unless it is None.
    """
    try:
        _check_names(arrays)
        read = {key: value for key, value in arrays.items() if _is_read(key, value)}
        asf = _ensemble(read)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
    if ignored := [f"`{key}`" for key, value in arrays.items() if key not in read and value is not None]:
        warnings.warn(
            f"{name}: ignoring {', '.join(ignored[:20])}. The arrays of paths are {', '.join(ARRAYS)}, "
            "each (users, paths)",
            AsfestWarning,
            stacklevel=2,
        )
    return asf


def _is_read(key: str, value: Any) -> bool:
    return key in ARRAYS and (key not in SHARED_NAMES or np.ndim(value) > 1)


def _ensemble(arrays: Mapping[str, Any]) -> Ensemble:
    power = _powers(arrays["power"])
    used = power > 0
    given = {key: arrays[key] for key in ARRAYS if key in arrays and key not in ("power", "polarisation")}
    if isinstance(given.get("shape"), str):
        given["shape"] = np.full(power.shape, _shape_named(given["shape"]))
    values = {key: _like_power(value, key, power.shape)[used] for key, value in given.items()}

    def padded(of_paths: np.ndarray) -> np.ndarray:
        array = np.zeros(power.shape, dtype=of_paths.dtype)
        array[used] = of_paths
        return array

    xi, eta, behind = _directions(values)
    width, eta_width, shape = (values.get(key, np.zeros_like(xi)) for key in ("width", "eta_width", "shape"))
    _check_spreads(shape, width=width, eta_width=eta_width)
    optional = {} if eta is None else {"eta": padded(eta), "eta_width": padded(eta_width)}
    if behind is not None:
        optional["behind"] = padded(behind)
    optional |= {key: padded(values[key]) for key in ("delay", "doppler") if key in values}
    if "delay" in values:
        _check_delays(optional["delay"], used)
    if "distance" in values and np.isfinite(nearest := values["distance"].min()):
        if nearest <= 0:
            raise ValueError(f"`distance` is {nearest:g} for a path that has power: a far one has infinity")
        optional["distance"] = np.where(used, padded(values["distance"]), np.inf)
    if "polarisation" in arrays:
        optional["polarisation"] = _polarisation(arrays["polarisation"], used)
    return Ensemble(padded(xi), padded(width), power, padded(shape.astype(np.int8)), **optional)


def _check_names(arrays: Mapping[str, Any]) -> None:
    if not isinstance(arrays, Mapping):
        raise ValueError(f"expected arrays by name, such as `power` and `xi`, not {type(arrays).__name__}")
    names = [str(key) for key in arrays]
    listed = f"(found: {', '.join(names[:20]) or 'nothing'})"
    if "power" not in names:
        raise ValueError(f"the array `power` is missing {listed}")
    angles = [key for key in _ANGLE_ARRAYS if key in names]
    if [key.removesuffix("_deg") for key in angles] not in (["xi"], ["azimuth", "zenith"]):
        raise ValueError(
            "give the angles once: either `xi`, or `azimuth` and `zenith` in radians "
            f"(`azimuth_deg` and `zenith_deg` in degrees; the horizon's zenith is 90°) {listed}"
        )
    absent = [key for key in _OPTIONAL_ARRAYS if key not in names]
    for key in names:
        for meant in difflib.get_close_matches(key.lower(), absent, n=1, cutoff=0.8):
            raise ValueError(f"the array `{key}` would be ignored: name it `{meant}`, or leave it out")
    for key in ("shape", "eta_width"):
        if key in names and "width" not in names:
            raise ValueError(f"`{key}` is that of diffuse clusters, and needs their `width`")


def _real(value: Any, key: str) -> np.ndarray:
    array = numbers(value, f"`{key}`")
    if array.dtype.kind == "c":
        hint = ": a path with the coefficient a has the power |a|²" if key == "power" else ""
        raise ValueError(f"`{key}` must be real, not complex{hint}")
    return array.astype(np.float64)


def _check_finite(array: np.ndarray, key: str) -> None:
    if not np.isfinite(array).all():
        user, path = np.argwhere(~np.isfinite(array))[0, :2]
        raise ValueError(
            f"`{key}` has NaN or infinity, first at user {user}, path {path} (counted from 0). Pad with 0"
        )


def _powers(value: Any) -> np.ndarray:
    power = _real(value, "power")
    if power.ndim != 2 or power.size == 0:
        raise ValueError(f"`power` must have shape (users, paths), with some of each, not {power.shape}")
    if np.any(power < 0):
        raise ValueError(
            f"`power` has negative values, down to {np.nanmin(power):g}. "
            "If they are dB, give 10**(dB/10), and 0 for padding"
        )
    _check_finite(power, "power")
    strongest = power.max(axis=1, keepdims=True)
    if not strongest.all():
        silent = np.flatnonzero(strongest == 0)
        raise ValueError(
            f"`power` is all 0 for {len(silent)} of {len(power)} users, first for user {silent[0]} "
            "(counted from 0): leave out the users that no path reaches"
        )
    power = np.ascontiguousarray(power / strongest)  # the sum's rounding depends on the layout
    return power / power.sum(axis=1, keepdims=True)


def _like_power(value: Any, key: str, size: tuple[int, ...]) -> np.ndarray:
    array = _real(value, key)
    if array.shape != size:
        raise ValueError(f"`{key}` has shape {array.shape}, but `power` has {size}: all are (users, paths)")
    _check_finite(np.minimum(array, 0) if key == "distance" else array, key)  # the far field is infinite
    return array


def _directions(values: Mapping[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray | None, np.ndarray | None]:
    """ξ, and if they are known, η and which paths come from behind."""
    if "xi" in values:
        return _sine(values, "xi"), _sine(values, "eta") if "eta" in values else None, None
    zenith, azimuth = _radians(values, "zenith", np.pi), _radians(values, "azimuth", 2 * np.pi)
    return np.sin(zenith) * np.sin(azimuth), np.cos(zenith), 1.0 * (np.cos(azimuth) < 0)


def _sine(values: Mapping[str, np.ndarray], key: str) -> np.ndarray:
    if (largest := np.abs(values[key]).max()) > _SLACK:
        raise ValueError(
            f"`{key}` is a sine and must lie from -1 to 1, but reaches {largest:g} in size. "
            "Give angles as `azimuth` and `zenith`"
        )
    return np.clip(values[key], -1, 1)


def _radians(values: Mapping[str, np.ndarray], angle: str, limit: float) -> np.ndarray:
    """An angle that is at most `limit` in size, from whichever unit it was given in."""
    key = angle if angle in values else f"{angle}_deg"
    given = values[key]
    largest = np.abs(given).max()
    radians = given if key == angle else np.radians(given)
    if np.abs(radians).max() > limit * _SLACK:
        allowed = f"{limit:.4f} radians. If these are degrees, name the array `{angle}_deg`"
        if key != angle:
            allowed = f"{np.degrees(limit):g} degrees"
        raise ValueError(f"`{key}` reaches {largest:g} in size, but the most is {allowed}")
    if angle == "zenith" and radians.min() < 1 - _SLACK:
        raise ValueError(
            f"`{key}` has negative values. If it is an elevation, give 90° less it: a zenith runs "
            "from 0 straight up, through 90° at the horizon"
        )
    telling = key != angle and largest <= limit * _SLACK
    if telling and (angle == "zenith" or len(np.unique(given)) >= _ENOUGH_TO_TELL):
        raise ValueError(
            f"`{key}` never passes {largest:g} in size, so it seems to be in radians: name it `{angle}`. "
            "If the angles really are that small, convert them to radians"
        )
    if angle == "zenith" and np.median(radians) < _OVERHEAD:
        raise ValueError(
            f"`{key}` puts most paths within 30° of straight up, so it seems to be an elevation: give 90° "
            "less it. If the users really are overhead, give `xi`"
        )
    return radians


def _shape_named(name: str) -> Shape:
    shapes = {shape.name.lower(): shape for shape in _WIDEST_CLUSTER}
    if name.lower() not in shapes:
        raise ValueError(f"`shape` must be one of {', '.join(shapes)}, not {name!r}")
    return shapes[name.lower()]


def _check_spreads(shape: np.ndarray, **widths: np.ndarray) -> None:
    if not np.isin(shape, list(_WIDEST_CLUSTER)).all():
        raise ValueError("`shape` must hold 0 (flat), 1 (Gaussian) or 2 (Laplacian)")
    for (key, width), (kind, widest) in product(widths.items(), _WIDEST_CLUSTER.items()):
        if np.any(wrong := (shape == kind) & ((width < 0) | (width > widest))):
            raise ValueError(
                f"`{key}` is in {'ξ' if key == 'width' else 'η'}, and must lie from 0 to {widest:g} "
                f"for the shape {kind.name.lower()}, not at {width[wrong][0]:g}"
            )


def _polarisation(value: Any, used: np.ndarray) -> np.ndarray:
    vectors = numbers(value, "`polarisation`").astype(np.complex128)
    if vectors.shape != (*used.shape, 2):
        raise ValueError(
            f"`polarisation` has shape {vectors.shape}, not (users, paths, 2) = {(*used.shape, 2)}"
        )
    _check_finite(vectors, "polarisation")
    length = np.where(used, np.linalg.norm(vectors, axis=2), 1.0)
    if np.any(wrong := np.abs(length - 1) > 0.01):
        raise ValueError(
            f"`polarisation` must hold unit vectors, but one has length {length[wrong][0]:g}: "
            "divide each by its length, and put the square of that in `power`"
        )
    return vectors * (used / length)[..., None]


def _check_delays(delay: np.ndarray, used: np.ndarray) -> None:
    if delay.min() < 0:
        raise ValueError(f"`delay` is negative ({delay.min():g}) for a path that has power")
    spread = (delay.max(axis=1) - delay.min(axis=1, where=used, initial=np.inf)).max()
    if spread > _LONGEST_SPREAD_S:
        raise ValueError(f"`delay` must be in seconds, but one user's paths lie {spread:g} apart")
