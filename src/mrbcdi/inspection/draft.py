"""A config with blanks, as text. Its notes are comments, so the whole text can be saved as the config."""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from ..errors import listed
from .grouping import Block

BLANKS = {
    "material": ("MATERIAL", "such as Au, or a CIF file; or give lattice instead"),
    "beamline": ("BEAMLINE", "a shipped one, or see docs/instruments.md"),
    "detector": ("NAME", "one of the beamline's"),
    "energy": ("KEV", ""),
    "distance_mm": ("MM", ""),
    "origin": (["FIRST_ROW", "FIRST_COLUMN"], "of these frames on the chip"),
    "direct_beam": (["ROW", "COLUMN"], "on the chip, with the detector circles at zero"),
}
GROUPED = (
    "# Replace the words in capitals. The scans are grouped by the sample's position and by reflection,",
    "# and a reflection that is scanned again is taken for a series. Delete what you do not need, but keep",
    "# the keys that are marked with &. A range such as 54- also takes in the scans that are to come.",
)


@dataclass
class Draft:
    notes: list[str] = field(default_factory=list)
    sample: dict[str, Any] = field(default_factory=dict)
    measured: dict[str, Any] = field(default_factory=dict)  # None marks a key to be filled in
    scans: list[dict[str, Any]] = field(default_factory=list)
    blocks: list[Block] = field(default_factory=list)  # they stand in place of the one sample with `scans`

    def text(self, source: Path) -> str:
        """The sample is named after the `source` of the data, as its folder of results will be."""
        lines = [f"# {_printable(note)}".rstrip() for note in self.notes]
        if self.blocks:
            return "\n".join([*lines, "", *self._blocks(_sample_name(source))])
        lines += ["", "# Replace the words in capitals, and list one scan for each reflection."]
        lines += ["samples:", f"  {_flow(_sample_name(source))}:"]
        lines += [*_keys({"material": None} | self.sample, 4), "    measured:"]
        lines += [*_keys(self.measured, 6), "      scans:"]
        return "\n".join(
            lines + [f"        - {_flow(scan)}" for scan in self.scans or [{"number": "NUMBER"}]]
        )

    def _blocks(self, stem: str) -> list[str]:
        """The first has the shared keys, and the others refer to them."""
        lines = [*GROUPED]
        for index, block in enumerate(self.blocks):
            lines += [f"{block.key}:"] * (not index or block.key != self.blocks[index - 1].key)
            lines += [f"  {_flow(f'{stem[:80]}-{_letters(index)}' if len(self.blocks) > 1 else stem[:80])}:"]
            lines += [f"    numbers: {listed(block.numbers, len(block.numbers))}"]
            if block.key == "series":
                changing = f"  # these change: {_printable(', '.join(block.changing))}" * bool(block.changing)
                lines += [f"    # axis: {{name: temperature, unit: K, reading: MOTOR}}{changing}"]
            if index:
                lines += ["    material: *material", "    measured:", "      <<: *measured"]
            else:
                lines += [_keys({"material": None}, 4)[0].replace(": ", ": &material ", 1)]
                lines += ["    measured:", "      <<: &measured", *_keys(self.measured, 8)]
            if block.reflections > 1:
                lines += [
                    f"      scans: {_flow([{}] * block.reflections)}  # each reflection's keys, such as hkl"
                ]
        return lines


def _letters(index: int) -> str:
    """a to z, then aa and so on. A number would look like a scan's."""
    return (_letters(index // 26 - 1) if index >= 26 else "") + chr(ord("a") + index % 26)


def _sample_name(source: Path) -> str:
    source = Path(os.path.normpath(source))
    name = source.name if source.is_dir() else source.stem
    return re.sub(r"[^\w.+-]+", "_", name).strip("_.+-")[:100] or "crystal"


def _keys(values: dict[str, Any], indent: int) -> list[str]:
    lines = []
    for key, value in values.items():
        value, hint = BLANKS[key] if value is None else (value, "")
        if isinstance(value, dict) and len(_flow(value)) > 80:
            lines += [f"{'':{indent}}{key}:", *_keys(value, indent + 2)]
        else:
            lines.append(f"{'':{indent}}{key}: {_flow(value)}" + f"  # {hint}" * bool(hint))
    return lines


def _flow(value: Any) -> str:
    """On one line."""
    return yaml.dump([value], Dumper=_Dumper, default_flow_style=True, width=np.inf, **_AS_GIVEN).strip()[
        1:-1
    ]


_AS_GIVEN: dict[str, Any] = {"sort_keys": False, "allow_unicode": True}


class _Dumper(yaml.SafeDumper):
    def represent_data(self, data: Any) -> yaml.Node:
        if isinstance(data, Path):
            return self.represent_scalar("tag:yaml.org,2002:str", str(data), '"')
        return super().represent_data(data.tolist() if isinstance(data, np.ndarray | np.generic) else data)

    def ignore_aliases(self, data: Any) -> bool:
        return True


def _printable(line: str) -> str:
    return "".join(character if character.isprintable() else " " for character in line)
