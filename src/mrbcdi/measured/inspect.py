"""`mrbcdi inspect`: the scans of a SPEC or BLISS file, and a config to start from.

The listing is written as comments, so the whole text can be saved as the config.
"""

import json
import re
from collections import Counter
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..config.instrument import Instrument, shipped
from ..config.measured import in_kev
from ..errors import MrbcdiError
from . import spec
from .diffractometer import Pose, scattering_vector
from .folder import scan_folders
from .header import Header
from .rocking import MIN_FRAMES, motor_angles, rocking_motor
from .stack import file_kind, linked_files, open_hdf5, reading

SUGGESTED_SCANS = 6
USUAL_SAMPLE_CIRCLES = ("th", "theta", "eta", "om", "omega", "mu", "chi", "phi")
OWN_BEAMLINE = """\
      beamline:  # not one of the shipped ones, so describe it; circles run from the outermost inwards
        sample_circles: [{motor: NAME, axis: AXIS}]
        detector_circles: [{motor: NAME, axis: AXIS}, {motor: NAME, axis: AXIS}]
        detectors: {NAME: {pixel_um: SIZE, rows: y-, columns: x+}}
      energy: KEV
      distance_mm: MM"""


@dataclass(frozen=True)
class Entry:
    """One scan of the file."""

    number: int
    header: Header
    has_frames: bool = False
    fault: str = ""


def describe(path: Path) -> str:
    """The text that `mrbcdi inspect` prints."""
    path = path.absolute()
    if not path.is_file():
        raise MrbcdiError(
            f"{path}: {'is a folder' if path.is_dir() else 'does not exist'}; give a SPEC or BLISS file"
        )
    beamlines = {name: Instrument.model_validate(name) for name in shipped()}
    read = _bliss_entries if file_kind(path) == "HDF5" else _spec_entries
    beamline, entries, files = read(path, beamlines)
    instrument = beamlines.get(beamline or "")

    lines = [f"# {len(entries)} scans; * marks a rocking curve", "#", "#    scan points  command"]
    rocking, seen, repeats = [], Counter[int](), Counter(entry.number for entry in entries)
    for entry in entries:
        seen[entry.number] += 1
        header, notes = entry.header, [entry.fault]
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
    lines += [
        "  crystal:",
        "    lattice: [A, B, C, ALPHA, BETA, GAMMA]  # angstrom, degrees",
        "    measured:",
    ]
    lines.append(f"      beamline: {beamline}" if beamline else OWN_BEAMLINE)
    lines += [f"      {key}: {json.dumps(str(value), ensure_ascii=False)}" for key, value in files.items()]
    if not (chosen and all(entry.header.direct_beam for entry, _ in chosen)):
        lines.append("      direct_beam: [ROW, COLUMN]  # on the chip, with the detector circles at zero")
    lines += [
        "      scans:",
        *([line for _, line in chosen] or ["        - {number: NUMBER, hkl: [H, K, L]}"]),
    ]
    return "\n".join(lines)


Listing = tuple[str | None, list[Entry], dict[str, Path | str]]
"""The shipped beamline that fits, the scans, and the config's keys for files."""


def _spec_entries(path: Path, beamlines: dict[str, Instrument]) -> Listing:
    folders = {}
    for folder in sorted(path.parent.iterdir()):
        with suppress(MrbcdiError):
            numbered = scan_folders(folder) if folder.is_dir() else {}
            folders[folder] = {n for n, names in numbered.items() if (folder / names[0]).is_dir()}
    numbers = {block.number for block in spec.blocks(path)}
    frames = max(folders, key=lambda folder: (len(folders[folder] & numbers), path.stem in folder.name))
    entries = []
    for block in spec.blocks(path):
        try:
            entries.append(Entry(block.number, spec.parse(block), block.number in folders[frames]))
        except MrbcdiError as error:
            entries.append(Entry(block.number, Header("", block.command), fault=_cause(error)))
    files: dict[str, Path | str] = {"spec": path, "frames": frames if folders[frames] & numbers else "FOLDER"}
    for key in ("dark", "whitefield"):
        if found := min(path.parent.glob(f"{key}.tif*"), default=None):
            files[key] = found
    fitting = (name for name, it in beamlines.items() if any(_fits(it, entry.header) for entry in entries))
    return next(fitting, None), entries, files


def _bliss_entries(path: Path, beamlines: dict[str, Instrument]) -> Listing:
    from . import bliss

    with ExitStack() as files, reading(path, "a BLISS file"):
        file = open_hdf5(files, path)
        numbers = bliss.scan_names(file)
        groups = {name: file.get(name) for name in sorted(numbers, key=numbers.__getitem__)}
        if not groups:
            raise MrbcdiError(f"{path}: holds no BLISS scans, which are groups with names such as 20.1")
        fitting = (
            name
            for name, it in beamlines.items()
            if any(_fits(it, bliss.parse(group, it)) for group in groups.values() if group)
        )
        beamline, entries = next(fitting, None), []
        for name, group in groups.items():
            if not group:
                entries.append(Entry(numbers[name], Header(""), fault="links to a file that is missing"))
                continue
            header = bliss.parse(group, beamlines[beamline or "esrf-id01"])
            frames = group.get(f"measurement/{header.detector}")
            try:
                entries.append(
                    Entry(numbers[name], header, frames is not None and linked_files(frames) is not None)
                )
            except MrbcdiError as error:
                entries.append(Entry(numbers[name], header, fault=_cause(error)))
    return beamline, entries, {"bliss": path}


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


def _cause(error: MrbcdiError) -> str:
    return str(error).split(": ", 1)[-1]


def _printable(line: str) -> str:
    return "".join(character if character.isprintable() else " " for character in line)
