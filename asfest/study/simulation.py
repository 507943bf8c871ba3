"""A study's own trials and metrics, for a notebook. Nothing here needs Snakemake."""

import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from asfest.answers import checked_estimate
from asfest.axes import BLOCK
from asfest.contract import AsfestWarning, Estimate, Observations
from asfest.metrics import RELEASED
from asfest.model import checks
from asfest.model.stokes import to_matrices
from asfest.pilots import PilotObservations, checked_channel
from asfest.study.config import labels
from asfest.study.config.entries import locate, open_entry
from asfest.study.config.implied import ports_of
from asfest.study.config.plugin_set import brought_by
from asfest.study.config.schema import MAX_STUDY_ANTENNAS, MAX_TRIALS, Shares
from asfest.study.config.values import explained
from asfest.study.plugins import Kind, Source
from asfest.study.running.batch import Trials
from asfest.study.running.family import PURPOSES
from asfest.study.running.metric import Metric
from asfest.study.running.outcomes import Outcome
from asfest.study.running.scoring import Scorer
from asfest.study.running.trials import Design, Point

if TYPE_CHECKING:
    import xarray as xr

Entry = str | os.PathLike[str] | Callable[..., Any]


def simulate(
    family: Entry = "rect",
    *,
    antennas: int | None = None,
    n_snapshots: int = 128,
    snr_db: float = 20.0,
    trials: int = 50,
    seed: int = 1,
    grid: int = 128,
    carrier_ratio: float = 1.1,
    channel: Mapping[str, Any] | None = None,
    array: Mapping[str, Any] | None = None,
    ofdm: Mapping[str, Any] | None = None,
    options: Mapping[str, Any] | None = None,
    purpose: str = "test",
    split: Mapping[str, float] | None = None,
) -> Trials:
    """Draw the trials that a study with these settings has at one point, with their truth.

    family: an entry of `families`, or a family's function.
    antennas: M. The default is 64, or what the array's positions make.
    channel: imperfections, such as ``{"phase_error_deg": 5}``.
    array: the layout, such as ``{"rows": 4, "polarisations": 2}``, ``{"rf_chains": 8}``, ``{"nearest": 80}``
        or ``{"positions": ...}`` with a file or an array (M, 3).
    ofdm: the resource grid, such as ``{"subcarriers": 256, "comb": 4}``. Its pilots then set T.
    options: those of the family.
    purpose: "test", "validation" or "training", which share no draw and no user.

    The other arguments are the config keys of the same names, with T in place of T/M.
    """
    if purpose not in PURPOSES:
        raise ValueError(f"purpose must be one of {', '.join(PURPOSES)}, not {purpose!r}")
    if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or seed < 0:
        raise ValueError(f"seed must be a whole number from 0, not {seed!r}")
    snr_db = checks.scalar(snr_db, "snr_db", -100, 100)
    n_snapshots = int(checks.scalar(n_snapshots, "n_snapshots", 1, 1e9, whole=True))
    cells = int(checks.scalar(grid, "grid (the number of cells)", 2, checks.MAX_CELLS, whole=True))
    design = Design(int(seed), cells, checks.scalar(carrier_ratio, "carrier_ratio", 1e-3, 10))
    count = int(checks.scalar(trials, "trials", 1, MAX_TRIALS, whole=True))
    with explained("split"):
        shares = Shares.model_validate(split or {}).shares
    chosen, *others = labels.families(
        *_opened("family", family), options or {}, channel or {}, shares, array or {}, ofdm
    )
    if others:
        raise ValueError(f"{chosen.swept[0]} has several values: call simulate once for each")
    antennas = (ports_of(chosen.layout) or 64) if antennas is None else antennas
    point = Point(
        int(checks.scalar(antennas, "antennas", 2, MAX_STUDY_ANTENNAS, whole=True)),
        0.0 if chosen.is_recorded else snr_db,
        chosen.ofdm.n_pilots if chosen.ofdm else n_snapshots,
    )
    chosen.check(design.seed, [purpose], [(point.antennas, point.n_snapshots)])
    drawn = Trials(design, chosen, point, purpose, count)
    drawn.blocks  # noqa: B018 (a family's fault should show here, and not at first use)
    return drawn


