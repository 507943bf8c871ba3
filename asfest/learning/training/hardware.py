"""Where, and in which precision, a network is trained."""

import torch

from asfest.learning.recipes import Device, Precision


def chosen_device(device: Device) -> torch.device:
    """auto is a CUDA GPU if torch sees one, and the CPU if not."""
    available = torch.cuda.is_available()
    if device == "cuda" and not available:
        raise OSError(f"training.device is cuda, but torch {torch.__version__} finds no CUDA GPU here")
    return torch.device("cuda" if available and device != "cpu" else "cpu")


def uses_bfloat16(precision: Precision, device: torch.device) -> bool:
    """auto is bfloat16 on a CPU with instructions for it, AMX or AVX-512 BF16.

    Those make a step several times faster. Other CPUs emulate it, several times more slowly than float32.
    """
    if precision != "auto":
        return precision == "bfloat16"
    probes = ("_is_amx_tile_supported", "_is_avx512_bf16_supported")  # older versions of torch have no others
    return device.type == "cpu" and any(getattr(torch.cpu, probe, bool)() for probe in probes)
