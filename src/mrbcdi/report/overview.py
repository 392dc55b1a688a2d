"""`index.html` and `samples.csv`: a row for each sample of a run."""

import json
import os
from base64 import b64encode
from collections.abc import Mapping, Sequence
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image
from scipy import ndimage
from scipy.spatial.transform import Rotation

from ..body import normalised
from ..data import voxel_centres
from ..result.fields import load_reconstruction
from ..result.reconstruction import Reconstruction
from ..result.support import extended
from ..solve.verdict import EVERYTHING
from .page import template
from .style import SIGNED, colour_limit
from .tables import write_table

NUMBERS = ("size_nm", "volume_nm3", "resolution_nm", "strain_rms", "strain_sd", "displacement_sd_pm")
DEFECTS = ("dislocations", "faults", "domains", "inclusions", "voids")
PIXELS, DEPTHS = 80, 48  # of a picture
VIEW = Rotation.from_euler("yx", (-30, 20), degrees=True).as_matrix()
LIGHT = np.array([-0.4, 0.5, 0.77])


def write_overview(
    results: Path, samples: Sequence[str], series: Mapping[str, Sequence[str]], failed: Mapping[str, str]
) -> None:
    """`failed` has the cause for each sample or series whose run did not end."""
    homes = {state: name for name, states in reversed(list(series.items())) for state in states}
    rows = [_row(results / name, homes.get(name), failed.get(name)) for name in samples]
    pictures = {
        row["sample"]: picture(load_reconstruction(results / row["sample"] / "reconstruction.zarr"))
        for row in rows
        if row["status"] != "failed"
    }
    listed = [
        {"name": name, "states": len(states), "cause": failed.get(name)}
        | {"has_report": (results / name / "report.html").exists()}
        for name, states in series.items()
    ]
    page = template(Path(__file__).with_name("overview.html"))
    text = page.render(rows=rows, series=listed, pictures=pictures, graded=EVERYTHING, defects=DEFECTS)
    partial = results / f".overview.{os.getpid()}"  # another config's run may write them too
    write_table(partial, [{key: row[key] for key in row if key != "why"} for row in rows])
    partial.replace(results / "samples.csv")
    partial.write_text(text, encoding="utf-8")
    partial.replace(results / "index.html")


def _row(folder: Path, series: str | None, cause: str | None) -> dict[str, Any]:
    row = {"sample": folder.name, "series": series, "status": "failed"}
    row |= dict.fromkeys((*NUMBERS, *DEFECTS, *(f"{key}_grade" for key in EVERYTHING), "report"))
    if cause:
        return row | {"note": cause}
    summary = json.loads((folder / "summary.json").read_bytes())
    own = (folder / "report.html").exists() or not series
    return row | {
        "status": "converged" if summary["converged"] else "not converged",
        **{key: summary[key] for key in NUMBERS},
        **{key: len(summary[key]) for key in DEFECTS},
        **{f"{key}_grade": graded["grade"] for key, graded in summary["trust"].items()},
        "report": f"{folder.name}/report.html" if own else f"{series}/report.html#{folder.name}",
        "note": summary["advice" if summary["converged"] else "verdict"],
        "why": {key: graded["why"] for key, graded in summary["trust"].items()},
    }


def picture(result: Reconstruction) -> str:
    """The shaded crystal, coloured by its strain along the first reflection, as a PNG in base64."""
    inside = np.argwhere(result.support)
    middle = (inside.min(0) + inside.max(0)) / 2
    radius = np.linalg.norm(inside - middle, axis=1).max() + 1.5
    sides = np.array([PIXELS, PIXELS, DEPTHS])
    rays = voxel_centres(tuple(sides), 2 * radius) / sides * (1, 1, -1) @ VIEW + middle

    def sampled(field: np.ndarray, points: np.ndarray) -> np.ndarray:
        return ndimage.map_coordinates(field, np.moveaxis(points, -1, 0), order=1)

    solid = ndimage.gaussian_filter(normalised(result.density).clip(0, 1), 0.6, mode="constant")
    along = sampled(solid, rays) - 0.5
    hit, (right, up) = (along > 0).argmax(2).clip(1), np.indices((PIXELS, PIXELS))
    before, after = (along[right, up, hit - n][..., None] for n in (1, 0))
    back = (after / (after - before).clip(1e-6)).clip(0, 1)
    points = rays[right, up, hit] * (1 - back) + rays[right, up, hit - 1] * back
    normals = -np.stack([sampled(slope, points) for slope in np.gradient(solid)], -1) @ VIEW.T
    light = normals @ LIGHT / np.linalg.norm(normals, axis=-1).clip(1e-9)
    g = result.directions @ result.g[0] / np.linalg.norm(result.g[0])
    strain = np.nan_to_num(np.einsum("a,b,ab...->...", g, g, result.projected_strain))
    strain = extended(strain - strain[result.support].mean(), result.support)
    colours = SIGNED(0.5 + sampled(strain, points) / colour_limit(strain[result.support]) / 2.5)
    colours[..., :3] *= 0.45 + 0.5 * light.clip(0)[..., None]
    colours[..., 3], file = (along > 0).any(2), BytesIO()
    Image.fromarray((255 * colours).astype(np.uint8).swapaxes(0, 1)[::-1]).save(file, "png")
    return b64encode(file.getvalue()).decode()
