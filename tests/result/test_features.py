"""Faults, partials, domains and voids, in crystals whose fields are known exactly."""

from dataclasses import fields, replace

import h5py
import numpy as np
import pytest
from exact import GEOMETRY, crystal_with, empty_experiment, exact_fit, exact_result
from scipy import ndimage

import mrbcdi
from mrbcdi.body import overlap
from mrbcdi.config.simulated import Simulated
from mrbcdi.data import voxel_centres
from mrbcdi.lattice import cell_axes, plane_indices, reciprocal_axes
from mrbcdi.result.exports import write_hdf5, write_vtk_image
from mrbcdi.result.fields import stored_fields
from mrbcdi.result.finish import finish
from mrbcdi.result.interior import find_interior
from mrbcdi.simulate.crystal import make_crystal

SHOCKLEY = {"burgers": (1 / 6, 1 / 6, -1 / 3), "line": (1, -1, 0), "through_nm": (15, -10, 5)}
FRANK = {"burgers": (1 / 3, 1 / 3, 1 / 3), "loop_radius_nm": 80, "through_nm": (0, 0, 0)}
SEE_THE_TWIN, BLIND = [(1, 1, 1), (2, -2, 0), (0, 2, -2)], [(2, 0, 0), (1, 1, -1), (0, 2, 0)]


def same_but_for_sign(first, second, tolerance=0.04):
    return min(np.abs(np.subtract(first, second)).max(), np.abs(np.add(first, second)).max()) < tolerance


@pytest.mark.parametrize("twin", [False, True])
@pytest.mark.parametrize(("partial", "seed"), [(SHOCKLEY, 0), (SHOCKLEY, 1), (FRANK, 2)])
def test_a_partial_has_its_own_burgers_vector_and_bounds_a_fault(partial, seed, twin):
    result = exact_result(crystal_with(partial, seed=seed), twin=twin)
    [line], [fault] = mrbcdi.find_dislocations(result), result.faults
    assert same_but_for_sign(line.burgers, partial["burgers"])
    assert fault.hkl == [1, 1, 1]
    expected = np.exp(2j * np.pi * result.hkl @ partial["burgers"])
    found = np.exp(2j * np.pi * np.array(fault.turns))
    assert min(np.abs(found - expected).max(), np.abs(found - expected.conj()).max()) < 0.45


def test_a_faulted_loop_has_its_area():
    [fault] = exact_result(crystal_with(FRANK, seed=2)).faults
    assert fault.area_nm2 == pytest.approx(1.5 * 3**0.5 * 80**2, rel=0.25)
    assert np.linalg.norm(fault.centre_nm) < 8


def test_the_voxels_that_a_fault_cuts_have_no_strain_and_the_rest_is_free_of_its_step(tmp_path):
    crystal = crystal_with(SHOCKLEY)
    result = exact_result(crystal)
    x, cut = voxel_centres(result.support.shape, result.voxel_nm), result.fault_map > 0
    assert np.array_equal(np.isnan(result.strain).any((0, 1)), cut) and np.isfinite(result.displacement).all()
    to_core = replace(crystal.lines[0], partial=False).distance(x.reshape(-1, 3)).reshape(x.shape[:3])
    beside = ndimage.binary_dilation(cut) & result.sound & (to_core > 50)
    miss = np.moveaxis(result.strain[..., beside], -1, 0) - crystal.strain(x[beside])
    assert beside.sum() > 100 and np.sqrt(np.mean(miss**2)) < 1e-4  # the step over a voxel is 1.4e-2
    assert not (find_interior(result) & cut).any()

    mrbcdi.save_result(tmp_path / "result.zarr", result)
    opened = mrbcdi.open_result(tmp_path / "result.zarr")
    np.testing.assert_allclose(opened.strain, result.strain, atol=1e-8)
    assert len(mrbcdi.find_dislocations(opened)) == 1
    assert all(np.isfinite(facet.normal_strain or 0) for facet in mrbcdi.measure_surface(opened).facets)
    assert np.isfinite(mrbcdi.measure_stress(opened, "Au").energy_j)


@pytest.mark.parametrize(
    "keys", [{"dislocations": [SHOCKLEY]}, {"inclusions": [{"radius_nm": 25, "at_nm": (10, 0, 0)}]}]
)
def test_u_is_the_fits_and_the_strain_is_its_derivative_whatever_is_listed(keys):
    crystal = make_crystal(Simulated(**keys))
    fit, experiment = exact_fit(crystal, 4), empty_experiment(crystal)
    fit = replace(fit, u=fit.u + np.random.default_rng(0).normal(0, 5e-4, fit.u.shape))
    result = finish(experiment, GEOMETRY, fit)
    assert result.faults or result.inclusions
    turns = np.tensordot(experiment.g, result.displacement - fit.u, 1)[:, result.support]
    assert np.abs(np.exp(2j * np.pi * (turns - turns[:, :1])) - 1).max() < 1e-4

    def derivative(field, axis):  # at the centres of voxels that hold means
        slope = ndimage.correlate1d(field, np.array([-1, 0, 1]) / 2, axis) / result.voxel_nm
        return slope - ndimage.correlate1d(slope, [1, -2, 1], axis) / 6 - ndimage.laplace(slope) / 24

    gradient = np.array([[derivative(u, axis) for axis in range(3)] for u in result.displacement])
    clear = ndimage.binary_erosion(find_interior(result)) & (np.abs(gradient).max((0, 1)) < 3e-3)
    assert clear.sum() > 1000
    assert np.quantile(np.abs(gradient - result.projected_gradient)[..., clear], 0.999) < 1e-6


