"""Measured against fitted counts, boiled down to what the report and the resolution need."""

from dataclasses import dataclass

import numpy as np

from ..body import normalised
from ..data import Fit, Scan


@dataclass(frozen=True)
class Pattern:
    """One scan. The cuts pass through the peak, across each axis in turn, and are NaN where not fitted."""

    name: str
    measured: list[np.ndarray]
    fitted: list[np.ndarray]
    half_widths: list[float]  # of the window along each axis, 1/nm
    shell_measured: np.ndarray  # counts above the background, in each of `shell_edges`
    shell_fitted: np.ndarray


@dataclass(frozen=True)
class Patterns:
    scans: list[Pattern]


def shell_edges(fit: Fit) -> np.ndarray:
    """Shells of |q - peak| in 1/nm out to the voxel's limit, each about one fringe of the crystal thick."""
    across = np.cbrt((normalised(fit.density) > 0.5).sum())
    return np.linspace(0, 0.5 / fit.voxel_nm, max(round(across / 2), 6) + 1)


def compare_patterns(fit: Fit, predictions: list[tuple[Scan, np.ndarray]]) -> Patterns:
    """`predictions` holds each scan as it was fitted, with its expected counts."""
    edges, patterns = shell_edges(fit), []
    for (scan, expected), background in zip(predictions, fit.background, strict=True):
        used, peak = ~scan.mask, np.unravel_index(expected.argmax(), expected.shape)
        distance = scan.distance()[used]
        cuts, shells = [], []
        for counts in (scan.counts, expected):
            shown = np.where(used, counts, np.nan).astype(np.float32)
            cuts.append([np.moveaxis(shown, axis, 0)[index] for axis, index in enumerate(peak)])
            signal = (counts - background * scan.gain)[used].astype(float)
            shells.append(np.histogram(distance, len(edges) - 1, (0, edges[-1]), weights=signal)[0])
        widths = np.linalg.norm(scan.steps, axis=0) * [np.ptp(axis) + 1 for axis in scan.axes]
        patterns.append(Pattern(scan.name, cuts[0], cuts[1], (widths / 2).tolist(), shells[0], shells[1]))
    return Patterns(patterns)
