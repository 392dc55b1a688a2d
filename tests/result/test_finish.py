"""Unwrapping, tensors and the result's store, against continuous crystals."""

from dataclasses import fields, replace
from functools import partial

import numpy as np
import pytest
import xarray
from exact import FCC, FCC_CELL, GEOMETRY, crystal_with, empty_experiment, exact_fit, exact_result
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from mrbcdi.data import voxel_centres
from mrbcdi.lattice import cell_axes, reciprocal_axes
from mrbcdi.result.fields import load_reconstruction, save_reconstruction
from mrbcdi.result.finish import finish
from mrbcdi.result.shifts import invisible_shifts, wrapped

HEXAGONAL = (3.073, 3.073, 10.053, 90, 90, 120)
SCREW = {"burgers": (0.5, 0.5, 0), "through_nm": (40, 25, -30)}


@pytest.fixture(scope="module")
def smooth():
    return crystal_with(phase_turns=2)


def inside(result):
    return voxel_centres(result.density.shape, result.voxel_nm)[result.support]


def scrambled(fit, crystal):
    """The fit with blocks of voxels shifted by random lattice vectors."""
    integers = np.random.default_rng(1).integers(-2, 3, (3, 9, 9, 9))
    blocks = ndimage.zoom(integers, (1, *np.array(fit.alpha.shape) / 9), order=0)
    cell = crystal.orientation @ cell_axes(crystal.lattice) @ np.transpose(FCC_CELL)
    return replace(fit, u=fit.u + np.tensordot(cell, blocks, 1))


def cut_pairs(u, support):
    u = np.where(support, u, np.nan)
    return sum((np.linalg.norm(np.diff(u, axis=axis), axis=0) > 0.14).sum() for axis in (1, 2, 3))


def with_linear_field(crystal, gradient, reflections=FCC):
    fit = exact_fit(crystal, len(reflections))
    u = np.moveaxis(voxel_centres(fit.alpha.shape, fit.voxel_nm) @ gradient.T, -1, 0)
    return empty_experiment(crystal, reflections), replace(fit, u=u)


@settings(derandomize=True, max_examples=40, deadline=None)
@given(st.lists(st.tuples(*[st.integers(-4, 4)] * 3).filter(any), min_size=1, max_size=5), st.integers(0, 99))
def test_wrapping_keeps_every_phase_and_finds_the_shortest_vector(reflections, seed):
    hkl = np.array(reflections)
    g = hkl @ reciprocal_axes(HEXAGONAL).T
    shifts = invisible_shifts(hkl, g)
    vectors = np.random.default_rng(seed).normal(size=(20, 3))
    short = wrapped(vectors, shifts)
    np.testing.assert_allclose(
        np.exp(2j * np.pi * short @ g.T), np.exp(2j * np.pi * vectors @ g.T), atol=1e-6
    )
    cell_vectors = (
        (np.indices((7, 7, 7)).reshape(3, -1).T - 3) @ cell_axes(HEXAGONAL).T @ np.linalg.pinv(g) @ g
    )
    rivals = np.linalg.norm(short[:, None] + cell_vectors, axis=-1).min(axis=1)
    assert (np.linalg.norm(short, axis=1) <= rivals + 1e-9).all()


def test_unwrapping_restores_a_field_of_several_turns(smooth):
    result = finish(empty_experiment(smooth), GEOMETRY, scrambled(exact_fit(smooth, 4), smooth))
    true = smooth.u(inside(result))
    np.testing.assert_allclose(result.displacement[:, result.support].T, true - true.mean(0), atol=1e-6)
    assert not result.displacement[:, ~result.support].any()


def test_cuts_end_up_no_larger_than_the_true_ones_and_no_phase_changes():
    crystal = crystal_with(
        SCREW, {"burgers": (0.5, 0, -0.5), "line": (1, -2, 1), "through_nm": (-40, -30, 30)}
    )
    fit, experiment = exact_fit(crystal, 4), empty_experiment(crystal)
    result = finish(experiment, GEOMETRY, scrambled(fit, crystal))
    assert 100 < cut_pairs(result.displacement, result.support) <= cut_pairs(fit.u, result.support)
    phasors = np.exp(2j * np.pi * experiment.g @ (result.displacement - fit.u)[:, result.support])
    np.testing.assert_allclose(np.abs(phasors.mean(1)), 1, atol=1e-6)


