"""The order of the ports that fits a covariance best."""

import itertools
from collections.abc import Mapping

import numpy as np

from asfest.measurement.ports import layout_text, lines_of, port_sizes
from asfest.measurement.structure import Fit
from asfest.model.array import Array

Sizes = Mapping[str, int]

MAY_LEAVE = 0.4  # the share of a misfit that a layout may leave, and still explain it
_LEAST_MISFIT = 0.01  # one within any real array's errors still counts if a layout explains it
_LEAST_PORTS = 8  # fewer fit some layout by chance
_LEAST_RUN = 4  # of the fastest axis. A shorter one is more likely to be the polarisations
_UNPROVEN_MAY_LEAVE = 0.5, 0.15  # the second where an axis of two could pass for the polarisations
_EXCHANGED = {"rows": "columns", "columns": "rows"}


def whole_panel(layout: str | None) -> Sizes | None:
    """The sizes in a given `layout`, if it has one or two polarisations. Pooled lines may have more."""
    sizes = None if layout is None else port_sizes(layout)
    return sizes if sizes and sizes.get("polarisations", 1) <= 2 else None


def fit_in_order(covariance: np.ndarray, fit: Fit, sizes: Sizes) -> Fit:
    """`fit` after the panel whose ports stand in this order in `covariance` (..., M, M)."""
    (order,) = lines_of(sizes, "both", covariance.shape[-1])
    return fit.on_lags(covariance[..., order[:, None], order], _panel(sizes))


def other_orders(sizes: Sizes) -> list[Sizes]:
    """The same panel with its axes in each other order. That of Sionna and MATLAB comes first."""
    given = [name for name in sizes if sizes[name] > 1]
    orders = itertools.permutations(name for name in ("polarisations", "columns", "rows") if name in given)
    return [{name: sizes[name] for name in order} for order in orders if list(order) != given]


def any_panel(count: int, interleaved: bool = False) -> list[Sizes]:
    """The usual layouts of `count` ports, or only those whose polarisations are `interleaved`."""
    layouts: list[Sizes] = []
    for before, after in [(1, 2)] if interleaved else [(1, 1), (1, 2), (2, 1)]:
        elements, odd = divmod(count, before * after)
        least = 2 if before == 2 and elements >= _LEAST_PORTS else _LEAST_RUN
        for columns in range(least, min(elements + 1, count)) if count >= _LEAST_PORTS and not odd else ():
            if elements % columns == 0:
                names = "polarisations", "rows", "columns", "polarisations"
                lengths = before, elements // columns, columns, after
                layouts.append({name: n for name, n in zip(names, lengths, strict=True) if n > 1})
    return layouts


def hides_a_panel(covariance: np.ndarray, fit: Fit, n_snapshots: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Whether any panel explains what a line leaves of covariances (B, M, M), in these `rows` (B,)."""
    doubtful = rows & (fit.rest > fit.allowed(n_snapshots, _LEAST_MISFIT))
    enough = fit.rest - (1 - MAY_LEAVE) * fit.misfit(n_snapshots)
    return _any_leaves(enough, covariance, fit, any_panel(covariance.shape[-1]), doubtful)


def in_another_order(
    covariance: np.ndarray,
    fit: Fit,
    sizes: Sizes,
    n_snapshots: np.ndarray,
    count: np.ndarray,
    noise: np.ndarray,
) -> np.ndarray:
    """Whether covariances (B, M, M) fit the panel better with its axes in another order, (B,).

    All orders have the same freedom. So one that takes away most of what the `noise` (B,) in `count`
    snapshots does not leave needs no proof that the given one is beyond chance, and even a static channel
    can show it.
    """
    panel, power = _panel(sizes), np.einsum("bmm->b", covariance).real / covariance.shape[-1]
    of_noise = fit.products / count * (1 - np.clip(1 - noise / np.where(power > 0, power, 1.0), 0, 1) ** 2)
    may_leave = _UNPROVEN_MAY_LEAVE[panel.polarisations == 2 and 2 in (panel.rows, panel.columns)]
    gain = np.maximum((1 - may_leave) * (fit.rest - of_noise), _LEAST_MISFIT * fit.correlation + of_noise / 4)
    proven = fit.rest > fit.allowed(n_snapshots, _LEAST_MISFIT)
    gain = np.where(proven, (1 - MAY_LEAVE) * fit.misfit(n_snapshots), gain)
    of_paths = (fit.products - fit.correlation) / count  # the cross terms, which a lone path does not have
    doubtful = (fit.rest - of_paths > _LEAST_MISFIT * fit.correlation) & (panel.ports >= 2 * _LEAST_PORTS)
    return _any_leaves(fit.rest - gain, covariance, fit, other_orders(sizes), proven | doubtful)


def _any_leaves(
    enough: np.ndarray, covariance: np.ndarray, fit: Fit, layouts: list[Sizes], rows: np.ndarray
) -> np.ndarray:
    """Whether one of the `layouts` leaves less than `enough` (B,). Only these `rows` (B,) are tried."""
    found = np.zeros_like(rows)
    if rows.any():
        covariance, fit = covariance[rows], fit[rows]
        for sizes in layouts:
            found[rows] |= fit_in_order(covariance, fit, sizes).rest < enough[rows]
    return found


def best_layout(covariance: np.ndarray, layouts: list[Sizes]) -> tuple[tuple[str, str], Fit]:
    """The simplest of the `layouts` that fits about as well as any, as a finding's details, and its fit.

    No data tell rows from columns, so the details are the layout and a clause that exchanges them.
    """
    start = Fit.of(covariance)
    fits = [fit_in_order(covariance, start, sizes) for sizes in layouts]
    shares = [round(float(fit.rest / start.correlation), 9) for fit in fits]
    good_enough = min(shares) + min(min(shares) / 2 + 0.005, 0.05)
    lags = [np.prod(_panel(sizes).lag_shape) for sizes in layouts]
    best = min((lags[i], share, i) for i, share in enumerate(shares) if share <= good_enough)[2]
    exchanged = layout_text({_EXCHANGED.get(name, name): n for name, n in layouts[best].items()})
    clause = f", or --ports {exchanged} if rows and columns are the other way round"
    return (layout_text(layouts[best]), clause * ("rows" in layouts[best])), fits[best]


def _panel(sizes: Sizes) -> Array:
    rows, columns, polarisations = (sizes.get(name, 1) for name in ("rows", "columns", "polarisations"))
    return Array(rows, columns, polarisations)
