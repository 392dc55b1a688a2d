"""The simulator against closed forms."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from mrbcdi.config.simulated import Simulated
from mrbcdi.data import voxel_centres
from mrbcdi.errors import MrbcdiError
from mrbcdi.lattice import cell_axes, g_sample, mutual_orthogonality, reciprocal_axes, spanned_directions
from mrbcdi.model.threads import using_threads
from mrbcdi.simulate.crystal import make_crystal
from mrbcdi.simulate.defects import POISSON_RATIO
from mrbcdi.simulate.diffraction import intensity
from mrbcdi.simulate.mounting import choose_reflections, scan_directions
from mrbcdi.simulate.raw import write_raw
from mrbcdi.simulate.scans import simulate
from mrbcdi.validate import compare

SIC = [3.073, 3.073, 10.053, 90, 90, 120]
SMALL = {"size_nm": 200, "window": (24, 24, 24), "oversampling": 2.5}


def test_a_brick_diffracts_as_three_sincs():
    sides = np.array([100.0, 160.0, 130.0])
    planes = np.column_stack([np.vstack([np.eye(3), -np.eye(3)]), np.tile(sides / 2, 2)])
    brick = replace(make_crystal(Simulated(phase_turns=0)), planes=planes)
    steps, axes = np.array([[1, 0.2, 0.3], [-0.1, 1, 0.1], [0, -0.3, 1]]) / 500, [np.arange(-12.3, 12)] * 3
    q = np.stack(np.meshgrid(*axes, indexing="ij"), -1) @ steps.T
    exact = np.abs(np.prod(sides * np.sinc(q * sides), axis=-1))
    found = np.sqrt(intensity(brick, np.array([4.0, 0, 0]), steps, axes))
    assert np.linalg.norm(found - exact) < 0.01 * np.linalg.norm(exact)


def test_an_expanded_lattice_moves_the_peak_to_smaller_q():
    [scan] = simulate(Simulated(**SMALL, reflections=1, phase_turns=0, strain=1e-3))[1].scans
    length = np.linalg.norm(scan.g)
    assert np.average(scan.along(scan.g / length), weights=scan.counts) == pytest.approx(
        -1e-3 * length, rel=0.05
    )


@pytest.mark.parametrize("line", [None, (1, -1, 2), (1, 0, 0)])
def test_a_dislocation_has_its_burgers_vector_and_is_in_equilibrium(line):
    dislocation = {"burgers": (0.5, 0.5, 0), "line": line, "through_nm": (0, 0, 0)}
    crystal = make_crystal(Simulated(phase_turns=0, dislocations=[dislocation]))
    around = np.linspace(-3.1415, 3.1415, 2)
    ends = crystal.u(50 * np.column_stack([np.cos(around), np.sin(around)]) @ crystal.lines[0].frame[:2])
    burgers = crystal.orientation @ cell_axes(crystal.lattice) @ (0.5, 0.5, 0)
    np.testing.assert_allclose(ends[1] - ends[0], burgers, atol=1e-4)

    def stress(x):
        strain = crystal.strain(x[None])[0]
        return strain + POISSON_RATIO / (1 - 2 * POISSON_RATIO) * np.trace(strain) * np.eye(3)

    x = np.array([30, 20, 0]) @ crystal.lines[0].frame
    slopes = np.array([(stress(x + e / 2) - stress(x - e / 2)) @ e for e in np.eye(3)])
    assert np.abs(slopes.sum(0)).max() < 0.01 * np.abs(slopes).max()


@pytest.mark.parametrize("shape", ["faceted", "plate", "rod", "concave", "d-shaped"])
def test_size_and_phase_range_are_as_asked(shape):
    settings = Simulated(shape=shape, size_nm=300, phase_turns=2, seed=3)
    crystal = make_crystal(settings, SIC)
    corners = crystal.corners()
    assert np.linalg.norm(corners[:, None] - corners, axis=-1).max() == pytest.approx(300)
    g = g_sample(
        SIC, crystal.orientation, np.transpose(choose_reflections(settings, SIC, crystal.orientation))
    )
    assert np.ptp(crystal.u(crystal.points()[0]) @ g, axis=0).max() == pytest.approx(2, rel=0.15)
    assert len(spanned_directions(g.T)) == 3


def test_the_more_orthogonal_rocking_axis_is_chosen():
    chosen = set()
    for direction in np.random.default_rng(0).normal(size=(30, 3)):
        g = 4.2 * direction / np.linalg.norm(direction)
        if mounted := scan_directions(g, 9):
            axis, basis = mounted
            outgoing = np.cross(basis[:, 1], basis[:, 2])
            assert abs(outgoing @ g) == pytest.approx(4.2**2 * 0.13776 / 2, rel=1e-4)  # Bragg's law
            options = {name: np.cross(g, turn) for name, turn in (("theta", (0, 1, 0)), ("phi", (1, 0, 0)))}
            merits = {name: abs(step @ outgoing) / np.linalg.norm(step) for name, step in options.items()}
            assert merits[axis] == max(merits.values()) == pytest.approx(abs(mutual_orthogonality(basis)))
            chosen.add(axis)
    assert chosen == {"theta", "phi"}


def test_a_reflection_out_of_reach_is_named():
    with pytest.raises(MrbcdiError, match="Bragg condition at 9"):
        simulate(Simulated(reflections=[(8, 8, 8)]))


def test_a_triclinic_cell_matches_xrayutilities():
    xu = pytest.importorskip("xrayutilities")
    lattice = [4.1, 5.2, 6.3, 81, 97, 108]
    theirs = xu.materials.Crystal("any", xu.materials.SGLattice(1, *lattice))
    for hkl in [(1, 0, 0), (1, -2, 3), (0, 1, 1)]:
        assert 10 / np.linalg.norm(reciprocal_axes(lattice) @ hkl) == pytest.approx(theirs.planeDistance(hkl))


def test_the_comparison_forgives_shift_twin_and_offset_but_not_errors():
    crystal, experiment = simulate(Simulated(**SMALL, reflections=4, phase_turns=1))
    x = (-voxel_centres((30, 30, 30), 8.0) + (5, -3, 4)).reshape(-1, 3)
    density, u = crystal.inside(x).reshape(30, 30, 30) * 1.0, 0.07 - crystal.u(x).T.reshape(3, 30, 30, 30)
    exact = compare(crystal, experiment.g, density, u, None, 8.0)
    assert (exact.twin, exact.overlap > 0.99, exact.u_pm < 0.1) == (-1, True, True)
    noisy = u + np.random.default_rng(0).normal(0, 0.003, u.shape)
    assert compare(crystal, experiment.g, density, noisy, None, 8.0).u_pm == pytest.approx(3, rel=0.1)


DEFECTS = {
    "prismatic loop": {"dislocations": [{"burgers": (0.5, 0.5, 0), "loop_radius_nm": 40}]},
    "glide loop": {"dislocations": [{"burgers": (0.5, -0.5, 0), "line": (1, 1, 1), "loop_radius_nm": 40}]},
    "inclusion": {"inclusions": [{"radius_nm": 20}]},
}


@pytest.mark.parametrize("name", DEFECTS)
def test_a_loop_and_an_inclusion_are_in_equilibrium(name):
    crystal = make_crystal(Simulated(phase_turns=0, **DEFECTS[name]))
    centre = crystal.loops[0].corners.mean(0) if crystal.loops else crystal.inclusions[0].centre
    directions = np.random.default_rng(0).normal(size=(20, 3))
    x, steps = centre + 70 * directions / np.linalg.norm(directions, axis=1, keepdims=True), 0.5 * np.eye(3)
    u = crystal.u
    second = np.array(
        [[u(x + a + b) - u(x + a - b) - u(x - a + b) + u(x - a - b) for a in steps] for b in steps]
    )
    force = np.einsum("jjni->ni", second) + np.einsum("ijnj->ni", second) / (1 - 2 * POISSON_RATIO)
    assert np.abs(force).max() < 0.01 * np.abs(second).max()


def test_u_steps_by_the_burgers_vector_across_a_loop():
    [loop] = make_crystal(Simulated(**DEFECTS["glide loop"])).loops
    centre = loop.corners.mean(0)
    normal = np.cross(*(loop.corners[:2] - centre)) / 40**2
    above, below = loop.u(centre + np.outer([1e-3, -1e-3], normal) + 0.3 * (loop.corners[0] - centre))
    assert np.allclose(np.abs(above - below), np.abs(loop.burgers), atol=1e-4)


@pytest.mark.parametrize("hkl", [(1, 1, 1), (2, -2, 0), (3, 1, -1), (1, 1, -1), (2, 0, 0), (2, 2, 0)])
def test_a_twin_on_111_diffracts_where_the_indices_sum_to_a_multiple_of_three(hkl):
    crystal = make_crystal(Simulated(twins=[{}]))
    seen = crystal.depth_seen(
        50 * crystal.twins[0].normal[None], g_sample(crystal.lattice, crystal.orientation, hkl)
    )
    assert (seen[0] > 0) == (sum(hkl) % 3 == 0)


def test_a_strained_surface_fades_over_its_depth():
    crystal = make_crystal(Simulated(phase_turns=0, surface_strain=1e-3, surface_depth_nm=12))
    nearest = crystal.planes[:, 3].argmin()
    normal, distance = crystal.planes[nearest, :3], crystal.planes[nearest, 3]
    strains = normal @ crystal.strain(np.outer([distance, distance - 12], normal)) @ normal
    assert np.allclose(strains, crystal.facet_strains[nearest] * np.exp([0, -1]), rtol=0.05)


def test_writing_raw_files_leaves_torch_its_threads(tmp_path):
    with using_threads(2):
        torch.ones(10**6).sum()  # its first use of them would set their number again
        write_raw(tmp_path, Simulated(size_nm=200, window=(24, 24, 24), reflections=1))
        assert torch.get_num_threads() == 2
