"""Path files: the users of a ray tracer or a channel generator, as .npz, .mat or .nc."""

import re
from os import PathLike
from pathlib import Path

import numpy as np

from asfest.io.formats.detection import open_variables
from asfest.io.variable import Variable
from asfest.model.asf import Ensemble
from asfest.model.paths import ARRAYS, ensemble_from


def read_paths(path: str | PathLike[str]) -> Ensemble:
    """Every user of the file, at unit power. A file that is not fit raises ValueError.

    The arrays are those of `ensemble_from`. They may be the fields of one struct, or lie in one group.
    """
    with open_variables(Path(path)) as variables:
        owners = [v.name.removesuffix("power") for v in variables if re.search(r"(^|[./])power$", v.name)]
        if len(owners) > 1 and "" not in owners:
            raise ValueError(f"{path}: keep one set of paths, not `{owners[0]}power` and `{owners[1]}power`")
        owner = min(owners, default="")
        own = {v.name.removeprefix(owner): v for v in variables if v.name.startswith(owner)}
        arrays = {name: _users_first(v) if name in ARRAYS else None for name, v in own.items()}
    if "width" in arrays and "shape" not in arrays:  # it may be there as text, which is not read
        raise ValueError(f"{path}: `width` needs the array `shape`: 0 (flat), 1 (Gaussian) or 2 (Laplacian)")
    return ensemble_from(arrays, str(path))


def _users_first(variable: Variable) -> np.ndarray:
    """The values, turned if the file's own names for the axes say that the paths come first."""
    names = [name.lower() for name in variable.axis_names]
    turned = len(names) == 2 and "path" in names[0] and "path" not in names[1]
    return variable.whole().T if turned else variable.whole()
