"""OFDM links: the resource grid, and the channels of an ASF's rays on it, with their noisy pilots."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator
from scipy.constants import speed_of_light

from asfest.model.asf import Ensemble
from asfest.model.cdl import NOMINAL_DELAY_SPREAD_NS
from asfest.model.exact import require_angles
from asfest.model.geometry import AnyArray
from asfest.model.grid import Grid
from asfest.model.multipath import Multipath
from asfest.model.rays import leads, port_gains, random_rays
from asfest.model.sampling import complex_normal
from asfest.seeds import generator

MOST_GRID_VALUES = 2**24  # 268 MB. A job holds about five arrays of this size
_VALUES_AT_ONCE = 2**22
_MOST_AT_ONCE = 50
_WIDEST_BAND = 1.0  # of the carrier, so that no subcarrier lies under half of it


class Ofdm(BaseModel):
    """The resource grid, its pilots and the user's speed."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    subcarriers: int = Field(default=624, ge=2, description="number of subcarriers")
    subcarrier_khz: float = Field(default=15.0, gt=0, le=1e5, description="their spacing, in kHz")
    comb: int = Field(default=2, ge=1, description="every comb-th subcarrier, from the first, has a pilot")
    symbols: int = Field(default=1, ge=1, description="number of OFDM symbols")
    pilot_symbols: tuple[int, ...] | None = Field(
        default=None, description="the symbols that have pilots, counted from 0. Default: all"
    )
    carrier_ghz: float = Field(default=3.5, gt=0, le=1e3, description="the carrier frequency, in GHz")
    speed_kmh: float = Field(default=3.0, ge=0, le=1e5, description="the user's speed, in km/h")
    squint: bool = Field(
        default=True, description="whether the array's size in wavelengths grows with the frequency"
    )
    prefix: float = Field(default=1 / 14, ge=0, le=1, description="the cyclic prefix, as a share of a symbol")

    @model_validator(mode="after")
    def _pilots_on_the_grid(self) -> Self:
        if self.comb >= self.subcarriers:
            raise ValueError(f"a comb of {self.comb} leaves one pilot on {self.subcarriers} subcarriers")
        chosen = self.pilot_symbols
        if chosen is not None and not 0 < len(chosen) == len({s for s in chosen if 0 <= s < self.symbols}):
            raise ValueError(
                f"pilot_symbols must be different numbers from 0 to {self.symbols - 1}, as `symbols` is "
                f"{self.symbols}, not {list(chosen)}"
            )
        if (band_ghz := self.subcarriers * self.subcarrier_khz / 1e6) > _WIDEST_BAND * self.carrier_ghz:
            raise ValueError(
                f"the band of {band_ghz:g} GHz is wider than the carrier of {self.carrier_ghz:g} GHz: "
                "subcarrier_khz is in kHz"
            )
        return self

    @property
    def at(self) -> np.ndarray:
        """All subcarriers, in Hz from the carrier."""
        return 1e3 * self.subcarrier_khz * (np.arange(self.subcarriers) - self.subcarriers // 2)

    @property
    def at_times(self) -> np.ndarray:
        """All symbols, in seconds."""
        return np.arange(self.symbols) * (1 + self.prefix) / (1e3 * self.subcarrier_khz)

    @property
    def piloted(self) -> list[int]:
        """The symbols that have pilots."""
        return sorted(self.pilot_symbols or range(self.symbols))

    @property
    def carrier(self) -> float | None:
        """In Hz, or None without squint."""
        return 1e9 * self.carrier_ghz if self.squint else None

    @property
    def n_pilots(self) -> int:
        """T, the pilots at one port."""
        return -(-self.subcarriers // self.comb) * len(self.piloted)

    def pilots_of(self, channel: np.ndarray) -> np.ndarray:
        """The entries of (..., subcarriers, symbols) that are pilots."""
        return channel[..., :: self.comb, :][..., self.piloted]

    def trials_at_once(self, ports: int) -> int:
        """How many channels to hold in memory."""
        return int(np.clip(_VALUES_AT_ONCE // (ports * self.subcarriers * self.symbols), 1, _MOST_AT_ONCE))

    def family_options(self, name: str) -> dict[str, Any]:
        """The defaults that a built-in family takes in an OFDM study."""
        if name == "cdl":
            return {"delay_spread_ns": NOMINAL_DELAY_SPREAD_NS}
        return {"carrier_ghz": self.carrier_ghz} if name in ("uma", "umi") else {}

    def check(self, ports: int, has_delays: bool = True) -> None:
        """Raise ValueError if such channels cannot be drawn."""
        if not has_delays:
            raise ValueError(
                "OFDM needs the paths' delays, and this family has none: "
                "use uma, umi, cdl, near_field, or paths with the array `delay`"
            )
        if ports * self.subcarriers * self.symbols > MOST_GRID_VALUES:
            raise ValueError(
                f"{ports} ports × {self.subcarriers} subcarriers × {self.symbols} symbols would take a job "
                f"over 2 GB: the product may be {MOST_GRID_VALUES:,}"
            )


@dataclass(frozen=True, eq=False)
class Links:
    """B channels with the pilots of `ofdm`.

    at, at_times: the subcarriers in Hz from the carrier, and the symbols in seconds.
    pilots: least-squares estimates, with noise: shape (B, M, N, S).
    channel: the truth on the whole grid, shape (B, M, subcarriers, symbols).
    power: the expected power of an entry of `channel`, shape (B,).
    paths: what each channel is made of. A measured one has none, and its `channel` is the measurement.
    """

    ofdm: Ofdm
    at: np.ndarray
    at_times: np.ndarray
    pilots: np.ndarray
    channel: np.ndarray
    power: np.ndarray
    paths: tuple[Multipath, ...] = ()

    def __len__(self) -> int:
        return len(self.power)

    def __getitem__(self, rows: slice | np.ndarray) -> "Links":
        paths = tuple(self.paths[row] for row in np.arange(len(self))[rows]) if self.paths else ()
        return replace(
            self, pilots=self.pilots[rows], channel=self.channel[rows], power=self.power[rows], paths=paths
        )

    @property
    def frequencies(self) -> np.ndarray:
        """Those of the pilots, in Hz from the carrier."""
        return self.at[:: self.ofdm.comb]

    @property
    def times(self) -> np.ndarray:
        """Those of the pilots, in seconds."""
        return self.at_times[self.ofdm.piloted]

    @property
    def carrier(self) -> float | None:
        """In Hz, or None without squint."""
        return self.ofdm.carrier

    @property
    def scored(self) -> np.ndarray:
        """The subcarriers that count: all, or of a measurement those whose noise no estimator has seen."""
        return (np.arange(len(self.at)) % self.ofdm.comb > 0) | bool(self.paths)

    def angle_delay_power(self, delay_edges: np.ndarray, grids: tuple[Grid, Grid]) -> np.ndarray:
        """The rays' power between the edges (D + 1,) and in each cell of ξ, shape (B, D, G)."""
        bins = delay_edges, np.arange(grids[1].cells + 1)
        return np.array(
            [
                np.histogram2d(each.delay, grids[1].cell_of(each.xi), bins, weights=each.power)[0]
                for each in self.paths
            ]
        )


def draw_links(
    ofdm: Ofdm,
    stream: tuple[Any, ...],
    trials: Sequence[int],
    asf: Ensemble,
    array: AnyArray,
    noise_power: float | np.ndarray,
    response: np.ndarray | None = None,
) -> Links:
    """One channel of each ASF. It depends on `stream` and on its number in `trials`, not on the others.

    A path keeps its power and takes a uniform phase, as in TR 38.901.
    """
    ofdm.check(array.ports, asf.delay is not None)
    require_angles(asf, array)
    shape = len(asf), array.ports, ofdm.subcarriers, ofdm.symbols
    channel, paths, pilots = np.empty(shape, dtype=np.complex128), [], []
    for row, (trial, noise) in enumerate(zip(trials, np.broadcast_to(noise_power, len(asf)), strict=True)):
        rng = generator(*stream, trial)
        rays = random_rays(rng, asf[row : row + 1])
        assert rays.delay is not None
        gains = np.sqrt(rays.power[0]) * np.exp(2j * np.pi * rng.random(rays.power.size))
        each = rays.power[0], rays.centre[0], rays.delay[0], _dopplers(rng, rays, ofdm)
        own = None if response is None else response[row]
        paths.append(Multipath(*each, leads(rays, array), port_gains(rng, rays, array), own))
        paths[-1].channel(gains, ofdm.at, ofdm.at_times, ofdm.carrier, out=channel[row])
        clean = ofdm.pilots_of(channel[row])
        pilots.append(clean + np.sqrt(noise) * complex_normal(rng, clean.shape))
    power = np.array([each.mean_power for each in paths])
    return Links(ofdm, ofdm.at, ofdm.at_times, np.array(pilots), channel, power, tuple(paths))


def _dopplers(rng: np.random.Generator, rays: Ensemble, ofdm: Ofdm) -> np.ndarray:
    """In Hz, for a user who travels level in a uniform direction.

    Rays whose angles at the user are unknown leave it level and uniformly, which gives Clarke's J₀.
    """
    if rays.doppler is not None:
        return rays.doppler[0]
    azimuth = 2 * np.pi * rng.random(rays.power.size) if rays.user_azimuth is None else rays.user_azimuth[0]
    level = 1.0 if rays.user_zenith is None else np.sin(rays.user_zenith[0])
    largest = ofdm.speed_kmh / 3.6 * 1e9 * ofdm.carrier_ghz / speed_of_light
    return largest * level * np.cos(azimuth - 2 * np.pi * rng.random())
