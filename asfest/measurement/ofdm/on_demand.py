"""Variables of a Dataset that are computed when they are read.

A user's covariance over 3,276 subcarriers takes 172 MB, and few who estimate a batch want them all.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing


class _OnDemand(BackendArray):
    def __init__(
        self, users: np.ndarray, make: Callable[[Any], np.ndarray], shape: tuple[int, ...], dtype: type
    ):
        self.users, self.make, self.shape, self.dtype = users, make, (*users.shape, *shape), np.dtype(dtype)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.BASIC, self._read)

    def _read(self, key: tuple[int | slice, ...]) -> np.ndarray:
        users, inner = self.users[(*key[: self.users.ndim], ...)], key[self.users.ndim :]
        values = np.empty(np.broadcast_to(0, self.shape)[key].shape, self.dtype)
        for place, user in np.ndenumerate(users):
            values[place] = self.make(user)[inner]
        return values


def on_demand(
    axes: Sequence[str],
    users: Sequence[Any],
    batch: tuple[int, ...],
    make: Callable[[Any], np.ndarray],
    shape: tuple[int, ...],
    dtype: type,
) -> xr.Variable:
    """`make(user)`, of that `shape`, for the flattened `batch` of `users`."""
    held = np.fromiter(users, dtype=object, count=len(users)).reshape(batch)
    array: Any = indexing.LazilyIndexedArray(_OnDemand(held, make, shape, dtype))
    return xr.Variable(axes, indexing.MemoryCachedArray(indexing.CopyOnWriteArray(array)))
