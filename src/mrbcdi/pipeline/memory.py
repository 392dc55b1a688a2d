"""How a job gets its memory. Page faults would otherwise take a third of its time."""

import ctypes
import platform

M_TRIM_THRESHOLD, M_TOP_PAD, M_MMAP_THRESHOLD = -1, -2, -3  # from glibc's malloc.h
THREADS_HEAP = 2**26  # bytes
HUGE_PAGES = "GLIBC_TUNABLES", "glibc.malloc.hugetlb=1"  # for the environment of a process yet to start


def keep_freed_memory() -> None:
    """Each iteration frees large arrays. Handed back to the system, their pages would fault in anew."""
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        # Each thread has heaps of its own, so that it reuses what lies in its own core's cache.
        mallopt(M_TOP_PAD, THREADS_HEAP)  # with less, an empty one is handed back whatever the thresholds
        mallopt(M_TRIM_THRESHOLD, 2**30)
        if not mallopt(M_MMAP_THRESHOLD, 2**30):
            mallopt(M_MMAP_THRESHOLD, 2**25)  # the most that older versions take
