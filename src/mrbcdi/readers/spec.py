"""SPEC files, with an image file for each frame.

silx's reader is not used because it drops a damaged row and carries on, which pairs every later
frame with the wrong angle. It also fails on byte-order marks and on comments in legacy encodings.
"""

import re
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path, PureWindowsPath

import numpy as np

from ..config.instrument import Instrument
from ..config.load import read_text
from ..config.measured import ScanSettings
from ..config.typed import NUMBER
from ..errors import MrbcdiError, listed
from .folders import Series, is_folder_of, numbered_series, scan_series, scans_in
from .header import Entry, Header, Listing

MAX_BYTES = 500 * 2**20
LISTED = 200  # the last scans, whose image numbers tell which folder holds the frames

_VALUE = re.compile(rf"(\w+)\s*=\s*({NUMBER})")
_NAMES = re.compile(r"\n#([Oo])(\d+)(.*)")


@dataclass(frozen=True)
class Block:
    """One scan's text, from after its `#S`, and the motor names that were in force."""

    path: Path
    number: int
    line: int
    text: str
    names: dict[str, str]  # the #O and #o lines by their tag
    unended: bool  # it is the last, and the file stops within a line
    title: str  # the file's name when it was written, without its suffix

    @property
    def command(self) -> str:
        return " ".join(self.text.partition("\n")[0].split()[1:])

    @property
    def lines(self) -> list[str]:
        """Up to the last row of data. What follows is appended later, and is no part of the scan."""
        lines = [line.strip() for line in re.split(r"\n#[FE]\s", self.text, maxsplit=1)[0].split("\n")]
        while len(lines) > 1 and lines[-1][:1] in ("", "#") and not lines[-1].startswith("#L"):
            lines.pop()
        return lines


def recognises(path: Path) -> bool:
    """It has no signature, so it comes last among the readers."""
    return path.is_file()


def read_header(files: ExitStack, scan: ScanSettings, instrument: Instrument) -> Header:
    assert scan.spec and isinstance(scan.number, int)
    return parse(find_block(scan.spec, scan.number, scan.occurrence), instrument, scan.detector)


def find_frames(files: ExitStack, scan: ScanSettings, instrument: Instrument, header: Header) -> Series:
    assert scan.frames and scan.spec and isinstance(scan.number, int)
    if header.images:
        return numbered_series(scan.frames, header.images, header.detector)
    block = find_block(scan.spec, scan.number, scan.occurrence)
    if not is_folder_of(scan.frames, scan.number) and (rivals := _rivals(block, header.points)):
        raise MrbcdiError(
            f"{header.where}: the scan at line {rivals[0].line} has this number too, so both would take the "
            f"same frames from {scan.frames}. Set this scan's stack to the folder of its own frames."
        )
    return scan_series(scan.frames, scan.number, scan.spec, (scan.spec.stem, scan.spec.name, block.title))


def _rivals(block: Block, points: int) -> list[Block]:
    """The scans of the same number that may have overwritten this one's frames, or left as many."""

    def rows(other: Block) -> int:
        return sum(line[:1] not in ("", "#", "@") for line in other.lines[1:])

    same = [other for other in blocks(block.path) if other.number == block.number and other != block]
    return [other for other in same if rows(other) >= (1 if other.line > block.line else points)]


def list_scans(path: Path, instrument: Instrument) -> Listing:
    numbers, holds = {block.number for block in blocks(path)}, {}
    for folder in _folders_beside(path):
        with suppress(MrbcdiError):
            holds[folder] = scans_in(folder)
    images: set[int] = set()
    if instrument.spec_image_counters:
        for block in blocks(path)[-LISTED:]:
            with suppress(MrbcdiError):
                images.update(parse(block, instrument).images or ())

    def share(folder: Path) -> int:
        return len(holds[folder][1] & images if images else holds[folder][0] & numbers)

    frames = max(holds, key=lambda folder: (share(folder), path.stem in folder.name))
    keys: dict[str, Path | str] = {"spec": path, "frames": frames if share(frames) else "FOLDER"}
    for key in ("dark", "whitefield"):
        if found := min(path.parent.glob(f"{key}.tif*"), default=None):
            keys[key] = found

    def entry(block: Block) -> Entry:
        try:
            header = parse(block, instrument)
        except MrbcdiError as error:
            return Entry(block.number, Header("", block.command), fault=str(error))
        scans, files = holds[frames]
        return Entry(
            block.number, header, header.images[0] in files if header.images else block.number in scans
        )

    return map(entry, blocks(path)), keys


def _folders_beside(path: Path) -> list[Path]:
    """Where beamlines put the frames of a SPEC file."""
    places = [*path.parent.glob("*/"), *path.parent.glob("images/*/"), *path.parent.parent.glob("images/*/")]
    return [*sorted(places), path.parent]


def blocks(path: Path) -> list[Block]:
    """All scans of a file, not yet parsed."""
    status = path.stat()
    if status.st_size > MAX_BYTES:
        raise MrbcdiError(f"{path}: larger than the limit of {MAX_BYTES >> 20} MB for a SPEC file")
    return _split(path, status.st_size, status.st_mtime_ns)


def find_block(path: Path, number: int, occurrence: int | None = None) -> Block:
    found = [block for block in blocks(path) if block.number == number]
    if not found:
        raise MrbcdiError(f"{path}: has no scan {number}; it holds {listed(b.number for b in blocks(path))}")
    if (occurrence is None and len(found) > 1) or (occurrence or 1) > len(found):
        choices = "; ".join(f"{i} for line {b.line} ({b.command})" for i, b in enumerate(found, 1))
        times = f"{len(found)} times" if len(found) > 1 else "once"
        raise MrbcdiError(f"{path}: scan {number} occurs {times}. Set its occurrence: {choices}")
    return found[(occurrence or 1) - 1]


