"""What made a store. This module is light enough for the Snakefile."""

import hashlib
import json
import platform
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

PACKAGES = ("mrbcdi", "numpy", "scipy", "torch", "xrayutilities", "zarr", "snakemake")


@cache
def versions() -> dict[str, str]:
    """Of those that are installed. Only the workflow needs Snakemake."""
    found = {"python": platform.python_version()}
    for name in PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found


def stored_provenance(path: str | Path) -> dict[str, Any] | None:
    """A store's provenance, or None if there is no store."""
    try:
        return dict(json.loads(Path(path, "zarr.json").read_bytes())["attributes"]["provenance"])
    except (OSError, ValueError, KeyError):
        return None


def digest(value: Any) -> str:
    """The SHA-256 of plain data."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


def checksum(path: str | Path) -> str:
    """The SHA-256 of a file, or of the names and checksums of the visible files in a folder."""
    path = Path(path)
    if path.is_dir():
        return digest({p.name: checksum(p) for p in path.iterdir() if not p.name.startswith(".")})
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
