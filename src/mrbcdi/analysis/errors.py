"""Standard errors of the displacement and the strain."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from .dislocations import find_dislocations
from .gradient import displacement_gradient
from .reconstruction import Reconstruction
from .register import Registered, difference_nm
from .shifts import invisible_shifts
from .support import depth

MARGIN_VOXELS = 2
WINDOW_VOXELS = 1.5  # the Gaussian over which squared differences are averaged


@dataclass(frozen=True)
class Errors:
    """Indices run over the reconstruction's `directions`."""

    displacement_sd: np.ndarray  # (k, n1, n2, n3), nm
    strain_sd: np.ndarray  # (k, k, n1, n2, n3)
    interior: np.ndarray  # bool: over two voxels from the surface and from dislocation lines
    displacement_sd_pm: float  # rms over the components and the interior
    strain_sd_rms: float
    outer_displacement_sd_pm: float  # rms over the rest of the crystal


def estimate_errors(result: Reconstruction, first: Registered, second: Registered) -> Errors:
    noise = difference_nm(first, second, result) / 2
    u, strain = noise**2, _strain(noise, result) ** 2
    interior = find_interior(result)
    return Errors(
        displacement_sd=_local_root(u, result.support),
        strain_sd=_local_root(strain, result.support),
        interior=interior,
        displacement_sd_pm=1e3 * float(np.sqrt(u[:, interior].mean())),
        strain_sd_rms=float(np.sqrt(strain[..., interior].mean())),
        outer_displacement_sd_pm=1e3 * float(np.sqrt(u[:, result.support & ~interior].mean())),
    )


def find_interior(result: Reconstruction) -> np.ndarray:
    """Voxels clear of the surface and of the cores; in a thin crystal, its inner half."""
    solid = result.support.copy()
    for line in find_dislocations(result):
        solid[*np.rint(line.points_nm / result.voxel_nm + (np.array(solid.shape) - 1) / 2).astype(int).T] = (
            False
        )
    clearance = depth(solid)
    return clearance > min(MARGIN_VOXELS + 0.25, clearance.max() / 2)


def _strain(projected: np.ndarray, result: Reconstruction) -> np.ndarray:
    u, shifts = np.tensordot(result.directions.T, projected, 1), invisible_shifts(result.hkl, result.g)
    gradient = displacement_gradient(u, result.support, shifts, result.voxel_nm)
    gradient = np.einsum("ai,bj,ij...->ab...", result.directions, result.directions, gradient, optimize=True)
    return (gradient + gradient.swapaxes(0, 1)) / 2


def _local_root(squares: np.ndarray, support: np.ndarray) -> np.ndarray:
    def blurred(field: np.ndarray) -> np.ndarray:
        return ndimage.gaussian_filter(field.astype(np.float32), WINDOW_VOXELS, axes=(-3, -2, -1))

    return np.sqrt(blurred(squares * support) / blurred(support).clip(1e-6)) * support
