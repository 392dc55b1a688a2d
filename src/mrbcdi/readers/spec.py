"""SPEC files, with a folder of TIFFs for each scan.

silx's reader is not used because it drops a damaged row and carries on, which pairs every later
frame with the wrong angle. It also fails on byte-order marks and on comments in legacy encodings.
"""

import re
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from ..config.instrument import Instrument
from ..config.load import decoded
from ..config.measured import ScanSettings
from ..errors import MrbcdiError, listed
from .header import Entry, Header, Listing
from .tiff import scan_folder, scan_folders

MAX_BYTES = 500 * 2**20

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
    return True


def read_header(files: ExitStack, scan: ScanSettings, instrument: Instrument) -> Header:
    assert scan.spec and scan.number is not None
    return parse(find_block(scan.spec, scan.number, scan.occurrence), instrument)


def find_frames(files: ExitStack, scan: ScanSettings, instrument: Instrument, header: Header) -> Path:
    assert scan.frames and scan.spec and scan.number is not None
    return scan_folder(scan.frames, scan.number, scan.spec)


def list_scans(path: Path, instrument: Instrument) -> Listing:
    folders = {}
    for folder in sorted(path.parent.iterdir()):
        with suppress(MrbcdiError):
            numbered = scan_folders(folder) if folder.is_dir() else {}
            folders[folder] = {n for n, names in numbered.items() if (folder / names[0]).is_dir()}
    numbers = {block.number for block in blocks(path)}
    frames = max(folders, key=lambda folder: (len(folders[folder] & numbers), path.stem in folder.name))
    entries = []
    for block in blocks(path):
        try:
            entries.append(Entry(block.number, parse(block), block.number in folders[frames]))
        except MrbcdiError as error:
            entries.append(Entry(block.number, Header("", block.command), fault=str(error)))
    keys: dict[str, Path | str] = {"spec": path, "frames": frames if folders[frames] & numbers else "FOLDER"}
    for key in ("dark", "whitefield"):
        if found := min(path.parent.glob(f"{key}.tif*"), default=None):
            keys[key] = found
    return entries, keys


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


def parse(block: Block, instrument: Instrument | None = None) -> Header:
    """A scan's readings. The wavelength in #G4 is often stale, and is not read."""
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
        values = [_number(word, f"{where}, #P{tag[1:]}") for word in tags[f"P{tag[1:]}"].split()]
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

    detector, region = None, None
    if instrument:
        detector = tags.get(instrument.spec_detector_line or "#", "").rstrip(":") or None
        words = tags.get(instrument.spec_region_line or "#", "").split()[:4]
        if len(words) == 4 and all(word.isdecimal() for word in words):
            region = (int(words[2]), int(words[0]), int(words[3]), int(words[1]))
    return Header(where, block.command, columns, motors, detector, region)


@lru_cache(maxsize=8)
def _split(path: Path, size: int, modified: int) -> list[Block]:
    text = "\n" + decoded(path.read_bytes(), "replace")
    for old, new in (("\r\r\n", "\n"), ("\r\n", "\n"), ("\r", "\n"), ("\N{NO-BREAK SPACE}", " ")):
        text = text.replace(old, new)
    found: list[Block] = []
    names: dict[str, str] = {}
    line, pieces = 0, re.split(r"\n#S[ \t]+", text)
    for index, piece in enumerate(pieces):
        if index:
            number = re.match(r"\d{1,9}", piece)
            if not number:
                raise MrbcdiError(f"{path}, line {line}: #S is not followed by a scan number")
            unended = index == len(pieces) - 1 and not piece[-1].isspace()
            found.append(Block(path, int(number[0]), line, piece, names, unended))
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
    names = _labels(labels, len(rows[min(rows)]))
    if len(rows) > 1:
        *_, previous, last = rows.values()
        if len(last) < len(names) or (unended and len(last[-1]) < len(previous[-1])):
            rows.popitem()  # the file was copied, or SPEC stopped, in the middle of this row
    table = []
    for line, words in rows.items():
        if len(words) != len(names):
            raise MrbcdiError(
                f"{where}, line {line}: has {len(words)} values, but #L names {len(names)} columns"
            )
        table.append([_number(word, f"{where}, line {line}") for word in words])
    return dict(reversed(list(zip(names, np.array(table).T, strict=True))))  # of equal labels, the first


def _number(word: str, where: str) -> float:
    try:
        return np.nan if word == "None" else float(word.replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        raise MrbcdiError(f"{where}: {word[:40]!r} is not a number") from None
