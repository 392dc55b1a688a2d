"""TIFF: one file of many pages, or a folder with a file for each frame."""

import os
import re
from collections import Counter, defaultdict
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from ..errors import MrbcdiError, listed
from .stack import Stack, reading

TIFF_SUFFIXES = (".tif", ".tiff")
_NUMBERED = re.compile(r"(.*\D|)(\d+)")


def tiff_stack(files: ExitStack, path: Path) -> Stack:
    import tifffile

    file = files.enter_context(tifffile.TiffFile(path))
    pages = file.pages
    file.filehandle.seek(pages.next_page_offset or 0)
    if file.filehandle.read(file.tiff.offsetsize) != bytes(file.tiff.offsetsize):
        raise ValueError(f"it is truncated: frame {len(pages)} is announced but missing")
    return Stack(str(path), (len(pages), *pages.first.shape), lambda index: pages[index].asarray())


def scan_folders(frames: Path) -> dict[int, list[str]]:
    """The names in `frames`, by the number that ends them."""
    found = defaultdict(list)
    with reading(frames, "a folder"):
        for name in _visible(frames):
            if match := _NUMBERED.fullmatch(name):
                found[int(match[2])].append(name)
    return found


def scan_folder(frames: Path, number: int, spec: Path) -> Path:
    """The folder whose name ends in the scan's number. Of several, the one named after the SPEC file."""
    numbered = scan_folders(frames)
    names = sorted(name for name in numbered.get(number, ()) if (frames / name).is_dir())
    if len(names) > 1:
        names = [name for name in names if re.fullmatch(rf"{re.escape(spec.stem)}_S?\d+", name)] or names
    if len(names) > 1:
        raise MrbcdiError(
            f"{frames}: scan {number} could be {' or '.join(names)}. Set its stack to one of them."
        )
    if names:
        return frames / names[0]
    if re.search(rf"S0*{number}$", frames.name):
        return frames
    raise MrbcdiError(
        f"{frames}: has no folder whose name ends in scan number {number}; it has {listed(numbered)}"
    )


def frame_names(folder: Path) -> dict[int, str]:
    """The longest series of TIFFs that differ only in a final number, by that number. Others are strays."""
    series: dict[str, dict[int, list[str]]] = defaultdict(lambda: defaultdict(list))
    with reading(folder, "a folder"):
        for name in _visible(folder):
            stem, dot, suffix = name.rpartition(".")
            if (dot + suffix).lower() in TIFF_SUFFIXES and (match := _NUMBERED.fullmatch(stem)):
                series[match[1]][int(match[2])].append(name)
    if not series:
        raise MrbcdiError(f"{folder}: holds no numbered TIFF files")
    first, *others = sorted(series, key=lambda prefix: -len(series[prefix]))
    if others and len(series[others[0]]) == len(series[first]):
        raise MrbcdiError(f"{folder}: holds two series of frames, {first}* and {others[0]}*")
    for names in series[first].values():
        if len(names) > 1:
            raise MrbcdiError(f"{folder}: {' and '.join(names)} have the same frame number")
    return {number: names[0] for number, names in sorted(series[first].items())}


def folder_stack(folder: Path, points: int, skipped: tuple[int, ...]) -> Stack:
    """The frames of a scan with this many points, or with 0 as many as there are."""
    import tifffile

    names = frame_names(folder)
    low, high = min(names), max(names)
    # Numbering starts at 0, unless the last number is too high for that.
    start = low if high >= points else 0
    count = max(points, high - start + 1)

    def read(index: int) -> np.ndarray:
        with reading(folder / names[start + index], "TIFF"):
            return tifffile.imread(folder / names[start + index])

    wanted = [index for index in range(min(points or count, 10**6)) if index not in skipped]
    if missing := [index for index in wanted if start + index not in names]:
        raise MrbcdiError(
            f"{folder}: frame {listed(missing)} of {points or count} is missing"
            + (f" (file number {listed(start + i for i in missing)})" if start else "")
            + ". To do without it, list it in skip_frames."
        )
    shapes: Counter[tuple[int, ...]] = Counter()
    for index in wanted[:: max(len(wanted) // 3, 1)]:
        try:
            with tifffile.TiffFile(folder / names[start + index]) as file:
                shapes[file.pages.first.shape] += 1
        except Exception:  # reported with its number when the frames are read
            continue
    if not shapes:
        raise MrbcdiError(f"{folder}: its frames cannot be read as TIFF, or all are in skip_frames")
    return Stack(str(folder), (count, *shapes.most_common(1)[0][0]), read)


def _visible(folder: Path) -> list[str]:
    with os.scandir(folder) as entries:
        return sorted(entry.name for entry in entries if not entry.name.startswith("."))
