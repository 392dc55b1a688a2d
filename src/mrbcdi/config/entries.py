"""A part of the config, given back as the user wrote it."""

from typing import Any

from .measured import Measured


def scan_entries(measured: Measured | None) -> list[dict[str, Any]]:
    """The keys that each raw scan has of its own. A sample of another kind has none."""
    scans = measured.scans if measured else ()
    return [scan.model_dump(mode="json", exclude_unset=True, exclude_none=True) for scan in scans]
