"""The config's `array`: how the ports of a family's trials are laid out, and what combines them."""

from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

from asfest.model.array import Array
from asfest.model.checks import SPACINGS
from asfest.model.geometry import AnyArray, Geometry
from asfest.model.grid import Grid
from asfest.model.hybrid import Combiner
from asfest.model.positions import geometry_of, within_limits

_WIDEST = 10.0  # wavelengths. The truth is summed over every alias
_OF_A_PANEL = ("rows", "spacing", "vertical_spacing", "eta_centre")


class ArrayLayout(BaseModel):
    """The default is a digital line at half a wavelength, with its users in the far field."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    rows: int = Field(default=1, ge=1)
    polarisations: int = Field(default=1, ge=1, le=2)
    spacing: float = Field(default=0.5, ge=SPACINGS[0], le=_WIDEST)
    vertical_spacing: float | None = Field(default=None, ge=SPACINGS[0], le=_WIDEST)
    eta_centre: float = 0.0
    positions: Path | tuple[tuple[float, ...], ...] | None = None
    wavelength: float | None = Field(default=None, gt=0)
    nearest: float | None = Field(default=None, gt=0)
    rf_chains: int | None = Field(default=None, ge=1)
    combiner: Combiner = "phases"

    @model_validator(mode="after")
    def _one_description(self) -> Self:
        if abs(self.eta_centre) > (reach := 1 - Grid(1, self.vertical_spacing or self.spacing).sector):
            raise ValueError(f"eta_centre must lie within ±{reach:g} at this vertical spacing")
        for key in _OF_A_PANEL if self.positions is not None else ():
            if getattr(self, key) != ArrayLayout.model_fields[key].default:
                raise ValueError(f"{key} describes a uniform array, and cannot stand beside positions")
        if self.wavelength and self.positions is None:
            raise ValueError("wavelength is the unit of `positions`, which are not given")
        return self

    @cached_property
    def geometry(self) -> Geometry | None:
        """The array at `positions`, if they are given."""
        if self.positions is None:
            return None
        if not isinstance(self.positions, Path):
            return geometry_of(
                np.array(self.positions) / (self.wavelength or 1), self.nearest, self.polarisations
            )
        from asfest.io.positions import read_positions

        try:
            points = read_positions(self.positions, self.wavelength).points
            return geometry_of(points, self.nearest, self.polarisations)
        except ValueError as error:
            raise ValueError(f"{self.positions.name}: {error}") from None

    def array(self, antennas: int) -> AnyArray:
        """The array that has this many ports in all."""
        if geometry := self.geometry:
            if geometry.ports != antennas:
                raise ValueError(
                    f"{geometry.summary} make {geometry.ports} ports, but `antennas` has {antennas}"
                )
            return geometry
        columns, left = divmod(antennas, self.rows * self.polarisations)
        if left or columns < 2:
            raise ValueError(
                f"{antennas} antennas do not fill two or more whole columns of {self.rows} row(s) × "
                f"{self.polarisations} polarisation(s): `antennas` counts all ports"
            )
        uniform = Array(self.rows, columns, self.polarisations, self.spacing, self.vertical_spacing)
        return within_limits(uniform.positions, self.nearest, self.polarisations) if self.nearest else uniform

    def chains(self, antennas: int) -> int | None:
        """The RF chains of a hybrid array. With one for each antenna it is digital, and this is None."""
        if self.rf_chains and self.rf_chains > antennas:
            raise ValueError(f"rf_chains is {self.rf_chains}, but there are only {antennas} antennas")
        return None if self.rf_chains == antennas else self.rf_chains
