"""Inclusions are sought in exact fields, with no fit to counts."""

from dataclasses import replace

import numpy as np
import pytest
from exact import FCC, GEOMETRY, crystal_with, empty_experiment, exact_fit, exact_result
from scipy.spatial.transform import Rotation

from mrbcdi.data import voxel_centres
from mrbcdi.result.finish import finish

STRAIN = 1e-3


def with_ellipsoid(semi_axes, turn, centre=(10, -5, 0), reflections=FCC):
    """Its u is a sum over small centres of dilatation, which holds for any shape in an isotropic solid."""
    crystal = crystal_with()
    fit, cells = exact_fit(crystal, len(reflections)), voxel_centres((21,) * 3, 8).reshape(-1, 3)
    x, u = voxel_centres(fit.alpha.shape, fit.voxel_nm), fit.u.copy()
    for cell in cells[np.linalg.norm(cells / semi_axes, axis=1) < 1] @ turn + centre:
        squares = np.sum((x - cell) ** 2, -1) + 40
        u += np.moveaxis(x - cell, -1, 0) * squares**-1.5 * STRAIN * 8**3 * 3 / (4 * np.pi)
    return finish(empty_experiment(crystal, reflections), GEOMETRY, replace(fit, u=u))


@pytest.mark.parametrize(("semi_axes", "unique"), [((50, 50, 19), 2), ((62, 21, 21), 0)])
def test_a_plate_and_a_needle_keep_their_shapes(semi_axes, unique):
    turn = Rotation.random(random_state=unique).as_matrix()
    [found] = with_ellipsoid(semi_axes, turn).inclusions
    assert np.allclose(found.centre_nm, (10, -5, 0), atol=2)
    assert np.allclose(found.semi_axes_nm, semi_axes, atol=7)
    assert abs(turn[unique] @ found.axes[unique]) > 0.99
    assert found.strain * found.radius_nm**3 == pytest.approx(STRAIN * np.prod(semi_axes), rel=0.2)
    assert found.holds(np.add(found.centre_nm, 40 * turn[[0, 2]])).tolist() == [True, False]


def test_one_reflection_shows_no_dilatation_and_so_lists_none():
    assert with_ellipsoid((25, 25, 25), np.eye(3), reflections=FCC[:1]).inclusions == []


def test_one_that_the_surface_cuts_is_not_listed():
    assert with_ellipsoid((25, 25, 25), np.eye(3), 0.9 * crystal_with().corners()[0]).inclusions == []


@pytest.mark.parametrize("seed", range(4))
def test_noise_strained_facets_and_an_edge_dislocation_are_no_inclusions(seed):
    edge = {"burgers": (0.5, 0.5, 0), "line": (1, -1, 2)}
    crystal = crystal_with(*[edge] * (seed % 2), seed=seed, surface_strain=1e-3, phase_turns=seed / 2)
    fit = exact_fit(crystal, 4)
    noisy = replace(fit, u=fit.u + np.random.default_rng(seed).normal(0, 3e-4, fit.u.shape))
    assert finish(empty_experiment(crystal), GEOMETRY, noisy).inclusions == []
    assert exact_result(crystal).inclusions == []
