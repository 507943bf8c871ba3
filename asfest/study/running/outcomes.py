"""Run an estimator on a block of trials, and keep what came of each."""

import logging
import time
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from asfest.contract import Estimate, Observations
from asfest.metrics import Truth, Unavailable
from asfest.pilots import AngleDelay
from asfest.provenance import FormatError
from asfest.study.fingerprints import PACKAGE
from asfest.study.running.trials import Block

Arrays = dict[str, np.ndarray]  # each with the trials along its first axis

FLAGS = ("seconds", "converged", "failed")
DETAIL, PATH = "detail\t", "path\t"  # a detail's key goes on with its name and its axes, parted by tabs
_MATRICES = ("covariance", "downlink_covariance")
_ARRAY_PARTS = ("power", "polarisation", *_MATRICES, "channel", "error_variance")
_FRAMES = 3
# The most that an answer may be, over the measured power. Beside a larger matrix, rounding hides the noise.
# An ASF may have any scale, as long as its square does not overflow.
_LARGEST_MATRIX, _LARGEST_POWER = 1e12, 1e100

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Solver:
    """An estimator with its options set, and G of its own grid. Only a reference looks at the truth."""

    call: Callable[[Observations, Truth], Estimate]
    cells: int | None = None


@dataclass(frozen=True)
class Outcome:
    """What came of B trials: `FLAGS`, the parts of the answer and its details, and why any trial failed.

    Where the estimator does not apply there is no answer, `seconds` is NaN, and no trial has failed.

    spectra: a channel estimator's power over delay and angle, which only the example reads.
    """

    arrays: Arrays
    reasons: frozenset[str] = frozenset()
    traceback: str = ""
    spectra: Sequence[AngleDelay] | None = None

    @classmethod
    def of(cls, estimate: Estimate, measured: np.ndarray, seconds: float = 0.0) -> "Outcome":
        """From a checked estimate of trials with the `measured` power (B,), which took this long in all."""
        count = len(measured)
        arrays = {name: part for name in _ARRAY_PARTS if (part := getattr(estimate, name)) is not None}
        arrays |= {PATH + name: part for name, part in (estimate.paths or {}).items()}
        arrays = {key: part.copy() for key, part in arrays.items()}  # an estimator may use its array again
        faults = list(_faults(arrays, measured))
        failed = np.any([np.zeros(count, bool), *(trials for _, trials in faults)], axis=0)
        flags = np.full(count, seconds / count), estimate.converged & ~failed, failed
        arrays |= dict(zip(FLAGS, flags, strict=True)) | _numbers(estimate.details, count)
        reasons = frozenset(reason for reason, trials in faults if trials.any())
        return cls(arrays, reasons, spectra=getattr(estimate, "spectra", None))

    @classmethod
    def empty(cls, count: int, seconds: float, failed: bool) -> "Outcome":
        flags = np.full(count, seconds), np.zeros(count, bool), np.full(count, failed)
        return cls(dict(zip(FLAGS, flags, strict=True)))

    @property
    def failed(self) -> np.ndarray:
        return self.arrays["failed"]

    @property
    def flags(self) -> Arrays:
        return {flag: self.arrays[flag] for flag in FLAGS}

    @property
    def details(self) -> Arrays:
        return {key: values for key, values in self.arrays.items() if key.startswith(DETAIL)}

    @property
    def parts(self) -> Arrays:
        """The answer."""
        return {key: part for key, part in self.arrays.items() if key in _ARRAY_PARTS or key.startswith(PATH)}

    @property
    def asf(self) -> Arrays:
        """Its cell powers and its paths."""
        return {key: part for key, part in self.arrays.items() if key == "power" or key.startswith(PATH)}

    def estimate(self) -> Estimate:
        """The answer with a sound stand-in for each failed trial, so that metrics get a whole block."""
        parts: dict[str, Any] = self.parts
        for key, part in parts.items() if self.failed.any() else ():
            parts[key] = part.copy()
            parts[key][self.failed] = np.eye(part.shape[-1]) if key in _MATRICES else 0.5
        paths = {key.removeprefix(PATH): parts.pop(key) for key in list(parts) if key.startswith(PATH)}
        return Estimate(**parts, converged=self.arrays["converged"], paths=paths or None)


def attempt(solver: Solver, block: Block) -> Outcome:
    """Run and time an estimator. If it raises, each trial is tried alone, so only the guilty ones fail."""
    if np.ptp(counts := block.effective_snapshots):
        return _in_parts(solver, block, counts)
    observations = _own_copy(replace(block.observations, n_snapshots=int(counts[0])), solver.cells)
    start = time.perf_counter()
    try:
        estimate = solver.call(observations, block.truth)
    except (MemoryError, OSError, ImportError, FormatError):
        raise  # the machine's fault, which must not be stored as the estimator's
    except Unavailable:
        return Outcome.empty(len(block), np.nan, failed=False)
    except Exception as error:
        if len(block) > 1:
            return _in_parts(solver, block, np.arange(len(block)))
        reasons = frozenset([f"raised {type(error).__name__}: {error}"])
        arrays = Outcome.empty(1, time.perf_counter() - start, failed=True).arrays
        return Outcome(arrays, reasons, _traceback(error))
    return Outcome.of(estimate, block.observations.total_power, time.perf_counter() - start)


