import numpy as np
import pytest
from scipy import ndimage

from mrbcdi.data import voxel_centres
from mrbcdi.solve.steep import REACH, _averaged, ironed

X = voxel_centres((30, 30, 30), 1)
BALL = np.linalg.norm(X, axis=-1) < 13


@pytest.mark.parametrize("slopes", [(2.2, 0, 0), (0.9, -0.9, 0.9)])
def test_a_scrambled_patch_on_a_steep_phase_is_restored(slopes):
    true = X @ slopes + 0.01 * X[..., 1] ** 2
    patch = np.linalg.norm(X - (4, 0, 0), axis=-1) < 2.5
    spoilt = true + patch * np.random.default_rng(0).uniform(-2, 2, true.shape)
    _, wave = ironed(np.exp(1j * np.array([0.1 * true, spoilt])), BALL)
    assert abs(np.angle(wave * np.exp(-1j * true))[BALL]).max() < 0.15


def test_cores_and_faults_on_a_gentle_phase_are_left_alone():
    around = np.arctan2(X[..., 0], X[..., 1])
    waves = np.exp(1j * (0.3 * X[..., 2] + np.array([around, 2 * around, 2.1 * (X[..., 0] > 0)])))
    np.testing.assert_array_equal(ironed(waves, BALL), waves)


@pytest.mark.parametrize("kind", [np.float32, np.complex64, float, complex])
def test_the_mean_around_each_voxel_is_scipys(kind):
    field = np.random.default_rng(0).normal(size=(2, 9, 14, 12))
    field = (field.view(complex) if np.dtype(kind).kind == "c" else field).astype(kind)
    expected = ndimage.gaussian_filter(field, REACH, axes=(1, 2, 3))
    np.testing.assert_allclose(_averaged(field), expected, atol=1e-6)
