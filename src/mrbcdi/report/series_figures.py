"""The figures of a series: numbers against the state, and where the strain changed."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from ..analysis.changes import SIGNIFICANT, Track
from ..analysis.series import Series
from .style import (
    POSITIVE,
    SIGNED,
    STRAIN_LABEL,
    STRAIN_UNIT,
    WIDTH_INCHES,
    colour_bar,
    colour_limit,
    literal,
    miller,
    panel_grid,
    scale_bar,
    shortened,
)

MOST_FACETS, MOST_STATES = 10, 6  # that are drawn


def tracks_figure(series: Series) -> Figure:
    figure = Figure((WIDTH_INCHES, 6.2), layout="constrained")
    (volume, mean, change), (area, strain, lines) = figure.subplots(2, 3, sharex=True)
    for track in series.tracks:
        if track.facet is None and track.quantity.startswith("volume"):
            _draw(volume, track, 1e6, color="black")
        elif track.facet is None:
            look = {"color": "black", "zorder": 3} if "isotropic" in track.quantity else {}
            _draw(mean, track, STRAIN_UNIT, label=track.quantity.split()[-1], **look)
        elif track.facet <= MOST_FACETS:
            look = {"color": colormaps["tab10"](track.facet - 1)}
            if track.quantity.startswith("area"):
                _draw(area, track, 1e3, label=f"{track.facet} {miller(track.hkl)}", **look)
            else:
                _draw(strain, track, STRAIN_UNIT, **look)
    states, complete = range(len(series.states)), len(series.directions) == 3
    rms, sd = np.array([(each.rms, each.sd) for each in series.changes], float).T / STRAIN_UNIT
    change.plot(states[1:], rms[1:], "ko-", markersize=4, linewidth=1, label="change")
    change.plot(states[1:], sd[1:], "_--", color="0.45", linewidth=1, label="its standard error")
    present = [line for line in series.dislocations if line.fate != "gone"]
    lengths = [sum(line.length_nm for line in present if line.state == n) for n in states]
    lines.plot(states, lengths, "ko-", markersize=4, linewidth=1, clip_on=False)
    volume.set(title="Volume", ylabel="$10^6$ nm³")
    mean.set(title="Mean strain", ylabel=STRAIN_LABEL)
    change.set(title="Local change of strain, rms", ylabel=STRAIN_LABEL, ylim=(0, None))
    area.set(title="Area of the facets", ylabel="$10^3$ nm²")
    strain.set(
        title=f"Their {'normal strain' if complete else 'strain along direction 1'}", ylabel=STRAIN_LABEL
    )
    lines.set(title="Length of the dislocations", ylabel="nm", ylim=(0, 1.1 * max(lengths) or 1))
    mean.legend(ncols=2, fontsize=8, columnspacing=0.8)
    change.legend()
    if area.has_data():
        figure.legend(*area.get_legend_handles_labels(), loc="outside lower center", ncols=5, title="facet")
    named = states[:: 1 + len(states) // 13]
    for axes in (area, strain, lines):
        axes.set_xticks(named, [_name(series, n) for n in named], rotation=30, ha="right")
    return figure


def change_figure(series: Series) -> Figure:
    """In the plane across z where the strain changes most, for the component that changes most."""
    states = np.unique(np.linspace(0, len(series.states) - 1, MOST_STATES).round().astype(int))
    both = series.support[states] & series.support[0]
    change = np.where(
        both[:, None, None], series.projected_strain[states] - series.projected_strain[0], np.nan
    )
    change = np.ma.masked_invalid(change) / STRAIN_UNIT
    change -= np.ma.median(change.reshape(*change.shape[:3], -1), axis=-1)[..., None, None, None]
    amount = abs(change).filled(0).sum((0, 3, 4))
    i, j, z = np.unravel_index(amount.argmax(), amount.shape)
    z = z if amount.any() else both.shape[-1] // 2
    names = "xyz" if len(series.directions) == 3 else "12"
    symbol, local = rf"$\epsilon_{{{names[i]}{names[j]}}}$", change[:, i, j].filled(np.nan)
    strain = np.where(series.support[states], series.projected_strain[states, i, j] / STRAIN_UNIT, np.nan)
    limits = [colour_limit(np.append(values, 0)) for values in (strain, local[1:])]
    rows = {
        "density": (series.density[states], POSITIVE, Normalize(0, 1)),
        f"{symbol} ({STRAIN_LABEL})": (strain, SIGNED, Normalize(-limits[0], limits[0])),
        f"local change ({STRAIN_LABEL})": (local, SIGNED, Normalize(-limits[1], limits[1])),
        "in standard errors": (series.change_sigma[states], POSITIVE, Normalize(0, 2 * SIGNIFICANT)),
    }
    figure, grid = panel_grid(len(rows), len(states), 2.2, bars_beside=True)
    half = series.voxel_nm * np.array(both.shape[1:3]) / 2
    for row, (label, (values, colours, norm)) in zip(grid, rows.items(), strict=True):
        for axes, plane in zip(row, values[..., z], strict=True):
            image = axes.imshow(
                plane.T, colours, norm, origin="lower", extent=np.outer(half, [-1, 1]).ravel()
            )
        colour_bar(row, image, label, beside=True)
    for axes, state in zip(grid[0], states, strict=True):
        axes.set_title(_name(series, state))
    grid[0, 0].set_ylabel(f"z = {series.voxel_nm * (z - (both.shape[-1] - 1) / 2):.0f} nm\nx right, y up")
    scale_bar(grid[-1, 0], 2 * half[0])
    return figure


def _draw(axes: Axes, track: Track, unit: float, **look: object) -> None:
    """A filled mark differs significantly from the first."""
    values, sds = np.array([track.values, track.sds], float) / unit
    style: dict = {"fmt": "o-", "markersize": 4, "markerfacecolor": "white", "linewidth": 1} | look
    line = axes.errorbar(range(len(values)), values, sds, **style).lines[0]
    changed = np.flatnonzero([bool(flag) for flag in track.significant])
    axes.plot(changed, values[changed], "o", markersize=4, color=line.get_color(), zorder=4)


def _name(series: Series, state: int) -> str:
    return literal(shortened(series.states[state]))
