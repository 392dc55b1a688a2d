"""Short stand-ins for files, folders and settings."""

import hashlib
import json
from pathlib import Path
from typing import Any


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


def file_stamp(path: Path) -> list[int]:
    """Size and date. Unlike Snakemake's own test, this also notices a file replaced by an older one."""
    status = path.stat()
    return [status.st_size, status.st_mtime_ns]
