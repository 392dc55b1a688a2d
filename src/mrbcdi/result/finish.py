"""The last stage of `reconstruct`: from the solver's unknowns to density, displacement and strain."""

from dataclasses import replace
from functools import cache, partial

import numpy as np

from ..body import normalised, on_grid
from ..data import Experiment, Fit, Geometry, voxel_centres
from ..lattice import spanned_directions
from ..model.free import linear_phase_change
from ..model.terms import Subvoxel
from ..solve.verdict import verdict
from .cautions import cautions, domain_cautions, line_cautions, with_twin_doubt
from .domains import find_domains
from .faults import calmed, find_faults, healed, sides, without_faults
from .features import Fault, Inclusion
from .gradient import displacement_gradient, sharpened
from .inclusions import LARGEST_SURFACE, find_inclusions, is_interface, with_inclusions
from .reconstruction import Reconstruction
from .shifts import invisible_shifts
from .support import find_support
from .unwrap import unwrap
from .voids import without_voids


def finish(experiment: Experiment, geometry: Geometry, fit: Fit, twin: bool = False) -> Reconstruction:
    """Unwrap and differentiate a fit, or its twin."""
    density, u = fields_of(fit, twin)
    hkl, g = np.array([scan.hkl for scan in experiment.scans]), experiment.g
    shifts, directions, voxel_nm = invisible_shifts(hkl, g), spanned_directions(g), fit.voxel_nm
    support = without_voids(find_support(density), density, np.tensordot(g, u, 1))
    faults, fault_map = find_faults(experiment, u, support, voxel_nm)
    domains, domain_map = find_domains(experiment, (fit.twin() if twin else fit).shares, support, voxel_nm)
    change = cache(partial(_freed_change, experiment, fit, directions, twin))

    def around(faults: list[Fault], numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray, list[Inclusion]]:
        sound, side = support & (numbers == 0), sides(faults, support.shape, voxel_nm)
        fields = unwrap(u, sound, shifts), displacement_gradient(u, sound, shifts, voxel_nm)
        whole = healed(*fields, sound, numbers > 0, side, voxel_nm)
        displacement, gradient = (np.tensordot(directions, f, 1) for f in whole)
        inclusions, lacking = find_inclusions(displacement, gradient, change, directions, sound, voxel_nm)
        return displacement + lacking, gradient, inclusions

    # A strong inclusion's steep phases pass for small faults, so those count only if none explains them.
    small = [fault for fault in faults if fault.area_nm2 < LARGEST_SURFACE * voxel_nm**2]
    fewer = without_faults(faults, fault_map, small)
    displacement, gradient, inclusions = around(*fewer)
    if all(any(is_interface(fault, sphere) for sphere in inclusions) for fault in small):
        faults, fault_map = fewer
    else:
        displacement, gradient, inclusions = around(faults, fault_map)
    sound = support & (fault_map == 0)
    sharp = calmed(sharpened(gradient, support), faults, fault_map > 0, support, voxel_nm)
    gradient = with_inclusions(sharp, gradient, inclusions, directions, sound, voxel_nm)
    mean_gradient = gradient[..., support].mean(-1)
    mean_removed = bool(fit.offsets.any()) or experiment.source == "measured"
    if mean_removed:
        x = voxel_centres(support.shape, fit.voxel_nm)[support]
        displacement -= on_grid(x @ mean_gradient.T, support)
        gradient -= np.multiply.outer(mean_gradient, support)
    displacement -= np.multiply.outer(displacement[:, support].mean(-1), support)

    fitted = np.flip(support) if twin else support
    judged = with_twin_doubt(verdict(experiment, geometry, fit), experiment, fit, fitted)
    found = cautions(experiment, fit, fitted, twin) + domain_cautions(domains, len(directions))
    result = Reconstruction(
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
        inclusions=inclusions,
        faults=faults,
        fault_map=fault_map if faults else None,
        domains=domains,
        domain_map=domain_map if domains else None,
    )
    return replace(result, warnings=result.warnings + line_cautions(result))


def fields_of(fit: Fit, twin: bool) -> tuple[np.ndarray, np.ndarray]:
    """The normalised density and u."""
    fit = fit.twin() if twin else fit
    return normalised(fit.density), fit.u


def _freed_change(experiment: Experiment, fit: Fit, directions: np.ndarray, twin: bool) -> np.ndarray:
    """Of u along the directions, when each scan is fitted on its own and without priors."""
    phases = np.zeros((len(fit.terms), *fit.alpha.shape))
    for index, (scan, own) in enumerate(zip(experiment.masked(fit.strays).scans, fit.terms, strict=True)):
        phases[index] = linear_phase_change(scan, fit, index)
        if Subvoxel.name in own:  # a strong inclusion passes for a kink, and a part of its u ends up there
            phases[index] += own[Subvoxel.name][1]
    change = np.tensordot(np.linalg.pinv(experiment.g @ directions.T), -phases / (2 * np.pi), 1)
    return -np.flip(change, (1, 2, 3)) if twin else change


def _gradient_in_peaks(experiment: Experiment, fit: Fit, directions: np.ndarray) -> np.ndarray:
    """The uniform gradient J that best explains where the peaks lie: it moves each by -g.J."""
    moved = np.array([scan.peak for scan in experiment.scans]) + fit.offsets - experiment.g
    return -np.linalg.lstsq(experiment.g @ directions.T, moved, rcond=None)[0]
