"""MATLAB's files, whose arrays are rows x columns x frames."""

import math
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..errors import MrbcdiError
from .links import open_hdf5
from .stack import MAX_WHOLE_BYTES, Stack, choose_dataset


def mat_stack(files: ExitStack, path: Path, name: str | None, points: int) -> Stack:
    """Frames that come first are recognised if only that axis has the scan's number of `points`."""
    from scipy.io import matlab

    if matlab.matfile_version(path)[0] == 2:  # HDF5, with the axes in reverse
        file = open_hdf5(files, path)
        shapes = {key: file[key].shape[::-1] for key in file if hasattr(file[key], "shape")}
    else:
        file, shapes = None, {key: shape for key, shape, _ in matlab.whosmat(path)}
    images = [key for key, shape in shapes.items() if len(shape) in (2, 3) and min(shape) > 1]
    stacks = [key for key in images if len(shapes[key]) == 3 and key != "mask"]
    name = choose_dataset(path, images if name or not stacks else stacks, name)

    def variable(key: str) -> Stack:
        shape = (*shapes[key], 1)[:3]
        axis = 0 if shape[0] == points != shape[2] > 1 else 2
        if file and axis == 2 and shape[2] > 1:
            return Stack(f"{path}, {key}", (shape[2], *shape[:2]), lambda index: file[key][index].T)
        if 8 * math.prod(shape) > MAX_WHOLE_BYTES:
            raise MrbcdiError(f"{path}, {key}: is over 1 GB as doubles. Save it with -v7.3, frames last.")
        array = file[key][()].T if file else matlab.loadmat(path, variable_names=[key])[key]
        frames = np.moveaxis(array.reshape(shape), axis, 0)
        return Stack(f"{path}, {key}", frames.shape, frames.__getitem__)

    return replace(variable(name), mask=variable("mask") if "mask" in images and name != "mask" else None)
