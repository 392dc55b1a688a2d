"""Locks that the operating system lifts when their holder dies, however it dies."""

import fcntl
import os
from collections.abc import Iterable
from pathlib import Path

from ..errors import MrbcdiError
from ..provenance import digest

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


def hold_results(names: Iterable[str]) -> bool:
    """Keep other runs out of these folders of results/. False on a file system without locks.

    This stands in for Snakemake's own lock, which outlasts a run that is killed. Each folder is one byte of
    a file, since a file for each could be more than a process may open.
    """
    file = _open("results")
    for name in sorted(names):
        try:
            fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB, 1, int(digest(name.casefold())[:12], 16))
        except (BlockingIOError, PermissionError):
            raise MrbcdiError(f"Another run is at work on results/{name}. Wait for it, or stop it.") from None
        except OSError:
            return False
    return True


def _open(name: str) -> int:
    FOLDER.mkdir(parents=True, exist_ok=True)
    return os.open(FOLDER / f"{name}.lock", os.O_RDWR | os.O_CREAT, 0o666)
