"""Indices from the peaks' positions alone."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from mrbcdi.config.material import Material
from mrbcdi.errors import MrbcdiError
from mrbcdi.lattice import GOLD, reciprocal_axes
from mrbcdi.prepare.autoindex import complete_indices
from mrbcdi.readers.material import extinctions

SETS = {
    GOLD: [(1, 1, 1), (2, 0, 0), (0, -2, 2), (1, -1, 3)],
    (3.073, 3.073, 10.053, 90, 90, 120): [(1, 0, 1), (1, 0, 0), (0, 1, 2), (1, 0, 3)],
    (5.1, 6.3, 7.7, 90, 104, 90): [(1, 0, 1), (0, 2, 0), (-1, 1, 2), (2, 1, 0)],
}


def indexed(lattice, hkl, given=None, seed=0, error=0.003, guess=False, allowed=None):
    axes, turn = reciprocal_axes(lattice), Rotation.random(random_state=seed).as_matrix()
    peaks = hkl @ axes.T @ turn.T * np.random.default_rng(seed).normal(1, error, (len(hkl), 3))
    names, given = [str(i) for i in range(len(hkl))], given or [None] * len(hkl)
    return complete_indices(names, given, peaks, axes, turn if guess else None, allowed)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("lattice", SETS)
def test_the_indices_have_the_true_lengths_angles_and_hand(lattice, seed):
    true, axes = np.array(SETS[lattice]), reciprocal_axes(lattice)
    found = indexed(lattice, true, seed=seed) @ axes.T
    np.testing.assert_allclose(found @ found.T, true @ axes.T @ axes @ true.T, atol=1e-9)
    assert np.linalg.det(found[:3]) * np.linalg.det(true[:3]) > 0
    np.testing.assert_array_equal(indexed(lattice, true, seed=seed, guess=True), true)


def test_given_indices_are_kept_and_the_rest_follow():
    hkl = SETS[GOLD]
    np.testing.assert_array_equal(indexed(GOLD, np.array(hkl), [None, None, *hkl[2:]]), hkl)


def test_extinctions_settle_what_the_lattice_leaves_open():
    peak = np.array([(3, 3, 1)])  # 330 and 411 are 2.7% shorter, and 420 is 2.6% longer
    with pytest.raises(MrbcdiError, match=r"(?s)beyond symmetry.*\[3, 3, 1\].*\[4, 1, 1\]"):
        indexed(GOLD, peak, error=0)
    silicon = extinctions(Material(name="Si"))
    assert indexed((5.431,) * 3 + (90,) * 3, peak, error=0, allowed=silicon).tolist() == [[3, 3, 1]]
    with pytest.raises(MrbcdiError, match="no allowed reflection"):
        indexed(GOLD, np.array([(1, 1, 0)]), allowed=extinctions(Material(name="Au")))


def test_peaks_of_two_crystals_are_refused():
    with pytest.raises(MrbcdiError, match="No hkl fit"):
        indexed(GOLD, np.array([(1, 1, 1), (2 * np.cos(0.3), 2 * np.sin(0.3), 0)]))
