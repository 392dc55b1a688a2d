"""The hand from the creases in refraction's phase, which needs no spare reflection.

A path's length is creased in the shadow of each edge, and an elastic field is not. The two hands crease the
phase with opposite signs. The prior smooths that out of u, so it is sought in what the counts still pull for.
Beams from other directions cast shadows that are not there, and so show how much is found by chance.
"""

import numpy as np
import torch
from scipy import ndimage
from scipy.spatial.transform import Rotation

from ..body import normalised, on_grid
from ..data import Experiment, Fit
from ..model import forward
from ..model.parts import leaf
from ..model.terms.refraction import open_phase
from .device import choose_device
from .fitting import Fitting
from .problem import Problem

DECOYS = 24  # pairs of beams; their scatter is then known to a seventh
# In voxels, and tuned.
FINEST, COARSEST, AROUND = 0.8, 1.4, 1.5  # the band that is compared; the reach of a voxel's noise
SKIN = 2  # which is left out, since a surface has fine strain of its own
QUIETEST = 0.3  # of the median noise, which is added to each voxel's


def crease_sigma(experiment: Experiment, fit: Fit, fitting: Fitting) -> float:
    """The standard errors by which the counts favour this hand; negative for the other.

    The fit must hold neither hand's `open_phase`.
    """
    inner = ndimage.binary_erosion(normalised(fit.density) > 0.5, iterations=SKIN)
    if not inner.any():
        return 0.0
    band = _Band(inner)
    turns = [np.eye(3), *Rotation.random(DECOYS, np.random.default_rng([fitting.seed, 4])).as_matrix()]
    found, sizes = np.zeros((2, len(turns)))
    for scan, pull in zip(experiment.scans, map(band, _pulls(experiment, fit, fitting)), strict=True):
        noise = band.mean(pull**2, AROUND)
        weight = inner / (noise + QUIETEST * np.median(noise[inner]))
        for number, turn in enumerate(turns):
            creases = band(-open_phase(scan, fit, turn))
            found[number] += np.sum(weight * creases * pull)
            sizes[number] += np.sum(weight * creases**2)
    error = np.sqrt(np.mean(found[1:] ** 2 / sizes[1:]) / sizes[0])
    # What exceeds the whole of refraction's phase is not due to it.
    return float(np.clip(found[0] / sizes[0], -1, 1) / error)


def _pulls(experiment: Experiment, fit: Fit, fitting: Fitting) -> list[np.ndarray]:
    """For each scan, the radians by which its counts alone would move each voxel's phase."""
    problem = Problem(experiment, fit, fitting.solver, choose_device(fitting.device))
    state = problem.unknowns(fit)
    density, u, chi = problem.crystal(state)

    def pull(scan: int) -> np.ndarray:
        view, terms, free = problem.views[scan], problem.values(state, scan), leaf(u)
        misfit = problem.misfits[scan](forward.wave(view, density, free, chi[scan], terms), terms)
        slope = view.g @ torch.autograd.grad(misfit, free)[0] / (2 * torch.pi * view.g @ view.g)
        return on_grid((slope * density.square().sum() / (2 * view.photons)).cpu().numpy(), fit.envelope)

    return problem.each_scan(pull)


class _Band:
    """The part of a field's Laplacian that is as fine as a crease, within a mask."""

    def __init__(self, mask: np.ndarray) -> None:
        self.mask = mask.astype(np.float32)
        self.shares = {
            sigma: ndimage.gaussian_filter(self.mask, sigma).clip(1e-6)
            for sigma in (FINEST, COARSEST, AROUND)
        }

    def mean(self, field: np.ndarray, sigma: float) -> np.ndarray:
        return ndimage.gaussian_filter(field * self.mask, sigma) / self.shares[sigma]

    def __call__(self, field: np.ndarray) -> np.ndarray:
        bends = ndimage.laplace(field.astype(np.float32))
        return self.mean(bends, FINEST) - self.mean(bends, COARSEST)
