"""Fit without one scan, and predict it from the others.

A scan that the others cannot predict has a wrong hkl or geometry, or saw a crystal that had changed.
"""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..data import Experiment, Fit
from ..lattice import spanned_directions
from ..model.noise import amplitude_misfit
from ..model.predict import predict
from ..model.terms import Domain, Offset, Subvoxel
from ..model.terms.subvoxel import whole_u
from ..result.interior import find_interior
from ..result.reconstruction import Reconstruction
from ..result.shifts import invisible_shifts
from ..result.support import extended, find_support
from ..result.unwrap import unwrap
from ..solve.corrections import with_choices
from .register import as_registered, register

log = logging.getLogger("mrbcdi")

BY_SCAN = ("terms", "misfit", "noise", "per_photon", "strays", "frame_excess", "groups", "scales")


@dataclass(frozen=True)
class LeftOut:
    name: str
    misfit: float  # of the scan, when it is fitted with the others
    predicted_misfit: float  # of the scan, when only the others are fitted
    phase_change_rad: float  # rms in the interior, of this reflection's phase between those two fits


@dataclass(frozen=True)
class LeaveOneOut:
    scans: list[LeftOut]
    warnings: list[str]


def leave_one_out(
    experiment: Experiment, start: Fit, fit: Fit, result: Reconstruction, refit: Callable[..., Fit]
) -> LeaveOneOut:
    """`start` is the search's result, `fit` the last epoch's, and `result` that one finished."""
    if len(experiment.scans) < 4:
        return LeaveOneOut([], ["No leave-one-out check: it needs four or more scans."])
    interior, phasors = find_interior(result), as_registered(result).phasors
    checked, warnings = [], []
    for index, scan in enumerate(experiment.scans):
        others = [i for i in range(len(experiment.scans)) if i != index]
        lone = bool(fit.groups) and fit.groups.count(fit.groups[index]) == 1
        if lone or len(spanned_directions(experiment.g[others])) < len(result.directions):
            warnings.append(f"No leave-one-out check for {scan.name}: the other scans do not determine it.")
            continue
        log.info("fitting without %s", scan.name)
        without = _unwrapped(refit(*with_scans(experiment, with_choices(start, fit), others)), result, others)
        change = np.angle(register(without, result).phasors[index] * phasors[index].conj())[interior]
        misfit = _predicted_misfit(experiment, fit, without, index)
        checked.append(LeftOut(scan.name, fit.misfit[index], misfit, float(np.sqrt(np.mean(change**2)))))
    return LeaveOneOut(checked, warnings)


def with_scans(experiment: Experiment, fit: Fit, kept: list[int]) -> tuple[Experiment, Fit]:
    """The experiment and the fit with only these scans."""
    by_scan: dict = {name: [getattr(fit, name)[i] for i in kept] for name in BY_SCAN if getattr(fit, name)}
    return replace(experiment, scans=[experiment.scans[i] for i in kept]), replace(fit, **by_scan)


def _unwrapped(fit: Fit, result: Reconstruction, others: list[int]) -> Fit:
    """A shift that the other reflections cannot see may well show in the one left out."""
    support = find_support(fit.density)
    u = unwrap(
        whole_u(fit, result.g[others]), support, invisible_shifts(result.hkl[others], result.g[others])
    )
    return replace(fit, u=extended(u, support).astype(np.float32)).without([Subvoxel.name])


def _predicted_misfit(experiment: Experiment, fit: Fit, without: Fit, index: int) -> float:
    """The scan keeps its beam and its offset, plus any gradient that the other offsets have absorbed."""
    moved = without.offsets - np.delete(fit.offsets, index, axis=0)
    gradient = np.linalg.lstsq(np.delete(experiment.g, index, axis=0), moved, rcond=None)[0]
    alone, own = with_scans(experiment, fit, [index])
    own = own.with_term(Offset.name, own.offsets + alone.g @ gradient)
    model = replace(own, alpha=without.alpha, u=without.u, voxel_nm=without.voxel_nm)
    peers = [t for t, group in zip(without.terms, without.groups, strict=False) if [group] == own.groups]
    model = model.without([Domain.name, Subvoxel.name])
    model = model.with_term(Subvoxel.name, np.array([Subvoxel.first(alone.scans[0], model)]))
    if peers and Domain.name in peers[0]:
        model = model.with_term(Domain.name, peers[0][Domain.name][None])
    [(scan, expected)] = predict(alone, model)
    return amplitude_misfit(scan.counts[~scan.mask], expected[~scan.mask].clip(0))[0]
