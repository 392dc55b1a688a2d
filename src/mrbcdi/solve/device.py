"""The device that the work runs on."""

import logging
from functools import cache

import torch

from ..errors import MrbcdiError

log = logging.getLogger("mrbcdi")


@cache
def choose_device(name: str) -> torch.device:
    """`auto` is the first GPU if that works, and `auto:N` another."""
    kind, _, index = name.partition(":")
    if kind == "auto":
        if not torch.cuda.device_count():
            return torch.device("cpu")
        try:
            return choose_device(f"cuda:{index}" if index else "cuda")
        except MrbcdiError as error:
            log.warning("Using the CPU. %s", error)
            return torch.device("cpu")
    device = torch.device(name)
    if device.type == "cuda":
        if (device.index or 0) >= (count := torch.cuda.device_count()):
            raise MrbcdiError(f"device: {name} was asked for, but torch sees {count} GPUs. Use auto or cpu.")
        # TF32 would round the operator's factors to 10 bits, an error as large as the faintest fringes.
        torch.set_float32_matmul_precision("highest")
        torch.backends.cudnn.allow_tf32 = False
        try:
            _try_out(device)
        except (RuntimeError, AssertionError, torch.cuda.DeferredCudaCallError) as error:
            cause = str(error).strip().partition("\n")[0].rstrip(".")
            advice = "" if "out of memory" in cause or "busy" in cause else f" {other_build()}"
            raise MrbcdiError(f"device: {name} cannot be used: {cause}.{advice}") from None
    return device


def _try_out(device: torch.device) -> None:
    """A GPU is counted even if the build has no code for it, or the driver is too old."""
    ones = torch.ones(8, 8, dtype=torch.complex64, device=device)
    if not abs(torch.fft.fft2(ones @ ones).abs().sum().item() - 512) < 0.01:
        raise RuntimeError("it gets a small sum wrong")


def other_build() -> str:
    return (
        "torch's default build, for CUDA 13, needs driver 580 and a GPU newer than the V100. For others, "
        f"install torch {torch.__version__.partition('+')[0]} from its index for CUDA 12.6, cu126."
    )


def device_name(device: torch.device) -> str:
    return f"cuda: {torch.cuda.get_device_name(device)}" if device.type == "cuda" else device.type
