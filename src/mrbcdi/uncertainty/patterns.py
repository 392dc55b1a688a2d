"""Measured against fitted counts, boiled down to what the report and the resolution need."""

from dataclasses import dataclass

import numpy as np

from ..body import normalised
from ..data import Fit, Scan
from .leftover import Leftover, leftover_of


@dataclass(frozen=True)
class Pattern:
    """One scan. The cuts pass through the peak, across each axis in turn, and are NaN where not fitted."""

    name: str
    measured: list[np.ndarray]
    fitted: list[np.ndarray]
    half_widths: list[float]  # of the window along each axis, 1/nm
    shell_measured: np.ndarray  # counts above the background, in each of `shell_edges`
    shell_fitted: np.ndarray
    leftover: Leftover | None = None  # stores of earlier releases lack it


@dataclass(frozen=True)
class Patterns:
    scans: list[Pattern]


def shell_edges(fit: Fit) -> np.ndarray:
    """Shells of |q - peak| in 1/nm out to the voxel's limit, each about one fringe of the crystal thick."""
    across = np.cbrt((normalised(fit.density) > 0.5).sum())
    return np.linspace(0, 0.5 / fit.voxel_nm, max(round(across / 2), 6) + 1)


def shell_sums(distance: np.ndarray, edges: np.ndarray, weights: list[np.ndarray]) -> list[np.ndarray]:
    shell = (distance / np.float32(edges[1])).astype(np.intp)
    return [np.bincount(shell, weight, len(edges))[: len(edges) - 1] for weight in weights]


def compare_patterns(fit: Fit, predictions: list[tuple[Scan, np.ndarray]]) -> Patterns:
    """`predictions` holds each scan as it was fitted, with its expected counts."""
    edges, patterns = shell_edges(fit), []
    for (scan, expected), background in zip(predictions, fit.term("background", ()), strict=True):
        used, peak = ~scan.mask, np.unravel_index(expected.argmax(), expected.shape)
        planes: list[tuple] = [(*[slice(None)] * axis, index) for axis, index in enumerate(peak)]
        both, dark = (scan.counts, expected), np.float32(background) * scan.gain[used]
        cuts = [[np.where(used[at], n[at], np.nan).astype(np.float32) for at in planes] for n in both]
        shells = shell_sums(scan.distance()[used], edges, [n[used] - dark for n in both])
        widths = np.linalg.norm(scan.steps, axis=0) * [np.ptp(axis) + 1 for axis in scan.axes]
        halves, left = (widths / 2).tolist(), leftover_of(scan, expected)
        patterns.append(Pattern(scan.name, cuts[0], cuts[1], halves, shells[0], shells[1], left))
    return Patterns(patterns)
