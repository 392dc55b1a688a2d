"""The model against the direct sum, the fast misfit against the model, and the priors."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy import ndimage, special
from scipy.spatial.transform import Rotation

from mrbcdi.data import Scan, voxel_centres
from mrbcdi.model import forward
from mrbcdi.model.misfit import ScanMisfit
from mrbcdi.model.noise import amplitude_misfit
from mrbcdi.model.priors import roughness, total_variation
from mrbcdi.model.terms import Background, Coherence, Offset
from mrbcdi.model.view import View

BOX, WINDOW = (6, 7, 5), (15, 16, 17)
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


def view_of(scan, whole=True):
    return View(scan, 10.0, np.ones(BOX, bool), torch.device("cpu"), whole)


def beam_of(view, blur=(0.1, 0.5, 0.3), background=2.0):
    return {Coherence(view): torch.tensor(blur), Background(view): torch.tensor(background)}


def evaluated(scan, wave, beam):
    view = view_of(scan)
    misfit = ScanMisfit(view, "poisson", not beam, aliens=beam)
    return misfit.evaluate(wave.to(torch.complex64), beam_of(view) if beam else {})


def blurred(pattern, variances):
    """By the matrix exponential of the second difference."""
    for size, variance in zip(pattern.shape, variances, strict=True):
        first = torch.eye(size, dtype=pattern.dtype).diff(dim=0)
        pattern = torch.tensordot(
            pattern, torch.linalg.matrix_exp(-variance / 2 * first.T @ first), ([0], [0])
        )
    return pattern


def test_the_model_is_the_direct_sum(case):
    _, scan = case
    rng, view = np.random.default_rng(1), view_of(scan)
    density, u, offset = rng.random(BOX), rng.normal(0, 0.1, (3, *BOX)), np.array([2e-3, 0, -1e-3])
    terms = {Offset(view): torch.tensor(offset).float()} | beam_of(view)
    wave = forward.wave(
        view, torch.tensor(density).float(), torch.tensor(u).float(), torch.tensor(3.0), terms
    )
    found = forward.expected_counts(view, wave, terms).numpy()

    turns = (X @ offset).reshape(BOX) - np.tensordot(scan.g, u, 1)
    intensity = far_field(scan, torch.tensor(3 * density * np.exp(2j * np.pi * turns))).abs() ** 2
    exact = scan.gain * (blurred(intensity / torch.tensor(view.damping), (0.1, 0.5, 0.3)).numpy() + 2)
    assert np.linalg.norm((found - exact)[view.used]) < 0.01 * np.linalg.norm(exact[view.used])
    assert not found[~view.used].any()


@pytest.mark.parametrize("beam", [False, True])
@pytest.mark.parametrize("loss", ["poisson", "amplitude"])
def test_the_fast_misfit_is_the_models_in_value_and_in_every_gradient(case, loss, beam, monkeypatch):
    monkeypatch.setattr("mrbcdi.model.view.SLAB_VOXELS", 1000)
    wave, scan = case
    view = view_of(scan, whole=beam)
    assert (len(view.operator.regions) == 1) == beam
    terms = {Offset(view): torch.tensor([1e-4, 0, 2e-4])} | (beam_of(view) if beam else {})
    crystal = [wave.abs().float(), wave.angle().float().repeat(3, 1, 1, 1) / (-6 * np.pi), torch.tensor(0.9)]
    unknowns = [x.requires_grad_() for x in (*crystal, *terms.values())]

    wave = forward.wave(view, *crystal, terms)
    mu, n = forward.expected_counts(view, wave, terms)[view.used], torch.tensor(scan.counts)[view.used]
    poisson = mu - n + (n + 0.3) * ((n + 0.3) / (mu + 0.3)).log()
    plain = (poisson if loss == "poisson" else 2 * (mu.sqrt() - n.sqrt()) ** 2).sum()
    fast = ScanMisfit(view, loss, ideal=not beam)(wave, terms)
    assert fast.item() == pytest.approx(plain.item(), rel=1e-3)
    gradients = (torch.autograd.grad(value, unknowns, retain_graph=True) for value in (fast, plain))
    for found, expected in zip(*gradients, strict=True):
        assert (found - expected).norm() < 2e-3 * expected.norm()


def test_the_blurs_own_gradients_are_those_of_the_matrix_exponential():
    generator = torch.Generator().manual_seed(0)
    intensity, weight = torch.rand(2, *WINDOW, generator=generator)
    unknowns = [intensity.requires_grad_(), torch.tensor([0.1, 0.5, 0.3], requires_grad=True)]
    both = Coherence(None).on_pattern(*unknowns[::-1]), blurred(*unknowns)
    torch.testing.assert_close(
        *(torch.autograd.grad(x, unknowns, weight) for x in both), rtol=1e-2, atol=1e-3
    )


@pytest.mark.parametrize("beam", [False, True])
def test_masked_voxels_carry_no_weight(case, beam):
    wave, scan = case
    spoiled = replace(scan, counts=np.where(scan.mask, np.float32(1e9), scan.counts))
    clean, dirty = (evaluated(s, wave, beam) for s in (scan, spoiled))
    torch.testing.assert_close(clean, dirty, rtol=0, atol=0)


def test_the_real_beam_model_discounts_an_alien(case):
    wave, scan = case
    counts = scan.counts.copy()
    counts[9:11, 12:14, 9:11] += 1e5

    def pull(beam):
        clean, dirty = (evaluated(s, wave, beam)[1][0] for s in (scan, replace(scan, counts=counts)))
        return (dirty - clean).norm()

    assert pull(True) < 0.01 * pull(False)


def test_the_blur_is_the_discrete_gaussian():
    point = torch.zeros(31, 31, 31)
    point[15, 15, 15] = 1
    spread = Coherence(None).on_pattern(torch.tensor([0.0, 0.2, 3.0]), point).numpy()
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
