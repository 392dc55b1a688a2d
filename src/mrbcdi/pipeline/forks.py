"""Work that holds Python's lock, such as drawing, shared out among copies of the job's process."""

import multiprocessing
import os
import sys
from collections.abc import Callable, Sequence


def share_out(work: Callable[[str], None], items: Sequence[str], processes: int) -> None:
    """Call `work` on each of up to 256 items. If a copy fails, all that copies took is done again here.

    Its error is then reported as any other.
    """
    queue, end = os.pipe()
    os.write(end, bytes(range(len(items))))
    os.close(end)
    done = []

    def take() -> None:
        while index := os.read(queue, 1):
            work(items[index[0]])
            done.append(items[index[0]])

    count = min(processes, len(items)) if sys.platform == "linux" else 1  # elsewhere a fork is not safe
    copies = [multiprocessing.get_context("fork").Process(target=take, daemon=True) for _ in range(count - 1)]
    for copy in copies:
        copy.start()
    try:
        take()
    finally:
        for copy in copies:
            copy.join()
        os.close(queue)
    if any(copy.exitcode for copy in copies):
        for item in items:
            if item not in done:
                work(item)
