"""A cohere experiment folder. Its configs lead back to the raw frames, or else its summed frames are used."""

import ast
from contextlib import suppress
from pathlib import Path, PureWindowsPath
from typing import Any

from ..config.detector import Detector
from ..config.instrument import Instrument, shipped_name
from ..config.load import SIZE_LIMIT, decoded
from ..config.typed import numbers
from ..errors import MrbcdiError
from .draft import Draft

FILES = {
    "specfile": "spec",
    "h5file": "hdf5",
    "data_dir": "frames",
    "darkfield_filename": "dark",
    "whitefield_filename": "whitefield",
}
VALUES = {"detector": "detector", "energy": "energy", "detdist": "distance_mm"}
SUMMED = "preprocessed_data/prep_data.tif"


def cohere_draft(folder: Path) -> Draft:
    main, setup, peaks = (
        read_conf(folder / "conf" / name) for name in ("config", "config_instr", "config_mp")
    )
    if not (name := shipped_name(str(main.get("beamline", setup.get("diffractometer", ""))))):
        raise MrbcdiError(
            f"{folder}/conf/config: beamline {main.get('beamline')} is none of the shipped ones"
        )
    instrument, peaks = Instrument.model_validate(name), peaks if main.get("multipeak") else {}
    draft = Draft([f"A cohere experiment from {name}."], measured={"beamline": name})
    for theirs, ours in FILES.items():
        ours = "fio" if (name, ours) == ("petra3-p10", "frames") else ours
        if found := theirs in setup and _located(str(setup[theirs]), folder):
            draft.measured[ours] = found
        elif theirs in setup:
            draft.notes.append(f"{theirs} is not here: {setup[theirs]}")
    draft.measured |= {ours: setup[theirs] for theirs, ours in VALUES.items() if theirs in setup}
    motors = {name.lower(): motor for motor, circle in instrument.circles.items() for name in circle.names}
    if angles := {motors[key.lower()]: value for key, value in setup.items() if key.lower() in motors}:
        draft.measured["angles"] = angles
    if isinstance(roi := setup.get("roi"), list | tuple) and len(roi) == 4:
        draft.measured["origin"] = [roi[2], roi[0]]
    if isinstance(edge := peaks.get("lattice_size"), int | float):
        draft.sample["lattice"] = round(10 * edge, 6)
    draft.scans = _scans(folder, str(peaks.get("scan", main.get("scan", ""))), peaks.get("orientations"))

    if not draft.measured.keys() & {"frames", "hdf5", "fio"}:
        _use_summed(draft, folder, instrument)
    if not draft.measured.keys() & {"spec", "hdf5", "fio"}:
        draft.measured["spec"] = "SPEC_FILE"
    draft.measured["direct_beam"] = None
    return draft


def read_conf(path: Path) -> dict[str, Any]:
    """Lines of `name = Python literal`. A file that is not there has none."""
    if not path.is_file():
        return {}
    if path.stat().st_size > SIZE_LIMIT:
        raise MrbcdiError(f"{path}: too large for a config (over {SIZE_LIMIT >> 20} MB)")
    values = {}
    for number, line in enumerate(map(str.strip, decoded(path.read_bytes(), "replace").splitlines()), 1):
        name, equals, text = map(str.strip, line.partition("="))
        if equals and line[0] not in "/#":
            try:
                values[name] = ast.literal_eval(text.replace("\\", "/"))
            except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
                raise MrbcdiError(f"{path}, line {number}: the value of {name[:40]} cannot be read") from None
    return values


def _scans(folder: Path, text: str, indices: Any) -> list[dict[str, Any]]:
    """With `indices`, each range is one peak. Without, they are all repeats."""
    parts = [part.strip() for part in text.split(",")] if indices else [text]
    where = folder / "conf" / ("config_mp" if indices else "config")
    if indices and (not isinstance(indices, list | tuple) or len(indices) != len(parts)):
        raise MrbcdiError(
            f"{where}: orientations must list one hkl for each of the {len(parts)} ranges of scan"
        )
    try:
        scans: list[dict[str, Any]] = [{"number": numbers(part)} for part in parts]
    except ValueError as error:
        raise MrbcdiError(f"{where}: scan: {error}") from None
    return [scan | {"hkl": hkl} for scan, hkl in zip(scans, indices, strict=True)] if indices else scans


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


def _use_summed(draft: Draft, folder: Path, instrument: Instrument) -> None:
    for scan in draft.scans:
        first = min(scan["number"]) if isinstance(scan["number"], tuple) else scan["number"]
        peak = [*folder.glob(f"mp_{first}_*"), *folder.glob(f"mp_{first}-*")]
        scan |= {"number": first, "stack": (peak[0] if "hkl" in scan and peak else folder) / SUMMED}
        if not scan["stack"].is_file():
            raise MrbcdiError(
                f"{folder}: has neither raw frames (data_dir) nor {scan['stack'].relative_to(folder)}. "
                "phasing_data holds square roots, not counts, and cannot be used."
            )
    draft.notes.append("The raw frames are not here, so cohere's corrected ones are used. They have no mask.")
    draft.measured = {
        key: value for key, value in draft.measured.items() if key not in ("dark", "whitefield")
    }
    opened = {name: _opened(each) for name, each in instrument.detectors.items() if each.row_seams}
    if opened:
        draft.notes.append("Their seams are open, so count those too in origin and direct_beam.")
        draft.measured |= {"beamline": {"base": instrument.base, "detectors": opened}}
        draft.measured.setdefault("origin", None)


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
