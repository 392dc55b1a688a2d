"""The config's `device`, as a torch device."""

import torch

from ..errors import MrbcdiError


def choose_device(name: str) -> torch.device:
    if name == "auto":
        name = "cuda" if torch.cuda.is_available() else "cpu"
    device = torch.device(name)
    if device.type == "cuda" and (device.index or 0) >= torch.cuda.device_count():
        raise MrbcdiError(
            f"device: {name} was asked for, but torch sees {torch.cuda.device_count()} GPUs. Use auto or cpu."
        )
    return device
