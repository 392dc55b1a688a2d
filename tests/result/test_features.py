"""Faults, partials, domains and voids, in crystals whose fields are known exactly."""

from dataclasses import fields, replace

import h5py
import numpy as np
import pytest
from exact import GEOMETRY, crystal_with, empty_experiment, exact_fit, exact_result
from scipy import ndimage

import mrbcdi
from mrbcdi.data import voxel_centres
from mrbcdi.lattice import cell_axes, plane_indices, reciprocal_axes
from mrbcdi.result.exports import write_hdf5, write_vtk_image
from mrbcdi.result.fields import stored_fields
from mrbcdi.result.finish import finish
from mrbcdi.uncertainty.error_bars import find_interior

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


def test_the_strain_is_free_of_a_faults_step():
    crystal = crystal_with(SHOCKLEY)
    result = exact_result(crystal)
    x = voxel_centres(result.support.shape, result.voxel_nm)
    to_core = replace(crystal.lines[0], partial=False).distance(x.reshape(-1, 3)).reshape(x.shape[:3])
    on = (result.fault_map > 0) & (to_core > 50)
    miss = np.moveaxis(result.strain[..., on], -1, 0) - crystal.strain(x[on])
    assert on.sum() > 100 and np.sqrt(np.mean(miss**2)) < 1e-4  # the step over a voxel is 1.4e-2
    assert not (find_interior(result) & (result.fault_map > 0)).any()


@pytest.mark.parametrize("voxels", [1, 2, 3])
def test_ringing_beside_a_fault_hardly_reaches_the_strain(voxels):
    crystal = crystal_with(SHOCKLEY)
    experiment, fit = empty_experiment(crystal, SEE_THE_TWIN + BLIND), exact_fit(crystal, 6)
    clean = finish(experiment, GEOMETRY, fit)
    cut, ripple = clean.fault_map > 0, np.random.default_rng(0).normal(0, 1e-3, fit.u.shape)
    rung = finish(experiment, GEOMETRY, replace(fit, u=fit.u + ripple))
    change, away = np.square(rung.strain - clean.strain).mean((0, 1)), ndimage.distance_transform_edt(~cut)
    inner = ndimage.binary_erosion(clean.support, iterations=2)
    shell = inner & (np.ceil(away) == voxels)
    assert np.median(change[shell]) < 0.5 * np.median(change[inner & (away > 4)])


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
