"""The few operations that the networks are written in, for NumPy.

A network is one function of its weights and a set of these operations. Training passes the torch set,
and inference this one, so an estimate needs no torch.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

Weights = Mapping[str, Any]
LayerSizes = Mapping[str, tuple[int, int, float]]  # outputs, inputs, and gain at the start of training


class Layers:
    """Channels are the last axis. Layer NAME has weights NAME.weight (out, taps·in) and NAME.bias (out,)."""

    def __init__(self, weights: Weights) -> None:
        self.weights = weights

    def linear(self, name: str, x: Any) -> Any:
        y = x.reshape(-1, x.shape[-1]) @ self.weights[f"{name}.weight"].T
        y += self.weights[f"{name}.bias"]
        return y.reshape(*x.shape[:-1], -1)

    def convolve(self, name: str, x: Any, dilation: int) -> Any:
        """Three taps, round the circle of positions: (B, N, in) to (B, N, out)."""
        positions = x.shape[1]
        taps = (np.arange(positions)[:, None] + dilation * np.arange(-1, 2)) % positions
        return self.linear(name, x.take(taps.ravel(), axis=1).reshape(len(x), positions, -1))

    def relu(self, x: Any) -> Any:
        return np.maximum(x, 0, out=x)

    def join(self, parts: list[Any], axis: int = -1) -> Any:
        return np.concatenate(parts, axis=axis)
