"""Users so near that their wavefronts are curved across the array."""

from collections.abc import Callable
from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field

from asfest.model.asf import Ensemble

Distance = Annotated[float, Field(gt=0, description="The least distance of a source, in wavelengths.")]
Farthest = Annotated[
    float | None, Field(gt=0, description="The greatest distance, in wavelengths. Default: twice the least.")
]

_CLUSTERS, _SCATTERERS = 3, 20
_SECTOR = np.radians(60)  # to either side of broadside
_ELEVATION = np.radians(10)  # above and below the horizon
_ANGLE_SPREAD = np.radians(2)
_DEPTH_SPREAD = 0.05  # of a cluster's distance
_CLUSTER_DELAY_S, _SCATTERER_DELAY_S = 100e-9, 5e-9


def near_field(
    rng: np.random.Generator, count: int, *, distance: Distance = 60.0, farthest: Farthest = None
) -> Ensemble:
    """A line of sight and three clusters of 20 scatterers, with powers Dirichlet(1) over the four.

    The same random numbers give the same angles at every distance, so a sweep is paired.
    """
    farthest = farthest or 2 * distance
    if farthest < distance:
        raise ValueError(f"farthest is {farthest:g}, but must be at least `distance`, which is {distance:g}")
    sizes = np.array([1] + [_SCATTERERS] * _CLUSTERS)
    source = np.repeat(np.arange(len(sizes)), sizes)
    across, up, out = rng.random((3, count, len(sizes)))[..., source]
    scatter = rng.standard_normal((3, count, len(source))) * (source > 0)
    azimuth = _SECTOR * (2 * across - 1) + _ANGLE_SPREAD * scatter[0]
    zenith = np.pi / 2 + _ELEVATION * (2 * up - 1) + _ANGLE_SPREAD * scatter[1]
    reach = (distance + (farthest - distance) * out) * (1 + _DEPTH_SPREAD * scatter[2])
    power = (rng.dirichlet(np.ones(len(sizes)), count) / sizes)[:, source]
    delay = rng.exponential(_CLUSTER_DELAY_S, (count, len(sizes)))[:, source]
    delay += rng.exponential(_SCATTERER_DELAY_S, delay.shape)
    paths = Ensemble.of_paths(power, azimuth, zenith)
    return replace(paths, delay=delay * (source > 0), distance=np.clip(reach, distance, farthest))


NEAR_FAMILIES: dict[str, Callable[..., Ensemble]] = {"near_field": near_field}
