"""Opening HDF5 files, and finding things in them across links.

Links are followed here, as HDF5 does not say why one fails, and reads a missing virtual source as zeros.
"""

from collections.abc import Iterator
from contextlib import ExitStack, suppress
from fnmatch import fnmatchcase
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import MrbcdiError
from .stack import reading

MOST_LINKS = 16  # in a chain, as in HDF5 itself


def open_hdf5(files: ExitStack, path: Path) -> Any:
    """Read-only and without a lock, so that a beamline can go on writing."""
    import h5py
    import hdf5plugin  # noqa: F401  (registers the compression filters)

    def opened(**flags: Any) -> Any:
        return files.enter_context(h5py.File(path, "r", rdcc_nbytes=2**28, rdcc_nslots=4001, **flags))

    with reading(path, "HDF5"):
        # A file that this process has open already, as in a notebook, opens only with the same flags.
        for flags in ({"locking": False}, {}, {"locking": True}, {"swmr": True}):
            with suppress(OSError):
                return opened(**flags)
        return opened(locking=False)


def member(files: ExitStack, group: Any, path: str, links: int = 0) -> Any:
    """What lies at a path, or None. A link that leads nowhere is an error."""
    import h5py

    found = group.file if path.startswith("/") else group
    for name in (name for name in path.split("/") if name not in ("", ".")):
        if not isinstance(found, h5py.Group) or (link := found.get(name, getlink=True)) is None:
            return None
        if isinstance(link, h5py.HardLink):
            found = found[name]
            continue
        where = f"{found.file.filename}, {found.name.rstrip('/')}/{name}"
        if links == MOST_LINKS:
            raise MrbcdiError(f"{where}: is a link that leads round in a circle")
        if isinstance(link, h5py.ExternalLink):
            found = open_hdf5(files, _beside(found.file, link.filename, where))
        file, found = found.file.filename, member(files, found, link.path, links + 1)
        if found is None:
            raise MrbcdiError(f"{where}: is a link to {link.path}, which {Path(file).name} does not hold")
    return found


def sources(dataset: Any, links: int = 0) -> list[Path]:
    """The files behind a virtual dataset, once it is sure that they hold their part."""
    where, paths = f"{dataset.file.filename}, {dataset.name}", []
    if links == MOST_LINKS:
        raise MrbcdiError(f"{where}: is a virtual dataset that leads round in a circle")
    parts = dataset.virtual_sources() if dataset.is_virtual else []
    for name, path in sorted({(part.file_name, part.dset_name) for part in parts}):
        with ExitStack() as files:
            others = [] if name == "." else [_beside(dataset.file, name, where)]
            source = member(files, open_hdf5(files, others[0]) if others else dataset.file, path)
            if not hasattr(source, "shape"):
                raise MrbcdiError(f"{where}: is made of {path} in {name}, which is missing")
            paths += [*others, Path(source.file.filename), *sources(source, links + 1)]
    return paths


def _beside(file: Any, name: str, where: str) -> Path:
    """Like HDF5, look beside the file for one whose absolute path is gone."""
    folder = Path(file.filename).parent
    options = [folder / name, *([folder / Path(name).name] if Path(name).is_absolute() else [])]
    if not (path := next((path for path in options if path.is_file()), None)):
        raise MrbcdiError(f"{where}: its data are in {options[0]}, which is missing")
    return path


class Tree:
    """A group in which datasets are found by patterns; see `config.layout.Hdf5Layout`."""

    def __init__(self, files: ExitStack, group: Any) -> None:
        self.files, self.group, self.names = files, group, list(group) if hasattr(group, "keys") else []
        self.children: dict[str, Tree] = {}

    def find(self, patterns: list[str], ranks: tuple[int, ...], kinds: str = "biuf") -> list[Any]:
        """The datasets that match, in the patterns' order. Broken links matter only if there are none."""
        faults: list[MrbcdiError] = []
        found = [
            each for pattern in patterns for each in self._matches(pattern.casefold().strip("/"), faults)
        ]
        found = [d for d in found if getattr(d, "ndim", -1) in ranks and d.size and d.dtype.kind in kinds]
        if faults and not found:
            raise faults[0]
        return found

    def numbers(self, *patterns: str) -> np.ndarray | None:
        """The first reading with a value for each point, or else the first with one value."""
        found = self.find(list(patterns), (0, 1))
        return np.asarray(max(found, key=lambda d: d.size > 1)[()], float).squeeze() if found else None

    def text(self, *patterns: str) -> str:
        found = self.find(list(patterns), (0, 1), "SO")
        return text_of(np.ravel(found[0][()])[0]) if found else ""

    def _matches(self, pattern: str, faults: list[MrbcdiError]) -> Iterator[Any]:
        head, _, rest = pattern.partition("/")
        for name in self.names:
            if (by_name := fnmatchcase(name.casefold(), head)) or rest:
                try:
                    child = self._child(name)
                except MrbcdiError as error:
                    faults += [error] * by_name
                    continue
                if rest and fnmatchcase(child.long_name, pattern):
                    yield child.group
                elif by_name:
                    yield from child._matches(rest, faults) if rest else [child.group]

    def _child(self, name: str) -> "Tree":
        if name not in self.children:
            self.children[name] = Tree(self.files, member(self.files, self.group, name))
        return self.children[name]

    @cached_property
    def long_name(self) -> str:
        return text_of(self.group.attrs.get("long_name", "")).casefold()


def text_of(value: Any) -> str:
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip("\0 ")
