"""ASFs from the clustered delay line models of 3GPP TR 38.901, section 7.7.1."""

from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
from annotated_types import Interval  # pydantic reads it, and is too heavy to import here

from asfest.model.asf import Ensemble
from asfest.model.cdl_tables import PROFILES, Profile
from asfest.model.rays import RAY_OFFSETS
from asfest.model.shapes import STD_PER_WIDTH, Shape

NOMINAL_DELAY_SPREAD_NS = 100.0  # Table 7.7.3-1


def cdl(
    rng: np.random.Generator,
    count: int,
    *,
    model: Literal["A", "B", "C", "D", "E"] | None = None,
    delay_spread_ns: Annotated[float, Interval(gt=0, le=1e4)] | None = None,
) -> Ensemble:
    """One of CDL-A to E each, turned by a uniform azimuth.

    The user's antenna is vertical, and the ports slant by ∓45°.

    model: the table. By default it is drawn for each user.
    delay_spread_ns: the RMS delay spread. With it, the clusters become rays with delays.
    """
    rows = rng.integers(len(PROFILES), size=count)
    if model:
        rows[:] = list(PROFILES).index(model)
    yaw = rng.uniform(-np.pi, np.pi, (count, 1))
    if delay_spread_ns:
        return _rays(rng, rows, yaw, 1e-9 * delay_spread_ns)
    chosen = _clusters()[rows]
    return replace(chosen, centre=chosen.centre + yaw)


def _clusters() -> Ensemble:
    """Each model's line of sight, and then a cluster for the taps of each AOD, at the first one's ZOD.

    An array with one row sees clusters that are Laplacian in azimuth, the law that the standard's 20 rays
    sample, and ignores their zeniths.
    """
    slots = 1 + max(len({tap[2] for tap in profile.taps}) for profile in PROFILES.values())
    azimuth, zenith, width, eta_width, power, polarised = np.zeros((6, len(PROFILES), slots))
    for row, profile in enumerate(PROFILES.values()):
        slot_of: dict[float, int] = {}
        for _, db, aod, _, zod, _ in profile.taps:
            if aod not in slot_of:
                slot = slot_of[aod] = 1 + len(slot_of)
                azimuth[row, slot], zenith[row, slot] = np.radians([aod, zod])
            power[row, slot_of[aod]] += 10 ** (db / 10)
        diffuse = slice(1, 1 + len(slot_of))
        width[row, diffuse], eta_width[row, diffuse] = np.radians(profile.spreads_deg[::2]) / STD_PER_WIDTH
        ratio = 10 ** (profile.cross_polarisation_db / 10)
        polarised[row, diffuse] = (ratio - 1) / (ratio + 1)
        zenith[row, 0], power[row, 0] = zenith[row, 1], 10 ** (profile.line_of_sight_db / 10)
    polarised[:, 0] = 1
    return Ensemble(
        azimuth,
        width,
        power / power.sum(axis=1, keepdims=True),
        np.full(power.shape, Shape.AZIMUTH, dtype=np.int8),
        eta=zenith,
        eta_width=eta_width,
        polarisation=np.sqrt(polarised / 2)[..., None] * np.ones(2, dtype=np.complex128),
    )


def _rays(rng: np.random.Generator, rows: np.ndarray, yaw: np.ndarray, delay_spread: float) -> Ensemble:
    """The line of sight and each tap's 20 rays, with their delays and their angles at the user."""
    profiles = list(PROFILES.values())
    slots = 1 + RAY_OFFSETS.size * max(len(profile.taps) for profile in profiles)
    table = np.zeros((7, len(rows), slots))
    for user, row in enumerate(rows):
        rays = _rays_of(rng, profiles[row])
        table[:, user, : rays.shape[1]] = rays
    delay, power, azimuth, user_azimuth, zenith, user_zenith, leak = table
    leaked = leak * np.exp(2j * np.pi * rng.random(leak.shape))
    return replace(
        Ensemble.of_paths(power / power.sum(axis=1, keepdims=True), azimuth + yaw, zenith),
        delay=delay * delay_spread,
        polarisation=np.dstack([1 - leaked, 1 + leaked]) / np.sqrt(2 + 2 * leak**2)[..., None],
        user_azimuth=user_azimuth,
        user_zenith=user_zenith,
    )


def _rays_of(rng: np.random.Generator, profile: Profile) -> np.ndarray:
    """Rows of delay, power, the four angles in radians, and the cross-polar amplitude: (7, rays)."""
    taps = np.array(profile.taps).T
    rays = np.repeat(taps[..., None], RAY_OFFSETS.size, axis=2)
    coupled = rng.permuted(np.broadcast_to(RAY_OFFSETS, rays[2:].shape), axis=2)  # step 2 of 7.7.1
    rays[2:] += np.reshape(profile.spreads_deg, (4, 1, 1)) * coupled
    delay, db, *angles = np.hstack([taps[:, :1], rays.reshape(len(rays), -1)])
    power = np.r_[10 ** (profile.line_of_sight_db / 10), 10 ** (db[1:] / 10) / RAY_OFFSETS.size]
    leak = np.r_[0, np.full(len(db) - 1, 10 ** (-profile.cross_polarisation_db / 20))]
    return np.array([delay, power, *np.radians(angles), leak])
