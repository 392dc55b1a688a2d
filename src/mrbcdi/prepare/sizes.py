"""Whether the scans agree on the crystal's size.

Each measures it across the beam by the pixel's angle, and along the beam by its step. They look from
different sides, so they agree only if those two are in the right ratio.
"""

from itertools import combinations

import numpy as np
from scipy.linalg import eigvalsh

from ..data import Scan
from ..errors import MrbcdiError

FACTORS = np.geomspace(1 / 40, 40, 161)
DOUBTFUL, HOPELESS = 1.6, 3  # tuned; strain and dim counts shrink an autocorrelation unevenly
CLEAR = 2  # times less disagreement


def check_sizes(witnesses: list[tuple[Scan, np.ndarray]]) -> list[str]:
    """Warnings, or an error. Each scan comes with the separations that its autocorrelation holds."""
    moments = [(scan, np.cov((points @ scan.steps).T)) for scan, points in witnesses if len(points) > 30]
    moments = [(scan, moment) for scan, moment in moments if np.linalg.det(moment) > 0]
    if len(moments) < 2:
        return []
    spread = np.array([_disagreement(moments, factor) for factor in FACTORS])
    factor, given = FACTORS[spread.argmin()], _disagreement(moments, 1)
    if max(factor, 1 / factor) < DOUBTFUL or given < CLEAR * max(spread.min(), 0.1):
        return []
    message = (
        f"The scans disagree on the crystal's size, and would agree at about {factor:.2g} times the "
        "detector's distance. Check distance_mm and its unit; then the pixels' size, binning and steps."
    )
    if max(factor, 1 / factor) > HOPELESS:
        raise MrbcdiError(message)
    return [message]


def _disagreement(moments: list[tuple[Scan, np.ndarray]], factor: float) -> float:
    """The rms logarithm of the ratio of two scans' widths, at this multiple of the distance."""
    shapes = []
    for scan, moment in moments:
        steps = scan.steps / np.where(np.arange(3) == scan.rocking_axis, 1, factor)
        steps[:, scan.rocking_axis] += (steps - scan.steps) @ (scan.shear or [0, 0, 0])
        shapes.append(np.linalg.inv(steps).T @ moment @ np.linalg.inv(steps))
    return float(np.sqrt(np.mean([np.var(np.log(eigvalsh(a, b)) / 2) for a, b in combinations(shapes, 2)])))
