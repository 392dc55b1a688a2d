"""TIFF and EDF files."""

import gzip
import math
import re
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from .stack import Stack

EDF_HEADER_BYTES = 2**16


def tiff_stack(files: ExitStack, path: Path) -> Stack:
    import tifffile

    file = files.enter_context(tifffile.TiffFile(path))
    pages, handle = file.pages, file.filehandle
    handle.seek(pages.next_page_offset or 0)
    if handle.read(file.tiff.offsetsize) != bytes(file.tiff.offsetsize):
        raise ValueError(f"it is truncated: frame {len(pages)} is announced but missing")
    first = pages.first
    if len(pages) > 1 or not first.is_contiguous:
        return Stack(str(path), (len(pages), *first.shape), lambda index: pages[index].asarray())
    # Of a large stack, ImageJ describes only the first page. The others follow it without a gap.
    count = (file.imagej_metadata or {}).get("images") or math.prod(file.series[0].shape) // first.size
    start, kind = first.dataoffsets[0], np.dtype(f"{file.byteorder}{np.dtype(first.dtype).char}")
    if start + count * first.nbytes > handle.size:
        raise ValueError(f"it is truncated: it should hold {count} frames")

    def read(index: int) -> np.ndarray:
        handle.seek(start + index * first.nbytes)
        return np.frombuffer(handle.read(first.nbytes), kind).reshape(first.shape)

    return Stack(str(path), (count, *first.shape), read if count > 1 else lambda _: first.asarray())


def edf_stack(path: Path) -> Stack:
    """Of one image. Its size is checked before fabio reads it, and afterwards, as fabio pads a short file."""
    from fabio.edfimage import EdfImage

    opener = gzip.open if path.suffix.lower() == ".gz" else open
    with opener(path, "rb") as file:
        text, brace, _ = file.read(EDF_HEADER_BYTES).partition(b"}")
    sizes = {key.lower(): int(n) for key, n in re.findall(rb"(?i)\b(dim_[12]|size)\s*=\s*(\d+)\s*;", text)}
    if not brace or not {b"dim_1", b"dim_2"} <= sizes.keys():
        raise ValueError("it has no header with Dim_1 and Dim_2")

    def read(_: int) -> np.ndarray:
        with EdfImage().read(str(path)) as image, opener(path, "rb") as file:
            file.seek(len(text) + 1 + sizes.get(b"size", image.data.nbytes))
            if image.incomplete_file or not file.read(1):
                raise ValueError("the file is truncated")
            return image.data

    return Stack(str(path), (1, sizes[b"dim_2"], sizes[b"dim_1"]), read)
