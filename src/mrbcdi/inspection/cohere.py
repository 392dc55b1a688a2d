"""A cohere experiment folder. Its configs lead back to the raw frames, or else its summed frames are used."""

import re
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np

from ..config.detector import Detector
from ..config.instrument import Instrument, shipped_name
from ..config.measured import ScanSettings
from ..config.typed import numbers
from ..errors import MrbcdiError, listed
from ..prepare.rocking import MIN_FRAMES
from ..prepare.trajectory import STILL_DEGREES, STILL_ENERGY
from ..readers.cohere import Configs, Rectangle, read_configs
from ..readers.header import Header
from ..readers.source import open_scan
from .draft import Draft
from .listing import lacking

FILES = {
    "aps-34idc": {
        "specfile": "spec",
        "data_dir": "frames",
        "darkfield_filename": "dark",
        "whitefield_filename": "whitefield",
    },
    "esrf-id01": {"h5file": "hdf5"},
    "petra3-p10": {"data_dir": "fio", "darkfield_filename": "mask"},
}
"""Our key for each of cohere's. The first is where the headers are."""
NEEDED = {"spec": "SPEC_FILE", "frames": "FOLDER", "hdf5": "BLISS_FILE", "fio": "FOLDER"}
SUMMED = "preprocessed_data/prep_data.tif"


@dataclass(frozen=True)
class Found:
    header: Header
    shape: tuple[int, ...]  # of its frames


def cohere_draft(folder: Path) -> Draft:
    configs = read_configs(folder)
    if (name := shipped_name(str(configs.values["beamline"]))) not in FILES:
        raise MrbcdiError(
            f"{folder}/conf/config: beamline {configs.values['beamline']} is not one of {', '.join(FILES)}"
        )
    instrument = Instrument.model_validate(name)
    draft = Draft([f"A cohere experiment from {name}."], measured={"beamline": name})
    if isinstance(edge := configs.peaks.get("lattice_size"), int | float):
        draft.sample["lattice"] = round(10 * edge, 6)
    if detector := configs.values.get("detector"):
        draft.measured["detector"] = str(detector).rstrip(":")
    draft.scans = _scans(configs, draft.notes)
    _add_files(draft, configs, FILES[name])

    found, is_summed = _keep_readable(draft, configs, instrument), False
    if not found and (is_summed := _use_summed(draft, folder, instrument)):
        found = [each for scan in draft.scans if (each := _open(draft, scan, instrument))]
    _add_saved_readings(draft, configs, instrument, [each.header for each in found])
    _add_regions(draft, configs, instrument, found[0] if found else None, is_summed)

    needed = [key for key in FILES[name].values() if key in NEEDED][: 1 if is_summed else None]
    if is_summed and needed[0] not in draft.measured and _rocks_as_saved(draft, configs, instrument):
        found, needed = [Found(Header(""), ())], []
    blanks = lacking(found[0].header, instrument) if found else ["direct_beam"]
    for key in (*needed, *blanks):
        draft.measured.setdefault(key, NEEDED.get(key))
    for scan in draft.scans:
        if len(scan.get("number", ())) == 1:
            [scan["number"]] = scan["number"]
    return draft


def _scans(configs: Configs, notes: list[str]) -> list[dict[str, Any]]:
    """In a multi-peak experiment each range is one peak. Otherwise they are repeats, unless set apart."""
    values, indices = configs.values, configs.peaks.get("orientations")
    text, where = str((values | configs.peaks).get("scan", "")), configs.folder / "conf" / "config"
    parts = [part.strip() for part in text.split(",")]
    if indices and (not isinstance(indices, list | tuple) or len(indices) != len(parts)):
        raise MrbcdiError(
            f"{where}_mp: orientations must list one hkl for each of the {len(parts)} ranges of scan"
        )
    if not indices and (values.get("separate_scans") or values.get("separate_scan_ranges")):
        notes.append(f"cohere phases {text} separately. This is the first; give each other its own sample.")
        text = parts[0].partition("-")[0] if values.get("separate_scans") else parts[0]
    try:
        ranges = [np.ravel(np.array(numbers(part))).tolist() for part in (parts if indices else [text])]
    except ValueError as error:
        raise MrbcdiError(f"{where}{'_mp' * bool(indices)}: scan: {error}") from None
    excluded = configs.integers("exclude_scans") + configs.integers("outliers_scans")
    ranges = [[number for number in each if number not in excluded] or each for each in ranges]
    if not indices:
        return [{"number": ranges[0]}]
    return [{"number": each, "hkl": hkl} for each, hkl in zip(ranges, indices, strict=True)]


