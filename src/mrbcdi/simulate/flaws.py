"""What the files do not record of the sensor and of the particle's own rotation."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from ..config.simulated import Raw

BORDERS_PIXELS = 1.5  # over which the field that moves them is smooth


class Sensor(NamedTuple):
    area: np.ndarray  # of each pixel
    shift: np.ndarray  # of its centre, along rows and columns
    drift: np.ndarray  # the factor on its efficiency since the whitefield


def make_sensor(flaws: Raw, shape: tuple[int, int], seed: int) -> Sensor:
    """Each border moves by the step of a random potential across it."""
    rng = np.random.default_rng([seed, 4])
    potential = ndimage.gaussian_filter(rng.normal(size=shape), BORDERS_PIXELS, mode="wrap")
    after = np.array([np.roll(potential, -1, axis) - potential for axis in (0, 1)])
    before = np.array([np.roll(after[axis], 1, axis) for axis in (0, 1)])
    growth = (after - before).sum(0)
    scale = flaws.moved_pixels / growth.std()
    drift = rng.lognormal(0, flaws.stale_flat, shape)
    return Sensor((1 + scale * growth).clip(0.1), scale * (after + before) / 2, drift)


def turned(q: np.ndarray, radians: float, rng: np.random.Generator) -> np.ndarray:
    """Scattering vectors (3, frames, ...) as a particle sees them whose turn about each axis has this rms."""
    walk = rng.normal(size=(q.shape[1], 3)).cumsum(0)
    turns = Rotation.from_rotvec(radians * (walk - walk.mean(0)) / walk.std(0))
    return np.einsum("fji,jf...->if...", turns.as_matrix(), q, optimize=True)


def counted(photons: np.ndarray, lost: float) -> np.ndarray:
    """By a counter that each photon makes blind for a while, so that the brightest pixel loses this share."""
    return photons * (1 - lost) ** (photons / photons.max())
