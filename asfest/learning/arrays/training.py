"""How the network of `auto` on panels and hybrid arrays is trained.

The stops cost several times more than a training step on them. So a pool of groups is drawn once and shown
again and again, mirrored at random. A group is eight recordings of one family on one array.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import torch

from asfest.estimators.auto.arrays.candidates import stops
from asfest.estimators.auto.arrays.features import SIGNED_MARKS, Inputs, inputs
from asfest.estimators.auto.arrays.fit import auto_on_array
from asfest.kernels.arrays.directions import interpolation
from asfest.kernels.arrays.outputs import each_recording
from asfest.learning.arrays.blend import SIZES, blended
from asfest.learning.arrays.mix import LAYOUTS, draw_recordings
from asfest.learning.arrays.recipe import ArraysRecipe
from asfest.learning.cnn.training import muon_and_adam
from asfest.learning.layers import Layers
from asfest.metrics import l1
from asfest.model import stokes
from asfest.model.array import Array
from asfest.model.exact import exact_cell_powers, exact_lags
from asfest.seeds import generator

_RECORDINGS, _GROUPS_IN_A_STEP = 8, 3
_VALIDATION_LAYOUTS = [(1, 32, 1), (4, 8, 1)]
_CARRIERS = (1.0, 1.1)
IMPORTANCE = (0.8, 1.1, 1.0)  # of the NMSE at both carriers, and of the LMMSE filter's excess error


class Targets(NamedTuple):
    """Those of B recordings, in each one's unit of power.

    eta, xi: the points, in u.
    lags: the true ones as Stokes parameters: (B, 2 carriers, 1 or 4, lags, lags, real and imaginary part).
    noise: N₀ for the LMMSE filter.
    """

    eta: np.ndarray
    xi: np.ndarray
    lags: np.ndarray
    noise: np.ndarray


class ArraysTask:
    """Each step takes groups of one layout from the pool."""

    network = "arrays"
    max_gradient: float | None = 1.0
    sizes = SIZES

    def __init__(self, recipe: ArraysRecipe) -> None:
        self.recipe = recipe
        self.pool: dict[tuple[int, ...], tuple[Inputs, Targets]] = {}
        rng = generator(recipe.seed, "arrays", "curve")
        self.validation = [draw_recordings(rng, layout, _RECORDINGS) for layout in _VALIDATION_LAYOUTS]

    def optimizers(self, weights: Mapping[str, torch.Tensor]) -> list[torch.optim.Optimizer]:
        return muon_and_adam(weights, 8e-3, 3e-3)

    def batch(self, step: int) -> tuple[np.ndarray, ...]:
        rng = generator(self.recipe.seed, "arrays", "step", step)
        layout = list(LAYOUTS)[rng.choice(len(LAYOUTS), p=list(LAYOUTS.values()))]
        groups = []
        for number in rng.integers(
            max(1, round(self.recipe.groups * LAYOUTS[layout])), size=_GROUPS_IN_A_STEP
        ):
            if (key := (*layout, int(number))) not in self.pool:
                self.pool[key] = draw_group(generator(self.recipe.seed, "arrays", "training", *key), layout)
            group = self.pool[key]
            for axis in np.flatnonzero(rng.random(2) < 0.5):
                group = mirrored(*group, int(axis))
            groups.append(group)
        return stacked(groups)

    def loss(self, layers: Layers, batch: list[torch.Tensor], done: float) -> torch.Tensor:
        """The logs of each group's mean errors, so that a gain of 1% counts alike in every setting."""
        power = blended(layers, Inputs(*batch[:-6]), *batch[-6:-4])  # type: ignore[arg-type]
        means = errors(power, *batch[-4:]).view(-1, _RECORDINGS, 3).mean(dim=1)
        return ((means + 1e-7).log() @ power.new_tensor(IMPORTANCE)).mean()

    def validation_l1(self, layers: Layers) -> float:
        distances = []
        for observations, asf in self.validation:
            truth = exact_cell_powers(asf, observations.array, observations.grids)
            power = np.asarray(auto_on_array(observations, layers).power)
            distances.append(l1(power.reshape(len(asf), -1), truth.reshape(len(asf), -1)))
        return float(np.mean(distances))