def _add_files(draft: Draft, configs: Configs, keys: dict[str, str]) -> None:
    for theirs, ours in keys.items():
        if given := configs.values.get(theirs):
            if found := _located(str(given), configs.folder):
                draft.measured[ours] = found
            else:
                draft.notes.append(f"{theirs} is not here: {given}")
    if (root := draft.measured.get("fio")) and (sample := configs.values.get("sample")):
        own = (root / f"{sample}_{number:05d}" for scan in draft.scans for number in scan["number"])
        if first := next(filter(Path.is_dir, own), None):
            draft.measured["fio"] = first
        else:
            draft.notes.append(f"data_dir holds none of these scans of {sample}: {draft.measured.pop('fio')}")


def _located(given: str, folder: Path) -> Path | None:
    """Their paths are often another machine's, so ever shorter ends are looked for around the experiment."""
    parts = PureWindowsPath(given).parts
    ends = [Path(*parts[i:]) for i in range(bool(PureWindowsPath(given).anchor), len(parts))]
    homes = [folder, *folder.parents[:3]]
    for option in [folder / given, *(home / end for end in ends for home in homes)]:
        with suppress(OSError, ValueError):
            if option.exists():
                return option.resolve()
    return None


def _open(draft: Draft, scan: dict[str, Any], instrument: Instrument) -> Found | None:
    """The first of its numbers, with the files so far. The notes say what is wrong with those."""
    keys = {key: draft.measured.get(key) for key in (*NEEDED, "detector")}
    keys |= {"stack": scan.get("stack"), "number": scan["number"][0]}
    if not (keys["hdf5"] or keys["fio"] or (keys["spec"] and (keys["frames"] or keys["stack"]))):
        return None
    try:
        with ExitStack() as files:
            header, stack = open_scan(files, ScanSettings.model_validate(keys), instrument)
    except MrbcdiError as error:
        draft.notes.append(str(error))
        return None
    return Found(header, stack.shape)


def _keep_readable(draft: Draft, configs: Configs, instrument: Instrument) -> list[Found]:
    """As cohere does, drop the scans of a range that are short or have no frames."""
    fewest, kept = max([MIN_FRAMES, *configs.integers("min_frames")]), []
    for scan in draft.scans:
        opened = {number: _open(draft, {"number": [number]}, instrument) for number in scan["number"]}
        kept.append({n: found for n, found in opened.items() if found and found.shape[0] >= fewest})
    if not all(kept):
        return []
    for scan, good in zip(draft.scans, kept, strict=True):
        if dropped := set(scan["number"]) - good.keys():
            draft.notes.append(f"Left out as short or unreadable: scan {listed(dropped)}.")
        scan["number"] = list(good)
    return [found for good in kept for found in good.values()]


def _use_summed(draft: Draft, folder: Path, instrument: Instrument) -> bool:
    """Whether they are there."""
    firsts = [min(scan["number"]) for scan in draft.scans]
    stacks = [_peak_sum(folder, first) for first in firsts] if "hkl" in draft.scans[0] else [folder / SUMMED]
    if not all(stack and stack.is_file() for stack in stacks):
        draft.notes.append(f"Neither the raw frames nor {SUMMED} can be read here.")
        draft.notes.append("phasing_data holds square roots, not counts, and cannot be used.")
        return False
    for scan, first, stack in zip(draft.scans, firsts, stacks, strict=True):
        scan |= {"number": [first], "stack": stack}
    draft.notes.append("The raw frames are not here, so cohere's corrected ones are used.")
    for key in ("frames", "dark", "whitefield"):
        draft.measured.pop(key, None)
    if opened := {name: _opened(each) for name, each in instrument.detectors.items() if each.row_seams}:
        draft.notes.append(
            "They have no mask. Their seams are open, so count those in origin and direct_beam."
        )
        draft.measured["beamline"] = {"base": instrument.base, "detectors": opened}
    return True


def _peak_sum(folder: Path, number: int) -> Path | None:
    """A peak's folder is named like `mp_5-6_111`."""
    for peak in folder.glob("mp_*"):
        span = re.match(r"mp_(\d+)(?:-(\d+))?_", peak.name)
        if span and int(span[1]) <= number <= int(span[2] or span[1]):
            return peak / SUMMED
    return None


