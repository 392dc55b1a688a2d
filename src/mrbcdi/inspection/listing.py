"""The scans in a beamline's own files."""

import re
from collections import Counter
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from ..config.instrument import Instrument, shipped
from ..errors import MrbcdiError
from ..prepare.beamtime import is_aborted, pointing, rocks
from ..prepare.rocking import MIN_FRAMES, distance, energies
from ..readers.header import Entry, Header
from ..readers.nexus import is_bliss
from ..readers.source import Reader
from ..readers.stack import file_kind
from .draft import Draft
from .grouping import blocks

SUGGESTED_SCANS, SAMPLED_SCANS = 6, 20
USUAL_SAMPLE_CIRCLES = ("th", "theta", "eta", "om", "omega", "mu", "chi", "phi")
SPEC_LINE = re.compile(rb"(^|[\r\n])#(S[ \t]+\d|O0\s)")
CIRCLE = {"motor": "NAME", "axis": "AXIS"}
OWN_BEAMLINE = {
    "sample_circles": [CIRCLE],
    "detector_circles": [CIRCLE, CIRCLE],
    "detectors": {"NAME": {"pixel_um": "SIZE", "rows": "y-", "columns": "x+"}},
}


def logbooks(folder: Path) -> list[Path]:
    """The SPEC and BLISS files in a folder, or else in its folders. Each holds many scans."""
    for pattern in ("[!.]*", "[!.]*/[!.]*"):
        if found := [path for path in sorted(folder.glob(pattern)) if _is_logbook(path)]:
            return found
    return []


def _is_logbook(path: Path) -> bool:
    if path.name.lower().endswith(
        ("~", ".tif", ".tiff", ".edf", ".gz")
    ):  # backups, and frames by the thousand
        return False
    with suppress(MrbcdiError, OSError):
        if path.is_file() and (kind := file_kind(path)) in (None, "HDF5"):
            if kind:
                return is_bliss(path)
            with path.open("rb") as file:
                return bool(SPEC_LINE.search(file.read(2**16)))
    return False


def beamline_draft(path: Path, reader: Reader) -> Draft:
    beamline = _beamline(path, reader)
    instrument = Instrument.model_validate(beamline) if beamline else None
    listing, files = reader.list_scans(path, instrument or Instrument.model_validate("esrf-id01"))
    entries = list(listing)
    notes = [f"{len(entries)} scans; * marks one through a reflection", "", "   scan points  command"]
    rocking, seen, repeats = [], Counter[int](), Counter(entry.number for entry in entries)
    for entry in entries:
        seen[entry.number] += 1
        header, remarks = entry.header, [entry.fault.split(": ", 1)[-1]]
        if is_rocking := _rocks(header, instrument):
            occurrence = {"occurrence": seen[entry.number]} if repeats[entry.number] > 1 else {}
            rocking.append((entry, {"number": entry.number} | (occurrence if "spec" in files else {})))
            remarks += [_spacing(header, instrument), "frames found" if entry.has_frames else ""]
        if is_aborted(header) and not entry.fault:
            remarks.append("aborted")
        row = f"{'*' if is_rocking else ' '} {entry.number:5d} {header.points:6d}  {header.command[:80]:42}  "
        notes.append(row + "; ".join(filter(None, remarks)))
    if not beamline:
        notes += [
            "",
            "This is none of the shipped beamlines, so describe it. Circles run from the outside in.",
        ]

    usable = [pair for pair in rocking if pair[0].has_frames] or rocking
    chosen = usable[-SUGGESTED_SCANS:]
    keys = [key for entry, _ in chosen for key in lacking(entry.header, instrument)]
    blanks = dict.fromkeys(keys if chosen else lacking(Header(""), instrument))
    measured: dict[str, Any] = {"beamline": beamline or OWN_BEAMLINE, **files, **blanks}
    groups = blocks([entry for entry, _ in usable], instrument) if instrument else []
    return Draft(notes, {}, measured, [scan for _, scan in chosen], groups)


def _beamline(path: Path, reader: Reader) -> str | None:
    """The shipped one whose motors are all there. Of several, that with the most frames and readings."""
    ranks = {}
    for name in shipped():
        instrument = Instrument.model_validate(name)
        entries = islice(reader.list_scans(path, instrument)[0], SAMPLED_SCANS)
        ranks[name] = max((_rank(instrument, entry) for entry in entries), default=(0, 0))
    return max(ranks, key=ranks.__getitem__) if max(ranks.values())[0] else None


def _rank(instrument: Instrument, entry: Entry) -> tuple[int, int]:
    read = {
        motor: entry.header.reading(circle.names) is not None for motor, circle in instrument.circles.items()
    }
    complete = all(read[motor] for motor, circle in instrument.circles.items() if circle.default is None)
    has_energy = entry.header.reading(instrument.energy_motors + instrument.wavelength_motors) is not None
    known = entry.header.detector in instrument.detectors
    return complete * (has_energy + known), sum(read.values())


def lacking(header: Header, instrument: Instrument | None) -> list[str]:
    """The keys that the file does not settle."""
    if instrument is None:
        return ["energy", "distance_mm", "direct_beam"]
    detector = header.detector if header.detector in instrument.detectors else None
    keys = ["detector"] * (detector is None and len(instrument.detectors) > 1)
    checks = {
        "energy": lambda: energies(instrument, header, max(header.points, 1)),
        "distance_mm": lambda: distance(instrument, header, detector or next(iter(instrument.detectors))),
    }
    for key, check in checks.items():
        try:
            check()
        except MrbcdiError:
            keys.append(key)
    return keys + ["direct_beam"] * (header.direct_beam(instrument.calibration) is None)


def _rocks(header: Header, instrument: Instrument | None) -> bool:
    """Without an instrument, the command has to tell."""
    if instrument:
        return rocks(header, instrument)
    match = re.match(r"x?[ad]scan\s+(\S+)", header.command)
    return header.points >= MIN_FRAMES and bool(match and match[1].lower() in USUAL_SAMPLE_CIRCLES)


def _spacing(header: Header, instrument: Instrument | None) -> str:
    """The lattice spacing that the detector arm points at, which tells the family of hkl."""
    with suppress(MrbcdiError, ZeroDivisionError):
        if instrument and instrument.detector_circles:
            return f"d = {10 / float(np.linalg.norm(pointing(header, instrument))):.3f} angstrom"
    return ""
