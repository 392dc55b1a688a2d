"""A crystal's loss, residuals, edge and diffraction patterns."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from ..report.style import COUNTS, WIDTH_INCHES, colour_bar, panel_grid, scale_bar
from .amplitudes import draw_line_edge, indices_label
from .study import Study, Truth

HISTOGRAM_COLOURS = {"truth": "0.8", "reconstruction": "C0", "residual": "C1"}


def loss_figure(study: Study) -> Figure:
    figure = Figure((5, 3.4), layout="constrained")
    _draw_loss(figure.subplots(), study)
    return figure


def metrics_figure(study: Study, with_edge: bool) -> Figure:
    figure = Figure((WIDTH_INCHES, 3.3), layout="constrained")
    loss, histogram, *edge = figure.subplots(1, 2 + with_edge)
    _draw_loss(loss, study)
    _draw_histograms(histogram, study.displacement[:, study.support], study.truth)
    for axes in edge:
        draw_line_edge(axes, study.line, "density")
    return figure


def diffraction_figure(study: Study) -> Figure:
    """The detector's frame at each Bragg peak. As in the paper, all below one photon is shown as one."""
    figure, grid = panel_grid(2, len(study.patterns), 2.2, bars_beside=True)
    axis = study.rocking_axis
    norm = LogNorm(1, max(np.nanmax(pattern.measured[axis]) for pattern in study.patterns))
    half = max(np.delete(pattern.half_widths, axis).max() for pattern in study.patterns)
    for pair, pattern, hkl in zip(grid.T, study.patterns, study.hkl, strict=True):
        up, right = np.delete(pattern.half_widths, axis)
        for axes, cuts in zip(pair, (pattern.measured, pattern.fitted), strict=True):
            image = axes.imshow(
                np.maximum(cuts[axis], 1), COUNTS, norm, extent=(-right, right, -up, up), interpolation="none"
            )
            axes.set(xlim=(-half, half), ylim=(-half, half), facecolor=COUNTS.get_bad())
        pair[0].set_title(indices_label(hkl))
    grid[0, 0].set_ylabel("simulated" if study.truth else "data")
    grid[1, 0].set_ylabel("reconstruction")
    scale_bar(grid[1, 0], 2 * half, "/nm", backed=True)
    colour_bar(grid, image, "photons", beside=True)
    return figure


def _draw_loss(axes: Axes, study: Study) -> None:
    axes.semilogy(np.concatenate(study.losses), linewidth=0.8)
    for start in np.cumsum([len(losses) for losses in study.losses[:-1]]):
        axes.axvline(start, color="red", linestyle="--", linewidth=0.8)
    axes.set(xlabel="iteration", ylabel="minibatch's misfit per photon")
    axes.locator_params("x", nbins=4)
    axes.set_title(f"Loss\nends at $L_{{multi}}$ = {study.counts.loss:.2f}")


def _draw_histograms(axes: Axes, u: np.ndarray, truth: Truth | None) -> None:
    """All three components together."""
    sets, title = {"reconstruction": u}, "Displacement"
    if truth:
        residuals = truth.residuals[np.isfinite(truth.residuals)]
        sets = {"truth": truth.displacement[:, truth.density > 0.5], **sets, "residual": residuals}
        title += f"\nresidual {1e3 * np.sqrt(np.mean(residuals**2)):.2g} pm rms"
    limit = 1.1 * max(np.percentile(np.abs(values), 99.9) for values in sets.values())
    for name, values in sets.items():
        voxels, edges = np.histogram(values, 121, (-limit, limit))
        axes.stairs(voxels, edges, label=name, fill=name == "truth", color=HISTOGRAM_COLOURS[name])
    axes.set(title=title, xlabel="component of u (nm)", ylabel="voxels", yscale="log")
    axes.set_ylim(0.7, 8 * axes.get_ylim()[1])
    axes.legend(loc="upper left", fontsize=8, handlelength=1)
