"""Locks that the operating system lifts when their holder dies, however it dies."""

import fcntl
import os
import shutil
from functools import cache
from pathlib import Path

FOLDER = Path(".snakemake", "mrbcdi")


def hold(name: str, wait: bool = False) -> bool:
    """Take a lock for the rest of this process's life. False if another process has it."""
    file = _open(name)
    try:
        fcntl.flock(file, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
    except BlockingIOError:
        os.close(file)
        return False
    except OSError:
        pass  # a file system without locks
    return True


@cache
def join_runs() -> bool:
    """Count this process among the folder's live runs, and say whether there are others.

    If there are none, any lock of Snakemake's was left by a run that died, and is cleared.
    """
    file, others = _open("runs"), False
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        shutil.rmtree(FOLDER.with_name("locks"), ignore_errors=True)
    except BlockingIOError:
        others = True
    except OSError:
        return False  # a file system without locks cannot tell, so Snakemake's lock stands
    fcntl.flock(file, fcntl.LOCK_SH)
    return others


def _open(name: str) -> int:
    FOLDER.mkdir(parents=True, exist_ok=True)
    return os.open(FOLDER / f"{name}.lock", os.O_RDWR | os.O_CREAT, 0o666)
