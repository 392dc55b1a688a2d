"""The data of the 3D view, which `viewer.js` draws with plotly.js. None of it is a user's text."""

import json
from base64 import b64encode
from collections.abc import Iterator
from importlib import resources
from typing import Any

import numpy as np
from matplotlib.colors import to_hex
from scipy import ndimage

from ..result.dislocations import find_dislocations
from ..result.fields import Field
from ..result.mesh import MARGIN, contour, solid
from ..result.reconstruction import Reconstruction
from ..result.support import extended
from .style import POSITIVE, SIGNED

MOST_BYTES = 4.2e6  # larger crystals are shown on coarser voxels
UNKNOWN = 255  # a value is one byte: the number of its nearest level, or this
UNITS = {"1": "", "J/cm3": "J/cm³"}


def viewer(result: Reconstruction, fields: dict[str, Field], facets: list[dict[str, Any]]) -> dict[str, str]:
    """What `viewer.html` needs."""
    shared = {
        "lines": [line.points_nm.round(1).T.tolist() for line in find_dislocations(result)],
        "facets": [{key: facet[key] for key in ("hkl", "normal", "centre_nm")} for facet in facets],
        "colours": {
            name: [[at, to_hex(colours(at))] for at in np.linspace(0, 1, 17).tolist()]
            for name, colours in {"signed": SIGNED, "positive": POSITIVE}.items()
        },
    }
    components = dict(_components(result, fields))
    stride = max(1, np.cbrt(1.8 * result.support.sum() * len(components) / MOST_BYTES))
    while len(data := json.dumps(_sampled(result, components, stride))) > MOST_BYTES:
        stride *= 1.2
    library = resources.files("plotly").joinpath("package_data/plotly.min.js").read_text("utf-8")
    return {"data": json.dumps(json.loads(data) | shared).replace("<", r"\u003c"), "library": library}


def _components(
    result: Reconstruction, fields: dict[str, Field]
) -> Iterator[tuple[str, tuple[np.ndarray, str]]]:
    """Each determined component by its name, with its unit. A symmetric tensor has six."""
    for key, field in fields.items():
        labels = ["123" if index in "ab" else "xyz" for index in field.indices]
        title = field.long_name.replace("direction a", "direction").replace(" a, b", "")
        factor, unit = (1e3, "pm") if "displacement" in key else (1, UNITS.get(field.units, field.units))
        for index in np.ndindex(field.values.shape[:-3]):
            mirrored = index[::-1] < index and field.indices != ("a", "j")
            values = factor * field.values[index].astype(np.float32)
            values = result.marked(values) if key.startswith("projected") else values
            if key != "support" and not mirrored and np.isfinite(values[result.support]).any():
                component = "".join(names[i] for names, i in zip(labels, index, strict=True))
                yield f"{title}: {component}" if component else title, (values, unit)


def _sampled(result: Reconstruction, components: dict[str, tuple[np.ndarray, str]], stride: float) -> dict:
    """On voxels `stride` times as large, around the crystal. Fields have only the voxels near it."""
    inside = np.argwhere(result.support)
    first = inside.min(0) - 2 * stride
    shape = np.ceil((inside.max(0) - first) / stride).astype(int) + 3
    at = np.indices(shape) * stride + first[:, None, None, None]
    body = ndimage.map_coordinates(solid(result), at + MARGIN, order=1)
    body = (body / min(body.max(), 1)).clip(0, 1)
    near = ndimage.binary_dilation(body > 0.5, np.ones((3, 3, 3)))
    numbers = np.arange(result.support.size).reshape(result.support.shape)
    nearest = ndimage.map_coordinates(extended(numbers, result.support), at[:, near], order=0, mode="nearest")
    origin, step = first * result.voxel_nm + [axis[0] for axis in result.axes_nm], stride * result.voxel_nm
    mesh = contour(body, origin, step)
    return {
        "shape": shape.tolist(),
        "origin": origin.tolist(),
        "step": step,
        "solid": _packed(np.where(near, 1 + np.rint(254 * body), 0), "u1"),
        "points": _packed(mesh.points, "<f4"),
        "faces": _packed(mesh.faces, "<u4"),
        "fields": [
            {"name": name, "unit": unit} | _coded(values.flat[nearest], values[result.support])
            for name, (values, unit) in components.items()
        ],
    }


def _coded(values: np.ndarray, inside: np.ndarray) -> dict[str, Any]:
    """Half the levels are evenly spaced and half are quantiles, so that a core does not coarsen the rest."""
    inside = np.sort(inside[np.isfinite(inside)]).astype(float)  # once, for all the quantiles
    shares = np.linspace(0, 1, UNKNOWN // 2)
    levels = np.union1d(np.quantile(inside, shares, method="nearest"), inside.min() + np.ptp(inside) * shares)
    codes = np.where(np.isfinite(values), np.searchsorted((levels[1:] + levels[:-1]) / 2, values), UNKNOWN)
    (low, high), limit = np.quantile(inside, [0.01, 0.99]), np.quantile(abs(inside), 0.98)
    signed = inside.min() < 0
    if low == high:
        low, high = inside.min(), inside.max() + (np.ptp(inside) == 0)
    return {
        "levels": _packed(levels, "<f4"),
        "codes": _packed(codes, "u1"),
        "colours": "signed" if signed else "positive",
        "range": [-limit, limit] if signed and limit else [low, high],
    }


def _packed(values: np.ndarray, dtype: str) -> str:
    return b64encode(values.astype(dtype).tobytes()).decode()
