"""Locks that the operating system lifts when their holder dies, however it dies."""

import fcntl
import os
import shutil
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

FOLDER = Path(".snakemake", "mrbcdi")
SNAKEMAKES, COPIES = FOLDER.with_name("locks"), FOLDER / "locks"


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

    If there are none, what Snakemake locked for earlier runs of ours was left when they died, and is cleared.
    """
    _mind_own_locks()
    file, others = _open("runs"), False
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        for copy in COPIES.glob("*"):
            _unlock(copy.name)
    except BlockingIOError:
        others = True
    except OSError:
        return False  # a file system without locks cannot tell, so Snakemake's lock stands
    fcntl.flock(file, fcntl.LOCK_SH)
    return others


def _mind_own_locks() -> None:
    """Snakemake's locks name no owner, and a run that ends deletes everyone's. So we keep copies of ours."""
    from snakemake.persistence.file import FilePersistence

    write, delete_all = FilePersistence._write_locks, FilePersistence._delete_locks
    own: set[str] = set()

    def write_and_copy(self: Any, lock_type: str, keys: Iterable[str]) -> None:
        write(self, lock_type, keys)
        self.has_locked = True
        COPIES.mkdir(exist_ok=True)
        own.update(Path(shutil.copy(path, COPIES)).name for path in self._lockfile.values())

    def delete(self: Any) -> None:
        if not hasattr(self, "has_locked"):
            return delete_all(self)  # the user's --unlock
        self._lockfile.clear()
        while own:
            _unlock(own.pop())

    FilePersistence._write_locks = write_and_copy  # type: ignore[method-assign]
    FilePersistence._delete_locks = delete  # type: ignore[method-assign]


def _unlock(name: str) -> None:
    """Another workflow may have taken the name since."""
    with suppress(FileNotFoundError):
        if (SNAKEMAKES / name).read_bytes() == (COPIES / name).read_bytes():
            (SNAKEMAKES / name).unlink()
    (COPIES / name).unlink(missing_ok=True)


def _open(name: str) -> int:
    FOLDER.mkdir(parents=True, exist_ok=True)
    return os.open(FOLDER / f"{name}.lock", os.O_RDWR | os.O_CREAT, 0o666)
