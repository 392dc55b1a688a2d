"""The error of a reconstruction against a simulated crystal.

Diffraction fixes neither the position, nor the hand, nor a constant displacement, so these are
aligned first. The fields are compared in the interior: two voxels or more from surface and cores.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .body import normalised
from .data import voxel_centres
from .lattice import spanned_directions
from .result.reconstruction import Reconstruction
from .result.support import inner_part, occupancy
from .simulate.crystal import Crystal


@dataclass(frozen=True)
class Comparison:
    """The voxel at x shows the true crystal at `twin * x + shift_nm`, displaced by `twin * u`."""

    overlap: float  # intersection over union of the two bodies
    u_pm: float  # rms error of a determined component
    strain_rms: float  # rms error of a component of the strain; NaN where some are undetermined
    density_sd: float
    twin: int
    shift_nm: np.ndarray
    interior: np.ndarray  # bool (n1, n2, n3): where the fields were compared
    u_error_nm: np.ndarray  # (3, n1, n2, n3); zero outside the interior


def displacement_error(g: np.ndarray, misses: np.ndarray) -> np.ndarray:
    """What the phases show of `misses` (components, voxels): not a constant, nor whole turns."""
    phasors = np.exp(2j * np.pi * g @ misses)
    return np.linalg.lstsq(g, np.angle(phasors * phasors.mean(1, keepdims=True).conj()) / (2 * np.pi))[0]


def compare_result(crystal: Crystal, result: Reconstruction) -> Comparison:
    """Fields that leave out their mean gradient are compared with the truth up to a uniform gradient."""
    u, strain = result.projected_displacement, result.strain
    if result.mean_removed:
        mean, x = crystal.mean_gradient(), voxel_centres(result.density.shape, result.voxel_nm)
        u = u + np.tensordot(result.directions @ mean, x, (1, 3))
        strain = strain + (mean + mean.T)[..., None, None, None] / 2
    determined = result.marked(np.tensordot(result.directions.T, u, 1))
    return compare(
        crystal, result.g, result.density, determined, strain, result.voxel_nm, result.mean_removed
    )


def compare(
    crystal: Crystal,
    g: np.ndarray,
    density: np.ndarray,
    u: np.ndarray,
    strain: Any,
    voxel_nm: float,
    free_gradient: bool = False,
) -> Comparison:
    """`g` has a row for each reflection. Give the part of u that they determine. `strain` may be None."""
    found, x = occupancy(density) > 0.5, voxel_centres(density.shape, voxel_nm)
    points, step = crystal.points()
    basis, known = spanned_directions(g), np.isfinite(u).all(0)
    if strain is not None and len(basis) == 3:
        known &= np.isfinite(strain).all((0, 1))
    options = []
    for twin in (1, -1):
        shift = points.mean(0) - twin * x[found].mean(0)
        true_x = (twin * x + shift).reshape(-1, 3)
        depth = crystal.depth(true_x)
        clearance = np.minimum(depth, crystal.core_distance(true_x)).reshape(found.shape) * known
        interior = inner_part(clearance, voxel_nm)
        where = true_x[interior.ravel()]

        error = displacement_error(g @ basis.T, basis @ (twin * u[:, interior] - crystal.u(where).T))
        plane = np.c_[where, np.ones(len(where))]
        error -= free_gradient * (plane @ np.linalg.lstsq(plane, error.T)[0]).T
        u_error = np.zeros(u.shape)
        u_error[:, interior] = twin * basis.T @ error

        body = (depth > 0).reshape(found.shape)
        beyond_box = (np.abs(points - shift) > np.array(found.shape) * voxel_nm / 2).any(1).sum()
        union = (body | found).sum() + beyond_box * (step / voxel_nm) ** 3
        miss = (
            np.nan if strain is None else np.moveaxis(strain[:, :, interior], -1, 0) - crystal.strain(where)
        )
        miss -= np.mean(miss, axis=0) if free_gradient and strain is not None else 0
        options.append(
            Comparison(
                overlap=float((body & found).sum() / union),
                u_pm=float(1e3 * np.sqrt(np.mean(error**2))),
                strain_rms=float(np.sqrt(np.mean(miss**2))),
                density_sd=float(normalised(density[interior] / crystal.density(where, voxel_nm)).std()),
                twin=twin,
                shift_nm=shift,
                interior=interior,
                u_error_nm=u_error,
            )
        )
    return min(options, key=lambda option: (option.u_pm + 0.1) * (1.01 - option.overlap))
