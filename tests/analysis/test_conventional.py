"""Conventional phase retrieval, brought onto a result's grid."""

import numpy as np
import pytest
from exact import crystal_with, exact_result

from mrbcdi.analysis.conventional import Retrieval, Retrieved, checked
from mrbcdi.data import voxel_centres
from mrbcdi.report.conventional import conventional_figure
from mrbcdi.report.scene import Scene

CRYSTAL = crystal_with(size_nm=250)
RESULT = exact_result(CRYSTAL, [(1, 1, 1)], side=28)


def retrieved(hand, scale=1):
    """On a sheared grid, off centre, and with a ramp of phase."""
    basis, g = np.array([[9, 0, 1], [0, 11, 0], [3, -2, 8.0]]), RESULT.g[0]
    x = voxel_centres((45, 39, 55), 1) @ basis.T
    at = hand * np.add(x, [14, -9, 5]).reshape(-1, 3)
    phase = -2 * np.pi * hand * scale * CRYSTAL.u(at) @ g + at @ [0.02, 0.01, -0.03]
    amplitude = 7 * np.clip(CRYSTAL.depth(at) / 10 + 0.5, 0, 1)
    return Retrieved("1", RESULT.hkl[0], g, *np.reshape([amplitude, phase], (2, *x.shape[:3])), basis, 0.0)


@pytest.mark.parametrize("hand", [1, -1])
def test_either_image_gives_the_results_shape_phase_and_strain(hand):
    check = checked(retrieved(hand), RESULT)
    assert check.overlap > 0.95 and check.difference < 0.1 * np.nanstd(check.strain[0])
    assert np.nanstd(np.diff(check.phase, axis=0)) < 0.1 * np.nanstd(check.phase[0])


def test_another_strain_shows_as_a_difference_in_the_figure():
    check = checked(scan := retrieved(1, scale=2), RESULT)
    assert check.difference > 0.5 * np.nanstd(check.strain[0])
    ours, theirs = conventional_figure(Scene(RESULT), Retrieval([scan]), ["1"]).axes[4:6]
    assert ours.images[0].get_clim() == theirs.images[0].get_clim()
    assert theirs.images[0].get_array().std() == pytest.approx(2 * ours.images[0].get_array().std(), rel=0.2)
