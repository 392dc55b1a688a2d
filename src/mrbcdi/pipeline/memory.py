"""How a job gets its memory. Page faults would otherwise take a third of its time."""

import ctypes
import platform

M_TRIM_THRESHOLD, M_MMAP_THRESHOLD, M_ARENA_MAX = -1, -3, -8  # from glibc's malloc.h
HUGE_PAGES = "GLIBC_TUNABLES", "glibc.malloc.hugetlb=1"  # for the environment of a process yet to start


def keep_freed_memory() -> None:
    """Each iteration frees large arrays. Handed back to the system, their pages would fault in anew."""
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(M_ARENA_MAX, 1)  # a thread's own arena is handed back whatever the thresholds
        mallopt(M_TRIM_THRESHOLD, 2**30)
        if not mallopt(M_MMAP_THRESHOLD, 2**30):
            mallopt(M_MMAP_THRESHOLD, 2**25)  # the most that older versions take
