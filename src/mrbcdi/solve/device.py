"""Where the work runs: the device, and the threads of a CPU."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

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


@contextmanager
def side_by_side(device: torch.device, scans: int) -> Iterator[Callable]:
    """A `map` that shares torch's threads out among the scans.

    Threads that share one small product wait for each other at its end, and all stall when another
    program takes a core. Threads that each take a scan do neither.
    """
    threads = torch.get_num_threads()
    workers = min(threads, scans) if device.type == "cpu" else 1
    if workers == 1:
        yield map
        return
    share = threads // workers
    with using_threads(share), ThreadPoolExecutor(workers, "scan", torch.set_num_threads, (share,)) as pool:
        yield pool.map


@contextmanager
def using_threads(count: int) -> Iterator[None]:
    before = torch.get_num_threads()
    torch.set_num_threads(count)
    try:
        yield
    finally:
        torch.set_num_threads(before)
