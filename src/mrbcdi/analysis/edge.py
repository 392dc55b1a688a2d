"""The paper's measure of resolution: the width of an error function fitted to the crystal's edge.

The paper fits one line. Here patches all over the surface are fitted, each with its own normal.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, optimize, special

PATCHES = 80
PATCH_RADIUS = 3  # voxels
FWHM_OVER_SIGMA = np.sqrt(8 * np.log(2))


@dataclass(frozen=True)
class Edge:
    fwhm_nm: float  # of the underlying Gaussian; the median over the patches
    depth_nm: np.ndarray  # of the voxels of the patches, below the fitted surface
    density: np.ndarray  # of the same voxels, over their patch's height


def fit_edge(density: np.ndarray, support: np.ndarray, voxel_nm: float) -> Edge:
    density, support = np.pad(density, PATCH_RADIUS), np.pad(support, PATCH_RADIUS)
    surface = np.argwhere(support & ~ndimage.binary_erosion(support))
    ball = np.argwhere(np.ones((2 * PATCH_RADIUS + 1,) * 3)) - PATCH_RADIUS
    ball = ball[np.linalg.norm(ball, axis=1) <= PATCH_RADIUS]
    centres = np.random.default_rng(0).permutation(surface)[:PATCHES]
    sigmas, depths, heights = zip(*(_fit_patch(ball, density[*(at + ball).T]) for at in centres), strict=True)
    fwhm = FWHM_OVER_SIGMA * np.median(sigmas) * voxel_nm
    return Edge(float(fwhm), np.concatenate(depths) * voxel_nm, np.concatenate(heights))


def _fit_patch(x: np.ndarray, density: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """Fit height * Phi(w.x + c), in which 1 / |w| is the Gaussian's sigma."""

    def residuals(p: np.ndarray) -> np.ndarray:
        return p[4] * special.ndtr(x @ p[:3] + p[3]) - density

    inward = density @ x
    first = [*inward / max(np.linalg.norm(inward), 1e-9), 0.5, 1]
    p = optimize.least_squares(residuals, first, method="lm", xtol=1e-3, ftol=1e-3).x
    sigma = 1 / max(float(np.linalg.norm(p[:3])), 1e-3)
    return sigma, (x @ p[:3] + p[3]) * sigma, density / p[4]
