"""Where a scan's measured counts differ from the fitted ones: on the detector, by frame and by brightness.

A cause is named only if a factor of its kind, fitted to half of the photons, predicts the other half.
"""

from dataclasses import dataclass

import numpy as np
import torch

from ..data import Scan
from ..model.noise import noise_squares, squared_errors
from ..solve.tuning import EXPLAINED

EDGES = np.geomspace(1, 1e9, 28)  # of the ranges of fitted counts
FEWEST = 10  # fitted photons in a sum, for its ratio to say anything
FADED = 200  # fitted photons that are added to each sum in an image, so that its noise stays under 4%
MOST = 0.5  # of the misfit beyond noise, that a cause must account for
CAUSES = {
    "pixel": "stays on the same pixels from frame to frame, as a wrong flat field does",
    "frame": "changes whole frames alike, as an unsteady beam does",
    "brightness": "goes with the brightness alone, as a counter's dead time does",
}


@dataclass(frozen=True)
class Leftover:
    """The images are measured over fitted counts, less 1, faded where they are few. NaN is not fitted."""

    on_detector: np.ndarray  # rows and columns, summed over the frames
    by_frame: np.ndarray  # frames and columns, summed over the rows
    brightness: np.ndarray  # the mean fitted count in each range that has any
    ratio: np.ndarray  # there: the measured counts over the fitted
    excess_by_brightness: np.ndarray  # there: the misfit beyond noise, over all the scan's photons
    shares: dict[str, float]  # of that misfit, by the keys of `CAUSES`

    @property
    def excess(self) -> float:
        return float(self.excess_by_brightness.sum())

    @property
    def cause(self) -> str | None:
        """What most of the misfit does, if that is notable and one of `CAUSES`."""
        best = max(self.shares, key=self.shares.__getitem__)
        return CAUSES[best] if self.excess > EXPLAINED and self.shares[best] > MOST else None


def leftover_of(scan: Scan, expected: np.ndarray) -> Leftover:
    n, mu = (np.moveaxis(each * ~scan.mask, scan.rocking_axis, 0) for each in (scan.counts, expected))
    lit = mu > EDGES[0]
    counts, model, ranges = n[lit], mu[lit], np.digitize(mu[lit], EDGES)
    pair = torch.from_numpy(counts), torch.from_numpy(model)
    beyond = (squared_errors(*pair) - noise_squares(pair[1])).numpy()
    voxels, measured, fitted, excess = (np.bincount(ranges, w) for w in (None, counts, model, beyond))
    some, misses = voxels > 0, n - mu
    gains = {
        "pixel": _predicted(misses, mu),
        "frame": _predicted(*(each.reshape(len(n), -1).T for each in (misses, mu))),
        "brightness": ((measured - fitted)[some] ** 2 / fitted[some] - 1).sum() / 4,
    }
    return Leftover(
        on_detector=_faded(misses.sum(0), mu.sum(0)),
        by_frame=_faded(misses.sum(1), mu.sum(1)),
        brightness=fitted[some] / voxels[some],
        ratio=measured[some] / fitted[some],
        excess_by_brightness=excess[some] / n.sum(dtype=float),
        shares={name: float(np.clip(gain / max(excess.sum(), 1), 0, 1)) for name, gain in gains.items()},
    )


def _faded(misses: np.ndarray, fitted: np.ndarray) -> np.ndarray:
    return misses / np.where(fitted > 0, fitted + FADED, np.float32(np.nan))


def _predicted(misses: np.ndarray, fitted: np.ndarray) -> float:
    """The misfit that is due to a factor for each line along the first axis.

    The product of the errors of a line's two halves has no part from noise, nor from what only one holds.
    """
    total = fitted.sum(0)
    first = fitted.cumsum(0) - fitted / 2 < total / 2
    errors = [misses.sum(0, where=half) / (fitted.sum(0, where=half) + FEWEST) for half in (first, ~first)]
    return float((errors[0] * errors[1] * total).sum() / 4)
