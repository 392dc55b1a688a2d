"""What the instrument's calibration leaves open: the mean strain, and the crystal's size.

The counts hardly show these errors, so their usual sizes are assumed. They grow where the scans disagree.
"""

import numpy as np
from scipy.spatial.transform import Rotation

from ..data import Experiment, Fit, Scan
from ..model.terms import Detector, Turn
from ..model.terms.vectors import GIVEN_SD
from .reconstruction import projected_strain

# Standard deviations, all judgements.
BEAM_PIXELS = 5  # of the direct beam, with the zero of the detector's circles and the sample's centring
ENERGY = 2e-4  # as a share
MOTORS = np.radians(0.005)  # in each scan on its own
CHECKED_SD = 0.004  # what is left of `GIVEN_SD` after a fit


def gradient_in_peaks(experiment: Experiment, fit: Fit, directions: np.ndarray) -> np.ndarray:
    """The uniform gradient J that best explains where the peaks lie: it moves each by -g.J."""
    return -np.linalg.pinv(experiment.g @ directions.T) @ peak_shifts(experiment, fit)


def peak_shifts(experiment: Experiment, fit: Fit) -> np.ndarray:
    """From each lattice point to its peak, with the detector's distance and roll as fitted."""
    shifts = np.array([scan.peak for scan in experiment.scans]) + fit.offsets - experiment.g
    for shift, scan, (distance, roll) in zip(
        shifts, experiment.scans, fit.term(Detector.name, (2,)), strict=True
    ):
        if scan.from_beam is not None and scan.diffracted is not None:
            turned = Rotation.from_rotvec(roll * scan.diffracted).apply(scan.from_beam)
            shift += np.exp(-distance) * turned - scan.from_beam
    return shifts


def size_sd(fit: Fit) -> float:
    """As a share. A fitted distance only compares the pixels with the rocking step, and either may be off."""
    return float(np.hypot(_detector_sd(fit), fit.term(Detector.name, (2,))[0, 0]))


def mean_strain_sd(experiment: Experiment, fit: Fit, directions: np.ndarray) -> np.ndarray:
    """The rms error of the mean strain between each two directions.

    Each error of calibration moves the peaks in its own way. Spare reflections show the part of that which
    no strain can give. They thereby narrow some errors down, and show others to be large.
    """
    g, count = experiment.g @ directions.T, len(experiment.scans)
    shared = np.stack([_moves(scan, fit) for scan in experiment.scans], 1)
    own = np.eye(3 * count).reshape(-1, count, 3) * [
        [MOTORS / (scan.wavelength_nm or 1)] for scan in experiment.scans
    ]
    moves = np.concatenate([shared, own])  # for one standard deviation of each error
    strains = projected_strain(np.moveaxis(-np.linalg.pinv(g) @ moves, 0, -1), directions)

    spare = np.linalg.svd(g)[0][:, len(directions) :].T
    shown = (spare @ moves).reshape(len(moves), -1).T
    from_shown = np.linalg.pinv(shown)
    likeliest = from_shown @ (spare @ peak_shifts(experiment, fit)).ravel()
    hidden = strains - strains @ from_shown @ shown
    surprise = max(likeliest @ likeliest / max(len(shown), 1), 1)
    return np.sqrt((strains @ likeliest) ** 2 + surprise * (hidden**2).sum(-1))


def _moves(scan: Scan, fit: Fit) -> np.ndarray:
    """Of its peak, by the direct beam's row and column, the energy, the distance and the roll."""
    assert scan.diffracted is not None
    pixels = np.delete(scan.steps / scan.binning, scan.rocking_axis, 1).T
    from_beam = np.zeros(3) if scan.from_beam is None else scan.from_beam
    by_roll = _detector_sd(fit) * np.cross(scan.diffracted, from_beam)
    return np.array([*(BEAM_PIXELS * pixels), ENERGY * scan.peak, size_sd(fit) * from_beam, by_roll])


def _detector_sd(fit: Fit) -> float:
    """The rocking steps check the detector, unless the particle turns by itself."""
    return CHECKED_SD if Detector.name in fit.effects and Turn.name not in fit.terms[0] else GIVEN_SD
