"""The last stage of `reconstruct`: from the solver's unknowns to density, displacement and strain."""

import numpy as np

from ..body import normalised
from ..data import Experiment, Fit, Geometry, voxel_centres
from ..lattice import spanned_directions
from ..solve.verdict import verdict
from .cautions import cautions
from .gradient import displacement_gradient
from .reconstruction import Reconstruction
from .shifts import invisible_shifts
from .support import find_support, on_grid
from .unwrap import unwrap


def finish(experiment: Experiment, geometry: Geometry, fit: Fit, twin: bool = False) -> Reconstruction:
    """Unwrap and differentiate a fit, or its twin."""
    density, u = fields_of(fit, twin)
    hkl, g = np.array([scan.hkl for scan in experiment.scans]), experiment.g
    support, shifts, directions = find_support(density), invisible_shifts(hkl, g), spanned_directions(g)

    displacement = np.tensordot(directions, unwrap(u, support, shifts), 1)
    gradient = np.tensordot(directions, displacement_gradient(u, support, shifts, fit.voxel_nm), 1)
    mean_gradient = gradient[..., support].mean(-1)
    mean_removed = bool(fit.offsets.any()) or experiment.source == "measured"
    if mean_removed:
        x = voxel_centres(support.shape, fit.voxel_nm)[support]
        displacement -= on_grid(x @ mean_gradient.T, support)
        gradient -= np.multiply.outer(mean_gradient, support)
    displacement -= np.multiply.outer(displacement[:, support].mean(-1), support)

    judged, found = (
        verdict(experiment, geometry, fit),
        cautions(experiment, fit, support[::-1, ::-1, ::-1] if twin else support, twin),
    )
    return Reconstruction(
        density=(density / density.max()).astype(np.float32),
        support=support,
        voxel_nm=float(fit.voxel_nm),
        directions=directions,
        projected_displacement=displacement.astype(np.float32),
        projected_gradient=gradient.astype(np.float32),
        projected_mean_gradient=mean_gradient + _gradient_in_peaks(experiment, fit, directions),
        mean_removed=mean_removed,
        hkl=np.rint(hkl).astype(int),
        g=g,
        lattice=[float(value) for value in experiment.lattice],
        orientation=experiment.orientation,
        twin=twin,
        converged=judged.converged,
        verdict=judged.sentence,
        warnings=list(dict.fromkeys(experiment.warnings + geometry.warnings + found)),
        unexplained=judged.unexplained,
        hand_sigma=fit.hand_sigma,
    )


def fields_of(fit: Fit, twin: bool) -> tuple[np.ndarray, np.ndarray]:
    """The normalised density and u."""
    fit = fit.twin() if twin else fit
    return normalised(fit.density), fit.u


def _gradient_in_peaks(experiment: Experiment, fit: Fit, directions: np.ndarray) -> np.ndarray:
    """The uniform gradient J that best explains where the peaks lie: it moves each by -g.J."""
    moved = np.array([scan.peak for scan in experiment.scans]) + fit.offsets - experiment.g
    return -np.linalg.lstsq(experiment.g @ directions.T, moved, rcond=None)[0]
