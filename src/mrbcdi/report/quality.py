"""Figures that show how good a fit is: its patterns, its convergence, its resolution and what it flattens."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import SymLogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator
from scipy.special import ndtr

from ..data import Fit
from ..uncertainty.edge import FWHM_OVER_SIGMA
from ..uncertainty.flattening import STRAINS, Flattening
from ..uncertainty.patterns import Patterns
from ..uncertainty.resolution import PRTF_THRESHOLD, Resolution
from .style import COUNTS, GUIDE, OUTSIDE, WIDTH_INCHES, colour_bar, label_row, literal, panel_grid, scale_bar


def patterns_figure(patterns: Patterns, rocking_axis: int, labels: list[str]) -> Figure:
    """A row for each scan: measured and fitted counts in the three planes of its window through the peak."""
    figure, grid = panel_grid(len(patterns.scans), 6, WIDTH_INCHES, title_lines=2)
    norm = SymLogNorm(1, linscale=0.5, vmin=0, vmax=max(np.nanmax(scan.fitted[0]) for scan in patterns.scans))
    order = [rocking_axis, *np.delete(range(3), rocking_axis)]
    half = max(max(scan.half_widths) for scan in patterns.scans)
    for row, scan, label in zip(grid, patterns.scans, labels, strict=True):
        for across, pair in zip(order, row.reshape(3, 2), strict=True):
            up, right = np.delete(scan.half_widths, across)
            for axes, cuts in zip(pair, (scan.measured, scan.fitted), strict=True):
                image = axes.imshow(cuts[across], COUNTS, norm, extent=(-right, right, -up, up))
                axes.set(xlim=(-half, half), ylim=(-half, half), facecolor=OUTSIDE)
        label_row(row[0], label)
    for index, axes in enumerate(grid[0]):
        axes.set_title(
            f"{('measured', 'fitted')[index % 2]}\nin one {('frame', 'row', 'column')[index // 2]}", size=10
        )
    scale_bar(grid[-1, 0], 2 * half, "/nm", backed=True)
    colour_bar(grid[-1, 1:-1], image, "photons")
    return figure


def convergence_figure(fit: Fit, labels: list[str]) -> Figure:
    figure = Figure((WIDTH_INCHES, 3.1), layout="constrained")
    loss, search, scans = figure.subplots(1, 3, width_ratios=(2, 1, 1.3))
    done = 0
    for number, values in enumerate(fit.losses, 1):
        loss.semilogy(done + np.arange(len(values)), values, linewidth=1, label=f"epoch {number}")
        done += len(values)
    loss.yaxis.set(major_locator=LogLocator(subs=(1, 3), numticks=99), major_formatter="{x:g}")
    loss.minorticks_off()
    loss.set(title="Loss", xlabel="iteration", ylabel="relative loss")
    if fit.losses:
        loss.legend(ncols=1 + len(fit.losses) // 8)

    search.plot(np.arange(len(fit.attempts)) + 1, fit.attempts, "o")
    search.axhline(0, **GUIDE)
    search.set(title="Search", xlabel="attempt, best first", ylabel="misfit beyond noise")
    search.set_xlim(0.5, max(len(fit.attempts), 1) + 0.5)
    search.locator_params("x", integer=True, min_n_ticks=1)

    positions = np.arange(len(labels))
    scans.barh(positions, fit.misfit, 0.6, color="#9dbfdc", label="fit")
    scans.plot(fit.noise, positions, "k|", markersize=12, label="counting noise")
    scans.set_yticks(positions, [literal(label) for label in labels])
    scans.set(title="Scans", xlabel="misfit", ylim=(len(labels) - 0.5, -0.6 - 0.2 * len(labels)))
    scans.locator_params("x", nbins=3)
    scans.legend(ncols=2, loc="upper center", columnspacing=0.6, handlelength=0.8, handletextpad=0.4)
    return figure


def resolution_figure(resolution: Resolution, labels: list[str]) -> Figure:
    figure = Figure((WIDTH_INCHES, 3.3), layout="constrained")
    fsc, prtf, edge = figure.subplots(1, 3)
    fsc.plot(resolution.q, resolution.fsc, label="halves")
    fsc.plot(resolution.q, resolution.half_bit, label="half bit", **GUIDE)
    _finish_curves(fsc, "Fourier shell correlation", resolution.fsc_nm, resolution.limit_nm)

    for curve, label in zip(resolution.prtf, labels, strict=True):
        prtf.plot(resolution.q, curve, linewidth=1, label=literal(label))
    prtf.axhline(PRTF_THRESHOLD, **GUIDE)
    _finish_curves(prtf, "Transfer function", float(np.median(resolution.prtf_nm)), resolution.limit_nm)

    profile, reach = resolution.edge, 1.5 * resolution.limit_nm
    depth = np.linspace(-reach, reach, 200)
    edge.plot(
        profile.depth_nm, profile.density, ".", markersize=2, alpha=0.15, markeredgewidth=0, rasterized=True
    )
    edge.plot(depth, ndtr(depth * FWHM_OVER_SIGMA / profile.fwhm_nm), "k", linewidth=1)
    edge.set(xlim=(-reach, reach), ylim=(-0.05, 1.2), xlabel="depth (nm)", ylabel="density")
    edge.set_title(f"Edge\nFWHM {profile.fwhm_nm:.0f} nm")
    return figure


def flattening_figure(flattening: Flattening, voxel_nm: float) -> Figure:
    figure = Figure((WIDTH_INCHES / 2, 3.1), layout="constrained")
    axes = figure.subplots(subplot_kw={"xlabel": "diameter (nm)", "ylabel": "strain returned (%)"})
    for strain in STRAINS:
        points = [(p.diameter_nm, 100 * p.returned) for p in flattening.probes if p.strain == strain]
        axes.plot(*np.reshape(points, (-1, 2)).T, "o-", label=f"strain {strain:.2%}")
    axes.axhline(100, **GUIDE)
    axes.set(title="What a small feature keeps", xlim=(0, 6.5 * voxel_nm))
    axes.set_ylim(min(axes.get_ylim()[0], 0), max(axes.get_ylim()[1], 110))
    axes.legend()
    if not flattening.probes:
        axes.text(0.5, 0.4, "The interior has no room for a probe.", ha="center", transform=axes.transAxes)
    return figure


def _finish_curves(axes: Axes, title: str, period_nm: float, limit_nm: float) -> None:
    note = ": a bound" if period_nm <= limit_nm else ""
    axes.set(
        title=f"{title}\n{period_nm:.0f} nm{note}", xlabel="q (1/nm)", xlim=(0, 1 / limit_nm), ylim=(0, 1.25)
    )
    axes.legend(loc="lower left", ncols=2, fontsize=8, columnspacing=0.8, handlelength=1.2)
