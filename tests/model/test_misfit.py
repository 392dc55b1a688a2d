"""The fast misfit against the model, and the priors."""

import gc
import weakref
from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest
import torch
from scipy import ndimage
from scipy.spatial.transform import Rotation

from mrbcdi.data import Experiment, Fit, Scan, voxel_centres
from mrbcdi.model import forward
from mrbcdi.model.free import freed
from mrbcdi.model.misfit import ScanMisfit, without_aliens
from mrbcdi.model.noise import amplitude_misfit
from mrbcdi.model.parts import reordered
from mrbcdi.model.predict import CPU, predict, scaled_counts, set_up, wave_of
from mrbcdi.model.priors import roughness, total_variation
from mrbcdi.model.separable import separable
from mrbcdi.model.terms import inverted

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


FIT = Fit(np.ones(BOX), np.zeros((3, *BOX)), 10.0, [{}])
OFFSET = {"offset": np.array([1e-4, 0, 2e-4])}
BEAM = {"blur": np.array([0.1, 0.5, 0.3]), "background": np.array(2.0)}
EVERY_TERM = (
    OFFSET
    | BEAM
    | {
        "focus": np.array([0.3, 0, -0.5, 0.2, 0]),
        "refraction": np.array(2.0),
        "detector": np.array([0.01, -0.02]),
        "angle": 0.3 * np.sin(np.arange(WINDOW[0])),
        "haze": np.ones((WINDOW[0], 3, 4)),
        "flux": 0.1 * np.cos(np.arange(WINDOW[0])),
    }
)
LATE = {name: EVERY_TERM[name] for name in ("background", "flux", "haze")}


def evaluated(scan, wave, beam):
    view, terms = set_up(scan, FIT, BEAM if beam else {})
    return ScanMisfit(view, "poisson", terms, aliens=beam).evaluate(wave.to(torch.complex64), terms)


@pytest.mark.parametrize("values", [OFFSET, LATE, BEAM, EVERY_TERM])
@pytest.mark.parametrize("loss", ["poisson", "amplitude"])
def test_the_fast_misfit_is_the_models_in_value_and_in_every_gradient(case, loss, values, monkeypatch):
    monkeypatch.setattr("mrbcdi.model.view.SLAB_VOXELS", 1000)
    wave, scan = case
    view, terms = set_up(scan.lit_along(np.array([0, 0, -1.0])), FIT, values, slabs=True)
    assert len(view.regions) > 1 and len(view.operator.regions) > 1
    wave = wave.ravel()
    crystal = [wave.abs().float(), wave.angle().float().repeat(3, 1) / (-6 * np.pi), torch.tensor(0.9)]
    unknowns = [x.requires_grad_() for x in (*crystal, *terms.values())]

    wave = forward.wave(view, *crystal, terms)
    mu, n = forward.expected_counts(view, wave, terms)[view.used], torch.tensor(view.window.counts)[view.used]
    poisson = mu - n + (n + 0.3) * ((n + 0.3) / (mu + 0.3)).log()
    plain = (poisson if loss == "poisson" else 2 * (mu.sqrt() - n.sqrt()) ** 2).sum()
    fast = ScanMisfit(view, loss, terms)(wave, terms)
    assert fast.item() == pytest.approx(plain.item(), rel=1e-3)
    gradients = (torch.autograd.grad(value, unknowns, retain_graph=True) for value in (fast, plain))
    for found, expected in zip(*gradients, strict=True):
        assert (found - expected).norm() < 2e-3 * expected.norm()


def test_a_window_too_large_to_keep_its_slabs_gives_the_same_bits(case, monkeypatch):
    monkeypatch.setattr("mrbcdi.model.view.SLAB_VOXELS", 1000)
    monkeypatch.setattr("mrbcdi.model.operator.STRIDED_WORK", 0)
    results = []
    for most in (10**6, 100):
        monkeypatch.setattr("mrbcdi.model.operator.MOST_KEPT", most)
        monkeypatch.setattr("mrbcdi.model.view.MOST_KEPT", most)
        misfit = ScanMisfit(set_up(case[1], FIT, {}, slabs=True)[0], "poisson")
        assert bool(misfit.kept) == (most > 100)
        results.append(misfit.evaluate(case[0].to(torch.complex64), {}))
    torch.testing.assert_close(*results, rtol=0, atol=0)


@pytest.mark.parametrize("order", list(permutations(range(3))))
def test_a_reordered_part_of_an_array_is_its_transpose(order):
    x = np.arange(4 * 6 * 9.0).reshape(4, 6, 9)[1:, :5, 2:]
    np.testing.assert_array_equal(reordered(torch.from_numpy(x), order), x.transpose(order))


