"""Strain by facet and against depth."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from ..analysis.surface import Facet, Strains, Surface
from ..result.names import direction_names
from ..result.reconstruction import Reconstruction
from .style import GUIDE, HALO, SIGNED, STRAIN_LABEL, STRAIN_UNIT, WIDTH_INCHES, colour_limit, miller

HEMISPHERES = {"seen from above (+y)": 1, "seen from below (\N{MINUS SIGN}y)": -1}


def facets_figure(surface: Surface, result: Reconstruction) -> Figure:
    """The poles of the facets, and the strain of each facet and each part of the surface."""
    figure = Figure((WIDTH_INCHES, 7.6 if surface.facets else 3.3), layout="constrained")
    if surface.facets:
        top, bottom = figure.subfigures(2, 1, squeeze=False, height_ratios=(1.35, 1))[:, 0]
        name, (values, _) = next(iter(_strains(surface.facets, result).items()))
        limit = colour_limit(np.nan_to_num(values))
        scale = ScalarMappable(Normalize(-limit, limit), SIGNED)
        for axes, (title, side) in zip(top.subplots(1, 2), HEMISPHERES.items(), strict=True):
            _draw_poles(axes, surface, scale.to_rgba(values), side)
            axes.set_title(f"Poles, {title}")
        top.colorbar(scale, ax=top.axes, shrink=0.7, label=f"{name} ({STRAIN_LABEL})")
    axes = (bottom if surface.facets else figure).subplots()
    labels = [_label(*pair) for pair in enumerate(surface.facets, 1)]
    labels += [part.name.replace(" ", "\n") for part in surface.parts]
    strains = _strains([*surface.facets, *surface.parts], result)
    for index, (name, (values, sds)) in enumerate(strains.items()):
        at = np.arange(len(labels)) + 0.2 * (index - (len(strains) - 1) / 2)
        axes.errorbar(at, values, sds, fmt="os"[index], markersize=4, capsize=2, linewidth=1, label=name)
    crowded = len(labels) > 20
    labels = [label.replace("\n", " ") if crowded else label for label in labels]
    axes.set_xticks(range(len(labels)), labels, size=8, rotation=90 * crowded)
    axes.axvline(len(surface.facets) - 0.5, color="0.7", linewidth=0.8)
    axes.set(title="By facet and by part" if surface.facets else "No facets were found")
    axes.set_xlim(-0.5, len(labels) - 0.5)
    _finish(axes)
    return figure


def depth_figure(surface: Surface, result: Reconstruction) -> Figure:
    figure = Figure((WIDTH_INCHES / 1.6, 3.4), layout="constrained")
    axes, depths = figure.subplots(), [shell.depth_nm for shell in surface.shells]
    for number, facet in enumerate(surface.facets * result.complete):
        values = np.array(facet.normal_strain_by_depth, float) / STRAIN_UNIT
        axes.plot(depths, values, color="0.75", linewidth=0.7, label=None if number else "normal, by facet")
    for name, (values, sds) in _strains(surface.shells, result).items():
        axes.errorbar(depths, values, sds, fmt="o-", markersize=4, capsize=2, label=name)
    axes.set(title="Strain against depth", xlabel="depth (nm)", xlim=(0, None))
    _finish(axes)
    return figure


def _strains(rows: Sequence[Strains], result: Reconstruction) -> dict[str, np.ndarray]:
    """Values and errors of the two strains, or without the tensor, of those that are determined."""
    pairs = {
        "normal strain": [(row.normal_strain, row.normal_strain_sd) for row in rows],
        "in-plane strain": [(row.in_plane_strain, row.in_plane_strain_sd) for row in rows],
    }
    if not result.complete:
        pairs = {
            f"strain along {name}": [(row.strain_along[n], row.strain_along_sd[n]) for row in rows]
            for n, name in enumerate(direction_names(result))
        }
    return {name: np.array(values, float).reshape(-1, 2).T / STRAIN_UNIT for name, values in pairs.items()}


def _draw_poles(axes: Axes, surface: Surface, colours: np.ndarray, side: int) -> None:
    """A stereographic projection, with x to the right."""
    turn = np.linspace(0, 2 * np.pi, 181)
    for tilt in (30, 60, 90):
        radius = np.tan(np.radians(tilt / 2))
        axes.plot(radius * np.cos(turn), radius * np.sin(turn), color="0.4" if tilt == 90 else "0.85", lw=0.8)
    for number, (facet, colour) in enumerate(zip(surface.facets, colours, strict=True), 1):
        x, y, z = facet.normal
        if (y >= 0) == (side > 0):
            at, size = np.array([x, -side * z]) / (1 + abs(y)), 4000 * facet.area_nm2 / surface.area_nm2
            axes.scatter(at[0], at[1], size, color=colour, edgecolor="black", linewidth=0.6, zorder=3)
            above, text = (0, np.sqrt(size) / 2 + 2), _label(number, facet).replace("\n", " ")
            axes.annotate(text, at, above, textcoords="offset points", ha="center", size=8, path_effects=HALO)
    axes.text(1.2, 0, "x", ha="center", va="center", color="0.4")
    axes.text(0, -1.2 * side, "z", ha="center", va="center", color="0.4")
    axes.set(xlim=(-1.28, 1.28), ylim=(-1.28, 1.28), aspect=1)
    axes.set_axis_off()


def _label(number: int, facet: Facet) -> str:
    return f"{number}\n{miller(facet.hkl)}".strip()


def _finish(axes: Axes) -> None:
    axes.axhline(0, **GUIDE)
    axes.set_ylabel(f"strain ({STRAIN_LABEL})")
    axes.legend()
