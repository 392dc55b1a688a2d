"""`mrbcdi inspect`: the scans of a SPEC or BLISS file, and a config to start from.

The listing is written as comments, so the whole text can be saved as the config.
"""

import json
import re
from collections import Counter
from contextlib import suppress
from pathlib import Path

import numpy as np

from ..config.instrument import Instrument, shipped
from ..config.measured import in_kev
from ..errors import MrbcdiError
from ..readers.header import Header, Listing
from ..readers.source import READERS
from .diffractometer import Pose, scattering_vector
from .rocking import MIN_FRAMES, motor_angles, rocking_motor

SUGGESTED_SCANS = 6
USUAL_SAMPLE_CIRCLES = ("th", "theta", "eta", "om", "omega", "mu", "chi", "phi")
OWN_BEAMLINE = """\
      beamline:  # not one of the shipped ones, so describe it; circles run from the outermost inwards
        sample_circles: [{motor: NAME, axis: AXIS}]
        detector_circles: [{motor: NAME, axis: AXIS}, {motor: NAME, axis: AXIS}]
        detectors: {NAME: {pixel_um: SIZE, rows: y-, columns: x+}}
      energy: KEV
      distance_mm: MM"""


def describe(path: Path) -> str:
    """The text that `mrbcdi inspect` prints."""
    path = path.absolute()
    if not path.is_file():
        raise MrbcdiError(
            f"{path}: {'is a folder' if path.is_dir() else 'does not exist'}; give a SPEC or BLISS file"
        )
    beamline, (entries, files) = _listing(path)
    instrument = Instrument.model_validate(beamline) if beamline else None

    lines = [f"# {len(entries)} scans; * marks a rocking curve", "#", "#    scan points  command"]
    rocking, seen, repeats = [], Counter[int](), Counter(entry.number for entry in entries)
    for entry in entries:
        seen[entry.number] += 1
        header, notes = entry.header, [entry.fault.split(": ", 1)[-1]]
        if rocks := _rocks(header, instrument):
            occurrence = f", occurrence: {seen[entry.number]}" if repeats[entry.number] > 1 else ""
            rocking.append((entry, f"        - {{number: {entry.number}{occurrence}, hkl: [H, K, L]}}"))
            notes += [_spacing(header, instrument), "frames found" if entry.has_frames else ""]
        if header.planned and header.points < header.planned and not entry.fault:
            notes.append("aborted")
        row = f"# {'*' if rocks else ' '} {entry.number:5d} {header.points:6d}  {header.command:42}  "
        lines.append(_printable(row + "; ".join(filter(None, notes))).rstrip())

    chosen = [pair for pair in rocking if pair[0].has_frames] or rocking
    chosen = chosen[-SUGGESTED_SCANS:]
    lines += ["", "# Replace the words in capitals, and list one scan for each reflection.", "samples:"]
    lines.append("  crystal:\n    lattice: [A, B, C, ALPHA, BETA, GAMMA]  # angstrom, degrees\n    measured:")
    lines.append(f"      beamline: {beamline}" if beamline else OWN_BEAMLINE)
    lines += [f"      {key}: {json.dumps(str(value), ensure_ascii=False)}" for key, value in files.items()]
    if not (chosen and all(entry.header.direct_beam for entry, _ in chosen)):
        lines.append("      direct_beam: [ROW, COLUMN]  # on the chip, with the detector circles at zero")
    scans = [line for _, line in chosen] or ["        - {number: NUMBER, hkl: [H, K, L]}"]
    return "\n".join([*lines, "      scans:", *scans])


def _listing(path: Path) -> tuple[str | None, Listing]:
    """The shipped beamline that fits, if any, and the file as that reads it."""
    reader, listings = next(reader for reader in READERS.values() if reader.recognises(path)), []
    for name in shipped():
        instrument = Instrument.model_validate(name)
        listings.append(reader.list_scans(path, instrument))
        if any(_fits(instrument, entry.header) for entry in listings[-1][0]):
            return name, listings[-1]
    return None, max(listings, key=lambda listing: sum(entry.has_frames for entry in listing[0]))


def _fits(instrument: Instrument, header: Header) -> bool:
    needed = [circle.names for circle in instrument.circles.values() if circle.default is None]
    needed += [names for names in (instrument.energy_motors, instrument.distance_motors) if names]
    return all(header.reading(names) is not None for names in needed)


def _rocks(header: Header, instrument: Instrument | None) -> bool:
    """Without an instrument, the command has to tell."""
    if header.points < MIN_FRAMES:
        return False
    if instrument is None:
        match = re.match(r"x?[ad]scan\s+(\S+)", header.command)
        return bool(match and match[1].lower() in USUAL_SAMPLE_CIRCLES)
    try:
        rocking_motor(instrument, header, motor_angles(instrument, header, header.points))
    except MrbcdiError:
        return False
    return True


def _spacing(header: Header, instrument: Instrument | None) -> str:
    """The lattice spacing that the detector arm points at, which tells the family of hkl."""
    if instrument and (energy := header.reading(instrument.energy_motors)) is not None:
        angles = {name: v.mean() for name, v in motor_angles(instrument, header, header.points).items()}
        with suppress(ValueError, ZeroDivisionError):
            pose = Pose(angles, "", 0, in_kev(energy.mean()), 1000, next(iter(instrument.detectors)), [0, 0])
            return f"d = {10 / float(np.linalg.norm(scattering_vector(instrument, pose))):.3f} angstrom"
    return ""


def _printable(line: str) -> str:
    return "".join(character if character.isprintable() else " " for character in line)
