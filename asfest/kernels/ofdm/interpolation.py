"""Linear interpolation between pilots, with its gain for the noise."""

import numpy as np


def interpolated(
    values: np.ndarray, known: np.ndarray | None, wanted: np.ndarray, axis: int
) -> tuple[np.ndarray, np.ndarray]:
    """`values` along `axis` from the ascending places `known` at those `wanted`, and Σ weight² for each.

    Beyond the ends it continues the outermost pair's line. With `known` None the values stay as they are.
    """
    if known is None:
        return values, np.ones(len(wanted))
    if len(known) == 1:
        return values.repeat(len(wanted), axis), np.ones(len(wanted))
    below = np.clip(np.searchsorted(known, wanted) - 1, 0, len(known) - 2)
    weight = (wanted - known[below]) / (known[below + 1] - known[below])
    shaped = weight.reshape(-1, *[1] * (values.ndim - 1 - axis % values.ndim))
    result = values.take(below, axis) * (1 - shaped)
    result += values.take(below + 1, axis) * shaped
    return result, weight**2 + (1 - weight) ** 2
