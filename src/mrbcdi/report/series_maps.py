"""The slices that show a series' change, for its figure and for the film on its page."""

from base64 import b64encode
from dataclasses import dataclass
from io import BytesIO
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from matplotlib.colors import Colormap, Normalize, to_hex
from PIL import Image

from ..analysis.changes import SIGNIFICANT
from ..analysis.series import Series
from ..analysis.tracks import component
from .style import POSITIVE, SIGNED, STRAIN_UNIT, colour_limit

SAMPLED = 12  # states, from which the component, the planes and the colours are chosen
FILM_PIXELS = 12e6  # in all of its frames; about 8 MB of a page at most
SEEN = ((2, "x right, y up"), (1, "x right, z up"), (0, "y right, z up"))  # by the axis across the plane


@dataclass(frozen=True)
class Sheet:
    """One quantity in three planes. Each is an array of states, and its axes then run right and up."""

    title: str
    planes: list[np.ndarray]
    colours: Colormap
    norm: Normalize


@dataclass(frozen=True)
class Maps:
    density: Sheet
    strain: Sheet
    change: Sheet
    sigma: Sheet
    places: list[str]  # of the planes


def series_maps(series: Series) -> Maps:
    """Of the component that changes most, in the planes where the strain and the shape change most."""
    count = len(series.states)
    some = np.unique(np.linspace(1, count - 1, SAMPLED).round().astype(int))

    def local(state: int, i: int, j: int) -> np.ndarray:
        change = series.projected_strain[state, i, j] - series.projected_strain[0, i, j]
        known = series.support[state] & series.support[0] & np.isfinite(change)
        return (
            np.where(known, change - (np.median(change[known]) if known.any() else 0), np.nan) / STRAIN_UNIT
        )

    pairs = combinations_with_replacement(range(len(series.directions)), 2)
    amounts = {pair: np.nansum([abs(local(state, *pair)) for state in some], 0) for pair in pairs}
    i, j = max(amounts, key=lambda pair: amounts[pair].sum())
    reshaped = abs(series.density[some] - series.density[0]).sum(0) * any(
        change.lost_nm3 or change.gained_nm3 for change in series.changes
    )
    weight = (
        sum(each / (each.sum() or 1) for each in (amounts[i, j], reshaped**2)) + 1e-12 * series.support[0]
    )
    at = [int(np.moveaxis(weight, axis, 0).sum((1, 2)).argmax()) for axis, _ in SEEN]

    def planes(volumes: Any) -> list[np.ndarray]:
        cuts = [
            [each.take(index, axis) for (axis, _), index in zip(SEEN, at, strict=True)] for each in volumes
        ]
        return list(map(np.array, zip(*cuts, strict=True)))

    def signed(title: str, values: list[np.ndarray]) -> Sheet:
        limit = colour_limit(np.concatenate([[0], *(each[some].ravel() for each in values)]))
        return Sheet(f"{title} (10⁻⁴)", values, SIGNED, Normalize(-limit, limit))

    strains = zip(series.support, series.projected_strain[:, i, j], strict=True)
    name, sides = component(series.direction_names, i, j), series.support.shape[1:]
    return Maps(
        Sheet("density", planes(series.density), POSITIVE, Normalize(0, 1)),
        signed(f"strain {name}", planes(np.where(s, e / STRAIN_UNIT, np.nan) for s, e in strains)),
        signed(f"local change {name}", planes(local(state, i, j) for state in range(count))),
        Sheet(
            "change in standard errors", planes(series.change_sigma), POSITIVE, Normalize(0, 2 * SIGNIFICANT)
        ),
        [
            f"{'xyz'[axis]} = {round(series.voxel_nm * (index - (sides[axis] - 1) / 2))} nm, {way}"
            for (axis, way), index in zip(SEEN, at, strict=True)
        ],
    )


def film(maps: Maps, voxel_nm: float) -> dict[str, Any]:
    """For the page. A state's frame has a column for each quantity and a row for each plane."""
    sheets = [maps.density, maps.strain, maps.change, maps.sigma]
    count, side = len(maps.density.planes[0]), max(max(plane.shape[1:]) for plane in maps.density.planes)
    step = int(np.ceil(side * np.sqrt(count * len(sheets) * len(SEEN) / FILM_PIXELS)))

    def tile(sheet: Sheet, plane: np.ndarray) -> np.ndarray:
        spare = [((side - n) // 2, (side - n + 1) // 2) for n in plane.shape]
        square = np.pad(plane, spare, constant_values=0 if sheet is maps.density else np.nan)
        return sheet.colours(sheet.norm(square[::step, ::step].T[::-1]), bytes=True)[..., :3]

    def frame(state: int) -> str:
        file = BytesIO()
        columns = [np.vstack([tile(sheet, plane[state]) for plane in sheet.planes]) for sheet in sheets]
        Image.fromarray(np.hstack(columns)).save(file, "png")
        return b64encode(file.getvalue()).decode()

    return {
        "frames": list(map(frame, range(count))),
        "width_nm": side * voxel_nm,
        "places": maps.places,
        "sheets": [
            {
                "title": sheet.title,
                "ends": [float(sheet.norm.vmin or 0), float(sheet.norm.vmax or 0)],
                "colours": [to_hex(sheet.colours(at)) for at in np.linspace(0, 1, 9)],
            }
            for sheet in sheets
        ],
    }