def draw_group(rng: np.random.Generator, layout: tuple[int, int, int]) -> tuple[Inputs, Targets]:
    """The network's inputs for recordings from the training mix, and what it should make of them."""
    observations, asf = draw_recordings(rng, layout, _RECORDINGS)
    array, grids = observations.uniform_array, observations.grids
    true = np.stack(
        [stokes.from_matrices(exact_lags(asf, array, ratio), layout[2]) for ratio in _CARRIERS], 1
    )
    given, targets = [], []
    for row, outputs in each_recording(observations):
        fits = stops(outputs, grids)
        given.append(inputs(outputs, fits, grids))
        lags = np.stack([true[row].real, true[row].imag], axis=-1) / outputs.unit
        targets.append((fits.axes[0].centres, fits.axes[1].centres, lags, max(outputs.noise, 1e-4)))
    return Inputs(*map(np.array, zip(*given, strict=True))), Targets(
        *map(np.array, zip(*targets, strict=True))
    )


def stacked(groups: list[tuple[Inputs, Targets]]) -> tuple[np.ndarray, ...]:
    """One batch: the inputs, the interpolation in η and in ξ, and the targets."""
    parts = zip(*((*given, *targets) for given, targets in groups), strict=True)
    *given, eta, xi, lags, noise = map(np.concatenate, parts)
    return *given, *map(interpolation, (eta, xi), given[0].shape[1:3]), eta, xi, lags, noise


def errors(
    power: torch.Tensor, eta: torch.Tensor, xi: torch.Tensor, lags: torch.Tensor, noise: torch.Tensor
) -> torch.Tensor:
    """The NMSE at both carriers and the LMMSE filter's excess error (B, 3) of Stokes parameters at points."""
    true = torch.view_as_complex(lags)
    rows, columns = (torch.arange(size, device=power.device) - size // 2 for size in true.shape[-2:])
    ratios = torch.pi * power.new_tensor(_CARRIERS)[:, None, None, None]
    up, across = (
        ratios * rows[:, None] * eta[:, None, None, None],
        ratios * xi[:, None, None, :, None] * columns[columns >= 0],
    )
    by_row = torch.complex(power[:, None] @ across.cos(), power[:, None] @ across.sin())
    half = torch.complex(up.cos(), up.sin()) @ by_row
    fitted = torch.cat([half[..., 1:].flip(-2, -1).conj(), half], dim=-1)
    counts = torch.outer(rows[-1] + 1 - rows.abs(), columns[-1] + 1 - columns.abs())[..., None]
    error, size = (
        (counts * part**2).sum(dim=(2, 3, 4, 5)) for part in (torch.view_as_real(fitted) - lags, lags)
    )
    return torch.column_stack([error / size, _filter_excess(fitted[:, 0], true[:, 0], noise)])


def _filter_excess(fitted: torch.Tensor, true: torch.Tensor, noise: torch.Tensor) -> torch.Tensor:
    """How much more error than the true one an LMMSE filter makes, over N₀: N₀·tr(Δ(R + N₀I)Δ).

    Δ is the difference of the two (R + N₀I)⁻¹. With one polarisation, a change of basis makes R real.
    """
    count, parameters, rows, columns = true.shape
    array = Array(rows // 2 + 1, columns // 2 + 1, round(parameters**0.5))
    entries = array.from_lags(np.arange(parameters * rows * columns).reshape(array.lag_shape))
    pauli = torch.tensor(stokes.to_matrices(np.eye(parameters)[..., None, None] + 0j).reshape(parameters, -1))

    def noisy(lags: torch.Tensor) -> torch.Tensor:
        matrix = (pauli.T.to(lags.device) @ lags.to(pauli.dtype).flatten(2)).flatten(1)[:, entries]
        matrix = matrix.real - matrix.imag.flip(2) if parameters == 1 else matrix
        return matrix + torch.diag_embed(noise[:, None].expand(count, array.ports))

    covariance = noisy(true)
    difference = torch.linalg.inv(noisy(fitted)) - torch.linalg.inv(covariance)
    return noise * ((difference @ covariance) * difference.conj()).sum(dim=(1, 2)).real.float()


def mirrored(given: Inputs, targets: Targets, axis: int) -> tuple[Inputs, Targets]:
    """The same group with η (axis 0) or ξ (axis 1) reversed. The points keep their order."""
    features = np.flip(given.features, 1 + axis).copy()
    features[..., SIGNED_MARKS[axis]] *= -1
    density, threshold = np.flip(given.density, 2 + axis), np.flip(given.threshold, 2 + axis)
    eta, xi = (targets.eta, -targets.xi) if axis else (-targets.eta, targets.xi)
    return (
        given._replace(features=features, density=density, threshold=threshold),
        Targets(eta, xi, np.flip(targets.lags, 3 + axis), targets.noise),
    )
