"""Users of the urban macro and micro cells of 3GPP TR 38.901, drawn by Sionna.

Each is dropped alone in one sector, and seen in the frame of the base station's downtilted panel.
Its ASF is the standard's clusters of 20 rays each, and the line of sight if it has one.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from importlib import metadata
from typing import Annotated, Any

import numpy as np
from pydantic import Field
from scipy.spatial.transform import Rotation

from asfest.model.asf import Ensemble
from asfest.model.rays import directions

Carrier = Annotated[float, Field(ge=0.5, le=100, description="The carrier frequency in GHz.")]
Indoor = Annotated[float, Field(ge=0, le=1, description="The share of users that are indoors.")]
Sight = Annotated[
    bool | None,
    Field(description="Whether outdoor users have a line of sight. Default: drawn by their distance."),
]
Pattern = Annotated[
    bool, Field(description="Whether the elements have the pattern of Table 7.3-1, or are isotropic.")
]
Vertical = Annotated[
    bool, Field(description="Whether the elements receive only the vertical part of each path's field.")
]
Normalise = Annotated[
    bool, Field(description="Whether each user has unit power, or keeps the gain of its elements.")
]

_RELEASE = "19.2"
# Table 7.5-5: how late each ray of the two strongest clusters is, in units of the cluster's delay spread.
_RAY_DELAYS = 1.28 * np.array([0, 0, 0, 0, 0, 0, 0, 0, 1, 1, 1, 1, 2, 2, 2, 2, 1, 1, 0, 0])
_SLANTS = np.radians([-45, 45])  # of an element's two ports, in the order of Sionna's "cross"


def _scenario(name: str, summary: str) -> Callable[..., Ensemble]:
    def family(
        rng: np.random.Generator,
        count: int,
        *,
        carrier_ghz: Carrier = 3.5,
        indoor_probability: Indoor = 0.8,
        line_of_sight: Sight = None,
        pattern: Pattern = False,
        vertical: Vertical = False,
        normalise: Normalise = True,
    ) -> Ensemble:
        asf, field = _draw(name, rng, count, carrier_ghz, indoor_probability, line_of_sight)
        if vertical:
            upright = np.full(field.shape, np.sqrt(0.5), dtype=np.complex128)
            asf = replace(asf, power=asf.power * np.abs(np.vecdot(upright, field)) ** 2, polarisation=upright)
        if pattern:
            asf = replace(asf, power=asf.power * _element_gain(asf))
        if normalise and (vertical or pattern):
            asf = replace(asf, power=asf.power / asf.power.sum(axis=1, keepdims=True))
        return asf

    family.__name__ = family.__qualname__ = name
    family.__doc__ = summary
    return family


uma = _scenario("uma", "The urban macro cell: a base station 25 m high, and 500 m between sites.")
umi = _scenario(
    "umi", "The urban micro cell in a street canyon: a base station 10 m high, and 200 m between sites."
)
SIONNA_FAMILIES: dict[str, Callable[..., Ensemble]] = {"uma": uma, "umi": umi}


def require_sionna() -> str:
    """The installed version of Sionna, found without importing it. ImportError if it will not do."""
    problem = "it is not installed"
    for distribution in ("sionna-no-rt", "sionna"):
        try:
            version = metadata.version(distribution)
        except metadata.PackageNotFoundError:
            continue
        major, minor = (*version.split("."), "0")[:2]
        if major == "2" and minor not in ("0", "1"):
            return version
        problem = f"{distribution} is at {version}"
    raise ImportError(
        f"the families uma and umi need Sionna 2.2 or a later 2.x, but {problem}. "
        "Install it with: pip install 'sionna-no-rt>=2.2,<3' (asfest's extra `sionna`)"
    )


def _draw(
    name: str,
    rng: np.random.Generator,
    count: int,
    carrier_ghz: float,
    indoor_probability: float,
    line_of_sight: bool | None,
) -> tuple[Ensemble, np.ndarray]:
    require_sionna()
    with _seeded_sionna(rng):
        from sionna.phy.channel import gen_single_sector_topology, tr38901
        from sionna.phy.utils import rand

        where = {"precision": "double", "device": "cpu"}
        carrier = 1e9 * carrier_ghz
        element = tr38901.Antenna("single", "V", "omni", carrier, **where)
        kind = {"uma": tr38901.UMaScenario, "umi": tr38901.UMiScenario}[name]
        scenario = kind(carrier, "low", element, element, "uplink", spec_version=_RELEASE, **where)
        draw_parameters, draw_rays = tr38901.LSPGenerator(scenario), tr38901.RaysGenerator(scenario)
        topology = gen_single_sector_topology(count, 1, name, indoor_probability=indoor_probability, **where)
        scenario.set_topology(*topology, los=line_of_sight)
        draw_parameters.topology_updated_callback()
        draw_rays.topology_updated_callback()
        parameters = draw_parameters()
        rays = draw_rays(parameters)
        turns = rand((*rays.aoa.shape, 4), dtype=scenario.dtype, device="cpu", generator=scenario.torch_rng)
        return _paths(scenario, parameters.k_factor, rays, phases=np.pi * (2 * turns - 1))


@contextmanager
def _seeded_sionna(rng: np.random.Generator) -> Iterator[None]:
    """Let Sionna draw from `rng`, and leave the streams of Sionna and torch as they were."""
    import torch

    with torch.random.fork_rng(devices=[]):  # the import reseeds torch
        from sionna.phy import config

    generator = config.torch_rng("cpu")
    state = generator.get_state()
    generator.manual_seed(int(rng.integers(2**63)))
    try:
        yield
    finally:
        generator.set_state(state)


def _paths(scenario: Any, k_factor: Any, rays: Any, phases: Any) -> tuple[Ensemble, np.ndarray]:
    """The line of sight, then all rays, and the field (N, K, 2) of each at an element's two ports.

    Sionna names the base station's angles those of departure.
    """

    def of_users(tensor: Any) -> np.ndarray:
        return tensor.numpy()[:, 0, 0]

    def joined(direct: np.ndarray | float, scattered: np.ndarray) -> np.ndarray:
        rows = np.broadcast_to(scattered, (count, clusters, rays_each)).reshape(count, -1)
        return np.column_stack([np.broadcast_to(direct, count), rows])

    count, clusters, rays_each = of_users(rays.aod).shape
    rice = np.where(of_users(scenario.los), of_users(k_factor), 0.0)
    power = joined(rice, of_users(rays.powers)[..., None] / rays_each)

    azimuth, zenith, user_azimuth, user_zenith = (
        joined(np.radians(of_users(getattr(scenario, f"los_{name}"))), of_users(getattr(rays, name)))
        for name in ("aod", "zod", "aoa", "zoa")
    )
    station, handset = scenario.bs_orientations.numpy()[:, 0], scenario.ut_orientations.numpy()[:, 0]
    yaw, tilt = station[:, :1], station[:, 1:2]  # the downtilt turns each row about its own axis

    # Equations 7.5-22 and 7.5-29: each path's matrix takes the handset's field to that at the station.
    leak = of_users(rays.xpr) ** -0.5
    entries = np.exp(1j * np.moveaxis(of_users(phases), -1, 0)) * [leak**0, leak, leak, leak**0]
    matrix = np.reshape([*map(joined, (1, 0, 0, -1), entries)], (2, 2, count, -1))
    sent = _roll(handset, user_zenith, user_azimuth)
    slant = _roll(station, zenith, azimuth)[..., None] + _SLANTS
    field = np.einsum(
        "iunp,ijun,jun->unp", [np.cos(slant), np.sin(slant)], matrix, [np.cos(sent), np.sin(sent)]
    )

    spread = np.zeros((count, clusters))
    cluster_spread = 1e-9 * of_users(scenario.get_param("cDS"))[:, None]
    np.put_along_axis(spread, of_users(rays.strongest_cluster_indices), cluster_spread, axis=1)
    delay = joined(0.0, of_users(rays.delays)[..., None] + spread[..., None] * _RAY_DELAYS)

    used = power > 0
    depth = np.cos(tilt) * np.sin(zenith) * np.cos(azimuth - yaw) - np.sin(tilt) * np.cos(zenith)
    asf = Ensemble(
        centre=np.sin(zenith) * np.sin(azimuth - yaw) * used,
        width=np.zeros(power.shape),
        power=power / power.sum(axis=1, keepdims=True),
        shape=np.zeros(power.shape, dtype=np.int8),
        delay=delay * used,
        eta=(np.cos(tilt) * np.cos(zenith) + np.sin(tilt) * np.sin(zenith) * np.cos(azimuth - yaw)) * used,
        eta_width=np.zeros(power.shape),
        polarisation=np.where(used[..., None], field / np.linalg.norm(field, axis=-1, keepdims=True), 0),
        behind=1.0 * (depth < 0) * used,
        user_azimuth=user_azimuth * used,
        user_zenith=user_zenith * used,
    )
    return asf, field


def _element_gain(asf: Ensemble) -> np.ndarray:
    """Table 7.3-1: 8 dBi at broadside, a beam of 65° in both angles, and a floor 30 dB down."""
    x, y, z = np.moveaxis(directions(asf).unit, -1, 0)
    off_axis = np.degrees(np.hypot(np.arctan2(y, x), np.arcsin(z)))
    return 10 ** ((8 - np.minimum(12 * (off_axis / 65) ** 2, 30)) / 10)


def _roll(orientation: np.ndarray, zenith: np.ndarray, azimuth: np.ndarray) -> np.ndarray:
    """ψ of equation 7.1-15: how far an antenna's own vertical leans, as seen from each direction (N, K)."""
    x, y, z = Rotation.from_euler("ZYX", orientation).apply([0, 0, 1]).T[..., None]
    upright = z * np.sin(zenith) - (x * np.cos(azimuth) + y * np.sin(azimuth)) * np.cos(zenith)
    return np.arctan2(x * np.sin(azimuth) - y * np.cos(azimuth), upright)
