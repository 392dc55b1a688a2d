"""`summary.json`: the figures that a paper would quote."""

from typing import Any

import numpy as np

from ..data import Experiment, Fit, Geometry, voxel_centres
from ..simulate.compare import Comparison
from ..store import FORMAT_VERSION
from .dislocations import Dislocation, find_dislocations
from .fields import plain
from .reconstruction import Reconstruction
from .uncertainty import LeaveOneOut, Uncertainty


def summarise(
    experiment: Experiment,
    geometry: Geometry,
    fit: Fit,
    result: Reconstruction,
    uncertainty: Uncertainty,
    comparison: Comparison | None = None,
    left_out: LeaveOneOut | None = None,
) -> dict[str, Any]:
    """Plain JSON, with null for what is undetermined or does not apply."""
    errors, resolution = uncertainty.errors, uncertainty.resolution
    x = voxel_centres(result.support.shape, result.voxel_nm)[result.support]
    return {
        "format_version": FORMAT_VERSION,
        "converged": result.converged,
        "verdict": result.verdict,
        "warnings": result.warnings + uncertainty.warnings + (left_out.warnings if left_out else []),
        "source": experiment.source,
        "twin": result.twin,
        "directions": plain(result.directions),
        "voxel_nm": result.voxel_nm,
        "size_nm": plain(np.ptp(x, axis=0) + result.voxel_nm),
        "volume_nm3": len(x) * result.voxel_nm**3,
        "resolution_nm": resolution.nm,
        "fsc_nm": resolution.fsc_nm,
        "edge_fwhm_nm": resolution.edge.fwhm_nm,
        "displacement_sd_pm": errors.displacement_sd_pm,
        "outer_displacement_sd_pm": errors.outer_displacement_sd_pm,
        "strain_sd": errors.strain_sd_rms,
        "mean_strain": plain(result.mean_strain),
        "projected_mean_strain": plain(result.projected_mean_strain),
        "mean_removed": result.mean_removed,
        "dislocations": [_dislocation(line) for line in find_dislocations(result)],
        "span": geometry.span,
        "scans": [_scan(experiment, geometry, fit, uncertainty, i) for i in range(len(experiment.scans))],
        "leave_one_out": left_out and [vars(scan) for scan in left_out.scans],
        "truth": comparison and _truth(comparison),
    }


def _dislocation(line: Dislocation) -> dict[str, Any]:
    return {
        "burgers": None if line.burgers is None else plain(line.burgers),
        "windings": line.windings,
        "character": line.character,
        "angle_deg": line.angle_deg,
        "length_nm": line.length_nm,
        "points_nm": plain(line.points_nm.round(1)),
    }


def _scan(
    experiment: Experiment, geometry: Geometry, fit: Fit, uncertainty: Uncertainty, index: int
) -> dict[str, Any]:
    scan, sampling = experiment.scans[index], geometry.sampling[index]
    return {
        "name": scan.name,
        "hkl": np.rint(scan.hkl).astype(int).tolist(),
        "shape": list(scan.counts.shape),
        "photons": sampling.photons,
        "oversampling": sampling.oversampling,
        "mutual_orthogonality": sampling.mutual_orthogonality,
        "misfit": fit.misfit[index],
        "noise": fit.noise[index],
        "prtf_nm": uncertainty.resolution.prtf_nm[index],
        "offset_steps": plain(np.linalg.solve(scan.steps, fit.offsets[index])),
        "blur_steps": plain(np.sqrt(fit.blur[index].clip(0))),
        "background": float(fit.background[index]),
    }


def _truth(comparison: Comparison) -> dict[str, Any]:
    return {
        "overlap": comparison.overlap,
        "displacement_error_pm": comparison.u_pm,
        "strain_error": plain(comparison.strain_rms),
        "density_sd": comparison.density_sd,
        "is_twin": comparison.twin < 0,
    }
