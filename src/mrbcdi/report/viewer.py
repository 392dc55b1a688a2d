"""The data of the 3D view, which `viewer.js` draws with plotly.js. None of it is a user's text."""

import json
from base64 import b64encode
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy import ndimage

from ..analysis.maps import Map, Maps
from ..analysis.skin import facet_numbers
from ..result.dislocations import Dislocation, find_dislocations
from ..result.mesh import MARGIN, contour, solid
from ..result.names import index_text
from ..result.support import extended
from ..result.voids import find_voids
from .page import colour_scale, plotly_script
from .scene import Scene
from .style import POSITIVE, SIGNED

MOST_BYTES = 4.2e6  # larger crystals are shown on coarser voxels
UNKNOWN = 255  # a value is one byte: the number of its nearest level, or this
TYPICAL = (
    5  # the colours end at this multiple of the median size at most; 98% of Gaussian values lie within 3.5
)


def viewer(scene: Scene, spacings: Sequence[Sequence[int]] | None = None) -> dict[str, str]:
    """What `viewer.html` needs. `spacings` has the hkl of the planes whose spacing it offers."""
    result, lines = scene.result, find_dislocations(scene.result)
    frames = (Maps(result, scene.errors, scene.stress, turned, spacings) for turned in (False, True))
    by_name = {each.name: each for frame in frames for each in frame}
    maps = [each for each in by_name.values() if np.isfinite(each.values[result.support]).any()]
    # A dislocation may leave some components at zero, so the view opens with the one that varies most.
    opening = max(scene.maps["strain"], key=lambda each: float(np.nanmedian(abs(each.values))))
    shared = {
        "opening": [each.name for each in maps].index(opening.name),
        "lines": [line.points_nm.round(1).tolist() for line in lines],
        "places": dict(_places(scene, lines)),
        "colours": {"signed": colour_scale(SIGNED), "positive": colour_scale(POSITIVE)},
    }
    stride = max(1, np.cbrt(1.8 * result.support.sum() * len(maps) / MOST_BYTES))
    while len(data := json.dumps(_sampled(scene, maps, stride))) > MOST_BYTES:
        stride *= 1.2
    return {"data": json.dumps(json.loads(data) | shared).replace("<", r"\u003c"), "library": plotly_script()}


def _places(scene: Scene, lines: list[Dislocation]) -> Iterator[tuple[str, dict[str, Any]]]:
    """What a row of the report's tables can point at. Those with a `label` always carry it."""
    for number, line in enumerate(lines, 1):
        name, points = f"dislocation {number}", line.points_nm
        axis = int(np.ptp(points, axis=0).argmax())
        middle, tip = points[len(points) // 2], points[points[:, axis].argmax()]
        place = {"at": middle.tolist(), "tip": tip.tolist(), "axis": axis}
        yield name, place | {"name": name, "label": f"line {number}"}
    for number, facet in enumerate(scene.facets, 1):
        label = f"{number} ({index_text(facet.hkl)})" if facet.hkl else str(number)
        place = {"at": facet.centre_nm, "facing": facet.normal}
        yield f"facet {number}", place | {"name": f"facet {label}", "label": label}
    result = scene.result
    kinds: dict[str, Any] = {
        "fault": result.faults,
        "inclusion": result.inclusions,
        "void": find_voids(result),
    }
    for kind, features in kinds.items():
        for number, feature in enumerate(features, 1):
            yield f"{kind} {number}", {"name": f"{kind} {number}", "label": "", "at": feature.centre_nm}


def _sampled(scene: Scene, maps: list[Map], stride: float) -> dict:
    """On voxels `stride` times as large, around the crystal. Fields have only the voxels near it."""
    result, inside = scene.result, np.argwhere(scene.result.support)
    first = inside.min(0) - 2 * stride
    shape = np.ceil((inside.max(0) - first) / stride).astype(int) + 3
    at = np.indices(shape) * stride + first[:, None, None, None]
    body = ndimage.map_coordinates(solid(result), at + MARGIN, order=1)
    body = (body / min(body.max(), 1)).clip(0, 1)
    near = ndimage.binary_dilation(body > 0.5, np.ones((3, 3, 3)))
    numbers = np.arange(result.support.size).reshape(result.support.shape)
    nearest = ndimage.map_coordinates(extended(numbers, result.support), at[:, near], order=0, mode="nearest")
    origin, step = first * result.voxel_nm + [axis[0] for axis in result.axes_nm], stride * result.voxel_nm
    mesh, filled = contour(body, origin, step), np.argwhere(body > 0.6)
    return {
        "shape": shape.tolist(),
        "origin": origin.tolist(),
        "step": step,
        "solid": _packed(np.where(near, 1 + np.rint(254 * body), 0), "u1"),
        "points": _packed(mesh.points, "<f4"),
        "faces": _packed(mesh.faces, "<u4"),
        "facets": _packed(facet_numbers(mesh, scene.facets, step), "<u2"),
        "inside": [filled.min(0).tolist(), filled.max(0).tolist()],
        "fields": [_coded(each, each.values.flat[nearest], each.values[result.support]) for each in maps],
    }


def _coded(shown: Map, values: np.ndarray, inside: np.ndarray) -> dict[str, Any]:
    """Half the levels are evenly spaced and half are quantiles, so that a core does not coarsen the rest."""
    inside = np.sort(inside[np.isfinite(inside)]).astype(float)  # once, for all the quantiles
    shares = np.linspace(0, 1, UNKNOWN // 2)
    levels = np.union1d(np.quantile(inside, shares, method="nearest"), inside.min() + np.ptp(inside) * shares)
    codes = np.where(np.isfinite(values), np.searchsorted((levels[1:] + levels[:-1]) / 2, values), UNKNOWN)
    middle = np.median(inside) if shown.scale == "centred" else 0
    usual, most = np.quantile(abs(inside - middle), [0.5, 0.98])
    reach, signed = min(most, TYPICAL * usual) or most or 1, shown.scale in ("signed", "centred")
    return {
        "name": shown.name,
        "unit": shown.unit,
        "digits": 5 if shown.scale == "centred" else 3,
        "levels": _packed(levels, "<f4"),
        "codes": _packed(codes, "u1"),
        "colours": "signed" if signed else "positive",
        "range": [middle - reach * signed, middle + reach],
    }


def _packed(values: np.ndarray, dtype: str) -> str:
    return b64encode(values.astype(dtype).tobytes()).decode()
