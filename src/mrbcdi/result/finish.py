"""The last stage of `reconstruct`: from the solver's unknowns to density, displacement and strain."""

from dataclasses import replace

import numpy as np

from ..body import normalised, on_grid
from ..data import Experiment, Fit, Geometry, voxel_centres
from ..lattice import spanned_directions
from ..model.terms import inverted
from ..model.terms.focus import as_lit
from ..model.terms.subvoxel import whole_u
from ..solve.hand import hand_basis
from ..solve.verdict import verdict
from . import unmeasured
from .calibration import gradient_in_peaks, mean_strain_sd, size_sd
from .cautions import cautions, domain_cautions, line_cautions
from .dislocations import traced
from .domains import find_domains
from .doubts import with_doubts
from .faults import find_faults
from .gradient import displacement_gradient, sharpened
from .inclusions import find_inclusions
from .reconstruction import Reconstruction
from .shifts import invisible_shifts, wrapped
from .support import extended, find_support
from .unwrap import unwrap
from .voids import without_voids


def finish(experiment: Experiment, geometry: Geometry, fit: Fit, twin: bool = False) -> Reconstruction:
    """Unwrap and differentiate a fit, or with `twin` its inverted image."""
    shown = _as_shown(fit, experiment.g, twin)
    density, u = normalised(shown.density), shown.u
    hkl, g = np.array([scan.hkl for scan in experiment.scans]), experiment.g
    shifts, directions, voxel_nm = invisible_shifts(hkl, g), spanned_directions(g), fit.voxel_nm
    support = without_voids(find_support(density), density, np.tensordot(g, u, 1))
    faults, fault_map = find_faults(experiment, u, support, voxel_nm)
    domains, domain_map = find_domains(experiment, shown.shares, support, voxel_nm)
    unfaulted = support & (fault_map == 0)
    displacement = np.tensordot(directions, _unwrapped(u, support, unfaulted, shifts), 1)
    gradient = sharpened(displacement_gradient(u, unfaulted, shifts, voxel_nm), unfaulted)
    gradient = np.tensordot(directions, gradient, 1)
    mean_gradient = gradient[..., unfaulted].mean(-1)
    gradient[..., support & ~unfaulted] = np.nan
    mean_removed = bool(fit.offsets.any()) or experiment.source == "measured"
    if mean_removed:
        x = voxel_centres(support.shape, fit.voxel_nm)[support]
        displacement -= on_grid(x @ mean_gradient.T, support)
        gradient -= np.multiply.outer(mean_gradient, support)
    displacement -= np.multiply.outer(displacement[:, support].mean(-1), support)

    fitted = np.flip(support) if twin else support
    missing, measured = unmeasured.unmeasured_share(experiment, fit), experiment.source == "measured"
    judged = with_doubts(verdict(experiment, geometry, fit), experiment, fit, fitted, missing)
    found = cautions(experiment, fit, fitted, twin) + domain_cautions(domains, len(directions))
    lit = as_lit(shown, experiment.scans)
    result = Reconstruction(
        density=(lit / lit.max()).astype(np.float32),
        support=support,
        voxel_nm=float(fit.voxel_nm),
        directions=directions,
        projected_displacement=displacement.astype(np.float32),
        projected_gradient=gradient.astype(np.float32),
        projected_mean_gradient=mean_gradient + gradient_in_peaks(experiment, fit, directions),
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
        hand_basis=hand_basis(experiment, fit),
        size_sd=float(np.hypot(size_sd(fit) * measured, unmeasured.SIZE_SD * missing)),
        projected_mean_strain_sd=mean_strain_sd(experiment, fit, directions) if measured else None,
        faults=faults,
        fault_map=fault_map if faults else None,
        domains=domains,
        domain_map=domain_map if domains else None,
    )
    lines, untraced = traced(result)
    warnings = result.warnings + line_cautions(untraced)
    return replace(result, inclusions=find_inclusions(result, lines), warnings=warnings)


def fields_of(fit: Fit, g: np.ndarray, twin: bool) -> tuple[np.ndarray, np.ndarray]:
    """The normalised density and u."""
    shown = _as_shown(fit, g, twin)
    return normalised(shown.density), shown.u


def _as_shown(fit: Fit, g: np.ndarray, twin: bool) -> Fit:
    fit = replace(fit, u=whole_u(fit, g))
    return inverted(fit) if twin else fit


def _unwrapped(u: np.ndarray, support: np.ndarray, unfaulted: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """The voxels that a fault cuts could lead the unwrapping astray, so they only follow their neighbours."""
    nearest = extended(unwrap(u, unfaulted, shifts), unfaulted)[:, support].T
    return on_grid(nearest + wrapped(u[:, support].T - nearest, shifts), support)