def joined(parts: Sequence[Arrays], counts: Sequence[int]) -> Arrays:
    """The arrays of successive trials, end to end. What some lack is NaN, or for paths 0."""
    arrays = {}
    for key in dict.fromkeys(key for part in parts for key in part):
        present = [part[key] for part in parts if key in part]
        shape = map(max, zip(*(values.shape[1:] for values in present), strict=True))
        arrays[key] = np.full((sum(counts), *shape), 0 if key.startswith(PATH) else np.nan, present[0].dtype)
        for part, start in zip(parts, np.cumsum([0, *counts[:-1]]), strict=True):
            if key in part:
                arrays[key][start:][tuple(map(slice, part[key].shape))] = part[key]
    return arrays


def _own_copy(observations: Observations, cells: int | None) -> Observations:
    """A copy has no cached lags, and an estimator that writes to its input spoils nothing for the next."""
    copies: dict[str, Any] = {
        name: value.copy()
        for name, value in vars(replace(observations)).items()
        if isinstance(value, np.ndarray)
    }
    if groups := observations.hybrid:
        copies["hybrid"] = replace(groups, covariance=groups.covariance.copy())
    if cells:
        vertical_grid, copies["grid"] = observations.array.grids(cells, observations.grids[0].window_centre)
        copies["vertical_grid"] = observations.vertical_grid and vertical_grid
    return replace(observations, **copies)


def _in_parts(solver: Solver, block: Block, keys: np.ndarray) -> Outcome:
    """One attempt for the trials of each key."""
    rows = [np.flatnonzero(keys == key) for key in np.unique(keys)]
    parts, order = [attempt(solver, block[own]) for own in rows], np.argsort(np.concatenate(rows))
    every = {key for part in parts for key in part.parts}
    for index, part in enumerate(parts):
        if (lacking := every - part.parts.keys()) and not part.failed.all():
            reasons = frozenset([f"returned no {min(lacking).split()[0]}, as it did for other trials"])
            parts[index] = Outcome(Outcome.empty(len(part.failed), 0.0, failed=True).arrays, reasons)
    arrays = joined([part.arrays for part in parts], [len(own) for own in rows])
    arrays["seconds"][:] = arrays["seconds"].mean()
    return Outcome(
        {key: values[order] for key, values in arrays.items()},
        frozenset().union(*(part.reasons for part in parts)),
        next((part.traceback for part in parts if part.traceback), ""),
    )


def _faults(parts: Arrays, measured: np.ndarray) -> Iterator[tuple[str, Any]]:
    """Each reason why a part of an answer may be unusable, with the trials (B,) that it holds for."""
    for key, part in parts.items():
        values = part.reshape(len(part), -1)
        finite = np.isfinite(values).all(axis=1)
        if key != PATH + "distance":  # infinite in the far field
            yield "returned NaN or infinity", ~finite
        if key in (*_MATRICES, "channel") or key.endswith("power"):
            largest = np.abs(values).max(axis=1, initial=0)
            limit = _LARGEST_POWER if key.endswith("power") else _LARGEST_MATRIX
            huge = finite & (largest > (limit * measured) ** (0.5 if key == "channel" else 1))
            yield f"returned a {key.split()[-1]} of over {limit:.0e} times the measured power", huge
        if key.endswith("power"):
            yield "returned negative power", values.min(axis=1, initial=0) < -1e-9 * largest


def _numbers(details: Mapping[str, Any], count: int) -> Arrays:
    """The details as floats, by their keys. One that is a bare array has no axes of its own."""
    arrays: Arrays = {}
    for name, detail in details.items():
        axes, values = detail if isinstance(detail, tuple) and len(detail) == 2 else ((), detail)
        axes, values = [axes] if isinstance(axes, str) else axes, np.asarray(values)
        values = values if values.ndim else np.full(count, values)
        if values.dtype.kind not in "biufc" or values.ndim != 1 + len(axes) or len(values) != count:
            log.warning("the detail %r is not kept: it is not (names of axes, numbers for each trial)", name)
            continue
        parts = {"_real": values.real, "_imag": values.imag} if values.dtype.kind == "c" else {"": values}
        arrays |= {DETAIL + "\t".join([f"{name}{end}", *axes]): v.astype(float) for end, v in parts.items()}
    return arrays


def _traceback(error: Exception) -> str:
    """A few frames: the first ones in a user's code, and the last."""
    frames = traceback.extract_tb(error.__traceback__)
    outside = [frame for frame in frames[:-1] if not frame.filename.startswith(str(PACKAGE))]
    plain = [(f.filename, f.lineno or 0, f.name, f.line) for f in (*outside[:_FRAMES], frames[-1])]
    lines = [*traceback.format_list(plain), *traceback.format_exception_only(error)]
    return "".join(["Traceback (most recent call last):\n", *lines])
