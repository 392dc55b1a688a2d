"""Sharing out the threads of a CPU."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache

import torch
from threadpoolctl import ThreadpoolController


@contextmanager
def side_by_side(device: torch.device, tasks: int) -> Iterator[Callable]:
    """A `map` that shares torch's threads out among so many tasks, such as scans.

    Threads that share one small product wait for each other at its end, and all stall when another
    program takes a core. Threads that each take a task do neither.
    """
    threads = torch.get_num_threads()
    workers = min(threads, tasks) if device.type == "cpu" else 1
    share = threads // workers
    with using_threads(share), ThreadPoolExecutor(workers, "task", torch.set_num_threads, (share,)) as pool:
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
