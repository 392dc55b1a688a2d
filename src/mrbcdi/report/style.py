"""What all figures share."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps, rc_context
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.colors import Colormap, ListedColormap
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Bbox
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

from ..analysis.maps import STRAIN_LABEL as STRAIN_LABEL
from ..analysis.maps import STRAIN_UNIT as STRAIN_UNIT
from ..analysis.maps import Map

WIDTH_INCHES = 10
OUTSIDE = "#d9dce1"
SIGNED = colormaps["RdBu_r"].with_extremes(bad=OUTSIDE)
POSITIVE = colormaps["viridis"].with_extremes(bad=OUTSIDE)
COUNTS = colormaps["magma"].with_extremes(bad=OUTSIDE)
GUIDE: dict = {"color": "0.45", "linestyle": "--", "linewidth": 1}
HALO = [withStroke(linewidth=3, foreground="white")]

RC: dict[Any, Any] = {
    "font.size": 10,
    "axes.titlesize": 11,
    "axes.titley": 1,  # spares the search for a free place
    "axes.linewidth": 0.6,
    "legend.frameon": False,
    "legend.fontsize": 9,
    "mathtext.default": "regular",
    "pdf.compression": 3,
    "pdf.fonttype": 42,  # text that can be edited
}


def save_figure(
    make: Callable[[], Figure], png: str | Path, dpi: float, doubt: str = "", stamp: str = ""
) -> None:
    """As PNG, and beside it as PDF. It travels without its report, so it carries a `doubt` or a `stamp`."""
    with rc_context(RC):
        figure = make()
        # Both lie outside the figure, where they cover nothing.
        figure.text(0.5, 0, doubt, size=9, color="#9a5b00", ha="center", va="top", in_layout=False)
        width, height = figure.get_size_inches()
        size = min(20, 100 * width / max(len(stamp), 1))
        figure.text(0.5, 1, stamp, size=size, color="#b3261e", ha="center", va="bottom", in_layout=False)
        box = Bbox([(0, -0.25 * bool(doubt)), (width, height + 0.4 * bool(stamp))])
        look: dict[str, Any] = {"dpi": dpi, "bbox_inches": box if doubt or stamp else None}
        if engine := figure.get_layout_engine():  # once, or each file would be drawn twice
            engine.execute(figure)
            figure.set_layout_engine(None)
        images = [(axes, image) for axes in figure.axes for image in axes.images]
        for axes, image in images:  # smoothing is slow, swells the file, and is needed only to shrink
            if max(image.get_size()) <= axes.bbox.width * dpi / figure.dpi:
                image.set_interpolation("nearest")
        figure.savefig(png, pil_kwargs={"compress_level": 3}, **look)
        for _, image in images:
            image.set_interpolation("none")  # a PDF then holds the voxels themselves
        figure.savefig(Path(png).with_suffix(".pdf"), metadata={"CreationDate": None}, **look)


def panel_grid(
    rows: int, columns: int, largest: float, title_lines: int = 1, bars_beside: bool = False
) -> tuple[Figure, np.ndarray]:
    """Square panels without ticks, at most `largest` inches wide, with room for titles and colour bars.

    Only the first column shows a y label.
    """
    left, top, gap = 0.45, 0.12 + 0.18 * title_lines, 0.06
    right, bottom = (0.95, 0.05) if bars_beside else (0.05, 0.7)
    side = min((WIDTH_INCHES - left - right + gap) / columns - gap, largest)
    width, height = left + columns * (side + gap) - gap + right, bottom + rows * (side + gap) - gap + top
    figure = Figure((width, height))
    figure.subplots_adjust(
        left / width, bottom / height, 1 - right / width, 1 - top / height, gap / side, gap / side
    )
    grid = figure.subplots(rows, columns, squeeze=False, subplot_kw={"xticks": [], "yticks": []})
    for (_, column), axes in np.ndenumerate(grid):
        axes.spines[:].set_visible(False)
        axes.xaxis.set_visible(False)  # even a bare axis takes time to draw
        axes.yaxis.set_visible(column == 0)
    return figure, grid


def notice_figure(text: str) -> Figure:
    """In place of a figure that cannot be had."""
    figure = Figure((WIDTH_INCHES, 0.8))
    figure.text(0.5, 0.5, text.replace("`", ""), ha="center", va="center")
    return figure


def colour_bar(panels: np.ndarray, scale: ScalarMappable, label: str, beside: bool = False) -> Colorbar:
    """A bar below these panels of a grid, or beside them."""
    figure = panels.flat[0].figure
    inches = np.tile(figure.get_size_inches(), 2)
    left, bottom, right, top = Bbox.union([axes.get_position() for axes in panels.flat]).extents * inches
    box = (
        (right + 0.1, bottom + 0.1, 0.11, top - bottom - 0.2)
        if beside
        else (left + 0.25, bottom - 0.2, right - left - 0.5, 0.11)
    )
    axes = figure.add_axes(tuple(box / inches))
    return figure.colorbar(scale, axes, orientation="vertical" if beside else "horizontal", label=label)


def labelled(bar: Colorbar, group: Sequence[Map]) -> None:
    """Give the bar of these fields their quantity and unit."""
    first = group[0]
    is_narrow = bar.orientation == "horizontal" and bar.ax.bbox.width < 2 * bar.ax.figure.dpi
    name = first.quantity if is_narrow or len(group) > 1 else first.name
    bar.set_label(f"{name} ({first.unit})" if first.unit else name)
    if first.scale == "numbered":
        bar.set_ticks(MaxNLocator(integer=True, min_n_ticks=1))
    elif first.scale == "centred":
        low, high = bar.mappable.get_clim()
        places = max(1 - int(np.floor(np.log10(high - low))), 0)
        ticks = (low + (high - low) * np.array([0.1, 0.9] if is_narrow else [0.1, 0.5, 0.9])).round(places)
        bar.set_ticks(ticks.tolist(), labels=[f"{tick:.{places}f}" for tick in ticks])


def numbered(count: int) -> Colormap:
    """A colour for each of so many numbered parts."""
    return ListedColormap(colormaps["tab10"](np.arange(count) % 10)).with_extremes(bad=OUTSIDE)


def literal(text: str) -> str:
    """A user's text, safe from matplotlib's reading of dollar signs as mathematics."""
    return text.replace("$", r"\$")


def label_row(axes: Axes, label: str) -> None:
    """With a scan's name, and its indices below that."""
    axes.set_ylabel(literal("\n(".join(label.rsplit(" (", 1))), size=9)


