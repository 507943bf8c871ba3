"""Save the users of one DeepMIMO base station as a path file, which a study takes as a family.

`yaw_deg` is the azimuth of the array's broadside:

    export(deepmimo.load("asu_campus_3p5"), "campus.npz", yaw_deg=135)
"""

from os import PathLike
from typing import Any

import numpy as np


def export(dataset: Any, file: str | PathLike[str], yaw_deg: float = 0.0) -> int:
    """Write the users that a path reaches, and return their number."""
    # `aod_el` is an elevation in the scenes from NVIDIA's AODT, and a zenith in all others.
    is_elevation = dataset.rt_params["raytracer_name"] == "Aerial Omniverse Digital Twin"
    arrays = {
        "power": 10 ** (np.asarray(dataset.power, float) / 10),
        "azimuth_deg": (dataset.aod_az - yaw_deg) % 360,
        "zenith_deg": 90 - dataset.aod_el if is_elevation else dataset.aod_el,
        "delay": dataset.delay,
    }
    valid = np.isfinite(list(arrays.values())).all(axis=0)  # DeepMIMO pads with NaN
    reached = valid.any(axis=1)
    padded = {name: np.where(valid, values, 0)[reached] for name, values in arrays.items()}
    np.savez_compressed(file, receiver=np.flatnonzero(reached), **padded)
    return int(reached.sum())
