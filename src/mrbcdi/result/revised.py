"""A stored result's verdict, as the error bars and the facets have revised it in `summary.json`."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..provenance import checksum, stored_provenance
from .reconstruction import Reconstruction

REVISED = ("converged", "verdict", "unexplained")
ANALYSES = ("uncertainty", "surface", "stress")


def current_summary(result: Path) -> dict[str, Any] | None:
    """That beside a `reconstruction.zarr`, if the target `all` has been made since the result was."""
    if not (summary := result.parent / "summary.json").exists():
        return None
    own, stages = checksum(result), (result.parent / "stages" / f"{name}.zarr" for name in ANALYSES)
    is_current = all(own in (stored_provenance(path) or {}).get("inputs", {}).values() for path in stages)
    return json.loads(summary.read_bytes()) if is_current else None


def revised(result: Reconstruction, summary: dict[str, Any]) -> Reconstruction:
    return replace(result, **{key: summary[key] for key in REVISED if key in summary})
