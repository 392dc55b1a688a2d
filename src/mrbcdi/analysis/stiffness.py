"""A crystal's elastic constants: from the config, from a table, or from xrayutilities."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..config.analysis import voigt_matrix
from ..config.material import Material
from ..errors import MrbcdiError
from ..readers.material import tabulated_stiffness_gpa

# c11, c12 and c44 in GPa at room temperature, from the CRC Handbook. Other tables differ by up to 5%.
METALS = {
    "Ag": (124.0, 93.7, 46.1),
    "Au": (192.4, 163.0, 42.0),
    "Cu": (168.3, 121.2, 75.7),
    "Ni": (248.1, 154.9, 124.2),
    "Pd": (227.1, 176.0, 71.7),
    "Pt": (346.7, 250.7, 76.5),
    "W": (522.4, 204.4, 160.6),
}
VOIGT = np.array([[0, 5, 4], [5, 1, 3], [4, 3, 2]])
ANGLES = {3: ("cubic", (90, 90, 90)), 5: ("hexagonal", (90, 90, 120))}


def stiffness_gpa(
    material: Material | None, given: Any, lattice: Sequence[float]
) -> tuple[np.ndarray, str] | None:
    """The 6 x 6 matrix in the crystal frame and where it is from, if it is known."""
    if given:
        if len(given) in ANGLES and not _suits(given, lattice):
            raise MrbcdiError(
                f"analysis.elastic_gpa: {len(given)} constants need a {ANGLES[len(given)][0]} cell. "
                "Give the 6 x 6 matrix."
            )
        return voigt_matrix(given), "the config"
    name = material and (material.name or material.formula or "").capitalize()
    if name in METALS and _suits(METALS[name], lattice):
        return voigt_matrix(METALS[name]), f"the CRC Handbook's for {name} at room temperature"
    if material and material.name and (matrix := tabulated_stiffness_gpa(material)) is not None:
        return matrix, f"xrayutilities' for {material.name}"
    return None


def stiffness_tensor(matrix: np.ndarray, orientation: np.ndarray) -> np.ndarray:
    """C_ijkl in the sample frame."""
    tensor = matrix[VOIGT[:, :, None, None], VOIGT]
    return np.einsum("ia,jb,kc,ld,abcd->ijkl", *[orientation] * 4, tensor, optimize=True)


def _suits(constants: Sequence[float], lattice: Sequence[float]) -> bool:
    equal = lattice[: 3 if len(constants) == 3 else 2]
    return np.allclose(equal, equal[0], rtol=0.02) and np.allclose(
        lattice[3:], ANGLES[len(constants)][1], atol=1
    )
