"""The Cramér-Rao bound on the NMSE of an unbiased estimate of the covariance."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from asfest.contract import AsfestWarning, describe
from asfest.metrics.answer import Answer
from asfest.metrics.sharing import Unavailable
from asfest.metrics.truth import Truth
from asfest.model import checks
from asfest.model.array import Array
from asfest.model.asf import Ensemble
from asfest.model.combiners import Groups, pooled
from asfest.model.covariance import seen_through
from asfest.model.exact import exact_covariance, has_lags
from asfest.model.fisher import WhitenedLikelihood, as_real
from asfest.model.parameters import has_known_angles, parameters_of
from asfest.model.paths import ensemble_from
from asfest.model.sampling import noise_power_at

_SINGULAR = 1e-12  # the least singular value over the largest, below which rounding decides


def cramer_rao_bound(
    clusters: Mapping[str, Any] | Ensemble,
    array: Array | int,
    *,
    n_snapshots: int,
    snr_db: float,
    combiners: ArrayLike | None = None,
    response: ArrayLike | None = None,
    carrier_ratio: float = 1.0,
    noise_known: bool = True,
) -> np.ndarray:
    """The least E‖R̃ − R‖²_F / ‖R‖²_F of an unbiased estimate, tr(J·F⁻¹·Jᴴ) / ‖R‖²_F, for each user.

    The unknowns are each cluster's power and, where the array sees them, its centres, its widths unless it
    is a point source, and its polarisation. The T snapshots are independent and Gaussian.

    clusters: the arrays of a path file by name, each (users, clusters).
    array: an `Array`, or the number of antennas of a line.
    combiners: those of a hybrid array, shape (T, chains, M) or (chains, M).
    response: the array's known response C, shape (M, M) or (users, M, M).
    carrier_ratio: at 1, R is what the array receives. Otherwise it is the downlink's, on a perfect array.
    noise_known: with False, N₀ is one more unknown.

    Where the Fisher matrix is singular, the bound is infinite, with a warning.
    """
    asf = clusters if isinstance(clusters, Ensemble) else ensemble_from(clusters, "clusters")
    if not isinstance(array, Array):
        array = Array(1, int(checks.scalar(array, "array", 2, checks.MAX_ANTENNAS, whole=True)))
    if not has_lags(array, asf):
        raise ValueError("the bound is for far sources: leave out `distance`")
    count = int(checks.scalar(n_snapshots, "n_snapshots", 1, 1e12, whole=True))
    noise = np.full(len(asf), noise_power_at(checks.scalar(snr_db, "snr_db", -100, 100)))
    ratio = checks.scalar(carrier_ratio, "carrier_ratio", 1e-3, 10)
    if response is not None:
        response, shape = checks.numbers(response, "response"), (len(asf), array.ports, array.ports)
        if response.shape not in (shape, shape[1:]) or not np.isfinite(response).all():
            raise ValueError(
                f"response must be finite, with shape {shape[1:]} or {shape}, not {response.shape}"
            )
        response = np.broadcast_to(response, shape)
    groups = _groups(array, count, combiners)
    bounds = _bounds(asf, array, groups, noise, response, None if ratio == 1 else ratio, noise_known)
    if singular := np.isinf(bounds).sum():
        warnings.warn(
            f"the Fisher matrix is singular for {singular} of {len(asf)} users, whose bound is given as "
            "infinite: these snapshots cannot tell all of the clusters' parameters apart",
            AsfestWarning,
            stacklevel=2,
        )
    return bounds


@describe(title="Cramér-Rao bound")
def uplink_bound(answer: Answer, truth: Truth) -> np.ndarray:
    """The bound on `absolute_nmse` in a study."""
    return _bounds_of(truth, None)


@describe(title="Cramér-Rao bound")
def downlink_bound(answer: Answer, truth: Truth) -> np.ndarray:
    """The bound on `absolute_downlink_nmse` in a study."""
    if has_known_angles(truth.asf):
        raise Unavailable("clusters that overlap cannot be taken to another carrier without bias")
    return _bounds_of(truth, truth.carrier_ratio)


def _bounds_of(truth: Truth, downlink_ratio: float | None) -> np.ndarray:
    asf, array = truth.asf, truth.array
    if asf.is_path_list or truth.channel.dependent or truth.links or not has_lags(array, asf):
        raise Unavailable("the bound needs a few far clusters, a uniform array and independent snapshots")
    groups, noise_known = _groups(array, truth.n_snapshots, truth.combiners), truth.channel.noise_known
    return _bounds(asf, array, groups, truth.noise_power, truth.response, downlink_ratio, noise_known)


def _groups(array: Array, n_snapshots: int, combiners: ArrayLike | None) -> Groups:
    """How the snapshots fall into groups. The bound does not look at their sample covariances."""
    matrices = np.atleast_2d(
        np.eye(array.ports) if combiners is None else checks.numbers(combiners, "combiners")
    )
    if matrices.shape[-1] != array.ports:
        raise ValueError(
            f"the combiners are for {matrices.shape[-1]} antennas, but the array has {array.ports}"
        )
    distinct = 1 if matrices.ndim == 2 else n_snapshots
    groups = pooled(np.zeros((1, matrices.shape[-2], distinct)), matrices)
    return Groups(groups.combiners, groups.covariance, groups.n_snapshots * (n_snapshots // distinct))


def _bounds(
    asf: Ensemble,
    array: Array,
    groups: Groups,
    noise_power: np.ndarray,
    responses: np.ndarray | None,
    downlink_ratio: float | None,
    noise_known: bool,
) -> np.ndarray:
    """The bound (N,) at the downlink, or without a `downlink_ratio` on what the array receives."""
    bounds = np.full(len(asf), np.inf)
    for user in range(len(asf)):
        truth, response = asf[user : user + 1], None if responses is None else responses[user]
        model = parameters_of(truth, array)
        if len(model.start) > np.prod(array.lag_shape):
            continue
        covariance, derivatives = exact_covariance(truth, array)[0], model.derivatives(model.start)
        likelihood = WhitenedLikelihood(covariance, noise_power[user], groups, response)
        root = _inverse_fisher_root(likelihood, derivatives, noise_known)
        if root is None:
            continue
        if downlink_ratio is None:
            covariance, derivatives = seen_through(response, covariance), seen_through(response, derivatives)
        else:
            covariance = exact_covariance(truth, array, downlink_ratio)[0]
            derivatives = model.derivatives(model.start, downlink_ratio)
        bounds[user] = (np.linalg.norm(np.tensordot(root, derivatives, 1)) / np.linalg.norm(covariance)) ** 2
    return bounds


def _inverse_fisher_root(
    likelihood: WhitenedLikelihood, derivatives: np.ndarray, noise_known: bool
) -> np.ndarray | None:
    """S such that SᵀS is the parameters' block of F⁻¹, or None if F is singular.

    Clusters that overlap and a high SNR each make F ill-conditioned. So the derivatives are first made
    orthonormal, and F itself is never formed.
    """
    flat = as_real(derivatives).reshape(len(derivatives), -1)
    sizes = np.linalg.norm(flat, axis=1)
    if (basis := _inverse_root(flat / sizes[:, None])) is None:
        return None
    basis /= sizes
    rows = likelihood.rows(np.tensordot(basis, derivatives, 1))
    root = _inverse_root(rows if noise_known else np.vstack([rows, likelihood.noise_row]))
    return None if root is None else root[:, : len(basis)] @ basis


def _inverse_root(rows: np.ndarray) -> np.ndarray | None:
    """S such that SᵀS = (A·Aᵀ)⁻¹, or None if the rows of A are dependent."""
    _, values, vectors = np.linalg.svd(np.linalg.qr(rows.T, mode="r"), full_matrices=False)
    independent = len(values) == len(rows) and values[-1] > _SINGULAR * values[0]
    return vectors / values[:, None] if independent else None
