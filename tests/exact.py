"""Fits made from a simulated crystal's exact fields, for testing what follows the solver."""

import numpy as np

from mrbcdi.config.simulated import Simulated
from mrbcdi.data import Experiment, Fit, Geometry, Scan, voxel_centres
from mrbcdi.lattice import g_sample
from mrbcdi.result.finish import finish
from mrbcdi.simulate.crystal import make_crystal

FCC = [(1, 1, 1), (1, -1, 1), (2, 0, 0), (0, 2, 2)]
FCC_CELL = [(0.5, 0.5, 0), (0.5, 0, 0.5), (0, 0.5, 0.5)]
GEOMETRY = Geometry([], [1.0, 1.0, 1.0], np.eye(3), np.ones(3), 30.0, 12.0)


def crystal_with(*dislocations, lattice=None, **settings):
    return make_crystal(Simulated(dislocations=dislocations, **settings), lattice)


def empty_experiment(crystal, reflections=FCC):
    """The reflections, with no counts."""
    scans = []
    for number, hkl in enumerate(reflections):
        g, none = g_sample(crystal.lattice, crystal.orientation, hkl), np.zeros((2, 2, 2), np.float32)
        scans.append(
            Scan(
                str(number),
                np.array(hkl, float),
                g,
                g,
                1e-4 * np.eye(3),
                [np.array([-1e3, 1e3])] * 3,
                none,
                none,
                none > 0,
            )
        )
    return Experiment(scans, crystal.lattice, crystal.orientation, "simulated")


def exact_fit(crystal, scans, side=36, voxel_nm=12.0):
    """The crystal on a grid, with nonsense for u outside it."""
    shape = tuple(np.broadcast_to(side, 3))
    x = voxel_centres(shape, voxel_nm).reshape(-1, 3)
    density = np.clip(crystal.depth(x) / voxel_nm + 0.5, 1e-4, 1 - 1e-4).reshape(shape)
    u = crystal.u(x).T.reshape(3, *shape)
    u = np.where(density > 0.3, u, np.random.default_rng(0).normal(size=u.shape))
    misfit = [0.003] * scans
    alpha = np.arctanh(2 * density - 1)
    return Fit(alpha, u, voxel_nm, [{}] * scans, misfit=misfit, noise=misfit, attempts=[0.0], confirmed=True)


def exact_result(crystal, reflections=FCC, twin=False, **grid):
    experiment = empty_experiment(crystal, reflections)
    return finish(experiment, GEOMETRY, exact_fit(crystal, len(reflections), **grid), twin)
