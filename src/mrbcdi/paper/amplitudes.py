"""The figure of conventional phase retrieval."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from scipy.special import ndtr

from ..analysis.conventional import Retrieval, Retrieved
from ..body import normalised
from ..report.style import POSITIVE, WIDTH_INCHES
from ..uncertainty.edge import LineEdge
from .scores import line_edge

PLANES = ((0, 1, 2), (2, 0, 1), (1, 2, 0))  # the paper's: downward, to the right and across
AMPLITUDE_SCALE = Normalize(0, 1.5)


def retrieval_figure(retrieval: Retrieval, with_edge: bool = True) -> Figure:
    """Each scan's amplitude in the three central planes of its own grid, and the first scan's edge."""
    scans = retrieval.scans
    side = min(8.8 / len(scans), 2)
    heights = [3 * side + 0.7] + [3] * with_edge
    figure = Figure(
        (max(side * len(scans) + 1.2, WIDTH_INCHES * 0.7 * with_edge), sum(heights)), layout="constrained"
    )
    parts = figure.subfigures(len(heights), squeeze=False, height_ratios=heights)[:, 0]
    grid = parts[0].subplots(3, len(scans), squeeze=False, subplot_kw={"xticks": [], "yticks": []})
    half = max(max(scan.amplitude.shape) for scan in scans) / 2
    for column, scan in zip(grid.T, scans, strict=True):
        for axes, plane in zip(column, PLANES, strict=True):
            _draw_slice(axes, scan, plane, half)
        steps = ", ".join(f"{step:.1f}" for step in np.linalg.norm(scan.basis, axis=0))
        column[0].set_title(f"{indices_label(scan.hkl)}\n{steps} nm", size=10)
    for axes, (down, right, _) in zip(grid[:, 0], PLANES, strict=True):
        axes.set_ylabel(f"{'ijk'[down]}-{'ijk'[right]}")
    parts[0].colorbar(grid[0, 0].images[0], ax=grid, label="amplitude", shrink=0.7, extend="max")

    if with_edge:
        enlarged, profile = parts[1].subplots(1, 2)
        line, first = line_edge(scans[0]), -(scans[0].amplitude.shape[2] // 2)
        _draw_slice(enlarged, scans[0], PLANES[2], max(scans[0].amplitude.shape) / 2)
        enlarged.plot([first, first + len(line.profile) - 1], [0, 0], "r--")
        enlarged.set(xticks=[], yticks=[], title=f"{indices_label(scans[0].hkl)}, j-k")
        draw_line_edge(profile, line, "amplitude")
    return figure


def draw_line_edge(axes: Axes, line: LineEdge, quantity: str) -> None:
    x = np.linspace(0, len(line.profile) - 1, 400)
    axes.plot(line.profile, "o", markersize=4, label="dashed line")
    axes.plot(x, line.height * ndtr((x - line.centre) / line.sigma), "k", linewidth=1, label="error function")
    axes.set(xlabel="voxel", ylabel=quantity)
    axes.set_title(f"Edge, $\\sigma$ = {line.sigma:.2f} voxels\nFWHM {line.text}")
    axes.locator_params("x", integer=True)
    axes.legend(loc="lower right", fontsize=8, handlelength=1)


def indices_label(hkl: np.ndarray) -> str:
    """With a bar over a negative index."""
    return (
        "$" + r"\,".join(rf"\overline{{{-i}}}" if i < 0 else str(i) for i in np.rint(hkl).astype(int)) + "$"
    )


def _draw_slice(axes: Axes, scan: Retrieved, plane: tuple[int, int, int], half: float) -> None:
    amplitude = normalised(scan.amplitude).transpose(plane)
    down, right, _ = np.array(amplitude.shape) / 2
    cut = amplitude[:, :, amplitude.shape[2] // 2]
    axes.imshow(cut, POSITIVE, AMPLITUDE_SCALE, extent=(-right, right, down, -down), interpolation="none")
    axes.set(xlim=(-half, half), ylim=(half, -half), facecolor=POSITIVE(0))
