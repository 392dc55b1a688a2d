"""The cropped scans that cdiutils, bcdi and PyNX prepare, and bare stacks."""

import re
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import DatasetError, MrbcdiError
from ..prepare.rocking import MIN_FRAMES
from ..readers.folders import longest_series, series_stack
from ..readers.foreign import mask_beside, refuse_altered
from ..readers.links import Tree, open_hdf5, text_of
from ..readers.source import open_stack
from ..readers.stack import Stack, file_kind, reading
from .draft import BLANKS, Draft

PATTERNS = ("S*_preprocessed_data.cxi", "S*_pynx_*.npz")  # in a folder, the first that finds any
ANGLES = {"MOTOR": {"start": "DEGREES", "step": "DEGREES"}, "EACH_OTHER_MOTOR": "DEGREES"}
OWN_KEYS = ("stack", "dataset", "angles")
JOULES_PER_KEV = 1.602176634e-16
CDIUTILS_CIRCLES = {
    "sample_circles": ("sample_outofplane_angle", "sample_inplane_angle"),
    "detector_circles": ("detector_inplane_angle", "detector_outofplane_angle"),
}


def prepared_files(path: Path) -> list[Path]:
    if path.is_file():
        if match := re.fullmatch(r"(S\d+)_preprocessing(.*)\.h5", path.name):
            return [npz if (npz := path.with_name(f"{match[1]}_pynx{match[2]}.npz")).is_file() else path]
        cxi = path.with_name(path.name.replace("pynx_input_data.npz", "preprocessed_data.cxi"))
        is_stack = path.suffix.lower() == ".cxi" or file_kind(path) not in (None, "HDF5")
        return [cxi if cxi.is_file() else path] * is_stack
    for pattern in PATTERNS:
        if found := _below(path, pattern):
            return [file for file in found if "_ortho_" not in file.name] or found
    return []


def bare_stacks(path: Path) -> list[Path]:
    """Where no beamline's scans are: an HDF5 file, a folder of images, or its CXI files."""
    if path.is_file():
        return [path] * (file_kind(path) == "HDF5")
    with suppress(MrbcdiError):
        return [longest_series(path).folder]
    found = []
    for file in _below(path, "*.cxi"):
        with suppress(MrbcdiError), ExitStack() as files:
            open_stack(files, file).frame(0)  # a reconstruction is complex, and is passed over
            found.append(file)
    return found


def _below(folder: Path, pattern: str) -> list[Path]:
    found = [file for depth in range(4) for file in sorted(folder.glob("*/" * depth + pattern))]
    return [file for file in found if not re.search(r"^\.|_mask\.npz$", file.name)]


def prepared_draft(files: list[Path]) -> Draft:
    """One scan for each file. What they all share, or any lacks, stands above the scans."""
    draft = Draft([f"{len(files)} prepared scans:"])
    for path in files:
        refuse_altered(path)
        with ExitStack() as opened, reading(path, "a prepared scan"):
            stacks = _stacks(opened, path)
            dataset, stack = next(iter(stacks.items()))
            if np.iscomplexobj(stack.read(0)):
                raise MrbcdiError(
                    f"{path}: holds a reconstruction, not counts. Give the file that it was made from."
                )
            tree = (
                Tree(opened, open_hdf5(opened, path))
                if path.is_file() and file_kind(path) == "HDF5"
                else None
            )
            is_cdiutils = tree and tree.text("creator").lower() == "cdiutils"
            keys = _cdiutils(tree, path) if tree and is_cdiutils else _others(opened, tree, path)
        mask = mask_beside(path)
        masked = f"mask in {mask.name}" if mask else "mask inside" if stack.mask else "no mask found"
        draft.notes.append(f"  {path.name}: {' x '.join(map(str, stack.shape))}; {masked}")
        if len(stacks) > 1:
            draft.notes.append(f"    its dataset is one of: {', '.join(map(str, stacks))}")
        chosen = {"dataset": "DATASET" if len(stacks) > 1 else dataset} if dataset else {}
        draft.scans.append({"stack": path} | chosen | keys)
    for key in dict.fromkeys(key for scan in draft.scans for key in scan if key not in OWN_KEYS):
        values = [scan.get(key) for scan in draft.scans]
        if key == "beamline" or (key != "origin" and all(value == values[0] for value in values)):
            draft.measured[key] = values[0]
            draft.scans = [{k: v for k, v in scan.items() if k != key} for scan in draft.scans]
        elif None in values and key != "binning":
            draft.scans = [scan | {key: scan.get(key) or BLANKS[key][0]} for scan in draft.scans]
    if len({path.stem for path in files}) < len(files):
        draft.scans = [scan | {"name": f"scan{n}"} for n, scan in enumerate(draft.scans, 1)]
    return draft


