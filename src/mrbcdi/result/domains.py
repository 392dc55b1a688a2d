"""The domains of a fit: the parts of the crystal that different sets of reflections see."""

import numpy as np
from scipy import ndimage

from ..data import Experiment
from ..lattice import cell_axes, plane_indices, spanned_directions
from .features import Domain
from .support import extended

SMALLEST = 0.01  # of the crystal's volume, once all that is thinner than two voxels is taken off
FLAT = 0.85  # the share of a boundary's squared slope that lies along one normal


def find_domains(
    experiment: Experiment, shares: np.ndarray, support: np.ndarray, voxel_nm: float
) -> tuple[list[Domain], np.ndarray]:
    """Those that most scans see first, and a map of their numbers. A single crystal has none."""
    scans = np.arange(len(shares))
    codes, numbers, kept = np.tensordot(2**scans, shares > 0.5, 1), np.zeros(support.shape, np.uint8), []
    for code in sorted(np.unique(codes[support]).tolist(), key=lambda code: -code.bit_count()):
        solid = ndimage.binary_opening(support & (codes == code), np.ones((2, 2, 2)))
        if code and solid.sum() > SMALLEST * support.sum():
            kept.append(code >> scans & 1 == 1)
            numbers[solid] = len(kept)
    if len(kept) < 2:
        return [], 0 * numbers
    numbers, axes = extended(numbers, numbers > 0), experiment.orientation @ cell_axes(experiment.lattice)
    domains = []
    for number, seen in enumerate(kept, 1):
        normal = _normal(numbers == number, ndimage.binary_erosion(support, iterations=2))
        if normal is not None and tuple((normal @ axes).round(1)) < (0, 0, 0):
            normal = -normal
        domains.append(
            Domain(
                seen_by=seen.tolist(),
                volume_nm3=float((numbers[support] == number).sum() * voxel_nm**3),
                directions=spanned_directions(experiment.g[seen]).tolist(),
                normal=None if normal is None else normal.tolist(),
                hkl=None if normal is None else plane_indices(normal, axes),
            )
        )
    return domains, numbers * support


def _normal(own: np.ndarray, inner: np.ndarray) -> np.ndarray | None:
    slopes = np.array(
        [ndimage.gaussian_filter(own * 1.0, 1.2, order)[inner] for order in np.eye(3, dtype=int)]
    )
    squares, axes = np.linalg.eigh(slopes @ slopes.T)
    return axes[:, -1] if squares[-1] > FLAT * squares.sum() else None
