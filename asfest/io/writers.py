"""Write a Dataset as NetCDF, MAT, .npz or CSV: whole or not at all, and never over the input."""

import os
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from asfest.csv_files import write_csv
from asfest.files import written_whole

if TYPE_CHECKING:
    import xarray as xr


def check_target(target: Path, suffixes: Sequence[str], *sources: Path) -> None:
    """Refuse an output that could not or must not be written, before any work is done."""
    if target.resolve().exists() and any(s.exists() and target.resolve().samefile(s) for s in sources):
        raise ValueError(f"{target} is the input file: choose another name for the output")
    if target.suffix.lower() not in suffixes:
        raise ValueError(f"cannot tell the format of {target}: its name must end in {', '.join(suffixes)}")
    if target.exists() and not target.is_file():
        raise ValueError(f"cannot write {target}: it is not a regular file")
    folder = next(parent for parent in target.absolute().parents if parent.exists())
    if not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise ValueError(f"cannot write {target}: {folder} is not a folder that you may write to")


@contextmanager
def writing(target: Path) -> Iterator[Path]:
    """`written_whole`, with errors that name the target and not its hidden stand-in."""
    try:
        with written_whole(target) as partial:
            yield partial
    except (OSError, RuntimeError) as error:  # NetCDF reports a full disk as RuntimeError
        raise ValueError(f"cannot write {target}: {getattr(error, 'strerror', None) or error}") from error


def write_dataset(dataset: "xr.Dataset", target: Path, table: str = "power") -> None:
    """Write in the format that the suffix names. CSV holds only the variable `table`."""
    with writing(target) as partial:
        if target.suffix.lower() == ".csv":
            _csv(dataset, table, partial)
        else:
            {".nc": _netcdf, ".mat": _mat, ".npz": _npz}[target.suffix.lower()](dataset, partial)


def _in_parts(dataset: "xr.Dataset") -> "xr.Dataset":
    """With NAME_real and NAME_imag for each complex variable."""
    for name, array in dataset.data_vars.items():
        if array.dtype.kind == "c":
            dataset = dataset.drop_vars([name]).assign(
                {f"{name}_real": array.real, f"{name}_imag": array.imag}
            )
    return dataset


def _netcdf(dataset: "xr.Dataset", path: Path) -> None:
    _in_parts(dataset).to_netcdf(path, engine="netcdf4")


def _csv(dataset: "xr.Dataset", name: str, path: Path) -> None:
    values = _in_parts(dataset[[name]])
    angles = [coordinate for coordinate in values.coords if coordinate not in values.dims]
    table = values.to_dataframe(dim_order=dataset[name].dims).reset_index()
    write_csv(table[[*dataset[name].dims, *angles, *values.data_vars]], path)


def _arrays(dataset: "xr.Dataset") -> dict[str, np.ndarray]:
    attributes = {name: np.asarray(value) for name, value in dataset.attrs.items()}
    return attributes | {str(name): array.values for name, array in dataset.variables.items()}


def _mat(dataset: "xr.Dataset", path: Path) -> None:
    from scipy.io import savemat

    arrays = _arrays(dataset)
    for name, values in arrays.items():
        if values.dtype.kind == "U" and values.ndim:
            arrays[name] = values.astype(object)  # a cell array, not a padded character matrix
        elif values.dtype.kind in "iu":
            arrays[name] = values.astype(float)  # MATLAB rounds arithmetic with integers
    with path.open("wb") as file:
        savemat(file, arrays)


def _npz(dataset: "xr.Dataset", path: Path) -> None:
    # numpy.savez takes allow_pickle only from NumPy 2.2 on, and before that stores it as an array.
    with zipfile.ZipFile(path, "w") as archive:
        for name, values in _arrays(dataset).items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, values, allow_pickle=False)
