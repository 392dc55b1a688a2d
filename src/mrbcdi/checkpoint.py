"""The state of an unfinished epoch, kept as plain arrays so that a rerun can carry on."""

import logging
import os
import time
import zipfile
from pathlib import Path

import numpy as np

log = logging.getLogger(__name__)


class Checkpoint:
    """One file of named arrays. `key` stands for the inputs, settings and code that it belongs to."""

    def __init__(self, path: Path, key: str, every_seconds: float = 60) -> None:
        self.path, self.key, self.every_seconds = path, key, every_seconds
        self.partial = path.with_suffix(".partial")
        self.saved_at = time.monotonic()
        self.stopping = False

    def load(self) -> dict[str, np.ndarray] | None:
        """The saved state, unless there is none, it is damaged, or it belongs to another key."""
        try:
            with self.path.open("rb") as file:
                state = dict(np.load(file, allow_pickle=False))
        except FileNotFoundError:
            return None
        except (zipfile.BadZipFile, ValueError, EOFError, NotImplementedError, OSError):
            log.warning("%s is damaged; starting afresh", self.path)
            return None
        if str(state.pop("key", None)) != self.key:
            log.info("the checkpoint is from other inputs, settings, threads or code; starting afresh")
            return None
        log.info("carrying on from the checkpoint")
        return state

    def due(self) -> bool:
        return self.stopping or time.monotonic() - self.saved_at >= self.every_seconds

    def save(self, state: dict[str, np.ndarray]) -> None:
        """Replace the saved state. If that fails, the earlier one stays."""
        self.path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with self.partial.open("wb") as file:
                np.savez(file, allow_pickle=False, key=np.array(self.key), **state)
                file.flush()
                os.fsync(file.fileno())
            self.partial.replace(self.path)
        finally:
            self.partial.unlink(missing_ok=True)
        self.saved_at = time.monotonic()
        if self.stopping:
            raise KeyboardInterrupt

    def stop(self) -> None:
        """Have the work save its state at the next chance, and end there with KeyboardInterrupt."""
        self.stopping = True

    def clear(self) -> None:
        self.path.unlink(missing_ok=True)
        self.partial.unlink(missing_ok=True)
