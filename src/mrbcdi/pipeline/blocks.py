"""The record of the scans that each block of the config has taken.

It stands in for headers that are archived, and gives a cluster's jobs the samples that their run planned.
"""

import json
import os
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..config.sample import Config
from ..errors import MrbcdiError
from ..provenance import digest
from .order import plain

if TYPE_CHECKING:
    from ..prepare.beamtime import Taken

RECORD = "scans.json"


def record_of(name: str) -> Path:
    return Path("results", name, RECORD)


class Blocks:
    """`notes` has a line for each block that leaves scans out. A job only reads the records."""

    def __init__(self, in_job: bool) -> None:
        self.in_job, self.notes = in_job, list[str]()
        self._records: dict[str, dict[str, Any]] = {}

    def expanded(self, config: Config) -> Config:
        if not (config.blocks or any(series.axis for series in config.series.values())):
            return config
        from ..prepare.beamtime import expanded  # it needs SciPy, which planning otherwise does without

        return expanded(config, self._take)

    def write(self, folders: set[str]) -> None:
        """Unless the run leaves that block alone."""
        for name, record in self._records.items():
            if any(folder == name or folder.rpartition("-")[0] == name for folder in folders):
                (path := record_of(name)).parent.mkdir(parents=True, exist_ok=True)
                partial = path.with_name(f".{RECORD}.{os.getpid()}")
                partial.write_text(json.dumps(record))
                partial.replace(path)

    def _take(self, name: str, config: Config) -> "Taken":
        from ..prepare.beamtime import Taken, take

        series, block = config.series.get(name), config.blocks.get(name)
        asked = [block.numbers, len(block.measured.reflections)] if block else series
        key, before, current = digest(plain([asked, series and series.axis], str)), Taken(), False
        with suppress(OSError, ValueError, KeyError, TypeError):
            record = json.loads(record_of(name).read_bytes())
            current, before = record.pop("asked") == key, Taken(**record)
        if self.in_job and current:
            return before
        try:
            taken = take(name, config, {number for group in before.scans for number, _ in group})
        except (MrbcdiError, OSError) as error:
            if not current:
                raise MrbcdiError(str(error)) from None
            self.notes.append(
                f"{name} keeps the scans that it had, since its headers cannot be read: {error}"
            )
            return before
        self._records[name] = {"asked": key} | asdict(taken)
        if taken.left_out:
            causes = "; ".join(f"{numbers} ({cause})" for cause, numbers in taken.left_out.items())
            self.notes.append(f"{name} leaves out scan {causes}.")
        return taken
