"""The figure of what was fitted to each frame, and of where the residual lies."""

import numpy as np
from matplotlib.figure import Figure

from ..data import Fit, Scan
from ..uncertainty.patterns import Patterns, shell_edges
from .style import WIDTH_INCHES, literal

TITLES = ("Flux", "Angle (steps)", "Turn (pixels)", "Excess misfit (%)", "Measured / fitted")


def frames_figure(scans: list[Scan], fit: Fit, patterns: Patterns, labels: list[str]) -> Figure:
    """A row for each scan."""
    figure = Figure((WIDTH_INCHES, height := 0.8 + 1.15 * len(scans)))
    figure.subplots_adjust(0.095, 0.5 / height, 0.985, 1 - 0.3 / height, wspace=0.42, hspace=0.1)
    grid = figure.subplots(len(scans), 5, sharex="col", sharey="col", squeeze=False)
    edges = shell_edges(fit)
    for index, (row, scan, pattern) in enumerate(zip(grid, scans, patterns.scans, strict=True)):
        excess = fit.frame_excess[index] if fit.frame_excess else np.zeros(len(scan.frames))
        flux, *moves = (fit.terms[index].get(name) for name in ("flux", "angle", "turn"))
        for axes, values, usual in zip(
            row, (flux if flux is None else np.exp(flux), *moves, 100 * excess), (1, 0, 0, 0), strict=False
        ):
            axes.axhline(usual, color="0.7", linewidth=0.8)
            if values is None:
                axes.text(0.5, 0.62, "not fitted", color="0.45", ha="center", transform=axes.transAxes)
                axes.set(ylim=(usual - 1, usual + 1), xlim=(scan.frames.min(), scan.frames.max()))
            else:
                saved, values = np.argsort(scan.frames), np.where(excess != 0, values, np.nan)
                axes.plot(scan.frames[saved], values[saved], ".-", markersize=2, linewidth=0.7)
        ratio = pattern.shell_measured / np.where(pattern.shell_fitted > 0, pattern.shell_fitted, np.nan)
        row[-1].axhline(1, color="0.7", linewidth=0.8)
        row[-1].plot((edges[1:] + edges[:-1]) / 2, ratio, linewidth=1)
        row[0].set_ylabel(literal("\n(".join(labels[index].rsplit(" (", 1))), size=9)
    for top, bottom, title, label in zip(
        grid[0], grid[-1], TITLES, ["frame"] * 4 + ["q (1/nm)"], strict=True
    ):
        top.set_title(title, size=10)
        bottom.set_xlabel(label)
    return figure
