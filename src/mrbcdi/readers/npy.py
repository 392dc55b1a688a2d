"""NumPy's npy and npz files."""

import math
import zipfile
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import IO

import numpy as np

from ..errors import MrbcdiError
from .stack import MAX_WHOLE_BYTES, Stack, choose_dataset


def npz_stack(files: ExitStack, path: Path, name: str | None) -> Stack:
    archive = files.enter_context(zipfile.ZipFile(path))
    names = [member.removesuffix(".npy") for member in archive.namelist()]
    name = choose_dataset(path, [other for other in names if other != "mask"] or names, name)

    def member(key: str) -> Stack:
        return npy_stack(files.enter_context(archive.open(f"{key}.npy")), f"{path}, {key}")

    return replace(member(name), mask=member("mask") if "mask" in names and name != "mask" else None)


def npy_stack(file: IO[bytes], where: str) -> Stack:
    old = np.lib.format.read_magic(file) == (1, 0)
    shape, fortran, dtype = (
        np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
    )(file)
    shape = (1, *shape) if len(shape) == 2 else shape
    start, size = file.tell(), math.prod(shape[1:]) * dtype.itemsize
    if dtype.kind not in "biuf":
        raise MrbcdiError(f"{where}: holds {dtype}, not counts")
    if fortran:
        if shape[0] * size > MAX_WHOLE_BYTES:
            raise MrbcdiError(
                f"{where}: is in Fortran order and over 1 GB; save numpy.ascontiguousarray of it"
            )
        return Stack(where, shape, np.frombuffer(file.read(), dtype).reshape(shape, order="F").__getitem__)

    def read(index: int) -> np.ndarray:
        file.seek(start + index * size)
        if len(data := file.read(size)) < size:
            raise ValueError("the file is truncated")
        return np.frombuffer(data, dtype).reshape(shape[1:])

    return Stack(where, shape, read)
