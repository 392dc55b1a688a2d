"""What the fits to two halves of the photons say about a reconstruction."""

from dataclasses import dataclass, field, replace
from itertools import repeat

import numpy as np

from ..data import Experiment, Fit
from ..model.free import freed
from ..model.threads import side_by_side
from ..result.calibration import peak_shifts
from ..result.reconstruction import Reconstruction
from ..solve.device import choose_device
from ..solve.photons import photon_half
from .agreement import Agreement, measure_agreement
from .error_bars import ErrorBars, estimate_errors
from .model_error import model_error
from .register import mover, register
from .resolution import Resolution, measure_resolution


@dataclass(frozen=True)
class Uncertainty:
    errors: ErrorBars
    resolution: Resolution
    warnings: list[str] = field(default_factory=list)  # only in stores that have no `agreement`
    agreement: Agreement | None = None

    def size_sd(self, result: Reconstruction) -> float:
        """The relative error that all lengths share: the calibration's, and what the halves show."""
        return float(np.hypot(result.size_sd, self.agreement.size_sd if self.agreement else 0))


def measure_uncertainty(
    result: Reconstruction,
    experiment: Experiment,
    fit: Fit,
    halves: list[Fit],
    seed: int,
    device: str = "cpu",
) -> Uncertainty:
    """`seed` is the one that split the photons."""
    first, second = (register(half, result) for half in halves)
    agreement = measure_agreement(result, fit, halves, [first.density, second.density])
    experiment, waves, changes = experiment.masked(fit.strays), [], []
    for number, half in enumerate(halves, 1):
        scans = photon_half(experiment, number, seed).scans
        with side_by_side(chosen := choose_device(device), len(scans)) as each:
            free = list(each(freed, scans, repeat(half), range(len(scans)), repeat(chosen)))
        waves.append(np.array([scan.wave for scan in free]))
        turned = np.flip if result.twin else np.asarray
        moved = mover(turned(half.density), half.voxel_nm, result)
        changes.append(np.array([moved(turned(scan.phase_change)) for scan in free]))
    model = model_error(result, experiment, fit, *changes)
    errors = estimate_errors(result, first, second, model)
    errors = replace(errors, mean_strain_sd=_mean_strain_sd(result, experiment, fit))
    return Uncertainty(errors, measure_resolution(result, experiment, halves, waves), agreement=agreement)


def _mean_strain_sd(result: Reconstruction, experiment: Experiment, fit: Fit) -> float | None:
    """The rms error of a component, from how far the peaks lie from where any uniform strain puts them.

    It leaves out the calibration, which the states of a series share.
    """
    if not (result.mean_removed and experiment.spare):
        return None
    g = experiment.g @ result.directions.T
    variance = np.linalg.lstsq(g, peak_shifts(experiment, fit))[1].mean() / (len(g) - g.shape[1])
    return float(np.sqrt(variance * np.diag(np.linalg.inv(g.T @ g)).mean()))
