"""The paper's network, with its weights tied during training so that turning an ASF turns its estimate.

Cut every layer's units into P sectors. If each sector has the first one's weights, moved along by one
sector, a turn of the ASF by 1/P of the circle moves every layer by one sector. Each sample then trains
all sectors at once, and a layer is a circular correlation, which the DFT over sectors makes cheap.
`untied` writes out the same function as the paper's full matrices, and only those are stored.
"""

from collections.abc import Mapping
from functools import cache

import numpy as np
import torch

from asfest.learning.dnn.dense import HIDDEN

Tensors = Mapping[str, torch.Tensor]


def untied(first: Tensors, sectors: int) -> dict[str, torch.Tensor]:
    """All the weights, from the first sector's rows."""
    weights = {name: bias.repeat(sectors) for name, bias in first.items() if name.endswith("bias")}
    weights["layer0.weight"] = _rotated_rows(first["layer0.weight"], sectors)
    for name in (f"layer{i + 1}.weight" for i in range(len(HIDDEN))):
        width = first[name].shape[1] // sectors
        weights[name] = torch.cat([first[name].roll(sector * width, 1) for sector in range(sectors)])
    return weights


def logits(first: Tensors, inputs: torch.Tensor, sectors: int) -> torch.Tensor:
    """`dense.logits` of the untied weights, without forming them. Layers are (sector, unit, sample)."""
    batch = len(inputs)
    forward, inverse = _real_dft(sectors, inputs.device)
    x = (_rotated_rows(first["layer0.weight"], sectors) @ inputs.T).view(sectors, -1, batch)
    x = x + first["layer0.bias"][:, None]
    for name in (f"layer{i + 1}" for i in range(len(HIDDEN))):
        taps = first[f"{name}.weight"].unflatten(1, (sectors, -1)).transpose(0, 1)
        real, imag = (forward @ taps.flatten(1)).view(-1, 2, *taps.shape[1:]).unbind(1)
        conjugate = torch.cat([torch.cat([real, imag], 2), torch.cat([-imag, real], 2)], 1)
        spectrum = conjugate @ (forward @ x.relu_().flatten(1)).view(len(conjugate), -1, batch)
        x = (inverse @ spectrum.view(len(forward), -1)).view(sectors, -1, batch)
        x = x + first[f"{name}.bias"][:, None]
    return x.view(-1, batch).T.contiguous()


def _rotated_rows(rows: torch.Tensor, sectors: int) -> torch.Tensor:
    """The first layer reads lags, and a turn by 1/P of the circle multiplies lag r by exp(j2πr/P)."""
    lags = torch.view_as_complex(rows.unflatten(1, (-1, 2)))
    phases = 2 * np.pi / sectors * np.outer(np.arange(sectors), np.arange(lags.shape[1]))
    rotations = torch.tensor(np.exp(1j * phases), dtype=lags.dtype, device=lags.device)
    return torch.view_as_real(rotations[:, None] * lags).reshape(sectors * len(rows), -1)


@cache
def _real_dft(sectors: int, device: torch.device) -> tuple[torch.Tensor, ...]:
    """The DFT as a matrix, real and imaginary rows in turn, and its inverse. At this size it beats an FFT."""
    dft = np.fft.rfft(np.eye(sectors), axis=0)
    forward = np.stack([dft.real, dft.imag], axis=1).reshape(-1, sectors)
    pair = forward, np.linalg.pinv(forward)
    return tuple(torch.tensor(matrix, dtype=torch.float32, device=device).contiguous() for matrix in pair)