def test_strain_has_no_artefact_at_the_cut_or_the_surface():
    crystal = crystal_with(SCREW)
    result = exact_result(crystal)
    x = inside(result)
    error = np.abs(np.moveaxis(result.strain[..., result.support], -1, 0) - crystal.strain(x)).max(
        axis=(1, 2)
    )
    away = crystal.core_distance(x) > 48
    assert error[away].max() < 1.5e-4  # a cut would give 1e-2
    assert np.sqrt(np.mean(error[away] ** 2)) < 0.1 * np.abs(crystal.strain(x[away])).max(axis=(1, 2)).mean()


def test_tensors_of_a_stretch_along_a_and_a_rotation_about_c(smooth):
    in_crystal = np.array([[2e-4, -1e-4, 0], [1e-4, 0, 0], [0, 0, 0]])
    turn = smooth.orientation
    experiment, fit = with_linear_field(smooth, turn @ in_crystal @ turn.T)
    result = finish(experiment, GEOMETRY, fit)
    for field, expected in [
        (result.strain_crystal, np.diag([2e-4, 0, 0])),
        (result.rotation_crystal, np.array([0, 0, 1e-4])),
        (result.rotation, 1e-4 * turn[:, 2]),
        (result.volumetric_strain, np.array(2e-4)),
        (result.von_mises_strain, np.array(2e-4 * 2 / 3)),
    ]:
        assert np.abs(field[..., result.support] - expected[..., None]).max() < 1e-9


def test_fitted_offsets_and_the_gradient_add_up_to_the_mean_strain(smooth):
    experiment, fit = with_linear_field(smooth, 1e-4 * np.eye(3))
    # Expanded by another 3e-4: the peaks lie at smaller |q|, partly as measured and partly as fitted.
    scans = [replace(scan, peak=scan.g * (1 - 2e-4)) for scan in experiment.scans]
    result = finish(replace(experiment, scans=scans), GEOMETRY, fit.with_term("offset", -1e-4 * experiment.g))
    np.testing.assert_allclose(result.mean_strain, 4e-4 * np.eye(3), atol=1e-9)
    assert result.mean_removed
    assert np.abs(result.strain).max() < 1e-9 and np.abs(result.displacement).max() < 1e-6


def test_the_density_keeps_its_whole_spread(smooth):
    fit = exact_fit(smooth, 4)
    uneven = fit.density * np.random.default_rng(0).uniform(0.4, 0.6, fit.alpha.shape)
    result = finish(empty_experiment(smooth), GEOMETRY, replace(fit, alpha=np.arctanh(2 * uneven - 1)))
    np.testing.assert_allclose(result.density, uneven / uneven.max(), atol=1e-6)
    assert result.support.sum() == pytest.approx((fit.density > 0.5).sum(), rel=0.03)


def test_the_twin_has_the_same_diffraction(smooth):
    results = [exact_result(smooth, twin=twin) for twin in (False, True)]
    waves = [
        r.support * r.density * np.exp(-2j * np.pi * np.tensordot(r.g[0], r.displacement, 1)) for r in results
    ]
    first, second = (np.abs(np.fft.fftn(wave)) for wave in waves)
    np.testing.assert_allclose(first, second, atol=1e-4 * first.max())
    assert np.abs(results[0].density - results[1].density).max() > 0.5
    np.testing.assert_allclose(np.flip(results[1].strain, (2, 3, 4)), results[0].strain, atol=1e-8)


