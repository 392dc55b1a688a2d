"""Each scan's counts, summed along its three axes, with what the fit masked."""

from typing import Any

import numpy as np
from matplotlib.colors import SymLogNorm
from matplotlib.figure import Figure

from ..data import Experiment, Fit, Scan
from .style import COUNTS, WIDTH_INCHES, colour_bar, literal

AXES = ("frame", "row", "column")
PANELS = ((2, 1), (2, 0), (1, 0))  # across each axis: the one to the right, and the one downward
FOUND = "#40c057"


def projections_figure(experiment: Experiment, fit: Fit, labels: list[str]) -> Figure:
    """A row for each scan, laid out as `look.html` is. What was masked before the fit is left out."""
    scans, norm = experiment.scans, SymLogNorm(1, linscale=0.5, vmin=0, vmax=1)
    figure = Figure((WIDTH_INCHES, height := 0.3 + min(3.0, 1.6 + 3 / len(scans)) * len(scans)))
    figure.subplots_adjust(0.09, 0.5 / height, 0.9, 1 - 0.3 / height, wspace=0.24, hspace=0.2)
    grid = figure.subplots(len(scans), 3, squeeze=False)
    details = experiment.details.get("scans") or [{}] * len(scans)
    for number, (row, scan) in enumerate(zip(grid, scans, strict=True)):
        strays = fit.strays[number] if fit.strays else np.broadcast_to(False, scan.mask.shape)
        counts, mask, strays = (
            np.moveaxis(a, scan.rocking_axis, 0) for a in (scan.counts, scan.mask, strays)
        )
        counts, strays, places = counts * ~mask, strays & ~mask, _places(scan, details[number])
        for across, (axes, (right, down)) in enumerate(zip(row, PANELS, strict=True)):
            x, y, sums = places[right], places[down], np.where(mask.all(across), np.nan, counts.sum(across))
            norm.vmax = np.nanmax(sums, initial=norm.vmax or 1)
            image = axes.imshow(sums, COUNTS, norm, aspect="auto", extent=(*_ends(x), *_ends(y)[::-1]))
            # Whole frames would cover all of the projection along the frames.
            outlined = (strays if across else strays[~(strays | mask).all((1, 2))]).any(across)
            if outlined.any():  # with a border, so that the outline closes at the window's edge
                around = (np.pad(centres, 1, "reflect", reflect_type="odd") for centres in (x, y))
                axes.autoscale(False)
                axes.contour(*around, np.pad(outlined, 1), [0.5], colors=FOUND, linewidths=1)
            axes.tick_params(labelsize=8, pad=1.5)
            axes.locator_params(nbins=3, integer=True)
            axes.set_ylabel(AXES[down] if across else f"{literal(labels[number])}\nrow", size=9, labelpad=1)
    for top, bottom, name, (right, _) in zip(grid[0], grid[-1], AXES, PANELS, strict=True):
        top.set_title(f"along the {name}s", size=10)
        bottom.set_xlabel(AXES[right], size=9)
    colour_bar(grid[0], image, "photons", beside=True)
    return figure


def _places(scan: Scan, details: dict[str, Any]) -> list[np.ndarray]:
    """The saved index of each frame, row and column; or the window's own, where the frames were slid."""
    shape, slid = np.delete(scan.counts.shape, scan.rocking_axis), any(scan.shear or ())
    places = [np.linspace(scan.frames[0], scan.frames[-1], len(scan.frames))]
    for key, size in zip(("crop_rows", "crop_columns"), shape, strict=True):
        first, last = details[key] if key in details and not slid else (0, size - 1)
        places.append(first - 0.5 + (np.arange(size) + 0.5) * (last + 1 - first) / size)
    return places


def _ends(centres: np.ndarray) -> tuple[float, float]:
    half = (centres[1] - centres[0]) / 2
    return centres[0] - half, centres[-1] + half
