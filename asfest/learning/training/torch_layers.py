"""The networks' operations in torch, for training."""

from typing import Any

import torch
from torch.nn import functional

from asfest.learning.layers import Layers


class TorchLayers(Layers):
    """`Layers` with gradients."""

    def linear(self, name: str, x: Any) -> Any:
        return functional.linear(x, self.weights[f"{name}.weight"], self.weights[f"{name}.bias"])

    def convolve(self, name: str, x: Any, dilation: int) -> Any:
        weight, positions = self.weights[f"{name}.weight"], x.shape[1]
        reach = (dilation - 1) % positions + 1
        padded = torch.cat([x[:, -reach:], x, x[:, :reach]], dim=1)
        # As a 2-D convolution with the channels last, which is the fast one on a CPU.
        return functional.conv2d(
            padded[:, None].permute(0, 3, 1, 2),
            weight.view(len(weight), 1, 3, -1).permute(0, 3, 1, 2),
            self.weights[f"{name}.bias"],
            dilation=(1, reach),
        ).permute(0, 2, 3, 1)[:, 0]

    def relu(self, x: Any) -> Any:
        return x.relu_()

    def join(self, parts: list[Any], axis: int = -1) -> Any:
        return torch.cat(parts, dim=axis)
