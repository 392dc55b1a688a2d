"""Work that holds Python's lock, such as drawing, shared out among copies of the job's process."""

import multiprocessing
import os
import sys
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool

_work: Callable[[str], None]


def share_out(work: Callable[[str], None], items: Sequence[str], processes: int) -> None:
    """Call `work` on each item. The copies inherit it with its data, so only the items are sent to them."""
    if processes == 1 or sys.platform != "linux":  # elsewhere a fork is not safe
        for item in items:
            work(item)
        return
    try:
        with ProcessPoolExecutor(processes, multiprocessing.get_context("fork"), _start, (work,)) as pool:
            list(pool.map(_do, items))
    except BrokenProcessPool as error:
        raise MemoryError("or killed") from error


def _start(work: Callable[[str], None]) -> None:
    global _work
    _work = work
    threading.Thread(target=_end_with_the_job, daemon=True).start()


def _do(item: str) -> None:
    _work(item)


def _end_with_the_job() -> None:
    """Once the job is killed, a copy would wait for work for ever, and keep the job's lock."""
    if job := multiprocessing.parent_process():
        job.join()
        os._exit(1)
