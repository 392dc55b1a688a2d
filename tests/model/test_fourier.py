"""The paper's resampling against analytic waves, and its operator against the direct sum."""

import numpy as np
import pytest
import torch
from reference import direct_sum, field_of
from scipy.spatial.transform import Rotation

from mrbcdi.data import voxel_centres
from mrbcdi.errors import MrbcdiError
from mrbcdi.model.fourier import FourierOperator
from mrbcdi.model.resampling import bulk, bulk_size, rotate, shear

CPU = torch.device("cpu")
GRID = np.stack(np.meshgrid(*[np.fft.fftfreq(40, 1 / 40)] * 3, indexing="ij"), -1)


def blob(x):
    """Band-limited, off centre, and with no symmetry."""
    return np.exp(-(((x - (1.5, -1, 0.5)) / (2.6, 3.0, 3.4)) ** 2).sum(-1) + 1j * x @ (0.2, 0.1, -0.15))


def assert_samples_at(result, matrix):
    np.testing.assert_allclose(result.numpy(), blob(GRID @ np.transpose(matrix)), atol=2e-3)


@pytest.mark.parametrize(("axis", "step"), [(0, 0.75), (1, 1.3), (2, 12.72 / 12.43), (0, 1)])
def test_bulk_resampling_takes_the_nearest_step_that_whole_pixels_allow(axis, step):
    taken = 40 / bulk_size(40, step)
    assert abs(1 / taken - 1 / step) <= 1 / 40
    assert_samples_at(bulk(torch.tensor(blob(GRID)), axis, step), np.diag(np.roll([taken, 1, 1], axis)))


@pytest.mark.parametrize("axis", range(3))
def test_a_shear_moves_one_axis_by_the_other_two(axis):
    matrix = np.eye(3)
    matrix[axis] = np.roll([1, 0.27, -0.4], axis)
    assert_samples_at(shear(torch.tensor(blob(GRID)), axis, matrix[axis]), matrix)


@pytest.mark.parametrize(("axis", "degrees"), [(0, 30), (1, 45), (2, -100), (2, 210), (1, 0)])
def test_three_shears_turn_the_crystal_right_handedly(axis, degrees):
    turn = Rotation.from_rotvec(degrees * np.eye(3)[axis], degrees=True)
    assert_samples_at(rotate(torch.tensor(blob(GRID)), axis, np.radians(degrees)), turn.inv().as_matrix())


def case(seed, steps):
    """Any rotation, either hand, a sheared basis, odd and even sides; for odd seeds an uneven window."""
    rng = np.random.default_rng(seed)
    box = tuple(rng.integers(19, 21, 3).tolist())
    triangle = np.diag(steps(rng)) @ (np.eye(3) + np.triu(rng.uniform(-0.3, 0.3, (3, 3)), 1))
    conjugate = rng.choice([-1, 1]) * Rotation.random(random_state=rng).as_matrix() @ triangle
    axes = [np.arange(n) - n // 2 + seed % 2 * rng.uniform(-0.3, 0.3, n) for n in (16, 21, 18)]
    p = np.linalg.inv(conjugate).T / 40
    wave = blob(voxel_centres(box, 1.15))
    q = np.stack(np.meshgrid(*axes, indexing="ij"), -1).reshape(-1, 3) @ p.T
    return FourierOperator(p, box, axes, CPU), torch.tensor(wave), direct_sum(wave, q)


def error(operator, wave, exact):
    return np.linalg.norm(field_of(operator, wave).numpy().ravel() - exact) / np.linalg.norm(exact)


@pytest.mark.parametrize("seed", range(12))
def test_the_operator_is_the_direct_sum_where_the_padding_is_whole(seed):
    assert error(*case(seed, lambda rng: 40 / rng.choice([36, 38, 40, 44], 3))) < 2e-3


@pytest.mark.parametrize("seed", range(6))
def test_rounding_the_padding_costs_a_few_per_cent(seed):
    assert error(*case(seed, lambda rng: rng.uniform(0.85, 1.15, 3))) < 0.05


@pytest.mark.parametrize("seed", range(2))
def test_a_round_trip_returns_by_the_adjoint(seed):
    operator, wave, _ = case(seed, lambda rng: rng.uniform(0.85, 1.15, 3))
    other = torch.randn(wave.shape, dtype=wave.dtype, generator=torch.Generator().manual_seed(seed))
    with torch.no_grad():
        trip = operator.round_trip(wave, lambda fields: (3 * field for field in fields))
    there = 3 * (field_of(operator, other).conj() * field_of(operator, wave)).sum()
    assert complex((other.conj() * trip).sum()) == pytest.approx(complex(there))


def test_a_window_past_the_size_limit_is_refused():
    with pytest.raises(MrbcdiError, match=r"solver\.operator"):
        FourierOperator(np.eye(3) / 512, (9, 9, 9), [np.arange(512.0) - 256] * 3, CPU)
