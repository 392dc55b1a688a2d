"""Fit without one scan, and predict it from the others.

A scan that the others cannot predict has a wrong hkl or geometry, or saw a crystal that had changed.
"""

import logging
from dataclasses import replace

import numpy as np

from ..data import Experiment, Fit
from ..lattice import spanned_directions
from ..model.noise import amplitude_misfit
from ..solve.predict import predict
from .errors import find_interior
from .reconstruction import Reconstruction
from .refit import Refitter, with_scans
from .register import as_registered, register
from .shifts import invisible_shifts
from .support import extended, find_support, normalised
from .uncertainty import LeaveOneOut, LeftOut
from .unwrap import unwrap

log = logging.getLogger("mrbcdi")


def leave_one_out(
    experiment: Experiment, start: Fit, fit: Fit, result: Reconstruction, refit: Refitter
) -> LeaveOneOut:
    """`start` is the search's result, `fit` the last epoch's, and `result` that one finished."""
    if len(experiment.scans) < 4:
        return LeaveOneOut([], ["No leave-one-out check: it needs four or more scans."])
    interior, phasors = find_interior(result), as_registered(result).phasors
    checked, warnings = [], []
    for index, scan in enumerate(experiment.scans):
        others = [i for i in range(len(experiment.scans)) if i != index]
        if len(spanned_directions(experiment.g[others])) < len(result.directions):
            warnings.append(f"No leave-one-out check for {scan.name}: the other scans do not determine it.")
            continue
        log.info("fitting without %s", scan.name)
        without = _unwrapped(refit(*with_scans(experiment, start, others)), result, others)
        change = np.angle(register(without, result).phasors[index] * phasors[index].conj())[interior]
        misfit = _predicted_misfit(experiment, fit, without, index, refit.device)
        checked.append(LeftOut(scan.name, fit.misfit[index], misfit, float(np.sqrt(np.mean(change**2)))))
    return LeaveOneOut(checked, warnings)


def _unwrapped(fit: Fit, result: Reconstruction, others: list[int]) -> Fit:
    """A shift that the other reflections cannot see may well show in the one left out."""
    support = find_support(normalised(fit.density))
    u = unwrap(fit.u, support, invisible_shifts(result.hkl[others], result.g[others]))
    return replace(fit, u=extended(u, support).astype(np.float32))


def _predicted_misfit(experiment: Experiment, fit: Fit, without: Fit, index: int, device: str) -> float:
    """The scan keeps its beam and its offset, plus any gradient that the other offsets have absorbed."""
    moved = without.offsets - np.delete(fit.offsets, index, axis=0)
    gradient = np.linalg.lstsq(np.delete(experiment.g, index, axis=0), moved, rcond=None)[0]
    alone, own = with_scans(experiment, fit, [index])
    offsets = own.offsets + alone.g @ gradient
    model = replace(own, alpha=without.alpha, u=without.u, voxel_nm=without.voxel_nm, offsets=offsets)
    [(scan, expected)] = predict(alone, model, device)
    return amplitude_misfit(scan.counts[~scan.mask], expected[~scan.mask].clip(0))[0]
