"""States made from exact fields, on other grids, in other hands and against other lattices."""

from dataclasses import replace

import numpy as np
import pytest
from exact import FCC, crystal_with, exact_result
from scipy.spatial.transform import Rotation

from mrbcdi.analysis.series import State, compare_states
from mrbcdi.analysis.surface import measure_surface
from mrbcdi.config.load import validate
from mrbcdi.config.simulated import Simulated
from mrbcdi.data import voxel_centres
from mrbcdi.errors import MrbcdiError
from mrbcdi.result.interior import find_interior
from mrbcdi.simulate.crystal import make_crystal
from mrbcdi.uncertainty.error_bars import ErrorBars

SIZE = {"size_nm": 280}
COLD = crystal_with(**SIZE)


def state(crystal, reflections=FCC, twin=False, voxel_nm=12.0, side=30, **changes):
    """With errors of 1e-5 in the strain."""
    result = replace(exact_result(crystal, reflections, twin, side=side, voxel_nm=voxel_nm), **changes)
    sd = np.full(result.projected_strain.shape, 1e-5)
    errors = ErrorBars(sd[0], sd, find_interior(result), 0.1, 1e-5, 0.1, 0, 0 * sd, 0 * sd, sd[..., 0, 0, 0])
    return State(result, errors, measure_surface(result, errors))


@pytest.fixture(scope="module")
def cold():
    return state(COLD)


def track(series, quantity):
    return next(each for each in series.tracks if each.quantity == quantity)


def test_the_same_crystal_inverted_on_other_voxels_has_not_changed(cold):
    series = compare_states({"a": cold, "b": state(COLD, twin=True, voxel_nm=13.3, side=(27, 28, 29))})
    assert series.inverted == [False, True] and series.warnings == []
    inner = cold.errors.interior
    np.testing.assert_allclose(series.strain[0], cold.result.strain, atol=1e-7)
    assert abs(series.strain[1] - series.strain[0])[..., inner].max() < 1e-5
    assert abs(series.displacement[1] - series.displacement[0])[:, inner].max() < 5e-4
    assert not series.changes[1].significant
    assert not any(each.significant[1] for each in series.tracks)


def test_a_known_change_comes_back_against_the_first_lattice(cold):
    """The last state's own lattice is larger by 2e-3, and it is strained by 5e-4 against that."""
    warm = crystal_with(**SIZE, phase_turns=0.8)
    hot = crystal_with(
        {"burgers": (0.5, 0.5, 0)}, lattice=[4.078 * 1.002] * 3 + [90] * 3, strain=5e-4, **SIZE
    )
    series = compare_states({"cold": cold, "warm": state(warm), "hot": state(hot)})
    inner = cold.errors.interior
    x = voxel_centres(inner.shape, 12.0)[inner]
    change = np.moveaxis((series.strain[1] - series.strain[0])[..., inner], -1, 0)
    np.testing.assert_allclose(change, warm.strain(x) - COLD.strain(x), atol=1e-5)
    assert [each.significant for each in series.changes] == [False, True, True]
    mean = track(series, "mean strain, isotropic")
    assert mean.values[2] - mean.values[0] == pytest.approx(2.5e-3, rel=0.02) and mean.significant[2]
    assert [(line.state, line.fate) for line in series.dislocations] == [(2, "new")]


def test_a_crystal_that_dissolves_on_one_side_is_held_by_the_rest(cold):
    planes, largest = COLD.planes.copy(), cold.surface.facets[0]
    planes[(planes[:, :3] @ largest.normal).argmax(), 3] -= 40
    series = compare_states({"a": cold, "b": state(replace(COLD, planes=planes))})
    assert not series.changes[1].significant and series.changes[1].rms < 5e-6
    assert track(series, "volume (nm³)").significant[1] and track(series, "area (nm²)").significant[1]


def test_a_dislocation_is_followed_until_it_leaves(cold):
    screws = [crystal_with({"burgers": (0.5, 0.5, 0), "through_nm": (x, 0, 0)}, **SIZE) for x in (0, 0, 45)]
    series = compare_states(dict(zip("abcd", [*map(state, screws), cold], strict=True)))
    assert [line.fate for line in series.dislocations] == ["first", "still", "moved", "gone"]


def test_a_dislocation_in_a_state_that_has_not_converged_does_not_leave_in_the_next(cold):
    spurious = state(crystal_with({"burgers": (0.5, 0.5, 0)}, **SIZE), converged=False)
    series = compare_states({"a": cold, "b": spurious, "c": cold})
    assert [(line.state, line.fate) for line in series.dislocations] == [(1, "new")]


def test_a_crystal_that_turned_is_turned_back():
    def turned(degrees):
        turn = Rotation.from_rotvec([0, 0, degrees], degrees=True).as_matrix()
        crystal = make_crystal(Simulated(**SIZE), None, [0, 0, 0])
        waves = np.c_[crystal.waves[:, :3] @ turn.T, crystal.waves[:, 3], crystal.waves[:, 4:] @ turn.T]
        planes = np.c_[crystal.planes[:, :3] @ turn.T, crystal.planes[:, 3]]
        return state(replace(crystal, orientation=turn, planes=planes, waves=waves))

    series = compare_states({"a": turned(0), "b": turned(3), "c": turned(25)})
    assert all(change.rms < 5e-6 for change in series.changes) and series.warnings == []


def test_one_reflection_leaves_the_rest_open_and_two_different_ones_are_refused(cold):
    one = state(COLD, FCC[:1])
    series = compare_states({"a": cold, "b": one})
    assert np.isnan(series.strain).all() and series.changes[1].rms < 1e-6
    with pytest.raises(MrbcdiError, match="other directions"):
        compare_states({"a": one, "b": state(COLD, FCC[1:2])})


@pytest.mark.parametrize(
    ("series", "cause"),
    [
        ({"s": ["a", "c"]}, "c is not"),
        ({"A": ["a", "b"]}, "folder"),
        ({"s": ["a", "a"]}, "twice"),
        ({"s": ["a"]}, "2"),
    ],
)
def test_a_bad_series_is_named(series, cause):
    with pytest.raises(MrbcdiError, match=f"series.*{cause}"):
        validate({"samples": {"a": {"simulated": {}}, "b": {"simulated": {}}}, "series": series})
