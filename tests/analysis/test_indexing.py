"""Indices from one reflection, and the check of the detector that they give."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from exact import crystal_with, exact_result
from scipy.spatial.transform import Rotation

from mrbcdi.analysis.indexing import mirrored_detector, turn_from_facets, turned_indices
from mrbcdi.config.measured import Measured
from mrbcdi.config.simulated import Simulated
from mrbcdi.lattice import GOLD, g_sample
from mrbcdi.prepare.orient import load_measured
from mrbcdi.simulate.raw import write_raw

OCTAHEDRON = [(1, 1, 1), (1, 1, -1), (1, -1, 1), (-1, 1, 1)]
CUBE = [(1, 0, 0), (0, 1, 0), (0, 0, 1)]
HEXAGONAL = [3.25, 3.25, 5.21, 90, 90, 120]


@cache
def any_result():
    return replace(exact_result(crystal_with(), side=12, voxel_nm=40.0), mean_removed=True)


def seen_in(hkl, orientation, lattice=GOLD):
    g = g_sample(lattice, orientation, hkl)[None]
    keys = {"hkl": np.array([hkl]), "g": g, "directions": g / np.linalg.norm(g)}
    return replace(any_result(), lattice=list(lattice), orientation=orientation, **keys)


def normals_of(planes, orientation, lattice=GOLD):
    g = np.array([g_sample(lattice, orientation, hkl) for hkl in planes])
    return np.vstack([g, -g]) / np.tile(np.linalg.norm(g, axis=1), 2)[:, None]


@pytest.mark.parametrize(
    ("lattice", "hkl", "planes"),
    [
        (GOLD, (1, 1, 1), OCTAHEDRON + CUBE),
        (GOLD, (1, 1, 1), CUBE),
        (GOLD, (0, 0, 2), OCTAHEDRON),
        (HEXAGONAL, (1, 0, 1), [(0, 0, 1), (1, 0, 0), (0, 1, 0), (1, -1, 0)]),
    ],
)
@pytest.mark.parametrize("off_deg", [0, -23])
def test_the_facets_mend_a_wrong_turn_and_get_their_own_indices(lattice, hkl, planes, off_deg):
    true = Rotation.random(rng=1)
    axis = seen_in(hkl, true.as_matrix(), lattice).directions[0]
    result = seen_in(hkl, (Rotation.from_rotvec(off_deg * axis, degrees=True) * true).as_matrix(), lattice)
    normals = normals_of(planes, true.as_matrix(), lattice)
    normals = Rotation.from_rotvec(np.random.default_rng(0).normal(0, 0.02, normals.shape)).apply(normals)
    turn_deg = turn_from_facets(result, normals)
    assert turn_deg == pytest.approx(-off_deg, abs=2)
    found = [turned_indices(result, normal, turn_deg) for normal in normals]
    np.testing.assert_array_equal(found, np.vstack([planes, np.negative(planes)]))


@pytest.mark.parametrize(
    "sides", [[(1, 1, -2), (1, -2, 1), (-2, 1, 1)], [(1, -1, 0), (0, 1, -1), (1, 0, -1)], []]
)
def test_a_prism_along_the_reflection_leaves_the_turn_open(sides):
    result, normals = seen_in((1, 1, 1), np.eye(3)), normals_of([(1, 1, 1), *sides], np.eye(3))
    assert turn_from_facets(result, normals) is None and turn_from_facets(result, []) is None
    found = [turned_indices(result, normal, None) for normal in normals]
    assert [hkl for hkl in found if hkl] == [[1, 1, 1], [-1, -1, -1]]


@pytest.fixture(scope="module")
def read_with(tmp_path_factory):
    """The experiment from one scan's raw files, given keys of the detector."""
    keys = Simulated(seed=3, window=(24, 32, 32), reflections=[(1, 1, 1)], raw={})
    measured = write_raw(tmp_path_factory.mktemp("raw"), keys, GOLD, None)["measured"]

    def read(**detector):
        beamline = {"base": "aps-34idc", "detectors": {"34idcTIM2": detector}}
        return load_measured(Measured(**measured | {"beamline": beamline}), GOLD)

    return read


@pytest.mark.parametrize(
    ("detector", "advice"),
    [
        ({}, None),
        ({"columns": "x-"}, "reversing `columns` in `beamline.detectors.34idcTIM2`"),
        ({"rows": "y+"}, "after reversing `rows` in"),
        ({"rows": "x+", "columns": "y-"}, "after swapping `rows` and `columns` in"),
        ({"rows": "x+", "columns": "y+"}, "and then reversing `rows` in"),
    ],
)
def test_a_wrong_detector_is_named(read_with, detector, advice):
    """A facet's flare crosses the same pixels however they are read."""
    right, wrong = read_with(), read_with(**detector)
    flares = np.linalg.solve(right.scans[0].steps, normals_of(OCTAHEDRON + CUBE, right.orientation).T)
    normals = (wrong.scans[0].steps @ flares).T
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    result = seen_in((1, 1, 1), wrong.orientation)
    said = mirrored_detector(wrong, result, normals)
    assert advice in said if advice else said is None
    assert (turn_from_facets(result, normals) is None) == bool(advice)


def test_facets_that_point_anywhere_fix_nothing_and_blame_nothing(read_with):
    experiment = read_with()
    result = seen_in((1, 1, 1), experiment.orientation)
    for seed in range(20):
        normals = Rotation.random(2 + seed % 12, rng=seed).apply([0, 0, 1])
        assert turn_from_facets(result, normals) is None
        assert mirrored_detector(experiment, result, normals) is None
