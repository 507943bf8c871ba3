"""Run a fit on each recording of a batch, on the cells that were asked for."""

from collections.abc import Callable
from typing import Any

import numpy as np

from asfest.contract import Estimate, Observations
from asfest.kernels.arrays.outputs import Outputs, each_recording
from asfest.model import stokes
from asfest.model.array import Operators

CellFit = Callable[[Outputs, Operators], tuple[np.ndarray, bool]]


def fit_each(observations: Observations, fit: CellFit) -> Estimate:
    """`fit` returns one recording's Stokes parameters in the outputs' unit, and whether it converged."""
    operators = observations.array.operators(observations.grids)
    parameters, converged = no_power(observations), np.ones(len(observations), dtype=bool)
    for row, outputs in each_recording(observations):
        parameters[row], converged[row] = fit(outputs, operators)
        parameters[row] *= outputs.unit
    return Estimate(converged=converged, **power_and_polarisation(parameters, observations))


def no_power(observations: Observations) -> np.ndarray:
    """Stokes parameters of 0 for each recording and cell."""
    cells = (grid.cells for grid in observations.grids)
    return np.zeros((len(observations), observations.array.polarisations**2, *cells))


def power_and_polarisation(parameters: np.ndarray, observations: Observations) -> dict[str, Any]:
    """Those fields of an `Estimate`, from Stokes parameters (B, 1 or 4, G_η, G_ξ)."""
    count, polarisations = len(observations), observations.array.polarisations
    power = polarisations * parameters[:, :1]
    fields = {"power": power.reshape(count, *observations.cells)}
    if polarisations == 2:
        matrices = np.empty((count, 2, 2, *parameters.shape[2:]), dtype=np.complex128)
        for row, total in enumerate(power):  # one at a time, so that the working copies stay small
            shares = parameters[row] * (1 / np.where(total > 1e-300, total, np.inf))
            shares[0] = 0.5
            matrices[row] = stokes.to_matrices(shares)
        fields["polarisation"] = matrices.reshape(count, 2, 2, *observations.cells)
    return fields


def at_signal_power(parameters: np.ndarray, outputs: Outputs, operators: Operators) -> np.ndarray:
    """Scale Stokes parameters so that they give the signal power that the outputs have."""
    return parameters * (outputs.signal / (outputs.output_power(operators.lags(parameters)) or 1.0))
