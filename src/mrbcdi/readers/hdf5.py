"""Frames in HDF5 and CXI files."""

import re
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import MrbcdiError
from .links import member, open_hdf5, sources
from .stack import Stack, choose_dataset, file_stamp

CXI_DATA = [f"entry_1/{name}/data" for name in ("instrument_1/detector_1", "image_1", "data_1")]
CXI_MASKS = [f"entry_1/{name}/mask" for name in ("instrument_1/detector_1", "detector_1")]
CXI_FAULTS = 0x69F  # the mask's other bits mark such things as signal and support
EIGER_MASK = "entry/instrument/detector/detectorSpecific/pixel_mask"


def hdf5_stack(files: ExitStack, path: Path, name: str | None, points: int) -> Stack:
    file = open_hdf5(files, path)

    def first(paths: list[str]) -> Any:
        return next((found for each in paths if hasattr(found := member(files, file, each), "shape")), None)

    if name is None and (parts := eiger_parts(files, file, points)):
        return dataset_stack(parts, first([EIGER_MASK]))
    if (data := first([name] if name else CXI_DATA)) is None:
        ranks: dict[str, int] = {}
        file.visititems(lambda path, found: ranks.update({path: getattr(found, "ndim", 0)}))
        stacks, images = ([path for path in ranks if ranks[path] == rank] for rank in (3, 2))
        if not stacks:  # they may lie behind a link, which is not visited
            links: list[str] = []
            file.visit_links(links.append)
            stacks = [path for path in links if getattr(member(files, file, path), "ndim", 0) == 3]
        counts = [path for path in stacks if Path(path).name != "mask"]
        data = first([choose_dataset(path, counts or stacks or images, name)])
    if (shifted := member(files, data.parent, "is_fft_shifted")) is not None and np.any(shifted[()]):
        raise MrbcdiError(f"{path}, {data.name}: is FFT-shifted. Give the file with the detector's frames.")
    mask = first([*CXI_MASKS, f"{data.parent.name}/mask"])
    stack = dataset_stack([data], None if mask == data else mask)
    if (bits := stack.mask) and mask.name.startswith("/entry_") and mask.dtype.kind in "iu":
        faults = replace(bits, read=lambda index: bits.read(index).astype(np.int64) & CXI_FAULTS)
        return replace(stack, mask=faults)
    return stack


def eiger_parts(files: ExitStack, master: Any, points: int) -> list[Any]:
    """The datasets that an Eiger's master file links to. An aborted scan never writes its last ones."""
    group, parts = member(files, master, "entry/data"), []
    for name in sorted(getattr(group, "keys", list)()):
        if re.fullmatch(r"data_\d{6}", name):
            try:
                parts.append(member(files, group, name))
            except MrbcdiError:
                if not 0 < points <= sum(map(len, parts)) < 2 * points:
                    raise
    return parts


def dataset_stack(parts: list[Any], mask: Any = None) -> Stack:
    """Datasets, one after the other."""
    stamps = [[part.name, *map(file_stamp, [part.file.filename, *sources(part)])] for part in parts]
    where, shape = f"{parts[0].file.filename}, {parts[0].name}", parts[0].shape
    own_mask = dataset_stack([mask]) if mask is not None and mask.ndim in (2, 3) and mask.size else None
    if len(shape) < 3:
        return Stack(where, (1, *shape), lambda _: parts[0][()], own_mask, lambda: stamps)
    starts = np.cumsum([0, *map(len, parts)]).tolist()

    def read(index: int) -> np.ndarray:
        part = np.searchsorted(starts, index, "right") - 1
        return parts[part][index - starts[part]]

    return Stack(where, (starts[-1], *shape[1:]), read, own_mask, lambda: stamps)
