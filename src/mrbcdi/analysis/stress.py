"""Stress and elastic energy by Hooke's law:  stress = C : strain,  energy density = stress : strain / 2."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..config.material import Material
from ..data import voxel_centres
from ..result.fields import Field
from ..result.reconstruction import Reconstruction
from ..uncertainty.error_bars import ErrorBars
from .stiffness import stiffness_gpa, stiffness_tensor

JOULES_PER_MPA_NM3 = 1e-21


@dataclass(frozen=True)
class Stress:
    """Where it cannot be had, all but `note` is None."""

    note: str
    """Where the constants are from and what is uncertain, or why there is no stress."""
    stiffness_gpa: list[list[float]] | None = None
    """The 6 x 6 matrix in the crystal frame."""
    stress_mpa: np.ndarray | None = None
    """(3, 3, n1, n2, n3) in the sample frame. NaN at faults, and in twin domains and inclusions."""
    energy_density_mpa: np.ndarray | None = None
    """(n1, n2, n3). One MPa is one J/cm³."""
    energy_j: float | None = None
    rms_mpa: float | None = None
    """Of a component."""
    sd_mpa: float | None = None
    """The rms standard error of a component in the interior, if there are error bars."""
    mean_stress_mpa: list[list[float]] | None = None
    """Of the crystal's mean strain. The fields leave it out if the result's do."""


def measure_stress(
    result: Reconstruction,
    material: Material | None,
    elastic_gpa: Any = None,
    errors: ErrorBars | None = None,
) -> Stress:
    found = stiffness_gpa(material, elastic_gpa, result.lattice)
    if not result.complete:
        return Stress("Stress needs the whole strain tensor, and so reflections that span space.")
    if found is None:
        return Stress("The elastic constants are not known. Give `material`, or `analysis.elastic_gpa`.")
    tensor = 1e3 * stiffness_tensor(found[0], result.orientation)
    stress = np.tensordot(tensor.astype(np.float32), result.strain)
    stress[..., _foreign(result)] = np.nan
    energy = (stress * result.strain).sum((0, 1)) / 2
    note, sd = f"The elastic constants are {found[1]}.", None
    if result.mean_removed:
        note += (
            " The mean strain is left out, so the stress is known only up to a constant and the energy is a "
            "lower bound."
        )
    if result.projected_mean_strain_sd is not None:
        pressure = np.diag(result.projected_mean_strain_sd).mean() * np.einsum("iijj", tensor) / 3
        note += f" The calibration leaves the mean pressure open by about {pressure:.0f} MPa."
    if errors:  # a shear and its mirror image are one unknown
        variances = np.square(errors.strain_sd[..., errors.interior]).mean(-1) * (2 - np.eye(3))
        sd = float(np.sqrt(np.tensordot(tensor**2, variances).mean()))
    return Stress(
        note=note,
        stiffness_gpa=found[0].tolist(),
        stress_mpa=stress,
        energy_density_mpa=energy,
        energy_j=float(np.nansum(energy, dtype=float) * result.voxel_nm**3 * JOULES_PER_MPA_NM3),
        rms_mpa=float(np.sqrt(np.nanmean(stress[..., result.support] ** 2))),
        sd_mpa=sd,
        mean_stress_mpa=np.tensordot(tensor, result.mean_strain).tolist(),
    )


def stress_fields(stress: Stress) -> dict[str, Field]:
    if stress.stress_mpa is None or stress.energy_density_mpa is None:
        return {}
    return {
        "stress": Field(stress.stress_mpa, ("i", "j"), "MPa", "stress"),
        "energy_density": Field(stress.energy_density_mpa, (), "J/cm3", "elastic energy density"),
    }


def _foreign(result: Reconstruction) -> np.ndarray:
    x = voxel_centres(result.support.shape, result.voxel_nm)
    inside = [inclusion.holds(x) for inclusion in result.inclusions]
    twins = np.zeros(x.shape[:3], bool) if result.domain_map is None else result.domain_map > 1
    return result.support & np.any([twins, *inside], axis=0)
