"""The warped wave's far field, against the direct sum at the shifted vectors."""

import numpy as np
import pytest
import torch
from reference import direct_sum

from mrbcdi.data import voxel_centres
from mrbcdi.model.box import Box
from mrbcdi.model.warp import Shift

VOXEL, X = 7.0, voxel_centres((24, 21, 26), 7.0)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("stretch", "curvature", "share"), [(2e-3, 0, 0.02), (0, 0.05, 0.03), (2e-3, 0.25, 0.03)]
)
def test_a_warp_leaves_little_of_a_shift(seed, stretch, curvature, share):
    rng = np.random.default_rng(seed)
    radius = np.linalg.norm(X - rng.uniform(-5, 5, 3), axis=-1)
    wave = np.exp(-((radius / 45) ** 6) + 1j * np.sin(X @ rng.normal(0, 0.04, 3))) * (radius < 70)
    linear, form = rng.normal(0, stretch, (3, 3)), rng.normal(0, curvature, (3, 3, 3))
    box, q = Box(radius < 70, VOXEL, torch.device("cpu")), rng.uniform(-0.28, 0.28, (500, 3)) / VOXEL
    shift = Shift(
        torch.tensor(linear).float() if stretch else None,
        box.warp.bend(form, box.outline) if curvature else None,
    )
    warped = box.warp(torch.tensor(wave, dtype=torch.complex64), shift).numpy()
    exact = direct_sum(wave, VOXEL * (q + q @ linear.T + np.einsum("abc,nb,nc->na", form, q, q)))
    left, whole = (np.linalg.norm(direct_sum(w, VOXEL * q) - exact) for w in (warped, wave))
    assert left < share * whole