@pytest.mark.parametrize("order", list(permutations(range(3))))
@pytest.mark.parametrize("axes", [(0, 1, 2), (1, 2), (0, 2), (0, 1)])
def test_matrices_on_each_axis_give_their_einsum_in_any_order_of_memory(order, axes):
    generator = torch.Generator().manual_seed(0)
    x = torch.randn(3, 4, 5, generator=generator)
    matrices = {axis: torch.randn(6 + axis, 3 + axis, generator=generator) for axis in axes}
    full = [matrices.get(axis, torch.eye(3 + axis)) for axis in range(3)]
    torch.testing.assert_close(separable(x, matrices, order), torch.einsum("abc,ia,jb,kc->ijk", x, *full))


@pytest.mark.parametrize(("values", "spike"), [({}, 1), ({}, 12), ({"angle": EVERY_TERM["angle"]}, 1)])
def test_a_freed_wave_comes_closer_to_the_counts_however_uneven_the_gain(case, values, spike):
    wave, scan = case
    factor = np.where(np.arange(WINDOW[0]) == 7, spike, 1).astype(np.float32)[:, None, None]
    scan = replace(scan, counts=scan.counts * factor, gain=scan.gain * factor)
    fit = replace(FIT, u=np.tile(wave.angle().numpy() / (-6 * np.pi), (3, 1, 1, 1)))
    view, terms = set_up(scan, fit, values)
    first = wave_of(view, fit, terms)
    waves = (
        view.box.filled(first * scaled_counts(view, first, terms)[2] ** 0.5),
        torch.tensor(freed(scan, replace(fit, terms=[values]), 0, CPU).wave),
    )
    before, after = (ScanMisfit(view, "amplitude", terms).evaluate(each, terms)[0] for each in waves)
    assert after < 0.9 * before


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
        clean, dirty = (evaluated(s, wave, beam)[1] for s in (scan, replace(scan, counts=counts)))
        return (dirty - clean).norm()

    assert pull(True) < 0.01 * pull(False)


def test_each_evaluation_discounts_the_aliens_of_its_own_model(case, monkeypatch):
    monkeypatch.setattr("mrbcdi.model.view.SLAB_VOXELS", 1000)
    wave, scan = case
    view, terms = set_up(scan, FIT, BEAM, slabs=True)
    misfit, measured = ScanMisfit(view, "poisson", terms, aliens=True), torch.tensor(view.window.counts) + 0.3
    for factor in (0.01, 0.2, 1):
        dimmed = factor * wave.ravel().to(torch.complex64)
        mu = forward.expected_counts(view, dimmed, terms) + 0.3
        n = without_aliens(measured, mu)
        assert factor == 1 or (n < measured)[view.used].any()
        plain = (mu - n + n * (n / mu).log())[view.used].sum()
        assert misfit(dimmed, terms).item() == pytest.approx(plain.item(), rel=1e-3)


@pytest.mark.parametrize("mean", [0.02, 1, 30, 1e4])
def test_the_noise_floor_is_what_poisson_counts_give(mean):
    expected = np.full(200_000, mean, np.float32)
    misfit, noise = amplitude_misfit(np.random.default_rng(0).poisson(expected).astype(np.float32), expected)
    assert misfit == pytest.approx(noise, rel=0.04)


@pytest.mark.parametrize("seed", range(4))
def test_banded_matrices_have_the_gradients_of_their_einsum_within_the_band(seed):
    torch.manual_seed(seed)
    old, new = torch.randint(2, 90, (2, 3)).tolist()
    bands = [
        (torch.linspace(-9, m, n)[:, None] - torch.arange(m)).abs() < 6 for m, n in zip(old, new, strict=True)
    ]
    x, *full = (torch.randn(shape).double().requires_grad_() for shape in (old, *(b.shape for b in bands)))
    matrices, weights = [matrix * band for matrix, band in zip(full, bands, strict=True)], torch.randn(new)
    values = separable(x, dict(enumerate(matrices))), torch.einsum("abc,ia,jb,kc->ijk", x, *matrices)
    results = [(y, *torch.autograd.grad((y * weights).sum(), [x, *full], retain_graph=True)) for y in values]
    torch.testing.assert_close(*results)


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


@pytest.mark.parametrize(
    "values", [{"flank": np.array([0.8, -0.5])}, OFFSET | {"focus": np.array([0.8, 1, -0.5, 0.6, 0.3])}]
)
def test_a_fits_inverted_image_gives_the_same_counts_in_an_uneven_beam(case, values):
    rng, scan = np.random.default_rng(0), case[1].lit_along(np.array([0, 0, -1.0]))
    fit = replace(FIT, alpha=rng.normal(size=BOX), u=rng.normal(0, 0.05, (3, *BOX)), terms=[values])
    [(_, first)], [(_, second)] = (
        predict(Experiment([scan], [], np.eye(3), "measured"), each) for each in (fit, inverted(fit))
    )
    assert np.abs(first - second).sum() < 1e-3 * first.sum()


def test_views_share_a_box_which_is_freed_with_the_last_of_them(case):
    views = [set_up(case[1], replace(FIT, voxel_nm=9.5), {})[0] for _ in range(2)]
    box = weakref.ref(views[0].box)
    assert views[1].box is box()
    del views
    gc.collect()
    assert box() is None
