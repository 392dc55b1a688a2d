import numpy as np
import pytest
import torch
from scipy import ndimage

from mrbcdi.body import level
from mrbcdi.data import voxel_centres


@pytest.mark.parametrize("seed", range(4))
def test_the_level_is_that_of_the_inside_whatever_the_noise_and_the_box(seed):
    rng = np.random.default_rng(seed)
    ball = np.linalg.norm(voxel_centres((40, 40, 40), 1), axis=-1) < rng.uniform(10, 16)
    height = rng.uniform(0.2, 1)
    density = height * ndimage.gaussian_filter(ball * 1.0, 0.4) * rng.normal(1, 0.08, ball.shape)
    assert level(density) == pytest.approx(height, rel=0.04)
    assert level(torch.tensor(np.pad(density, 9))) == pytest.approx(level(density))
