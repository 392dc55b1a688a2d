"""Standard errors of the displacement and the strain: four terms, added in squares.

Noise: half the difference of the fits to the two photon halves.
Bias: the priors pull both halves alike, so that difference misses it. But with half the photons they pull
twice as hard on whatever is past their knee, so the halves' mean lies one bias away from the full fit.
Grid: u is a voxel's mean and not the value at its centre, which matters in a bent crystal. For the strain
it is the leading error of its differences, which matters near dislocations.
Model: what both halves get wrong alike; see `model_error`. The strain also shares the size's relative error.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..result.fields import Field
from ..result.gradient import displacement_gradient, sharpened
from ..result.interior import find_interior
from ..result.reconstruction import Reconstruction, projected_strain
from ..result.shifts import invisible_shifts
from ..result.support import extended
from .register import Registered, as_registered, difference_nm

BLOCK_VOXELS = 3  # beyond which the noise of the strain is about independent
WINDOW_VOXELS = 1.5  # the Gaussian over which squares are averaged: some 150 voxels, for a steady map


@dataclass(frozen=True)
class ErrorBars:
    """Indices run over the reconstruction's `directions`."""

    displacement_sd: np.ndarray  # (k, n1, n2, n3), nm
    strain_sd: np.ndarray  # (k, k, n1, n2, n3)
    interior: np.ndarray  # bool: over two voxels from the surface and from defects
    displacement_sd_pm: float  # rms over the components and the interior
    strain_sd_rms: float
    outer_displacement_sd_pm: float  # rms over the rest of the crystal
    model_sd_pm: float = 0  # the part of `displacement_sd_pm` that is the model's error
    strain_noise: np.ndarray | None = None  # (k, k, n1, n2, n3): one draw of it, for the errors of means
    strain_bias: np.ndarray | None = None
    model_strain_sd: np.ndarray | None = None  # (k, k)
    mean_strain_sd: float | None = (
        None  # from the scatter of the peaks' positions, for changes between states
    )


def estimate_errors(
    result: Reconstruction,
    first: Registered,
    second: Registered,
    model: tuple[np.ndarray, float] | None = None,
) -> ErrorBars:
    full = as_registered(result)
    noise = difference_nm(first, second, result) / 2
    bias = (difference_nm(first, full, result) + difference_nm(second, full, result)) / 2
    u = noise**2 + bias**2 + _mean_less_centre(result) ** 2
    scaled = result.size_sd * np.nan_to_num(result.projected_gradient)
    gradients = gradient_of(noise, result), gradient_of(bias, result), _truncation(result), scaled
    strains = [projected_strain(gradient, result.directions).astype(np.float32) for gradient in gradients]
    variances, wavenumber = model or (np.zeros(len(u)), 0)
    u += variances[:, None, None, None]
    of_model = np.add.outer(variances, variances) * (1 + np.eye(len(u))) / 4 * wavenumber / 3
    strain = np.square(strains).sum(0) + of_model[..., None, None, None]
    interior = find_interior(result)
    outer = result.unfaulted & ~interior  # averaged apart, or a core's error would spread into the interior
    return ErrorBars(
        displacement_sd=_local_root(u, interior) + _local_root(u, outer),
        strain_sd=_local_root(strain, interior) + _local_root(strain, outer),
        interior=interior,
        displacement_sd_pm=1e3 * float(np.sqrt(u[:, interior].mean())),
        strain_sd_rms=float(np.sqrt(strain[..., interior].mean())),
        outer_displacement_sd_pm=1e3 * float(np.sqrt(u[:, outer & ~result.undetermined].mean())),
        model_sd_pm=1e3 * float(np.sqrt(variances.mean())),
        strain_noise=strains[0],
        strain_bias=strains[1],
        model_strain_sd=np.sqrt(of_model),
    )


def error_of_mean(errors: ErrorBars, voxels: np.ndarray, weights: np.ndarray) -> float:
    """Of the mean of weights : strain, given rows of voxel indices and weights of shape (k, k, voxels).

    The noise averages out between blocks of voxels. The bias and the model's error do not.
    """
    if errors.strain_noise is None or errors.strain_bias is None or errors.model_strain_sd is None:
        return np.nan
    noise, bias = (
        (weights * f[:, :, *voxels.T]).sum((0, 1)) for f in (errors.strain_noise, errors.strain_bias)
    )
    blocks = np.bincount(np.ravel_multi_index(voxels.T // BLOCK_VOXELS, errors.interior.shape), noise)
    model = np.square(weights.mean(2) * errors.model_strain_sd).sum()
    return float(np.sqrt(np.square(blocks / len(noise)).sum() + bias.mean() ** 2 + model))


def gradient_of(projected: np.ndarray, result: Reconstruction) -> np.ndarray:
    """Of any displacement along the result's directions."""
    u, shifts = np.tensordot(result.directions.T, projected, 1), invisible_shifts(result.hkl, result.g)
    gradient = displacement_gradient(u, result.unfaulted, shifts, result.voxel_nm)
    return np.tensordot(result.directions, sharpened(gradient, result.unfaulted), 1)


def _mean_less_centre(result: Reconstruction) -> np.ndarray:
    """h^2 / 24 times the Laplacian of u."""
    gradient = extended(result.projected_gradient, result.unfaulted)
    return np.sum([np.gradient(gradient[:, j], axis=1 + j) for j in range(3)], axis=0) * result.voxel_nm / 24


def _truncation(result: Reconstruction) -> np.ndarray:
    """h^4 / 30 times the fifth derivative of u along each axis."""
    gradient = extended(result.projected_gradient, result.unfaulted)
    return np.stack([ndimage.correlate1d(gradient[:, j], [1, -4, 6, -4, 1], 1 + j) for j in range(3)], 1) / 30


def _local_root(squares: np.ndarray, region: np.ndarray) -> np.ndarray:
    def blurred(field: np.ndarray) -> np.ndarray:
        return ndimage.gaussian_filter(field.astype(np.float32), WINDOW_VOXELS, axes=(-3, -2, -1))

    return np.sqrt(blurred(squares * region) / blurred(region).clip(1e-6)) * region


def error_fields(result: Reconstruction, errors: ErrorBars) -> dict[str, Field]:
    """The maps of the standard errors, named after the fields that they belong to."""
    faulted = np.where(result.support & ~result.unfaulted, np.float32(np.nan), 1)
    prefix, indices = ("", ("i", "j")) if result.complete else ("projected_", ("a", "b"))
    return {
        f"{prefix}displacement_sd": Field(
            result.marked(errors.displacement_sd * faulted), indices[:1], "nm", "standard error of u"
        ),
        f"{prefix}strain_sd": Field(
            result.marked(errors.strain_sd * faulted), indices, "1", "standard error of the strain"
        ),
    }
