"""The warped wave's far field, against the direct sum at the shifted vectors."""

import numpy as np
import pytest
import torch
from reference import direct_sum
from scipy.spatial.transform import Rotation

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


@pytest.mark.parametrize(("radians", "orders"), [(0.5, 1), (2, 5), (3.2, 8)])
def test_a_rough_faceted_wave_is_warped_out_to_the_bands_edge(radians, orders):
    """The series is longest there, and does not hold in the corners of the box's spectrum."""
    rng, beam = np.random.default_rng(0), np.array([0.6, 0, 0.8])
    depth = 60 - np.abs(X @ Rotation.random(3, random_state=0).as_matrix().reshape(9, 3).T).max(-1)
    wave = (depth / VOXEL + 0.5).clip(0, 1) * np.exp(0.1 * rng.normal(size=(*depth.shape, 2)) @ [1, 1j])
    box, q = Box(depth > -2.5 * VOXEL, VOXEL, torch.device("cpu")), rng.normal(size=(500, 3))
    q *= rng.uniform(0.3, 0.5, (500, 1)) / np.linalg.norm(q, axis=1, keepdims=True) / VOXEL
    sphere = np.multiply.outer(beam, np.eye(3) - np.outer(beam, beam))
    form = sphere * radians * (2 * VOXEL) ** 2 / (2 * np.pi * np.abs(beam @ box.outline).max())
    bend = box.warp.bend(form, box.outline)
    warped = box.warp(torch.tensor(wave, dtype=torch.complex64), Shift(bend=bend)).numpy()
    exact = direct_sum(wave, VOXEL * (q + np.einsum("abc,nb,nc->na", form, q, q)))
    left, whole = (np.linalg.norm(direct_sum(w, VOXEL * q) - exact) for w in (warped, wave))
    assert bend.orders == orders and left < 0.2 * whole