def _stacks(opened: ExitStack, path: Path) -> dict[str | None, Stack]:
    """What could be the scan, by the `dataset` that the config must give for it."""
    if path.is_dir():
        return {None: series_stack(longest_series(path), 0, ())}
    try:
        return {None: open_stack(opened, path)}
    except DatasetError as error:
        names = error.names
    stacks: dict[str | None, Stack] = {}
    for name in names:
        with suppress(MrbcdiError):
            if (stack := open_stack(opened, path, name)).shape[0] >= MIN_FRAMES:
                stacks[name] = stack
    if not stacks:
        raise MrbcdiError(f"{path}: holds no array of {MIN_FRAMES} or more frames x rows x columns")
    return stacks


def _others(opened: ExitStack, tree: Tree | None, path: Path) -> dict[str, Any]:
    """None of these files has all the angles, or says where on the chip it was cropped."""
    keys: dict[str, Any] = dict.fromkeys(
        ("beamline", "detector", "energy", "distance_mm", "origin", "direct_beam")
    )
    keys["angles"] = ANGLES
    if tree and (joules := _number(tree, "entry_1/instrument_1/source_1/energy")):
        keys["energy"] = round(joules / JOULES_PER_KEV, 6)
    if tree and (metres := _number(tree, "entry_1/instrument_1/detector_1/distance")):
        keys["distance_mm"] = round(1000 * metres, 6)
    if bcdi := re.fullmatch(r"(S\d+)_(?:pynx|preprocessing)(_.*_\d+_(\d+)_(\d+))\.(npz|h5)", path.name):
        keys |= {"binning": [int(bcdi[3]), int(bcdi[4])]} if (bcdi[3], bcdi[4]) != ("1", "1") else {}
        if (log := path.with_name(f"{bcdi[1]}_preprocessing{bcdi[2]}.h5")).is_file():
            tilts = Tree(opened, open_hdf5(opened, log)).numbers("output/tilt_values")
            # They may not have been cropped or binned with the frames.
            if tilts is not None and tilts.size == open_stack(opened, path).shape[0]:
                keys["angles"] = ANGLES | {"MOTOR": tilts.round(7).tolist()}
    return keys


def _cdiutils(tree: Tree, path: Path) -> dict[str, Any]:
    """Its file describes the whole diffractometer."""

    def needed(name: str, kinds: str = "biuf") -> np.ndarray:
        if not (found := tree.find([f"entry_1/{name}"], (0, 1), kinds)):
            raise MrbcdiError(f"{path}: has no entry_1/{name}")
        return np.ravel(found[0][()])

    in_cxi_frame = _number(tree, "entry_1/geometry_1/is_cxi") != 0

    def axes(name: str) -> list[str]:
        given = [text_of(axis) for axis in needed(f"geometry_1/{name}", "SO")]
        return given if in_cxi_frame else [axis.translate(str.maketrans("xyz", "zxy")) for axis in given]

    def calibration(name: str) -> float:
        return float(needed(f"detector_1/calibration/{name}")[0])

    beamline: dict[str, Any] = {
        key: [{"motor": motor, "axis": axis} for motor, axis in zip(motors, axes(key), strict=True)]
        for key, motors in CDIUTILS_CIRCLES.items()
    }
    rows, columns = (axes(f"detector_axis{axis}_orientation")[0] for axis in (0, 1))
    detector = {"pixel_um": round(1e6 * calibration("pwidth1"), 6), "rows": rows, "columns": columns}
    for theirs, ours in (("detrot", "roll_deg"), ("tilt", "tilt_deg"), ("tiltazimuth", "tilt_azimuth_deg")):
        detector |= (
            {ours: value} if (value := _number(tree, f"entry_1/detector_1/calibration/{theirs}")) else {}
        )
    angles = {
        m: needed(f"geometry_1/angles/{m}").round(7) for pair in CDIUTILS_CIRCLES.values() for m in pair
    }
    return {
        "beamline": beamline | {"detectors": {"detector": detector}},
        "energy": float(needed("source_1/energy")[0]),
        "distance_mm": round(1000 * calibration("distance"), 6),
        "direct_beam": [calibration("cch1"), calibration("cch2")],
        "origin": needed("result_1/roi")[-4::2].astype(int).tolist(),
        "angles": {name: np.nan_to_num(values).squeeze().tolist() for name, values in angles.items()},
    }


def _number(tree: Tree, path: str) -> float | None:
    values = tree.numbers(path)
    return float(values) if values is not None and values.size == 1 and np.isfinite(values) else None