def score(
    estimate: "xr.Dataset | Estimate | ArrayLike",
    trials: Trials,
    metrics: Entry | Sequence[Entry] = (),
    options: Mapping[str, Mapping[str, Any]] | None = None,
) -> "xr.Dataset":
    """The study's metrics of an estimate of each trial, along the dimension `trial`.

    estimate: the result of `asfest.estimate`, an `Estimate`, cell powers (N, G) on any number of cells, or
        uplink covariances (N, M, M). For OFDM trials also the result of `asfest.estimate_channel`, or
        channels (N, M, subcarriers, symbols).
    metrics: further metrics, each an entry of `metrics` or a metric's function.
    options: their options, by the metric's name.

    A trial whose estimate has NaN, infinity, negative power or absurdly large values gets NaN, with a
    warning. A metric that needs what the estimate lacks is NaN too.
    """
    import xarray as xr

    if not isinstance(trials, Trials):
        raise ValueError(f"trials must be the result of asfest.simulate, not {type(trials).__name__}")
    measured = np.concatenate([block.observations.total_power for block in trials.blocks])[: len(trials)]
    outcome, options = Outcome.of(_as_estimate(estimate, trials), measured), dict(options or {})
    further = [metrics] if isinstance(metrics, str) or not isinstance(metrics, Sequence) else metrics
    entries = dict.fromkeys([*RELEASED, *further, *brought_by(trials.family)])
    opened = [_opened("metric", entry) for entry in entries]
    chosen = [
        m for source, version in opened for m in labels.metrics(source, version, options.pop(source.name, {}))
    ]
    if options:
        raise ValueError(f"options: {next(iter(options))!r} is not among the metrics")
    _warn_of_part_cells(chosen, len(trials))
    if failed := np.count_nonzero(outcome.failed):
        why = "; ".join(sorted(outcome.reasons))
        warnings.warn(f"{failed} trial(s) have no scores: the estimator {why}", AsfestWarning, stacklevel=2)
    # The last block is filled up with failed trials, since a metric takes a whole one.
    rows = np.arange(sum(map(len, trials.blocks)))
    padded = {key: values[np.minimum(rows, len(trials) - 1)] for key, values in outcome.arrays.items()}
    padded["failed"] |= rows >= len(trials)
    scorers = (
        Scorer(Outcome({key: values[own] for key, values in padded.items()}), block)
        for own, block in zip(rows.reshape(len(trials.blocks), -1), trials.blocks, strict=True)
    )
    errors = np.hstack([[scorer(metric) for metric in chosen] for scorer in scorers])
    variables = {
        metric.label: ("trial", values[: len(trials)], {"long_name": metric.meaning})
        for metric, values in zip(chosen, errors, strict=True)
    }
    users = {} if trials.user is None else {"user": ("trial", trials.user)}
    return xr.Dataset(variables, {"trial": np.arange(len(trials)), **users})


def _warn_of_part_cells(metrics: Sequence[Metric], count: int) -> None:
    """A study fills a cell with the trials that follow, but here those have no estimate."""
    for metric in (metric for metric in metrics if not metric.source.is_own):
        users = getattr(metric.loaded.options(**metric.options), "users", 1)
        if users > 0 and (left := count % BLOCK % users):
            warnings.warn(
                f"{metric.label} is NaN for the last {left} trial(s), which do not fill a cell of {users} "
                f"users: simulate a multiple of {users} trials up to {BLOCK}, or a multiple of {BLOCK}",
                AsfestWarning,
                stacklevel=3,
            )


def _opened(kind: Kind, entry: Entry) -> tuple[Source, str]:
    if not callable(entry):
        if not isinstance(entry, str | os.PathLike):
            raise ValueError(f"a {kind} must be a name, a file or a function, not {type(entry).__name__}")
        return open_entry(kind, locate(kind, os.fspath(entry), ()))
    source = Source(kind, getattr(entry, "__name__", kind), function=entry)
    return source, source.version()


