"""Which config made a folder of results, so that another one cannot replace them unasked."""

import json
import os
from pathlib import Path
from typing import Any

from ..errors import MrbcdiError
from ..provenance import digest
from .order import plain

RECORD = "made-by.json"


def claim(name: str, config: Path | None, settings: Any) -> dict[str, str] | None:
    """The record that this config's jobs leave in results/<name>, if that is theirs. The example leaves none.

    Another config may use the results if it asks for the very same.
    """
    ours = {"settings": digest(plain(settings, os.path.relpath))}
    if config:  # one of the two stays the same when a folder is renamed
        ours |= {"config": os.path.relpath(config), "absolute": str(config.resolve())}
    record = Path("results", name, RECORD)
    try:
        theirs = dict(json.loads(record.read_bytes()))
    except (OSError, ValueError, TypeError):
        theirs = ours
    if any(theirs.get(key) == ours.get(key) for key in ("config", "absolute")):
        return ours if config else None
    if theirs.get("settings") == ours["settings"]:
        return None
    this = ours.get("config", "the built-in example")
    raise MrbcdiError(
        f"{record.parent} was made by {theirs.get('config')}, and {this} would replace it. To keep both, "
        f"give {name} another name or run in another folder. To replace it, delete {record}."
    )


def leave_record(folder: Path, owner: dict[str, str] | None) -> None:
    if owner:
        partial = folder / f".{RECORD}.{os.getpid()}"
        partial.write_text(json.dumps(owner, indent=1))
        partial.replace(folder / RECORD)
