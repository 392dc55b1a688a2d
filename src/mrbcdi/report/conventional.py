"""The fit beside conventional phase retrieval."""

from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

from ..analysis.conventional import Retrieval, checked
from ..analysis.maps import STRAIN_LABEL, STRAIN_UNIT, Map
from .scene import Scene
from .slices import annotate_slice, draw_slices
from .style import colour_bar, colour_limit, labelled, literal, notice_figure, panel_grid

AMPLITUDES = (0, 1.5)  # over that of the body


def conventional_figure(scene: Scene, retrieval: Retrieval | None, labels: list[str]) -> Figure:
    """On one grid and scale: all planes of one scan, or one plane of each of several."""
    if retrieval is None:
        return notice_figure("Conventional phase retrieval was not asked for; see analysis.phase_retrieval.")
    scans, along = retrieval.scans, "along each reflection"
    if len(scans) > 1:
        first = {"plane": (scene.settings.plane or "z")[:1]}
        scene = replace(scene, settings=scene.settings.model_copy(update=first))
    else:
        along = scene.maps.along_reflection().part
    checks = [checked(scan, scene.result) for scan in scans]
    figure, grid = panel_grid(len(scans) * len(scene.planes), 6, 2.5, title_lines=2)
    quantities = [  # their values run over the scans, and then over the two methods
        Map("amplitude", "", np.array([check.amplitude for check in checks]), scale="positive"),
        Map("phase", "", np.array([check.phase for check in checks]), "rad"),
        Map("strain", along, np.array([check.strain for check in checks]) / STRAIN_UNIT, STRAIN_LABEL),
    ]
    for columns, shown in zip(np.split(grid, 3, axis=1), quantities, strict=True):
        limit = colour_limit(shown.values[:, 0])
        scaled = replace(scene, limits=AMPLITUDES if shown.scale == "positive" else (-limit, limit))
        for panels, pair in zip(np.split(columns, len(scans)), shown.values, strict=True):
            scale = draw_slices(panels, scaled, [replace(shown, values=values) for values in pair])
        labelled(colour_bar(columns, scale, ""), [shown])
        for axes, method in zip(columns[0], ("this fit", "conventional"), strict=True):
            axes.set_title(f"{shown.quantity}\n{method}")
    for rows, check, label in zip(np.split(grid, len(scans)), checks, labels, strict=True):
        for axes, plane in zip(rows[:, 0], scene.planes, strict=True):
            axes.set_ylabel(f"{literal(label)}\n{plane.title}")
            annotate_slice(axes, scene, plane, quantities[0])
        notes = f"overlap {check.overlap:.0%}", f"differs by {check.difference / STRAIN_UNIT:.2g} rms"
        for axes, note, colour in zip(rows[0, [1, 5]], notes, ("white", "black"), strict=True):
            axes.text(0.03, 0.98, note, color=colour, size=8, va="top", transform=axes.transAxes)
    return figure
