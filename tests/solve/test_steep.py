import numpy as np
import pytest

import mrbcdi
from mrbcdi.config.simulated import Simulated
from mrbcdi.data import voxel_centres
from mrbcdi.simulate.crystal import make_crystal
from mrbcdi.solve.steep import without_kinks
from mrbcdi.validate import compare_result

X = voxel_centres((30, 30, 30), 1)
BALL = np.linalg.norm(X, axis=-1) < 13


@pytest.mark.parametrize("slopes", [(2.2, 0, 0), (0.9, -0.9, 0.9)])
def test_a_scrambled_patch_on_a_steep_phase_is_restored(slopes):
    true = X @ slopes + 0.01 * X[..., 1] ** 2
    patch = np.linalg.norm(X - (4, 0, 0), axis=-1) < 2.5
    spoilt = true + patch * np.random.default_rng(0).uniform(-2, 2, true.shape)
    _, wave = without_kinks(np.exp(1j * np.array([0.1 * true, spoilt])), BALL)
    assert abs(np.angle(wave * np.exp(-1j * true))[BALL]).max() < 0.15


def test_cores_and_faults_on_a_gentle_phase_are_left_alone():
    around = np.arctan2(X[..., 0], X[..., 1])
    waves = np.exp(1j * (0.3 * X[..., 2] + np.array([around, 2 * around, 2.1 * (X[..., 0] > 0)])))
    np.testing.assert_array_equal(without_kinks(waves, BALL), waves)


@pytest.mark.long
@pytest.mark.parametrize("voxel_nm", [None, 13])
def test_a_steep_phase_in_one_reflection_settles_and_a_given_voxel_is_kept(voxel_nm):
    keys = {
        "seed": 4,
        "phase_turns": 4,
        "reflections": [(1, 1, 1)],
        "window": (64, 64, 64),
        "oversampling": 2.8,
    }
    scans = mrbcdi.load_scans({"simulated": keys})
    result = mrbcdi.reconstruct(scans, search={"starts": 1}, grid={"voxel_nm": voxel_nm})
    assert compare_result(make_crystal(Simulated(**keys)), result).u_pm < (2 if voxel_nm else 1)
    assert result.voxel_nm == (voxel_nm or result.voxel_nm)
