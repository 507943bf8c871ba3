"""How kernels are compiled and cached.

Numba's own cache keeps an index beside numbered files, which jobs that start at once can mix up, and it
misses a change to a kernel or a constant in another file. Here each entry is one file, written whole, that
names everything it was compiled from. An entry that is stale, cut or unwritable only costs a compilation.
"""

import hashlib
import inspect
import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import caching, serialize
from numba.extending import is_jitted

from asfest.files import written_whole

Kernel = TypeVar("Kernel", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    # Reordered sums let loops vectorise. NaN and infinity keep their meaning, because kernels test for them.
    "fastmath": {"reassoc", "contract", "nsz"},
    # A call would reach whichever copy of the callee was loaded first, and the copies round differently:
    # a job that compiled a kernel would then differ in the last bits from one that read it from the cache.
    "forceinline": True,
}
_SOURCE = Path(__file__).read_bytes()


def kernel(function: Kernel) -> Kernel:
    """Compile on first use, and keep the machine code on disk where some cache folder is writable.

    The folder is NUMBA_CACHE_DIR if set, else `__pycache__` beside the source, else the user's cache.
    """
    compiled: Any = numba.njit(**_OPTIONS)(function)
    with suppress(RuntimeError, OSError):  # no source file, or no writable folder
        # Read now: by the first call, the file may hold something other than what was imported.
        compiled.source = Path(inspect.getfile(function)).read_bytes()
        compiled._cache = _Cache(compiled)
    return cast(Kernel, compiled)


class _Cache(caching.FunctionCache):
    """An entry is a digest of the kernel's sources and of the machine code, and then that code."""

    def __init__(self, compiled: Any) -> None:
        super().__init__(compiled.py_func)
        self._compiled = compiled

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        try:
            entry = self._path(sig, target_context.codegen()).read_bytes()
        except OSError:
            return None
        digest, code = entry[:32], entry[32:]
        return (
            self._impl.rebuild(target_context, pickle.loads(code)) if digest == self._digest(code) else None
        )

    def save_overload(self, sig: Any, data: Any) -> None:
        if self._impl.check_cachable(data):
            code = serialize.dumps(self._impl.reduce(data))
            with suppress(OSError), written_whole(self._path(sig, data.codegen)) as partial:
                partial.write_bytes(self._digest(code) + code)

    def _path(self, signature: Any, codegen: Any) -> Path:
        """One file for each signature, processor and release, since a cluster's nodes share the folder."""
        function = self._compiled.py_func
        fields = [getattr(argument, "fields", None) for argument in signature]  # of named tuples
        key = repr((signature, fields, codegen.magic_tuple(), sys.version, numba.__version__, np.__version__))
        name = f"{function.__module__}.{function.__name__}-{hashlib.sha256(key.encode()).hexdigest()[:16]}"
        return Path(self.cache_path) / f"{name}.nbc"

    def _digest(self, code: bytes) -> bytes:
        return hashlib.sha256(b"\0".join([_SOURCE, *_ingredients(self._compiled, set()), code])).digest()


def _ingredients(compiled: Any, seen: set[int]) -> Iterator[bytes]:
    """The source of a kernel and of all that it calls, and the constants that are compiled into them."""
    seen.add(id(compiled))
    function = compiled.py_func
    yield getattr(compiled, "source", function.__code__.co_code)
    names = sorted(set(_names(function.__code__)))
    values = [function.__globals__[name] for name in names if name in function.__globals__]
    for module in [value for value in values if isinstance(value, ModuleType)]:
        values += [vars(module)[name] for name in names if name in vars(module)]
    for value in [*values, *(cell.cell_contents for cell in function.__closure__ or ())]:
        if is_jitted(value) and id(value) not in seen:
            yield from _ingredients(value, seen)
        elif isinstance(value, np.ndarray):
            yield repr((value.dtype, value.shape)).encode() + value.tobytes()
        elif isinstance(value, int | float | complex | str | tuple | np.generic):
            yield repr(value).encode()


def _names(code: CodeType) -> Iterator[str]:
    """The globals and attributes that a function names, inside its comprehensions too."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)
