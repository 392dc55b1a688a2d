"""Where the work runs: the device, and the threads of a CPU."""

import logging
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache

import torch
from threadpoolctl import ThreadpoolController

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


@contextmanager
def side_by_side(device: torch.device, scans: int) -> Iterator[Callable]:
    """A `map` that shares torch's threads out among the scans.

    Threads that share one small product wait for each other at its end, and all stall when another
    program takes a core. Threads that each take a scan do neither.
    """
    threads = torch.get_num_threads()
    workers = min(threads, scans) if device.type == "cpu" else 1
    share = threads // workers
    with using_threads(share), ThreadPoolExecutor(workers, "scan", torch.set_num_threads, (share,)) as pool:
        yield pool.map if workers > 1 else map


@contextmanager
def using_threads(count: int) -> Iterator[None]:
    """For torch. NumPy gets one, since after each product its idle threads spin on the others' cores."""
    before = torch.get_num_threads()
    torch.set_num_threads(count)
    try:
        with _numpys_threads().limit(limits=1):
            yield
    finally:
        torch.set_num_threads(before)


@cache
def _numpys_threads() -> ThreadpoolController:
    return ThreadpoolController().select(internal_api="openblas")
