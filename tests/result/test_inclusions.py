"""Spheres are sought in given fields, with no fit to counts."""

import numpy as np
import pytest
from scipy import ndimage

from mrbcdi.data import voxel_centres
from mrbcdi.result.inclusions import find_inclusions

X = voxel_centres((24, 24, 24), 1)


def found(u, sound, differences):
    return find_inclusions(u, differences, lambda: 0 * u, np.eye(3)[: len(u)], sound, 1)


@pytest.mark.parametrize("directions", [1, 3])
@pytest.mark.parametrize("seed", range(8))
def test_noise_in_a_scrap_of_the_interior_is_no_inclusion(seed, directions):
    rng = np.random.default_rng(seed)
    u = ndimage.gaussian_filter(rng.normal(size=(directions, 24, 24, 24)), (0, 1, 1, 1))
    scrap = np.linalg.norm(X - rng.uniform(-0.5, 0.5, 3), axis=-1) < 3.6
    sound = scrap | (X[..., 0] > 5)
    differences = np.stack(np.gradient(u * scrap, axis=(1, 2, 3)), 1)
    inclusions, lacking = found(u, sound, differences)
    assert inclusions == [] and not lacking.any()


def test_a_sphere_just_below_the_surface_is_found():
    centre = np.array([0.3, -0.2, 0.1])
    offsets = np.moveaxis(X - centre, -1, 0)
    u = 1e-3 * offsets * (2 / np.linalg.norm(offsets, axis=0).clip(2)) ** 3
    [sphere], _ = found(u, X[..., 0] < 4, np.stack(np.gradient(u, axis=(1, 2, 3)), 1))
    assert np.allclose(sphere.centre_nm, centre, atol=0.2)
    assert sphere.strain * sphere.radius_nm**3 == pytest.approx(8e-3, rel=0.1)
