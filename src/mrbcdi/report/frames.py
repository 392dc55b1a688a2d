"""The figure of what was fitted to each frame, and of where the residual lies."""

import numpy as np
from matplotlib.figure import Figure

from ..data import Fit, Scan
from ..uncertainty.patterns import Patterns, shell_edges
from .style import WIDTH_INCHES, label_row

MOVES = {"flux": "Flux", "angle": "Angle (steps)", "turn": "Rotation (pixels)"}


def frames_figure(scans: list[Scan], fit: Fit, patterns: Patterns, labels: list[str]) -> Figure:
    """A row for each scan. A term that no scan has gets no column."""
    fitted = {name: title for name, title in MOVES.items() if any(name in own for own in fit.terms)}
    titles = [*fitted.values(), "Misfit beyond noise (10⁻⁴)", "Measured / fitted"]
    figure = Figure((WIDTH_INCHES, height := 1.2 + 1.15 * len(scans)))
    figure.subplots_adjust(0.095, 0.5 / height, 0.985, 1 - 0.3 / height, wspace=0.36, hspace=0.15)
    grid = figure.subplots(len(scans), len(titles), sharex="col", sharey="col", squeeze=False)
    edges = shell_edges(fit)
    for index, (row, scan, pattern) in enumerate(zip(grid, scans, patterns.scans, strict=True)):
        excess = fit.frame_excess[index] if fit.frame_excess else np.zeros(len(scan.frames))
        curves = {name: fit.terms[index].get(name, 0 * excess) for name in fitted} | {"excess": 1e4 * excess}
        saved = np.argsort(scan.frames)
        for axes, (name, values) in zip(row, curves.items(), strict=False):
            values = np.where(excess != 0, np.exp(values) if name == "flux" else values, np.nan)
            axes.axhline(int(name == "flux"), color="0.7", linewidth=0.8)
            axes.plot(scan.frames[saved], values[saved], ".-", markersize=2, linewidth=0.7)
        ratio = pattern.shell_measured / np.where(pattern.shell_fitted > 0, pattern.shell_fitted, np.nan)
        row[-1].axhline(1, color="0.7", linewidth=0.8)
        row[-1].plot((edges[1:] + edges[:-1]) / 2, ratio, linewidth=1)
        label_row(row[0], labels[index])
    for column, title in zip(grid.T, titles, strict=True):
        column[0].set_title(title, size=10)
        column[0].locator_params(nbins=3)
        column[-1].set_xlabel("q (1/nm)" if title == titles[-1] else "frame")
        for axes in column[:-1]:
            axes.xaxis.set_visible(False)
    return figure
