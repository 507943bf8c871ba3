"""ensembles.nc: the ASFs behind a study's trials."""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from asfest.axes import BLOCK
from asfest.study.planning.plan import Plan
from asfest.study.results import netcdf
from asfest.study.running.family import Family

_FIELDS = {  # with those on panels, in the order of `Ensemble.stacked`
    "centre": "centre in xi, or azimuth in radians for shape 3",
    "width": "sqrt(12) standard deviations, in the units of centre",
    "power": "share of the power: 0 for an unused slot",
    "shape": "0 flat, 1 Gaussian, 2 Laplacian, 3 Laplacian in azimuth",
    "delay": "delay in seconds: 0 in a family that has none",
}
_ON_PANELS = {
    "eta": "centre in eta, or zenith in radians for shape 3",
    "eta_width": "sqrt(12) standard deviations, in the units of eta",
    **{
        f"polarisation_{part}_{port}": f"{part} part of the polarisation at port {port}: 0 if unpolarised"
        for part in ("real", "imag")
        for port in (0, 1)
    },
}
_IF_GIVEN = {
    "behind": "1 for a path from behind the array",
    "distance": "distance in wavelengths: 0 in a family that has none",
    "doppler": "Doppler shift in Hz: 0 in a family that has none",
}
_FEW_SLOTS = 32  # with more, most of the file is padding, which compresses


def write_ensembles(plan: Plan, path: Path) -> None:
    """The clusters or paths of every test and validation ASF. Recordings have none."""
    study, families = plan.study, plan.plugins.families
    counts = {"test": study.trials, "validation": study.validation_trials}
    has_panel = any(not family.layout.array(study.antennas[0]).is_line for family in families)
    further = [name for name in _IF_GIVEN if has_panel or name != "behind"]

    def blocks(family: Family, purpose: str) -> Iterator[tuple[int, dict[str, np.ndarray]]]:
        for first in range(0, counts[purpose] * (family.serves(purpose) and not family.is_recorded), BLOCK):
            asf = family.block(study.seed, purpose, first // BLOCK)[: counts[purpose] - first]
            layers = [*zip(_FIELDS | _ON_PANELS if has_panel else _FIELDS, asf.stacked(), strict=False)]
            layers += [(name, layer) for name in further if (layer := getattr(asf, name)) is not None]
            yield first, {name: layer for name, layer in layers if not np.isnan(layer).all()}

    # Only the blocks of a family that is kept can differ in size.
    shapes = {
        (name, layer.shape[1])
        for family in families
        for purpose in counts
        for _, layers in islice(blocks(family, purpose), None if family.is_kept else 1)
        for name, layer in layers.items()
    }
    slots, present = max((size for _, size in shapes), default=1), {name for name, _ in shapes}
    fields = {
        name: text
        for name, text in (_FIELDS | _ON_PANELS | _IF_GIVEN).items()
        if name in (present or _FIELDS)
    }
    with netcdf.created(path, netcdf.provenance(plan)) as file:
        netcdf.add_coordinate(file, "family", list(plan.labels["family"]))
        netcdf.add_coordinate(file, "cluster", np.arange(slots))
        for purpose, prefix in {"test": "", "validation": "validation_"}.items():
            netcdf.add_coordinate(file, f"{prefix}trial", np.arange(counts[purpose]))
            dimensions, compress = ("family", f"{prefix}trial", "cluster"), slots > _FEW_SLOTS
            chunks = (1, min(BLOCK, counts[purpose]), slots) if compress else None
            for name, meaning in fields.items():
                dtype = np.int8 if name == "shape" else float
                variable = netcdf.add_variable(
                    file, prefix + name, dimensions, meaning, dtype, chunks, compress
                )
                for f, family in enumerate(families):
                    if family.is_recorded or not family.serves(purpose):
                        variable[f] = 0
            for f, family in enumerate(families):
                for first, layers in blocks(family, purpose):
                    for name in fields:
                        values = np.zeros((len(layers["power"]), slots))
                        values[:, : layers["power"].shape[1]] = layers.get(name, 0)
                        file[prefix + name][f, first : first + len(values)] = values
