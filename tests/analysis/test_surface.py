"""Facets and their strain, from exact fields of known crystals."""

from dataclasses import replace

import numpy as np
import pytest
from exact import FCC, crystal_with, exact_result
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation

from mrbcdi.analysis.surface import measure_surface
from mrbcdi.data import voxel_centres

TINY = exact_result(crystal_with(), side=12, voxel_nm=40.0)


def true_areas(crystal):
    corners, areas = crystal.corners(), np.zeros(len(crystal.planes))
    hull = ConvexHull(corners)
    for equation, (a, b, c) in zip(hull.equations, corners[hull.simplices], strict=True):
        areas[(crystal.planes[:, :3] @ equation[:3]).argmax()] += np.linalg.norm(np.cross(b - a, c - a)) / 2
    return areas


def nearest(surface, normal):
    return max(surface.facets, key=lambda facet: normal @ facet.normal)


@pytest.mark.parametrize(("shape", "seed"), [("faceted", 1), ("plate", 2), ("wulff", 3)])
def test_each_facet_has_its_normal_its_area_and_the_strain_of_its_outer_shell(shape, seed):
    crystal = crystal_with(
        shape=shape, seed=seed, size_nm=330, phase_turns=0, surface_strain=1e-3, surface_depth_nm=20
    )
    surface, areas = measure_surface(exact_result(crystal, side=36, voxel_nm=10.0)), true_areas(crystal)
    for plane, area, strain in zip(crystal.planes, areas, crystal.facet_strains, strict=True):
        if area > 0.02 * areas.sum():
            facet = nearest(surface, plane[:3])
            assert plane[:3] @ facet.normal > np.cos(np.radians(1.5))
            assert facet.area_nm2 == pytest.approx(area, rel=0.15)
            assert facet.normal_strain == pytest.approx(strain * 2 * (1 - np.exp(-0.5)), rel=0.3, abs=5e-5)
            assert abs(facet.in_plane_strain) < 1e-4
    assert all((crystal.planes[:, :3] @ facet.normal).max() > 0.998 for facet in surface.facets)
    assert surface.volume_nm3 == pytest.approx(ConvexHull(crystal.corners()).volume, rel=0.02)
    assert {"facets", "edges", "corners", "bulk"} <= {part.name for part in surface.parts}


def test_a_wulff_shape_is_indexed():
    facets = measure_surface(exact_result(crystal_with(shape="wulff"))).facets
    assert [sorted(map(abs, facet.hkl)) for facet in facets] == [[1, 1, 1]] * 8 + [[0, 0, 1]] * 6
    assert len({tuple(facet.hkl) for facet in facets}) == 14


def shaped(depth, noise):
    """A result whose body is where `depth(x, y, z)`, in voxels, is positive."""
    rough = noise * np.random.default_rng(0).normal(size=(40, 40, 40))
    density = (depth(*np.moveaxis(voxel_centres(rough.shape, 1), -1, 0)) + rough + 0.5).clip(0, 1)
    flat = np.zeros((3, 3, *rough.shape))
    return replace(TINY, density=density, support=density > 0.5, projected_gradient=flat, voxel_nm=12.0)


@pytest.mark.parametrize("noise", [0, 0.15])
@pytest.mark.parametrize("radii", [(16, 16, 16), (7, 7, 7), (17, 13, 11)])
def test_a_round_crystal_has_no_facets(radii, noise):
    surface = measure_surface(
        shaped(lambda *x: min(radii) * (1 - np.linalg.norm(np.transpose(x) / radii, axis=-1)), noise)
    )
    assert surface.facets == [] and [part.name for part in surface.parts] == ["round parts", "bulk"]


def test_a_cylinder_has_its_two_ends_and_a_cut_ball_its_cut():
    ends = measure_surface(shaped(lambda x, y, z: np.minimum(12 - np.hypot(x, y), 13.3 - abs(z)), 0.1)).facets
    assert sorted(round(facet.normal[2]) for facet in ends) == [-1, 1]
    ball = shaped(lambda x, y, z: np.minimum(16 - np.sqrt(x**2 + y**2 + z**2), 13 - 0.6 * x - 0.8 * y), 0.1)
    [cut] = measure_surface(ball).facets
    assert cut.area_nm2 == pytest.approx(np.pi * (16**2 - 13**2) * 12**2, rel=0.2)


@pytest.mark.parametrize(("bend_deg", "step", "count"), [(9, 0, 1), (0, 0.7, 1), (25, 0, 2), (0, 2.5, 2)])
def test_a_facet_that_is_a_little_bent_or_stepped_stays_one(bend_deg, step, count):
    def depth(x, y, z):
        roof = 9.3 - z - abs(x) * np.tan(np.radians(bend_deg / 2)) - step * (x > 2)
        return np.min([roof, z + 9.3, 16.3 - abs(x), 10.3 - abs(y)], axis=0)

    tops = [facet for facet in measure_surface(shaped(depth, 0)).facets if facet.normal[2] > 0.9]
    assert len(tops) == count
    assert sum(facet.area_nm2 for facet in tops) == pytest.approx(32.6 * 20.6 * 12**2, rel=0.15)


def test_one_measured_reflection_indexes_the_facets_whatever_the_turn_but_gives_only_its_own_strain():
    result = exact_result(crystal_with(shape="wulff", phase_turns=0, strain=1e-3), FCC[:1])
    turned = Rotation.from_rotvec(result.directions[0]).as_matrix() @ result.orientation
    facets = measure_surface(replace(result, mean_removed=True, orientation=turned)).facets
    assert [sorted(map(abs, facet.hkl)) for facet in facets] == [[1, 1, 1]] * 8 + [[0, 0, 1]] * 6
    assert all(f.normal_strain is None and f.strain_along == pytest.approx([1e-3], rel=0.02) for f in facets)
