"""The figures of a series: numbers along its axis, and where the strain changed."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from ..analysis.series import Series
from ..analysis.tracks import Track
from .numbers import shown
from .series_maps import Maps
from .style import (
    GUIDE,
    OUTSIDE,
    STRAIN_LABEL,
    STRAIN_UNIT,
    WIDTH_INCHES,
    literal,
    miller,
    scale_bar,
    shortened,
)

MOST_FACETS = 8  # that are drawn
CROWDED = 20  # states, from which marks shrink and error bars become bands
FAILED = "#b3261e"


def tracks_figure(series: Series, failing: list[bool]) -> Figure:
    figure = Figure((WIDTH_INCHES, 6.2), layout="constrained")
    grid = figure.subplots(2, 3, sharex=True)
    (volume, mean, change), (area, strain, lines) = grid
    x = np.array(series.axis_values or range(len(series.states)), float)
    marks: dict = {"marker": "o", "markersize": 4 if len(x) <= CROWDED else 2.5, "linewidth": 1}
    for track in series.tracks:
        if track.facet is None and track.quantity.startswith("volume"):
            _draw(volume, x, track, 1e6, marks | {"color": "black"})
        elif track.facet is None:
            is_main = "isotropic" in track.quantity or len(series.directions) == 1
            look: dict = {"label": track.quantity.removeprefix("mean strain").strip(", ")}
            _draw(
                mean,
                x,
                track,
                STRAIN_UNIT,
                marks | look | ({"color": "black", "zorder": 3} if is_main else {}),
            )
        elif track.facet <= MOST_FACETS:
            look = marks | {"color": colormaps["tab10"](track.facet - 1)}
            if track.quantity.startswith("area"):
                _draw(area, x, track, 1e3, look | {"label": f"{track.facet} {miller(track.hkl)}"}, band=False)
            else:
                _draw(strain, x, track, STRAIN_UNIT, look, band=False)
                strain.set_title(f"Their {track.quantity}")
    rms, sd = np.array([(each.rms, each.sd) for each in series.changes], float).T / STRAIN_UNIT
    changed = np.array([each.significant for each in series.changes])
    change.plot(x[1:], rms[1:], color="black", markerfacecolor="white", label="change", **marks)
    change.plot(x[changed], rms[changed], color="black", **marks | {"linewidth": 0})
    change.plot(x[1:], sd[1:], marker="_", label="its standard error", **GUIDE)
    present = [line for line in series.dislocations if line.fate != "gone"]
    lengths = [sum(line.length_nm for line in present if line.state == n) for n in range(len(x))]
    lines.plot(x, lengths, color="black", clip_on=False, **marks)
    volume.set(title="Volume", ylabel="$10^6$ nm³")
    mean.set(title="Mean strain", ylabel=STRAIN_LABEL)
    change.set(title="Local change of strain, rms", ylabel=STRAIN_LABEL, ylim=(0, None))
    area.set(title="Area of the facets", ylabel="$10^3$ nm²")
    strain.set(ylabel=STRAIN_LABEL)
    lines.set(title="Length of the dislocations", ylabel="nm", ylim=(0, 1.1 * max(lengths) or 1))
    mean.legend(ncols=1 + (len(series.directions) == 3), fontsize=8, columnspacing=0.8)
    change.legend()
    if area.has_data():
        figure.legend(*area.get_legend_handles_labels(), loc="outside lower center", ncols=8, title="facet")
    for axes in grid.flat:
        for place in x[failing] if not all(failing) else ():
            axes.axvline(place, color=FAILED, linewidth=0.8, alpha=0.5, zorder=0)
    for axes in grid[1]:
        if series.axis_values:
            axes.set_xlabel(literal(series.axis_name + f" ({series.axis_unit})" * bool(series.axis_unit)))
        else:
            named = range(0, len(x), 1 + len(x) // 9)
            axes.set_xticks(named, [_name(series, n) for n in named], rotation=30, ha="right")
    return figure


def change_figure(series: Series, maps: Maps, failing: list[bool]) -> Figure:
    """Each state's local change in one plane, within its own outline. All are tiles of one image."""
    sheet, count = maps.change, len(series.states)
    values, density = sheet.planes[0][1:], maps.density.planes[0][1:]
    columns = min(count - 1, max(6, int(np.ceil(np.sqrt(1.3 * count)))))
    rows, (wide, high) = int(np.ceil((count - 1) / columns)), values.shape[1:]
    inches = min((WIDTH_INCHES - 1) / columns, 2.2) / (wide + 1)  # of a voxel
    size = min(10, 72 * inches * wide / 8)
    pitch = wide + 1, high + int(np.ceil(1.6 * size / 72 / inches))
    tiles, bodies = np.full((2, columns * pitch[0], rows * pitch[1]), np.nan)
    figure = Figure(
        (inches * len(tiles) + 1.1, max(inches * tiles.shape[1], 1.5) + 0.75), layout="constrained"
    )
    axes = figure.add_subplot()
    for index, (tile, body) in enumerate(zip(values, density, strict=True)):
        left, low = index % columns * pitch[0], (rows - 1 - index // columns) * pitch[1]
        tiles[left : left + wide, low : low + high], bodies[left : left + wide, low : low + high] = tile, body
        colour = FAILED if failing[index + 1] else "black"
        label = _name(series, index + 1) + " ✗" * failing[index + 1]
        axes.text(left + wide / 2, low + high, label, size=size, color=colour, ha="center", va="bottom")
    axes.imshow(0 * bodies.T, ListedColormap([OUTSIDE]), origin="lower")
    image = axes.imshow(tiles.T, sheet.colours.with_extremes(bad="none"), sheet.norm, origin="lower")
    axes.contour(np.nan_to_num(bodies.T), [np.nanmax(bodies) / 2.5], colors="0.3", linewidths=0.4)
    axes.set_axis_off()
    axes.set_ylim(bottom=-0.35 / inches)  # room for the scale bar
    axes.set_title(f"From {_name(series, 0)}, at {maps.places[0]}", size=10)
    figure.colorbar(image, label=sheet.title, fraction=0.12 / (inches * len(tiles)), aspect=40, pad=0.02)
    scale_bar(axes, 1.5 * wide * series.voxel_nm, unit_length=series.voxel_nm)
    return figure


def place_of(series: Series, state: int) -> str:
    """Along the axis, with digits enough to tell the states apart."""
    if not (values := series.axis_values):
        return series.states[state]
    span = (max(values) - min(values)) or np.inf
    digits = int(np.clip(np.ceil(np.log10(1 + max(map(abs, values)) / span * len(values))) + 1, 3, 12))
    value = shown(int(values[state]) if values[state] % 1 == 0 else values[state], digits)
    return (
        f"{value}\N{NO-BREAK SPACE}{series.axis_unit}" if series.axis_unit else f"{series.axis_name} {value}"
    )


def _draw(axes: Axes, x: np.ndarray, track: Track, unit: float, look: dict, band: bool = True) -> None:
    """A filled mark differs significantly from the first."""
    values, sds = np.array([track.values, track.change_sds], float) / unit
    bars = sds if len(x) <= CROWDED else None
    colour = axes.errorbar(x, values, bars, markerfacecolor="white", **look).lines[0].get_color()
    if bars is None and band:
        axes.fill_between(x, values - sds, values + sds, color=colour, alpha=0.15, linewidth=0)
    changed = np.flatnonzero([bool(flag) for flag in track.significant])
    axes.plot(x[changed], values[changed], "o", markersize=look["markersize"], color=colour, zorder=4)


def _name(series: Series, state: int) -> str:
    return literal(shortened(place_of(series, state)))