def shortened(name: str, most: int = 14) -> str:
    """Names differ most at their ends."""
    return name if len(name) <= most else f"{name[: most // 3]}…{name[most // 3 + 1 - most :]}"


def miller(hkl: list[int] | None) -> str:
    """Indices with bars."""
    return "($" + "".join(rf"\bar{{{-n}}}" if n < 0 else str(n) for n in hkl) + "$)" if hkl else ""


def colour_limit(values: np.ndarray) -> float:
    """A round end for a colour scale, which a few extreme voxels do not stretch."""
    return float(f"{np.nanpercentile(np.abs(values), 98):.2g}") or 1.0


def scale_bar(
    axes: Axes,
    across: float,
    units: str = "nm",
    backed: bool = False,
    unit_length: float = 1,
    colour: str = "k",
) -> None:
    """A bar of a round length, for a panel that is `across` wide and drawn in steps of `unit_length`."""
    power = 10 ** np.floor(np.log10(across / 3))
    length = max(step * power for step in (1, 2, 5) if step * power <= across / 3)
    look = {"pad": 0.25, "borderpad": 0.3, "label_top": True, "fontproperties": {"size": "small"}}
    look |= {"frameon": backed, "color": colour, "size_vertical": across / unit_length / 90}
    label = f"{length:g} {units}"
    axes.add_artist(AnchoredSizeBar(axes.transData, length / unit_length, label, "lower left", **look))


def draw_triad(axes: Axes, view: np.ndarray, colour: str = "k", g: np.ndarray | None = None) -> None:
    """The sample frame's axes and any unit vector `g`, but for one that is seen end on or behind another."""
    ends: dict[str, np.ndarray] = {}
    longest_first = sorted(zip("xyz", view[:2].T, strict=True), key=lambda item: -np.hypot(*item[1]))
    for name, end in ([] if g is None else [("g", view[:2] @ g)]) + longest_first:
        if np.hypot(*end) > 0.25 and all(np.hypot(*(end - other / 0.09)) > 0.6 for other in ends.values()):
            ends[name] = 0.09 * end
    tips = np.array([end + 0.035 * end / np.hypot(*end) for end in ends.values()])
    origin = np.array([0.96 - max(tips[:, 0].max(), 0), 0.04 - min(tips[:, 1].min(), 0)])
    look: dict = {"color": colour, "transform": axes.transAxes}
    for (name, end), tip in zip(ends.items(), origin + tips, strict=True):
        axes.plot(*np.transpose([origin, origin + end]), linewidth=0.8, **look)
        axes.text(tip[0], tip[1], name, size="small", ha="center", va="center", **look)
