"""What made a store. This module is light enough for the Snakefile."""

import json
import platform
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

PACKAGES = ("mrbcdi", "numpy", "scipy", "torch", "xrayutilities", "zarr", "snakemake")


@cache
def versions() -> dict[str, str]:
    return {"python": platform.python_version()} | {name: metadata.version(name) for name in PACKAGES}


def stored_provenance(path: str | Path) -> dict[str, Any] | None:
    """A store's provenance, or None if there is no store."""
    try:
        return dict(json.loads(Path(path, "zarr.json").read_bytes())["attributes"]["provenance"])
    except (OSError, ValueError, KeyError):
        return None
