"""The config's `array`: how the ports of a family's trials are laid out, and what combines them."""

from typing import Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from asfest.model.array import Array
from asfest.model.checks import SPACINGS
from asfest.model.grid import Grid
from asfest.model.hybrid import Combiner

_WIDEST = 10.0  # wavelengths. The truth is summed over every alias


class ArrayLayout(BaseModel):
    """The default is a digital line at half a wavelength."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    rows: int = Field(default=1, ge=1)
    polarisations: int = Field(default=1, ge=1, le=2)
    spacing: float = Field(default=0.5, ge=SPACINGS[0], le=_WIDEST)
    vertical_spacing: float | None = Field(default=None, ge=SPACINGS[0], le=_WIDEST)
    eta_centre: float = 0.0
    rf_chains: int | None = Field(default=None, ge=1)
    combiner: Combiner = "phases"

    @model_validator(mode="after")
    def _window_of_real_angles(self) -> Self:
        if abs(self.eta_centre) > (reach := 1 - Grid(1, self.vertical_spacing or self.spacing).sector):
            raise ValueError(f"eta_centre must lie within ±{reach:g} at this vertical spacing")
        return self

    def array(self, antennas: int) -> Array:
        """The array that has this many ports in all."""
        columns, left = divmod(antennas, self.rows * self.polarisations)
        if left or columns < 2:
            raise ValueError(
                f"{antennas} antennas do not fill two or more whole columns of {self.rows} row(s) × "
                f"{self.polarisations} polarisation(s): `antennas` counts all ports"
            )
        return Array(self.rows, columns, self.polarisations, self.spacing, self.vertical_spacing)

    def chains(self, antennas: int) -> int | None:
        """The RF chains of a hybrid array. With one for each antenna it is digital, and this is None."""
        if self.rf_chains and self.rf_chains > antennas:
            raise ValueError(f"rf_chains is {self.rf_chains}, but there are only {antennas} antennas")
        return None if self.rf_chains == antennas else self.rf_chains
