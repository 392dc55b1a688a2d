"""Twins, partials, inclusions and strained surfaces, from the counts."""

from dataclasses import replace
from functools import cache, partial
from types import SimpleNamespace

import numpy as np
import pytest

import mrbcdi
from mrbcdi.config.sample import Grid, Settings
from mrbcdi.config.simulated import Simulated
from mrbcdi.model.terms.subvoxel import has_fault
from mrbcdi.prepare.geometry import measure_geometry
from mrbcdi.result.finish import finish
from mrbcdi.simulate.scans import simulate
from mrbcdi.solve.corrections import with_choices
from mrbcdi.solve.fitting import Fitting
from mrbcdi.solve.policy import refit, run_epochs, solve
from mrbcdi.uncertainty.flattening import measure_flattening
from mrbcdi.validate import compare_result

SMALL = {"seed": 6, "size_nm": 280, "window": (60, 60, 60), "oversampling": 2.5}
SIX = [(1, 1, 1), (2, -2, 0), (0, 2, -2), (2, 0, 0), (1, 1, -1), (0, 2, 0)]
FRANK_LOOP = {"burgers": (1 / 3, 1 / 3, 1 / 3), "loop_radius_nm": 58, "through_nm": (5, 0, 0)}
CORE = {"radius_nm": 60, "strain": 3e-4, "density": 2, "at_nm": (10, 5, 0)}
CRYSTALS = {
    "twinned": {"reflections": SIX, "twins": [{"from_nm": 20}]},
    "faulted": {
        "reflections": SIX,
        "dislocations": [{"burgers": (1 / 6, 1 / 6, -1 / 3), "line": (1, -1, 0)}],
    },
    "included": {
        "inclusions": [{"radius_nm": 22, "strain": -1e-3, "at_nm": (25, 10, 0)}],
        "voids": [{"radius_nm": 18, "at_nm": (-45, -20, 10)}],
    },
    "kinked": {"inclusions": [{"radius_nm": 22, "strain": 2e-3, "at_nm": (15, 10, 0)}]},
    "steep": {"seed": 2, "inclusions": [{"radius_nm": 45, "strain": -2.5e-3, "at_nm": (5, 10, 0)}]},
    "dense core": {"inclusions": [CORE], "window": (44, 44, 44), "reflections": 4},
    "lone dense core": {"seed": 2, "inclusions": [CORE], "reflections": [(1, 1, 1)]},
    "faulted loop": {"dislocations": [FRANK_LOOP]},
    "wide loop": {
        "seed": 303,
        "size_nm": 440,
        "window": (104, 104, 104),
        "oversampling": 2.7,
        "dislocations": [FRANK_LOOP | {"loop_radius_nm": 90}],
    },
    "plain": {},
    "dim": {"peak_counts": 2e3},
}


@cache
def fitted(name):
    crystal, experiment = simulate(Simulated(**SMALL | CRYSTALS[name]))
    plan, geometry = Settings().plan, measure_geometry(experiment, Grid())
    start = solve(experiment, geometry, Settings(plan=plan[:1], search={"starts": 1}))
    fit = run_epochs(experiment, start, plan, Fitting(geometry))
    result = finish(experiment, geometry, fit)
    error = compare_result(crystal, result)
    return SimpleNamespace(**locals())


def test_a_twin_is_found_without_being_asked_for():
    run = fitted("twinned")
    assert run.result.converged and run.error.overlap > 0.98 and run.error.u_pm < 0.3
    assert [domain.seen_by for domain in run.result.domains] == [[True] * 6, [True] * 3 + [False] * 3]
    assert run.result.domains[1].hkl == [1, 1, 1] and mrbcdi.find_dislocations(run.result) == []
    x, step = run.crystal.points()
    volume = (run.crystal.twins[0].depth(x) > 0).sum() * step**3
    assert run.result.domains[1].volume_nm3 == pytest.approx(volume, rel=0.05)


@pytest.mark.long
def test_a_lamella_through_the_middle_of_a_strained_crystal_is_found():
    keys = {"window": (44, 44, 44), "phase_turns": 1, "twins": [{"from_nm": -5, "thickness_nm": 60}]}
    experiment = simulate(Simulated(**SMALL | CRYSTALS["twinned"] | keys))[1]
    settings = Settings(plan=Settings().plan[:1], search={"starts": 1}, solver={"fit_offsets": True})
    fit = solve(experiment, measure_geometry(experiment, Grid()), settings)
    assert fit.groups == [-1, -1, -1, 3, 3, 3] and fit.excess < 0.01


@pytest.mark.long
def test_a_strongly_strained_crystal_is_known_for_one_and_found_at_the_first_attempt():
    crystal, experiment = simulate(Simulated(**SMALL | {"seed": 11, "phase_turns": 4}))
    geometry = measure_geometry(experiment, Grid())
    assert geometry.strongly_strained and not fitted("plain").geometry.strongly_strained
    settings = Settings(plan=Settings().plan[:1], search={"starts": 1}, solver={"fit_offsets": True})
    fit = solve(experiment, geometry, settings)
    assert (
        len(fit.attempts) == 1 and compare_result(crystal, finish(experiment, geometry, fit)).overlap > 0.94
    )


