"""The misfit, its explicit gradients and the priors, against plain autograd and known values."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy import ndimage, special
from scipy.spatial.transform import Rotation

from mrbcdi.data import Scan, voxel_centres
from mrbcdi.model.coherence import Blur
from mrbcdi.model.misfit import ScanMisfit
from mrbcdi.model.noise import amplitude_misfit
from mrbcdi.model.priors import roughness, total_variation

BOX, WINDOW = (6, 7, 5), (15, 18, 17)
X = voxel_centres(BOX, 10.0).reshape(-1, 3)


def far_field(scan, wave):
    q = np.stack(np.meshgrid(*scan.axes, indexing="ij"), -1) @ scan.steps.T
    return torch.tensor(np.exp(-2j * np.pi * q @ X.T)) @ wave.ravel()


@pytest.fixture(scope="module")
def case():
    """A wave, and counts that it nearly explains, with uneven gain and masked voxels."""
    rng = np.random.default_rng(0)
    steps = Rotation.random(random_state=rng).as_matrix() @ [[1, 0, 0.3], [0, 1, 0], [0, 0, 1]] / 170
    gain, mask = rng.uniform(0.5, 1.5, WINDOW).astype(np.float32), rng.random(WINDOW) < 0.1
    scan = Scan(
        "1",
        np.ones(3),
        np.ones(3),
        np.ones(3),
        steps,
        [np.arange(n) - n / 2 for n in WINDOW],
        gain,
        gain,
        mask,
    )
    wave = torch.tensor(np.exp(1j * rng.normal(size=BOX)))
    intensity = ndimage.gaussian_filter(far_field(scan, wave).abs().numpy() ** 2, 0.5)
    return wave, replace(scan, counts=rng.poisson(0.8 * gain * intensity).astype(np.float32))


def misfit_of(scan, loss="poisson", beam=False):
    return ScanMisfit(scan, 10.0, np.ones(BOX, bool), loss, torch.device("cpu"), beam)


def blurred(pattern, variances):
    """By the matrix exponential of the second difference."""
    for size, variance in zip(pattern.shape, variances, strict=True):
        first = torch.eye(size, dtype=pattern.dtype).diff(dim=0)
        pattern = torch.tensordot(
            pattern, torch.linalg.matrix_exp(-variance / 2 * first.T @ first), ([0], [0])
        )
    return pattern


@pytest.mark.parametrize("beam", [False, True])
@pytest.mark.parametrize("loss", ["poisson", "amplitude"])
def test_value_and_gradients_match_autograd_on_the_direct_sum(case, loss, beam):
    wave, scan = case
    misfit = misfit_of(scan, loss, beam)
    exact = [wave.clone(), torch.tensor([0.1, 0.5, 0.3]).double(), torch.tensor(2.0).double()]
    ours = [x.to(torch.complex64 if x.is_complex() else torch.float32).requires_grad_() for x in exact]
    exact = [x.requires_grad_() for x in exact]

    intensity = far_field(scan, exact[0]).abs() ** 2
    sharpening, gain = torch.tensor(misfit.sharpening), torch.tensor(scan.gain)
    mu = gain * (blurred(intensity, exact[1]) * sharpening + exact[2] if beam else intensity * sharpening)
    mu, n = mu[misfit.used], torch.tensor(scan.counts)[misfit.used].double()
    terms = (
        mu - n + (n + 0.3) * ((n + 0.3) / (mu + 0.3)).log()
        if loss == "poisson"
        else 2 * (mu.sqrt() - n.sqrt()) ** 2
    )
    value = misfit(*ours)
    assert value.item() == pytest.approx(terms.sum().item(), rel=0.01)

    count = 3 if beam else 1
    pairs = zip(
        torch.autograd.grad(value, ours[:count]), torch.autograd.grad(terms.sum(), exact[:count]), strict=True
    )
    for found, expected in pairs:
        assert (found - expected).norm() < 0.03 * expected.norm()


@pytest.mark.parametrize("beam", [False, True])
def test_masked_voxels_carry_no_weight(case, beam):
    wave, scan = case
    spoiled = replace(scan, counts=np.where(scan.mask, np.float32(1e9), scan.counts))
    arguments = wave.to(torch.complex64), torch.full((3,), 0.2), torch.tensor(1.0)
    clean, dirty = (misfit_of(s, beam=beam).evaluate(*arguments) for s in (scan, spoiled))
    torch.testing.assert_close(clean, dirty, rtol=0, atol=0)


def test_the_real_beam_model_discounts_an_alien(case):
    wave, scan = case
    counts = scan.counts.copy()
    counts[9:11, 12:14, 9:11] += 1e5
    arguments = wave.to(torch.complex64), torch.zeros(3), torch.tensor(0.0)

    def pull(beam):
        clean, dirty = (
            misfit_of(s, beam=beam).evaluate(*arguments)[1][0] for s in (scan, replace(scan, counts=counts))
        )
        return (dirty - clean).norm()

    assert pull(True) < 0.01 * pull(False)


def test_the_blur_is_the_discrete_gaussian():
    point = torch.zeros(31, 31, 31)
    point[15, 15, 15] = 1
    spread = Blur(torch.tensor([0.0, 0.2, 3.0]), point.shape)(point).numpy()
    for others, variance in (((1, 2), 0), ((0, 2), 0.2), ((0, 1), 3)):
        np.testing.assert_allclose(spread.sum(others), special.ive(np.arange(-15, 16), variance), atol=1e-5)


@pytest.mark.parametrize("mean", [0.02, 1, 30, 1e4])
def test_the_noise_floor_is_what_poisson_counts_give(mean):
    expected = np.full(200_000, mean, np.float32)
    misfit, noise = amplitude_misfit(np.random.default_rng(0).poisson(expected).astype(np.float32), expected)
    assert misfit == pytest.approx(noise, rel=0.04)


def test_total_variation_of_a_slab_is_its_surface():
    slab = torch.zeros(8, 5, 6)
    slab[2:5] = 1
    assert total_variation(slab, 0.0) == 2 * 5 * 6


def test_roughness_ignores_uniform_strain_and_whole_turns():
    x = torch.tensor(voxel_centres((9, 9, 9), 1.0)).float()
    inner = (x.abs().amax(-1) < 4).float()
    phases = (x @ torch.tensor([0.3, -1.0, 0.5]) + 2 * torch.pi * (x[..., 0] > 1))[None]
    assert roughness(phases, inner, 0.0) < 1e-2
    assert roughness(phases + 0.1 * x[..., 1] ** 2, inner, 0.0) == pytest.approx(0.2 * 7**3, rel=1e-3)
