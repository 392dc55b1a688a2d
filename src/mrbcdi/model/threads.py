"""Sharing out the threads of a CPU."""

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache, partial
from typing import TypeVar

import torch
from threadpoolctl import ThreadpoolController

R = TypeVar("R")

_WORKER = threading.local()


@contextmanager
def side_by_side(device: torch.device, tasks: int) -> Iterator[Callable]:
    """A `map` that shares torch's threads out among so many tasks, such as scans.

    Threads that share one small product wait for each other at its end, and all stall when another
    program takes a core. Threads that each take a task do neither. The calling thread is one of them.
    """
    threads = torch.get_num_threads()
    workers = min(threads, tasks) if device.type == "cpu" else 1
    share, before = threads // workers, getattr(_WORKER, "pool", None)

    def begin() -> None:
        torch.set_num_threads(share)
        _WORKER.pool = pool

    with using_threads(share), ThreadPoolExecutor(max(workers - 1, 1), "task", begin) as pool:
        _WORKER.pool = pool if workers > 1 else before
        try:
            yield with_help if workers > 1 else map
        finally:
            _WORKER.pool = before
            pool.shutdown(cancel_futures=True)


def with_help(function: Callable[..., R], *iterables: Iterable) -> list[R]:
    """`map`. Within `side_by_side`, the threads that have no task left take some of the items."""
    if not (pool := getattr(_WORKER, "pool", None)):
        return list(map(function, *iterables))
    calls = [partial(function, *items) for items in zip(*iterables, strict=True)]
    offers = [pool.submit(call) for call in calls[:-1]]
    own = {n: calls[n]() for n in reversed(range(len(calls))) if n == len(offers) or offers[n].cancel()}
    return [own[n] if n in own else offers[n].result() for n in range(len(calls))]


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
