"""How a reconstruction is stored and exported: names, axes and units, as xarray expects them."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .. import store
from .features import Domain, Fault, Inclusion
from .reconstruction import Reconstruction

GRID = ("x", "y", "z")


@dataclass(frozen=True)
class Field:
    """An array on the grid. `indices` names the axes that come before x, y and z."""

    values: np.ndarray
    indices: tuple[str, ...]
    units: str
    long_name: str

    @property
    def attributes(self) -> dict[str, Any]:
        determined = {"determined": np.isfinite(self.values[..., 0, 0, 0]).tolist()} if self.indices else {}
        return {"units": self.units, "long_name": self.long_name} | determined


def stored_fields(result: Reconstruction) -> dict[str, Field]:
    """The arrays of `reconstruction.zarr`."""
    fields = {
        "density": Field(result.density, (), "1", "density over its maximum"),
        "support": Field(result.support, (), "1", "inside the crystal"),
        "displacement": Field(result.displacement, ("i",), "nm", "displacement"),
        "strain": Field(result.strain, ("i", "j"), "1", "strain"),
        "rotation": Field(result.rotation, ("i",), "rad", "lattice rotation"),
    }
    if result.fault_map is not None:
        fields["fault_map"] = Field(result.fault_map, (), "1", "number of the fault that cuts the voxel")
    if result.domain_map is not None:
        fields["domain_map"] = Field(result.domain_map, (), "1", "number of the domain")
    if result.complete and not result.undetermined.any():
        return fields
    return fields | {
        "projected_displacement": Field(result.projected_displacement, ("a",), "nm", "u along direction a"),
        "projected_gradient": Field(result.projected_gradient, ("a", "j"), "1", "du_a / dx_j"),
        "projected_strain": Field(result.projected_strain, ("a", "b"), "1", "strain between directions a, b"),
    }


def derived_fields(result: Reconstruction) -> dict[str, Field]:
    """What the exports add. Each needs all three components of u."""
    if not result.complete:
        return {}
    return {
        "strain_crystal": Field(result.strain_crystal, ("i", "j"), "1", "strain in the crystal frame"),
        "rotation_crystal": Field(result.rotation_crystal, ("i",), "rad", "rotation in the crystal frame"),
        "volumetric_strain": Field(result.volumetric_strain, (), "1", "volumetric strain"),
        "von_mises_strain": Field(result.von_mises_strain, (), "1", "von Mises strain"),
    }


def attributes(result: Reconstruction) -> dict[str, Any]:
    """All that is not on the grid, as plain JSON."""
    mean_sd = result.projected_mean_strain_sd
    return {
        "voxel_nm": result.voxel_nm,
        "converged": result.converged,
        "verdict": result.verdict,
        "warnings": result.warnings,
        "unexplained": result.unexplained,
        "twin": result.twin,
        "hand_sigma": result.hand_sigma,
        "hand_basis": result.hand_basis,
        "complete": result.complete,
        "directions": plain(result.directions),
        "mean_removed": result.mean_removed,
        "mean_strain": plain(result.mean_strain),
        "projected_mean_gradient": plain(result.projected_mean_gradient),
        "projected_mean_strain_sd": None if mean_sd is None else plain(mean_sd),
        "size_sd": result.size_sd,
        "lattice": result.lattice,
        "orientation": plain(result.orientation),
        "hkl": result.hkl.tolist(),
        "g": plain(result.g),
        "inclusions": [asdict(inclusion) for inclusion in result.inclusions],
        "faults": [asdict(fault) for fault in result.faults],
        "domains": [asdict(domain) for domain in result.domains],
    }


def plain(values: np.ndarray | float) -> Any:
    """Numbers for JSON, which has no NaN: that becomes null."""
    return np.where(np.isfinite(values), np.asarray(values, object), np.array(None)).tolist()


def save_reconstruction(
    path: str | Path, result: Reconstruction, provenance: dict[str, Any] | None = None
) -> None:
    with store.create(path, "reconstruction", provenance) as group:
        group.attrs.update(attributes(result))
        for name, axis in zip(GRID, result.axes_nm, strict=True):
            group.create_array(name, data=axis, dimension_names=[name], attributes={"units": "nm"})
        for name in ("i", "j"):
            labels = group.create_array(name, shape=(3,), dtype=str, dimension_names=[name])
            labels[:] = np.array(GRID, object)
        for name, field in stored_fields(result).items():
            group.create_array(
                name,
                data=np.ascontiguousarray(field.values),
                chunks=tuple(min(n, 128) for n in field.values.shape),
                dimension_names=field.indices + GRID,
                attributes=field.attributes,
            )


def load_reconstruction(path: str | Path) -> Reconstruction:
    group: Any = store.open_group(path, "reconstruction")
    attrs = group.attrs
    if "projected_gradient" not in group:
        displacement = group["displacement"][...]
        x, y, z = group["rotation"][...]
        gradient = group["strain"][...] + np.array([[0 * x, -z, y], [z, 0 * y, -x], [-y, x, 0 * z]])
    else:
        displacement, gradient = group["projected_displacement"][...], group["projected_gradient"][...]
    arrays = ("directions", "projected_mean_gradient", "hkl", "g", "orientation")
    others = ("voxel_nm", "mean_removed", "lattice", "twin", "converged", "verdict", "warnings")
    members: dict[str, Any] = {name: np.array(attrs[name]) for name in arrays}
    newer = ("unexplained", "hand_sigma", "hand_basis", "size_sd")
    members |= {name: attrs[name] for name in newer if name in attrs}
    if mean_sd := attrs.get("projected_mean_strain_sd"):
        members["projected_mean_strain_sd"] = np.array(mean_sd)
    members |= {name: group[name][...] for name in ("fault_map", "domain_map") if name in group}
    return Reconstruction(
        inclusions=[Inclusion(**inclusion) for inclusion in attrs.get("inclusions", [])],
        faults=[Fault(**fault) for fault in attrs.get("faults", [])],
        domains=[Domain(**domain) for domain in attrs.get("domains", [])],
        density=group["density"][...],
        support=group["support"][...],
        projected_displacement=displacement,
        projected_gradient=gradient,
        **members | {name: attrs[name] for name in others},
    )
