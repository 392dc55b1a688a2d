"""The fit beside conventional phase retrieval."""

from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

from ..analysis.conventional import Retrieval, checked
from ..analysis.maps import STRAIN_TEXT, STRAIN_UNIT, Map
from ..body import normalised
from ..result.names import direction_names
from .scene import Scene
from .slices import annotate_slice, draw_slices
from .style import colour_bar, colour_limit, labelled, literal, notice_figure, panel_grid

AMPLITUDES = (0, 1.5)  # over that of the body


def conventional_figure(scene: Scene, retrieval: Retrieval | None, labels: list[str]) -> Figure:
    """Amplitude and strain on one grid and scale: all planes of one scan, or one of each of several."""
    if retrieval is None:
        return notice_figure("Conventional phase retrieval was not asked for; see analysis.phase_retrieval.")
    result, scans = scene.result, retrieval.scans
    if len(scans) > 1:
        scene = replace(
            scene, settings=scene.settings.model_copy(update={"plane": (scene.settings.plane or "z")[:1]})
        )
    checks, count = [checked(scan, result) for scan in scans], len(scene.planes)
    figure, grid = panel_grid(len(scans) * count, 4, 2.5, title_lines=2)
    limit = colour_limit(np.array([check.own_strain for check in checks]) / STRAIN_UNIT)
    for rows, scan, check, label in zip(np.split(grid, len(scans)), scans, checks, labels, strict=True):
        [name] = direction_names(result, scan.g[None] / np.linalg.norm(scan.g))
        along = f"along {name}" if len(scans) == 1 else "along each reflection"
        amplitudes = [
            Map("amplitude", "", a, scale="positive") for a in (normalised(result.density), check.amplitude)
        ]
        strains = [
            Map("strain", along, s / STRAIN_UNIT, STRAIN_TEXT) for s in (check.own_strain, check.strain)
        ]
        scales = [
            draw_slices(rows[:, :2], replace(scene, limits=AMPLITUDES), amplitudes),
            draw_slices(rows[:, 2:], replace(scene, limits=(-limit, limit)), strains),
        ]
        for axes, plane in zip(rows[:, 0], scene.planes, strict=True):
            axes.set_ylabel(f"{literal(label)}\n{plane.title}")
            annotate_slice(axes, plane, amplitudes[0])
        notes = f"overlap {check.overlap:.0%}", f"differs by {check.difference / STRAIN_UNIT:.2g} rms inside"
        for axes, note, colour in zip(rows[0, 1::2], notes, ("white", "black"), strict=True):
            axes.text(0.03, 0.97, note, color=colour, size=9, va="top", transform=axes.transAxes)
    for panels, scale, group in zip(np.split(grid, 2, axis=1), scales, (amplitudes, strains), strict=True):
        labelled(colour_bar(panels, scale, ""), group[:1])
        for axes, method in zip(panels[0], ("this fit", "conventional"), strict=True):
            axes.set_title(f"{group[0].quantity}\n{method}")
    return figure
