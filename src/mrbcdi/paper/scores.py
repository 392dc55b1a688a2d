"""How good each conventionally phased scan is: its edge, its evenness and, if simulated, its error."""

from dataclasses import dataclass

import numpy as np

from ..analysis.conventional import Retrieved
from ..body import normalised
from ..data import voxel_centres
from ..result.support import depth, find_support, inner_part
from ..simulate.crystal import Crystal
from ..uncertainty.edge import LineEdge, fit_edge, fit_line

SOLVED_OVERLAP, SOLVED_RADIANS = 0.85, 0.3  # a judgement of when shape and phase are recognisable


@dataclass(frozen=True)
class Score:
    line: LineEdge
    edge_nm: float
    amplitude_sd: float  # in the interior, over the median
    overlap: float | None
    phase_rad: float | None  # rms error, two voxels or more from the surface and the cores

    @property
    def solved(self) -> bool | None:
        if self.overlap is None or self.phase_rad is None:
            return None
        return self.overlap >= SOLVED_OVERLAP and self.phase_rad <= SOLVED_RADIANS


def score(scan: Retrieved, crystal: Crystal | None) -> Score:
    amplitude = normalised(scan.amplitude)
    support = find_support(amplitude)
    overlap, phase_rad = _errors(scan, support, crystal) if crystal else (None, None)
    return Score(
        line=line_edge(scan),
        edge_nm=fit_edge(amplitude, support, scan.basis).fwhm_nm,
        amplitude_sd=float(amplitude[inner_part(depth(support))].std()),
        overlap=overlap,
        phase_rad=phase_rad,
    )


def line_edge(scan: Retrieved) -> LineEdge:
    """Along the last axis, through the centre."""
    i, j, _ = np.array(scan.amplitude.shape) // 2
    return fit_line(normalised(scan.amplitude)[i, j], float(np.linalg.norm(scan.basis[:, 2])))


def _errors(scan: Retrieved, support: np.ndarray, crystal: Crystal) -> tuple[float, float]:
    """For the hand that fits better, with the centres of mass aligned."""
    x, cell = voxel_centres(support.shape, 1) @ scan.basis.T, abs(np.linalg.det(scan.basis))
    (points, step), options = crystal.points(), []
    for hand in (1, -1):
        true_x = (hand * (x - x[support].mean(0)) + points.mean(0)).reshape(-1, 3)
        inside = crystal.depth(true_x)
        shared = (inside > 0)[support.ravel()].sum()
        union = support.sum() + len(points) * step**3 / cell - shared
        clearance = np.minimum(inside, crystal.core_distance(true_x))
        interior = inner_part(clearance, np.cbrt(cell))
        misses = np.exp(
            1j * (hand * scan.phase.ravel()[interior] + 2 * np.pi * crystal.u(true_x[interior]) @ scan.g)
        )
        options.append(
            (float(shared / union), float(np.sqrt(np.mean(np.angle(misses / misses.mean()) ** 2))))
        )
    return min(options, key=lambda option: (1.01 - option[0]) * (option[1] + 0.01))
