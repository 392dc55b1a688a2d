"""Error bars and resolution, on exact fields with noise and blur of a known size."""

from dataclasses import replace

import numpy as np
import pytest
from exact import FCC, GEOMETRY, crystal_with, empty_experiment, exact_fit, exact_result
from scipy import special

from mrbcdi.config.simulated import Simulated
from mrbcdi.data import voxel_centres
from mrbcdi.result.finish import finish
from mrbcdi.result.interior import find_interior
from mrbcdi.simulate.scans import simulate
from mrbcdi.uncertainty.edge import fit_edge
from mrbcdi.uncertainty.error_bars import estimate_errors
from mrbcdi.uncertainty.register import as_registered, difference_nm, register
from mrbcdi.uncertainty.resolution import measure_resolution

CRYSTAL = crystal_with({"burgers": (0.5, 0.5, 0)})
SMALL = crystal_with(size_nm=280)


@pytest.mark.parametrize("twin", [False, True])
def test_registration_undoes_a_shift_another_voxel_a_constant_and_a_free_ramp(twin):
    result = replace(exact_result(CRYSTAL, twin=twin), mean_removed=True)
    x = voxel_centres((40, 42, 44), 11.0).reshape(-1, 3) + np.array([7.0, -4.0, 15.0])
    density = np.clip(CRYSTAL.depth(x) / 11 + 0.5, 1e-4, 1 - 1e-4).reshape(40, 42, 44)
    u = (CRYSTAL.u(x) + 0.1 + 1e-3 * x[:, ::-1]).T.reshape(3, 40, 42, 44)
    other = replace(exact_fit(CRYSTAL, 4), alpha=np.arctanh(2 * density - 1), u=u, voxel_nm=11.0)
    moved = register(other, result)
    assert np.mean((moved.density > 0.5)[result.support]) > 0.98
    difference = difference_nm(moved, as_registered(result), result)[:, result.support]
    assert np.median(np.abs(difference)) < 2e-4


def test_registration_follows_a_phase_of_nearly_half_a_turn_in_each_voxel():
    def bent(voxel_nm):
        fit = exact_fit(SMALL, len(FCC), 28, voxel_nm)
        x = voxel_centres(fit.alpha.shape, voxel_nm)[..., 0]
        return replace(fit, u=fit.u + np.multiply.outer([1, 0, 0], 2.5e-5 * x**2))

    result = finish(empty_experiment(SMALL, FCC), GEOMETRY, bent(12.0))
    difference = difference_nm(register(bent(13.0), result), as_registered(result), result)
    assert abs(difference[:, find_interior(result)]).max() < 1e-3
    errors = estimate_errors(result, *[as_registered(result)] * 2)  # a cube's mean of x^2 is h^2 / 12
    assert np.median(errors.displacement_sd[0, errors.interior]) == pytest.approx(2.5e-5 * 12, rel=0.1)


@pytest.mark.parametrize("reflections", [FCC, FCC[:1]])
def test_white_noise_of_a_known_size_comes_back(reflections):
    fit, sd = exact_fit(SMALL, len(reflections), 26), 0.002
    noises = np.random.default_rng(0).normal(0, sd * np.sqrt(2), (2, *fit.u.shape))
    result = finish(empty_experiment(SMALL, reflections), GEOMETRY, replace(fit, u=fit.u + noises.mean(0)))
    errors = estimate_errors(result, *(register(replace(fit, u=fit.u + noise), result) for noise in noises))
    assert errors.displacement_sd_pm == pytest.approx(1e3 * sd, rel=0.05)
    assert np.median(errors.displacement_sd[:, errors.interior]) == pytest.approx(sd, rel=0.05)
    true = (
        result.projected_strain - finish(empty_experiment(SMALL, reflections), GEOMETRY, fit).projected_strain
    )
    claimed = np.median(errors.strain_sd[..., errors.interior], axis=-1)
    assert np.allclose(claimed, true[..., errors.interior].std(-1), rtol=0.15)


def test_a_bias_that_both_halves_share_is_counted():
    fit = exact_fit(SMALL, 4, 26)
    pull = 0.002 * np.sin(np.indices(fit.alpha.shape) / 2)
    result = finish(empty_experiment(SMALL), GEOMETRY, replace(fit, u=fit.u + pull))
    half = register(replace(fit, u=fit.u + 2 * pull), result)
    assert estimate_errors(result, half, half).displacement_sd_pm == pytest.approx(2 / np.sqrt(2), rel=0.05)


def test_a_cores_error_does_not_spread_into_the_map_of_the_interior():
    result = exact_result(CRYSTAL)
    full = as_registered(result)
    half = replace(full, phasors=full.phasors * np.where(find_interior(result), 1, np.exp(0.5j)))
    errors, plain = estimate_errors(result, half, full), estimate_errors(result, full, full)
    assert abs(errors.displacement_sd - plain.displacement_sd)[:, errors.interior].max() < 1e-6
    assert errors.outer_displacement_sd_pm > 10 * plain.outer_displacement_sd_pm


def test_without_noise_the_strain_error_is_that_of_the_grid():
    result = exact_result(CRYSTAL)
    errors = estimate_errors(result, as_registered(result), as_registered(result))
    true = CRYSTAL.strain(voxel_centres(result.density.shape, 12.0)[errors.interior])
    miss = np.moveaxis(result.strain[..., errors.interior], -1, 0) - true
    assert errors.strain_sd_rms == pytest.approx(np.sqrt(np.mean(miss**2)), rel=0.4)


@pytest.mark.parametrize("sigma_nm", [6, 12])
def test_the_edge_fit_finds_a_known_blur(sigma_nm):
    x = voxel_centres((40, 40, 40), 12.0)
    density = special.ndtr(CRYSTAL.depth(x.reshape(-1, 3)) / sigma_nm).reshape(40, 40, 40)
    ratio = fit_edge(density, density > 0.5, 12.0).fwhm_nm / (2.355 * sigma_nm)
    assert 0.98 < ratio < 1.15  # patches across two facets read wider


@pytest.mark.parametrize("period_nm", [40, 60, None])
def test_the_shell_correlation_ends_where_the_halves_become_unrelated(period_nm):
    result, rng, fit = exact_result(CRYSTAL), np.random.default_rng(0), exact_fit(CRYSTAL, 4)
    q = np.linalg.norm(np.meshgrid(*[np.fft.fftfreq(36, 12.0)] * 3), axis=0)
    spectra, waves = np.fft.fftn(as_registered(result).waves, axes=(1, 2, 3)), []
    for constant in (1, 1j):
        phases = np.exp(2j * np.pi * rng.random(spectra.shape) * (q > 1 / (period_nm or 1)))
        waves.append(np.fft.ifftn(constant * spectra * phases, axes=(1, 2, 3)))
    experiment = simulate(Simulated(window=(16, 16, 16), reflections=4))[1]
    resolution = measure_resolution(result, experiment, [fit, fit], waves)
    assert resolution.fsc_nm == pytest.approx(period_nm or 24, rel=0.15)
    assert resolution.nm >= resolution.fsc_nm
