"""Dislocation lines, against the ones put into continuous crystals."""

from dataclasses import replace

import numpy as np
import pytest
from exact import FCC, GEOMETRY, crystal_with, empty_experiment, exact_fit, exact_result

from mrbcdi.data import voxel_centres
from mrbcdi.lattice import cell_axes
from mrbcdi.result.dislocations import find_dislocations
from mrbcdi.result.finish import finish

SIC = (3.073, 3.073, 10.053, 90, 90, 120)
SIC_REFLECTIONS = [(1, 0, 1), (0, 1, 1), (1, -1, 0), (1, 0, -1), (0, 0, 4)]
SCREW = {"burgers": (0.5, 0.5, 0)}
EDGE = {"burgers": (0.5, 0, -0.5), "line": (1, -2, 1)}
CENTRED = SCREW | {"through_nm": (20, 10, -15)}


def assert_found(crystal, lines, tolerance_nm=15):
    """Each true line is found once, along its length, with its Burgers vector and the right sign."""
    assert len(lines) == len(crystal.lines)
    axes = crystal.orientation @ cell_axes(crystal.lattice)
    for true in crystal.lines:
        distances = [np.hypot(*true.frame[:2] @ (line.points_nm - true.point).T) for line in lines]
        nearest = int(np.argmin([d.mean() for d in distances]))
        line = lines[nearest]
        assert np.median(distances[nearest]) < tolerance_nm
        sense = np.sign((line.points_nm[-1] - line.points_nm[0]) @ true.frame[2])
        np.testing.assert_allclose(sense * axes @ line.burgers, true.burgers, atol=1e-5)
        length = crystal.inside(true.point + np.outer(np.arange(-500, 500), true.frame[2])).sum()
        assert line.length_nm == pytest.approx(length, rel=0.2)


def changed(crystal, change):
    """The result after `change` has altered the exact fit, given the voxel centres."""
    fit = exact_fit(crystal, 4)
    fit = replace(fit, **change(fit, voxel_centres(fit.alpha.shape, fit.voxel_nm)))
    return finish(empty_experiment(crystal), GEOMETRY, fit)


def with_fields(crystal, change):
    return find_dislocations(changed(crystal, change))


def is_doubted(result):
    return any("no line could be traced" in warning for warning in result.warnings)


def ring(crystal, x):
    """The u of a loop of 70 nm radius about z."""
    burgers = crystal.orientation @ cell_axes(crystal.lattice) @ (0.5, 0.5, 0)
    radius = np.hypot(x[..., 0], x[..., 1])
    angle = np.angle((radius - 70 + 1j * x[..., 2]) / (radius + 70 + 1j * x[..., 2]))
    return np.multiply.outer(burgers, angle / (2 * np.pi))


@pytest.mark.parametrize(
    ("lattice", "dislocation", "character"),
    [
        (None, SCREW, "screw"),
        (None, EDGE, "edge"),
        (None, SCREW | {"line": (0, 1, 1)}, "mixed"),
        (SIC, {"burgers": (0, 0, 1)}, "screw"),
        (SIC, {"burgers": (1, 1, 0), "line": (0, 0, 1)}, "edge"),
        (SIC, {"burgers": (0, -1, 0)}, "screw"),
    ],
)
def test_burgers_vector_and_character(lattice, dislocation, character):
    crystal = crystal_with(dislocation, lattice=lattice, seed=3)
    lines = find_dislocations(exact_result(crystal, SIC_REFLECTIONS if lattice else FCC))
    assert_found(crystal, lines)
    assert lines[0].character == character


@pytest.mark.parametrize("seed", range(3))
def test_three_lines_at_random_with_noise(seed):
    crystal = crystal_with(SCREW, EDGE, {"burgers": (0, 0.5, -0.5)}, seed=seed)
    noise = np.random.default_rng(seed).normal(0, 0.005, (3, 36, 36, 36))
    assert_found(crystal, with_fields(crystal, lambda fit, x: {"u": fit.u + noise}))


def test_lines_that_cross_are_kept_apart():
    crystal = crystal_with(CENTRED, CENTRED | {"burgers": (0.5, -0.5, 0)})
    assert_found(crystal, find_dislocations(exact_result(crystal)))


def test_a_hollow_core_full_of_nonsense_is_one_line():
    crystal = crystal_with(CENTRED)

    def hollow(fit, x):
        core = crystal.core_distance(x.reshape(-1, 3)).reshape(fit.alpha.shape) < 20
        nonsense = np.random.default_rng(0).normal(size=fit.u.shape)
        return {"alpha": np.where(core, -2, fit.alpha), "u": np.where(core, nonsense, fit.u)}

    assert_found(crystal, with_fields(crystal, hollow), tolerance_nm=24)


def test_a_loop_closes():
    crystal = crystal_with()
    [line] = with_fields(crystal, lambda fit, x: {"u": fit.u + ring(crystal, x)})
    assert line.burgers.tolist() == [0.5, 0.5, 0]
    assert (line.points_nm[0] == line.points_nm[-1]).all()
    assert line.length_nm == pytest.approx(2 * np.pi * 70, rel=0.15)


@pytest.mark.parametrize("seed", range(3))
def test_a_loop_is_found_though_stray_strands_join_it_to_the_surface(seed):
    crystal = crystal_with()

    def tethered(fit, x):
        channel = (np.hypot(x[..., 1], x[..., 2]) < 14) & (x[..., 0] > 70)
        return {
            "u": fit.u + ring(crystal, x) + channel * np.random.default_rng(seed).normal(size=fit.u.shape)
        }

    result = changed(crystal, tethered)
    [line] = find_dislocations(result)
    assert line.burgers.tolist() == [0.5, 0.5, 0] and not is_doubted(result)
    assert np.median(np.hypot(*line.points_nm.T[:2])) == pytest.approx(70, abs=12)


@pytest.mark.parametrize("seed", range(3))
def test_a_line_whose_cut_is_ragged_is_listed_or_warned_of(seed):
    crystal = crystal_with(CENTRED, seed=seed)

    def ragged(fit, x):
        along, across, _ = np.moveaxis((x - crystal.lines[0].point) @ crystal.lines[0].frame.T, -1, 0)
        cut = (along < 0) & (np.abs(across) < 8)
        return {"u": fit.u + cut * np.random.default_rng(seed).normal(size=fit.u.shape)}

    result = changed(crystal, ragged)
    assert [line.burgers.tolist() for line in find_dislocations(result)] == [[0.5, 0.5, 0]] or is_doubted(
        result
    )


def test_strong_strain_and_a_rough_surface_give_no_line():
    crystal = crystal_with(phase_turns=3)
    noise = np.random.default_rng(0).normal(0, 0.05, (3, 36, 36, 36))
    result = changed(crystal, lambda fit, x: {"u": fit.u + noise * (fit.density < 0.99)})
    assert find_dislocations(result) == [] and not is_doubted(result)


def test_one_reflection_gives_the_winding_and_no_burgers_vector():
    crystal = crystal_with(CENTRED)
    [line] = find_dislocations(exact_result(crystal, [(1, 1, 1)]))
    assert (line.windings, line.burgers, line.character) == ([1], None, "undetermined")
    assert find_dislocations(exact_result(crystal, [(1, -1, 1)])) == []  # g.b = 0
