"""Moving a fit to other voxels, and carrying u into a domain."""

from dataclasses import replace

import numpy as np
import pytest
from exact import crystal_with, empty_experiment, exact_fit

from mrbcdi.data import voxel_centres
from mrbcdi.solve.grid import regrid
from mrbcdi.solve.lift import through_domains


@pytest.mark.parametrize(("seed", "voxel_nm"), [(0, 12.0), (1, 16.5), (2, 17.3), (3, 11.304)])
def test_voxels_of_the_same_size_keep_a_fault_sharp(seed, voxel_nm):
    crystal = crystal_with({"burgers": (1 / 6, 1 / 6, -1 / 3), "line": (1, -1, 0)}, size_nm=280, seed=seed)
    g, fit = empty_experiment(crystal).g, exact_fit(crystal, 4, 30, voxel_nm)

    def waves(own):
        return np.exp(2j * np.pi * g @ own.u[:, own.density > 0.9 * own.density.max()])

    fit = replace(fit, alpha=np.where(fit.density > 0.5, 2.0, -2.0))
    assert np.allclose(waves(regrid(fit, g, voxel_nm, 2 * voxel_nm)), waves(fit), atol=1e-3)


def test_u_goes_on_into_a_domain_without_a_slip_that_its_reflections_cannot_see():
    g = np.array([(1, 1, 1), (2, -2, 0), (0, 2, -2), (2, 0, 0), (1, 1, -1), (0, 2, 0)]) / 0.408
    x = np.moveaxis(voxel_centres((12, 12, 12), 1), -1, 0)
    true, twin, solid = 0.012 * x[::-1] + 0.001 * x**2, x[0] > 1, np.ones(x.shape[1:], bool)
    slipped = true + np.multiply.outer(0.408 * np.array([1, 1, -2]) / 6, twin)
    sees = np.array([solid] * 3 + [~twin] * 3)
    assert np.allclose(through_domains(slipped, g, np.tensordot(g, slipped, 1), sees, solid, solid), true)
