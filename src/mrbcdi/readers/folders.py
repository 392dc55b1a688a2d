"""Folders with an image file for each frame."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path

import numpy as np

from ..errors import MrbcdiError, listed
from .images import edf_stack, tiff_stack
from .stack import Stack, last_number, reading, visible

_NUMBERED = re.compile(r"(.*\D|)(\d+)")
_FRAME = re.compile(r"(.*\D|)(\d+)\.(?:tiff?|edf(?:\.gz)?)", re.IGNORECASE)
_TITLED = re.compile(r"(.+?)(?:[_-]?(?:S|scan)_?|[_-])\d+[_-]?", re.IGNORECASE)

Names = dict[int, list[str]]
"""The files of one series, by their number."""


@dataclass(frozen=True)
class Series:
    """The files of one scan, which differ only in a final number."""

    folder: Path
    names: dict[int, str]
    numbers: list[int] | None = None  # of each point's file, if the header says
    doubt: str = ""  # on whether they are this scan's


def scans_in(frames: Path) -> tuple[set[int], set[int]]:
    """The scans that a folder holds frames of, and the numbers of the files in the folder itself."""
    series = _series(frames)
    scans = {n for n, names in _scan_folders(frames).items() if (frames / names[0]).is_dir()}
    return scans | {last_number(prefix) or 0 for prefix in series}, set().union(*series.values())


def scan_series(frames: Path, number: int, spec: Path, titles: Collection[str]) -> Series:
    """The folder, or else series, whose name ends in the number. `titles` are the SPEC file's names."""
    folders = _scan_folders(frames)
    names = [name for name in folders.get(number, ()) if (frames / name).is_dir()]
    series = {} if names else _series(frames)
    names = names or [prefix for prefix in series if last_number(prefix) == number]
    own = {title.casefold() for title in titles}
    names = [name for name in names if _title(name) in own] or names
    if len(names) > 1:
        advice = "Move one away." if series else "Set its stack to one of them."
        raise MrbcdiError(f"{frames}: scan {number} could be {' or '.join(names)}. {advice}")
    if not names and not is_folder_of(frames, number):
        raise MrbcdiError(
            f"{frames}: has no folder or frames whose name ends in scan number {number}; "
            f"it has {listed(scans_in(frames)[0])}"
        )
    if not names:
        return longest_series(frames)
    found = _checked(frames, series[names[0]]) if series else longest_series(frames / names[0])
    if (title := _title(names[0])) in {*own, None}:
        return found
    named = {_title(name) for name in (*series, *chain(*folders.values()))}
    beside = {Path(name).stem.casefold() for name in visible(spec.parent) if (spec.parent / name).is_file()}
    if own & named or title in beside:
        raise MrbcdiError(
            f"{frames}: has no frames of scan {number} of {spec.name}, since {names[0]} is named after "
            "another file. If they are the right ones, set the scan's stack to their folder."
        )
    return replace(found, doubt=f"its frames, {names[0]}, are not named after {spec.name}. Are they its own?")


def is_folder_of(frames: Path, number: int) -> bool:
    """Whether `frames` names this one scan's own folder."""
    return bool(re.search(rf"S0*{number}$", frames.name))


def numbered_series(folder: Path, numbers: list[int], detector: str | None) -> Series:
    """The series that has most of these numbers. Of several, that named most like the detector."""
    series = _series(folder)
    rank = {
        prefix: (len(names.keys() & numbers), (detector or "")[:3].lower() in prefix.lower())
        for prefix, names in series.items()
    }
    if not any(found for found, _ in rank.values()):
        raise MrbcdiError(f"{folder}: holds no TIFF or EDF files numbered {listed(numbers)}")
    names = series[_best(folder, rank)]
    return Series(folder, _checked(folder, {n: names[n] for n in numbers if n in names}).names, numbers)


def longest_series(folder: Path) -> Series:
    """Other files are ignored."""
    if not (series := _series(folder)):
        raise MrbcdiError(f"{folder}: holds no numbered TIFF or EDF files")
    return _checked(
        folder, series[_best(folder, {prefix: (len(names),) for prefix, names in series.items()})]
    )


def series_stack(series: Series, points: int, skipped: tuple[int, ...]) -> Stack:
    """The frames of a scan with this many points, or with 0 as many as there are."""
    folder, names = series.folder, series.names
    # Numbering starts at 0, unless the last number is too high for that.
    start = min(names) if max(names) >= points else 0
    numbers = series.numbers or range(start, max(start + points, max(names) + 1))

    def opened(files: ExitStack, index: int) -> Stack:
        path = folder / names[numbers[index]]
        return edf_stack(path) if ".edf" in path.name.lower()[-7:] else tiff_stack(files, path)

    def read(index: int) -> np.ndarray:
        with reading(folder / names[numbers[index]], "an image"), ExitStack() as files:
            return opened(files, index).read(0)

    wanted = [index for index in range(min(points or len(numbers), 10**6)) if index not in skipped]
    if missing := [index for index in wanted if numbers[index] not in names]:
        raise MrbcdiError(
            f"{folder}: frame {listed(missing)} of {points or len(numbers)} is missing"
            + (f" (file number {listed(numbers[i] for i in missing)})" if numbers[0] else "")
            + ". To do without it, list it in skip_frames."
        )
    shapes: Counter[tuple[int, ...]] = Counter()
    for index in wanted[:: max(len(wanted) // 3, 1)]:
        with suppress(Exception), ExitStack() as files:  # reported with its number when the frames are read
            shapes[opened(files, index).shape[1:]] += 1
    if not shapes:
        raise MrbcdiError(f"{folder}: its frames cannot be read as TIFF or EDF, or all are in skip_frames")
    return Stack(str(folder), (len(numbers), *shapes.most_common(1)[0][0]), read, doubt=series.doubt)


def _title(name: str) -> str | None:
    """The `gold` of `gold_S0012`. A name like `scan_12` has none."""
    match = _TITLED.fullmatch(name)
    return match[1].casefold() if match and match[1].casefold() not in ("s", "scan") else None


def _scan_folders(frames: Path) -> Names:
    found = defaultdict(list)
    for match in filter(None, map(_NUMBERED.fullmatch, visible(frames))):
        found[int(match[2])].append(match[0])
    return found


def _series(folder: Path) -> dict[str, Names]:
    series: dict[str, Names] = defaultdict(lambda: defaultdict(list))
    for match in filter(None, map(_FRAME.fullmatch, visible(folder))):
        series[match[1]][int(match[2])].append(match[0])
    return series


def _best(folder: Path, rank: dict[str, tuple]) -> str:
    first, *others = sorted(rank, key=rank.__getitem__, reverse=True)
    if others and rank[others[0]] == rank[first]:
        raise MrbcdiError(f"{folder}: holds two series of frames, {first}* and {others[0]}*")
    return first


def _checked(folder: Path, files: Names) -> Series:
    for names in files.values():
        if len(names) > 1 and len({name.removesuffix(".gz") for name in names}) > 1:
            raise MrbcdiError(f"{folder}: {' and '.join(names)} have the same frame number")
    return Series(folder, {number: names[0] for number, names in sorted(files.items())})