def _add_saved_readings(
    draft: Draft, configs: Configs, instrument: Instrument, headers: list[Header]
) -> None:
    """Those that override the headers. cohere also saves what it read there, even of a moving motor."""
    values = {key.lower(): value for key, value in configs.values.items() if type(value) in (int, float)}
    scanned = str(configs.values.get("scanmot", "")).strip().lower()

    def overrides(names: tuple[str, ...], saved: float, still: float = 0, share: float = 0) -> bool:
        readings = [each for header in headers if (each := header.reading(names)) is not None]
        recorded = any(
            np.ptp(each) > still + share * each.mean() or abs(each.mean() - saved) < 1e-5 for each in readings
        )
        return not recorded and scanned not in map(str.lower, names)

    angles: dict[str, float] = {}
    for motor, circle in instrument.circles.items():
        for key in values.keys() & set(map(str.lower, circle.names)):
            angles |= {motor: values[key]} if overrides(circle.names, values[key], STILL_DEGREES) else {}
    if angles:
        draft.measured["angles"] = angles
    if (energy := values.get("energy")) and overrides(instrument.energy_motors, energy, share=STILL_ENERGY):
        draft.measured["energy"] = energy
    if distance := values.get("detdist"):
        draft.measured["distance_mm"] = distance if distance >= 30 else 1000 * distance  # m at ID01


def _rocks_as_saved(draft: Draft, configs: Configs, instrument: Instrument) -> bool:
    """Do without headers, if the configs have the step. They do not have the first frame's angle."""
    scanned, step = str(configs.values.get("scanmot", "")).strip(), configs.values.get("scan_step")
    motor = next((motor for motor, circle in instrument.circles.items() if scanned in circle.names), None)
    if not motor or not step or len(draft.scans) > 1:
        return False
    blanks = {name: "DEGREES" for name, circle in instrument.circles.items() if circle.default is None}
    sweep = {"start": "FIRST_DEGREES", "step": step}
    draft.measured["angles"] = blanks | draft.measured.get("angles", {}) | {motor: sweep}
    draft.scans[0]["name"] = str(draft.scans[0].pop("number")[0])
    return True


def _add_regions(
    draft: Draft, configs: Configs, instrument: Instrument, found: Found | None, is_summed: bool
) -> None:
    """Where the frames lie on the chip, which part of them is wanted, and the direct beam."""
    region, crop = configs.region, configs.crop
    if not instrument.spec_region_line and not (region and found and found.shape[1:] == region[2:]):
        region = None  # only at 34-ID-C does cohere heed it
    detector = instrument.detectors.get(
        draft.measured.get("detector") or (found and found.header.detector) or ""
    )

    def placed(pixel: tuple[int, ...] | list[int]) -> list[int]:
        """In cohere's own frames the seams are open."""
        seams = (detector.row_seams, detector.column_seams) if is_summed and detector else ((), ())
        return [i + sum(w for after, w in gaps if i >= after) for i, gaps in zip(pixel, seams, strict=False)]

    if beam := configs.integers("beam_zero", 2):
        draft.measured["direct_beam"] = placed(beam[1::-1])
    if is_summed:
        start = region or (found and found.header.region) or (None if instrument.spec_region_line else (0, 0))
        corner = np.add(placed(start), crop[:2] if crop else 0) if start and detector else None
        draft.measured["origin"] = None if configs.values.get("max_crop") else corner
        return
    if region:
        draft.measured["origin"] = list(region[:2])
    if crop and found and (outside := _outside(crop, found.shape[1:])):
        draft.notes.append(
            "The aliens mask what lies outside cohere's roi or module. Delete them to use it all."
        )
        draft.scans = [scan | {"aliens": outside} for scan in draft.scans]


def _outside(crop: Rectangle, shape: tuple[int, ...]) -> list[dict[str, list[int]]]:
    return [
        {key: [low, high - 1]}
        for key, first, length, size in zip(("rows", "columns"), crop[:2], crop[2:], shape, strict=True)
        for low, high in ((0, first), (first + length, size))
        if low < high
    ]


def _opened(detector: Detector) -> dict[str, Any]:
    """The changes for frames that hold their seams as zeros."""
    assert detector.shape
    seams, bad, shape = {"rows": detector.row_seams, "columns": detector.column_seams}, [], []
    for (key, gaps), size in zip(seams.items(), detector.shape, strict=True):
        added = 0
        for after, width in gaps:
            bad.append({key: [after + added - 1, after + added + width]})  # and the wide pixels beside it
            added += width
        shape.append(size + added)
    return {"shape": shape, "row_seams": [], "column_seams": [], "bad": bad}