@pytest.mark.long
def test_one_peak_that_a_second_crystal_widens_is_no_strong_strain():
    run = fitted("plain")
    first, *others = run.experiment.scans
    both = replace(first, counts=first.counts + np.roll(first.counts, (14, 14, 14), (0, 1, 2)) // 4)
    geometry = measure_geometry(replace(run.experiment, scans=[both, *others]), Grid())
    assert geometry.coarse_voxel_nm < 0.7 * run.geometry.coarse_voxel_nm and not geometry.strongly_strained


def test_a_refit_of_the_inverted_crystal_inverts_its_domains_too():
    run = fitted("twinned")
    start = with_choices(run.start, replace(run.fit, inverted=True))
    assert np.array_equal(
        start.density * start.shares, np.flip(run.start.density * run.start.shares, (1, 2, 3))
    )


@pytest.mark.long
def test_a_fault_that_only_some_reflections_see_is_no_twin():
    run = fitted("faulted")
    [line], [fault] = mrbcdi.find_dislocations(run.result), run.result.faults
    assert run.result.converged and run.result.domains == [] and run.fit.groups == []
    assert np.allclose(np.abs(line.burgers), (1 / 6, 1 / 6, 1 / 3), atol=0.04) and fault.hkl == [1, 1, 1]
    assert run.error.u_pm < 0.6 and mrbcdi.find_voids(run.result) == []
    assert run.fit.strengths.smoothness >= 3  # a weaker one would put the voxels' own error into u


@pytest.mark.long
def test_a_wide_fault_is_known_for_one_and_rings_little():
    run = fitted("wide loop")
    assert has_fault(run.experiment.g, run.fit) and run.error.u_pm < 0.6
    assert not has_fault(fitted("kinked").experiment.g, fitted("kinked").fit)


@pytest.mark.parametrize("twin", [False, True])
@pytest.mark.long
def test_an_inclusion_and_a_void_are_measured(twin):
    run = fitted("included")
    result = finish(run.experiment, run.geometry, run.fit, twin)
    error, [inclusion], [void] = (
        compare_result(run.crystal, result),
        result.inclusions,
        mrbcdi.find_voids(result),
    )
    assert np.allclose(error.twin * np.array(inclusion.centre_nm) + error.shift_nm, (25, 10, 0), atol=2)
    assert 22 < inclusion.radius_nm < 26
    assert inclusion.strain * inclusion.radius_nm**3 == pytest.approx(-1e-3 * 22**3, rel=0.15)
    assert error.strain_rms < 0.7 * run.crystal.strain(run.crystal.points(30)[0]).std()
    assert void.volume_nm3 == pytest.approx(4 / 3 * np.pi * 18**3, rel=0.2)


@pytest.mark.long
def test_an_inclusion_so_strong_that_it_passes_for_a_kink_keeps_its_strain():
    run = fitted("kinked")
    assert all(np.abs(own["subvoxel"][1]).max() > 0.05 for own in run.fit.terms)
    [inclusion] = run.result.inclusions
    assert inclusion.strain * inclusion.radius_nm**3 == pytest.approx(2e-3 * 22**3, rel=0.1)
    assert run.error.u_pm < 0.55


@pytest.mark.long
def test_a_steep_inclusion_is_no_fault_and_a_faulted_loop_no_inclusion():
    steep, loop = fitted("steep").result, fitted("faulted loop").result
    assert [inclusion.radius_nm for inclusion in steep.inclusions] == [pytest.approx(45, rel=0.1)]
    assert steep.faults == [] and mrbcdi.find_dislocations(steep) == []
    assert len(loop.faults) == 1 and loop.inclusions == []


@pytest.mark.parametrize("name", ["dense core", pytest.param("lone dense core", marks=pytest.mark.long)])
def test_a_core_that_scatters_twice_as_much_as_its_shell_keeps_its_density(name):
    run = fitted(name)
    assert run.result.converged and not run.result.unexplained
    assert run.error.overlap > 0.96 and run.error.density_sd < 0.08 and run.error.u_pm < 0.8


@pytest.mark.parametrize("name", ["plain", "dim"])
def test_a_plain_crystal_gets_no_feature(name):
    result = fitted(name).result
    assert result.converged and not (result.faults or result.domains or result.inclusions)
    assert mrbcdi.find_voids(result) == []


@pytest.mark.long
def test_small_features_are_flattened_the_more_the_fewer_the_counts():
    def returned(run):
        again = partial(refit, epochs=run.plan[1:], fitting=Fitting(run.geometry))
        probes = measure_flattening(run.experiment, run.fit, run.result, again, 0).probes
        return [probe.returned for probe in probes if probe.strain == 1e-3]

    bright, dim = returned(fitted("plain")), returned(fitted("dim"))
    assert 0.65 < bright[-1] < 1 and bright[0] < bright[-1] / 2
    assert np.mean(dim) < 0.7 * np.mean(bright)