@pytest.mark.parametrize(
    "reflections", [FCC[:1], FCC[:2], [(1, 1, 1), (2, 2, 2)], [(2, 0, 0), (0, 2, 0), (2, 2, 0)]]
)
def test_undetermined_components_are_nan_and_the_rest_is_kept(smooth, reflections, tmp_path):
    save_reconstruction(tmp_path / "r.zarr", exact_result(smooth, reflections))
    stored = xarray.open_zarr(tmp_path / "r.zarr")
    directions, support = np.array(stored.directions), stored.support.values
    assert len(directions) == np.linalg.matrix_rank(reflections) and not stored.complete
    assert stored.displacement.isnull().all() and stored.strain.isnull().all()
    assert stored.displacement.determined == [False] * 3
    x = voxel_centres(support.shape, stored.voxel_nm)[support]
    true = smooth.u(x) @ directions.T
    np.testing.assert_allclose(
        stored.projected_displacement.values[:, support].T, true - true.mean(0), atol=1e-6
    )
    strain = np.einsum("ai,nij,bj->abn", directions, smooth.strain(x), directions)
    assert (stored.projected_strain.values[..., support] - strain).std() < 0.05 * strain.std()


def test_a_reflection_along_an_axis_determines_that_component(smooth):
    result = exact_result(replace(smooth, orientation=np.eye(3)), [(0, 2, 0)])
    assert np.isfinite(result.displacement).all(axis=(1, 2, 3)).tolist() == [False, True, False]
    assert np.argwhere(np.isfinite(result.strain[..., 0, 0, 0])).tolist() == [[1, 1]]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("reflections", [FCC, FCC[:2]])
def test_the_store_reads_back_and_opens_in_xarray(smooth, reflections, tmp_path):
    result = exact_result(smooth, reflections)
    save_reconstruction(tmp_path / "r.zarr", result)
    (tmp_path / "r.zarr" / ".snakemake_timestamp").touch()
    loaded = load_reconstruction(tmp_path / "r.zarr")
    for field in fields(result):
        expected = getattr(result, field.name)
        if isinstance(expected, np.ndarray):
            assert np.allclose(getattr(loaded, field.name), expected, atol=1e-9)
        else:
            assert getattr(loaded, field.name) == expected
    stored = xarray.open_zarr(tmp_path / "r.zarr")
    assert stored.strain.dims == ("i", "j", "x", "y", "z") and stored.x.units == "nm"
    np.testing.assert_array_equal(stored.strain.sel(i="x", j="z", y=6.0), result.strain[0, 2, :, 18])


def test_a_fit_that_misses_the_counts_is_marked_in_the_store(smooth, tmp_path):
    fit = replace(exact_fit(smooth, 4), misfit=[0.2] * 4, confirmed=False)
    experiment = replace(empty_experiment(smooth), warnings=["from the scans"])
    geometry = replace(GEOMETRY, warnings=["from the geometry"])
    save_reconstruction(tmp_path / "r.zarr", finish(experiment, geometry, fit))
    stored = xarray.open_zarr(tmp_path / "r.zarr")
    assert stored.converged is False
    assert stored.warnings == ["from the scans", "from the geometry"]


def test_a_stacking_fault_is_not_strain(smooth):
    experiment, fit = with_linear_field(smooth, 1e-3 * np.eye(3))
    partial = smooth.orientation @ cell_axes(smooth.lattice) @ (1 / 6, 1 / 6, -1 / 3)
    beyond = voxel_centres(fit.alpha.shape, fit.voxel_nm) @ (1, 0.3, 0.2) > 5
    result = finish(experiment, GEOMETRY, replace(fit, u=fit.u + np.multiply.outer(partial, beyond)))
    deep = ndimage.binary_erosion(result.support) & result.sound
    assert np.abs(np.moveaxis(result.strain[..., deep], -1, 0) - 1e-3 * np.eye(3)).max() < 1e-6


def test_changing_one_results_support_changes_no_other(smooth):
    finished = partial(finish, empty_experiment(smooth), GEOMETRY, exact_fit(smooth, len(FCC)))
    support = finished().support
    volume, support[:] = support.sum(), False
    assert finished().support.sum() == volume > 0


def test_a_fit_that_has_collapsed_to_a_sheet_still_gets_its_verdict(smooth):
    fit = exact_fit(smooth, len(FCC))
    alpha = np.full_like(fit.alpha, -5)
    alpha[3:-3, 3:-3, alpha.shape[2] // 2] = 5
    result = finish(empty_experiment(smooth), GEOMETRY, replace(fit, alpha=alpha, misfit=[0.1] * len(FCC)))
    assert result.verdict.startswith("Not converged")
