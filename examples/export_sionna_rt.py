"""Save the paths that Sionna RT traced as a path file, which a study takes as a family.

The base station is the scene's one transmitter, and each receiver is a user:

    export(scene, PathSolver()(scene), "city.npz")
"""

from os import PathLike
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation


def export(scene: Any, paths: Any, file: str | PathLike[str]) -> int:
    """Write the users that a path reaches, and return their number. Powers include antenna patterns."""
    if len(scene.transmitters) != 1 or not paths.synthetic_array:
        raise ValueError("trace from one transmitter, the base station, with synthetic_array=True")
    if not np.any(paths.valid.numpy()):
        raise ValueError("no path reaches any receiver")
    (station,) = scene.transmitters.values()
    valid, zenith, azimuth, delay = (
        array.numpy()[:, 0] for array in (paths.valid, paths.theta_t, paths.phi_t, paths.tau)
    )
    real, imaginary = (part.numpy()[:, :, 0].astype(float) for part in paths.a)
    field = real + 1j * imaginary  # (users, the user's ports, the station's ports, paths)

    # Sionna's angles are in the scene's frame. Rows lie along the station's own y axis, and columns along z.
    axes = Rotation.from_euler("ZYX", station.orientation.numpy().ravel()).apply([[0, 1, 0], [0, 0, 1]])
    directions = [np.sin(zenith) * np.cos(azimuth), np.sin(zenith) * np.sin(azimuth), np.cos(zenith)]
    xi, eta = np.tensordot(axes, directions, 1)
    power = np.mean(np.abs(field) ** 2, axis=(1, 2))
    arrays = {"power": power, "xi": xi, "eta": eta, "delay": delay}

    if scene.tx_array.num_ant == 2 * scene.tx_array.array_size:
        # Each of a user's polarisations sees a path with another polarisation, so it is listed once for each.
        field = field[:, :: scene.rx_array.array_size, :: scene.tx_array.array_size]
        arrays = {name: np.tile(values, field.shape[1]) for name, values in arrays.items()}
        valid, field = np.tile(valid, field.shape[1]), np.moveaxis(field, 2, 3).reshape(len(field), -1, 2)
        length = np.linalg.norm(field, axis=2, keepdims=True)
        arrays |= {"power": length[..., 0] ** 2, "polarisation": field / np.where(length > 0, length, 1)}

    for values in arrays.values():
        values[~valid] = 0
    reached = arrays["power"].any(axis=1)
    arrays = {name: values[reached] for name, values in arrays.items()}
    np.savez_compressed(file, receiver=np.flatnonzero(reached), **arrays)
    return int(reached.sum())
