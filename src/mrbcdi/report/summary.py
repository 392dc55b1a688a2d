"""`summary.json`: the figures that a paper would quote."""

from dataclasses import asdict
from typing import Any

import numpy as np

from ..analysis.surface import Strains, volume_sd
from ..data import voxel_centres
from ..model.terms import TERMS
from ..result.dislocations import Dislocation, find_dislocations
from ..result.fields import attributes, plain
from ..result.names import direction_names
from ..result.voids import find_voids
from ..store import FORMAT_VERSION
from ..validate import Comparison
from .findings import Findings
from .invisible import invisible_defects
from .trust import advice, strain_rms

AS_STORED = (
    "twin",
    "hand_sigma",
    "hand_basis",
    "directions",
    "voxel_nm",
    "mean_strain",
    "mean_removed",
    "projected_mean_strain_sd",
    "faults",
    "domains",
    "inclusions",
)
OF_STRESS = ("note", "stiffness_gpa", "rms_mpa", "sd_mpa", "mean_stress_mpa", "energy_j")


def summarise(found: Findings) -> dict[str, Any]:
    """Plain JSON, with null for what is undetermined or does not apply."""
    result, uncertainty, left_out = found.reconstruction, found.uncertainty, found.leave_one_out
    errors, resolution = uncertainty.errors, uncertainty.resolution
    x = voxel_centres(result.support.shape, result.voxel_nm)[result.support]
    size_nm, size_sd = np.ptp(x, axis=0) + result.voxel_nm, uncertainty.size_sd(result)
    on, effects = set().union(*found.fit.terms), found.fit.effects
    return {
        "format_version": FORMAT_VERSION,
        "advice": advice(found.trust, result),
        "trust": {key: graded._asdict() for key, graded in found.trust.items()},
        "converged": found.verdict.converged,
        "verdict": found.verdict.sentence,
        "unexplained": found.verdict.unexplained,
        **{key: attributes(result)[key] for key in AS_STORED},
        "warnings": result.warnings + uncertainty.warnings + (left_out.warnings if left_out else []),
        "direction_names": direction_names(result),
        "followed": found.fit.followed,
        "source": found.experiment.source,
        "size_nm": plain(size_nm),
        "size_sd_nm": plain(np.hypot(size_sd * size_nm, result.voxel_nm / 2)),
        "volume_nm3": len(x) * result.voxel_nm**3,
        "volume_sd_nm3": volume_sd(found.surface, result.voxel_nm, size_sd),
        "resolution_nm": resolution.nm,
        "resolution_is_bound": resolution.is_bound,
        "fsc_nm": resolution.fsc_nm,
        "edge_fwhm_nm": resolution.edge.fwhm_nm,
        "displacement_sd_pm": errors.displacement_sd_pm,
        "model_sd_pm": errors.model_sd_pm,
        "outer_displacement_sd_pm": errors.outer_displacement_sd_pm,
        "strain_rms": strain_rms(result, errors),
        "strain_sd": errors.strain_sd_rms,
        "projected_mean_strain": plain(result.projected_mean_strain),
        "dislocations": [_dislocation(line) for line in find_dislocations(result)],
        "invisible_defects": invisible_defects(result, resolution.nm),
        "voids": [asdict(void) for void in find_voids(result)],
        "facets": [_strains_last(facet) for facet in found.surface.facets],
        "parts": [_strains_last(part) for part in found.surface.parts],
        "shells": [_strains_last(shell) for shell in found.surface.shells],
        "area_nm2": found.surface.area_nm2,
        "stress": {key: getattr(found.stress, key) for key in OF_STRESS},
        "flattening": [asdict(probe) for probe in found.flattening.probes],
        "strengths": asdict(found.fit.strengths) if found.fit.strengths.smoothness else None,
        "span": found.geometry.span,
        "scans": [_scan(found, index) for index in range(len(found.experiment.scans))],
        "terms": [
            {
                "name": kind.name,
                "title": kind.title,
                "kept": kind.name in on,
                "effect": effects.get(kind.name),
            }
            for kind in TERMS
            if kind.name in on | effects.keys()
        ],
        "fitted": {key: text for kind in TERMS if kind.name in on for key, text in kind.headings.items()},
        "leave_one_out": left_out and [vars(scan) for scan in left_out.scans],
        "truth": found.comparison and _truth(found.comparison),
    }


def _strains_last(row: Strains) -> dict[str, Any]:
    return dict(sorted(asdict(row).items(), key=lambda item: "strain" in item[0]))


def _dislocation(line: Dislocation) -> dict[str, Any]:
    return {
        "burgers": None if line.burgers is None else plain(line.burgers),
        "windings": line.windings,
        "character": line.character,
        "angle_deg": line.angle_deg,
        "length_nm": line.length_nm,
        "points_nm": plain(line.points_nm.round(1)),
    }


def _scan(found: Findings, index: int) -> dict[str, Any]:
    scan, sampling, fit = found.experiment.scans[index], found.geometry.sampling[index], found.fit
    values, left = fit.terms[index], found.patterns.scans[index].leftover
    terms = [{key: kind.report(scan, 0 * kind.blank(scan))[key] for key in kind.headings} for kind in TERMS]
    terms += [kind.report(scan, values[kind.name]) for kind in TERMS if kind.name in values]
    return {
        "name": scan.name,
        "hkl": np.rint(scan.hkl).astype(int).tolist(),
        "shape": list(scan.counts.shape),
        "photons": sampling.photons,
        "oversampling": sampling.oversampling,
        "mutual_orthogonality": sampling.mutual_orthogonality,
        "misfit": fit.misfit[index],
        "noise": fit.noise[index],
        "residual_cause": left and left.cause,
        "prtf_nm": found.uncertainty.resolution.prtf_nm[index],
    } | {key: value for report in terms for key, value in report.items()}


def _truth(comparison: Comparison) -> dict[str, Any]:
    return {
        "overlap": comparison.overlap,
        "displacement_error_pm": comparison.u_pm,
        "strain_error": plain(comparison.strain_rms),
        "density_sd": comparison.density_sd,
        "is_twin": comparison.twin < 0,
    }
