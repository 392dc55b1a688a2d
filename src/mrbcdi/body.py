"""The crystal's body, and the level of its density, which the scales leave free."""

from typing import Any

import numpy as np
from scipy import ndimage

from .errors import MrbcdiError

SOLID = 2 / 3  # of a rough level; a lower cut takes in the surface, and a higher one the top of any noise
SMALLEST_PIECE = 0.02  # of the largest piece's volume; a judgement of what is a speck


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


def without_specks(solid: np.ndarray) -> np.ndarray:
    pieces = ndimage.label(solid)[0]
    sizes = np.bincount(pieces[solid])
    return (sizes >= SMALLEST_PIECE * sizes.max())[pieces]
