"""Every scalar field that a picture can show, by the name and in the unit that its label has."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Literal

import numpy as np

from ..errors import MrbcdiError
from ..result.names import direction_names, index_text
from ..result.reconstruction import Reconstruction
from ..uncertainty.error_bars import ErrorBars
from .stress import Stress

STRAIN_UNIT, STRAIN_LABEL = 1e-4, "10⁻⁴"

Scale = Literal["signed", "positive", "centred", "numbered"]


@dataclass(frozen=True)
class Map:
    """On the result's grid, and NaN where there is nothing to show."""

    quantity: str
    part: str
    values: np.ndarray
    unit: str = ""
    scale: Scale = "signed"

    @property
    def name(self) -> str:
        return f"{self.quantity} {self.part}".strip()


class Maps:
    """Each is computed when it is asked for. `spacings` has the hkl of planes, or else the first scan's."""

    def __init__(
        self,
        result: Reconstruction,
        errors: ErrorBars | None = None,
        stress: Stress | None = None,
        in_crystal_frame: bool = False,
        spacings: Sequence[Sequence[int]] | None = None,
    ) -> None:
        self.result, self.errors, self.stress = result, errors, stress
        self.first = np.rint(result.hkl[0]).astype(int).tolist()
        self.spacings = spacings or [self.first]
        turned = in_crystal_frame and result.complete
        self.axes = result.orientation.T if turned else np.eye(len(result.directions))
        self.frame, self.names = " (crystal frame)" * turned, direction_names(result)
        self.makers: dict[str, Callable[[], list[Map]]] = {
            "density": lambda: [Map("density", "", result.density, scale="positive")],
            "amplitude": lambda: [Map("amplitude", "", result.density, scale="positive")],
            "domains": lambda: self._numbered("domains", result.domain_map),
            "faults": lambda: self._numbered("faults", result.fault_map),
            "phase": self._phase,
            "displacement": self._displacement,
            "strain": lambda: self._tensor("strain", result.projected_strain / STRAIN_UNIT, STRAIN_LABEL),
            "strain along g": lambda: [self.along_reflection()],
            "d-spacing": self._spacings,
            "lattice parameter": self._lattice_parameter,
            "rotation": self._rotation,
            "volumetric strain": lambda: self._invariant("volumetric", "signed"),
            "von Mises strain": lambda: self._invariant("von Mises", "positive"),
            "stress": self._stress,
            "energy density": self._energy,
            "error of displacement": self._displacement_error,
            "error of strain": self._strain_error,
        }

    def __iter__(self) -> Iterator[Map]:
        """The amplitude is the density, and some results have their strain along the reflection twice."""
        found = {
            each.name: each for key, make in self.makers.items() if key != "amplitude" for each in make()
        }
        return iter(found.values())

    def __getitem__(self, name: str) -> list[Map]:
        """All components of a quantity, or the one with this name."""
        for key, make in self.makers.items():
            if _key(name) == _key(key) and (found := make()):
                return found
        if found := [each for each in self if _key(each.name) in (_key(name), _key(name + self.frame))]:
            return found
        raise MrbcdiError(f"This result has no field {name!r}. It has: {', '.join(m.name for m in self)}.")

    def inside(self, values: np.ndarray) -> np.ndarray:
        return np.where(self.result.support & ~self.result.undetermined, values, np.nan).astype(np.float32)

    def along_reflection(self) -> Map:
        """The strain along the first scan's reflection."""
        result, unit = self.result, self.result.g[0] / np.linalg.norm(self.result.g[0])
        along, [name] = result.directions @ unit, direction_names(result, unit[None])
        strain = np.einsum("a,b,ab...->...", along, along, result.projected_strain) / STRAIN_UNIT
        return Map("strain", f"along {name}", self.inside(strain), STRAIN_LABEL)

    def _numbered(self, name: str, numbers: np.ndarray | None) -> list[Map]:
        return [] if numbers is None else [Map(name, "", np.where(numbers, numbers, np.nan), "", "numbered")]

    def _phase(self) -> list[Map]:
        turns = np.tensordot(self.result.directions @ self.result.g[0], self.result.projected_displacement, 1)
        return [Map("phase", f"of ({index_text(self.first)})", self.inside(-2 * np.pi * turns), "rad")]

    def _displacement(self) -> list[Map]:
        return self._vector("displacement", 1e3 * self.result.projected_displacement, "pm")

    def _vector(self, quantity: str, values: np.ndarray, unit: str) -> list[Map]:
        parts = [name + self.frame if self.result.complete else f"along {name}" for name in self.names]
        turned = self.inside(np.tensordot(self.axes, values, 1))
        return [Map(quantity, part, each, unit) for part, each in zip(parts, turned, strict=True)]

    def _tensor(self, quantity: str, values: np.ndarray, unit: str) -> list[Map]:
        names, maps = self.names, []
        for i, j in [(i, i) for i in range(len(names))] + list(combinations(range(len(names)), 2)):
            part = f"along {names[i]}" if i == j else f"between {names[i]} and {names[j]}"
            part = names[i] + names[j] + self.frame if self.result.complete else part
            component = np.tensordot(np.outer(self.axes[i], self.axes[j]), values, 2)
            maps.append(Map(quantity, part, self.inside(component), unit))
        return maps

    def _spacings(self) -> list[Map]:
        maps = [
            Map("d-spacing", f"of ({index_text(hkl)})", 10 * self.result.spacing_nm(hkl), "Å", "centred")
            for hkl in self.spacings
        ]
        return [each for each in maps if np.isfinite(each.values).any()]

    def _lattice_parameter(self) -> list[Map]:
        """Only where the first reflection's spacing depends on one length of the cell."""
        result = self.result
        lengths = {length for length, index in zip(result.lattice, self.first, strict=False) if index}
        values = min(lengths) * np.linalg.norm(result.g[0]) * result.spacing_nm(self.first)
        return [Map("lattice parameter", "", values, "Å", "centred")] * (len(lengths) == 1)

    def _rotation(self) -> list[Map]:
        """Where that is undetermined, the derivatives of u that are known."""
        result = self.result
        if result.complete:
            return self._vector("rotation", result.rotation / STRAIN_UNIT, f"{STRAIN_LABEL} rad")
        return [
            Map("gradient", f"du{name}/d{axis}", self.inside(slope / STRAIN_UNIT), STRAIN_LABEL)
            for name, row in zip(self.names, result.projected_gradient, strict=True)
            for axis, slope in zip("xyz", row, strict=True)
        ]

    def _invariant(self, name: str, scale: Scale) -> list[Map]:
        if not self.result.complete:
            return []
        values = self.result.volumetric_strain if scale == "signed" else self.result.von_mises_strain
        return [Map(f"{name} strain", "", self.inside(values / STRAIN_UNIT), STRAIN_LABEL, scale)]

    def _stress(self) -> list[Map]:
        values = self.stress.stress_mpa if self.stress else None
        return [] if values is None else self._tensor("stress", values, "MPa")

    def _energy(self) -> list[Map]:
        values = self.stress.energy_density_mpa if self.stress else None
        return [] if values is None else [Map("energy density", "", self.inside(values), "J/cm³", "positive")]

    def _displacement_error(self) -> list[Map]:
        return [self._error("displacement", 1e3 * self.errors.displacement_sd, "pm")] if self.errors else []

    def _strain_error(self) -> list[Map]:
        return (
            [self._error("strain", self.errors.strain_sd / STRAIN_UNIT, STRAIN_LABEL)] if self.errors else []
        )

    def _error(self, name: str, sd: np.ndarray, unit: str) -> Map:
        """Rms over the components."""
        rms = np.sqrt(np.square(sd).reshape(-1, *sd.shape[-3:]).mean(0))
        return Map("error", f"of {name}", np.where(self.result.sound, rms, np.nan), unit, "positive")


def _key(name: str) -> str:
    """What is left of a name however it is typed."""
    return re.sub(r"[\s_,]|(?<=d)-(?=s)", "", name.lower().replace("\N{MINUS SIGN}", "-"))
