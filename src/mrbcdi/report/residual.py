"""The figure of what the fit leaves of the counts."""

import numpy as np
from matplotlib.figure import Figure

from ..uncertainty.patterns import Patterns
from .numbers import SUPERSCRIPTS
from .style import GUIDE, SIGNED, WIDTH_INCHES, label_row

TITLES = ("On the detector", "By frame", "By brightness (%)", "Misfit beyond noise (10⁻⁴)")
X_LABELS = ("columns across, rows down", "columns across, frames down", "fitted counts", "fitted counts")
LIMIT = 10  # percent


def residual_figure(patterns: Patterns, labels: list[str]) -> Figure:
    """A row for each scan."""
    figure = Figure((WIDTH_INCHES, height := 1.35 + 1.75 * len(labels)))
    figure.subplots_adjust(0.05, 1.05 / height, 0.98, 1 - 0.3 / height, wspace=0.26, hspace=0.08)
    grid = figure.subplots(len(labels), 4, squeeze=False)
    leftovers = [pattern.leftover for pattern in patterns.scans if pattern.leftover]
    brightest = 0.2 + max(np.log10(left.brightness.max(initial=10)) for left in leftovers)
    powers = range(0, int(brightest) + 1, 1 + int(brightest) // 4)
    for row, left, label in zip(grid, leftovers, labels, strict=True):
        for axes, values in zip(row, (left.on_detector, left.by_frame), strict=False):
            image = axes.imshow(100 * values, SIGNED, vmin=-LIMIT, vmax=LIMIT, aspect="auto")
            axes.set(xticks=[], yticks=[])
        for axes, values in zip(row[2:], (left.ratio - 1, 100 * left.excess_by_brightness), strict=True):
            axes.axhline(0, **GUIDE)
            axes.plot(np.log10(left.brightness), 100 * values, ".-", linewidth=1)
            axes.set_xlim(0, brightest)
            axes.set_xticks(powers, [f"10{str(power).translate(SUPERSCRIPTS)}" for power in powers])
            axes.locator_params("y", nbins=3)
        label_row(row[0], label)
    for column, title, label in zip(grid.T, TITLES, X_LABELS, strict=True):
        column[0].set_title(title, size=10)
        column[-1].set_xlabel(label)
        for axes in column[:-1]:
            axes.xaxis.set_visible(False)
    bar = figure.add_axes((0.08, 0.5 / height, 0.38, 0.11 / height))
    figure.colorbar(
        image,
        bar,
        orientation="horizontal",
        label="measured over fitted, less 1 (%)",
        ticks=[-LIMIT, 0, LIMIT],
    )
    return figure
