"""Slices in the paper's convention, and how its figures are saved.

A slice labelled X-Y has X running from top to bottom, Y from left to right, and Z towards the reader.
"""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps, rc_context
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, Normalize
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from ..report.style import OUTSIDE, RC

PLANES = ((0, 1, 2), (1, 2, 0), (2, 0, 1))  # the axes downward, to the right and towards the reader
PHASES = colormaps["twilight"].with_extremes(bad=OUTSIDE)
DPI = 130


def plane_name(plane: Sequence[int], letters: str = "XYZ") -> str:
    return f"{letters[plane[0]]}-{letters[plane[1]]}"


def central_slice(field: np.ndarray, plane: Sequence[int]) -> np.ndarray:
    return field.transpose(plane)[:, :, field.shape[plane[2]] // 2]


def show_slices(
    panels: Sequence[Axes] | np.ndarray, field: np.ndarray, colours: Colormap, norm: Normalize
) -> AxesImage:
    """The three central slices, with voxel indices as coordinates."""
    for axes, plane in zip(panels, PLANES, strict=True):
        image = axes.imshow(central_slice(field, plane), colours, norm, interpolation="none")
    return image


def name_planes(panels: Sequence[Axes] | np.ndarray, where: str = "title", letters: str = "XYZ") -> None:
    for axes, plane in zip(panels, PLANES, strict=True):
        axes.set(**{where: plane_name(plane, letters)})


def save_figure(make: Callable[[], Figure], paths: Sequence[str | Path], note: str = "") -> None:
    """`note` stands above the figure, since a figure travels without its page."""
    with rc_context(RC):
        figure = make()
        if note:
            figure.text(0.5, 1, note, ha="center", va="bottom", color="#b3261e", weight="bold")
        figure.draw_without_rendering()  # laid out once, for all formats
        figure.set_layout_engine("none")
        bounds = figure.get_tightbbox().padded(0.1)
        for path in paths:
            undated: dict[str, Any] = {"CreationDate": None} if Path(path).suffix == ".pdf" else {}
            figure.savefig(path, dpi=DPI, bbox_inches=bounds, metadata=undated)
