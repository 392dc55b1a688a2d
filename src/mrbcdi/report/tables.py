"""The summary's lists as CSV files that a spreadsheet opens safely."""

import csv
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
TOO_LONG = ("points_nm", "frame_angle_steps", "frame_flux", "frame_turn_pixels")  # for one row


def write_table(path: str | Path, records: list[Mapping[str, Any]]) -> None:
    """A numbered row for each record, and a column for each entry of a list. What is unknown stays empty."""
    lists = {key for record in records for key, value in record.items() if isinstance(value, list)}
    keys = [key for key in dict.fromkeys(key for record in records for key in record) if key not in TOO_LONG]
    rows = [dict(cell for key in keys for cell in _cells(key, record.get(key))) for record in records]
    names = (name for key in keys for record in records for name, _ in _cells(key, record.get(key)))
    columns = [name for name in dict.fromkeys(names) if name not in lists]
    with Path(path).open("w", encoding="utf-8-sig", newline="") as file:  # Excel needs the byte-order mark
        writer = csv.DictWriter(
            file, ["number", *columns], extrasaction="ignore", quoting=csv.QUOTE_NONNUMERIC
        )
        writer.writeheader()
        writer.writerows({"number": number} | row for number, row in enumerate(rows, 1))


def _cells(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, list):
        for number, item in enumerate(value, 1):
            yield from _cells(f"{name}_{number}", item)
    elif isinstance(value, str) and value.lstrip(" ").startswith(FORMULA_STARTS):
        yield name, f"'{value}"
    else:
        yield name, int(value) if isinstance(value, bool) else value
