"""The fast operator against the direct sum."""

import numpy as np
import pytest
import torch
from reference import direct_sum, field_of
from scipy.spatial.transform import Rotation

from mrbcdi.data import voxel_centres
from mrbcdi.model.bandlimited import interpolation
from mrbcdi.model.operator import FastOperator

CPU = torch.device("cpu")


def random_case(seed):
    """Any rotation, a sheared basis, odd and even sides, uneven steps and a peak off centre."""
    rng = np.random.default_rng(seed)
    box, window = tuple(rng.integers(5, 14, 3)), rng.integers(9, 34, 3)
    basis = np.eye(3) + rng.uniform(-0.45, 0.45, (3, 3))
    p = Rotation.random(random_state=rng).as_matrix() @ basis * rng.uniform(0.7, 1.3, 3) / window
    axes = [np.arange(n) - n * rng.uniform(0.3, 0.7) + rng.uniform(-0.3, 0.3, n) for n in window]
    q = np.stack(np.meshgrid(*axes, indexing="ij"), -1) @ p.T
    valid = np.linalg.norm(q, ord=2 if seed % 2 else np.inf, axis=-1) <= 0.5
    envelope = np.linalg.norm(voxel_centres(box, 1) / box, axis=-1) < (0.5 if seed % 3 else 1)
    wave = (rng.normal(size=box) + 1j * rng.normal(size=box)) * envelope
    operator = FastOperator(p, envelope, axes, valid, CPU, slab_voxels=1500)
    return operator, torch.tensor(wave, dtype=torch.complex64), q, valid, envelope


@pytest.mark.parametrize("seed", range(30))
def test_white_noise_is_within_one_percent_of_the_direct_sum(seed):
    operator, wave, q, valid, _ = random_case(seed)
    exact = direct_sum(wave.numpy(), q[valid])
    assert np.linalg.norm(field_of(operator, wave).numpy()[valid] - exact) < 0.01 * np.linalg.norm(exact)


@pytest.mark.parametrize("order", [(0, 1, 2), (2, 0, 1), (1, 0, 2)])
def test_an_aligned_scan_gives_the_fft(order):
    wave = torch.randn(7, 7, 7, dtype=torch.complex64, generator=torch.Generator().manual_seed(0))
    axes, everywhere = [np.arange(15.0) - 7] * 3, np.ones((15, 15, 15), bool)
    field = field_of(
        FastOperator(np.eye(3)[:, order] / 15, np.ones((7, 7, 7), bool), axes, everywhere, CPU), wave
    )
    exact = np.fft.fftshift(np.fft.fftn(np.fft.ifftshift(np.pad(wave.numpy(), 4)))).transpose(order)
    assert np.linalg.norm(field.numpy() - exact) < 0.01 * np.linalg.norm(exact)


@pytest.mark.parametrize("seed", range(8))
def test_the_adjoint_is_the_adjoint(seed):
    operator, wave, _, valid, _ = random_case(seed)
    field = torch.randn(2, *operator.shape, generator=torch.Generator().manual_seed(seed))
    field *= torch.from_numpy(valid).permute(operator.order)
    there, back = (operator.forward(wave) * field).sum(), (wave.conj() * operator.adjoint(field)).sum().real
    assert float(there) == pytest.approx(float(back), rel=5e-3)


def test_a_round_trip_is_forward_then_adjoint():
    operator, wave, *_ = random_case(2)
    assert len(operator.regions) > 1
    trip = operator.round_trip(wave, lambda fields: (3 * field for field in fields))
    torch.testing.assert_close(trip, operator.adjoint(3 * operator.forward(wave)), rtol=1e-3, atol=0.1)


@pytest.mark.parametrize(("band", "extent"), [(0.5, 3), (0.5, 23), (0.8, 40.3), (0.5, 130), (0.01, 10)])
def test_interpolation_reproduces_every_wave_in_its_range(band, extent):
    scheme, k, t = (
        interpolation(band, extent),
        np.linspace(-band, band, 601),
        np.linspace(-extent, extent, 401),
    )
    found = (
        scheme.phasors(k).view(float) @ scheme.coefficients @ np.exp(-2j * np.pi * np.outer(scheme.nodes, t))
    )
    assert np.sqrt(np.mean(np.abs(found - np.exp(-2j * np.pi * np.outer(k, t))) ** 2)) < 0.007
