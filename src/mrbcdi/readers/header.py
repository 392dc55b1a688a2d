"""What a beamline's file says about one scan."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ..config.layout import Calibration
from ..provenance import digest

_STEP_SCAN = re.compile(r"(?:x?[ad]\d?|hkl|[hkl])scan\s.*\s(\d+)\s+\S+$")


@dataclass(frozen=True)
class Header:
    """One scan's readings. A plain stack has an empty header."""

    where: str  # file and scan, for messages
    command: str = ""
    columns: dict[str, np.ndarray] = field(default_factory=dict)  # one value for each point
    motors: dict[str, float] = field(default_factory=dict)  # before the scan
    detector: str | None = None
    region: tuple[int, int, int, int] | None = None  # first row, first column, rows, columns
    images: list[int] | None = None  # the number of each point's file, where frames are not numbered by scan

    @property
    def points(self) -> int:
        return max(map(len, self.columns.values()), default=0)

    @property
    def planned(self) -> int | None:
        """The points that the command asks for, if it is a step scan."""
        match = _STEP_SCAN.match(self.command)
        return int(match[1]) + 1 if match else None

    @property
    def checksum(self) -> str:
        """The SHA-256 of the readings."""
        columns = {name: column.tolist() for name, column in self.columns.items()}
        return digest(vars(self) | {"where": "", "columns": columns})

    def reading(self, names: Iterable[str]) -> np.ndarray | None:
        """The column, or else the fixed value, under the first of these names. Exact spelling goes first."""
        names = list(names)
        for spelling in (str, str.casefold):
            for readings in (self.columns, self.motors):
                found = {spelling(key): value for key, value in readings.items()}
                for name in map(spelling, names):
                    if name in found:
                        return np.asarray(found[name], float)
        return None

    def value(self, names: Iterable[str]) -> float | None:
        """A reading that does not change, if it is there."""
        values = self.reading(names)
        return float(np.median(values)) if values is not None and np.isfinite(values).all() else None

    def direct_beam(self, names: Calibration) -> tuple[float, float] | None:
        row, column = self.value(names.row), self.value(names.column)
        return None if row is None or column is None else (row, column)


@dataclass(frozen=True)
class Entry:
    """One scan in the listing of a file."""

    number: int
    header: Header
    has_frames: bool = False
    fault: str = ""


Listing = tuple[Iterator[Entry], dict[str, Path | str]]
"""A file's scans, each read when it is reached, and the config's keys for the files that they need."""
