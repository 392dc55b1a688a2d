"""How much of a small feature's strain these counts and these priors return.

Misfitting spheres are put into the fitted crystal. The measured counts gain and lose photons as that
crystal's would, so they keep their own noise and flaws. The later epochs are then run again.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy import ndimage

from ..data import Experiment, Fit, voxel_centres
from ..model.predict import intensity, scaled_counts, set_up, wave_of
from ..result.interior import find_interior
from ..result.reconstruction import Reconstruction
from ..result.support import depth
from ..simulate.defects import Ball
from ..solve.photons import thinned
from .error_bars import gradient_of
from .register import as_registered, difference_nm, register

STRAINS = (2e-4, 1e-3)  # the priors yield to a strong feature, so one strain would not tell the whole
RADII = (3.0, 2.1, 1.5, 1.0, 0.7)  # voxels; those that find no room are left out
GAP = 2  # voxels between the spheres


@dataclass(frozen=True)
class Probe:
    diameter_nm: float
    strain: float
    returned: float  # the mean strain that came back within the sphere, over `strain`


@dataclass(frozen=True)
class Flattening:
    probes: list[Probe]


def measure_flattening(
    experiment: Experiment, fit: Fit, result: Reconstruction, refit: Callable[..., Fit], seed: int
) -> Flattening:
    """`result` is the fit finished, and not its inverted image."""
    rng = np.random.default_rng([seed, 4])
    if not (balls := _placed(result, rng)):
        return Flattening([])

    def added(x: np.ndarray) -> np.ndarray:
        return np.sum([ball.u(x) for ball in balls], axis=0)

    x, u = voxel_centres(fit.alpha.shape, fit.voxel_nm)[fit.envelope], fit.u.copy()
    u[:, fit.envelope] += np.sum([_voxel_means(ball, x, fit.voxel_nm) for ball in balls], axis=0).T
    again = refit(_counts_of(experiment, fit, replace(fit, u=u), rng), fit)
    change = gradient_of(difference_nm(register(again, result), as_registered(result), result), result)
    dilatation, probes = np.tensordot(result.directions, change, 2), []
    unit = voxel_centres((9,) * 3, 2 / 9).reshape(-1, 3)
    for ball in balls:
        points = ball.centre + ball.radius_nm * unit[np.linalg.norm(unit, axis=1) < 1]
        indices = points / result.voxel_nm + (np.array(dilatation.shape) - 1) / 2
        true = (
            sum((added(points + 1e-3 * d) - added(points - 1e-3 * d)) @ d for d in result.directions) / 2e-3
        )
        miss = np.mean(ndimage.map_coordinates(dilatation, indices.T, order=0) - true) / len(
            result.directions
        )
        probes.append(Probe(2 * ball.radius_nm, ball.strain, float(1 + miss / ball.strain)))
    return Flattening(sorted(probes, key=lambda probe: (probe.strain, probe.diameter_nm)))


def _voxel_means(ball: Ball, x: np.ndarray, voxel_nm: float) -> np.ndarray:
    """Of its u. Outside it that is harmonic, so a voxel's centre has the mean."""
    u, near = ball.u(x), np.linalg.norm(x - ball.centre, axis=1) < ball.radius_nm + 2 * voxel_nm
    u[near] = np.mean(
        [ball.u(x[near] + at) for at in voxel_centres((3,) * 3, voxel_nm / 3).reshape(-1, 3)], 0
    )
    return u


def _placed(result: Reconstruction, rng: np.random.Generator) -> list[Ball]:
    """In the interior, each where it leaves the most room for the rest."""
    voxel_nm, balls = result.voxel_nm, []
    x, room = voxel_centres(result.support.shape, voxel_nm), depth(find_interior(result)) + 0.5
    for inclusion in result.inclusions:
        apart = np.linalg.norm(x - inclusion.centre_nm, axis=-1) - inclusion.radius_nm
        room = np.minimum(room, apart / voxel_nm - GAP)
    for radius, strain in product(RADII, STRAINS):
        if (fits := room > max(radius, 1)).any():
            centre = x[fits][room[fits].argmin()] + voxel_nm * rng.uniform(-0.5, 0.5, 3)
            balls.append(Ball(centre, radius * voxel_nm, strain))
            room = np.minimum(room, np.linalg.norm(x - centre, axis=-1) / voxel_nm - radius - GAP)
    return balls


def _counts_of(experiment: Experiment, fit: Fit, changed: Fit, rng: np.random.Generator) -> Experiment:
    """Poisson counts of the changed crystal that share as many photons as they can with the measured ones."""
    scans = []
    for scan, sound, values in zip(
        experiment.scans, experiment.masked(fit.strays).scans, fit.terms, strict=True
    ):
        view, terms = set_up(sound, fit, values, slabs=True)
        signal, dark, scale = scaled_counts(view, wave_of(view, fit, terms), terms)
        after = view.gain * intensity(view, wave_of(view, changed, terms) * scale**0.5, terms)
        counts, before = scan.counts.copy(), signal + dark
        window, lose, gain = counts[view.region], (after < before) & (view.window.counts > 0), after > before
        window[lose] = thinned(window[lose], after[lose] / before[lose], rng)
        window[gain] += rng.poisson((after - before)[gain])
        scans.append(replace(scan, counts=counts))
    return replace(experiment, scans=scans)
