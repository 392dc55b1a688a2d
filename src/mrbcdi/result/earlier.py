"""A sample's `start_from`, as a crystal for the search to try first."""

import logging
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
from scipy import ndimage

from ..body import normalised
from ..data import Experiment, Fit, Geometry, voxel_centres
from ..lattice import spanned_directions
from ..model.terms import inverted
from ..prepare.matching import match, trimmed
from ..readers.objects import earlier_file, read_object
from ..solve.grid import with_waves
from .fields import load_reconstruction

log = logging.getLogger("mrbcdi")

BAND = 1  # cycles in a coarse voxel; twice what the search fits, for the fringes that fix the size


def earlier_crystal(path: Path, experiment: Experiment, geometry: Geometry) -> Fit:
    """Its u is zero where only the shape is known."""
    if (path := earlier_file(path)).is_file():
        return _foreign(path, experiment, geometry)
    result = load_reconstruction(path)
    u = np.tensordot(result.directions.T, np.nan_to_num(result.projected_displacement), 1)
    shape = _crystal(result.density * result.support, result.voxel_nm, experiment)
    is_known = len(result.directions) >= len(spanned_directions(experiment.g))
    fit = replace(shape, u=u.astype(np.float32)) if is_known else shape
    return inverted(fit) if result.twin else fit


def _foreign(path: Path, experiment: Experiment, geometry: Geometry) -> Fit:
    """One reflection's phase does not give that of the others, so with several only its shape is taken."""
    given, voxel_nm = read_object(path), geometry.fine_voxel_nm
    wave, band = trimmed(given), BAND / geometry.coarse_voxel_nm
    matches = {scan.name: match(wave, scan, band) for scan in experiment.scans}
    name = max(matches, key=lambda name: matches[name].correlation)
    correlation, wave, voxel = matches[name]
    log.info("%s gives the pattern of scan %s, with a correlation of %.2f", path, name, correlation)
    corners = np.array(list(product((-0.5, 0.5), repeat=3))) * wave.shape @ voxel.T
    x = voxel_centres(tuple(np.ceil(np.ptp(corners, axis=0) / voxel_nm).astype(int)), voxel_nm)
    at = x @ np.linalg.inv(voxel).T + (np.array(wave.shape) - 1) / 2
    wave = ndimage.map_coordinates(wave, np.moveaxis(at, -1, 0), order=1)
    has_phase = np.iscomplexobj(given) and experiment.reflections == 1
    return _crystal(wave if has_phase else abs(wave), voxel_nm, experiment)


def _crystal(wave: np.ndarray, voxel_nm: float, experiment: Experiment) -> Fit:
    g, density, everywhere = experiment.g, normalised(abs(wave)), np.ones(wave.shape, bool)
    empty = Fit(np.zeros(wave.shape), np.zeros((3, *wave.shape)), voxel_nm, [{} for _ in g])
    return with_waves(empty, g, density, np.array([wave] * len(g)), everywhere)
