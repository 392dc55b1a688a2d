"""The crystal's body: the level of its density, which the scales leave free, and the paths through it."""

from typing import Any

import numpy as np
from scipy import fft, ndimage

from .errors import MrbcdiError

SOLID = 2 / 3  # of a rough level; a lower cut takes in the surface, and a higher one the top of any noise
SMALLEST_PIECE = 0.02  # of the largest piece's volume; a judgement of what is a speck
RAY_STEP = 0.25  # voxels
KINK = 0.6  # tuned; radians between a voxel's two differences of phase


def level(density: Any) -> Any:
    """The mean of the solid voxels, of an array or a tensor. It is differentiable, and waits for no GPU."""
    squares = density * density
    solid = density > SOLID * (squares * density).sum() / squares.sum()
    return (density * solid).sum() / solid.sum()


def normalised(density: np.ndarray) -> np.ndarray:
    """The density over its level."""
    if not density.max() > 0:
        raise MrbcdiError("the fitted density is empty or not finite, so there is no crystal to finish")
    return density / float(level(density))


def overlap(first: np.ndarray, second: np.ndarray) -> float:
    """The intersection of two masks over their union."""
    return float((first & second).sum() / (first | second).sum())


def without_specks(solid: np.ndarray) -> np.ndarray:
    pieces = ndimage.label(solid)[0]
    sizes = np.bincount(pieces[solid])
    return (sizes >= SMALLEST_PIECE * sizes.max())[pieces]


def on_grid(values: np.ndarray, support: np.ndarray) -> np.ndarray:
    """Values of shape (voxels, ...) as a field of shape (..., n1, n2, n3) that is zero outside."""
    field = np.zeros(values.shape[1:] + support.shape, values.dtype)
    field[..., support] = np.moveaxis(values, 0, -1)
    return field


def path_nm(density: np.ndarray, voxel_nm: float, incident: np.ndarray, diffracted: np.ndarray) -> np.ndarray:
    """How far the beam travels through the crystal, on its way to each voxel and on from there."""
    solid = (1.25 * normalised(density) - 0.125).clip(0, 1).astype(np.float32)  # without ripples and haze
    lengths = np.arange(RAY_STEP / 2, np.linalg.norm(solid.shape), RAY_STEP)
    points = np.multiply.outer(lengths, [incident, -diffracted]).reshape(-1, 3)
    points = points[(np.abs(points) < np.subtract(solid.shape, 1)).all(1)]
    voxels = np.floor(points).astype(int) + np.array(list(np.ndindex(2, 2, 2)))[:, None]
    shape = [fft.next_fast_len(n, real=True) for n in solid.shape + np.abs(voxels).max((0, 1), initial=0)]
    ray = np.zeros(shape, np.float32)
    np.add.at(ray, tuple(voxels.T), (1 - np.abs(points - voxels)).prod(2).T * RAY_STEP * voxel_nm)
    return fft.irfftn(fft.rfftn(solid, shape) * fft.rfftn(ray), shape)[*map(slice, solid.shape)]


def closed(body: np.ndarray, radius: int) -> np.ndarray:
    """The body with hollows of up to about this radius filled."""
    padded = ndimage.binary_closing(np.pad(body, radius), iterations=radius)
    return padded[radius:-radius, radius:-radius, radius:-radius]


def phase_steps(turns: np.ndarray, solid: np.ndarray, axis: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """In radians within the solid, to the next voxel and from the last one; and where it has both."""
    ahead, inside = np.roll(turns, -1, axis - 3) - turns, solid & np.roll(solid, -1, axis)
    ahead = 2 * np.pi * (ahead - ahead.round()) * inside
    return ahead, np.roll(ahead, 1, axis - 3), inside & np.roll(inside, 1, axis)


def kinks(turns: np.ndarray, solid: np.ndarray) -> np.ndarray:
    """Where a phase, on the last three axes, bends as only a core or a fault makes it."""
    steps = (phase_steps(turns, solid, axis) for axis in range(3))
    return np.sum([(ahead - behind) ** 2 * both for ahead, behind, both in steps], axis=0) > KINK**2
