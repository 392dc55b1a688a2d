"""Work that holds Python's lock, such as drawing, shared out among copies of the job's process."""

import multiprocessing
import sys
from collections.abc import Callable, Sequence


def share_out(work: Callable[[list[str]], None], items: Sequence[str], processes: int) -> None:
    """Call `work` on shares of the items. One that fails is done again here, where its error is reported."""
    count = min(processes, len(items)) if sys.platform == "linux" else 1  # elsewhere a fork is not safe
    own, *others = (list(items[first::count]) for first in range(count))
    children = [
        multiprocessing.get_context("fork").Process(target=work, args=(s,), daemon=True) for s in others
    ]
    for child in children:
        child.start()
    try:
        work(own)
    finally:
        for child in children:
            child.join()
    for child, share in zip(children, others, strict=True):
        if child.exitcode:
            work(share)
