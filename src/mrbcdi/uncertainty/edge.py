"""The paper's measure of resolution: the width of an error function fitted to the crystal's edge.

The paper fits one line, whose width depends on how obliquely it meets its facet. `fit_edge` fits patches
all over the surface, each with its own normal.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, optimize, special

PATCHES = 80  # enough for a steady median
PATCH_RADIUS = 3  # voxels: wider than an edge, and narrower than a facet
FWHM_OVER_SIGMA = np.sqrt(8 * np.log(2))
VOXEL_SIGMA = 1 / np.sqrt(12)  # what a voxel makes of a sharp edge; one line cannot show less


@dataclass(frozen=True)
class Edge:
    fwhm_nm: float  # of the underlying Gaussian; the median over the patches
    depth_nm: np.ndarray  # of the voxels of the patches, below the fitted surface
    density: np.ndarray  # of the same voxels, over their patch's height


@dataclass(frozen=True)
class LineEdge:
    """`height * Phi((i - centre) / sigma)`, fitted to the first samples i of a line."""

    profile: np.ndarray
    height: float
    centre: float
    sigma: float
    step_nm: float

    @property
    def fwhm_nm(self) -> float:
        return float(FWHM_OVER_SIGMA * self.sigma * self.step_nm)

    @property
    def text(self) -> str:
        return f"{self.fwhm_nm:.1f} nm" + (", the grid's limit" if self.sigma < 1.01 * VOXEL_SIGMA else "")


def fit_line(line: np.ndarray, step_nm: float) -> LineEdge:
    """The edge at which a line enters the crystal."""
    centre = int(np.argmax(line > line.max() / 2))
    profile = line[: centre + 2 * PATCH_RADIUS].astype(float)

    def residuals(p: np.ndarray) -> np.ndarray:
        return p[0] * special.ndtr((np.arange(len(profile)) - p[1]) / p[2]) - profile

    bounds = ([0, -np.inf, VOXEL_SIGMA], np.inf)
    height, centre, sigma = optimize.least_squares(residuals, [line.max(), centre - 0.5, 1], bounds=bounds).x
    return LineEdge(profile, float(height), float(centre), float(sigma), float(step_nm))


def fit_edge(density: np.ndarray, support: np.ndarray, voxel_nm: float | np.ndarray) -> Edge:
    """`voxel_nm` is a cubic voxel's edge, or the steps of any grid as columns."""
    basis = voxel_nm if isinstance(voxel_nm, np.ndarray) else voxel_nm * np.eye(3)
    unit = float(np.cbrt(abs(np.linalg.det(basis))))
    density, support = np.pad(density, PATCH_RADIUS), np.pad(support, PATCH_RADIUS)
    surface = np.argwhere(support & ~ndimage.binary_erosion(support))
    ball = np.argwhere(np.ones((2 * PATCH_RADIUS + 1,) * 3)) - PATCH_RADIUS
    ball = ball[np.linalg.norm(ball, axis=1) <= PATCH_RADIUS]
    centres = np.random.default_rng(0).permutation(surface)[:PATCHES]
    x = ball @ basis.T / unit
    sigmas, depths, heights = zip(*(_fit_patch(x, density[*(at + ball).T]) for at in centres), strict=True)
    fwhm = FWHM_OVER_SIGMA * np.median(sigmas) * unit
    return Edge(float(fwhm), np.concatenate(depths) * unit, np.concatenate(heights))


def _fit_patch(x: np.ndarray, density: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """Fit height * Phi(w.x + c), in which 1 / |w| is the Gaussian's sigma."""

    def residuals(p: np.ndarray) -> np.ndarray:
        return p[4] * special.ndtr(x @ p[:3] + p[3]) - density

    def slopes(p: np.ndarray) -> np.ndarray:
        z = x @ p[:3] + p[3]
        bell = p[4] * np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
        return np.column_stack([x * bell[:, None], bell, special.ndtr(z)])

    inward = density @ x
    first = [*inward / max(np.linalg.norm(inward), 1e-9), 0.5, 1]
    p = optimize.least_squares(residuals, first, slopes, method="lm", xtol=1e-3, ftol=1e-3).x
    sigma = 1 / max(float(np.linalg.norm(p[:3])), 1e-3)
    return sigma, (x @ p[:3] + p[3]) * sigma, density / p[4]
