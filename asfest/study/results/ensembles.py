"""ensembles.nc: the ASFs behind a study's trials."""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from asfest.axes import BLOCK
from asfest.model.asf import Ensemble
from asfest.study.planning.plan import Plan
from asfest.study.results import netcdf
from asfest.study.running.family import Family

_FIELDS = {
    "centre": "centre in xi, or azimuth in radians for shape 3",
    "width": "sqrt(12) standard deviations, in the units of centre",
    "power": "share of the power: 0 for an unused slot",
    "shape": "0 flat, 1 Gaussian, 2 Laplacian, 3 Laplacian in azimuth",
    "delay": "delay in seconds: 0 in a family that has none",
}
_FEW_SLOTS = 32  # with more, most of the file is padding, which compresses


def write_ensembles(plan: Plan, path: Path) -> None:
    """The clusters or paths of every test and validation ASF."""
    study, families = plan.study, plan.plugins.families
    counts = {"test": study.trials, "validation": study.validation_trials}

    def blocks(family: Family, purpose: str) -> Iterator[tuple[int, Ensemble]]:
        for first in range(0, counts[purpose] if family.serves(purpose) else 0, BLOCK):
            yield first, family.block(study.seed, purpose, first // BLOCK)[: counts[purpose] - first]

    # Only the blocks of a family that is kept can differ in size.
    shapes = {
        (asf.power.shape[1], asf.delay is not None)
        for family in families
        for purpose in counts
        for _, asf in islice(blocks(family, purpose), None if family.is_kept else 1)
    }
    slots, delays = (max(column) for column in zip(*shapes, strict=True))
    fields = [name for name in _FIELDS if delays or name != "delay"]
    with netcdf.created(path, netcdf.provenance(plan)) as file:
        netcdf.add_coordinate(file, "family", list(plan.labels["family"]))
        netcdf.add_coordinate(file, "cluster", np.arange(slots))
        for purpose, prefix in {"test": "", "validation": "validation_"}.items():
            netcdf.add_coordinate(file, f"{prefix}trial", np.arange(counts[purpose]))
            dimensions, compress = ("family", f"{prefix}trial", "cluster"), slots > _FEW_SLOTS
            chunks = (1, min(BLOCK, counts[purpose]), slots) if compress else None
            for name in fields:
                dtype = np.int8 if name == "shape" else float
                variable = netcdf.add_variable(
                    file, prefix + name, dimensions, _FIELDS[name], dtype, chunks, compress
                )
                for f in [f for f, family in enumerate(families) if not family.serves(purpose)]:
                    variable[f] = 0
            for f, family in enumerate(families):
                for first, asf in blocks(family, purpose):
                    for name in fields:
                        values = np.zeros((len(asf), slots))
                        if getattr(asf, name) is not None:
                            values[:, : asf.power.shape[1]] = getattr(asf, name)
                        file[prefix + name][f, first : first + len(asf)] = values
