"""The state of an unfinished epoch, kept as plain arrays so that a rerun can carry on."""

import os
import time
from pathlib import Path

import numpy as np


class Checkpoint:
    """One file of named arrays. `key` stands for the inputs, settings and code that it belongs to."""

    def __init__(self, path: Path, key: str, every_seconds: float = 60) -> None:
        self.path, self.key, self.every_seconds = path, key, every_seconds
        self.saved_at = time.monotonic()

    def load(self) -> dict[str, np.ndarray] | None:
        if not self.path.exists():
            return None
        with np.load(self.path, allow_pickle=False) as file:
            state = dict(file)
        return state if str(state.pop("key")) == self.key else None

    def due(self) -> bool:
        return time.monotonic() - self.saved_at >= self.every_seconds

    def save(self, state: dict[str, np.ndarray]) -> None:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        partial = self.path.with_suffix(".partial")
        with partial.open("wb") as file:
            np.savez(file, allow_pickle=False, key=np.array(self.key), **state)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(self.path)
        self.saved_at = time.monotonic()

    def clear(self) -> None:
        self.path.unlink(missing_ok=True)
