"""`reconstruction.zarr`, laid out so that xarray opens it with named axes."""

from pathlib import Path
from typing import Any

import numpy as np

from .. import store
from .fields import GRID, attributes, stored_fields
from .reconstruction import Reconstruction

KIND = "reconstruction"


def save_reconstruction(
    path: str | Path, result: Reconstruction, provenance: dict[str, Any] | None = None
) -> None:
    with store.create(path, KIND, provenance) as group:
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
    group: Any = store.open_group(path, KIND)
    attrs = group.attrs
    if attrs["complete"]:
        displacement = group["displacement"][...]
        x, y, z = group["rotation"][...]
        gradient = group["strain"][...] + np.array([[0 * x, -z, y], [z, 0 * y, -x], [-y, x, 0 * z]])
    else:
        displacement, gradient = group["projected_displacement"][...], group["projected_gradient"][...]
    arrays = ("directions", "projected_mean_gradient", "hkl", "g", "orientation")
    others = ("voxel_nm", "mean_removed", "lattice", "twin", "converged", "verdict", "warnings")
    members: dict[str, Any] = {name: np.array(attrs[name]) for name in arrays}
    return Reconstruction(
        density=group["density"][...],
        support=group["support"][...],
        projected_displacement=displacement,
        projected_gradient=gradient,
        **members | {name: attrs[name] for name in others},
    )
