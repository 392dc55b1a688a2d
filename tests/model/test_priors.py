"""What the priors on u leave free, and what they pull on."""

import numpy as np
import pytest
import torch
from scipy import ndimage

from mrbcdi.data import Strengths, voxel_centres
from mrbcdi.model.priors import POISSON_RATIO, Bending, _smoothed, _transposed

X, Y, Z = np.moveaxis(voxel_centres((20, 20, 20), 1), -1, 0)
DEEP = np.abs([X, Y, Z]).max(0) < 3


def pull(u, **strengths):
    """The largest force on a deep voxel of a cube, whose phases are the components of u."""
    solid = torch.tensor(np.abs([X, Y, Z]).max(0) < 9, dtype=torch.float32)
    bending = Bending(solid, torch.eye(3), torch.eye(3), torch.tensor(0.02))
    gradient = bending.gradient(torch.tensor(np.array(u), dtype=torch.float32), Strengths(**strengths))
    return float(gradient[:, DEEP].abs().max())


def test_uniform_strain_and_whole_turns_are_free():
    u = [0.3 * X + 0.2 * Y + 2 * np.pi * (Z > 0), -0.5 * Z, 0.1 * Y - 4 * np.pi * (X + Y > 1)]
    assert pull(u, smoothness=1, equilibrium=1) < 1e-2


def test_the_pull_on_a_feature_falls_once_it_is_strong():
    bump = np.exp(-(X**2 + Y**2 + Z**2) / 2)
    weak, strong = (pull([size * bump, 0 * X, 0 * X], smoothness=1) for size in (0.03, 1))
    assert strong < weak


@pytest.mark.parametrize(("coupling", "balanced"), [(3 - 4 * POISSON_RATIO, True), (-1, False)])
def test_equilibrium_is_naviers(coupling, balanced):
    """Papkovich and Neuber: with a harmonic h, u = (3 - 4 nu) h z - z grad h needs no force."""
    h, slopes = X**3 - 3 * X * Z**2, [3 * X**2 - 3 * Z**2, 0 * Y, -6 * X * Z]
    u = 2e-4 * (coupling * np.array([0 * h, 0 * h, h]) - Z * np.array(slopes))
    assert (pull(u, smoothness=0, equilibrium=1) < 0.01) == balanced


def inside_the_faces(*leading):
    field = torch.zeros(*leading, 7, 9, 8)
    field[..., 1:-1, 1:-1, 1:-1].normal_(generator=torch.Generator().manual_seed(0))
    return field


def test_the_smoothing_is_two_means_of_three_on_each_axis():
    field = inside_the_faces(3)
    kernel = np.array([1, 2, 3, 2, 1]) / 9
    expected = field.numpy()
    for axis in (1, 2, 3):
        expected = ndimage.convolve1d(expected, kernel, axis, mode="constant")
    inside = np.s_[:, 1:-1, 1:-1, 1:-1]
    np.testing.assert_allclose(_smoothed(field)[inside], expected[inside], atol=1e-6)


def test_the_pull_goes_back_through_the_adjoint_of_the_second_derivatives():
    pulls = inside_the_faces(6, 3)
    u = torch.rand(pulls.shape[1:], generator=torch.Generator().manual_seed(1))
    second = Bending(pulls[0, 0].abs(), torch.eye(3), torch.eye(3), torch.tensor(1))._second_derivatives(u)
    assert float((_transposed(pulls) * u).sum()) == pytest.approx(float((pulls * second).sum()), rel=1e-4)