def _as_estimate(given: Any, trials: Trials) -> Estimate:
    """Whatever `score` takes, checked as an estimator's answer is."""
    first = trials.blocks[0].observations
    if isinstance(first, PilotObservations) and (channel := _channel_in(given)):
        return checked_channel(channel, replace(first, covariance=trials.covariance), "the estimator")
    matrices = len(trials), first.antennas, first.antennas
    observations, estimate = replace(first, covariance=np.broadcast_to(0j, matrices)), given
    if hasattr(given, "data_vars"):
        estimate = _from_dataset(given, observations)
    elif not isinstance(given, Estimate):
        values = checks.numbers(given, "estimate")
        may_be_cells = np.isrealobj(values) and values.ndim <= 1 + len(first.cells)
        is_matrices = values.shape[-2:] == matrices[1:] and not may_be_cells
        estimate = Estimate(covariance=values.reshape(-1, *matrices[1:])) if is_matrices else Estimate(values)
    if estimate.power is not None:
        power = _cell_powers(estimate.power, observations)
        estimate, observations = replace(estimate, power=power), _on_cells_of(power, given, observations)
    return checked_estimate(replace(estimate, converged=True, details={}), observations, "the estimator")


def _channel_in(given: Any) -> Estimate | None:
    """The estimate of an OFDM channel, if this is one."""
    if isinstance(given, Estimate):
        return None if given.channel is None else replace(given, converged=True, details={})
    if not hasattr(given, "data_vars"):
        return Estimate(channel=np.asarray(given)) if np.ndim(given) == 4 else None
    names = {"channel": "channel", "error_variance": "error_variance", "covariance": "space_covariance"}
    parts = {part: given[name].values for part, name in names.items() if name in given}
    return Estimate(**parts) if "channel" in parts else None


def _from_dataset(given: "xr.Dataset", observations: Observations) -> Estimate:
    """A result of `asfest.estimate`. One for a single line has a port's power, and not an element's."""
    power, array = _cell_powers(given.get("power"), observations), observations.array
    if "polarisation" not in given:
        of_a_line = array.is_uniform and given.attrs.get("antennas") == array.columns
        return Estimate(power * (array.polarisations if of_a_line else 1))
    count, *cells = power.shape
    stokes = np.insert(given["polarisation"].fillna(0).values.reshape(count, 3, -1, cells[-1]), 0, 1, axis=1)
    return Estimate(power, polarisation=to_matrices(stokes / 2).reshape(count, 2, 2, *cells))


def _cell_powers(given: Any, observations: Observations) -> np.ndarray:
    power, count, angles = checks.numbers(given, "estimate"), len(observations), len(observations.cells)
    power = power[None] if power.ndim == angles and count == 1 else power
    power = power[:, 0] if power.shape[:-1] == (count, 1) and angles == 1 else power  # as `adjoint` gives it
    if power.ndim != 1 + angles or len(power) != count or min(power.shape[1:]) < 2 or np.iscomplexobj(power):
        raise ValueError(
            f"estimate must hold real cell powers ({count}, {'G_eta, ' * (angles - 1)}G) or "
            f"covariances {observations.covariance.shape}, not {power.dtype} of shape {power.shape}"
        )
    return power


def _on_cells_of(power: np.ndarray, given: Any, observations: Observations) -> Observations:
    """The observations with as many cells as `power` has. A labelled estimate must name the same angles."""
    if not observations.array.is_uniform:  # which has its own cells
        return observations
    vertical, grid = observations.vertical_grid, replace(observations.grid, cells=power.shape[-1])
    vertical = vertical and replace(vertical, cells=power.shape[1])
    if (spacing := getattr(given, "attrs", {}).get("spacing", grid.spacing)) != grid.spacing:
        raise ValueError(
            f"the trials have a spacing of {grid.spacing:g} wavelengths, and the estimate one of {spacing:g}"
        )
    for name, cells in {"xi": grid, "eta": vertical}.items():
        centres = getattr(given, "coords", {}).get(name)
        if cells and centres is not None and not np.allclose(centres, cells.xi):
            raise ValueError("the estimate must cover all angles of the trials, as asfest.estimate gives it")
    return replace(observations, grid=grid, vertical_grid=vertical)