@pytest.mark.parametrize(("radius", "shell"), [(60, 0.5), (125, 0.5), (100, 2)])
def test_the_support_holds_a_core_and_a_shell_that_differ_twofold(radius, shell):
    crystal = crystal_with()
    fit = exact_fit(crystal, 4)
    core = np.linalg.norm(voxel_centres(fit.alpha.shape, fit.voxel_nm), axis=-1) < radius
    uneven = fit.density * np.where(core, 1, shell) / max(shell, 1)
    result = finish(empty_experiment(crystal), GEOMETRY, replace(fit, alpha=np.arctanh(2 * uneven - 1)))
    assert overlap(result.support, fit.density > 0.5) > 0.96 and mrbcdi.find_voids(result) == []


@pytest.mark.parametrize("radius", [None, 30, 45, 70])
def test_perfect_dislocations_bound_no_fault(radius):
    loop = {"burgers": (0.5, 0.5, 0), "loop_radius_nm": radius, "through_nm": (0, 0, 0)}
    other = {"burgers": (0.5, 0, 0.5), "line": (1, 1, 0), "through_nm": (90, 60, -40)}
    result = exact_result(crystal_with(loop, other))
    assert result.faults == [] and result.fault_map is None and result.inclusions == []


def twinned(reflections, twin=False):
    crystal = crystal_with(twins=[{"from_nm": 20, "thickness_nm": 70}])
    experiment, fit = empty_experiment(crystal, reflections), exact_fit(crystal, len(reflections))
    x = voxel_centres(fit.alpha.shape, fit.voxel_nm).reshape(-1, 3)
    outside = (0.5 - crystal.twins[0].depth(x) / fit.voxel_nm).clip(0, 1).reshape(fit.alpha.shape)
    terms = [{"domain": outside} if hkl in BLIND else {} for hkl in reflections]
    result = finish(experiment, GEOMETRY, replace(fit, terms=terms), twin)
    return result, (np.flip(outside) if twin else outside) < 0.5


@pytest.mark.parametrize("twin", [False, True])
def test_a_twin_is_a_domain_with_its_plane(twin):
    result, inside = twinned(SEE_THE_TWIN + BLIND, twin)
    parent, other = result.domains
    assert parent.seen_by == [True] * 6 and other.seen_by == [True] * 3 + [False] * 3
    assert parent.hkl == other.hkl == [1, 1, 1]
    assert ((result.domain_map == 2) == inside)[result.support].mean() > 0.99
    assert np.isfinite(result.strain).all()


def test_a_domain_that_too_few_reflections_see_is_marked_and_stays_so(tmp_path):
    result, inside = twinned(SEE_THE_TWIN[:2] + BLIND)
    assert (np.isnan(result.displacement[0]) == inside)[result.support].mean() > 0.99
    assert np.array_equal(np.isnan(result.von_mises_strain), result.undetermined)
    assert any("Domain 2" in warning for warning in result.warnings)
    assert not (find_interior(result) & result.undetermined).any()

    mrbcdi.save_result(tmp_path / "result.zarr", result)
    opened = mrbcdi.open_result(tmp_path / "result.zarr")
    for name in [field.name for field in fields(result)] + ["strain"]:
        np.testing.assert_equal(getattr(opened, name), getattr(result, name))
    write_vtk_image(tmp_path / "result.vti", result, stored_fields(result))
    write_hdf5(tmp_path / "result.h5", result, stored_fields(result), [])
    with h5py.File(tmp_path / "result.h5") as file:
        assert np.array_equal(file["domain_map"], result.domain_map) and "seen_by" in file.attrs["domains"]


def test_voids_are_listed_and_are_no_part_of_the_support():
    voids = [{"radius_nm": 35, "at_nm": (40, 0, 10)}, {"radius_nm": 16, "at_nm": (-50, 20, -5)}]
    result = exact_result(crystal_with(voids=voids))
    for found, true in zip(mrbcdi.find_voids(result), voids, strict=True):
        assert np.allclose(found.centre_nm, true["at_nm"], atol=2)
        assert found.volume_nm3 == pytest.approx(4 / 3 * np.pi * true["radius_nm"] ** 3, rel=0.2)


def test_a_dark_core_is_no_void():
    crystal = crystal_with({"burgers": (0.5, 0.5, 0), "through_nm": (0, 0, 0)})
    fit = exact_fit(
        replace(crystal, voids=crystal_with(voids=[{"radius_nm": 14, "at_nm": (0, 0, 0)}]).voids), 4
    )
    x = voxel_centres(fit.alpha.shape, fit.voxel_nm).reshape(-1, 3)
    fit = replace(fit, u=crystal.u(x).T.reshape(fit.u.shape))
    assert mrbcdi.find_voids(finish(empty_experiment(crystal), GEOMETRY, fit)) == []


@pytest.mark.parametrize("hkl", [[0, 0, 1], [1, 0, 1], [2, -1, 0]])
def test_a_planes_indices_are_those_of_its_reciprocal_vector(hkl):
    lattice = (3.073, 3.073, 10.053, 90, 90, 120)
    g = reciprocal_axes(lattice) @ hkl
    assert plane_indices(g / np.linalg.norm(g), cell_axes(lattice)) == hkl
