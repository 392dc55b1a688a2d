"""The grades, and the sentence that a report opens with."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from exact import FCC, GEOMETRY, crystal_with, empty_experiment, exact_fit, exact_result

from mrbcdi.analysis.surface import measure_surface
from mrbcdi.analysis.verdict import full_verdict
from mrbcdi.config.sample import Settings
from mrbcdi.config.simulated import Simulated
from mrbcdi.data import voxel_centres
from mrbcdi.prepare.geometry import measure_geometry
from mrbcdi.report.invisible import invisible_defects
from mrbcdi.report.trust import advice, grades, marks
from mrbcdi.result.absorbed import absorbed
from mrbcdi.result.finish import finish
from mrbcdi.simulate.scans import simulate
from mrbcdi.solve.fitting import Fitting
from mrbcdi.solve.policy import fit_half, run_epochs, solve
from mrbcdi.uncertainty.agreement import Agreement
from mrbcdi.uncertainty.error_bars import estimate_errors
from mrbcdi.uncertainty.halves import Uncertainty, measure_uncertainty
from mrbcdi.uncertainty.register import as_registered
from mrbcdi.validate import compare_result

CRYSTAL = crystal_with(size_nm=260, phase_turns=0.4)
AGREED, ASTRAY = Agreement(0.97, 0.995, False), Agreement(0.6, 0.7, False)


def graded(misfit=5e-3, agreement=AGREED, reflections=1, rad=0.0, twin=False, **changes):
    """A prepared measurement, whose noise gives a misfit of 3e-3."""
    experiment = empty_experiment(CRYSTAL, FCC[:reflections])
    scans = [replace(scan, steps=1.2e-3 * np.eye(3)) for scan in experiment.scans]
    experiment = replace(experiment, scans=scans, source="prepared")
    fit = replace(exact_fit(CRYSTAL, reflections, 26), misfit=[misfit] * reflections, **changes)
    wave = np.sqrt(2) * np.cos(2 * np.pi * voxel_centres(fit.alpha.shape, fit.voxel_nm)[..., 0] / 60)
    fit = replace(fit, alpha=np.arctanh(fit.density * (1 + rad * wave) - 1))
    result = finish(experiment, GEOMETRY, fit, twin)
    errors = estimate_errors(result, as_registered(result), as_registered(result))
    uncertainty = Uncertainty(errors, None, agreement=agreement)
    judged = full_verdict(result, experiment, GEOMETRY, fit, uncertainty, measure_surface(result))
    trust = grades(judged, result, experiment, uncertainty)
    return SimpleNamespace(**locals(), grades=[each.grade for each in trust.values()])


def test_a_measured_particle_whose_starts_agree_may_be_used():
    found = graded()
    assert found.result.converged and found.judged.converged and "Not converged" not in found.result.verdict
    assert list(found.trust) == ["shape", "size", "strain", "mean_strain", "hand"]
    assert found.grades == ["good", "good", "good", "doubtful", "doubtful"]
    assert advice(found.trust, found.result) == (
        "The shape, the size and the strain along [111] may be used; "
        "the mean strain rests on the calibration, and the true crystal could be the inverted image."
    )
    assert marks(found.trust, "shape", "strain") == ("", "")
    assert marks(found.trust, "strain", "hand") == ("In doubt: the hand. The report says why.", "")


@pytest.mark.parametrize(
    ("case", "at_first", "shape"),
    [
        ({"confirmed": False, "agreement": ASTRAY}, False, "bad"),
        ({"confirmed": False}, False, "good"),  # the halves' searches confirm it
        ({"confirmed": False, "followed": True}, False, "bad"),
        ({"confirmed": False, "agreement": ASTRAY, "misfit": 3e-3}, True, "bad"),
        ({"agreement": ASTRAY}, True, "doubtful"),
        ({"misfit": 0.02}, True, "doubtful"),
        ({"misfit": 0.02, "reflections": 2}, False, "bad"),
        ({"misfit": 0.1}, False, "bad"),
        ({"rad": 0.15, "misfit": 0.01}, True, "doubtful"),
        ({"rad": 0.25, "misfit": 0.01}, False, "bad"),
        ({"rad": 0.25, "misfit": 3e-3}, True, "good"),  # the crystal's own unevenness
    ],
)
def test_the_shape_is_graded_by_what_reproduces_and_by_what_the_misfit_can_move(case, at_first, shape):
    found = graded(**case)
    assert (found.result.converged, found.trust["shape"].grade) == (at_first, shape)
    assert found.judged.converged == (shape != "bad") != found.judged.sentence.startswith("Not converged")
    assert advice(found.trust, found.result).startswith("Do not use") == (shape == "bad")
    assert bool(marks(found.trust, "shape")[1]) == (shape == "bad")
    assert all(each.why.endswith(".") and ". " not in each.why for each in found.trust.values())


@pytest.mark.parametrize(
    ("sigma", "twin", "hand"), [(2.5, False, "doubtful"), (4, False, "good"), (4, True, "bad")]
)
def test_the_hand_is_graded_on_its_own(sigma, twin, hand):
    found = graded(hand_sigma=sigma, twin=twin)
    assert found.grades == ["good", "good", "good", "doubtful", hand] and found.judged.converged


@pytest.mark.parametrize("columns", [1, -1])
def test_nothing_may_be_used_if_the_facets_show_the_detector_to_be_mirrored(columns):
    found = graded()
    planes = np.vstack([1 - 2 * np.eye(3), np.eye(3)])
    normals = planes @ CRYSTAL.orientation.T * (1, 1, columns) / np.linalg.norm(planes, axis=1)[:, None]
    surface = SimpleNamespace(facets=[SimpleNamespace(normal=normal) for normal in normals])
    measured = replace(found.experiment, source="measured")
    judged = full_verdict(found.result, measured, GEOMETRY, found.fit, found.uncertainty, surface)
    shape = grades(judged, found.result, measured, found.uncertainty)["shape"]
    assert (shape.grade, judged.converged) == (("good", True) if columns == 1 else ("bad", False))
    assert ("reversing `columns`" in judged.sentence) == (columns == -1) and ". " not in shape.why


def test_the_ripple_is_that_of_the_density():
    found = graded(rad=0.1, misfit=0.01)
    rad, wavenumber = absorbed(found.experiment, found.fit, found.result.support)
    assert (rad, wavenumber) == pytest.approx((0.1, 2 * np.pi / 60), rel=0.12)


@pytest.mark.parametrize(
    ("reflections", "words"),
    [
        (1, "lies in the (111) planes"),
        (2, "line that the (111) and (1 \N{MINUS SIGN}1 1) planes share"),
        (3, None),
    ],
)
def test_the_dislocations_that_would_be_invisible_are_named(reflections, words):
    said = invisible_defects(exact_result(CRYSTAL, FCC[:reflections], side=26), 31.2)
    assert "31 nm" in said and (words in said if words else "dislocation" not in said)
    assert ("Inclusions are listed only" in said) == bool(words)


def test_the_error_bars_of_one_reflection_cover_a_neighbour_that_the_crystal_absorbs():
    made = Simulated(size_nm=260, window=(48,) * 3, oversampling=3, reflections=1, peak_counts=5e4, seed=1)
    (crystal, experiment), settings = simulate(made), Settings(search={"attempts": 3})
    [scan] = experiment.scans
    counts = scan.counts + np.random.default_rng(0).poisson(
        0.01 * np.roll(scan.counts, (6, -5, 4), (0, 1, 2))
    )
    experiment = replace(experiment, scans=[replace(scan, counts=counts.astype(np.float32))])
    fitting = Fitting(measure_geometry(experiment, settings.grid))
    start = solve(experiment, fitting.geometry, Settings(plan=settings.plan[:1], search=settings.search))
    fit = run_epochs(experiment, start, settings.plan, fitting)
    halves = [fit_half(experiment, half, start, fit, settings, fitting) for half in (1, 2)]
    result = finish(experiment, fitting.geometry, fit)
    errors, true = (
        measure_uncertainty(result, experiment, fit, halves, 0).errors,
        compare_result(crystal, result),
    )
    assert result.converged and true.u_pm > 1 and 0.5 < errors.displacement_sd_pm / true.u_pm < 2
    assert errors.model_sd_pm > 0.7 * errors.displacement_sd_pm
