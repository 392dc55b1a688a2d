"""A material's lattice and refractive index, from xrayutilities."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from difflib import get_close_matches
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from ..config.load import read_text
from ..config.material import Material
from ..data import Experiment
from ..errors import MrbcdiError
from ..lattice import GOLD, HC_KEV_NM

LARGEST_CIF = 5_000_000
OPERATION = re.compile(r"\((?:[-+xyz\d\s./]{1,30},){2}[-+xyz\d\s./]{1,30}\)")


def lattice_of(lattice: Sequence[float] | None, material: Material | None) -> Sequence[float]:
    """The given one, or else the material's, or else gold's."""
    if lattice or not material or material.formula:
        return lattice or GOLD
    cell = _substance(material).lattice
    return [float(value) for value in (cell.a, cell.b, cell.c, cell.alpha, cell.beta, cell.gamma)]


def refraction(material: Material, wavelength_nm: float) -> list[float]:
    """delta and beta of the index 1 - delta + i beta."""
    substance, ev = _substance(material), 1000 * HC_KEV_NM / wavelength_nm
    index = [float(substance.delta(ev)), float(substance.ibeta(ev))]
    if not 0 < sum(index) < 0.01:
        raise MrbcdiError(f"material: xrayutilities has no refractive index for it at {ev / 1000:.3g} keV")
    return index


def extinctions(material: Material | None) -> Callable[[np.ndarray], np.ndarray] | None:
    """A test of which rows of hkl scatter, if the material says where its atoms are."""
    if not material or material.formula:
        return None
    crystal = _substance(material)
    atoms, places, shares, _ = zip(*crystal.lattice.base(), strict=True)
    weights = np.multiply([atom.num for atom in atoms], shares)
    return lambda hkl: abs(np.exp(2j * np.pi * hkl @ np.transpose(places)) @ weights) > 1e-3 * weights.sum()


def structure_factors(material: Material, hkl: np.ndarray) -> np.ndarray:
    """For rows of hkl, away from absorption edges and without thermal motion."""
    lattice = _substance(material).lattice
    q = np.linalg.norm(hkl @ lattice.B.T, axis=1)
    return np.sum(
        [share * atom.f0(q) * np.exp(2j * np.pi * hkl @ at) for atom, at, share, _ in lattice.base()], axis=0
    )


def tabulated_stiffness_gpa(material: Material) -> np.ndarray | None:
    """xrayutilities has zeros for many crystals, gold and platinum among them, and a few are not in Pa."""
    matrix = np.array(_substance(material).cij, float) / 1e9
    return matrix if np.linalg.eigvalsh(matrix).min() > 1 else None


def made_of(experiment: Experiment, material: Material | None) -> Experiment:
    if not material:
        return experiment
    if unlit := [scan.name for scan in experiment.scans if not scan.wavelength_nm]:
        raise MrbcdiError(f"material: refraction needs the beam's direction, which scan {unlit[0]} lacks")
    scans = [replace(s, refraction=refraction(material, s.wavelength_nm or 0)) for s in experiment.scans]
    return replace(experiment, scans=scans)


def _substance(material: Material) -> Any:
    from xrayutilities import materials

    if material.cif:
        return _from_cif(material.cif)
    if material.formula and material.density:
        parts = [(name, float(n or 1)) for name, n in re.findall(r"([A-Z][a-z]?)([\d.]*)", material.formula)]
        if unknown := [name for name, _ in parts if not hasattr(materials.elements, name)]:
            raise MrbcdiError(f"material.formula: {unknown[0]} is no element")
        return materials.Amorphous(material.formula, 1000 * material.density, parts)
    known = {name: item for name, item in vars(materials).items() if isinstance(item, materials.Crystal)}
    by_any_case = {name.lower(): item for name, item in known.items()}
    if found := known.get(material.name or "") or by_any_case.get(str(material.name).lower()):
        return found
    close = "".join(f"Did you mean {name}? " for name in get_close_matches(str(material.name), known, 1))
    raise MrbcdiError(
        f"material: xrayutilities knows no crystal {material.name}. {close}"
        "A CIF file serves too, or a formula with its density in g/cm3, such as `Pd 12.0`."
    )


def _from_cif(path: Path) -> Any:
    from xrayutilities.materials import Crystal, cif

    if path.stat().st_size > LARGEST_CIF:
        raise MrbcdiError(f"material: {path} is larger than {LARGEST_CIF // 10**6} MB")

    class Checked(cif.CIFDataset):
        """xrayutilities runs a file's symmetry operations as Python."""

        symops: list[str]

        def SymStruct(self) -> None:
            if not self.atoms:
                raise ValueError("it lists no atoms")
            self.symops = [operation.lower() for operation in self.symops]
            if wrong := [operation for operation in self.symops if not OPERATION.fullmatch(operation)]:
                raise ValueError(f"{wrong[0]} is no symmetry operation")
            super().SymStruct()

    blocks = re.split(r"(?mi)^data_.*\n", "\n".join(read_text(path, "replace").splitlines()) + "\n")
    try:
        with TemporaryDirectory() as folder:
            clean = Path(folder, "block.cif")
            clean.write_bytes(
                max(blocks, key=lambda block: "_atom_site_fract_x" in block).encode("ascii", "replace")
            )
            with clean.open("rb") as file:
                return Crystal(path.stem, Checked(file, path.stem, 4).SGLattice())
    except Exception as error:  # its parser fails in many ways
        raise MrbcdiError(
            f"material: {path} holds no crystal structure that can be read ({error})"
        ) from error
