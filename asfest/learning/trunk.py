"""The residual network, round the circle of u, on which both `cnn` and the blend of `auto` are built."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from asfest.learning.layers import Layers, LayerSizes


@dataclass(frozen=True)
class Trunk:
    """Dilated convolutions over positions, each of which holds two neighbouring samples of the input.

    features, conditions, outputs: how many numbers a sample has, a recording has, and a position puts out.
    dilations: one for each residual block.
    pools: the name of the pooling layer that follows a block, by the block's number. Its mean over all
        positions lets each cluster learn from the shapes of the others.
    condition_layer: the name of the layer that reads the conditions. Weights files hold these names.
    condition_gain, pool_gain: of those layers' random weights at the start of training.
    """

    features: int
    conditions: int
    outputs: int
    channels: int
    dilations: tuple[int, ...]
    pools: Mapping[int, str]
    pool_channels: int
    condition_layer: str
    condition_gain: float
    pool_gain: float

    @property
    def sizes(self) -> LayerSizes:
        channels = self.channels
        sizes = {
            "stem": (channels, 3 * 2 * self.features, 1.0),
            self.condition_layer: (channels, self.conditions, self.condition_gain),
            "head": (self.outputs, channels, 0.1),
        }
        for block in range(len(self.dilations)):
            sizes[f"block{block}.wide"] = (channels, 3 * channels, 1.2)
            sizes[f"block{block}.mix"] = (channels, channels, 0.3)
        for pool in self.pools.values():
            sizes[f"{pool}.gather"] = (self.pool_channels, channels + self.conditions, 1.0)
            sizes[f"{pool}.spread"] = (channels, self.pool_channels, self.pool_gain)
        return sizes

    def __call__(self, layers: Layers, samples: Any, conditions: Any) -> Any:
        """From samples (B, 2N, features) and conditions (B, conditions) to (B, N, outputs)."""
        x = layers.convolve("stem", samples.reshape(len(samples), -1, 2 * self.features), 1)
        x += layers.linear(self.condition_layer, conditions)[:, None]
        for block, dilation in enumerate(self.dilations):
            hidden = layers.relu(layers.convolve(f"block{block}.wide", x, dilation))
            x = x + layers.linear(f"block{block}.mix", hidden)
            if pool := self.pools.get(block):
                summary = layers.relu(layers.linear(f"{pool}.gather", layers.join([x.mean(1), conditions])))
                x += layers.linear(f"{pool}.spread", summary)[:, None]
        return layers.linear("head", x)