def parse(block: Block, instrument: Instrument | None = None, chosen: str | None = None) -> Header:
    """A scan's readings. The wavelength in #G4 is often stale, and is not read. `chosen` is a detector."""
    where = f"{block.path}, scan {block.number}"
    tags: dict[str, str] = {}
    rows, in_spectrum = {}, False
    for number, line in enumerate(block.lines[1:], block.line + 1):
        if line.startswith("#"):
            tag, *rest = line.split(maxsplit=1)
            tags[tag[1:]] = "".join(rest)
        elif in_spectrum or line.startswith("@"):
            in_spectrum = line.endswith("\\")
        elif line:
            rows[number] = line.split()

    motors: dict[str, float] = {}
    mnemonics: dict[str, str] = {}
    for tag in (tag for tag in block.names if tag[0] == "O" and f"P{tag[1:]}" in tags):
        values = [number_in(word, f"{where}, #P{tag[1:]}") for word in tags[f"P{tag[1:]}"].split()]
        names = _labels(block.names[tag], len(values))
        if len(names) != len(values):
            raise MrbcdiError(
                f"{where}: #{tag} names {len(names)} motors, but #P{tag[1:]} has {len(values)} values"
            )
        motors |= dict(zip(names, values, strict=True))
        mnemonics |= dict(zip(block.names.get(tag.lower(), "").split(), names, strict=False))
    columns = _columns(rows, tags.get("L"), where, block.unended)
    columns = {short: columns[name] for short, name in mnemonics.items() if name in columns} | columns
    motors = {short: motors[name] for short, name in mnemonics.items()} | motors

    detector, region, images = None, None, None
    if instrument:
        detector = tags.get(instrument.spec_detector_line or "#", "").rstrip(":") or None
        words = tags.get(instrument.spec_region_line or "#", "").split()[:4]
        if len(words) == 4 and all(word.isdecimal() for word in words):
            region = (int(words[2]), int(words[0]), int(words[3]), int(words[1]))
        for tag in instrument.spec_value_lines:
            pairs = _VALUE.findall(tags.get(tag, "").replace(",", " "))
            motors = {name: float(value) for name, value in pairs} | motors
        for counter, name in sorted(
            instrument.spec_image_counters.items(), key=lambda pair: not chosen or pair[1] != chosen
        ):
            # A detector that was off leaves its counter standing.
            if not images and counter in columns and np.ptp(np.nan_to_num(columns[counter])):
                detector, images = name, np.nan_to_num(columns[counter]).clip(0, 1e9).astype(int).tolist()
    return Header(where, block.command, columns, motors, detector, region, images)


@lru_cache(maxsize=8)
def _split(path: Path, size: int, modified: int) -> list[Block]:
    text = "\n" + read_text(path, "replace")
    for old, new in (("\r\r\n", "\n"), ("\r\n", "\n"), ("\r", "\n"), ("\N{NO-BREAK SPACE}", " ")):
        text = text.replace(old, new)
    found: list[Block] = []
    names: dict[str, str] = {}
    line, title, pieces = 0, path.stem, re.split(r"\n#S[ \t]+", text)
    for index, piece in enumerate(pieces):
        if index:
            number = re.match(r"\d{1,9}", piece)
            if not number:
                raise MrbcdiError(f"{path}, line {line}: #S is not followed by a scan number")
            unended = index == len(pieces) - 1 and not piece[-1].isspace()
            found.append(Block(path, int(number[0]), line, piece, names, unended, title))
        if written := re.search(r"\n#F[ \t]+(\S.*)", piece):
            title = PureWindowsPath(written[1].strip()).stem  # it takes either kind of slash
        if "\n#O0" in piece:
            names = {kind + row: rest.strip() for kind, row, rest in _NAMES.findall(piece)}
            if index and not re.search(r"\n#[FE]\s", piece) and piece.find("\n#O0") < piece.find("\n#L"):
                found[-1] = replace(found[-1], names=names)
        line += piece.count("\n") + 1
    if not found:
        raise MrbcdiError(f"{path}: not a SPEC file, or one without scans: no line starts with #S")
    return found


def _labels(line: str, expected: int) -> list[str]:
    """Names may hold single spaces, so two separate them, unless an editor has left only one."""
    words = line.split()
    return words if len(words) == expected else [name for name in re.split(r"\s{2,}|\t", line) if name]


def _columns(
    rows: dict[int, list[str]], labels: str | None, where: str, unended: bool
) -> dict[str, np.ndarray]:
    if not rows:
        return {}
    if labels is None:
        raise MrbcdiError(f"{where}: has no #L line to name its columns")
    return table(rows, _labels(labels, len(rows[min(rows)])), where, unended, "#L")


def table(
    rows: dict[int, list[str]], names: list[str], where: str, unended: bool, labels: str
) -> dict[str, np.ndarray]:
    """The columns of some rows of words, which are given by their line."""
    if len(rows) > 1:
        *_, previous, last = rows.values()
        if len(last) < len(names) or (unended and len(last[-1]) < len(previous[-1])):
            rows.popitem()  # the file was copied, or the scan stopped, in the middle of this row
    values = []
    for line, words in rows.items():
        if len(words) != len(names):
            raise MrbcdiError(
                f"{where}, line {line}: has {len(words)} values, but {labels} names {len(names)} columns"
            )
        values.append([number_in(word, f"{where}, line {line}") for word in words])
    return dict(reversed(list(zip(names, np.array(values).T, strict=True))))  # of equal labels, the first


def number_in(word: str, where: str) -> float:
    try:
        return np.nan if word == "None" else float(word.replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        raise MrbcdiError(f"{where}: {word[:40]!r} is not a number") from None
