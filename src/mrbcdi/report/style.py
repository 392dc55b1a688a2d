"""What all figures share."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

from ..analysis.reconstruction import Reconstruction

WIDTH_INCHES = 10
OUTSIDE = "#d9dce1"
SIGNED = colormaps["RdBu_r"].with_extremes(bad=OUTSIDE)
POSITIVE = colormaps["viridis"].with_extremes(bad=OUTSIDE)
COUNTS = colormaps["magma"].with_extremes(bad=OUTSIDE)
HALO = [withStroke(linewidth=3, foreground="white")]

RC: dict[Any, Any] = {
    "font.size": 10,
    "axes.titlesize": 11,
    "axes.linewidth": 0.6,
    "legend.frameon": False,
    "legend.fontsize": 9,
    "mathtext.default": "regular",
}


def new_figure(height_inches: float, width_inches: float = WIDTH_INCHES) -> Figure:
    return Figure((width_inches, height_inches), layout="constrained")


def literal(text: str) -> str:
    """A user's text, safe from matplotlib's reading of dollar signs as mathematics."""
    return text.replace("$", r"\$")


def direction_names(result: Reconstruction) -> str:
    """One letter for each direction along which u is determined."""
    return "xyz" if result.complete else "12"[: len(result.directions)]


def colour_limit(values: np.ndarray) -> float:
    """A round end for a colour scale, which a few extreme voxels do not stretch."""
    return float(f"{np.nanpercentile(np.abs(values), 98):.2g}") or 1.0


def bare(axes: Axes) -> None:
    axes.set(xticks=[], yticks=[])
    axes.spines[:].set_visible(False)


def scale_bar(axes: Axes, across: float, units: str = "nm", colour: str = "black") -> None:
    """A bar of a round length, for a panel that is `across` wide."""
    power = 10 ** np.floor(np.log10(across / 3))
    length = max(step * power for step in (1, 2, 5) if step * power <= across / 3)
    look = {"frameon": False, "color": colour, "label_top": True, "fontproperties": {"size": 8}}
    label = f"{length:g} {units}"
    axes.add_artist(
        AnchoredSizeBar(axes.transData, length, label, "lower left", size_vertical=across / 90, **look)
    )
