"""What every script runs inside: a log, progress on the terminal, provenance and clear failures."""

import logging
import platform
import sys
from collections.abc import Callable
from functools import cached_property
from importlib import metadata
from pathlib import Path
from typing import Any

from ..errors import MrbcdiError
from .checksum import checksum

PACKAGES = ("mrbcdi", "numpy", "scipy", "torch", "xrayutilities", "zarr", "snakemake")

log = logging.getLogger("mrbcdi")


class Job:
    """A script's view of its job. `input`, `output` and `wildcards` are Snakemake's own."""

    def __init__(self, snakemake: Any) -> None:
        self.input, self.output, self.wildcards = snakemake.input, snakemake.output, snakemake.wildcards
        self.threads: int = snakemake.threads
        self.stage: str = snakemake.params.job["stage"]
        self.code: str = snakemake.params.job["code"]
        self.settings: dict[str, Any] = snakemake.params.job["settings"]

    @cached_property
    def provenance(self) -> dict[str, Any]:
        """What made this job's stores. A script adds to `inputs` the checksums of undeclared files."""
        return {
            "stage": self.stage,
            "settings": self.settings,
            "seed": self.settings.get("seed", (self.settings.get("simulated") or {}).get("seed")),
            "inputs": {str(path): checksum(path) for path in self.input},
            "code": self.code,
            "threads": self.threads,
            "versions": {"python": platform.python_version()} | {p: metadata.version(p) for p in PACKAGES},
        }


def run(main: Callable[[Job], None], snakemake: Any) -> None:
    """Run a script's `main`."""
    path = Path(snakemake.log[0])
    terminal, file = logging.StreamHandler(), logging.FileHandler(path, "w", encoding="utf-8")
    terminal.setFormatter(logging.Formatter(f"[{snakemake.wildcards.sample} {path.stem}] %(message)s"))
    log.addHandler(terminal)
    log.addHandler(file)
    log.setLevel(logging.INFO)
    try:
        main(Job(snakemake))
    except MrbcdiError as error:
        log.error("%s", error)
        sys.exit(1)
